"""A stream's results as the page's scripts take them, in columns.

A date is a number of days since 1970.
"""

import base64
import datetime as dt
import gzip
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from osmc.schemas.results import SignalFit, Summary
from osmc.surveillance.report import verdict
from osmc.surveillance.report.results_view import FAN, RECENT_DATES, Count, Fan, StreamResults
from osmc.surveillance.results.units import label
from osmc.surveillance.simulated_outbreaks import Truth

_EPOCH = dt.date(1970, 1, 1).toordinal()


class Band:
    """A column for each quantile, of which a chart needs only so many `digits`."""

    def __init__(self, columns: list[list[float | None]], digits: int) -> None:
        self.columns, self.digits = columns, digits

    def rounded(self) -> list[list[float | None]]:
        return [[_short(number, self.digits) for number in column] for column in self.columns]


def overview_row(results: StreamResults) -> dict[str, Any]:
    latest = results.latest
    signals, counts = results.signals(), results.main_counts()
    return {
        "name": results.name,
        "label": results.label,
        "date": _day(latest.date),
        "status": latest.status,
        "trend": verdict.trend(latest),
        "sentence": verdict.briefing(results),
        "rt": _quantiles(latest.rt),
        "growing": latest.p_growing and round(latest.p_growing, 4),
        "alerts": results.active_rules,
        "signal": _title(signals[0], counts[-1].fit) if signals else None,
        "unit": counts[-1].fit.unit if counts else None,
        "count": verdict.count(counts[-1].fit) if counts else None,
        "rate": results.rates()[bool(counts and counts[-1].nowcast)],
        "nowcast": counts[-1].nowcast if counts else None,
        "days": counts[-1].fit.days if counts else None,
        "spark": [_short(_best_guess(count)) for count in counts[-RECENT_DATES:]],
    }


def _best_guess(count: Count) -> float | None:
    return count.nowcast.q50 if count.nowcast else count.fit.observed


def packed_detail(results: StreamResults, truth: Truth | None, parameter_points: int) -> str:
    """For a file that holds every stream's: as JSON with fewer digits, gzipped, in base64."""
    encoded = msgspec.json.encode(_detail(results, truth, parameter_points), enc_hook=Band.rounded)
    return base64.b64encode(gzip.compress(encoded, 6, mtime=0)).decode()


def live_detail(results: StreamResults, truth: Truth | None, parameter_points: int) -> bytes:
    """As JSON for someone who is waiting. Rounding would take as long as all the rest."""
    # The row comes too, so that the headline and the charts are of one moment.
    drawn = _detail(results, truth, parameter_points) | {"row": overview_row(results)}
    return msgspec.json.encode(drawn, enc_hook=lambda band: band.columns)


def _detail(results: StreamResults, truth: Truth | None, parameter_points: int) -> dict[str, Any]:
    """All that is drawn of one stream."""
    events, ess = results.posteriors, results.ess
    smoothed = results.smoothed_rt()
    # Parameters move slowly and are most of the bulk, so they are shown on fewer dates.
    some = events[:: -(len(events) // parameter_points + 1)][::-1]
    priors = events[0].priors or {}
    flags: dict[str, list[int]] = {}
    for event in events:
        for flag in event.flags:
            flags.setdefault(flag, []).append(_day(event.date))
    return {
        "steps": _steps(event.date for event in events),
        "status": [event.status for event in events],
        "rt": _band((event.rt for event in events), digits=4),
        "smoothed": {"steps": _steps(smoothed), "band": _band(smoothed.values(), digits=4)},
        "signals": [_signal(results, name) for name in results.signals()],
        "generationTime": events[0].generation_time,
        "delays": list((events[0].delays or {}).items()),
        "parameterSteps": _steps(event.date for event in some),
        "parameters": [
            {
                "name": name,
                "band": _band((event.parameters.get(name) for event in some), FAN[::2], 4),
                "prior": _quantiles(priors.get(name)),
                "posterior": _quantiles(summary),
                "truth": truth and truth.parameters.get(name),
            }
            for name, summary in results.latest.parameters.items()
        ],
        "ess": {
            "steps": _steps(event.date for event in ess),
            "theta": [round(100 * event.ess / event.n_theta) for event in ess],
            "state": [
                # An event's n_x is that which the next date begins with.
                min(100, round(100 * event.state_ess / before.n_x))
                for before, event in zip([*ess[:1], *ess], ess, strict=False)
            ],
            "rejuvenated": [i for i, event in enumerate(ess) if event.rejuvenated],
            "restarted": [i for i, event in enumerate(ess) if event.restarted],
            "acceptance": [_short(e.acceptance_rate) for e in ess if e.acceptance_rate is not None],
            "last": ess[-1] if ess else None,
        },
        "logEvidence": results.latest.log_evidence,
        "flags": list(flags.items()),
        "alerts": [
            {
                "rule": a.rule,
                "from": _day(a.date),
                "to": a.ended and _day(a.ended),
                "text": a.message.removeprefix(f"Ended on {a.ended}. "),
            }
            for a in results.alerts
        ],
        "truth": truth and _line(truth.rt),
    }


def _title(signal: str, fit: SignalFit) -> str:
    words = label(signal, fit.unit)
    return signal if words == signal else words.removeprefix("the ")


def _signal(results: StreamResults, name: str) -> dict[str, Any]:
    counts = results.counts(name)
    fits = {count.date: count.fit for count in counts}
    nowcasts = {count.date: count.nowcast for count in counts if count.nowcast}
    judged = [
        fit.predicted.q025 <= fit.observed <= fit.predicted.q975
        for fit in fits.values()
        if fit.predicted and fit.observed is not None and fit.completeness > 0.99
    ]
    return {
        "name": _title(name, fits[max(fits)]),
        "unit": fits[max(fits)].unit,
        "steps": _steps(fits),
        "days": [days for days, _ in Counter(fit.days for fit in fits.values()).most_common()],
        "observed": [_exact(fit.observed) for fit in fits.values()],
        "below": [(i, fit.below) for i, fit in enumerate(fits.values()) if fit.below],
        "incomplete": [
            (i, _short(fit.completeness))
            for i, fit in enumerate(fits.values())
            if fit.completeness <= 0.99
        ],
        # The fit of an incomplete count is as low as that count, and would look like a decline.
        "fit": _band(
            None if count.nowcast and count.fit.completeness <= 0.99 else count.fit.fitted
            for count in counts
        ),
        "nowcast": {"steps": _steps(nowcasts), "band": _columns(nowcasts.values())},
        "delay": results.forecast and results.forecast.reporting_delay.get(name),
        "predicted": (sum(judged), len(judged)),
        "forecasts": _forecasts(results, name, fits[max(fits)].days),
    }


def _forecasts(results: StreamResults, signal: str, days: int) -> list[dict[str, Any]]:
    """A fan for each length of period, starting with the length nearest to the observations'."""
    if (event := results.forecast) is None or not set(FAN) <= set(event.levels):
        return []
    predictions = sorted(event.signals.get(signal, []), key=lambda p: p.date)
    runs = {p.days: [q for q in predictions if q.days == p.days] for p in predictions}
    return [
        {
            "days": length,
            "steps": _steps(p.date for p in runs[length]),
            "band": _columns(map(results.fan, runs[length])),
        }
        for length in sorted(runs, key=lambda length: abs(length - days))
    ]


def _columns(fans: Iterable[Fan]) -> Band:
    rows = list(fans)
    return Band([[fan[level] for fan in rows] for level in range(len(FAN))], 4)


def _line(values: Mapping[dt.date, float]) -> dict[str, Any]:
    return {"steps": _steps(values), "values": [_short(value) for value in values.values()]}


def _band(
    summaries: Iterable[Summary | None], levels: Sequence[float] = FAN, digits: int = 3
) -> Band:
    rows = list(summaries)
    fields = [Fan._fields[FAN.index(level)] for level in levels]
    return Band([[getattr(s, field) if s else None for s in rows] for field in fields], digits)


def _quantiles(summary: Summary | None) -> list[float | None] | None:
    return [column[0] for column in _band([summary], digits=6).rounded()] if summary else None


def _short(number: float | None, digits: int = 3) -> float | None:
    """With fewer digits, but such that the page rounds it as it would have rounded the whole."""
    if not number:
        return number
    text = f"{number:.0f}" if 10**digits <= abs(number) < 1e12 else f"{number:.{digits - 1}e}"
    could_tie = text.partition("e")[0].rstrip("0.").endswith("5")
    return _exact(number if could_tie else float(text))


def _exact(number: float | None) -> float | None:
    whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
    return int(number or 0) if whole else number


def _day(date: dt.date) -> int:
    return date.toordinal() - _EPOCH


def _steps(dates: Iterable[dt.date]) -> list[int]:
    """Each date less the one before, which compresses to almost nothing."""
    days = [_day(date) for date in dates]
    return [day - before for before, day in zip([0, *days], days, strict=False)]
