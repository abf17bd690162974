"""`priors.json`: a distribution for each column of samples, with its arguments as R names them."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from osmc.inference.priors import distributions
from osmc.inference.priors.transform import is_fixed
from osmc.schemas.errors import suggestion
from osmc.surveillance.files.formats.content import decode, read_bytes
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.source import Source, quote

_GLOBAL, _LOCAL = "parameters_global", "parameters_location"
_POSITIVE = {"shape1", "shape2", "shape", "rate", "sdlog", "sd", "eta"}


@dataclass(frozen=True)
class Priors:
    """`locations` gives the location of each column that belongs to one."""

    by_column: dict[str, Any]
    locations: dict[str, str]

    @property
    def fixed(self) -> list[str]:
        return [name for name, entry in self.by_column.items() if is_fixed(entry)]


def _lognormal_by_moments(mean: float, sd: float) -> Any:
    variance = math.log1p((sd / mean) ** 2)
    return distributions.lognormal(math.exp(math.log(mean) - variance / 2), math.sqrt(variance))


def _whole_numbers(low: float, high: float) -> Any:
    if low != int(low) or high != int(high):
        raise ValueError
    return low if low == high else stats.randint(int(low), int(high) + 1)


_FORMS: dict[str, dict[tuple[str, ...], Callable[..., Any]]] = {
    "beta": {("shape1", "shape2"): distributions.beta},
    "gamma": {("shape", "rate"): distributions.gamma},
    "lognormal": {
        ("meanlog", "sdlog"): lambda mu, sigma: distributions.lognormal(math.exp(mu), sigma),
        ("mean", "sd"): _lognormal_by_moments,
    },
    "normal": {("mean", "sd"): distributions.normal},
    "truncnorm": {("mean", "sd", "a", "b"): distributions.normal},
    "uniform": {("min", "max"): distributions.uniform},
    "discrete_uniform": {("min", "max"): _whole_numbers},
    # The density is b·η·exp(b·x − η·(exp(b·x) − 1)).
    "gompertz": {("b", "eta"): lambda b, eta: stats.gompertz(eta, scale=1 / b)},
    "fixed": {("value",): float},
    "frozen": {("value",): float},
}


def read_priors(path: Path, warn: Warn) -> Priors:
    """A nested file, or a flat one that maps each column's name to its entry."""
    source = Source(str(path), warn)
    text = decode(read_bytes(path, source), None, source)
    try:
        content = json.loads(text, object_pairs_hook=lambda pairs: _unique(pairs, source))
    except json.JSONDecodeError as error:
        raise source.error(f"This is not JSON: {error.msg}. Fix it.", error.lineno) from None
    except RecursionError:
        raise source.error("The JSON is nested too deeply to hold priors.") from None
    priors = Priors({}, {})
    for place, column, location, entry in _entries(_table(content, "The file", source), source):
        if column in priors.by_column:
            raise source.error(f"{place} is a second prior for {quote(column)}. Keep one.")
        try:
            priors.by_column[column] = _distribution(entry)
        except ValueError as error:
            raise source.error(f"{place}: {error}") from None
        if location is not None:
            priors.locations[column] = location
    if not priors.by_column:
        raise source.error(f"There are no priors. Put them under {_GLOBAL} and {_LOCAL}.")
    return priors


def _unique(pairs: list[tuple[str, Any]], source: Source) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise source.error(f"{quote(name)} is given twice in one place. Keep one.")
        table[name] = value
    return table


def _table(value: object, place: str, source: Source) -> Mapping[str, Any]:
    if value is None or value == []:  # R writes an empty list so
        return {}
    if not isinstance(value, dict):
        raise source.error(f'{place} must be an object, like {{"name": ...}}.')
    return value


def _entries(
    content: Mapping[str, Any], source: Source
) -> Iterator[tuple[str, str, str | None, Any]]:
    """Each entry, after its place in the file, its column and its location."""
    if not content.keys() & {_GLOBAL, _LOCAL}:
        yield from ((name, name, None, e) for name, e in content.items() if name != "metadata")
    for name, entry in _table(content.get(_GLOBAL), _GLOBAL, source).items():
        yield f"{_GLOBAL}.{name}", name, None, entry
    for name, group in _table(content.get(_LOCAL), _LOCAL, source).items():
        place = f"{_LOCAL}.{name}"
        if "location" not in _table(group, place, source):
            raise source.error(f'{place} needs "location", with an entry for each location.')
        for location, entry in _table(group["location"], f"{place}.location", source).items():
            yield f"{place}.location.{location}", f"{name}_{location}", location, entry


def _distribution(entry: object) -> Any:
    family = _unboxed(entry.get("distribution")) if isinstance(entry, dict) else None
    if not isinstance(entry, dict) or not isinstance(family, str):
        raise ValueError('Write {"distribution": "normal", "parameters": {"mean": 0, "sd": 1}}.')
    if (forms := _FORMS.get(family := family.strip().lower())) is None:
        raise ValueError(f"{quote(family)} is not a distribution. {suggestion(family, _FORMS)}")
    given = entry.get("parameters", entry)
    held = {k for k, v in given.items() if v is not None} if isinstance(given, dict) else set()
    names = next((names for names in forms if held.issuperset(names)), None)
    if names is None:
        raise ValueError(f"{family} needs {'; or '.join(', '.join(names) for names in forms)}.")
    values = [_number(name, given[name], may_be_infinite=family == "truncnorm") for name in names]
    try:
        with np.errstate(all="ignore"):
            made = forms[names](*values)
            if isinstance(made, float) or math.isfinite(made.median()):
                return made
    except (ValueError, ArithmeticError):
        pass
    stated = ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=True))
    raise ValueError(f"There is no {family} distribution with {stated}.")


def _number(name: str, value: object, may_be_infinite: bool) -> float:
    value = _unboxed(value)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not (may_be_infinite and name in ("a", "b"))):
        raise ValueError(f"{name} is {quote(str(value))}, and must be a finite number.")
    if name in _POSITIVE and number <= 0:
        raise ValueError(f"{name} is {number:g}, and must be positive.")
    return number


def _unboxed(value: Any) -> Any:
    """R writes a lone value as a list of one, unless it is told not to."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value
