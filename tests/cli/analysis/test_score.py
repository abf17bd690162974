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
