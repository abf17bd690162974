import math
from typing import get_args

import pytest

from osmc.schemas.results import Status, Summary
from osmc.surveillance.report import verdict
from tests.surveillance.report.events import posterior


def rates(*doubling_days):
    low, middle, high = (math.log(2) / days for days in doubling_days)
    return Summary(middle, 0.01, low, middle, middle, middle, high)


@pytest.mark.parametrize(
    ("p_growing", "rate", "expected"),
    [
        (0.99, rates(21, 13, 9), "Growing, doubling in 9 to 21 days."),
        (
            0.85,
            rates(-60, 14, 7),
            "Likely growing, doubling in about 14 days, though it may be level.",
        ),
        (0.8, rates(-900, 500, 200), "Likely growing, but slowly."),
        (0.5, rates(-9, 90, 9), "No clear trend: transmission could be growing or declining."),
        (0.01, rates(-6, -10, -30), "Declining, halving in 6 to 30 days."),
        (0.2, None, "Likely declining."),
        (None, None, "This model has no Rt, so it says nothing of growth."),
    ],
)
def test_the_sentence_gives_the_trend_and_its_pace(p_growing, rate, expected):
    assert verdict.sentence(posterior(p_growing=p_growing, growth_rate=rate)) == expected


@pytest.mark.parametrize("status", sorted(set(get_args(Status)) - {"ok"}))
def test_no_trend_is_claimed_unless_the_status_is_ok(status):
    event = posterior(rt=2.0, status=status)
    assert verdict.trend(event) == "cannot tell"
    assert "doubling" not in verdict.sentence(event)
