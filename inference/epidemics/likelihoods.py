"""The distribution of each kind of signal, given the people that it follows.

A drifting ratio is carried as a mean and a relative variance, which each observation updates. That
adds no noise to the particles, and so lets a bootstrap filter follow several precise signals.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from osmc.inference.model.definition import SOLE_SIGNAL
from osmc.inference.model.functions import exp, log, logaddexp, negbin_logpdf, normal_logpdf
from osmc.inference.model.namespaces import Parameters, States, value_of
from osmc.inference.model.rng import Rng
from osmc.inference.model.roles import DENOMINATOR, LIMIT
from osmc.inference.model.signals import HIGHEST_SHARE

if TYPE_CHECKING:
    from osmc.inference.epidemics.reporting import Reports

LEAST_MEAN = 1e-6
UNKNOWN_RATIO = 4.0
"""The relative variance with which a drifting ratio starts, so that the first values set it."""
GUESS_WEIGHT, NOISE_FADE = 4.0, 0.98
"""How many values the guess at a signal's own noise is worth, and how each older one fades."""
_TINY = 1e-100


class SignalLikelihood(ABC):
    """`people` gives those whom the signal follows, in its period or on its date."""

    def __init__(self, prefix: str, reports: "Reports", people: Callable[[States], Any]) -> None:
        self._reports, self._people = reports, people
        self._ratio, self._variance = f"{prefix}ratio_now", f"{prefix}ratio_variance"
        self._drifts = reports.drift is not None
        self.states = [self._ratio, self._variance] if self._drifts else []
        self.covariates: dict[str, float] = {}

    def start(self, x: States, theta: Parameters) -> None:
        if self._drifts:
            x[self._ratio] = value_of(self._reports.ratio, x, theta)
            x[self._variance] = UNKNOWN_RATIO

    def step(self, x: States, theta: Parameters) -> None:
        if (drift := self._reports.drift) is not None:
            variance = x[self._variance] + np.square(value_of(drift, x, theta))
            x[self._variance] = np.minimum(variance, UNKNOWN_RATIO, out=variance)

    def log_density(self, x: States, theta: Parameters, y: Any) -> Any:
        density, outlier = self._density(x, theta, y), self._outlier(x, theta)
        return density if outlier is None else logaddexp(density, outlier)

    @abstractmethod
    def draw(self, x: States, theta: Parameters, rng: Rng) -> Any: ...

    @abstractmethod
    def assimilate(self, x: States, theta: Parameters, y: Any) -> None: ...

    @abstractmethod
    def _density(self, x: States, theta: Parameters, y: Any) -> Any:
        """If the value is no fault of reporting."""

    def _belief(self, x: States, theta: Parameters, y: Any) -> Any:
        """The chance that the value is no fault of reporting."""
        if (outlier := self._outlier(x, theta)) is None:
            return 1.0
        density = self._density(x, theta, y)
        return exp(density - logaddexp(density, outlier))

    def _outlier(self, x: States, theta: Parameters) -> Any:
        if self._reports.outlier is None:
            return None
        density = value_of(self._reports.outlier, x, theta)
        return None if not np.ndim(density) and density == -np.inf else density

    def _ratio_now(self, x: States, theta: Parameters) -> Any:
        return x[self._ratio] if self._drifts else value_of(self._reports.ratio, x, theta)

    def _dispersion(self, x: States, theta: Parameters) -> Any:
        """With what is unknown of the ratio."""
        dispersion = value_of(self._reports.dispersion, x, theta)
        return (dispersion + x[self._variance] if self._drifts else dispersion) + 1e-30


class _NegativeBinomial(SignalLikelihood):
    def draw(self, x: States, theta: Parameters, rng: Rng) -> Any:
        return rng.negbin(self._mean(x, theta), 1 / self._dispersion(x, theta))

    def assimilate(self, x: States, theta: Parameters, y: Any) -> None:
        """The gamma–Poisson update of the ratio, with an overdispersed count worth less."""
        mean, variance = self._mean(x, theta), x[self._variance]
        worth = variance / (1 + value_of(self._reports.dispersion, x, theta) * (mean + y) / 2)
        if self._outlier(x, theta) is not None:
            worth *= self._belief(x, theta, y)
        seen = 1 + worth * y
        x[self._ratio] *= seen / (1 + worth * mean)
        variance /= seen

    def _density(self, x: States, theta: Parameters, y: Any) -> Any:
        return negbin_logpdf(y, self._mean(x, theta), 1 / self._dispersion(x, theta))

    def _mean(self, x: States, theta: Parameters) -> Any:
        share = value_of(self._reports.share, x, theta)
        mean = self._people(x) * (self._ratio_now(x, theta) * share)
        mean += LEAST_MEAN
        return mean


class _Uncounted(SignalLikelihood):
    """A signal whose intensity follows the people, in a unit that may be any."""

    def _exposure(self, x: States, theta: Parameters) -> Any:
        """The intensity at a ratio of 1."""
        people, power = self._people(x) + LEAST_MEAN, self._reports.elasticity
        if power is not None:
            people = exp(log(people) * value_of(power, x, theta))
        return people * value_of(self._reports.share, x, theta)

    def _expected(self, x: States, theta: Parameters) -> Any:
        intensity, scale = self._exposure(x, theta) * self._ratio_now(x, theta), self._reports.scale
        if scale is None or not self._drifts:
            return intensity
        typical = self._reports.signal.intensity(value_of(scale, x, theta))
        return np.where(x[self._variance] > UNKNOWN_RATIO - 1e-9, typical, intensity)


class _BetaBinomial(_Uncounted):
    """Positives out of tests. The dispersion is about the variance of the log odds."""

    def __init__(self, prefix: str, reports: "Reports", people: Callable[[States], Any]) -> None:
        super().__init__(prefix, reports, people)
        self._tests = (prefix or f"{SOLE_SIGNAL}_") + DENOMINATOR
        self.covariates = {self._tests: math.nan}

    def draw(self, x: States, theta: Parameters, rng: Rng) -> Any:
        hits, misses = (rng.gamma(shape) + _TINY for shape in self._shapes(x, theta))
        return rng.binomial(theta[self._tests], hits / (hits + misses))

    def assimilate(self, x: States, theta: Parameters, y: Any) -> None:
        """As for a count whose expectation is the odds times the negatives."""
        odds, tests, variance = self._expected(x, theta), theta[self._tests], x[self._variance]
        share = (odds / (1 + odds) + y / tests) / 2
        noise = value_of(self._reports.dispersion, x, theta) * tests * share * (1 - share)
        worth = variance * (1 - share) / (1 + noise) * self._belief(x, theta, y)
        seen = 1 + worth * y
        x[self._ratio] = odds * seen / (1 + worth * odds * (tests - y)) / self._exposure(x, theta)
        variance /= seen

    def _density(self, x: States, theta: Parameters, y: Any) -> Any:
        """Two negative binomials with one chance of success are beta-binomial, given their sum."""
        (a, b), tests = self._shapes(x, theta), theta[self._tests]
        each = tests / (a + b)
        both = negbin_logpdf(y, a * each, a) + negbin_logpdf(tests - y, b * each, b)
        return both - negbin_logpdf(tests, tests, a + b)

    def _shapes(self, x: States, theta: Parameters) -> tuple[Any, Any]:
        odds = self._expected(x, theta)
        hits = (1 + odds) / np.maximum(self._dispersion(x, theta), 1e-9)
        return hits, hits / odds


class _LogNormal(_Uncounted):
    """Normal on a scale that is the logarithm of the intensity, but its square root near zero.

    The variance is then about `floor · mean + dispersion · mean²`, as that of a negative-binomial
    count in an unknown unit would be. A value of 0 is censored at the detection limit.
    """

    def __init__(self, prefix: str, reports: "Reports", people: Callable[[States], Any]) -> None:
        super().__init__(prefix, reports, people)
        self._signal, self._limit = reports.signal, (prefix or f"{SOLE_SIGNAL}_") + LIMIT
        self._squares, self._weight = f"{prefix}noise_sum", f"{prefix}noise_weight"
        self.states += [self._squares, self._weight] * reports.own_noise
        self.covariates = {self._limit: 0.0}

    def start(self, x: States, theta: Parameters) -> None:
        super().start(x, theta)
        if self._reports.own_noise:
            x[self._squares] = x[self._weight] = 0.0

    def draw(self, x: States, theta: Parameters, rng: Rng) -> Any:
        centre, noise, unknown = self._predicted(x, theta)
        drawn = centre + np.sqrt(noise + unknown) * rng.normal()
        return self._signal.value(self._unstabilised(x, theta, drawn))

    def assimilate(self, x: States, theta: Parameters, y: Any) -> None:
        """Kalman's update of the ratio, and the running mean of the squared errors."""
        centre, noise, unknown = self._predicted(x, theta)
        sd, belief = np.sqrt(noise + unknown), self._belief(x, theta, y)
        side, bound = self._censoring(theta, y)
        error = (self._stabilised(x, theta, self._signal.intensity(bound)) - centre) / sd
        square, told = error * error, belief
        if side:
            # The moments of a normal distribution's tail.
            inside = error * -side
            hazard = exp(normal_logpdf(inside, 0.0, 1.0) - normal_logcdf(inside))
            error, square = side * hazard, 1 - inside * hazard
            told = belief * np.minimum(hazard * (hazard + inside), 1.0)
        gain = unknown / (noise + unknown)
        if self._drifts:
            moved = self._unstabilised(x, theta, centre + belief * gain * sd * error)
            least = self._expected(x, theta) * 1e-3
            x[self._ratio] = np.maximum(moved, least) / self._exposure(x, theta)
            x[self._variance] *= 1 - told * gain
        if self._reports.own_noise:
            worth = belief * (1 - gain)
            x[self._squares] = NOISE_FADE * x[self._squares] + worth * noise * square
            x[self._weight] = NOISE_FADE * x[self._weight] + worth

    def _density(self, x: States, theta: Parameters, y: Any) -> Any:
        centre, noise, unknown = self._predicted(x, theta)
        (side, bound), sd = self._censoring(theta, y), np.sqrt(noise + unknown)
        intensity = self._signal.intensity(bound)
        score = self._stabilised(x, theta, intensity)
        if side:
            return normal_logcdf((centre - score) * side / sd)
        stretch = np.sqrt(intensity * (intensity + self._bend(x, theta)))
        return normal_logpdf(score, centre, sd) + log(self._signal.slope(y) / stretch)

    def _censoring(self, theta: Parameters, y: Any) -> tuple[int, Any]:
        """−1 and a bound that the value is under, 1 and one that it is over, or 0 and the value."""
        if np.ndim(y):
            # A forecast gives each particle a value of its own, and none of those is censored.
            return 0, np.maximum(y, _TINY)
        if y == 0:
            return -1, theta[self._limit]
        is_full = self._signal.is_share and y > HIGHEST_SHARE * self._signal.whole
        return int(bool(is_full)), y

    def _predicted(self, x: States, theta: Parameters) -> tuple[Any, Any, Any]:
        """On the stabilised scale: the mean, the noise's variance, and that due to the ratio."""
        expected, noise = self._expected(x, theta), value_of(self._reports.dispersion, x, theta)
        if self._reports.own_noise:
            noise = (GUESS_WEIGHT * noise + x[self._squares]) / (GUESS_WEIGHT + x[self._weight])
        unknown = 0.0
        if self._drifts:
            unknown = x[self._variance] * expected / (expected + self._bend(x, theta))
        return self._stabilised(x, theta, expected), noise, unknown

    def _bend(self, x: States, theta: Parameters) -> Any:
        """The intensity at which both parts of the variance are equal."""
        floor, dispersion = self._reports.floor, self._reports.dispersion
        return value_of(floor, x, theta) / value_of(dispersion, x, theta) + _TINY

    def _stabilised(self, x: States, theta: Parameters, intensity: Any) -> Any:
        return 2 * log(np.sqrt(intensity) + np.sqrt(intensity + self._bend(x, theta)))

    def _unstabilised(self, x: States, theta: Parameters, score: Any) -> Any:
        roots = exp(score * 0.5)
        return np.square(np.maximum(roots - self._bend(x, theta) / roots, 0.0) * 0.5)


def normal_logcdf(z: Any) -> Any:
    """By Börjesson and Sundberg's formula (1979), which has either tail to within 0.3%."""
    size = np.maximum(z, -z)
    tail = normal_logpdf(z, 0.0, 1.0) - log(0.661 * size + 0.339 * np.sqrt(z * z + 5.51))
    return np.where(z > 0, log(1 - exp(tail)), tail)


def likelihood_of(
    prefix: str, reports: "Reports", people: Callable[[States], Any]
) -> SignalLikelihood:
    if reports.signal.is_count:
        return _NegativeBinomial(prefix, reports, people)
    return (_BetaBinomial if reports.kind == "positivity" else _LogNormal)(prefix, reports, people)
