import json

import pytest
from scipy import optimize, stats

from osmc.cli.main import run
from tests.surveillance.calibration import counting

VALUES = counting.counts(12)


@pytest.fixture
def command(tmp_path):
    table = counting.write_counts(tmp_path / "counts.csv", {"A": VALUES})
    return ["profile", table, "--model", counting.NAME, "--particles", "50"]


@pytest.mark.parametrize("flags", [[], ["--between", "9:15"]])
def test_the_interval_is_the_exact_likelihoods(command, flags, tmp_path, capsys):
    def excess(rate):
        heights = stats.poisson.logpmf(VALUES[:, None], [rate, VALUES.mean()]).sum(axis=0)
        return heights[0] - heights[1] + 1.921

    out = tmp_path / "out"
    assert run([*command, "--parameter", "rate", *flags, "--out", str(out), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    exact = [optimize.brentq(excess, VALUES.mean(), far) for far in (1, 30)]
    assert found["interval"] == pytest.approx(exact, abs=0.02)  # there is no noise, only smoothing
    assert json.loads((out / "profile-A-rate.json").read_text()) == found
    assert len((out / "profile-A-rate.csv").read_text().splitlines()) == 21
    assert (out / "profile-A-rate.png").read_bytes().startswith(b"\x89PNG")


def test_a_parameter_that_the_data_do_not_identify_has_an_open_interval(command, capsys):
    flags = "--parameter share --between 0.4:1 --range share=0:1 --values 10 --iterations 30"
    assert run([*command, *flags.split()]) == 0
    out, err = capsys.readouterr()
    assert out.split()[-5:-3] == ["-inf", "inf"]
    assert 'warning: Stream "A": The interval is open below 0.4' in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--parameter rat", 'Did you mean "rate"'),
        ("--parameter share", "which is fixed"),
        ("--parameter rate --between 3", "lower end first"),
        ("--parameter rate --level 95", "between 0 and 1"),
        ("--parameter rate --values 3", "--values"),
    ],
)
def test_bad_input_exits_with_2(command, flags, message, capsys):
    assert run([*command, *flags.split()]) == 2
    assert message in capsys.readouterr().err
