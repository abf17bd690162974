"""Models whose posteriors are known, and a way to step the algorithm's own state."""

from dataclasses import replace

import numpy as np
from scipy import special

import osmc
from osmc.inference.model.series import make_series
from osmc.inference.pmcmc.sampler import PILOT
from osmc.inference.priors.transform import make_space
from osmc.inference.smc2.algorithm import advance, begin
from osmc.inference.smc2.state import Problem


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


def make_problem(model, prior, key=1, known_steps=0, **tuning):
    sizes = {"max_n_x": 4 * tuning.get("n_x", PILOT.n_x)}
    tuning = replace(PILOT, **sizes | tuning)
    return Problem(model, make_space(prior), tuning, key, known_steps=known_steps)


def steps_of(problem, ys, state=None):
    """Each state and its step's record, from the start or from `state`."""
    state = state or begin(problem)
    for y in ys:
        series = make_series(problem.model, [y], None, 1, state.series.stop)[0]
        state, info = advance(state, series, problem)
        yield state, info
