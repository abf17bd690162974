"""Delays between two events, such as a generation time, written as papers give them.

Data have dates and not times, so a delay is censored at both ends. The first event falls at any
hour of its day, and the delay in whole days is k with probability L(k − 1) − 2 L(k) + L(k + 1),
where L(x) is the mean of max(delay − x, 0). This keeps the mean. Differences of the distribution
function, which take the first event to be at midnight, would shorten it by half a day.
"""

import ast
import functools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from osmc.inference.arrays import Floats
from osmc.inference.model.namespaces import nearest_name
from osmc.inference.priors.distributions import parse_prior

LONGEST_DAYS = 365
NEGLIGIBLE = 1e-4
"""The probability of all the days that are left off the end of a distribution."""
SUM_TOLERANCE = 0.05
"""Probabilities copied from a paper are rounded, and often lack their tail."""
_EXAMPLE = '"gamma(mean=5, sd=2)"'

DelaySpec = str | Sequence[float]
"""A distribution as text, or probabilities by day."""


def _gamma(days: Floats, shape: Any, scale: Any) -> Any:
    x = days / scale
    return shape * scale * special.gammaincc(shape + 1, x) - days * special.gammaincc(shape, x)


def _lognormal(days: Floats, meanlog: Any, sdlog: Any) -> Any:
    z = (meanlog - np.log(np.maximum(days, 1e-300))) / sdlog
    return np.exp(meanlog + sdlog**2 / 2) * special.ndtr(z + sdlog) - days * special.ndtr(z)


def _weibull(days: Floats, shape: Any, scale: Any) -> Any:
    mean = scale * special.gamma(1 + 1 / shape)
    return mean * special.gammaincc(1 / shape, (days / scale) ** shape)


def _lognormal_by_moments(days: Floats, mean: Any, sd: Any) -> Any:
    variance = np.log1p((sd / mean) ** 2)
    return _lognormal(days, np.log(mean) - variance / 2, np.sqrt(variance))


def _weibull_by_moments(days: Floats, mean: Any, sd: Any) -> Any:
    # Newton's method for 1 / shape, which the coefficient of variation is close to.
    target, inverse = np.log1p((sd / mean) ** 2), sd / mean
    for _ in range(8):
        gap = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - target
        slope = 2 * (special.digamma(1 + 2 * inverse) - special.digamma(1 + inverse))
        inverse = inverse - gap / slope
    return _weibull(days, 1 / inverse, mean / special.gamma(1 + inverse))


_FORMS: dict[str, dict[tuple[str, ...], Callable[..., Any]]] = {
    "gamma": {
        ("mean", "sd"): lambda days, mean, sd: _gamma(days, (mean / sd) ** 2, sd**2 / mean),
        ("shape", "scale"): _gamma,
        ("shape", "rate"): lambda days, shape, rate: _gamma(days, shape, 1 / rate),
    },
    "lognormal": {
        ("meanlog", "sdlog"): _lognormal,
        ("mean", "sd"): _lognormal_by_moments,
        ("median", "sigma"): lambda days, median, sigma: _lognormal(days, np.log(median), sigma),
    },
    "weibull": {("shape", "scale"): _weibull, ("mean", "sd"): _weibull_by_moments},
    "exponential": {
        ("mean",): lambda days, mean: mean * np.exp(-days / mean),
        ("rate",): lambda days, rate: np.exp(-days * rate) / rate,
    },
    "fixed": {("days",): lambda days, fixed: np.maximum(fixed - days, 0.0)},
}
"""Each way to write each family, with its L(days)."""


@dataclass(frozen=True)
class Distribution:
    """A delay in continuous time. Each of its `values` is a number, or a prior if uncertain."""

    family: str
    names: tuple[str, ...]
    values: tuple[Any, ...]
    has_tail = True

    @property
    def priors(self) -> dict[str, Any]:
        pairs = zip(self.names, self.values, strict=True)
        return {name: value for name, value in pairs if not isinstance(value, float)}

    def excess(self, days: Floats, given: Mapping[str, Any] | None = None) -> Floats:
        """L(days), for days from 0 up. A prior whose value is not `given` stands at its median."""
        chosen = given or {name: prior.median() for name, prior in self.priors.items()}
        values = [chosen.get(n, v) for n, v in zip(self.names, self.values, strict=True)]
        with np.errstate(all="ignore"):
            excess: Floats = _FORMS[self.family][self.names](days, *map(np.asarray, values))
        return excess


@dataclass(frozen=True)
class Listed:
    """A delay that is given as the probabilities of 0, 1, 2… days."""

    probabilities: Floats
    has_tail = False

    @property
    def priors(self) -> dict[str, Any]:
        return {}

    def excess(self, days: Floats, given: Mapping[str, Any] | None = None) -> Floats:
        beyond = np.maximum(np.arange(len(self.probabilities)) - days[:, None], 0)
        excess: Floats = (beyond * self.probabilities).sum(axis=1)
        return excess


def parse_delay(spec: DelaySpec, first_day: int = 0) -> Distribution | Listed:
    # An environment variable can hold a list only as text.
    if isinstance(spec, str) and not spec.lstrip().startswith("["):
        return _parse_distribution(spec)
    return Listed(np.append(np.zeros(first_day), _checked(spec, first_day)))


@functools.lru_cache(maxsize=64)
def _parse_distribution(text: str) -> Distribution:
    """From text such as "gamma(mean=normal(5, 0.5), sd=2)". Nothing is evaluated."""
    try:
        call = ast.parse(text.strip()[:300], mode="eval").body
    except (SyntaxError, ValueError):
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ValueError(
            f'"{text}" is not a distribution like {_EXAMPLE}, or probabilities by day like '
            "[0.2, 0.5, 0.3]."
        )
    if (family := call.func.id.lower()) not in _FORMS:
        raise ValueError(f'There is no distribution "{family}". {nearest_name(family, _FORMS)}')
    given = {str(word.arg): ast.unparse(word.value) for word in call.keywords}
    names = next((form for form in _FORMS[family] if set(form) == set(given)), None)
    # Unnamed, gamma(5, 2) is a mean and SD in one paper, and a shape and a scale in the next.
    if call.args or names is None or len(names) != len(call.keywords):
        forms = (f"{family}({', '.join(f'{name}=…' for name in form)})" for form in _FORMS[family])
        raise ValueError(f'"{text}" must name its parameters, as {" or ".join(forms)}.')
    return Distribution(family, names, tuple(_value(text, name, given[name]) for name in names))


def _value(text: str, name: str, written: str) -> Any:
    value = parse_prior(written)
    low = -math.inf if name == "meanlog" else 0.0
    if isinstance(value, float):
        if low < value < math.inf or (name, value) == ("days", 0):
            return value
        raise ValueError(f'In "{text}", {name} must be a finite number above 0.')
    if value.support()[0] >= low:
        return value
    if value.dist.name == "norm" and value.mean() > 0:
        return parse_prior(f"normal({value.mean()}, {value.std()}, low=0)")
    raise ValueError(f'In "{text}", {name} cannot be negative. Give its distribution low=0.')


def still_to_come(excess: Floats, first_day: int) -> tuple[Floats, Any]:
    """From L(0) to L(n) on the first axis: P(over 0 days) to P(over n − 1), and the rest's sum."""
    later, beyond = excess[:-1] - excess[1:], excess[-1]
    if not first_day:
        return later, beyond
    # Moving the earliest delays onto the first day lengthens the mean. Moving an equal share of
    # every later day's onto it too restores the mean.
    kept = np.clip((excess[0] - first_day) / np.maximum(excess[first_day], 1e-300), 0, 1)
    later *= kept
    later[:first_day] = 1.0
    return later, beyond * kept


def daily_probabilities(spec: DelaySpec, first_day: int = 0) -> Floats:
    """The probability of a delay of 0, 1, 2… days, up to `LONGEST_DAYS`. They add up to 1.

    Args:
        spec: A distribution such as "gamma(mean=5, sd=2)", whose uncertain parameters stand at
            their medians. Or the probabilities of `first_day`, `first_day + 1`… days.
        first_day: The shortest delay. A distribution that starts earlier still keeps its mean.
    """
    delay = parse_delay(spec, first_day)
    if isinstance(delay, Listed):
        return np.trim_zeros(delay.probabilities, "b")
    excess = delay.excess(np.arange(LONGEST_DAYS + 2.0))
    if not (excess[0] < LONGEST_DAYS and excess[-2] - excess[-1] < 0.01):
        raise ValueError(
            f'"{spec}" is too long: a delay must be over within {LONGEST_DAYS} days 99% of the '
            "time. Check its parameters, which are in days."
        )
    if excess[0] < first_day:
        raise ValueError(
            f'"{spec}" has a mean of {excess[0]:.2g} days, and the least is {first_day}. '
            "Check its parameters, which are in days."
        )
    later, _ = still_to_come(excess, first_day)
    later = later[: 1 + np.count_nonzero(later > NEGLIGIBLE)]
    probabilities: Floats = np.maximum(-np.diff(later, prepend=1.0), 0.0)
    return probabilities / probabilities.sum()  # type: ignore[no-any-return]


def _checked(spec: DelaySpec, first_day: int) -> Floats:
    try:
        numbers = json.loads(spec) if isinstance(spec, str) else spec
        probabilities = np.array([float(number) for number in numbers])
    except (TypeError, ValueError):
        raise ValueError(
            f"{spec!r} is not a distribution like {_EXAMPLE}, or a list like [0.2, 0.5, 0.3]."
        ) from None
    if first_day + len(probabilities) - 1 > LONGEST_DAYS:
        raise ValueError(
            f"There are {len(probabilities)} probabilities, and a delay may be at most "
            f"{LONGEST_DAYS} days. Leave off the last ones."
        )
    for day, probability in enumerate(probabilities.tolist(), first_day):
        if not 0 <= probability <= 1:
            raise ValueError(f"The probability of day {day} is {probability:g}, not from 0 to 1.")
    if abs((total := probabilities.sum()) - 1) > SUM_TOLERANCE:
        raise ValueError(
            f"The probabilities add up to {total:g}, not 1. Give the probability of each single "
            f"day from day {first_day} on, like [0.2, 0.5, 0.3]."
        )
    return np.asarray(probabilities / total)
