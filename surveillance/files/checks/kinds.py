"""Notice shares, concentrations and numbers of tests that are about to be taken for cases."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from osmc.schemas.observation import Observation
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.source import Source, quote

_SMOOTHING_DAYS = (3, 7, 14)
_LARGE, _HUGE = 1000, 100_000
_ROUGH = 0.15
"""The usual change in the logarithm from one value to the next. Large counts are smoother."""


def check_kind(column: str, observations: Sequence[Observation], source: Source) -> bool:
    """Warn of a column that does not look like counts, and say whether it is one."""
    values = [r.value for r in observations if r.value]
    if not values:
        return False
    if (
        told := vocabulary.words(column) - vocabulary.AMOUNT_WORDS
    ) and told <= vocabulary.TEST_WORDS:
        source.warn(
            f"{quote(column)} is read as people who are ill, but looks like the number of tests, "
            "so no result will be ok. Pass it as --denominator-column if it is, or else pass "
            "--kind incident."
        )
        return True
    name = f"{column} {observations[0].signal}"
    words, has_fractions = vocabulary.words(name), any(value % 1 for value in values)
    is_named_share = has_fractions and ("%" in name or words & vocabulary.SHARE_WORDS)
    if words & vocabulary.CONCENTRATION_WORDS or _are_samples(observations):
        kind = "concentration"
    elif max(values) <= 1 and (is_named_share or not _are_smoothed_counts(values)):
        kind = "proportion"
    elif max(values) <= 100 and is_named_share:
        kind = "percent"
    else:
        return False
    source.warn(
        f"{quote(column)} is read as counts, but looks like a {kind}, so no result will be ok. "
        f"Pass --kind {kind} if it is one, or --kind incident if it holds counts."
    )
    return True


def _are_smoothed_counts(values: Sequence[float]) -> bool:
    """Whether all are whole numbers divided by a usual window, as 0.14 and 0.29 are by 7."""
    distinct = set(values)
    digits = next((n for n in range(1, 6) if all(round(v, n) == v for v in distinct)), 6)
    return any(
        all(abs(v - max(round(v * days), 1) / days) < 0.501 / 10**digits for v in distinct)
        for days in _SMOOTHING_DAYS
    )


def _are_samples(observations: Sequence[Observation]) -> bool:
    """Whether values are large and erratic, and either not whole or huge and days apart."""
    latest = {(r.stream, r.date, r.days): r.value for r in observations if r.value}
    pairs = [(a, b) for a, b in pairwise(sorted(latest)) if a[0] == b[0]]
    if len(pairs) < 5 or (level := median(latest.values())) < _LARGE:
        return False
    is_rough = median(abs(math.log(latest[b] / latest[a])) for a, b in pairs) > _ROUGH
    are_fractions = sum(value % 1 > 0 for value in latest.values()) > len(latest) / 2
    are_apart = sum((b[1] - a[1]).days > b[2] for a, b in pairs) > len(pairs) / 2
    return is_rough and (are_fractions or (are_apart and level > _HUGE))
