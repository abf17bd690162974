"""Models whose posteriors are known, and a way to step the algorithm's own state."""

from dataclasses import replace

import numpy as np
from scipy import special

import osmc
from osmc.inference.model.series import make_series
from osmc.inference.pmcmc.sampler import PILOT
from osmc.inference.priors.transform import make_transform
from osmc.inference.smc2.algorithm import advance, begin
from osmc.inference.smc2.state import SMC2Spec


def stateless(log_likelihood):
    """Independent observations with the log-density `log_likelihood(theta, y)`, free of noise."""

    def initial(x, theta, rng):
        x.nothing = 0.0

    return osmc.Model(
        states=["nothing"],
        initial=initial,
        transition=lambda x, theta, t, rng: None,
        log_likelihood=lambda x, theta, y: log_likelihood(theta, y),
    )


NORMAL_MEAN = stateless(lambda theta, y: osmc.normal_logpdf(y, theta.mu, 1.0))


def quadrature(grid, log_prior, log_likelihood):
    """The mean, SD and log evidence of one parameter, on an even grid."""
    log_mass = log_prior + log_likelihood
    weights = special.softmax(log_mass)
    mean = weights @ grid
    evidence = special.logsumexp(log_mass) + np.log(grid[1] - grid[0])
    return mean, np.sqrt(weights @ np.square(grid - mean)), evidence


def assert_close(posterior, means, sds, worth):
    """Within four standard errors of `worth` independent draws."""
    for name, mean in means.items():
        assert abs(posterior.mean[name] - mean) < 4 * sds[name] / np.sqrt(worth), name
        assert abs(np.log(posterior.sd[name] / sds[name])) < 4 / np.sqrt(2 * worth), name


def make_problem(model, prior, key=1, known_steps=0, **config):
    sizes = {"max_n_x": 4 * config.get("n_x", PILOT.n_x)}
    config = replace(PILOT, **sizes | config)
    return SMC2Spec(model, make_transform(prior), config, key, known_steps=known_steps)


def steps_of(spec, ys, state=None):
    """Each state and its step's record, from the start or from `state`."""
    state = state or begin(spec)
    for y in ys:
        series = make_series(spec.model, [y], None, 1, state.series.stop)[0]
        state, info = advance(state, series, spec)
        yield state, info
