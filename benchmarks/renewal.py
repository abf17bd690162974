"""The renewal model and imported cases, on outbreaks in which each person has their own times.

    python -m benchmarks.renewal [euler-lotka] [coverage] [imports] [cost] [--streams 40]

The outbreaks are a branching process in continuous time with superspreading, which is none of
osmc's models. The settings are the defaults, apart from the generation time and the delay.
"""

import argparse
import datetime as dt
import time

import msgspec
import numpy as np

from benchmarks.feeds import START, wandering_rt
from osmc.schemas.observation import Observation
from osmc.schemas.results import PosteriorEvent
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker

BURN_IN, DAYS = 40, 112
SUPERSPREADING, RATIO = 0.5, 0.3
MEANLOG, SDLOG = 1.6, 0.45
DELAY = f"lognormal(meanlog={MEANLOG}, sdlog={SDLOG})"


def outbreak(rt, generation, seeds, arrivals, rng):
    """The times of local infections, which start from `seeds` and `arrivals`, under a daily Rt."""
    mean, sd = generation
    local, parents = [seeds], np.append(seeds, arrivals)
    while len(parents):
        contacts = rng.poisson(rng.gamma(SUPERSPREADING, rt.max() / SUPERSPREADING, len(parents)))
        times = np.repeat(parents, contacts)
        times += rng.gamma((mean / sd) ** 2, sd**2 / mean, len(times))
        times = times[(times >= 0) & (times < len(rt))]
        parents = times[rng.random(len(times)) < rt[times.astype(int)] / rt.max()]
        local.append(parents)
    return np.concatenate(local)


def counted(times, rng, period=1, signal="cases", days=DAYS):
    seen = times + rng.lognormal(MEANLOG, SDLOG, len(times))
    people = np.histogram(seen, np.arange(days + 1) + BURN_IN)[0]
    counts = rng.binomial(people, RATIO * rng.gamma(100, 0.01, days)).reshape(-1, period).sum(1)
    ends = (START + dt.timedelta(period * (at + 1) - 1) for at in range(len(counts)))
    return [
        Observation("a", end, int(count), signal=signal, days=period)
        for end, count in zip(ends, counts, strict=True)
    ]


def local_outbreak(seed, generation, period=1):
    rng = np.random.default_rng([seed, 1])
    # A path that moves infections over fortyfold would leave too many people, or too few.
    while np.abs(np.log(rt := wandering_rt(DAYS, rng)).cumsum()).max() > 5 * np.log(40):
        pass
    seeds = rng.uniform(-40, 0, 40 * rng.integers(100, 600))
    times = outbreak(np.append(np.ones(BURN_IN), rt), generation, seeds, [], rng)
    return counted(times, rng, period), rt


def tracker(**model):
    return Tracker(msgspec.convert({"model": model}, TrackingSettings))


def renewal(generation, **model):
    text = "gamma(mean={}, sd={})".format(*generation)
    return tracker(name="renewal", generation_time=text, **model)


def posteriors(fitter, observations):
    events = fitter.update(Journal("a", observations)).events
    return [event for event in events if isinstance(event, PosteriorEvent)]


def score(title, runs):
    """From the fifth week on. The standard errors are from the spread between streams."""
    rows = []
    for events, rt in runs:
        late = [(event, rt[day]) for event in events if (day := (event.date - START).days) >= 27]
        ok = [(event.rt, truth) for event, truth in late if event.status == "ok"]
        inside = [(s.q025 <= truth <= s.q975, s.q25 <= truth <= s.q75) for s, truth in ok]
        errors = [np.log(s.q50 / truth) for s, truth in ok]
        if ok:
            rows.append(
                [
                    *np.mean(inside, axis=0),
                    np.mean(errors),
                    np.mean(np.abs(errors)),
                    len(ok) / len(late),
                ]
            )
    means, errors = np.mean(rows, axis=0), np.std(rows, axis=0) / np.sqrt(len(rows))
    names = "95% covers", "50% covers", "bias", "error", "ok"
    cells = (f"{n} {m:.1%} ± {e:.1%}" for n, m, e in zip(names, means, errors, strict=True))
    print(f"{title:34}", ", ".join(cells), flush=True)


def euler_lotka(streams, growth=0.1, days=56):
    exact = (1 + growth * 16 / 15) ** (225 / 16)
    for period in 1, 7:
        fitter, found = renewal((15, 4)), []
        for seed in range(streams):
            rng = np.random.default_rng(seed)
            means = (10 * np.exp(growth * np.arange(days))).reshape(-1, period).sum(axis=1)
            observations = [
                Observation("a", START + dt.timedelta(period * at), int(count), days=period)
                for at, count in enumerate(rng.poisson(means))
            ]
            last = posteriors(fitter, observations)[-1]
            found.append([last.rt.q50, last.rt.q025, last.rt.q975, last.status == "ok"])
        medians, low, high, ok = np.transpose(found)
        print(
            f"{period}-day counts: Rt {medians.mean():.2f} ({medians.min():.2f} to "
            f"{medians.max():.2f} over {streams} streams), beside {exact:.2f}; intervals "
            f"{low.mean():.2f} to {high.mean():.2f}; {ok.mean():.0%} ok"
        )


def coverage(streams):
    cases = {
        "5 days, daily": ((5, 2), 1, {"delays": {"cases": DELAY}}),
        "5 days, daily, default delay": ((5, 2), 1, {}),
        "5 days, weekly": ((5, 2), 7, {"delays": {"cases": DELAY}}),
        "12 days, daily": ((12, 4), 1, {"delays": {"cases": DELAY}}),
    }
    for title, (generation, period, model) in cases.items():
        fitter, runs = renewal(generation, **model), []
        for seed in range(streams):
            counts, rt = local_outbreak(seed, generation, period)
            runs.append((posteriors(fitter, counts), rt))
        score(title, runs)


def imports(streams):
    """Rt wanders about 0.5, and arrivals rise and fall ninefold."""
    generation = 5, 2.7
    cases = {
        "seir": (tracker(), 1),
        "renewal": (renewal(generation, delays={"cases": DELAY}), 1),
        "weekly model": (tracker(name="rsv", season=False, priors={"generation_days": 5.0}), 7),
    }
    for title, (fitter, period) in cases.items():
        runs = []
        for seed in range(streams):
            rng, days = np.random.default_rng([seed, 2]), np.arange(BURN_IN + DAYS)
            rt = 0.5 * wandering_rt(len(days), rng)
            wave = 3 ** np.sin(2 * np.pi * (days / rng.uniform(60, 150) + rng.random()))
            arrivals = np.repeat(days, rng.poisson(rng.uniform(30, 150) * wave))
            arrivals = arrivals + rng.random(len(arrivals))
            local = outbreak(rt, generation, np.empty(0), arrivals, rng)
            counts = counted(local, rng, period) + counted(arrivals, rng, period, "imported")
            if period == 7:  # whose Rt is that of the week's counts, and so of earlier infections
                rt = np.convolve(rt, np.append(np.zeros(5), np.full(7, 1 / 7)))
            runs.append((posteriors(fitter, counts), rt[BURN_IN:]))
        score(f"imports, {title}", runs)


def cost(streams, history=62):
    """The CPU time of a new day, with its forecast. The models take turns, to share any noise."""
    people, short, long = {"population": 20_000_000}, (5, 2), (15, 4)
    cases = {
        "seir": (tracker(**people), short),
        "renewal, defaults": (tracker(name="renewal", **people), short),
        "gamma(mean=5, sd=2)": (renewal(short, **people), short),
        "and a log-normal delay": (renewal(short, delays={"cases": DELAY}, **people), short),
        "gamma(mean=15, sd=4)": (renewal(long, **people), long),
    }
    seconds = dict.fromkeys(cases, 0.0)
    for seed in range(streams):
        for title, (fitter, generation) in cases.items():
            counts, _ = local_outbreak(seed, generation)
            state = fitter.update(journal := Journal("a", counts[:history])).state
            started = time.process_time()
            for observation in counts[history:]:
                journal.add(observation)
                state = fitter.update(journal, state).state
            seconds[title] += time.process_time() - started
    for title, total in seconds.items():
        each = 1e3 * total / streams / (DAYS - history)
        print(f"{title:26}{each:5.1f} ms, {total / seconds['seir']:.2f}")


def main():
    studies = {"euler-lotka": euler_lotka, "coverage": coverage, "imports": imports, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies), metavar="STUDY")
    parser.add_argument("--streams", type=int, default=40)
    options = parser.parse_args()
    for name in options.studies:
        studies[name](options.streams)


if __name__ == "__main__":
    main()
