from osmc.schemas import limits
from osmc.surveillance.journal import Journal
from tests.surveillance.files.samples import day, with_dates, with_values


def test_the_later_of_two_rows_wins_and_the_warning_names_both(read):
    observations = read(with_values([50, 52]) + "2021-02-02,60\n")
    assert [observation.value for observation in Journal("cases", observations)] == [50, 60]
    [warning] = read.warnings
    assert 'line 4: "cases" has 60 for 2021-02-02, but line 3 has 52' in warning


def test_revisions_and_exact_repeats_are_no_clash(read):
    rows = "2021-02-01,2021-02-02,5\n2021-02-01,2021-02-09,7\n"
    assert read.values("date,as_of,value\n" + rows * 3) == [5, 7] * 3
    assert read.warnings == []


def test_a_table_in_which_most_dates_repeat_lacks_its_stream_column(read):
    table = "ward,date,value\n" + "".join(f"A,{day(n)},1\nB,{day(n)},2\n" for n in range(4))
    assert "--stream-column" in read.refusal(table)
    assert read.streams(table, stream_columns=("ward",)) == ["A", "B"]


def test_a_year_mistyped_into_the_past_is_pointed_out(read):
    read(with_dates(["2021-02-01", "2012-02-02", "2021-02-03"]))
    assert "line 3: 2012-02-02 is far from every other date" in read.warnings[0]


def test_too_long_a_span_blames_the_stray_date(read):
    message = read.refusal(with_dates(["1921-02-01", "2021-02-02", "2021-02-03"]))
    assert "line 2: With 1921-02-01" in message


def test_too_many_signals_are_refused(read):
    rows = "".join(f"s{n},2021-02-01,1\n" for n in range(limits.SIGNALS_PER_STREAM + 1))
    assert "limit" in read.refusal("signal,date,value\n" + rows)


def test_names_that_differ_only_in_case_stay_apart_with_a_warning(read):
    assert read.streams("stream,date,value\nUS,2021-02-01,1\nus,2021-02-02,1\n") == ["US", "us"]
    assert "look alike" in read.warnings[0]


def test_a_stream_name_serves_only_a_table_that_has_none(read):
    assert read.streams(with_values([50, 52]), stream_name="Dublin") == ["Dublin"]
    named = "location,date,value\nCork,2021-02-01,5\n"
    assert "names its own streams" in read.refusal(named, stream_name="Dublin")
