import numpy as np
import pandas as pd
import pytest

import osmc
from osmc.schemas.errors import InputError
from osmc.surveillance.figures import plot_streams
from osmc.surveillance.report.results_view import StreamProfile, StreamResults
from tests.surveillance.report.events import posterior


@pytest.fixture(scope="module")
def run():
    dates = pd.date_range("2024-01-01", periods=25)
    streams = [("48", "Texas", 300), ("06", "$\\bad{$", 200)]
    rows = [(*who, date, n + 9 * day) for *who, n in streams for day, date in enumerate(dates)]
    frame = pd.DataFrame(rows, columns=["location", "location_name", "date", "value"])
    config = {"inference": {"n_theta": 16, "n_x": 16}}
    return osmc.track(frame, reporting_delay=[0.7, 0.3], kind="incident", config=config)


def drawn(panel, label):
    (line,) = (each for each in panel.lines if each.get_label() == label)
    return list(line.get_ydata())


def test_a_figure_draws_the_numbers_of_the_frames(run):
    counts, rt = run.plot(stream="Texas", since="2024-01-03").axes
    forecast, nowcast, smoothed = (
        each.query("stream == '48' and date >= '2024-01-03'")
        for each in (run.forecast, run.nowcast, run.rt_smoothed)
    )
    assert drawn(counts, "forecast") == forecast.query("days == 1").q50.tolist()
    assert drawn(counts, "nowcast") == nowcast.query("days == 1").q50.tolist()
    assert drawn(counts, "reported") + drawn(counts, "reported so far") == [*range(318, 517, 9)]
    assert drawn(rt, "Rt, with hindsight") == smoothed.q50.tolist()
    assert counts.get_title("left").startswith("Texas, to 2024-01-25")

    unsound = run.rt.query("stream == '48' and status != 'ok' and date >= '2024-01-03'")
    assert np.sum([patch.get_width() for patch in rt.patches]) == len(unsound) > 0


def test_several_streams_are_small_multiples_whose_names_stay_text(run):
    figure = run.plot("rt", title="$5 or $\\bad{")
    assert [panel.get_ylabel() for panel in figure.axes] == ["Rt", "Rt"]
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"stream": "texas"}, 'Did you mean "Texas"'),
        ({"signal": "deaths"}, "not among the signals"),
        ({"since": "2025-01-01"}, "after the last date"),
        ({"show": "all"}, "bad value"),
    ],
)
def test_what_cannot_be_drawn_is_refused(run, keywords, message):
    with pytest.raises(InputError, match=message):
        run.plot(**keywords)


def test_an_unnamed_stream_has_no_name_and_an_unreliable_median_stays_in_view():
    events = [
        posterior("all", 0, rt=3.0, status="warming_up"),
        posterior("all", 1, rt_smoothed=[]),
    ]
    _, rt = axes = plot_streams([StreamResults("all", events, [], None, [], StreamProfile())]).axes
    assert axes[0].get_title("left").startswith("Data to 2024-01-02")
    assert max(drawn(rt, "Rt, with hindsight")) == 3 < rt.get_ylim()[1]


def test_a_small_multiple_says_when_its_trend_rests_on_depletion():
    events = posterior("a", rt=0.5, flags=["depleted"]), posterior("b", rt=0.5)
    streams = [StreamResults(e.stream, [e], [], None, [], StreamProfile()) for e in events]
    titles = [panel.get_title("left") for panel in plot_streams(streams, "rt").axes]
    assert titles == ["a\n2024-01-01: declining (depleted)", "b\n2024-01-01: declining"]
