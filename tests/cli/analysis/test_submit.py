"""Against the three hubs' own tasks.json, with a few places and the rows read back by hand."""

import csv
import json
from collections import defaultdict

import pytest

from osmc.cli.main import run

pytestmark = pytest.mark.usefixtures("few_particles")


@pytest.fixture
def submit(shared_data, tmp_path):
    def submit(hub, file, date, until, *flags, code=0):
        folder = shared_data / "hubs" / hub
        command = ["submit", str(folder / file), f"--tasks={folder / 'tasks.json'}"]
        command += [f"--reference-date={date}", f"--until={until}", "--model-id=team-osmc"]
        command += [f"--populations={folder / 'locations.csv'}", f"--out={tmp_path}"]
        assert run([*command, *flags]) == code
        if code:
            return list(tmp_path.iterdir())
        return list(csv.DictReader((tmp_path / f"{date}-team-osmc.csv").read_text().splitlines()))

    return submit


def by_task(rows, target, output_type):
    tasks = defaultdict(dict)
    for row in rows:
        if (row["target"], row["output_type"]) == (target, output_type):
            tasks[row["location"], row["horizon"]][row["output_type_id"]] = float(row["value"])
    return tasks


def test_flusight_gets_quantiles_samples_categories_and_the_peak(submit, capsys):
    flags = "--model=influenza", "--stream=06", "--stream=48"
    rows = submit("flu_2024-25", "vintages.csv", "2024-12-14", "2024-12-11", *flags)
    quantiles, samples = (by_task(rows, "wk inc flu hosp", t) for t in ("quantile", "sample"))
    assert quantiles.keys() == {(place, str(h)) for place in ("06", "48") for h in range(-1, 4)}
    for task, own in samples.items():
        assert own.keys() == samples[task[0], "0"].keys()
        # Four binomial SDs of the number of 100 samples that lie under a median.
        assert abs(sum(value < quantiles[task]["0.5"] for value in own.values()) - 50) <= 20
    assert samples["06", "0"].keys().isdisjoint(samples["48", "0"])
    changes = by_task(rows, "wk flu hosp rate change", "pmf")
    assert [sum(own.values()) for own in changes.values()] == pytest.approx([1] * 8)
    peaks = by_task(rows, "peak inc flu hosp", "quantile")
    assert peaks["06", "NA"]["0.5"] >= quantiles["06", "3"]["0.5"]
    assert 'Left out "wk inc flu prop ed visits": no signal' in capsys.readouterr().err


def test_a_percentage_of_visits_is_sent_as_a_proportion(submit, shared_data):
    file = "vintages_with_visits.csv"
    rows = submit("covid_2024-25", file, "2025-06-21", "2025-06-18", "--stream=06")
    with (shared_data / "hubs/covid_2024-25" / file).open() as lines:
        known = [r for r in csv.DictReader(lines) if r["as_of"] <= "2025-06-18"]
    newest = max((r["date"], r["as_of"], r["value"]) for r in known if is_californian_visits(r))
    median = by_task(rows, "wk inc covid prop ed visits", "quantile")["06", "0"]["0.5"]
    assert 0.5 < median / (float(newest[2]) / 100) < 2
    assert by_task(rows, "wk inc covid hosp", "quantile")["06", "0"]["0.5"] > 10


def is_californian_visits(row):
    return (row["location"], row["signal"]) == ("06", "ed_visits")


def test_respicast_has_its_own_columns_and_horizons(submit):
    flags = "--model=influenza", "--kind=rate", "--stream=BE", "--target=rate=ILI incidence"
    rows = submit("ili_2024-25", "vintages.csv", "2024-11-13", "2024-11-10", *flags)
    assert {row["origin_date"] for row in rows} == {"2024-11-13"}
    weeks = {row["horizon"]: row["target_end_date"] for row in rows}
    assert (weeks["1"], weeks["4"]) == ("2024-11-10", "2024-12-01")


def test_a_date_that_is_no_round_is_refused(submit, capsys):
    assert submit("flu_2024-25", "vintages.csv", "2024-12-13", "2024-12-11", code=2) == []
    assert "2024-12-14" in capsys.readouterr().err


def test_nothing_is_written_if_the_hub_would_refuse_it(shared_data, tmp_path, capsys):
    folder = shared_data / "hubs/flu_2024-25"
    tasks = json.loads((folder / "tasks.json").read_text())
    for task in tasks["rounds"][0]["model_tasks"]:
        task["task_ids"]["location"]["required"] = ["48"]
    (path := tmp_path / "tasks.json").write_text(json.dumps(tasks))
    command = ["submit", str(folder / "vintages.csv"), f"--tasks={path}", "--stream=06"]
    command += ["--reference-date=2024-12-14", "--until=2024-12-11", "--model=influenza"]
    assert run([*command, "--model-id=team-osmc", f"--out={tmp_path / 'out'}"]) == 2
    assert "requires location 48" in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))
