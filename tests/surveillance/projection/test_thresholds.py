import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.projection.thresholds import parse_thresholds, read_thresholds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("place,beds\n06,5\n", 'no column "threshold"'),
        ("place,threshold\n6,5\n", "leading zeros"),
        ("place,threshold\n06,5\n", "must name one of the signals"),
        ("place,signal,threshold\n06,cases,0\n", "line 2: .* above 0"),
        ("place,signal,threshold\n06,cases,5\n06,cases,6\n", "line 3: .* two thresholds"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_thresholds(tmp_path / "t.csv", ["06"], ["cases", "deaths"], pytest.fail)


def test_a_flag_names_its_signal_unless_there_is_only_one():
    assert parse_thresholds(["5"], ["cases"]) == {"cases": 5}
    assert parse_thresholds(["deaths=2.5"], ["cases", "deaths"]) == {"deaths": 2.5}
    for text in "5", "beds=5", "cases=many", "cases=nan":
        with pytest.raises(InputError, match="--threshold"):
            parse_thresholds([text], ["cases", "deaths"])
