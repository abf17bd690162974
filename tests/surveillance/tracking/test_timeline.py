import subprocess
import sys

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from osmc.schemas.tracking import ModelSettings
from osmc.surveillance.journal import Journal, TimelineDigest
from osmc.surveillance.tracking.digests import prefix_digests
from osmc.surveillance.tracking.models import Models
from osmc.surveillance.tracking.timeline import PREFIXES, make_timeline
from tests.surveillance.streams import day, poisson, series

MODELS = Models(ModelSettings())
HISTORY = series(poisson([80] * 50))


def timeline(observations, stream="a"):
    return make_timeline(Journal(stream, observations), MODELS, ModelSettings())


def test_later_dates_leave_every_earlier_digest_as_it_was():
    whole = timeline(HISTORY)
    for length in range(1, len(HISTORY) + 1):
        earlier = timeline(HISTORY[:length]).whole_digest
        assert whole.continues(earlier)
        assert whole.unchanged_steps(earlier) == length
    assert not timeline(HISTORY, "b").continues(whole.whole_digest)


@pytest.mark.parametrize("length", [1, PREFIXES, 50])
def test_a_digest_finds_the_first_changed_date_if_it_is_recent(length):
    before = timeline(HISTORY[:length])
    for changed in range(length):
        after = timeline([*HISTORY, replace(HISTORY[changed], value=81.5)])
        assert after.shared_steps(before) == before.shared_steps(after) == changed
        is_recent = length - changed <= PREFIXES
        assert after.unchanged_steps(before.whole_digest) == (changed if is_recent else None)


def test_a_shorter_timeline_is_unchanged_as_far_as_it_goes():
    assert timeline(HISTORY[:45]).unchanged_steps(timeline(HISTORY).whole_digest) == 45


def test_a_digest_is_small_and_one_stored_without_prefixes_still_serves():
    digest = timeline(HISTORY[:40]).whole_digest
    assert len(msgspec.msgpack.encode(digest)) < 300
    stored = msgspec.convert({"steps": 40, "digest": digest.digest}, TimelineDigest)
    assert timeline(HISTORY).unchanged_steps(stored) == 40
    assert timeline([*HISTORY, replace(HISTORY[39], value=0)]).unchanged_steps(stored) is None


def test_each_cell_changes_both_words_of_its_own_digest_and_of_all_later_ones():
    table, stops, seen = np.zeros((4, 6)), np.arange(1, 7), set()
    before = prefix_digests("", table, stops)
    for column, row in np.ndindex(table.shape):
        changed = table.copy()
        changed[column, row] = 5e-324
        after = prefix_digests("", changed, stops)
        assert (after != before).tolist() == [[steps > row] * 2 for steps in range(7)]
        seen.add(after[-1].tobytes())
    assert len(seen) == table.size


def test_equal_numbers_have_one_digest_whatever_their_bits():
    table, stops = np.array([[0.0, np.nan]]), np.array([2])
    assert (prefix_digests("", table, stops) == prefix_digests("", -table, stops)).all()


def test_warming_up_leaves_nothing_of_a_timeline_to_compile():
    script = """
from numba.core import event
from osmc.cli.startup import load_kernels
load_kernels()
from tests.surveillance.tracking.test_timeline import HISTORY, replace, series, timeline
revised = [*HISTORY, *(replace(each, value=7, as_of=HISTORY[-1].date) for each in HISTORY)]
with event.install_recorder("numba:compiler_lock") as loads:
    for observations in HISTORY[:1], revised, series([9, 3], days=7, kind="cumulative"):
        timeline(observations).whole_digest
print(len(loads.buffer))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"


def test_a_small_late_revision_changes_nothing_unless_the_tolerance_is_off():
    late = replace(HISTORY[3], value=HISTORY[3].value + 1, as_of=HISTORY[-1].date)
    journal, exact = Journal("a", [*HISTORY, late]), ModelSettings(revision_tolerance=0)
    assert timeline(journal).whole_digest == timeline(HISTORY).whole_digest
    assert make_timeline(journal, MODELS, exact).shared_steps(timeline(HISTORY)) == 3


def test_a_corrected_population_stands_until_one_is_published_later():
    def population(observations):
        return timeline(observations).shape.population

    old = series([5] * 3, population=1000) + series([5] * 3, start=3, population=2000)
    assert population(old + series([5] * 6)) == 2000
    # A revised count may carry its own year's population.
    assert population([*old, replace(old[0], value=6, as_of=day(9))]) == 2000
    correction = replace(old[1], population=3000, as_of=day(9))
    assert population([*old, correction, *old]) == population([correction, *old]) == 3000
    assert population([*old, correction, *series([5], start=10, population=4000)]) == 4000
