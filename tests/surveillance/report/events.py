"""Result events made by hand, so that a test knows just what a page or table should say."""

import datetime as dt
import math

from msgspec.structs import replace

from osmc.schemas.results import (
    LEVELS,
    AlertEvent,
    EssEvent,
    ForecastEvent,
    Nowcast,
    PosteriorEvent,
    Prediction,
    ReportingDelay,
    SignalFit,
    SmoothedRt,
    Summary,
)

AWKWARD_NAMES = [
    "</script><script>document.title='run'</script>",
    '<img src=x onerror="document.title=1">',
    "=SUM(A1:A9)",
    '{{ 7 * 7 }} & <b>co</b>, "quoted" #1 %41 +',
    "__proto__",
    "06",
    "Réunion 東京",
]


def day(number):
    return dt.date(2024, 1, 1) + dt.timedelta(number)


def summary(middle, reach=None):
    reach = abs(middle) / 5 if reach is None else reach
    quantiles = (middle + step * reach for step in (-1, -1 / 3, 0, 1 / 3, 1))
    return Summary(middle, reach / 2, *quantiles)


def posterior(stream="a", number=0, revision=1, *, rt=1.2, count=100.0, **changes):
    fit = SignalFit(count, None, 1, summary(count), summary(count), 1.0, 1.0)
    fields = {
        "status": "ok",
        "flags": [],
        "rt": summary(rt),
        "p_growing": 1 / (1 + math.exp(20 * (1 - rt))),
        "growth_rate": summary((rt - 1) / 5),
        "doubling_days": None,
        "infections": summary(4 * count),
        "rt_smoothed": [SmoothedRt(day(n), summary(rt, 0.1)) for n in range(number + 1)[-3:]],
        "signals": {"cases": fit},
        "parameters": {"r0": summary(rt)},
        "priors": None if number else {"r0": summary(1.5, 1.0)},
        "states": {"I": summary(9 * count)},
        "log_evidence": -3.0 * number,
    }
    return PosteriorEvent(stream=stream, date=day(number), revision=revision, **fields | changes)


def ess(stream="a", number=0, revision=1):
    rejuvenated = number % 5 == 4
    return EssEvent(
        stream=stream,
        date=day(number),
        revision=revision,
        ess=180.0 - 22 * (number % 5),
        n_theta=200,
        state_ess=90.0,
        rejuvenated=rejuvenated,
        acceptance_rate=0.4 if rejuvenated else None,
        n_x=128,
        n_moves=3 * rejuvenated,
        tempering_stages=0,
        distinct_thetas=150,
        failed_thetas=0,
        likelihood_sd=None,
        restarted=False,
    )


def forecast(stream="a", number=0, revision=1):
    predictions = [
        Prediction(day(number + days * ahead), days, [200.0 * days * p for p in LEVELS])
        for days in (1, 7)
        for ahead in range(1, 14 // days + 1)
    ]
    return ForecastEvent(
        stream=stream,
        date=day(number),
        revision=revision,
        status="ok",
        levels=list(LEVELS),
        signals={"cases": predictions},
    )


def late_history(stream="a"):
    """Twenty days, of which the last has 25 of about 100 cases."""
    final = [60 + 80 * level for level in LEVELS]
    week = Nowcast(day(19), 7, 625.0, [600 + count for count in final])
    low = SignalFit(25.0, None, 1, summary(25.0), summary(25.0), 1.0, 0.25)
    return [
        *history(stream),
        posterior(stream, 19, 2, signals={"cases": low}),
        replace(
            forecast(stream, 19, 2),
            nowcast={"cases": [Nowcast(day(19), 1, 25.0, final), week]},
            reporting_delay={"cases": ReportingDelay([0, 1, 2], [0.25, 0.8, 0.95])},
        ),
    ]


def alert(stream="a", number=0, revision=1, *, active=True, ended=None, rule="growth"):
    return AlertEvent(
        stream=stream,
        date=day(number),
        revision=revision,
        rule=rule,
        signals=[],
        active=active,
        ended=ended,
        message=f"{stream} is growing.",
    )


def history(stream="a", length=20, **changes):
    events = [posterior(stream, n, **changes) for n in range(length)]
    return [*events, *(ess(stream, n) for n in range(length)), forecast(stream, length - 1)]
