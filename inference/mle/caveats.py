"""Reasons to doubt a result, which it both keeps and raises as warnings."""

import warnings


def warn_of(caveats: list[str]) -> None:
    """Call it from the public function itself, so that each warning names the user's line."""
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=3)
