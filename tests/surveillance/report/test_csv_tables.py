import csv

from osmc.surveillance.evaluation.forecast_files import read_models
from osmc.surveillance.evaluation.hubverse import Task
from osmc.surveillance.report.csv_tables import TABLES, write_tables
from osmc.surveillance.report.results_view import ResultsView
from tests.surveillance.report.events import AWKWARD_NAMES, alert, day, history


def tables(folder, events):
    with ResultsView() as standing:
        standing.add(events)
        write_tables(folder, standing)
    return {
        path.name: list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
        for path in folder.iterdir()
    }


def test_each_number_is_under_its_own_heading(tmp_path):
    found = tables(tmp_path, [*history("a", 5, rt=0.5, count=30.0), alert("a", 2)])
    assert found.keys() == TABLES.keys()
    assert all(None not in (*row, *row.values()) for rows in found.values() for row in rows)
    last = {name: rows[-1] for name, rows in found.items()}
    expected = {
        "summary.csv": {"trend": "declining", "alerts": "growth", "rt_q50": "0.5"},
        "posterior.csv": {"rt_q975": "0.6", "growth_rate_q50": "-0.1", "infections_mean": "120.0"},
        "rt_smoothed.csv": {"date": "2024-01-05", "rt_q025": "0.4"},
        "counts.csv": {"observed": "30.0", "below": "", "fitted_q975": "36.0"},
        "parameters.csv": {"parameter": "r0", "q50": "0.5"},
        "priors.csv": {"parameter": "r0", "q975": "2.5"},
        "states.csv": {"state": "I", "mean": "270.0"},
        "ess.csv": {"ess": "92.0", "rejuvenated": "True"},
        "alerts.csv": {"date": "2024-01-03", "active": "True", "ended": ""},
    }
    for name, cells in expected.items():
        assert cells.items() <= last[name].items()


def test_no_name_is_a_formula_and_the_forecasts_read_back(tmp_path):
    found = tables(
        tmp_path, (e for name in AWKWARD_NAMES for e in (*history(name, 2), alert(name)))
    )
    cells = {cell for rows in found.values() for row in rows for cell in row.values()}
    assert {"'=SUM(A1:A9)", "06", "Réunion 東京"} <= cells
    assert not any(cell.startswith("=") for cell in cells)
    weekly = read_models([tmp_path / "forecasts.csv"], print, "wk cases")["forecasts"]
    assert weekly.tasks.keys() == {
        Task(day(8), name, h, day(8 + 7 * h)) for name in AWKWARD_NAMES for h in (0, 1)
    }
    assert read_models([tmp_path / "forecasts.csv"], print, "day cases")["forecasts"].days == 1
