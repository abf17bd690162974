"""The workload's filter in plain NumPy, as fast as idiomatic code makes it: the yardstick."""

import numpy as np
from scipy.special import gammaln


def negbin_logpmf(y, mean, size):
    constant = gammaln(y + size) - gammaln(size) - gammaln(y + 1) + size * np.log(size)
    return constant + y * np.log(mean) - (y + size) * np.log(mean + size)


def start(theta, shape):
    """S, E, I and beta."""
    seeded = theta["seeded"]
    values = theta["population"] - 2 * seeded, seeded, seeded, theta["beta0"]
    return [np.full(shape, value) for value in values]


def step(states, theta, rng):
    """The next states, and the onsets."""
    s, e, i, beta = states
    beta = beta * np.exp(theta["volatility"] * rng.standard_normal(beta.shape))
    infected = rng.binomial(s, 1 - np.exp(-beta * i / theta["population"]))
    onsets, recovered = rng.binomial(e, theta["p_onset"]), rng.binomial(i, theta["p_recover"])
    return [s - infected, e + infected - onsets, i + onsets - recovered, beta], onsets


def systematic_parents(weights, rng):
    """Indices into the flattened weights, with no loop over the rows."""
    rows, particles = weights.shape
    edges = (weights.cumsum(axis=1) * particles + rng.random((rows, 1))).astype(int)
    edges[:, -1] = particles
    offspring = np.diff(np.minimum(edges, particles), axis=1, prepend=0)
    return np.repeat(np.arange(weights.size), offspring.ravel()).reshape(weights.shape)


def run(theta, ys, filters=200, particles=200, seed=None):
    """The log-likelihoods of independent filters, which resample under half their ESS."""
    rng, states = np.random.default_rng(seed), start(theta, (filters, particles))
    weights, log_likelihood = np.full((filters, particles), 1 / particles), np.zeros(filters)
    for y in ys:
        states, onsets = step(states, theta, rng)
        density = negbin_logpmf(y, np.maximum(onsets, 1e-9), theta["size"])
        top = density.max(axis=1, keepdims=True)
        weights *= np.exp(density - top)
        mass = weights.sum(axis=1, keepdims=True)
        log_likelihood += (top + np.log(mass))[:, 0]
        weights /= mass
        rows = np.flatnonzero(np.square(weights).sum(axis=1) > 2 / particles)
        parents = systematic_parents(weights[rows], rng)
        for values in states:
            values[rows] = values[rows].take(parents)
        weights[rows] = 1 / particles
    return log_likelihood
