import pytest
from hypothesis import given
from hypothesis import strategies as st

from osmc.surveillance.files.formats.cells import as_cell
from osmc.surveillance.files.values.numbers import readings
from tests.surveillance.files.samples import with_values


def test_an_empty_cell_is_missing_and_not_zero(read):
    assert read.values(with_values([50, 52, "", 49])) == [50, 52, None, 49]
    assert read.values(with_values([50, 52, 0, 49])) == [50, 52, 0, 49]


@pytest.mark.parametrize("text", ["NA", "n/a", "NaN", "NULL", "#N/A", "."])
def test_words_for_missing_need_no_warning(read, text):
    assert read.values(with_values([3, text])) == [3, None]
    assert read.warnings == []


@pytest.mark.parametrize("text", ["-", "*", "#DIV/0!", "-3", "−3"])
def test_corrections_and_unclear_marks_are_missing_with_a_warning(read, text):
    assert read.values(with_values([3, text, 4])) == [3, None, 4]
    [warning] = read.warnings
    assert f'line 3: "{text}"' in warning


def test_many_warnings_of_one_kind_are_counted(read):
    read(with_values([-1] * 40 + [1]))
    assert len(read.warnings) == 6
    assert "40 values" in read.warnings[-1]


@pytest.mark.parametrize(("text", "below"), [("<5", 5), ("< 10", 10), ("≤5", 6), ("1-4", 5)])
def test_a_suppressed_count_keeps_its_bound(read, text, below):
    observation = read(with_values([7, text]))[1]
    assert (observation.value, observation.below) == (None, below)


@pytest.mark.parametrize(
    "text", ["about 5", "inf", "12²", "5%", ">5", "<0", "<5000", "1e99", "1_0"]
)
def test_what_is_not_a_count_is_refused_with_its_line(read, text):
    message = read.refusal(with_values([7, text]))
    assert "cases.csv, line 3" in message
    assert f'"{text}"' in message


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "2.5"], [1.234, 2.5]),
        (["1.234", "0.250"], [1.234, 0.25]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["987", "1.020", "1.150"], [987, 1020, 1150]),
        (["1\u00a0234", "1'234", "1,23,456"], [1234, 1234, 123456]),
        (["1.234e3", "１２", "12.0"], [1234, 12, 12]),
    ],
)
def test_the_column_settles_its_decimal_mark(read, texts, values):
    assert read.values(with_values(texts, separator=";")) == values


def test_commas_mark_thousands_in_a_comma_separated_file(read):
    assert read.values(with_values(['"1,234"', 5])) == [1234, 5]


@pytest.mark.parametrize("texts", [["1.234", "2.345"], ["25", "25.143"], ["1.234", "1,5", "1.5"]])
def test_an_unsettled_mark_is_refused(read, texts):
    assert "--decimal" in read.refusal(with_values(texts, separator=";"))


def test_the_flag_settles_the_mark(read):
    assert read.values(with_values(["1.234"]), decimal="comma") == [1234]
    assert read.values(with_values(["1.234"]), decimal="point") == [1.234]


@given(st.floats(0, 1e10) | st.integers(0, 10**7).map(lambda n: n / 1000))
def test_a_typed_number_has_exactly_one_reading(number):
    assert set(readings(as_cell(number)).values()) == {number}
