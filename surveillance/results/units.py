"""A signal's values in words, in its own unit."""

from osmc.schemas.results import Unit

_NOUNS: dict[Unit, str] = {
    "proportion": "the proportion",
    "percent": "the percentage",
    "rate": "the rate",
    "concentration": "the concentration",
}


def result_unit(kind: str) -> Unit:
    if kind == "positivity":
        return "proportion"
    return next((unit for unit in _NOUNS if unit == kind), "count")


def label(signal: str, unit: Unit) -> str:
    """What to call a signal. One that nobody named is "cases" in events, whatever it measures."""
    return _NOUNS[unit] if unit != "count" and signal in ("cases", unit) else signal


def amount(value: float, unit: Unit) -> str:
    is_whole = unit == "count" or 100 <= value < 1e15
    return (f"{value:,.0f}" if is_whole else f"{value:.3g}") + "%" * (unit == "percent")
