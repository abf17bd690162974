import copy
import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import osmc
from osmc.cli.main import run as command
from osmc.schemas.errors import InputError
from osmc.surveillance.files.saving import unguarded
from osmc.surveillance.library.frames import RUN_TABLES

pytestmark = pytest.mark.filterwarnings("error")


def saved_table(path, like):
    table = pd.read_csv(path, dtype={"stream": str})
    for name in {"stream", "name"} & set(table):
        table[name] = table[name].map(unguarded)
    return table.astype(like.dtypes[like.columns.intersection(table.columns)].to_dict())


def test_the_frames_hold_what_the_commands_write(frame, two_streams, tmp_path):
    flags = [two_streams, "--population", "9000000", "--seed", "3", "--out", str(tmp_path / "out")]
    flags += ["--reporting-delay", "[0.8, 0.2]"]
    assert command(["fit", *flags]) == 0
    assert command(["forecast", *flags, "--scenario", "cut 20%", "--threshold", "9000"]) == 0
    run = osmc.track(frame, population=9e6, seed=np.int64(3), reporting_delay=np.array([0.8, 0.2]))
    outlook = run.project("cut 20%", threshold=9000)
    tables = {name: getattr(run, name) for name in ("summary", "counts", "parameters", "alerts")}
    tables |= {"nowcasts": run.nowcast, **vars(outlook)}
    tables["rt_smoothed"] = run.rt_smoothed.rename(
        columns={c: f"rt_{c}" for c in run.rt.columns[3:]}
    )
    for name, table in tables.items():
        assert len(table), name
        found = saved_table(tmp_path / "out" / f"{name}.csv", table)
        pd.testing.assert_frame_equal(*(each.replace("", np.nan) for each in (table, found)))

    posterior = saved_table(tmp_path / "out" / "posterior.csv", run.rt)
    assert run.rt[["stream", "date", "status", "mean", "q975"]].values.tolist() == (
        posterior[["stream", "date", "status", "rt_mean", "rt_q975"]].values.tolist()
    )
    hub = pd.read_csv(tmp_path / "out" / "forecasts.csv").query("output_type_id == 0.975")
    assert run.forecast.q975.tolist() == hub.value.tolist()
    assert run.samples.value.tolist() == outlook.samples.query("scenario.isna()").value.tolist()


@pytest.mark.parametrize(
    ("convert", "kind"),
    [
        (pl.from_pandas, pl.DataFrame),
        (lambda frame: pl.from_pandas(frame).lazy(), pl.DataFrame),
        (lambda frame: pa.Table.from_pandas(frame, preserve_index=False), pa.Table),
        (lambda frame: frame.set_index(["location", "date"]).value[::-1], pd.DataFrame),
    ],
)
def test_results_come_in_the_callers_kind_of_frame_even_after_a_load(
    convert, kind, frame, tmp_path
):
    few = frame[frame.date < "2024-01-04"]
    osmc.track(convert(few)).save(tmp_path / "state")
    run = osmc.load(tmp_path / "state")
    assert all(isinstance(getattr(run, name), kind) for name in RUN_TABLES)
    assert np.array_equal(run.rt["q50"], osmc.track(few).rt.q50)
    dates = pa.table(run.nowcast).schema.field("date").type
    assert dates == (pa.timestamp("us") if kind is pd.DataFrame else pa.date32())


def test_a_refused_or_interrupted_update_or_that_of_a_copy_changes_nothing(frame, monkeypatch):
    old, new = frame[frame.date < "2024-01-04"], frame[frame.date == "2024-01-04"]
    before = (run := osmc.track(old)).rt
    with pytest.raises(InputError, match=r'The data frame, row 1: "many"'):
        run.update(new.assign(value=["5", "many"]))
    with monkeypatch.context() as patch:
        patch.setattr("osmc.surveillance.runs.store.RunStore.put_run", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run.update(new.assign(value=1))
    copy.deepcopy(run).update(new)
    assert run.rt.equals(before)
    assert run.update(new).rt.equals(osmc.track(pd.concat([old, new])).rt)


def test_warnings_speak_of_keywords_and_point_at_the_callers_line(frame):
    weeks = pd.Series([50, 60, 70], pd.date_range("2024-01-06", periods=3, freq="7D"))
    with pytest.warns(UserWarning, match='Pass dated="start" if it is the first') as caught:
        run = osmc.track(weeks)
    assert caught[0].filename == __file__
    assert run.counts[["stream", "days"]].values.tolist() == [["all", 7]] * 3


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"populaton": 5}, TypeError, 'Did you mean "population"'),
        ({"population": "many"}, InputError, "The keyword population has the bad value 'many'"),
        ({"population": {"06": 1e5}}, InputError, "pass populations= in"),
        ({"population": pd.Series({"06": 1e5})}, InputError, "pass populations= in"),
        ({"populations": 1e5}, InputError, "pass population= in"),
        ({"kind": "new"}, InputError, "The keyword kind"),
        ({"value_column": "--stream"}, InputError, 'value_column= "--stream" is not a column'),
        ({"config": {"model": {"settle": 3}}}, InputError, 'The keywords: "model.settle" is not'),
        ({"model": osmc.builtin_model}, InputError, "model is of the type function"),
    ],
)
def test_a_bad_keyword_is_named(keywords, error, message, frame):
    with pytest.raises(error, match=message):
        osmc.track(frame, **keywords)


def test_a_model_object_gives_what_its_file_does_and_is_not_saved(frame, tmp_path):
    (path := tmp_path / "own.py").write_text("import osmc\nmodel = osmc.builtin_model('sir')")
    model, few = osmc.builtin_model("sir"), frame[frame.date < "2024-01-17"]
    run = osmc.track(few[few.date < "2024-01-15"], model=model)
    run, from_file = copy.deepcopy(run).update(few), osmc.track(few, model=path)
    assert run.rt.equals(from_file.rt)
    assert run.samples.equals(from_file.samples)
    assert not run.rt.equals(osmc.track(few).rt)
    rounds = pd.DataFrame({"reference_date": ["2024-01-20"], "as_of": ["2024-01-16"]})
    one, other = (osmc.backtest(few, model=each, rounds=rounds) for each in (model, path))
    assert one.equals(other)
    with pytest.raises(InputError, match="Put the model in a file"):
        run.save(tmp_path / "state")
    assert not (tmp_path / "state").exists()


def test_keywords_take_pythons_own_forms(frame):
    run = osmc.track(
        frame.rename(columns={"value": "n"}).replace("06", "6"),
        value_column={"deaths": "n"},
        stream=6,
        until=pd.Timestamp("2024-01-02"),
        populations=pd.Series({"6": 8e6}),
    )
    assert run.summary[["stream", "signal", "date", "population"]].values.tolist() == [
        ["6", "deaths", dt.datetime(2024, 1, 2), 8_000_000]
    ]
    assert set(run.project(thresholds={"6": 700}, ahead=2).exceedance.threshold) == {700}
    with pytest.warns(UserWarning, match="This run has until=2024-01-02"):
        run.update(pd.DataFrame({"location": ["6"], "date": ["2024-02-12"], "n": [200]}))


def test_the_display_keeps_names_as_text_and_the_bar_shows_on_request(frame, capsys):
    few = frame[frame.date < "2024-01-03"].replace("06", "<b>$x$")
    run = osmc.track(few, progress=True)
    assert "Fitting" in capsys.readouterr().err
    assert "&lt;b&gt;<span>$</span>x" in run._repr_html_()
    assert all(text in repr(run) for text in ("2 streams", "<b>$x$", "warming_up", "no population"))
    osmc.track(few)
    assert not capsys.readouterr().err


def test_a_series_without_dates_and_a_past_scenario_are_explained(frame):
    run = osmc.track(few := frame[frame.date < "2024-01-04"])
    with pytest.raises(InputError, match="one row of a table"):
        run.update(frame.iloc[21])
    for undated in few.value, pl.from_pandas(few.value):
        with pytest.raises(InputError, match="This Series has no dates"):
            osmc.track(undated)
    assert osmc.track(few.date, line_list=True).counts.observed.tolist() == [2, 2, 2]
    with pytest.raises(InputError, match=r'^The scenario "cut 30% from 2024-01-02" must start'):
        run.project("cut 30% from 2024-01-02")
