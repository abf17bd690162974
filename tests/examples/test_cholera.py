import csv
import datetime as dt
import json

import numpy as np

from examples import cholera


def test_approximate_samples_become_a_live_stream(tmp_path):
    cholera.main(tmp_path)
    summary = json.loads((tmp_path / "corrected" / "summary.json").read_text())
    assert summary["pareto_k"] > 0.7
    assert summary["tempering"]["is_mixed"]
    truth = {f"r0_{location}": r0 for location, r0 in cholera.R0.items()} | cholera.SHARED
    for name, found in summary["parameters"].items():
        assert abs(found["mean"] - truth[name]) < 4 * found["sd"]
        assert found["sd"] < 0.8 * found["sd_before"]

    with (tmp_path / "live" / "parameters.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["parameter"] == "r0"]
    handover = str(cholera.FIRST_DATE + dt.timedelta(weeks=cholera.HISTORY - 1))
    for location, r0 in cholera.R0.items():
        own = {row["date"]: row for row in rows if row["stream"] == location}
        offline, last = summary["parameters"][f"r0_{location}"], own[max(own)]
        assert len(own) == cholera.WEEKS
        # The history is not counted again, so at its end the stream knows just what it was told.
        assert abs(float(own[handover]["mean"]) - offline["mean"]) < 4 * offline["sd"] / np.sqrt(
            200
        )
        assert abs(float(own[handover]["sd"]) / offline["sd"] - 1) < 4 / np.sqrt(2 * 200)
        assert abs(float(last["mean"]) - r0) < 4 * float(last["sd"])
