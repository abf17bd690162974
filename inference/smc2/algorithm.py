"""Online SMC²: a posterior over parameters and states, at a constant cost for each observation.

Each θ-particle carries a particle filter, and is weighted by that filter's likelihood. When the
weights degenerate, the θs are resampled and moved. An exact move refilters the whole history. Here
it starts from an *anchor*, the posterior of one to two windows ago, which stands in for all the
data before it. So the cost stays level, and the old data still count.
"""

import math
from dataclasses import replace

import numpy as np

from osmc.inference.filtering.resampling import effective_size, log_sum, normalised
from osmc.inference.filtering.tasks import Filters, raise_failure, run
from osmc.inference.model.rng import generator, row_keys
from osmc.inference.model.series import Series
from osmc.inference.proposals.mixture import distinct
from osmc.inference.smc2.anchor import Anchor, take_anchor
from osmc.inference.smc2.restarts import forget_states, refresh_thetas
from osmc.inference.smc2.state import SMC2Spec, SMC2State, StepInfo, Thetas
from osmc.inference.smc2.tempering import reweigh

HEAD_STARTS = (0, 3, 12)
"""Unobserved transitions that fresh states may need before they can make a count."""
COLLAPSED = 0.05
"""The distinct θs' ESS, as a share of all, under which tempering has failed."""

Stepped = tuple[SMC2State, StepInfo]


def begin(spec: SMC2Spec) -> SMC2State:
    """Draws from the prior. Their filters start with the first observation's covariates."""
    n_theta, n_x = spec.config.n_theta, spec.config.n_x
    z = spec.transform.sample(n_theta, generator(spec.key, "prior"))
    filters = Filters.unweighted(np.empty((0, n_theta, n_x)))
    thetas = Thetas(z, spec.transform.values(z), filters, np.zeros((3, n_theta)))
    prior = Anchor(0, z[:0], np.empty(0), 0.0)
    log_weights = np.full(n_theta, -math.log(n_theta))
    return SMC2State(0, thetas, log_weights, anchor=prior, next_anchor=prior)


def advance(state: SMC2State, series: Series, spec: SMC2Spec, restart: bool = False) -> Stepped:
    """Take one observation, the last row of `series`. `restart` draws the states afresh."""
    if not state.step:
        prior = replace(state.anchor, time=series.start)
        state = replace(state, anchor=prior, next_anchor=prior, forgotten_until=series.start)
    elif restart:
        state = forget_states(state, spec)
    stepped, info = _extend(state, series, spec)
    best, gain = _best(stepped), spec.config.restart_gain
    if best < -gain * max(int(np.isfinite(series.y).sum()), 1):
        rescued = _rescue(state, series, spec, max(best + gain, best / 2))
        stepped, info = rescued or (stepped, info)
    if _best(stepped) == -np.inf:
        stepped, info = _extend(state, series.unobserved(), spec)
        info = replace(info, impossible=True)
    if state.step < spec.known_steps or info.impossible or not series.observed.any():
        stepped, info = _drop_failures(stepped, info)
    else:
        stepped, info = reweigh(stepped, info, spec)
    # A few freak particles can make an observation possible, and would then be all that is left.
    if info.tempering_stages and not info.restarted and _has_collapsed(stepped):
        rescued = _rescue(state, series, spec, info.log_predictive + gain / 8)
        stepped, info = reweigh(*rescued, spec) if rescued else (stepped, info)
    live = stepped.thetas.z[np.isfinite(stepped.log_weights)]
    info = replace(
        info,
        n_x=stepped.n_x,
        distinct_thetas=len({point.tobytes() for point in live}),
        restarted=restart or info.restarted,
    )
    return _reanchor(replace(stepped, step=state.step + 1), spec), info


def _best(state: SMC2State) -> float:
    return float(state.thetas.log_likelihood[2].max())


def _has_collapsed(state: SMC2State) -> bool:
    weights = distinct(state.thetas.z, normalised(state.log_weights))[1]
    return bool(1 / np.square(weights).sum() < 1 + COLLAPSED * len(state.log_weights))


def _drop_failures(state: SMC2State, info: StepInfo) -> Stepped:
    """For a step that tells nothing about θ, apart from which filters could not make it."""
    log_weights, alive = state.log_weights, np.isfinite(state.thetas.log_likelihood[2])
    if not np.array_equal(alive, np.isfinite(log_weights)):
        log_weights = np.where(alive, log_weights, -np.inf)
        log_weights -= log_sum(log_weights)
    return replace(state, log_weights=log_weights), replace(info, ess=effective_size(log_weights))


def _extend(state: SMC2State, series: Series, spec: SMC2Spec) -> Stepped:
    """Run each live θ's filter over the new rows, and leave the θ weights as they are."""
    thetas, n_theta = state.thetas, len(state.log_weights)
    keys, whole = (
        row_keys(n_theta, spec.key, state.step, "step"),
        state.series.followed_by(series),
    )
    if len(thetas.filters.x):
        task = spec.task(thetas.values, keys, series, thetas.filters, state.n_x)
    else:
        task = spec.task(thetas.values, keys, whole, None, state.n_x)
    live = np.isfinite(state.log_weights)
    if not live.all():
        task = task.take(live)
    output = run(task, spec.executor)
    failed = output.failed
    if failed.all():
        raise_failure(task)
    newest = np.full(n_theta, -np.inf)
    newest[live] = np.where(failed, -np.inf, output.increments.sum(axis=0))
    filters = output.filters
    if failed.any() or not live.all():
        # A dead θ borrows a sound filter, which has no weight, so that no NaN is ever stored.
        rows = np.full(n_theta, failed.argmin())
        rows[np.flatnonzero(live)[~failed]] = np.flatnonzero(~failed)
        filters = filters.take(rows)
    early, late, previous = thetas.log_likelihood
    thetas = Thetas(thetas.z, thetas.values, filters, np.array([early, late + previous, newest]))
    info = StepInfo(
        ess=effective_size(state.log_weights + newest),
        state_ess=float(output.ess[-1, ~failed].mean()),
        log_predictive=0.0,
        n_x=state.n_x,
        failed_thetas=int(failed.sum()),
    )
    return replace(state, thetas=thetas, series=whole), info


def _rescue(state: SMC2State, series: Series, spec: SMC2Spec, bar: float) -> Stepped | None:
    """The step from fresh states, if under some θ they give the observation more than `bar`."""
    if not state.step:
        return None
    refreshed, kept = refresh_thetas(state, spec)
    trials = []
    for head_start in sorted({min(steps, len(state.series)) for steps in HEAD_STARTS}):
        trial, info = _extend(forget_states(refreshed, spec, head_start), series, spec)
        # The states must be what was wrong: some θ from the prior would explain any outlier.
        newest = trial.thetas.log_likelihood[2]
        if newest[kept if bar > -np.inf else slice(None)].max() > bar:
            trials.append((log_sum(newest), (trial, replace(info, restarted=True))))
    return max(trials, key=lambda scored: scored[0])[1] if trials else None


def _reanchor(state: SMC2State, spec: SMC2Spec) -> SMC2State:
    """Every `window` steps, the next anchor takes over, and the present becomes the next."""
    config, thetas, now = spec.config, state.thetas, state.series.stop
    age = state.step - spec.known_steps
    if age < 0 or (age and (config.window is None or age % config.window)):
        return state
    present = take_anchor(
        now,
        thetas.z,
        normalised(state.log_weights),
        thetas.filters,
        # When the known steps end, the prior itself is the posterior.
        retained=config.retained(now - state.forgotten_until) if age else 0.0,
        lags=max(config.lags - (config.window or 0), 0) if age else config.lags,
        n_x=min(state.n_x, config.anchor_n_x or state.n_x),
        rng=generator(spec.key, state.step, "anchor"),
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
