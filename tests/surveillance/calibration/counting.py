"""Poisson counts at a constant rate: a model file whose every answer is known in closed form."""

import datetime as dt

import numpy as np
from scipy import stats

import osmc

NAME = f"{__file__}:model"
FIRST_DATE = dt.date(2024, 1, 1)

model = osmc.Model(
    states=["nothing"],
    initial=lambda x, theta, rng: setattr(x, "nothing", 0.0),
    transition=lambda x, theta, t, rng: None,
    log_likelihood=lambda x, theta, y: osmc.poisson_logpdf(y, theta.rate * theta.share),
    observe=lambda x, theta, rng: rng.poisson(theta.rate * theta.share),
    prior={"rate": stats.gamma(2, scale=10), "share": 1.0},
)


def counts(rate, days=20):
    return np.random.default_rng(rate).poisson(rate, days)


def exact_posterior(values):
    return stats.gamma(2 + values.sum(), scale=1 / (0.1 + len(values)))


def write_counts(path, streams):
    rows = (
        f"{stream},{FIRST_DATE + dt.timedelta(day)},{value}\n"
        for stream, values in streams.items()
        for day, value in enumerate(values)
    )
    path.write_text("stream,date,value\n" + "".join(rows))
    return str(path)
