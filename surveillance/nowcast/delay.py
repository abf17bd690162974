"""A signal's reporting delay: learned from its vintages, borrowed from its parent, or stated."""

from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.surveillance.counts.vintages import Vintages
from osmc.surveillance.nowcast.hazards import Hazards, PriorSds, fit_hazards
from osmc.surveillance.nowcast.spread import Spread, clumping, measure_spread, residuals
from osmc.surveillance.nowcast.triangle import LONGEST_DELAY, Changes, rises_and_falls

UNGUIDED = PriorSds(level=2.0, slope=1.0, curve=0.7, release=0.5, date=0.15)
BORROWED = PriorSds(level=0.15, slope=0.1, curve=0.2, release=0.25, date=0.1)
STATED = PriorSds(level=0.1, slope=0.05, curve=0.1, release=0.05, date=0.05)
LEAST_SHARE = 0.001
UNLIKE_FACTOR, UNLIKE_CASES, UNLIKE_DATES = 5, 20, 20
"""A stream borrows nothing once so many dates have changed by so many times, and so many cases,
more or less than its parent's delay would have them."""
SHARING_DATES = 3
"""The model takes errors as independent, so one that dates share counts for this many."""
NEW_FEED_DAYS, NEW_FEED_HAZARD = 21, 0.08
"""A feed's first releases cannot show how it is revised. So counts up to this age may also rise or
fall, by this multiple of the usual shape of a hazard."""
NEW_FEED_RELEASES, UNREVISED_RELEASES = 20, 3
"""That allowance fades over so many releases, or sooner while none has revised anything."""


class Pace(NamedTuple):
    """Of rises, or of falls."""

    hazards: Hazards
    spread: Spread

    def variance(self, dates: Integers, ages: Integers, until: int) -> Floats:
        """Of the hazard up to an age, as the model should weigh it."""
        squares, spread = np.square(self.hazards.ahead(dates, ages, until)), self.spread.at(ages)
        shared = np.square(self.hazards.errors(dates, ages, until)).sum(axis=1)
        shared += spread.shared * squares
        return spread.own * squares + SHARING_DATES * shared  # type: ignore[no-any-return]


class LearnedDelay(NamedTuple):
    """As of the release of day `now`. A pace is None if counts do not change that way.

    `novelty` falls from 1 at a feed's first release to 0.
    """

    now: int
    rises: Pace | None
    falls: Pace | None
    novelty: float = 0.0

    @property
    def paces(self) -> list[Pace]:
        return [pace for pace in (self.rises, self.falls) if pace]

    @property
    def longest(self) -> int:
        """The age at which counts are final."""
        return max((len(pace.hazards.table) - 1 for pace in self.paces), default=0)

    def shares(self, dates: Integers, ages: Integers, until: int = LONGEST_DELAY) -> Floats:
        """What counts of these ages are expected to be, as shares of theirs at age `until`."""
        rises, falls = (
            pace.hazards.ahead(dates, ages, until) if pace else np.zeros(ages.shape)
            for pace in (self.rises, self.falls)
        )
        return np.maximum(np.exp(falls - rises), LEAST_SHARE)

    def unforeseen(self, ages: Integers) -> Floats:
        """The hazard of a new feed's revisions, each way. The model takes no account of it."""
        sums = _usual_shape(NEW_FEED_DAYS)[:, 0].cumsum()
        ahead: Floats = sums[-1] - sums.take(ages, mode="clip")
        return self.novelty * NEW_FEED_HAZARD * ahead

    def to_come(self, dates: Integers, ages: Integers) -> Floats:
        """Roughly the share of each count that is still to be added or struck out."""
        return sum((pace.hazards.ahead(dates, ages) for pace in self.paces), self.unforeseen(ages))

    def variances(self, dates: Integers, ages: Integers, until: int) -> Floats:
        """The relative variances of `shares`."""
        return sum((pace.variance(dates, ages, until) for pace in self.paces), np.zeros(len(ages)))


def novelty(vintages: Vintages, has_as_of: Mask) -> float:
    """How little the releases so far can say of revisions. It is 0 for a feed without any."""
    if not has_as_of[-1]:
        return 0.0
    later = len(np.unique(vintages.known_on[has_as_of])) - 1
    is_revised = (np.diff(vintages.values) != 0)[np.diff(vintages.dates) == 0].any()
    return max(1 - later / (NEW_FEED_RELEASES if is_revised else UNREVISED_RELEASES), 0)


def learn_delay(
    vintages: Vintages, has_as_of: Mask, now: int, guide: LearnedDelay | Floats | None
) -> LearnedDelay | None:
    """`guide` is the parent's delay, or stated probabilities of a delay of 0, 1, 2… days."""
    rises, falls = rises_and_falls(vintages, has_as_of, now)
    new = 0.0 if isinstance(guide, np.ndarray) else novelty(vintages, has_as_of)
    if isinstance(guide, LearnedDelay):
        paces = _borrowed(rises, guide.rises), _borrowed(falls, guide.falls)
    elif guide is None:
        paces = _unguided(rises), _unguided(falls)
    else:
        stated = _stated(guide, int(vintages.days[-1]))
        paces = _guided(rises, stated, BORROWED if rises.longest else STATED), _unguided(falls)
    return LearnedDelay(now, *paces, new) if any(paces) or new else None


def _unguided(changes: Changes) -> Pace | None:
    if not changes.longest:
        return None
    guess = _usual_shape(changes.longest)
    sums = guess[:, 0].cumsum()
    spans = sums.take(changes.older, mode="clip") - sums.take(changes.younger, mode="clip")
    at_risk = (changes.stayed + changes.moved / 2) * spans
    return _fitted(changes, guess * (changes.moved.sum() / at_risk.sum()), UNGUIDED)


def _borrowed(changes: Changes, parent: Pace | None) -> Pace | None:
    if parent is None:
        return _unguided(changes)
    moved = changes.moved.sum()
    less, more = sorted((moved, moved - residuals(changes, parent.hazards).excess.sum()))
    young = np.unique(changes.dates[changes.younger < 7])
    if more > UNLIKE_FACTOR * less + UNLIKE_CASES and len(young) >= UNLIKE_DATES:
        return _unguided(changes)
    pace = _guided(changes, parent.hazards.table, BORROWED)
    return pace and Pace(pace.hazards, pace.spread.within(parent.spread))


def _guided(changes: Changes, table: Floats, sds: PriorSds) -> Pace | None:
    if not table.any():
        return _unguided(changes)
    guess = np.zeros((max(len(table), changes.longest + 1), 7))
    guess[: len(table)] = table
    if changes.longest:
        # The stream's own changes may show a hazard where the guide has none.
        guess = np.maximum(guess, LEAST_SHARE * _usual_shape(len(guess) - 1))
    return _fitted(changes, guess, sds)


def _fitted(changes: Changes, guess: Floats, sds: PriorSds) -> Pace:
    changes = changes.where(changes.younger < len(guess) - 1)
    first = fit_hazards(changes, guess, sds)
    weights = changes.weights / clumping(changes, residuals(changes, first))
    hazards = fit_hazards(changes._replace(weights=weights), guess, sds)
    return Pace(hazards, measure_spread(changes, hazards))


def _usual_shape(longest: int) -> Floats:
    hazards = np.append(0, 4 / np.square(np.arange(longest) + 2))
    return np.repeat(hazards[:, None], 7, axis=1)


def _stated(probabilities: Floats, days: int) -> Floats:
    """The hazards of counts for periods of `days` days, whose earlier days have had longer."""
    reported = np.append(probabilities.cumsum(), np.ones(days))
    shares = np.convolve(reported, np.full(days, 1 / days), "valid")[:-1]
    hazards = np.diff(np.log(np.maximum(shares, LEAST_SHARE)), prepend=0).clip(min=0)
    hazards[0] = 0
    return np.repeat(hazards[:, None], 7, axis=1)
