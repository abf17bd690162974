"""Online SMC²: a posterior over parameters and states, at a constant cost for each observation.

Each θ-particle carries a particle filter, and is weighted by that filter's likelihood. When the
weights degenerate, the θs are resampled and moved. An exact move refilters the whole history. Here
it starts from an *anchor*, the posterior of one to two windows ago, which stands in for all the
data before it. So the cost stays level, and nothing is forgotten unless `memory` asks for it.
"""

import math
from dataclasses import replace

import numpy as np

from osmc.inference.anchor import cloudless, take_anchor
from osmc.inference.arrays import Floats
from osmc.inference.filters import Filters, raise_failure, run
from osmc.inference.population import Population, Problem, StepInfo, Thetas
from osmc.inference.rejuvenation import Tally, rejuvenate
from osmc.inference.rng import generator, row_keys
from osmc.inference.series import NO_SERIES, Series
from osmc.inference.weighting import effective_size, log_sum, normalised

MAX_TEMPERING_STAGES = 8
EXACT_WINDOWS = 1


def begin(problem: Problem) -> Population:
    """Draws from the prior. Their filters start with the first observation's covariates."""
    n_theta, n_x = problem.tuning.n_theta, problem.tuning.n_x
    z = problem.space.sample(n_theta, generator(problem.key, "prior"))
    filters = Filters.unweighted(np.empty((0, n_theta, n_x)))
    thetas = Thetas(z, problem.space.values(z), filters, np.zeros((3, n_theta)))
    prior = cloudless(0, z[:0], np.empty(0))
    log_weights = np.full(n_theta, -math.log(n_theta))
    return Population(0, thetas, log_weights, 0.0, prior, prior, NO_SERIES, 0)


def advance(
    state: Population, series: Series, problem: Problem, restart: bool = False
) -> tuple[Population, StepInfo]:
    """Take one observation, which is the last row of `series`. `restart` draws the states afresh."""
    stepped, info = _extend(_forget_states(state) if restart else state, series, problem)
    if state.step and not restart and _best(stepped) < -problem.tuning.restart_gain:
        fresh, fresh_info = _extend(_forget_states(state), series, problem)
        if _best(fresh) > _best(stepped) + problem.tuning.restart_gain:
            stepped, info, restart = fresh, fresh_info, True
    if impossible := _best(stepped) == -np.inf:
        stepped, info = _extend(state, series.unobserved(), problem)
    stepped, info = _reweigh(stepped, info, problem)
    live = stepped.thetas.z[np.isfinite(stepped.log_weights)]
    info = replace(
        info,
        n_x=stepped.n_x,
        distinct_thetas=len({point.tobytes() for point in live}),
        restarted=restart and not impossible,
        impossible=impossible,
    )
    return _reanchor(replace(stepped, step=state.step + 1), problem), info


def _best(state: Population) -> float:
    return float(state.thetas.log_likelihood[2].max())


def _forget_states(state: Population) -> Population:
    """Keep what is known of θ, as an anchor, and drop the filters."""
    thetas, time = state.thetas, state.series.stop
    anchor = cloudless(time, thetas.z, normalised(state.log_weights))
    filters = Filters.unweighted(thetas.filters.x[:0])
    thetas = replace(thetas, filters=filters, log_likelihood=np.zeros_like(thetas.log_likelihood))
    series = state.series.between(time, time)
    return replace(state, thetas=thetas, anchor=anchor, next_anchor=anchor, series=series)


def _extend(state: Population, series: Series, problem: Problem) -> tuple[Population, StepInfo]:
    """Run each live θ's filter over the new rows, and leave the θ weights as they are."""
    thetas, n_theta = state.thetas, len(state.log_weights)
    keys = row_keys(n_theta, problem.key, state.step, "step")
    start = thetas.filters if len(thetas.filters.x) else None
    job = problem.job(thetas.values, keys, series, start, state.n_x)
    live = np.isfinite(state.log_weights)
    if not live.all():
        job = job.take(live)
    outcome = run(job, problem.executor)
    if outcome.failed.all():
        raise_failure(job)
    newest = np.full(n_theta, -np.inf)
    newest[live] = np.where(outcome.failed, -np.inf, outcome.increments.sum(axis=0))
    # A dead θ borrows a live one's filter, which has no weight, so that the shapes stay whole.
    filters = outcome.filters if live.all() else outcome.filters.take(np.cumsum(live) - 1)
    early, late, previous = thetas.log_likelihood
    thetas = replace(
        thetas, filters=filters, log_likelihood=np.stack([early, late + previous, newest])
    )
    info = StepInfo(
        ess=effective_size(state.log_weights + newest),
        state_ess=float(outcome.ess[-1, ~outcome.failed].mean()),
        log_predictive=0.0,
        n_x=state.n_x,
        failed_thetas=int(outcome.failed.sum()),
    )
    return replace(state, thetas=thetas, series=state.series.followed_by(series)), info


def _reweigh(state: Population, info: StepInfo, problem: Problem) -> tuple[Population, StepInfo]:
    """Bring the newest observation in, by stages if all at once would collapse the weights."""
    tuning, tally = problem.tuning, Tally()
    floor = tuning.resample_threshold * tuning.n_theta
    temperature, log_predictive, stages, rejuvenated = 0.0, 0.0, 0, False
    while temperature < 1:
        newest, rest = state.thetas.log_likelihood[2], 1 - temperature
        can_temper = stages < MAX_TEMPERING_STAGES and tuning.n_moves > 0
        rise = _largest_rise(state.log_weights, newest, rest, floor / 2) if can_temper else rest
        temperature = 1.0 if rise == rest else temperature + rise
        log_weights = state.log_weights + rise * newest
        log_predictive += (gain := log_sum(log_weights))
        state = replace(state, log_weights=log_weights - gain)
        if temperature < 1 or effective_size(log_weights) < floor:
            state, rejuvenated = rejuvenate(state, problem, temperature, stages, tally), True
        stages += temperature < 1
    if not (state.series.observed[-1] or info.failed_thetas):
        log_predictive = 0.0  # rather than its rounding error
    rates = tally.acceptance_rates
    return replace(state, log_evidence=state.log_evidence + log_predictive), replace(
        info,
        log_predictive=log_predictive,
        rejuvenated=rejuvenated,
        acceptance_rate=sum(rates) / len(rates) if rates else None,
        n_moves=len(rates),
        tempering_stages=stages,
        likelihood_sd=tally.likelihood_sd,
        failed_thetas=info.failed_thetas + tally.failed,
    )


def _largest_rise(log_weights: Floats, newest: Floats, rest: float, ess: float) -> float:
    """The largest rise in temperature, up to `rest`, that leaves the given ESS."""
    if effective_size(log_weights + rest * newest) >= ess:
        return rest
    low, high = rest * 1e-9, rest
    for _ in range(20):
        middle = math.sqrt(low * high)
        enough = effective_size(log_weights + middle * newest) >= ess
        low, high = (middle, high) if enough else (low, middle)
    return low


def _reanchor(state: Population, problem: Problem) -> Population:
    """Every `window` steps, the next anchor takes over, and the present becomes the next."""
    tuning, thetas, now = problem.tuning, state.thetas, state.series.stop
    if (
        tuning.window is None
        or state.step % tuning.window
        or state.step < EXACT_WINDOWS * tuning.window
    ):
        return state
    retained = float(tuning.anchor)
    if tuning.memory is not None:
        retained *= math.exp(-(now - state.forgotten_until) / tuning.memory)
    rng = generator(problem.key, state.step, "anchor")
    present = take_anchor(
        now, thetas.z, normalised(state.log_weights), thetas.filters, retained, rng
    )
    log_likelihood = np.zeros_like(thetas.log_likelihood)
    log_likelihood[0] = thetas.log_likelihood[1:].sum(axis=0)
    return replace(
        state,
        thetas=replace(thetas, log_likelihood=log_likelihood),
        anchor=state.next_anchor,
        next_anchor=present,
        series=state.series.between(state.next_anchor.time, now),
    )
