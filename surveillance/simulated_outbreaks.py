"""Simulated outbreaks with known truths, for the demo.

Each is a run of the built-in SEIR model, whose parameters are then known. Of many runs, the one
that comes nearest to a sketch of Rt is kept, so that it tells the same story under any seed.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from osmc.schemas.observation import Observation

START = dt.date(2024, 9, 1)
DAYS = 98
_RUNS = 2000


@dataclass(frozen=True)
class Truth:
    """What lay behind one stream's counts."""

    story: str
    rt: Mapping[dt.date, float]
    parameters: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class _Sketch:
    """`rt` is spread evenly over the days. On `backlog_day`, a week is reported again.

    `delay` has the probabilities that a case is reported 0, 1, 2… days after its date.
    """

    story: str
    rt: tuple[float, ...]
    population: int
    first_count: float
    parameters: Mapping[str, float] = field(default_factory=dict)
    signals: tuple[str, ...] = ("cases",)
    days: int = 1
    backlog_day: int | None = None
    delay: tuple[float, ...] = ()


_SKETCHES = {
    "simulated-resurgence": _Sketch(
        story="a wave recedes, and then transmission picks up again.",
        rt=(1.45, 1.15, 0.75, 0.75, 1.2, 1.55, 1.55),
        population=10_000_000,
        first_count=200,
        parameters={"r0": 1.1, "volatility": 0.08, "cases_dispersion": 0.008},
    ),
    "simulated-wave": _Sketch(
        story="one large wave, seen in both cases and hospital admissions.",
        rt=(1.5, 1.5, 1.35, 1.05, 0.8, 0.72, 0.72),
        population=800_000,
        first_count=15,
        parameters={"r0": 1.35, "volatility": 0.03, "cases_dispersion": 0.035},
        signals=("cases", "admissions"),
    ),
    "simulated-backlog": _Sketch(
        story="steady transmission, and one day on which a backlog of old cases is reported.",
        rt=(1.0, 1.05, 1.0, 0.95, 1.0, 1.0),
        population=2_000_000,
        first_count=40,
        parameters={"r0": 1.0, "volatility": 0.025},
        backlog_day=60,
    ),
    "simulated-village": _Sketch(
        story="a small outbreak, reported weekly, that dies away.",
        rt=(1.4, 1.3, 0.9, 0.6, 0.55, 0.55),
        population=20_000,
        first_count=2,
        parameters={"r0": 0.95, "volatility": 0.07, "imports": 0.15},
        days=7,
    ),
    "simulated-late-reports": _Sketch(
        story="a new rise, which the newest counts hide because cases take days to be reported.",
        rt=(1.0, 0.9, 0.85, 0.95, 1.15, 1.3, 1.3),
        population=5_000_000,
        first_count=300,
        parameters={"r0": 1.05, "volatility": 0.04, "cases_dispersion": 0.008},
        delay=(0.2, 0.25, 0.2, 0.15, 0.1, 0.06, 0.04),
    ),
}


def simulate_outbreaks(seed: int) -> tuple[list[Observation], dict[str, Truth]]:
    """The observations of a few streams, and each one's truth."""
    observations, truths = [], {}
    for number, (stream, sketch) in enumerate(_SKETCHES.items()):
        made, truths[stream] = _simulate(stream, sketch, seed * len(_SKETCHES) + number)
        observations += made
    return observations, truths


def _simulate(stream: str, sketch: _Sketch, seed: int) -> tuple[list[Observation], Truth]:
    # Imported here, so that making a report needs no compiler.
    from osmc.inference.epidemics.catalogue import builtin_model
    from osmc.inference.filtering.simulation import simulate

    model = builtin_model(
        "seir", population=sketch.population, signals=sketch.signals, first_count=sketch.first_count
    )
    assert isinstance(model.prior, Mapping)
    # Not the prior's medians, which a posterior would match without learning anything.
    levels = np.random.default_rng(seed).uniform(0.2, 0.8, len(model.prior))
    typical = {
        name: float(prior.ppf(level)) if hasattr(prior, "ppf") else prior
        for (name, prior), level in zip(model.prior.items(), levels, strict=True)
    }
    theta = typical | dict(sketch.parameters)
    runs = simulate(model, theta, DAYS, n=_RUNS, seed=seed)
    wanted = np.interp(np.linspace(0, len(sketch.rt) - 1, DAYS), range(len(sketch.rt)), sketch.rt)
    best = np.square(np.log(runs.states["rt"] / wanted)).sum(axis=1).argmin()

    dates = [START + dt.timedelta(day) for day in range(DAYS)]
    observations = []
    for signal in sketch.signals:
        counts = runs.observations[signal][best].copy()
        if (day := sketch.backlog_day) is not None:
            counts[day] += counts[day - 7 : day].sum()
        totals = counts.reshape(-1, sketch.days).sum(axis=1)
        observations += [
            Observation(stream, end, int(total), signal, sketch.days, population=sketch.population)
            for end, total in zip(dates[sketch.days - 1 :: sketch.days], totals, strict=True)
        ]
    if sketch.delay:
        observations = _as_released(observations, sketch.delay, np.random.default_rng(seed))
    rt = dict(zip(dates, runs.states["rt"][best].tolist(), strict=True))
    # Weekly counts are fitted with another model, in which the same names mean other things.
    return observations, Truth(sketch.story, rt, theta if sketch.days == 1 else {})


def _as_released(
    finals: list[Observation], delay: tuple[float, ...], rng: np.random.Generator
) -> list[Observation]:
    """Each count's vintages, in daily releases up to the last date."""
    return [
        replace(final, value=int(count), as_of=as_of)
        for final in finals
        for age, count in enumerate(rng.multinomial(int(final.value or 0), delay).cumsum())
        if (as_of := final.date + dt.timedelta(age)) <= finals[-1].date
    ]
