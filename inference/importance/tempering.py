"""Carry particles from a proposal to the posterior in stages, where one weighting would collapse.

The samples' own density is known only at the samples, and a move needs it everywhere. So a mixture
is fitted to them and drawn from afresh, and stage β targets mixture^(1−β) × (prior × likelihood)^β.
A noisy but unbiased likelihood leaves the last stage exact, because each particle keeps its own
estimate until it accepts a move.
"""

from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.filtering.resampling import effective_size, normalised, systematic
from osmc.inference.importance.evaluation import Evaluator
from osmc.inference.model.definition import ModelError
from osmc.inference.model.rng import derive, generator, row_keys
from osmc.inference.priors.transform import ParameterTransform, columns
from osmc.inference.proposals.mixture import Mixture, fit_mixture

KEPT_ESS = 0.5
"""Each stage is as long as leaves this share of the particles effective."""
MIXED = 0.35
"""A round of moves goes on until the particles' correlation with where they were is under this."""
LAST_ROUNDS = 3
MOST_STAGES = 200
TARGET_ACCEPTANCE = 0.25
DEGREES = 8.0


@dataclass(frozen=True)
class Tempering:
    """How a repair went.

    Attributes:
        temperatures: After each stage; the last is 1.
        acceptance_rates: Of each stage's moves.
        n_evaluations: Of the likelihood, and `failed_thetas` among them.
        is_mixed: Whether the last stage's moves freed the particles from their parents.
    """

    temperatures: list[float]
    acceptance_rates: list[float]
    n_evaluations: int
    failed_thetas: int
    is_mixed: bool


class _TemperedParticles:
    """Points `z`, with the log-density of the first stage and the last one's gain over it."""

    def __init__(
        self, start: Mixture, transform: ParameterTransform, evaluate: Evaluator, n: int, key: int
    ) -> None:
        self._start, self._transform, self._evaluate = start, transform, evaluate
        self.evaluations = self.failures = 0
        self.z = start.sample_heavy(n, generator(key, "start"))
        self.base, self.gain = self._weigh(self.z, derive(key, "first"))

    def _weigh(self, z: Floats, key: int) -> tuple[Floats, Floats]:
        base, target = self._start.log_density(z, heavy=True), self._transform.log_density(z)
        if (rows := np.flatnonzero(target > -np.inf)).size:
            theta = columns(self._transform, self._transform.values(z[rows]))
            found = self._evaluate(theta, row_keys(len(z), key)[rows])
            self.evaluations += len(rows)
            self.failures += int(np.isnan(found).sum())
            target[rows] += np.where(np.isnan(found), -np.inf, found)
        return base, target - base

    def move(self, shapes: list[Mixture], step: float, temperature: float, key: int) -> float:
        """A Crank–Nicolson move, from a random walk for a small step to a fresh draw for 1.

        It is built on a Student t, by way of its hidden scale. On a Gaussian it would seldom
        reach a long tail, into which the last stages may only just have opened the way.
        """
        rng, proposed, log_ratio = generator(key, "move"), [], []
        for half, shape in zip(np.array_split(self.z, 2), shapes, strict=True):
            old = shape.whiten(half)[0]
            degrees, room = DEGREES + old.shape[1], DEGREES + np.square(old).sum(axis=1)
            scales = np.sqrt(room / rng.chisquare(degrees, len(old)))[:, None]
            new = np.sqrt(1 - step**2) * old + step * scales * rng.standard_normal(old.shape)
            proposed.append(shape.means[0] + np.einsum("ij,nj->ni", shape.factors[0], new))
            log_ratio.append(degrees / 2 * np.log((DEGREES + np.square(new).sum(axis=1)) / room))
        z = np.concatenate(proposed)
        base, gain = self._weigh(z, key)
        change = base - self.base + temperature * (gain - self.gain) + np.concatenate(log_ratio)
        taken = np.log1p(-rng.random(len(z))) < change
        self.z[taken], self.base[taken], self.gain[taken] = z[taken], base[taken], gain[taken]
        return float(taken.mean())


def temper(
    samples: Floats,
    transform: ParameterTransform,
    evaluate: Evaluator,
    n_theta: int,
    max_moves: int,
    key: int,
) -> tuple[Floats, Tempering]:
    """Equally weighted draws from the posterior. They and `samples` are in unconstrained space."""
    start = fit_mixture(samples, np.ones(len(samples)))
    particles = _TemperedParticles(start, transform, evaluate, n_theta, key)
    if np.isfinite(particles.gain).sum() < 10:
        raise ModelError("Tempering cannot start: almost no draw could have made the data.")
    temperatures, rates, step, is_mixed = [0.0], [], 1.0, False
    # A noisy likelihood refuses even the shortest step, so shortening must stop somewhere.
    shortest = min(1.2 / np.sqrt(samples.shape[1]), 0.7)
    while temperatures[-1] < 1:
        if len(temperatures) > MOST_STAGES:
            raise ModelError(
                f"After {MOST_STAGES} stages, tempering has only reached {temperatures[-1]:.2g}. "
                "The likelihood is too noisy, or the samples are too far from the posterior."
            )
        stage, left = derive(key, len(temperatures)), 1 - temperatures[-1]
        rise = _rise(particles.gain, left)
        temperatures.append(1.0 if rise == left else temperatures[-1] + rise)
        parents = systematic(normalised(rise * particles.gain), n_theta, generator(stage))
        particles.z = particles.z[parents]
        particles.base, particles.gain = particles.base[parents], particles.gain[parents]
        # What a stage leaves undone, the next can make up for. The last has no such help.
        rounds, accepted = LAST_ROUNDS if temperatures[-1] == 1 else 1, list[float]()
        for _ in range(rounds):
            # Each half proposes by the other's shape: its own would be overfitted, and shrink it.
            halves = np.array_split(particles.z, 2)[::-1]
            shapes = [fit_mixture(half, np.ones(len(half)), max_components=1) for half in halves]
            before = particles.z.copy()
            for _ in range(max_moves):
                rate = particles.move(shapes, step, temperatures[-1], derive(stage, len(accepted)))
                step = float(np.clip(step * np.exp(rate - TARGET_ACCEPTANCE), shortest, 1.0))
                accepted.append(rate)
                if is_mixed := _correlation(before, particles.z) < MIXED:
                    break
        rates.append(float(np.mean(accepted)))
    counts = particles.evaluations, particles.failures
    return particles.z, Tempering(temperatures[1:], rates, *counts, is_mixed)


def _rise(gain: Floats, most: float) -> float:
    """The largest step in temperature that keeps enough of the particles that are alive."""
    alive = gain[np.isfinite(gain)]
    if effective_size(most * alive) >= KEPT_ESS * len(alive):
        return most
    low, high = -80.0, 0.0
    for _ in range(40):
        middle = (low + high) / 2
        keeps = effective_size(most * np.exp(middle) * alive) >= KEPT_ESS * len(alive)
        low, high = (middle, high) if keeps else (low, middle)
    return float(most * np.exp(low))


def _correlation(before: Floats, after: Floats) -> float:
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    scales = np.sqrt(np.square(before).sum(axis=0) * np.square(after).sum(axis=0))
    return float(np.mean(((before * after).sum(axis=0) + 1e-300) / (scales + 1e-300)))
