"""Rt from each kind of signal alone, and from sparse admissions with another signal beside them.

    python -m benchmarks.signal_kinds [EPIDEMICS [SCENARIO ...]]

The epidemics are renewal processes. The signals come from people and samples, not from osmc's
likelihoods: they have other illnesses among them, weekdays, rounding and detection limits.
"""

import datetime as dt
import sys

import numpy as np
from scipy import stats

from benchmarks.feeds import DELAY, START, delayed, discrete_gamma, renewal, wandering_rt
from benchmarks.nowcast import LEVELS, interval_score
from osmc.schemas.observation import Observation
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker

DAYS = (40, 52, 64, 76, 88, 100)
SHEDDING, TO_ADMISSION = discrete_gamma(7.5, 5.0), discrete_gamma(9.0, 4.5)


def daily(values, signal, **fields):
    return [
        Observation("a", START + dt.timedelta(day), value, signal=signal, **fields)
        for day, value in enumerate(values.tolist())
    ]


def sought_care(infections, usual, rng):
    """Patients with the disease, about `usual` a day at first, with weekdays and clusters."""
    mean = usual * delayed(infections, DELAY) / infections[0]
    mean *= np.resize(np.exp(rng.normal(0, 0.1, 7)), len(mean))
    size = 1 / rng.uniform(0.003, 0.03)
    return rng.poisson(rng.gamma(size, mean / size))


def visits(infections, rng, whole=100):
    ill = sought_care(infections, stats.loguniform(10, 200).rvs(random_state=rng), rng)
    shares = (ill / (ill + rng.poisson(5000, len(ill)))).round(4)
    return daily(shares * whole, "visits", kind="percent" if whole == 100 else "proportion")


def proportion(infections, rng):
    return visits(infections, rng, whole=1)


def rate(infections, rng):
    ill = sought_care(infections, stats.loguniform(5, 300).rvs(random_state=rng), rng)
    return daily((ill / rng.uniform(0.5, 20)).round(1), "ili", kind="rate")


def positivity(infections, rng):
    """The effort of testing wanders over a wide range, and halves at weekends."""
    ill = sought_care(infections, 400, rng)
    effort = 0.1 * np.exp(rng.normal(0, 0.05, len(ill)).cumsum())
    effort = np.minimum(effort * np.resize([1, 1, 1, 1, 1, 0.5, 0.5], len(ill)), 1)
    positives, negatives = rng.binomial(ill, effort), rng.poisson(4000 * effort)
    return [
        Observation("a", START + dt.timedelta(day), k, signal="positivity", denominator=k + m)
        for day, (k, m) in enumerate(zip(positives.tolist(), negatives.tolist(), strict=True))
    ]


def wastewater(infections, rng, sites=1):
    """Each site samples on about three days a week, with heavy-tailed noise."""
    observations = []
    for site in range(sites):
        unit = stats.loguniform(1e3, 1e7).rvs(random_state=rng)
        load = unit * delayed(infections, SHEDDING) / infections[0]
        values = load * np.exp(rng.uniform(0.2, 0.5) * rng.standard_t(6, len(load)))
        for day in np.flatnonzero(rng.random(len(load)) < 3 / 7).tolist():
            value, limit = float(values[day]), float(0.15 * unit)
            result = {"value": value} if value >= limit else {"value": None, "below": limit}
            date, name = START + dt.timedelta(day), f"site {site}"
            observations.append(Observation("a", date, signal=name, kind="concentration", **result))
    return observations


def sites(infections, rng):
    return wastewater(infections, rng, sites=4)


def admissions(infections, rng):
    return daily(rng.poisson(2 * delayed(infections, TO_ADMISSION) / infections[0]), "admissions")


def noise(infections, rng):
    """A concentration that has nothing to do with the epidemic."""
    return wastewater(np.ones(len(infections)), rng)


def noisy_visits(infections, rng):
    return visits(np.ones(len(infections)), rng)


SCENARIOS = {
    " + ".join(source.__name__ for source in sources): sources
    for sources in (
        *([source] for source in (proportion, visits, rate, positivity, wastewater, sites)),
        [admissions],
        *([admissions, source] for source in (wastewater, sites, visits, noise, noisy_visits)),
    )
}


def study(scenario, epidemics, days=DAYS, settings=None, seed=0):
    """(epidemics, days) arrays: whether Rt's 90% interval held the truth, and its score.

    Every scenario has the same epidemics, and the same admissions.
    """
    tracker, rows = Tracker(settings or TrackingSettings()), []
    for number in range(epidemics):
        rng = np.random.default_rng([seed, number])
        rt = wandering_rt(max(days) + 1, rng)
        infections = renewal(rt, 3000, rng)
        observations = []
        for source in SCENARIOS[scenario]:
            own = np.random.default_rng([seed, number, *source.__name__.encode()])
            observations += source(infections, own)
        fit = None
        for day in days:
            known = (each for each in observations if (each.date - START).days <= day)
            fit = tracker.catch_up(Journal(f"s{number}", known), fit and fit.state)
            truth = rt[(fit.timeline.date(-1) - START).days]
            rows.append((*np.quantile(fit.states().samples["rt"], LEVELS), truth))
    low, high, truth = np.transpose(rows).reshape(3, epidemics, -1)
    return (low <= truth) & (truth <= high), interval_score(low, high, truth)


def with_error(values, form):
    """The standard error is that between epidemics, since one epidemic's days are alike."""
    return f"{values.mean():{form}} ± {stats.sem(values.mean(axis=1)):{form}}"


if __name__ == "__main__":
    count, alone = int(sys.argv[1]) if sys.argv[1:] else 40, None
    print(f"{count} epidemics, each judged on days {DAYS}: coverage, interval score, its change")
    for name in sys.argv[2:] or SCENARIOS:
        covered, scores = study(name, count)
        alone = scores if name == "admissions" else alone
        paired = alone is not None and "+" in name
        change = with_error((scores - alone) / alone.mean(), ".1%") if paired else ""
        print(f"{name:26} {with_error(covered, '.1%')}  {scores.mean():.3f}  {change}", flush=True)
