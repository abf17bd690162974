"""Notice dates without a row, which are taken as missing and may mean none."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from statistics import median

from osmc.schemas import limits
from osmc.schemas.observation import Observation
from osmc.surveillance.files.source import Numbered, Source, by_series, quote

# Beside a count this small, a period with none is no surprise.
_SMALL_COUNT = 5
_LEAST_DATES = 5


def check_gaps(observations: Numbered, source: Source) -> None:
    """Warn of many gaps, or of any among small counts in a file that never writes a zero."""
    writes_zeros = {r.signal for _, r in observations if r.value == 0}
    warnings: list[tuple[str, int | None]] = []
    for (stream, signal), held in by_series(observations).items():
        dated = {r.date: r for _, r in held if r.kind == "incident"}
        steps = [((b - a).days, dated[b].days) for a, b in pairwise(sorted(dated))]
        gaps = [step - days for step, days in steps if days < step <= limits.PERIOD_DAYS]
        values = [r.value for r in dated.values() if r.value is not None]
        if not gaps or not values:
            continue
        are_many = len(gaps) > 1 and sum(gaps) > sum(days for _, days in steps) / 4
        are_small = (len(values) >= _LEAST_DATES or len(gaps) > 1) and min(values) <= _SMALL_COUNT
        is_schedule = _skips_whole_weekdays(dated) and median(values) > _SMALL_COUNT
        if (are_many or are_small) and signal not in writes_zeros and not is_schedule:
            fix = "No row is ever zero, so if those days had none, pass --absent zero. "
        elif are_many:
            fix = ""
        else:
            continue
        message = (
            f"Stream {quote(stream)} has no row for {sum(gaps):,} of its days, which are taken "
            f"as missing, not as zero. {fix}If each count covers several days, pass --days or "
            "add a column named days."
        )
        warnings.append((message, None))
    source.warn_each(warnings, "streams with gaps")


def _skips_whole_weekdays(dated: Mapping[dt.date, Observation]) -> bool:
    """Whether most gaps are on weekdays that seldom have a row, as a department's days off are."""
    weeks = ((max(dated) - min(dated)).days + 1) / 7
    rows = Counter(date.weekday() for date in dated)
    missed = [max(weeks - rows[weekday], 0) for weekday in range(7)]
    is_daily = all(observation.days == 1 for observation in dated.values())
    return is_daily and sum(n for n in missed if n > 0.8 * weeks) > 0.6 * sum(missed)
