"""The library's shared arguments, errors that give the name, rule and value, and warnings."""

import warnings
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from distributed import Client

Parallel: TypeAlias = "bool | Client"


def require(holds: bool, name: str, value: object, rule: str) -> None:
    if not holds:
        raise ValueError(f"{name} must be {rule}, not {value!r}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    is_count = isinstance(value, int | np.integer) and value >= least
    require(bool(is_count), name, value, f"a whole number from {least} up")


def warn_of(caveats: list[str]) -> None:
    """Call it from the public function itself, so that each warning names the user's line."""
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=3)
