"""One epidemic gives one answer, in whichever form its counts come."""

from itertools import pairwise

import numpy as np
import pytest

from benchmarks.feeds import START, make_feed, wandering_rt
from osmc.surveillance.files import FileOptions, read_observations
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import counted, day, settings

WEEKS, LONGEST_DELAY = 8, 3
SCHEDULES = [(1, 6), (0, 2, 6), (2, 3, 4, 5, 6), (6,)]
"""Days of the week. Each has the last one, so that its reports add up to the same weeks."""


def renderings(cases, schedule, rng):
    """For each form, a file's header, its rows, and the options that read it."""
    days = range(len(cases))
    totals = np.append(0, cases.cumsum())
    due = [-1, *(n for n in days if n % 7 in schedule)]
    reports = {n: totals[n + 1] - totals[last + 1] for last, n in pairwise(due)}
    blank = rng.choice(["0", ""])
    # All is in by the day of the last release, so no form lacks a case that another has.
    arrivals = rng.multinomial(cases, rng.dirichlet([5] * (LONGEST_DELAY + 1)))
    late = [(day(n), day(n + wait), count) for (n, wait), count in np.ndenumerate(arrivals)]
    people = [(date, rng.integers(100)) for date, _, count in late for _ in range(count)]
    rng.shuffle(people)
    return {
        "daily": ("date,cases", [(day(n), cases[n]) for n in days], {}),
        "schedule": ("date,cases", [(day(n), reports.get(n, blank)) for n in days], {}),
        "totals": (
            "date,cases",
            [(day(n - 1), total) for n, total in enumerate(totals)],
            {"kinds": ("cumulative",)},
        ),
        "line list": ("onset,age", people, {"line_list": True}),
        "triangle": ("date,as_of,cases", late, {"increments": True}),
        "wide triangle": (
            "date,d0,d1,d2,d3",
            [(day(n), *arrivals[n]) for n in days],
            {"increments": True},
        ),
    }


def weekly_totals(observations):
    counts = counted(observations)
    known = ~np.isnan(counts.values)
    weeks = (counts.ends[known] - START.toordinal()) // 7
    return [np.bincount(weeks, each[known]).tolist() for each in (counts.values, counts.days)]


@pytest.mark.parametrize("seed", range(len(SCHEDULES)))
def test_every_form_of_an_epidemic_gives_the_same_weeks_and_the_same_rt(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cases = make_feed("a", wandering_rt(7 * WEEKS, rng), rng, late=False, level=80).known[:, 0]
    tracker, path, rts = Tracker(settings(100, 64, seed=seed)), tmp_path / "a.csv", {}
    for form, (header, rows, options) in renderings(cases, SCHEDULES[seed], rng).items():
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        observations = read_observations(path, FileOptions(**options), lambda warning: None)
        totals, days = weekly_totals(observations)
        assert totals == cases.reshape(WEEKS, 7).sum(axis=1).tolist(), form
        assert days[1:] == [7] * (WEEKS - 1), form
        states = tracker.catch_up(Journal("a", observations)).states()
        rts[form] = states.mean["rt"], states.sd["rt"]

    (rt, sd), (coarse, coarse_sd) = rts.pop("daily"), rts.pop("schedule")
    # Two runs differ by Monte Carlo error, which is about a fifth of the posterior's SD.
    noise = sd / 5
    for form, (other, _) in rts.items():
        assert abs(other - rt) < 4 * noise, form
    # The mean moves with more data by as much variance as those data take from the posterior.
    assert abs(coarse - rt) < 4 * np.sqrt(noise**2 + max(coarse_sd**2 - sd**2, 0))
