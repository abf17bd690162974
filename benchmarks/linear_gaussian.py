"""AR(1) observed with noise, whose exact likelihood and posterior the Kalman filter gives."""

import numpy as np
from scipy import special, stats

import osmc


def initial(x, theta, rng):
    x.level = 0.0


def transition(x, theta, t, rng):
    x.level = theta.rho * x.level + theta.sigma * rng.normal()


def log_likelihood(x, theta, y):
    return osmc.normal_logpdf(y, x.level, theta.tau)


def observe(x, theta, rng):
    return rng.normal(x.level, theta.tau)


MODEL = osmc.Model(
    states=["level"],
    initial=initial,
    transition=transition,
    log_likelihood=log_likelihood,
    observe=observe,
)
PRIOR = {"rho": stats.uniform(0, 1), "sigma": stats.lognorm(0.7), "tau": stats.lognorm(0.7)}
TRUTH = {"rho": 0.9, "sigma": 0.5, "tau": 1.0}


def make_data(steps, seed, rho=0.9, sigma=0.5, tau=1.0):
    rng, level, ys = np.random.default_rng(seed), 0.0, np.empty(steps)
    for t in range(steps):
        level = rho * level + sigma * rng.normal()
        ys[t] = level + tau * rng.normal()
    return ys


def kalman(ys, rho, sigma, tau):
    """The log-likelihood and the filtering means, for parameters of any common shape."""
    mean = variance = total = np.zeros(np.broadcast(rho, sigma, tau).shape)
    means = []
    for y in ys:
        mean, variance = rho * mean, rho**2 * variance + sigma**2
        if not np.isnan(y):
            spread = variance + tau**2
            total = total - 0.5 * (np.log(2 * np.pi * spread) + (y - mean) ** 2 / spread)
            mean, variance = mean + variance / spread * (y - mean), variance * tau**2 / spread
        means.append(mean if mean.ndim == 0 else None)
    return total, means


def exact_posterior(ys, prior=PRIOR, points=40):
    """Means, SDs and log evidence, by quadrature on a grid that closes in on the posterior."""
    low, high = np.full(3, -6.0), np.full(3, 6.0)
    for _ in range(3):
        axes = np.linspace(low, high, points).T
        z = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(3, -1)
        theta = {name: prior[name].ppf(special.ndtr(s)) for name, s in zip(prior, z, strict=True)}
        log_mass = kalman(ys, **theta)[0] + stats.norm.logpdf(z).sum(axis=0)
        cell = (high - low) / (points - 1)
        likely = z[:, log_mass > log_mass.max() - 14]
        low, high = likely.min(axis=1) - cell, likely.max(axis=1) + cell
    weights = special.softmax(log_mass)
    mean = {name: np.sum(weights * values) for name, values in theta.items()}
    sd = {name: np.sqrt(np.sum(weights * (theta[name] - mean[name]) ** 2)) for name in theta}
    return mean, sd, special.logsumexp(log_mass) + np.log(cell).sum()
