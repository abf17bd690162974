"""The whole Irish analysis on one core, beside an SMC² in plain NumPy with the same settings.

    python -m benchmarks.speed.irish_speed HPSC.csv

The plain one shares no code with osmc. It is anchored too, with a single Gaussian, and works on
blocks that fit the cache, which is the fastest way to use NumPy here. Each side decides for itself
when to rejuvenate, so the ratio is also given for equal numbers of particle-steps.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import special, stats

import osmc
from benchmarks.accuracy import Meter
from benchmarks.speed.plain_filter import negbin_logpmf, systematic_parents
from examples import ireland

BLOCK_PARTICLES = 16_000


class PlainSMC2:
    """States are (S, E, A, I, β) × θs × particles, and θs are normal scores of the prior."""

    def __init__(self, n_theta, n_x, window, n_moves, seed):
        self.n_theta, self.n_x, self.window, self.n_moves = n_theta, n_x, window, n_moves
        self.rng, self.steps = np.random.default_rng(seed), 0

    def values(self, z):
        return np.array(
            [d.ppf(special.ndtr(s)) for d, s in zip(ireland.PRIOR.values(), z.T, strict=True)]
        )

    def initial(self):
        x = np.zeros((5, self.n_theta, self.n_x))
        x[1], x[2] = 1, np.rint(self.rng.uniform(10, 50, x[0].shape))
        x[0], x[4] = ireland.POPULATION - x[1] - x[2], self.rng.uniform(0.6, 0.8, x[0].shape)
        return x, np.full(x[0].shape, 1 / self.n_x)

    def filter(self, theta, x, weights, ys):
        """Changes `x` and `weights` in place, and gives the log-likelihoods, (days, θs)."""
        self.steps += weights.size * len(ys)
        size = max(BLOCK_PARTICLES // self.n_x, 1)
        blocks = [slice(start, start + size) for start in range(0, self.n_theta, size)]
        return np.hstack([self.block(theta[:, b, None], x[:, b], weights[b], ys) for b in blocks])

    def block(self, theta, x, weights, ys):
        (pa, ra, sigma, gamma, volatility, dispersion), rng = theta, self.rng
        people, beta, increments = x[:4].astype(np.int64), x[4], []
        (s, e, a, i), size = people, 1 / dispersion
        onset, recovery = -np.expm1(-sigma), -np.expm1(-gamma)
        for y in ys:
            beta *= np.exp(volatility * rng.standard_normal(beta.shape))
            infected = rng.binomial(s, -np.expm1(-beta * (i + ra * a) / ireland.POPULATION))
            leaving = rng.binomial(e, onset)
            silent = rng.binomial(leaving, pa)
            cases = leaving - silent
            s -= infected
            e += infected - leaving
            a += silent - rng.binomial(a, recovery)
            i += cases - rng.binomial(i, recovery)
            density = negbin_logpmf(y, cases + 1e-6, size)
            top = density.max(axis=1, keepdims=True)
            weights *= np.exp(density - top)
            total = weights.sum(axis=1, keepdims=True)
            weights /= total
            increments.append((np.log(total) + top)[:, 0])
            rows = np.flatnonzero(1 / np.square(weights).sum(axis=1) < self.n_x / 2)
            if rows.size:
                parents = rows[:, None], systematic_parents(weights[rows], rng) % self.n_x
                people[:, rows], beta[rows] = people[:, *parents], beta[parents]
                weights[rows] = 1 / self.n_x
        x[:4] = people
        return np.array(increments)

    def run(self, ys):
        """The posterior means and the log evidence."""
        n, d, rng = self.n_theta, len(ireland.PRIOR), self.rng
        z, shares, evidence = rng.standard_normal((n, d)), np.full(n, 1 / n), 0.0
        theta, (x, weights), increments = self.values(z), self.initial(), np.zeros((len(ys), n))
        anchor = following = (0, stats.multivariate_normal(np.zeros(d)), None)
        for now in range(1, len(ys) + 1):
            increments[now - 1] = self.filter(theta, x, weights, ys[now - 1 : now])[0]
            top = increments[now - 1].max()
            shares = shares * np.exp(increments[now - 1] - top)
            evidence += top + np.log(shares.sum())
            shares /= shares.sum()
            if 1 / np.square(shares).sum() < n / 2:
                proposal = stats.multivariate_t(shares @ z, np.cov(z.T, aweights=shares), df=10)
                rows = systematic_parents(shares[None], rng)[0]
                z, x, weights, increments = z[rows], x[:, rows], weights[rows], increments[:, rows]
                since = slice(anchor[0], now)
                for _ in range(self.n_moves):
                    self.move(z, x, weights, increments[since], ys[since], anchor, proposal)
                theta, shares = self.values(z), np.full(n, 1 / n)
            if now % self.window == 0:
                density = stats.multivariate_normal(shares @ z, np.cov(z.T, aweights=shares))
                anchor, following = following, (now, density, (z.copy(), x.copy(), weights.copy()))
        return dict(zip(ireland.PRIOR, theta @ shares, strict=True)), evidence

    def move(self, z, x, weights, increments, ys, anchor, proposal):
        _, density, clouds = anchor
        new_z = proposal.rvs(self.n_theta, random_state=self.rng).clip(-8, 8)
        if clouds is None:
            new_x, new_weights = self.initial()
        else:
            offsets = (new_z[:, None] - clouds[0]) / clouds[0].std(axis=0)
            nearest = np.square(offsets).sum(axis=2).argmin(axis=1)
            new_x, new_weights = clouds[1].take(nearest, axis=1), clouds[2][nearest]
        new_increments = self.filter(self.values(new_z), new_x, new_weights, ys)
        gain = (new_increments - increments).sum(axis=0) + density.logpdf(new_z) - density.logpdf(z)
        gain += proposal.logpdf(z) - proposal.logpdf(new_z)
        rows = -self.rng.exponential(size=self.n_theta) < gain
        z[rows], x[:, rows], weights[rows] = new_z[rows], new_x[:, rows], new_weights[rows]
        increments[:, rows] = new_increments[:, rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="the file that examples/ireland.py reads")
    parser.add_argument("--n-theta", type=int, default=ireland.SETTINGS["n_theta"])
    options = parser.parse_args()
    cases = ireland.read_cases(options.file)[1]
    settings = ireland.SETTINGS | {"n_theta": options.n_theta, "seed": 1}
    osmc.smc2(ireland.MODEL, None, cases[:20], n_theta=32, n_x=32)  # loads the compiled kernels
    meter, plain = Meter(ireland.MODEL), PlainSMC2(**settings)

    def ours():
        fit = osmc.smc2(meter.model, None, cases, **settings)
        return fit.posterior.mean, fit.log_evidence

    seconds = []
    for name, fit, counter in ("osmc", ours, meter), ("NumPy", lambda: plain.run(cases), plain):
        started = time.process_time()
        means, evidence = fit()
        seconds.append(time.process_time() - started)
        print(
            f"{name:<6}{seconds[-1]:7.1f} CPU s, {counter.steps / 1e6:.0f} million particle-steps "
            f"at {seconds[-1] / counter.steps * 1e9:.1f} ns; log evidence {evidence:.1f}; "
            + ", ".join(f"{name} {value:.3f}" for name, value in means.items()),
            flush=True,
        )
    ratio = seconds[1] / seconds[0]
    print(f"{ratio:.1f}× as run, and {ratio * meter.steps / plain.steps:.1f}× for equal work")


if __name__ == "__main__":
    main()
