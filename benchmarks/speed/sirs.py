"""A second workload: an SIRS model that resamples at every step, its data and its NumPy twin.

The model takes none of the advice on writing a fast one: it calls `np.exp`, makes a new array for
each state, and mixes parameters with states as they come.
"""

import numpy as np

import osmc
from benchmarks.speed.plain_filter import negbin_logpmf, systematic_parents


def initial(x, theta, rng):
    x.S = theta.population - theta.seeded
    x.I = theta.seeded
    x.R = 0
    x.beta = theta.beta0
    x.cases = 0


def transition(x, theta, t, rng):
    x.beta = x.beta * np.exp(rng.normal(0, theta.volatility))
    infected = rng.binomial(x.S, 1 - np.exp(-x.beta * x.I / theta.population))
    recovered = rng.binomial(x.I, 1 - np.exp(-theta.recovery))
    waned = rng.binomial(x.R, 1 - np.exp(-theta.waning))
    x.S = x.S - infected + waned
    x.I = x.I + infected - recovered
    x.R = x.R + recovered - waned
    x.cases = infected


def log_likelihood(x, theta, y):
    return osmc.negbin_logpdf(y, theta.reported * x.cases + 0.1, theta.size)


MODEL = osmc.Model(
    states=["S", "I", "R", "beta", "cases"],
    initial=initial,
    transition=transition,
    log_likelihood=log_likelihood,
)
PARAMETERS = {
    "population": 1_000_000,
    "seeded": 100,
    "beta0": 0.35,
    "volatility": 0.05,
    "recovery": 0.2,
    "waning": 0.01,
    "reported": 0.3,
    "size": 20.0,
}


def plain_start(theta, shape):
    """S, I, R and beta."""
    values = theta["population"] - theta["seeded"], theta["seeded"], 0, theta["beta0"]
    return [np.full(shape, value) for value in values]


def plain_step(states, theta, rng):
    """The next states, and the mean of the reported count."""
    s, i, r, beta = states
    beta = beta * np.exp(theta["volatility"] * rng.standard_normal(beta.shape))
    infected = rng.binomial(s, 1 - np.exp(-beta * i / theta["population"]))
    recovered = rng.binomial(i, 1 - np.exp(-theta["recovery"]))
    waned = rng.binomial(r, 1 - np.exp(-theta["waning"]))
    states = [s - infected + waned, i + infected - recovered, r + recovered - waned, beta]
    return states, theta["reported"] * infected + 0.1


def cases():
    """100 days of an outbreak, simulated by NumPy from the same model."""
    rng, size = np.random.default_rng(0), PARAMETERS["size"]
    states, ys = plain_start(PARAMETERS, 1), []
    for _ in range(100):
        states, mean = plain_step(states, PARAMETERS, rng)
        ys.append(rng.negative_binomial(size, size / (size + mean[0])))
    return np.array(ys, float)


def run(theta, ys, filters=200, particles=200, seed=None):
    """The log-likelihoods of independent filters, through the public API."""
    columns = {name: np.full(filters, value) for name, value in theta.items()}
    return osmc.particle_filter(
        MODEL, columns, ys, n_particles=particles, resample_threshold=1, seed=seed
    ).log_evidence


def plain_run(theta, ys, filters=200, particles=200, seed=None):
    """The same in NumPy, which keeps no weights from one step to the next."""
    rng, states = np.random.default_rng(seed), plain_start(theta, (filters, particles))
    log_likelihood = np.zeros(filters)
    for y in ys:
        states, mean = plain_step(states, theta, rng)
        density = negbin_logpmf(y, mean, theta["size"])
        top = density.max(axis=1, keepdims=True)
        weights = np.exp(density - top)
        mass = weights.sum(axis=1, keepdims=True)
        log_likelihood += (top + np.log(mass / particles))[:, 0]
        parents = systematic_parents(weights / mass, rng)
        states = [values.take(parents) for values in states]
    return log_likelihood
