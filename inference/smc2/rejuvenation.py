"""Resample the θ-particles, and move them by particle-marginal Metropolis–Hastings."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.filtering.resampling import log_sum, normalised, systematic
from osmc.inference.filtering.tasks import run
from osmc.inference.model.rng import derive, generator, row_keys
from osmc.inference.proposals.mixture import Mixture
from osmc.inference.proposals.moves import cross_fit, random_walk
from osmc.inference.proposals.screening import fit_screen
from osmc.inference.smc2.state import SMC2Spec, SMC2State, Thetas

ENOUGH_ACCEPTANCE = {"independent": 1.0, "random_walk": 2.0}
"""Moves go on until their acceptance rates add up to this. A walk's steps are worth less."""
MOVE_ALLOWANCE = 3
"""Times `n_moves`, at the most."""
MISFIT = 0.05
"""After a move that accepts less than this, independent proposals give way to a random walk."""
NOISY, QUIET = 1.7, 0.7
"""The standard deviations of the log-likelihood at which state particles double and halve."""
NOISE_REPLICATES = 16


@dataclass
class MoveLog:
    """What the rejuvenations of one step did."""

    acceptance_rates: list[float] = field(default_factory=list)
    failed: int = 0
    likelihood_sd: float | None = None


def rejuvenate(
    state: SMC2State, spec: SMC2Spec, temperature: float, stage: int, moves: MoveLog
) -> SMC2State:
    """Target the anchor × the likelihood since, with the newest observation's tempered."""
    config, weights = spec.config, normalised(state.log_weights)
    key = derive(spec.key, state.step, "rejuvenate", stage)
    rng, fit = generator(key, "move"), cross_fit(state.thetas.z, weights)
    known, likelihood = (
        partial(state.anchor.log_density, transform=spec.transform),
        state.thetas.tempered(temperature),
    )
    proposer = fit_screen(fit, state.thetas.z, weights, likelihood, known) or fit
    parents = systematic(weights, len(weights), rng)
    state = replace(state, thetas=state.thetas.take(parents), forgotten_until=state.anchor.time)
    if stage == 0 and config.n_moves:
        state = _fit_particle_count(state, spec, fit.whole, key, moves)
    rates: list[float] = []
    walk, enough = config.proposal == "random_walk", ENOUGH_ACCEPTANCE[config.proposal]
    while len(rates) < config.n_moves or (
        sum(rates) < enough and len(rates) < MOVE_ALLOWANCE * config.n_moves
    ):
        z = state.thetas.z
        if walk:
            proposal = random_walk(z, fit.whole, config.proposal_scale, rng), np.zeros(len(z))
        else:
            proposal = proposer.propose(z, parents, rng)
        rates.append(_move(state, spec, proposal, temperature, derive(key, len(rates)), moves))
        walk |= rates[-1] < MISFIT
    moves.acceptance_rates += rates
    log_weights = np.where(np.isfinite(state.thetas.tempered(temperature)), 0.0, -np.inf)
    return replace(state, log_weights=log_weights - log_sum(log_weights))


def _from_anchor(
    z: Floats, state: SMC2State, spec: SMC2Spec, n_x: int, key: int
) -> tuple[Thetas, int]:
    """Filter from the anchor to now for each θ; also count the θs that fail."""
    values = spec.transform.values(z)
    series = state.series.between(state.anchor.time, state.series.stop)
    start = state.anchor.filters_for(z, n_x)
    task = spec.task(values, row_keys(len(z), key, "filter"), series, start, n_x)
    output = run(task, spec.executor)
    parts = np.split(output.increments, [state.next_anchor.time - series.start, len(series) - 1])
    log_likelihood, failed = np.stack([part.sum(axis=0) for part in parts]), output.failed
    log_likelihood[:, failed] = -np.inf
    return Thetas(z, values, output.filters, log_likelihood), int(failed.sum())


def _move(
    state: SMC2State,
    spec: SMC2Spec,
    proposal: tuple[Floats, Floats],
    temperature: float,
    key: int,
    moves: MoveLog,
) -> float:
    """Move `state.thetas` in place to the proposals that it accepts, and give their share."""
    current, (z, log_ratio) = state.thetas, proposal
    densities = state.anchor.log_density(np.vstack([z, current.z]), spec.transform)
    log_ratio = log_ratio + densities[: len(z)] - densities[len(z) :]
    rows = np.flatnonzero(log_ratio > -np.inf)
    if not rows.size:
        return 0.0
    proposed, failed = _from_anchor(z[rows], state, spec, state.n_x, key)
    moves.failed += failed
    with np.errstate(invalid="ignore"):  # −∞ against −∞ is NaN, and so a refusal
        gain = proposed.tempered(temperature) - current.tempered(temperature)[rows]
    threshold = -generator(key, "accept").standard_exponential(len(rows))
    accepted = np.flatnonzero(threshold < log_ratio[rows] + gain)
    current.put(rows[accepted], proposed.take(accepted))
    return len(accepted) / len(z)


def _fit_particle_count(
    state: SMC2State, spec: SMC2Spec, shape: Mixture, key: int, moves: MoveLog
) -> SMC2State:
    """Measure the likelihood's noise at a central θ, and double or halve the state particles."""
    config, z, n_x = spec.config, state.thetas.z, state.n_x
    central = np.tile(z[shape.log_density(z).argmax()], (NOISE_REPLICATES, 1))
    replicates = _from_anchor(central, state, spec, n_x, derive(key, "noise"))[0].tempered(1.0)
    finite = replicates[np.isfinite(replicates)]
    if len(finite) > 1:
        moves.likelihood_sd = float(finite.std(ddof=1))
    noise = moves.likelihood_sd if len(finite) > NOISE_REPLICATES / 2 else None
    if noise is None or noise > NOISY:
        n_x = min(2 * n_x, config.max_n_x)
    elif noise < QUIET:
        n_x = max(n_x // 2, config.n_x)
    if n_x == state.n_x:
        return state
    # The θs keep their weights: exchange weights would be as noisy as what they are to fix.
    thetas, failed = _from_anchor(z, state, spec, n_x, derive(key, "resize"))
    moves.failed += failed
    sound = np.isfinite(thetas.tempered(1.0))
    if not sound.any():
        return state
    # Each θ was possible a moment ago, so one that now seems not to be is given another's place.
    stand_ins = np.resize(np.flatnonzero(sound), len(z))
    return replace(state, thetas=thetas.take(np.where(sound, np.arange(len(z)), stand_ins)))
