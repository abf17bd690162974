"""Weigh the θs by the newest observation, by stages if all at once would collapse the weights."""

import math
from dataclasses import replace

from osmc.inference.arrays import Floats
from osmc.inference.filtering.resampling import effective_size, log_sum
from osmc.inference.smc2.rejuvenation import MoveLog, rejuvenate
from osmc.inference.smc2.state import SMC2Spec, SMC2State, StepInfo

MAX_STAGES = 30
"""For one observation. Each is the largest that leaves half the resampling threshold's ESS."""
UNSETTLED_THRESHOLD = 0.4
"""Times the resampling threshold, for an observation that has not settled."""
STALLED = 0.15
"""No stage follows one whose acceptance rates add up to less: it would only cost."""


def reweigh(state: SMC2State, info: StepInfo, spec: SMC2Spec) -> tuple[SMC2State, StepInfo]:
    """Raise the power of the newest likelihood from 0 to 1, and rejuvenate as the weights need."""
    config, moves = spec.config, MoveLog()
    patience = 1.0 if state.step < spec.settled_steps else UNSETTLED_THRESHOLD
    floor = patience * config.resample_threshold * config.n_theta
    temperature, log_predictive, stages = 0.0, 0.0, 0
    can_temper, rejuvenated = config.n_moves > 0, False
    while temperature < 1:
        newest, rest = state.thetas.log_likelihood[2], 1 - temperature
        rise = _largest_rise(state.log_weights, newest, rest, floor / 2) if can_temper else rest
        temperature = 1.0 if rise == rest else temperature + rise
        log_weights = state.log_weights + rise * newest
        log_predictive += (gain := log_sum(log_weights))
        state = replace(state, log_weights=log_weights - gain)
        if temperature < 1 or effective_size(log_weights) < floor:
            before = sum(moves.acceptance_rates)
            state, rejuvenated = rejuvenate(state, spec, temperature, stages, moves), True
            stages += temperature < 1
            can_temper = stages < MAX_STAGES and sum(moves.acceptance_rates) - before >= STALLED
    rates = moves.acceptance_rates
    return replace(state, log_evidence=state.log_evidence + log_predictive), replace(
        info,
        log_predictive=log_predictive,
        rejuvenated=rejuvenated,
        acceptance_rate=sum(rates) / len(rates) if rates else None,
        n_moves=len(rates),
        tempering_stages=stages,
        likelihood_sd=moves.likelihood_sd,
        failed_thetas=info.failed_thetas + moves.failed,
    )


def _largest_rise(log_weights: Floats, newest: Floats, rest: float, ess: float) -> float:
    """The largest rise in temperature, up to `rest`, that leaves the given ESS."""
    if effective_size(log_weights + rest * newest) >= ess:
        return rest
    low, high = rest * 1e-30, rest  # under a vague prior, log-likelihoods span many magnitudes
    for _ in range(14):
        middle = math.sqrt(low * high)
        enough = effective_size(log_weights + middle * newest) >= ess
        low, high = (middle, high) if enough else (low, middle)
    return low
