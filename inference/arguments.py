"""Checks on the library's arguments, whose errors give the name, the rule and the value."""

import numpy as np


def require(holds: bool, name: str, value: object, rule: str) -> None:
    if not holds:
        raise ValueError(f"{name} must be {rule}, not {value!r}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    is_count = isinstance(value, int | np.integer) and value >= least
    require(bool(is_count), name, value, f"a whole number from {least} up")
