import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from osmc.cli.main import run
from osmc.surveillance.calibration.starting import read_starts
from tests.surveillance.calibration import counting

STREAMS = {"A": counting.counts(12), "../$x^$": counting.counts(30, days=15)}
QUICK = ["--model", counting.NAME, "--particles", "200", "--iterations", "20", "--starts", "3"]


@pytest.fixture
def table(tmp_path):
    return counting.write_counts(tmp_path / "counts.csv", STREAMS)


@pytest.mark.parametrize("method", ["if2", "eakf"])
def test_each_stream_gets_its_maximum_and_its_crps(table, method, capsys):
    assert run(["estimate", table, *QUICK, "--method", method, "--json"]) == 0
    lines = map(json.loads, capsys.readouterr().out.splitlines())
    for found, (stream, values) in zip(lines, STREAMS.items(), strict=True):
        fitted = stats.poisson(found["estimate"]["rate"])
        assert found["stream"] == stream
        assert found["log_likelihood"] == pytest.approx(fitted.logpmf(values).sum())
        assert stats.poisson.logpmf(values, values.mean()).sum() - found["log_likelihood"] < 1
        grid = np.arange(100)[:, None]
        crps = np.square(fitted.cdf(grid) - (grid >= values)).sum(axis=0).mean()
        assert found["crps"]["y"] == pytest.approx(crps, abs=4 * fitted.std() / np.sqrt(15_000))


def test_the_folder_holds_traces_plots_and_a_start_whatever_the_streams_are_called(
    table, tmp_path, capsys
):
    out = tmp_path / "out"
    assert run(["estimate", table, *QUICK, "--range", "rate=20:25", "--out", str(out)]) == 0
    assert "(log-likelihood)" in capsys.readouterr().out
    assert len(list(out.glob("*.png"))) == 4
    with (out / "traces-A.csv").open() as file:
        rates = [float(row["rate"]) for row in csv.DictReader(file)]
    assert len(rates) == 3 * 21
    assert 20 <= min(rates) < max(rates) <= 25
    starts = read_starts(out / "start.json")
    assert {stream: start.until.day for stream, start in starts.items()} == {"A": 20, "../$x^$": 15}
    drawn = starts["A"].prior(counting.model.prior).sample(2000, np.random.default_rng(0))
    assert np.median(drawn["rate"]) == pytest.approx(20, abs=1)


def test_a_built_in_model_is_fitted_by_either_method(table, capsys):
    quick = "--stream A --population 90000 --particles 100 --iterations 3 --starts 2 --json"
    for method in "if2", "eakf":
        assert run(["estimate", table, *quick.split(), "--method", method, "--fix=imports=0"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["fixed"]["imports"] == 0
        assert 0.6 < found["estimate"]["r0"] < 1.7  # the counts are level


def test_dask_gives_the_same_output(table, capsys, monkeypatch):
    monkeypatch.setenv("OSMC_DASK_WORKERS", "1")
    printed = []
    for address in "off", "local":
        flags = ["--stream", "A", "--iterations", "2", "--dask", address, "--json"]
        assert run(["estimate", table, "--model", counting.NAME, *flags]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--range rate=5:1", "lower end first"),
        ("--range 1:5", "needs a name"),
        ("--range rat=1:5", 'Did you mean "rate"'),
        ("--fix rate=x", "NAME=NUMBER"),
        ("--fix rate=3", "Every parameter is fixed"),
        ("--fix rate=3 --range rate=1:5", "both --range and --fix"),
        ("--range rate=-5:-1", "NaN"),
        ("--inflation 1.1", "EAKF"),
        ("--spread 0", "--spread"),
        ("--dask nowhere", "not a Dask address"),
    ],
)
def test_bad_input_exits_with_2(table, flags, message, capsys):
    assert run(["estimate", table, *QUICK, *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err


def test_the_commands_import_nothing_heavy_until_they_run():
    code = (
        "import sys; from osmc.cli.calibration import correct, estimate, profile;"
        "print({'numpy', 'scipy', 'numba', 'matplotlib', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
