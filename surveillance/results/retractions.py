"""The events that take back the results of a date that has lost its last observation.

They have the usual types, because the first release's readers refuse any other. Such a reader does
not know `retracted`, and replaces the date's results with these, which say that there are no data.
"""

import datetime as dt

from osmc.schemas.results import LEVELS, EssEvent, ForecastEvent, PosteriorEvent


def retractions(
    stream: str, date: dt.date, revision: int
) -> tuple[PosteriorEvent, EssEvent, ForecastEvent]:
    posterior = PosteriorEvent(
        stream=stream,
        date=date,
        revision=revision,
        retracted=True,
        status="no_data",
        flags=["retracted"],
        rt=None,
        p_growing=None,
        growth_rate=None,
        doubling_days=None,
        infections=None,
        rt_smoothed=[],
        signals={},
        parameters={},
        priors=None,
        states={},
        log_evidence=0.0,
    )
    # One particle, since a reader may divide by their number, or watch for a low ratio.
    ess = EssEvent(
        stream=stream,
        date=date,
        revision=revision,
        retracted=True,
        ess=1.0,
        n_theta=1,
        state_ess=1.0,
        rejuvenated=False,
        acceptance_rate=None,
        n_x=1,
        n_moves=0,
        tempering_stages=0,
        distinct_thetas=1,
        failed_thetas=0,
        likelihood_sd=None,
        restarted=False,
    )
    forecast = ForecastEvent(
        stream=stream,
        date=date,
        revision=revision,
        retracted=True,
        status="no_data",
        levels=list(LEVELS),
        signals={},
    )
    return posterior, ess, forecast
