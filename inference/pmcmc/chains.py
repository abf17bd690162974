"""Particle-marginal Metropolis–Hastings chains, which step together as one block of filters."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from osmc.inference.arrays import Floats, Keys, Mask
from osmc.inference.filtering.tasks import FilterTask, run
from osmc.inference.model.rng import derive, generator, row_keys
from osmc.inference.model.series import Series
from osmc.inference.proposals.mixture import Mixture, fit_mixture
from osmc.inference.proposals.moves import independent, random_walk
from osmc.inference.smc2.state import SMC2Spec

PILOT_WORTH = 100
"""The draws for which the pilot's θs count, beside those of the warm-up."""


@dataclass(frozen=True)
class Target:
    """The posterior given a whole series, with its likelihood from `n_x` particles."""

    spec: SMC2Spec
    series: Series
    n_x: int

    def task(self, z: Floats, keys: Keys) -> FilterTask:
        return self.spec.task(self.spec.transform.values(z), keys, self.series, None, self.n_x)

    def log_likelihood(self, z: Floats, keys: Keys) -> Floats:
        """−∞ outside the prior, where the model is not run, and NaN where it fails."""
        estimates, inside = np.full(len(z), -np.inf), self.spec.transform.log_density(z) > -np.inf
        if inside.any():
            task = replace(self.task(z[inside], keys[inside]), particles=False)
            outcome = run(task, self.spec.executor)
            estimates[inside] = outcome.increments.sum(axis=0)
        return estimates


@dataclass(frozen=True)
class Links:
    """Where each chain stands, and the key of the filter that gave its likelihood."""

    z: Floats
    log_likelihood: Floats
    keys: Keys


@dataclass(frozen=True)
class Kernel:
    """An independent draw from `shape` with chance `leap_share`, and else a random walk."""

    shape: Mixture
    scale: float
    leap_share: float = 0.5


@dataclass(frozen=True)
class Stretch:
    """Consecutive iterations. Each array starts with the axes (chains, iterations)."""

    z: Floats
    log_likelihood: Floats
    keys: Keys
    leapt: Mask
    accepted: Mask
    failed: Mask

    @property
    def last(self) -> Links:
        return Links(self.z[:, -1], self.log_likelihood[:, -1], self.keys[:, -1])


def sample(target: Target, links: Links, kernel: Kernel, iterations: int, key: int) -> Stretch:
    transform, count, rng, rows = target.spec.transform, len(links.z), generator(key), []
    for iteration in range(iterations):
        leapt = rng.random(count) < kernel.leap_share
        leaps, log_ratio = independent(links.z, kernel.shape, rng)
        z = np.where(leapt[:, None], leaps, random_walk(links.z, kernel.shape, kernel.scale, rng))
        keys = row_keys(count, key, iteration)
        log_likelihood = target.log_likelihood(z, keys)
        log_ratio = leapt * log_ratio + transform.log_density(z) - transform.log_density(links.z)
        accepted = -rng.exponential(size=count) < log_ratio + log_likelihood - links.log_likelihood
        links = Links(
            np.where(accepted[:, None], z, links.z),
            np.where(accepted, log_likelihood, links.log_likelihood),
            np.where(accepted, keys, links.keys),
        )
        failed = np.isnan(log_likelihood)
        rows.append((links.z, links.log_likelihood, links.keys, leapt, accepted, failed))
    return Stretch(*(np.stack(column, axis=1) for column in zip(*rows, strict=True)))


def warm_up(
    target: Target, links: Links, pilot: Floats, noise: float, iterations: int, key: int
) -> tuple[Links, Kernel]:
    """Learn the kernel over stretches that double in length. It is then fixed, and so exact."""
    usual = 2.38 / math.sqrt(pilot.shape[1])
    kernel = Kernel(fit_mixture(pilot, np.ones(len(pilot))), usual)
    # Noise refuses some proposals however small the step, so aim at a share of the rest.
    aim = 0.3 * 2 * special.ndtr(-min(noise, 3.0) / math.sqrt(2))
    for stage, length in enumerate(np.diff(iterations * np.array([0, 1, 2, 4, 8]) // 8)):
        if length < 2:
            continue
        stretch = sample(target, links, kernel, length, derive(key, stage))
        links, walked = stretch.last, ~stretch.leapt
        rate = (stretch.accepted[walked].sum() + 2) / (walked.sum() + 2 / aim)
        scale = float(np.clip(kernel.scale * math.sqrt(rate / aim), usual / 20, 2 * usual))
        kernel = replace(kernel, scale=scale)
        if stage:  # in the first, the chains are still on their way in
            z = stretch.z.reshape(-1, pilot.shape[1])
            weights = np.r_[np.ones(len(z)), np.full(len(pilot), PILOT_WORTH / len(pilot))]
            kernel = Kernel(
                fit_mixture(np.vstack([z, pilot]), weights), scale, _leap_share(stretch)
            )
    return links, kernel


def _leap_share(stretch: Stretch) -> float:
    """Each kind of proposal is used in proportion to how far it moves a chain."""
    spread = stretch.z.std(axis=(0, 1)) + 1e-300
    jumps = np.square(np.diff(stretch.z, axis=1) / spread).sum(axis=2)
    leapt = stretch.leapt[:, 1:]
    leaps, walks = ((jumps[kind].sum() + 1) / (kind.sum() + 1) for kind in (leapt, ~leapt))
    return float(np.clip(leaps / (leaps + walks), 0.1, 0.8))
