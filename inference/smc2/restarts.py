"""Starting the states again, when the data have gone where no filter can follow."""

import math
from dataclasses import replace

import numpy as np

from osmc.inference.filtering.resampling import normalised, systematic
from osmc.inference.filtering.tasks import Filters
from osmc.inference.model.rng import generator
from osmc.inference.smc2.anchor import Anchor
from osmc.inference.smc2.state import SMC2Spec, SMC2State


def forget_states(state: SMC2State, spec: SMC2Spec, head_start: int = 0) -> SMC2State:
    """Keep what is known of θ, as an anchor, and drop the filters.

    New ones will start from the model's initial distribution, `head_start` transitions ago.
    """
    thetas, now = state.thetas, state.series.stop
    retained = spec.config.retained(now - state.forgotten_until)
    anchor = Anchor(now - head_start, thetas.z, normalised(state.log_weights), retained)
    filters = Filters.unweighted(np.empty((0, *thetas.filters.weights.shape)))
    thetas = replace(thetas, filters=filters, log_likelihood=np.zeros_like(thetas.log_likelihood))
    series = state.series.between(anchor.time, now).unobserved()
    return replace(state, thetas=thetas, anchor=anchor, next_anchor=anchor, series=series)


def refresh_thetas(state: SMC2State, spec: SMC2Spec) -> tuple[SMC2State, slice]:
    """Swap half the θs for draws from the prior; also give the rows of those that stay.

    The θs were learnt along with states that proved wrong: two months of zeros say that the
    disease cannot spread. Later data then decide between what was learnt and a new start.
    """
    count, rng = len(state.log_weights), generator(spec.key, state.step, "doubt")
    kept = systematic(normalised(state.log_weights), count // 2, rng)
    z = np.vstack([state.thetas.z[kept], spec.transform.sample(count - len(kept), rng)])
    thetas = replace(state.thetas, z=z, values=spec.transform.values(z))
    log_weights = np.full(count, -math.log(count))
    return replace(state, thetas=thetas, log_weights=log_weights), slice(len(kept))
