import csv
import json

import pytest

from osmc.cli.main import run

FORECASTS = "reference_date,location,horizon,target_end_date,q0.25,q0.5,q0.75\n" + "".join(
    f"2024-02-03,{name},{horizon},{end},10,20,30\n"
    for name in ("06", "US")
    for horizon, end in [(-1, "2024-01-27"), (0, "2024-02-03"), (1, "2024-02-10")]
)
TRUTH = "location,date,value\n" + "".join(
    f"{name},2024-{date},{value}\n"
    for name, value in [("06", 40), ("US", 900)]
    for date in ("01-27", "02-03")
)


@pytest.fixture
def score(tmp_path, capsys):
    def scored(*flags, truth=TRUTH):
        (tmp_path / "forecasts.csv").write_text(FORECASTS)
        (tmp_path / "truth.csv").write_text(truth)
        code = run(["score", f"{tmp_path}/forecasts.csv", f"{tmp_path}/truth.csv", *flags])
        return code, *capsys.readouterr()

    return scored


def test_the_table_leaves_out_an_excluded_stream_the_past_and_the_unknown(score):
    code, out, err = score("--exclude", "US")
    assert code == 0
    _, overall, horizon, stream = (line.split() for line in out.splitlines())
    # Twice the mean of the pinball losses 0.25 × 30, 0.5 × 20 and 0.75 × 10.
    assert overall[:4] == ["all", "1", "16.67", "-"]
    assert (horizon[:2], stream[:2]) == (["horizon", "0"], ["stream", "06"])
    assert "Left out 1 task " in err


def test_a_truth_whose_names_differ_is_refused_with_both_spellings(score):
    code, _, err = score("--exclude", "US", truth=TRUTH.replace("06,", "6,"))
    assert code == 2
    assert '"06"' in err
    assert '"6"' in err


def test_the_cdc_ensemble_gets_its_known_score_against_the_hubs_baseline(shared_data, capsys):
    anchors = str(shared_data / "flusight" / "anchor_quantiles.csv.gz")
    truth = str(shared_data / "flusight" / "admissions_final.csv")
    flags = "--model-id FluSight-ensemble --baseline-id FluSight-baseline --exclude US --json"
    assert run(["score", anchors, truth, "--baseline", anchors, *flags.split()]) == 0
    overall = json.loads(capsys.readouterr().out.splitlines()[0])
    assert (overall["compared"], round(overall["relative_wis"], 3)) == (6234, 0.742)


def test_several_models_are_ranked_and_written_task_by_task(tmp_path, capsys):
    wide, near, truth = (tmp_path / name for name in ("wide.csv", "<b>$x^$.csv", "truth.csv"))
    wide.write_text(FORECASTS)
    near.write_text(FORECASTS.replace("10,20,30", "30,40,50"))
    truth.write_text(TRUTH)
    flags = ["--stream", "06", "--baseline-id", "wide", "--out", str(tmp_path), "--json"]
    assert run(["score", str(wide), str(near), str(truth), *flags]) == 0
    best = json.loads(capsys.readouterr().out.splitlines()[0])
    assert (best["model"], best["relative_wis"]) == ("<b>$x^$", pytest.approx(0.2))
    assert best["relative_skill"] == pytest.approx(0.2**0.5)

    def table(name, *columns):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        return [[round(float(row[column]), 2) for column in columns] for row in rows]

    assert table("scores.csv", "observed", "underprediction", "dispersion") == [
        [40, 0, 3.33],
        [40, 13.33, 3.33],
    ]
    assert table("coverage.csv", "level", "quantile_coverage", "interval_coverage") == [
        *([0.25, 0, 1], [0.5, 1, 1], [0.75, 1, 1]),
        *([level, 0, 0] for level in (0.25, 0.5, 0.75)),
    ]
    page = (tmp_path / "scores.html").read_text()
    assert page.count("<img") == 3
    assert "&lt;b&gt;$x^$" in page
    assert "<b>" not in page


def test_german_nowcasts_are_scored_against_rolling_sums_only_once_that_is_said(
    shared_data, capsys
):
    folder = shared_data / "hubs" / "germany_winter"
    command = ["score", str(folder / "anchor_quantiles.csv.gz"), str(folder / "final.csv")]
    command += ["--model-id=KIT-frozen_baseline", "--exclude=DE", "--json"]
    assert run(command) == 2
    assert "--rolling" in capsys.readouterr().err
    flags = "--rolling --baseline-id Rebuilt-MeanEnsemble --horizon 0 --horizon -1 --horizon -2"
    assert run([*command, *flags.split()]) == 0
    overall = json.loads(capsys.readouterr().out.splitlines()[0])
    ratios = [round(overall[name], 3) for name in ("relative_wis", "geometric_relative_wis")]
    # From an independent scorer, written with pandas.
    assert (overall["compared"], ratios) == (5073, [7.24, 5.782])
