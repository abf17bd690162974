import pytest

from tests.surveillance.files.samples import day, with_values

SIGNALS = "date,new,Deaths,beds\n2021-02-01,30,2,11\n"


def test_identifiers_are_kept_as_typed(read):
    names = ["01", "06", "US", "NA", "1e3", "6.0", "2021-01-01", "[bold]"]
    table = "location,date,value\n" + "".join(f"{name},2021-02-01,1\n" for name in names)
    assert read.streams(table) == names


def test_a_file_without_streams_is_named_after_itself(read):
    assert read.streams(with_values([1]), name="ward 7.csv") == ["ward 7"]


@pytest.mark.parametrize(
    ("header", "labels", "streams"),
    [
        ("location_name,location", ["Alaska,02", "Ohio,39"], ["02", "39"]),
        ("state,county", ["Ohio,Lake", "Utah,Lake"], ["Lake, Ohio", "Lake, Utah"]),
        ("country,region", ["Italy,North", "Italy,South"], ["North", "South"]),
        ("country,province", ["France,", "France,Mayotte"], ["France", "Mayotte, France"]),
        ("region,hospital", ["North,12", "South,7"], ["North", "South"]),
    ],
)
def test_streams_are_named_from_the_columns_of_places(read, header, labels, streams):
    table = f"{header},date,value\n" + "".join(f"{label},2021-02-01,1\n" for label in labels)
    assert read.streams(table) == streams


def test_several_stream_columns_are_joined(read):
    table = "ward,age,date,value\nA,0-4,2021-02-01,1\n"
    assert read.streams(table, stream_columns=("ward", "AGE")) == ["A, 0-4"]


def test_a_blank_stream_is_refused(read):
    table = "location,date,value\nA,2021-02-01,1\n,2021-02-02,2\n"
    assert "line 3: The stream is blank" in read.refusal(table)


def test_the_only_dates_and_the_only_numbers_need_no_flag(read):
    [observation] = read(",when,ill,remark\n1,2021-02-01,30,fine\n")
    assert (observation.date, observation.value) == (day(0), 30)


def test_cases_are_chosen_with_a_word_about_what_is_left(read):
    assert read.values("date,cases,deaths\n2021-02-01,30,2\n") == [30]
    assert '"deaths"' in read.warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (SIGNALS, {}, '"new", "Deaths", "beds". Choose with --value-column'),
        (SIGNALS, {"value_columns": ("bed",)}, 'Did you mean "beds"?'),
        (SIGNALS, {"value_columns": ("a=new", "a=beds")}, "different signal name"),
        (SIGNALS, {"value_columns": ("new",), "kinds": ("incident",) * 2}, "--kind is given 2"),
        ("onset,report,value\n2021-02-01,2021-02-03,1\n", {}, "--date-column"),
        ("date,value,value\n2021-02-01,1,2\n", {}, "Rename"),
        ("date,name\n2021-02-01,Ann\n", {}, "No column holds counts"),
    ],
)
def test_a_choice_of_columns_is_left_to_the_user(read, content, options, cause):
    assert cause in read.refusal(content, **options)


@pytest.mark.parametrize(
    ("columns", "kinds", "expected"),
    [
        (["new"], [], [("cases", "incident", 30)]),
        (["deaths"], [], [("deaths", "incident", 2)]),
        (["beds"], ["occupancy"], [("occupancy", "occupancy", 11)]),
        (["icu=beds"], ["occupancy"], [("icu", "occupancy", 11)]),
        (["new", "Deaths"], ["incident"], [("new", "incident", 30), ("deaths", "incident", 2)]),
        (
            ["cases=new", "beds"],
            ["cumulative", "occupancy"],
            [("cases", "cumulative", 30), ("beds", "occupancy", 11)],
        ),
    ],
)
def test_signals_get_their_names_and_kinds(read, columns, kinds, expected):
    observations = read(SIGNALS, value_columns=tuple(columns), kinds=tuple(kinds))
    assert [(r.signal, r.kind, r.value) for r in observations] == expected


def test_columns_named_like_event_fields_fill_them(read):
    [observation] = read(
        "stream,signal,kind,days,date,as_of,value,population\n"
        'a,icu,Occupancy,7,2021-02-01,2021-02-03,4,"64,000"\n'
    )
    assert (observation.signal, observation.kind, observation.days) == ("icu", "occupancy", 7)
    assert (observation.as_of, observation.population) == (day(2), 64_000)


def test_flags_name_the_signal_and_release_columns(read):
    table = "what,date,seen,value\nDeaths,2021-02-01,2021-02-03,4\n"
    [observation] = read(table, signal_column="what", as_of_column="seen")
    assert (observation.signal, observation.as_of) == ("deaths", day(2))


def test_na_is_an_empty_cell_unless_it_is_a_name(read):
    first, second = read(
        "location,signal,date,value,as_of,kind,days\n"
        "NA,NA,2021-02-01,5,2021-02-04,incident,1\n"
        "NA,NA,2021-02-02,3,NA,NA,NA\n"
    )
    assert (first.stream, first.signal, str(first.as_of)) == ("NA", "NA", "2021-02-04")
    assert (second.as_of, second.kind, second.days) == (None, "incident", 1)
