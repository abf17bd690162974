import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from osmc.schemas.observation import Observation
from osmc.schemas.results import LEVELS, ForecastEvent
from osmc.surveillance.fitting import fit
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import day, of_type, poisson, series, settings

GAMMA_POISSON = """
import osmc
from scipy import stats

def initial(x, theta, rng):
    pass

def transition(x, theta, t, rng):
    x.mean += theta.rate

model = osmc.Model(
    states=["mean"],
    initial=initial,
    transition=transition,
    log_likelihood=lambda x, theta, y: osmc.poisson_logpdf(y, x.mean),
    observe=lambda x, theta, rng: rng.poisson(x.mean),
    accumulators=["mean"],
    prior={"rate": stats.gamma(2, scale=10)},
)
"""


def forecast(observations, chosen=None):
    (event,) = of_type(ForecastEvent, fit(observations, chosen or settings()))
    return event


def median(prediction):
    return prediction.quantiles[LEVELS.index(0.5)]


def test_quantiles_match_the_exact_predictive_distribution(tmp_path):
    (tmp_path / "model.py").write_text(GAMMA_POISSON)
    chosen = settings(1000, 8, model={"name": f"{tmp_path / 'model.py'}:model"})
    event = forecast(series([18, 25, 21]), chosen)
    assert [(each.date, each.days) for each in event.signals["cases"]] == [
        *((day(2 + ahead), 1) for ahead in range(1, 29)),
        *((day(2 + ahead), 7) for ahead in (7, 14, 21, 28)),
    ]
    for each in event.signals["cases"]:
        exact = stats.nbinom(2 + 64, 3.1 / (3.1 + each.days))
        levels = np.array(LEVELS)
        error = 4 * np.sqrt(levels * (1 - levels) / 400)  # the θs count for at least 400 draws
        assert (exact.cdf(each.quantiles) > levels - error).all()
        assert (exact.cdf(np.subtract(each.quantiles, 1)) < levels + error).all()


def test_each_signal_is_forecast_by_its_own_period():
    observations = series(poisson([60] * 31)) + series([70] * 4, days=7, start=6, signal="deaths")
    event = forecast(observations + series([300] * 31, signal="beds", kind="occupancy"))
    assert event.date == day(30)
    deaths, beds = event.signals["deaths"], event.signals["beds"]
    assert [(each.date, each.days) for each in deaths] == [(day(t), 7) for t in range(34, 63, 7)]
    assert median(deaths[0]) == pytest.approx(70, rel=0.25)
    assert (len(beds), median(beds[0])) == (28, pytest.approx(300, rel=0.1))


def test_an_overdue_signal_keeps_its_own_weeks():
    observations = series([60] * 31) + series([700] * 3, days=7, start=6, signal="admissions")
    first = forecast(observations).signals["admissions"][0]
    assert (first.date, median(first)) == (day(34), pytest.approx(700, rel=0.25))


def test_a_stream_with_no_counts_has_an_empty_forecast():
    assert forecast(series([None, None])).signals == {}


def test_daily_forecasts_keep_the_weekly_pattern():
    week = [300, 100, 100, 100, 100, 30, 10]
    days = forecast(series(poisson(np.resize(week, 52)))).signals["cases"][:7]
    assert [median(each) for each in days] == pytest.approx(np.roll(week, -3), rel=0.3, abs=3)


def test_a_schedule_is_forecast_by_its_reports_and_by_weeks():
    predictions = forecast(series(poisson(np.resize([0, 400, 0, 0, 300, 0, 0], 52)))).signals
    periods = [(each.date, each.days) for each in predictions["cases"]]
    assert periods[:3] == [(day(53), 3), (day(57), 4), (day(60), 3)]
    assert periods[-4:] == [(day(51 + ahead), 7) for ahead in (7, 14, 21, 28)]
    medians = [median(predictions["cases"][at]) for at in (0, 1, -4)]
    assert medians == pytest.approx([300, 400, 700], rel=0.15)


@pytest.mark.parametrize(
    ("months", "first", "expected"),
    [
        (1, "2022-07", [("2023-07-31", 31)]),
        (1, "2023-02", [("2024-02-29", 29)]),
        (1, "2022-02", [("2023-02-28", 28)]),
        (1, "2022-03", [("2023-03-31", 31)]),
        (3, "2021-01", [("2024-03-31", 91)]),
    ],
)
def test_months_and_quarters_are_forecast_by_the_calendar(months, first, expected):
    edges = (np.datetime64(first) + months * np.arange(13)).astype("datetime64[D]")
    observations = [
        Observation("a", (end - 1).item(), 10 * days, days=days)
        for end, days in zip(edges[1:], np.diff(edges).astype(int).tolist(), strict=True)
    ]
    predictions = forecast(observations, settings(16, 16)).signals["cases"]
    assert [(str(each.date), each.days) for each in predictions] == expected


def test_the_reported_part_of_a_week_counts_as_it_is():
    journal = Journal("a", series([50] * 19 + [5000]))
    periods = [(day(18), 7), (day(20), 7), (day(-30), 7)]
    past, current, unknown = Tracker(settings()).catch_up(journal).forecast(periods)["cases"]
    assert (past == 350).all()
    assert np.median(current) == pytest.approx(5300, abs=15)
    assert np.isnan(unknown).all()


@pytest.mark.parametrize("name", ["influenza", "seir"])
def test_a_parent_steers_a_small_childs_forecast(name):
    def outlook(growth):
        parent = 5000 * np.exp(growth * np.maximum(np.arange(12) - 8, 0))
        observations = series([8] * 12, days=7, start=120) + series(
            parent.round(), 7, 120, signal="parent"
        )
        return median(forecast(observations, settings(model={"name": name})).signals["cases"][1])

    assert outlook(0.4) > 1.4 * outlook(-0.4)


def test_a_child_ignores_its_parents_late_revisions():
    parent = series([900] * 8, days=7, signal="parent")
    observations, chosen = (
        series([20] * 8, days=7) + parent,
        settings(16, 16, model={"name": "influenza"}),
    )
    late, prompt = (replace(parent[2], value=2000, as_of=day(14 + age)) for age in (22, 21))
    assert forecast([*observations, late], chosen) == forecast(observations, chosen)
    assert forecast([*observations, prompt], chosen) != forecast(observations, chosen)
