"""Particle MCMC: the exact posterior for a fixed data set.

A filter's likelihood is noisy but unbiased, so a Metropolis–Hastings chain that keeps each
estimate along with its θ has the exact posterior as its limit. A small run of online SMC² goes
first, to find where the posterior lies. It sets the starts and the first proposals, and no more.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import Parallel, require, require_count, warn_of
from osmc.inference.arrays import Floats, Mask
from osmc.inference.executors import executor_for
from osmc.inference.filtering.resampling import normalised, systematic
from osmc.inference.filtering.trajectories import trace
from osmc.inference.model.definition import Model
from osmc.inference.model.rng import derive, generator, root_key, row_keys
from osmc.inference.model.series import Covariates, Observations, Series, make_series
from osmc.inference.pmcmc.chains import ChainState, PMCMCTarget, sample, warm_up
from osmc.inference.pmcmc.convergence import bulk_ess, r_hat, tail_ess
from osmc.inference.priors.transform import Prior, make_transform
from osmc.inference.proposals.mixture import fit_mixture
from osmc.inference.smc2.algorithm import advance, begin
from osmc.inference.smc2.posterior import Posterior
from osmc.inference.smc2.state import SMC2Config, SMC2Spec

PILOT = SMC2Config(
    n_theta=256,
    n_x=48,
    max_n_x=384,
    window=20,
    anchor=True,
    memory=None,
    n_moves=3,
    resample_threshold=0.5,
    proposal="independent",
    proposal_scale=None,
)
MOST_PARTICLES = 4096
WORST_R_HAT, LEAST_ESS = 1.05, 100


@dataclass(frozen=True)
class PMCMCResult:
    """Markov chains, without their warm-up.

    Attributes:
        draws: For each parameter that is not fixed, (chains, draws).
        log_likelihood: (chains, draws): the filter's estimate at each draw.
        accepted: (chains, draws).
        trajectories: For each state, Rt as "rt" and each derived quantity, (paths, observations):
            whole paths given all the data, from evenly spaced draws of each chain in turn.
        n_particles: In each filter.
        likelihood_sd: The noise of its log-likelihood. Chains stick when this is over about 2.
        failed_thetas: The proposals for which the model raised or gave NaN.
    """

    draws: dict[str, Floats]
    log_likelihood: Floats
    accepted: Mask
    trajectories: dict[str, Floats]
    n_particles: int
    likelihood_sd: float
    failed_thetas: int

    @cached_property
    def posterior(self) -> Posterior:
        samples = {name: draws.ravel() for name, draws in self.draws.items()}
        return Posterior(samples, np.full(self.accepted.size, 1 / self.accepted.size))

    @property
    def acceptance_rate(self) -> float:
        return float(self.accepted.mean())

    @cached_property
    def r_hat(self) -> dict[str, float]:
        """Rank-normalised split R-hat, which should be under 1.01."""
        return {name: r_hat(draws) for name, draws in self.draws.items()}

    @cached_property
    def ess(self) -> dict[str, float]:
        """The bulk effective sample size, over all chains."""
        return {name: bulk_ess(draws) for name, draws in self.draws.items()}

    @cached_property
    def tail_ess(self) -> dict[str, float]:
        """The effective sample size for the ends of a 90% interval."""
        return {name: tail_ess(draws) for name, draws in self.draws.items()}

    def to_arviz(self) -> Any:
        """The groups `posterior`, `sample_stats` and, if there are any paths, `trajectories`."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError('to_arviz() needs ArviZ: pip install "osmc[arviz]".') from error
        statistics = {"log_likelihood_estimate": self.log_likelihood, "accepted": self.accepted}
        groups = {"posterior": self.draws, "sample_stats": statistics}
        is_old = arviz.__version__.startswith("0.")
        data = arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)
        if self.trajectories:
            import xarray

            shape = (len(self.accepted), -1, next(iter(self.trajectories.values())).shape[1])
            axes = ("chain", "draw", "time")
            variables = {name: (axes, v.reshape(shape)) for name, v in self.trajectories.items()}
            paths = xarray.Dataset(variables)
            if is_old:
                data.add_groups(trajectories=paths)
            else:
                data["trajectories"] = paths
        return data

    def __repr__(self) -> str:
        worst, least = max(self.r_hat.values()), min(self.ess.values())
        return f"PMCMCResult({self.posterior}, r_hat ≤ {worst:.3f}, ess ≥ {least:.0f})"


def pmcmc(
    model: Model,
    prior: Prior | None,
    ys: Observations,
    *,
    n_chains: int = 8,
    n_draws: int = 1000,
    n_warmup: int = 250,
    n_particles: int | None = None,
    n_trajectories: int = 200,
    covariates: Covariates | None = None,
    steps: ArrayLike = 1,
    resample_threshold: float = 0.5,
    seed: int | None = None,
    parallel: Parallel = False,
) -> PMCMCResult:
    """Sample the posterior by particle-marginal Metropolis–Hastings. Warns if chains disagree.

    Args:
        prior: As for `OnlineSMC2`.
        ys: One value for each time, NaN where missing; for several signals, a mapping of them.
        n_chains: They run as one block, so more chains cost less than longer ones.
        n_draws: Kept from each chain, after `n_warmup` iterations in which the proposal adapts.
        n_particles: In each filter. By default, enough to bring the log-likelihood's SD to about 1.
        n_trajectories: State paths to draw, rounded up to the same number from each chain.
        covariates: Arrays with a value for each transition, read in the model as `theta.name`.
        steps: The transitions before each observation: one number, or one for each.
        parallel: True for threads, or a Dask client.
    """
    require_count("n_chains", n_chains)
    require_count("n_draws", n_draws, 4)
    require_count("n_warmup", n_warmup, 0)
    require_count("n_trajectories", n_trajectories, 0)
    if n_particles is not None:
        require_count("n_particles", n_particles)
    transform, key = make_transform(model.prior if prior is None else prior), root_key(seed)
    require(bool(transform.names), "prior", prior, "a distribution for at least one parameter")
    series, ends = make_series(model, ys, covariates, steps)
    require(bool(ends), "ys", ys, "at least one observation")
    config = replace(PILOT, resample_threshold=resample_threshold)
    spec = SMC2Spec(model, transform, config, key, executor_for(parallel))
    pilot = _pilot(replace(spec, config=PILOT), series, ends)
    target, noise = _choose_particles(spec, series, pilot, n_particles)
    starts = _starts(target, pilot, n_chains)
    state, proposal = warm_up(target, starts, pilot, noise, n_warmup, derive(key, "warm up"))
    kept = sample(target, state, proposal, n_draws, derive(key, "sample"))
    paths = {}
    if each := min(math.ceil(n_trajectories / n_chains), n_draws):
        picks = n_draws - 1 - np.arange(each)[::-1] * n_draws // each
        task = target.task(np.vstack(list(kept.z[:, picks])), kept.keys[:, picks].ravel())
        paths = trace(task, ends, spec.executor)
    values = transform.values(np.vstack(list(kept.z))).T.reshape(-1, n_chains, n_draws)
    result = PMCMCResult(
        draws=dict(zip(transform.names, values, strict=True)),
        log_likelihood=kept.log_likelihood,
        accepted=kept.accepted,
        trajectories=paths,
        n_particles=target.n_x,
        likelihood_sd=noise,
        failed_thetas=int(kept.failed.sum()),
    )
    warn_of(_caveats(result))
    return result


def _pilot(spec: SMC2Spec, series: Series, ends: list[int]) -> Floats:
    """Equally weighted θs from a rough posterior, in random order."""
    state, rng = begin(spec), generator(spec.key, "pilot")
    for start, stop in zip([series.start, *ends], ends, strict=False):
        state = advance(state, series.between(start, stop), spec)[0]
    rows = systematic(normalised(state.log_weights), spec.config.n_theta, rng)
    return state.thetas.z.take(rng.permutation(rows), axis=0)


def _choose_particles(
    spec: SMC2Spec, series: Series, pilot: Floats, given: int | None
) -> tuple[PMCMCTarget, float]:
    """Also give the log-likelihood's SD, whose square falls as one over the particles."""
    target, z = PMCMCTarget(spec, series, given or 64), np.repeat(pilot[:5], 8, axis=0)
    while True:
        estimates = target.log_likelihood(z, row_keys(len(z), spec.key, target.n_x))
        with np.errstate(invalid="ignore"):
            variances = estimates.reshape(5, -1).var(axis=1, ddof=1)
        variance = float(np.median(np.nan_to_num(variances, nan=np.inf, posinf=np.inf)))
        if given or variance < 1.3 or target.n_x == MOST_PARTICLES:
            return target, math.sqrt(variance)
        wanted = 16 * math.ceil(target.n_x * min(variance, 8) / 16)
        target = replace(target, n_x=min(wanted, MOST_PARTICLES))


def _starts(target: PMCMCTarget, pilot: Floats, count: int) -> ChainState:
    """Wider apart than the posterior, so that R-hat can show a failure to mix."""
    shape, key = fit_mixture(pilot, np.ones(len(pilot))), target.spec.key
    wide = replace(shape, factors=1.5 * shape.factors)
    z = np.vstack([wide.sample_heavy(2 * count, generator(key, "start")), pilot[:32]])
    keys = row_keys(len(z), key, "start")
    estimates = target.log_likelihood(z, keys)
    if not (possible := np.flatnonzero(np.isfinite(estimates))).size:
        raise ValueError(
            f"No filter of {target.n_x} particles could follow the data, so no chain can start. "
            "Look for an observation that the model cannot make, such as a case after the "
            "infection has died out, or raise n_particles."
        )
    rows = np.resize(possible, count)
    return ChainState(z[rows], estimates[rows], keys[rows])


def _caveats(result: PMCMCResult) -> list[str]:
    for name, ess in result.ess.items():
        if result.r_hat[name] > WORST_R_HAT or ess < LEAST_ESS or not result.accepted.any():
            fix = "n_particles" if result.likelihood_sd > 2 else "n_draws and n_warmup"
            return [
                f'The chains have not settled: "{name}" has an R-hat of {result.r_hat[name]:.3f} '
                f"and an ESS of {ess:.0f}. Raise {fix}."
            ]
    return []
