"""Draws as each of the hubverse's types of output."""

from collections.abc import Callable, Mapping

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.surveillance.results.summaries import quantiles, rounded
from osmc.surveillance.submission.hub_tasks import OutputType, Value

Outputs = list[tuple[Value | None, float]]
"""Pairs of `output_type_id` and `value`."""

OF_DRAWS = ("quantile", "median", "mean", "cdf", "sample")
USUAL_SAMPLES = 100


def sample_count(rule: OutputType) -> int:
    """`USUAL_SAMPLES`, or the nearest number that the hub accepts."""
    if (limits := rule.output_type_id_params) is None:
        return USUAL_SAMPLES
    return min(max(USUAL_SAMPLES, limits.min_samples_per_task), limits.max_samples_per_task)


def of_draws(
    name: str, rule: OutputType, draws: Floats, samples: Callable[[int], Integers]
) -> Outputs:
    """`samples` chooses that many draws, whose ids are here their places in that choice."""
    ids: list[Value | None] = [None]
    if name in ("quantile", "cdf"):
        points = sorted(map(float, rule.output_type_id.allowed))
        if name == "cdf":
            return [(point, float(np.mean(draws <= point))) for point in points]
        ids, values = [*points], quantiles(draws[None], np.minimum(points, 1 - 1e-9))[0]
    elif name == "sample":
        values = draws[samples(sample_count(rule))]
        ids = [*range(len(values))]
    else:
        values = quantiles(draws[None], [0.5])[0] if name == "median" else draws.mean(keepdims=True)
    values = np.clip(rounded(values), rule.value.minimum, rule.value.maximum)
    is_whole = rule.value.type == "integer"
    return [(i, round(v) if is_whole else v) for i, v in zip(ids, values.tolist(), strict=True)]


def of_chances(rule: OutputType, chances: Mapping[str, float]) -> Outputs:
    return [(each, chances.get(str(each), 0.0)) for each in rule.output_type_id.allowed]
