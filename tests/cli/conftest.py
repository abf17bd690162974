import datetime as dt

import pytest


@pytest.fixture
def few_particles(monkeypatch):
    monkeypatch.setenv("OSMC_INFERENCE_N_THETA", "32")
    monkeypatch.setenv("OSMC_INFERENCE_N_X", "32")


@pytest.fixture
def two_streams(tmp_path):
    """Six weeks of daily counts: "06" falls by 5% a day, and "=[b]up" rises by 6%."""
    rows = [
        f"{name},{dt.date(2024, 1, 1) + dt.timedelta(day)},{round(first * rate**day)}\n"
        for name, first, rate in (("06", 2000, 0.95), ("=[b]up", 100, 1.06))
        for day in range(42)
    ]
    path = tmp_path / "cases.csv"
    path.write_text("location,date,value\n" + "".join(rows))
    return str(path)
