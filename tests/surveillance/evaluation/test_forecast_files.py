import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation.forecast_files import read_models
from osmc.surveillance.evaluation.hubverse import COLUMNS, Task
from tests.surveillance.report.events import day

ROWS = [
    f"2024-01-06,06,{horizon},wk x,{end},quantile,{level},{value}"
    for horizon, end in enumerate(["2024-01-06", "2024-01-13"])
    for level, value in [(0.25, 1.125), (0.5, 20), (0.75, 30.5)]
]
TEXT = "\n".join([",".join(COLUMNS), *ROWS, "2024-01-06,06,0,wk trend,2024-01-06,pmf,up,0.2"])


@pytest.fixture
def read(tmp_path):
    def from_text(text, **choices):
        (tmp_path / "forecasts.csv").write_text(text)
        return read_models([tmp_path / "forecasts.csv"], pytest.fail, **choices)

    return from_text


def test_quantiles_are_read_with_either_decimal_mark_in_long_or_wide_form(read):
    found = read(TEXT)["forecasts"]
    assert (found.target, found.days) == ("wk x", 7)
    assert found.tasks[Task(day(5), "06", 1, day(12))] == ([0.25, 0.5, 0.75], [1.125, 20, 30.5])
    assert read(TEXT.replace(",", ";").replace(".", ",")) == {"forecasts": found}
    wide = "model,reference_date,location,horizon,target_end_date,q0.5,q0.25,q0.75\n" + "\n".join(
        f"{model},2024-01-06,06,{horizon},{end},20,1.125,{top}"
        for model, top in [("ours", 30.5), ("theirs", 99)]
        for horizon, end in enumerate(["2024-01-06", "2024-01-13"])
    )
    assert read(wide, wanted=["ours"])["ours"].tasks == found.tasks
    assert list(read(wide)) == ["ours", "theirs"]
    with pytest.raises(InputError, match="not among the models"):
        read(wide, wanted=["mine"])


def test_a_hubs_folder_gives_each_model_all_its_rounds(tmp_path):
    later = TEXT.replace("01-13", "01-20").replace("01-06", "01-13")
    for model, date, text in [
        ("a-x", "2024-01-06", TEXT),
        ("a-x", "2024-01-13", later),
        ("b-y", "2024-01-06", TEXT),
        ("c-z", "2024-01-06", TEXT.replace("wk x", "wk other")),
    ]:
        (tmp_path / model).mkdir(exist_ok=True)
        (tmp_path / model / f"{date}-{model}.csv").write_text(text)
    (tmp_path / "README.md").write_text("Not a forecast.")
    models = read_models([tmp_path], (warnings := []).append, "wk x")
    assert {name: len(own.tasks) for name, own in models.items()} == {"a-x": 4, "b-y": 2}
    assert '"c-z"' in warnings[0]
    with pytest.raises(InputError, match="also forecasts"):
        read_models([tmp_path / "a-x"] * 2, pytest.fail)


def test_quantiles_that_fall_are_kept_with_a_warning(tmp_path):
    (path := tmp_path / "f.csv").write_text(TEXT.replace("0.5,20", "0.5,40", 1))
    found = read_models([path], (warnings := []).append)["f"]
    assert [each.median for each in found.tasks.values()] == [40, 20]
    assert "line 2: Forecasts whose quantiles fall" in warnings[0]


def test_an_origin_date_may_be_any_fixed_distance_from_horizon_0(read):
    text = TEXT.replace("reference_date", "origin_date").replace("2024-01-06,06", "2024-01-16,06")
    assert Task(day(15), "06", 1, day(12)) in read(text)["forecasts"].tasks


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "step", 'no column "horizon"'),
        ("0.5,20", "0.5,NA", 'line 3: The value "NA" is no number'),
        ("0.5,20", "50,20", "line 3: .* between 0 and 1"),
        ("0.5,20", "0.25,20", "line 3: .* twice"),
        (ROWS[0], "", "lacks the 0.25 quantile"),
        ("0.25", "0.2", "no quantile at the level 0.8"),
        ("wk x,2024-01-06", "wk x,2024-01-07", "line 2: The target_end_date"),
        ("quantile", "quantiles", "line 2: The output_type"),
        ("pmf,up", "quantile,0.5", "--target"),
    ],
)
def test_unsound_forecasts_are_refused(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TEXT.replace(old, new, 1))
