"""Online SMC²: a posterior over parameters and states, at a constant cost for each observation.

Each θ-particle carries a particle filter, and is weighted by that filter's likelihood. When the
weights degenerate, the θs are resampled and moved. An exact move refilters the whole history. Here
it starts from an *anchor*, the posterior of one to two windows ago, which stands in for all the
data before it. So the cost stays level, and the old data still count.
"""

import math
from dataclasses import replace

import numpy as np

from osmc.inference.anchor import cloudless, take_anchor
from osmc.inference.filters import Filters, raise_failure, run
from osmc.inference.population import Population, Problem, StepInfo, Thetas
from osmc.inference.restarts import doubt_thetas, forget_states
from osmc.inference.rng import generator, row_keys
from osmc.inference.series import NO_SERIES, Series
from osmc.inference.tempering import reweigh
from osmc.inference.weighting import effective_size, log_sum, normalised

HEAD_STARTS = (0, 3, 12)
"""Unobserved transitions that fresh states may need before they can make a count."""

Step = tuple[Population, StepInfo]


def begin(problem: Problem) -> Population:
    """Draws from the prior. Their filters start with the first observation's covariates."""
    n_theta, n_x = problem.tuning.n_theta, problem.tuning.n_x
    z = problem.space.sample(n_theta, generator(problem.key, "prior"))
    filters = Filters.unweighted(np.empty((0, n_theta, n_x)))
    thetas = Thetas(z, problem.space.values(z), filters, np.zeros((3, n_theta)))
    prior = cloudless(0, z[:0], np.empty(0), 0.0)
    log_weights = np.full(n_theta, -math.log(n_theta))
    return Population(0, thetas, log_weights, 0.0, prior, prior, NO_SERIES, 0)


def advance(state: Population, series: Series, problem: Problem, restart: bool = False) -> Step:
    """Take one observation, the last row of `series`. `restart` draws the states afresh."""
    if not state.step:
        prior = replace(state.anchor, time=series.start)
        state = replace(state, anchor=prior, next_anchor=prior, forgotten_until=series.start)
    elif restart:
        state = forget_states(state, problem)
    stepped, info = _extend(state, series, problem)
    if rescued := _rescue(state, series, problem, _best(stepped)):
        (stepped, info), restart = rescued, True
    if impossible := _best(stepped) == -np.inf:
        stepped, info = _extend(state, series.unobserved(), problem)
    newest = stepped.thetas.log_likelihood[2]
    if state.step < problem.known_steps or impossible or not series.observed.any():
        log_weights = stepped.log_weights
        if not np.array_equal(alive := np.isfinite(newest), np.isfinite(log_weights)):
            log_weights = np.where(alive, log_weights, -np.inf)
            log_weights -= log_sum(log_weights)
        stepped = replace(stepped, log_weights=log_weights)
        info = replace(info, ess=effective_size(log_weights))
    else:
        stepped, info = reweigh(stepped, info, problem)
    live = stepped.thetas.z[np.isfinite(stepped.log_weights)]
    info = replace(
        info,
        n_x=stepped.n_x,
        distinct_thetas=len({point.tobytes() for point in live}),
        restarted=restart,
        impossible=impossible,
    )
    return _reanchor(replace(stepped, step=state.step + 1), problem), info


def _best(state: Population) -> float:
    return float(state.thetas.log_likelihood[2].max())


def _extend(state: Population, series: Series, problem: Problem) -> Step:
    """Run each live θ's filter over the new rows, and leave the θ weights as they are."""
    thetas, n_theta = state.thetas, len(state.log_weights)
    keys, whole = (
        row_keys(n_theta, problem.key, state.step, "step"),
        state.series.followed_by(series),
    )
    if len(thetas.filters.x):
        job = problem.job(thetas.values, keys, series, thetas.filters, state.n_x)
    else:
        job = problem.job(thetas.values, keys, whole, None, state.n_x)
    live = np.isfinite(state.log_weights)
    if not live.all():
        job = job.take(live)
    outcome = run(job, problem.executor)
    failed = outcome.failed
    if failed.all():
        raise_failure(job)
    newest = np.full(n_theta, -np.inf)
    newest[live] = np.where(failed, -np.inf, outcome.increments.sum(axis=0))
    filters = outcome.filters
    if failed.any() or not live.all():
        # A dead θ borrows a sound filter, which has no weight, so that no NaN is ever stored.
        rows = np.full(n_theta, failed.argmin())
        rows[np.flatnonzero(live)[~failed]] = np.flatnonzero(~failed)
        filters = filters.take(rows)
    early, late, previous = thetas.log_likelihood
    thetas = Thetas(thetas.z, thetas.values, filters, np.array([early, late + previous, newest]))
    info = StepInfo(
        ess=effective_size(state.log_weights + newest),
        state_ess=float(outcome.ess[-1, ~failed].mean()),
        log_predictive=0.0,
        n_x=state.n_x,
        failed_thetas=int(failed.sum()),
    )
    return replace(state, thetas=thetas, series=whole), info


def _rescue(state: Population, series: Series, problem: Problem, best: float) -> Step | None:
    """The step from fresh states, if the observation is beyond every filter and not beyond them."""
    gain = problem.tuning.restart_gain
    if not state.step or best > -gain * max(int(np.isfinite(series.y).sum()), 1):
        return None
    doubted, kept = doubt_thetas(state, problem)
    trials = []
    for head_start in sorted({min(steps, len(state.series)) for steps in HEAD_STARTS}):
        trial = _extend(forget_states(doubted, problem, head_start), series, problem)
        # The states must be what was wrong: some θ from the prior would explain any outlier.
        newest = trial[0].thetas.log_likelihood[2]
        if newest[kept if best > -np.inf else slice(None)].max() > max(best + gain, best / 2):
            trials.append((log_sum(newest), trial))
    return max(trials, key=lambda scored: scored[0])[1] if trials else None


def _reanchor(state: Population, problem: Problem) -> Population:
    """Every `window` steps, the next anchor takes over, and the present becomes the next."""
    tuning, thetas, now = problem.tuning, state.thetas, state.series.stop
    age = state.step - problem.known_steps
    if age < 0 or (age and (tuning.window is None or age % tuning.window)):
        return state
    present = take_anchor(
        now,
        thetas.z,
        normalised(state.log_weights),
        thetas.filters,
        # When the known steps end, the prior itself is the posterior.
        retained=tuning.retained(now - state.forgotten_until) if age else 0.0,
        lags=max(tuning.lags - (tuning.window or 0), 0) if age else tuning.lags,
        rng=generator(problem.key, state.step, "anchor"),
    )
    log_likelihood = np.zeros_like(thetas.log_likelihood)
    if age:
        log_likelihood[0] = thetas.log_likelihood[1:].sum(axis=0)
    anchor = state.next_anchor if age else present
    return replace(
        state,
        thetas=replace(thetas, log_likelihood=log_likelihood),
        anchor=anchor,
        next_anchor=present,
        series=state.series.between(min(anchor.time, now - 1), now),
        forgotten_until=state.forgotten_until if age else now,
    )
