"""The speed benchmarks' workload: a chain-binomial SEIR as a user would write it, and its data."""

import math
from pathlib import Path

import numpy as np

import osmc

LOG_LIKELIHOOD = -768.587
"""Of `cases()` at `parameters()`, to within 0.005."""


def initial(x, theta, rng):
    x.S = theta.population - 2 * theta.seeded
    x.E = x.I = theta.seeded
    x.beta = theta.beta0
    x.onsets = 0


def transition(x, theta, t, rng):
    x.beta *= osmc.exp(theta.volatility * rng.normal())
    infected = rng.binomial(x.S, 1 - osmc.exp(-x.beta * x.I / theta.population))
    x.onsets = rng.binomial(x.E, theta.p_onset)
    recovered = rng.binomial(x.I, theta.p_recover)
    x.S -= infected
    x.E += infected - x.onsets
    x.I += x.onsets - recovered


def log_likelihood(x, theta, y):
    return osmc.negbin_logpdf(y, np.maximum(x.onsets, 1e-9), theta.size)


MODEL = osmc.Model(
    states=["S", "E", "I", "beta", "onsets"],
    initial=initial,
    transition=transition,
    log_likelihood=log_likelihood,
)


def parameters(population=1_000_000):
    return {
        "population": population,
        "seeded": min(100, population // 200),
        "beta0": 0.35,
        "volatility": 0.05,
        "p_onset": -math.expm1(-0.25),
        "p_recover": -math.expm1(-0.2),
        "size": 20.0,
    }


def cases():
    """100 days of a simulated outbreak in a population of a million."""
    path = Path(__file__).with_name("workload.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)


def small_cases():
    """100 days of an outbreak in a population of 1,000, simulated by NumPy from the same model."""
    theta, rng = parameters(1_000), np.random.default_rng(0)
    e = i = theta["seeded"]
    s, beta, ys = 1_000 - e - i, theta["beta0"], []
    for _ in range(100):
        beta *= math.exp(theta["volatility"] * rng.normal())
        infected = rng.binomial(s, -math.expm1(-beta * i / 1_000))
        onsets, recovered = rng.binomial(e, theta["p_onset"]), rng.binomial(i, theta["p_recover"])
        s, e, i = s - infected, e + infected - onsets, i + onsets - recovered
        ys.append(rng.negative_binomial(theta["size"], theta["size"] / (theta["size"] + onsets)))
    return np.array(ys, float)


def run(theta, ys, filters=200, particles=200, **options):
    """The log-likelihoods of independent filters, through the public API."""
    columns = {name: np.full(filters, value) for name, value in theta.items()}
    return osmc.particle_filter(MODEL, columns, ys, n_particles=particles, **options).log_evidence
