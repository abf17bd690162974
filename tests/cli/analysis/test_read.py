import json

import pytest

from osmc.cli.main import run

TABLE = "Tag;Kreis;Neu;Betten\n01/02/2021;06;1.200;<5\n08/02/2021;06;-4;9\n15/02/2021;06;7;8\n"
FLAGS = (
    "--stream-column Kreis --value-column cases=Neu --value-column occupancy=Betten "
    "--kind incident --kind occupancy --decimal comma --population 900 --until 2021-02-08"
)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text(TABLE)
    return str(path)


def test_events_go_to_stdout_and_warnings_to_stderr(table, capsys):
    assert run(["read", table, *FLAGS.split()]) == 0
    out, err = capsys.readouterr()
    shared = {"stream": "06", "days": 7, "population": 900}
    cases = {**shared, "signal": "cases", "kind": "incident"}
    beds = {**shared, "signal": "occupancy", "kind": "occupancy"}
    assert [json.loads(line) for line in out.splitlines()] == [
        {**cases, "date": "2021-02-01", "value": 1200},
        {**beds, "date": "2021-02-01", "value": None, "below": 5},
        {**cases, "date": "2021-02-08", "value": None},
        {**beds, "date": "2021-02-08", "value": 9},
    ]
    assert err.startswith(f'warning: {table}, line 3: "-4"')


def test_the_output_reads_back_as_itself(table, tmp_path, capsys):
    run(["read", table, *FLAGS.split()])
    events = tmp_path / "events.jsonl"
    events.write_text(capsys.readouterr().out)
    assert run(["read", str(events)]) == 0
    assert capsys.readouterr().out == events.read_text()


@pytest.mark.parametrize(
    "flag",
    ["--kind=daily", "--until=1/2/21", "--population=0", "--days=999", "--weeks=cdc", "--sheet=A"],
)
def test_a_bad_flag_exits_with_2_and_is_named(table, flag, capsys):
    assert run(["read", table, flag]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert flag.partition("=")[0] in err


def test_a_message_shows_markup_and_escapes_without_obeying_them(table, capsys):
    assert run(["read", f"{table}[red]:smile:\x1b[2J"]) == 2
    assert "[red]:smile:\\x1b[2J" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("--line-list", [1, 2, 0, 0, 1]),
        ("--increments", [9, 13, 5]),
        ("--no-increments", [9, 4, 5]),
        ("--increments --absent zero --dated end", [9, 13, 0, 0, 5]),
    ],
)
def test_the_flags_for_summing_reach_the_reader(tmp_path, capsys, flags, values):
    path = tmp_path / "cases.csv"
    path.write_text(
        "date,as_of,n\n2021-02-01,2021-02-01,9\n2021-02-01,2021-02-02,4\n2021-02-04,2021-02-04,5\n"
    )
    assert run(["read", str(path), *flags.split()]) == 0
    assert [json.loads(line)["value"] for line in capsys.readouterr().out.splitlines()] == values
