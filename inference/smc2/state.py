"""What online SMC² is given, and what it carries from one observation to the next."""

import math
import sys
from dataclasses import dataclass
from typing import Literal, Self

from osmc.inference.arguments import require, require_count
from osmc.inference.arrays import Floats, Integers, Keys
from osmc.inference.executors import IN_PLACE, Executor
from osmc.inference.filtering.tasks import Filters, FilterTask
from osmc.inference.model.definition import Model
from osmc.inference.model.series import NO_SERIES, Series
from osmc.inference.priors.transform import ParameterTransform, columns
from osmc.inference.smc2.anchor import Anchor

Proposal = Literal["independent", "random_walk"]


@dataclass(frozen=True, kw_only=True)
class SMC2Config:
    """The settings of online SMC², which `OnlineSMC2` describes."""

    n_theta: int
    n_x: int
    max_n_x: int
    window: int | None
    anchor: bool
    memory: float | None
    n_moves: int
    resample_threshold: float
    proposal: Proposal
    proposal_scale: float | None
    lags: int = 0
    anchor_n_x: int | None = None
    """The most particles in an anchor's cloud. A filter that has more starts from copies."""
    restart_gain: float = 40.0
    """Fresh states replace the filters if their log-likelihood is higher by this much, or by an
    eighth of it where the θs would otherwise collapse."""

    def __post_init__(self) -> None:
        require_count("n_theta", self.n_theta, 2)
        require_count("n_x", self.n_x)
        require_count("max_n_x", self.max_n_x, self.n_x)
        require_count("n_moves", self.n_moves, 0)
        if self.window is not None:
            require_count("window", self.window)
        threshold, scale, proposal = self.resample_threshold, self.proposal_scale, self.proposal
        require(0 <= threshold <= 1, "resample_threshold", threshold, "from 0 to 1")
        require(self.memory is None or self.memory > 0, "memory", self.memory, "positive or None")
        require(scale is None or scale > 0, "proposal_scale", scale, "positive or None")
        known = proposal in ("independent", "random_walk")
        require(known, "proposal", proposal, '"independent" or "random_walk"')
        if scale is not None and proposal == "independent":
            raise ValueError('proposal_scale scales a random walk. Drop it, or use "random_walk".')

    def retained(self, transitions: int) -> float:
        """The share of the evidence about θ that an anchor keeps after so long."""
        if not self.anchor:
            return 0.0
        return 1.0 if self.memory is None else math.exp(-transitions / self.memory)


@dataclass(frozen=True)
class SMC2Spec:
    """All that stays the same from step to step. Every random draw derives from `key`.

    Attributes:
        known_steps: The prior is already the posterior of this many observations. They bring the
            states up to date, and change neither the θ weights nor the log evidence.
        settled_steps: Later observations will probably be revised and taken again. So that each
            revision is cheap, they bring on a rejuvenation only if the θ weights collapse.
    """

    model: Model
    transform: ParameterTransform
    config: SMC2Config
    key: int
    executor: Executor = IN_PLACE
    known_steps: int = 0
    settled_steps: int = sys.maxsize

    def task(
        self, values: Floats, keys: Keys, series: Series, start: Filters | None, n_x: int
    ) -> FilterTask:
        theta, config = columns(self.transform, values), self.config
        if clash := sorted(theta.keys() & series.covariates.keys()):
            raise ValueError(f'"{clash[0]}" is both a parameter and a covariate. Rename one.')
        lags = config.lags if self.model.rt else 0
        model, threshold = self.model, config.resample_threshold
        return FilterTask(
            model, theta, keys, series, n_x, start=start, resample_threshold=threshold, lags=lags
        )


@dataclass(frozen=True)
class Thetas:
    """θ-particles with their filters.

    Attributes:
        z: (thetas, parameters) in unconstrained space.
        values: The same on the parameters' own scales.
        log_likelihood: (3, thetas): from the anchor to the next anchor; from there to just
            before the newest observation; and of that observation.
    """

    z: Floats
    values: Floats
    filters: Filters
    log_likelihood: Floats

    def take(self, rows: Integers) -> Self:
        filters, log_likelihood = self.filters.take(rows), self.log_likelihood[:, rows]
        return type(self)(self.z[rows], self.values[rows], filters, log_likelihood)

    def put(self, rows: Integers, others: Self) -> None:
        """Overwrite rows in place, which is only for particles that nothing else holds yet."""
        self.z[rows], self.values[rows] = others.z, others.values
        self.log_likelihood[:, rows] = others.log_likelihood
        self.filters.put(rows, others.filters)

    def tempered(self, temperature: float) -> Floats:
        """The log-likelihood since the anchor, with the newest observation's in part."""
        early, late, newest = self.log_likelihood
        return early + late + temperature * newest  # type: ignore[no-any-return]


@dataclass(frozen=True)
class SMC2State:
    """The state of online SMC²: plain arrays and counters, never changed once made.

    Attributes:
        step: Observations taken so far, missing ones too.
        log_weights: Normalised; −∞ for a θ that failed or could not have made the data.
        anchor: Where moves start.
        next_anchor: Takes its place once it is a window old.
        series: Everything since `anchor`, and always the newest row.
        forgotten_until: The time of the last anchor that a move used.
    """

    step: int
    thetas: Thetas
    log_weights: Floats
    anchor: Anchor
    next_anchor: Anchor
    log_evidence: float = 0.0
    series: Series = NO_SERIES
    forgotten_until: int = 0

    @property
    def n_x(self) -> int:
        return int(self.thetas.filters.weights.shape[1])


@dataclass(frozen=True, kw_only=True)
class StepInfo:
    """What one observation did to the particles, and what was done about it.

    Attributes:
        ess: Of the θ weights, before any resampling.
        state_ess: The filters' own ESS, averaged over θ.
        log_predictive: The log-density of the observation, given the earlier ones.
        acceptance_rate: Of the moves; None if there were none.
        n_moves: The moves made, which is more than asked for when few were accepted.
        tempering_stages: Rejuvenations made part of the way through the observation.
        n_x: State particles for each θ.
        likelihood_sd: The noise of the filters' log-likelihood, if it was measured.
        failed_thetas: The θs, proposals too, for which the model raised or gave NaN.
        restarted: The states were drawn afresh, on request or because no filter could follow.
        impossible: Even fresh states could not have made it, so it was taken as missing.
    """

    ess: float
    state_ess: float
    log_predictive: float
    n_x: int
    distinct_thetas: int = 0
    failed_thetas: int = 0
    rejuvenated: bool = False
    acceptance_rate: float | None = None
    n_moves: int = 0
    tempering_stages: int = 0
    likelihood_sd: float | None = None
    restarted: bool = False
    impossible: bool = False
