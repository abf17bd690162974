import csv
import json

import pytest

from osmc.cli.main import run

pytestmark = pytest.mark.usefixtures("few_particles")


def test_daily_counts_need_no_rounds_and_steady_trends_beat_the_last_value(
    two_streams, tmp_path, capsys
):
    assert run(["backtest", two_streams]) == 0
    (tmp_path / "forecasts.csv").write_text(out := capsys.readouterr().out)
    rows = list(csv.DictReader(out.splitlines()))
    assert len(rows) == 2 * 2 * 4 * 23
    assert {row["reference_date"] for row in rows} == {"2024-02-10", "2024-02-17"}
    assert {(row["location"], row["target"]) for row in rows} == {
        ("06", "wk cases"),
        ("'=[b]up", "wk cases"),
    }
    assert run(["score", str(tmp_path / "forecasts.csv"), two_streams, "--json"]) == 0
    overall = json.loads(capsys.readouterr().out.splitlines()[0])
    assert overall["compared"] == 2
    assert overall["relative_wis"] < 1


def test_rounds_from_before_any_report_are_refused_and_nothing_is_written(
    two_streams, tmp_path, capsys
):
    rounds, out = tmp_path / "rounds.csv", tmp_path / "out.csv"
    rounds.write_text("reference_date,as_of\n2023-01-14,2023-01-11\n")
    assert run(["backtest", two_streams, "--rounds", str(rounds), "--out", str(out)]) == 2
    assert "No round could be forecast" in capsys.readouterr().err
    assert not out.exists()


def test_the_forecasts_never_replace_the_input(two_streams, capsys):
    assert run(["backtest", two_streams, "--out", two_streams]) == 2
    assert "one of the inputs" in capsys.readouterr().err


def test_each_round_can_have_its_own_file_and_a_peaks_name_is_only_a_label(
    two_streams, tmp_path, capsys
):
    folder, target = tmp_path / "rounds", "peak week inc flu hosp"
    flags = ["--out-dir", str(folder), "--model-id", "us-seir", "--target", target]
    assert run(["backtest", two_streams, "--stream", "06", *flags]) == 0
    assert "osmc submit" in capsys.readouterr().err
    for date in "2024-02-10", "2024-02-17":
        rows = list(csv.DictReader((folder / f"{date}-us-seir.csv").read_text().splitlines()))
        assert [(row["reference_date"], row["target"]) for row in rows] == [(date, target)] * 92
