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
class PMCMCTarget:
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
            estimates[inside] = run(task, self.spec.executor).increments.sum(axis=0)
        return estimates


@dataclass(frozen=True)
class ChainState:
    """Where each chain stands, and the key of the filter that gave its likelihood."""

    z: Floats
    log_likelihood: Floats
    keys: Keys


@dataclass(frozen=True)
class Proposal:
    """An independent draw from `shape` with chance `independent_share`, or else a random walk."""

    shape: Mixture
    scale: float
    independent_share: float = 0.5


@dataclass(frozen=True)
class ChainSegment:
    """Consecutive iterations. Each array starts with the axes (chains, iterations)."""

    z: Floats
    log_likelihood: Floats
    keys: Keys
    is_independent: Mask
    accepted: Mask
    failed: Mask

    @property
    def last(self) -> ChainState:
        return ChainState(self.z[:, -1], self.log_likelihood[:, -1], self.keys[:, -1])


def sample(
    target: PMCMCTarget, state: ChainState, proposal: Proposal, iterations: int, key: int
) -> ChainSegment:
    log_prior, count = target.spec.transform.log_density, len(state.z)
    rng, rows = generator(key), []
    for iteration in range(iterations):
        is_independent = rng.random(count) < proposal.independent_share
        fresh, log_ratio = independent(state.z, proposal.shape, rng)
        walked = random_walk(state.z, proposal.shape, proposal.scale, rng)
        z = np.where(is_independent[:, None], fresh, walked)
        keys = row_keys(count, key, iteration)
        log_likelihood = target.log_likelihood(z, keys)
        log_ratio = is_independent * log_ratio + log_prior(z) - log_prior(state.z)
        accepted = -rng.exponential(size=count) < log_ratio + log_likelihood - state.log_likelihood
        state = ChainState(
            np.where(accepted[:, None], z, state.z),
            np.where(accepted, log_likelihood, state.log_likelihood),
            np.where(accepted, keys, state.keys),
        )
        failed = np.isnan(log_likelihood)
        rows.append((state.z, state.log_likelihood, state.keys, is_independent, accepted, failed))
    return ChainSegment(*(np.stack(column, axis=1) for column in zip(*rows, strict=True)))


def warm_up(
    target: PMCMCTarget, state: ChainState, pilot: Floats, noise: float, iterations: int, key: int
) -> tuple[ChainState, Proposal]:
    """Learn the proposal over windows that double in length. It is then fixed, and so exact."""
    usual = 2.38 / math.sqrt(pilot.shape[1])
    proposal = Proposal(fit_mixture(pilot, np.ones(len(pilot))), usual)
    # Noise refuses some proposals however small the step, so aim at a share of the rest.
    aim = 0.3 * 2 * special.ndtr(-min(noise, 3.0) / math.sqrt(2))
    for stage, length in enumerate(np.diff(iterations * np.array([0, 1, 2, 4, 8]) // 8)):
        if length < 2:
            continue
        segment = sample(target, state, proposal, length, derive(key, stage))
        state, walked = segment.last, ~segment.is_independent
        rate = (segment.accepted[walked].sum() + 2) / (walked.sum() + 2 / aim)
        scale = float(np.clip(proposal.scale * math.sqrt(rate / aim), usual / 20, 2 * usual))
        proposal = replace(proposal, scale=scale)
        if stage:  # in the first, the chains are still on their way in
            z = segment.z.reshape(-1, pilot.shape[1])
            weights = np.r_[np.ones(len(z)), np.full(len(pilot), PILOT_WORTH / len(pilot))]
            shape = fit_mixture(np.vstack([z, pilot]), weights)
            proposal = Proposal(shape, scale, _independent_share(segment))
    return state, proposal


def _independent_share(segment: ChainSegment) -> float:
    """Each kind of proposal is used in proportion to how far it moves a chain."""
    spread = segment.z.std(axis=(0, 1)) + 1e-300
    jumps = np.square(np.diff(segment.z, axis=1) / spread).sum(axis=2)
    kinds = segment.is_independent[:, 1:], ~segment.is_independent[:, 1:]
    fresh, walked = ((jumps[kind].sum() + 1) / (kind.sum() + 1) for kind in kinds)
    return float(np.clip(fresh / (fresh + walked), 0.1, 0.8))
