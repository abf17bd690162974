"""The workload's filter in other libraries, for those that are installed.

Each function takes the parameters and the counts, and gives a function from a seed to the
log-likelihoods of 200 filters of 200 particles.
"""

import importlib.util

import numpy as np

from benchmarks.speed import plain_filter

FILTERS = PARTICLES = 200


def with_particles(theta, ys):
    import particles

    class Seir(particles.FeynmanKac):
        def __init__(self, rng):
            super().__init__(len(ys))
            self.rng = rng

        def M0(self, count):
            return self.advanced(plain_filter.start(theta, count))

        def M(self, t, before):
            return self.advanced([*before[:, :3].T.astype(int), before[:, 3]])

        def advanced(self, states):
            states, onsets = plain_filter.step(states, theta, self.rng)
            return np.column_stack([*states, onsets])

        def logG(self, t, before, x):
            return plain_filter.negbin_logpmf(ys[t], np.maximum(x[:, 4], 1e-9), theta["size"])

    def run(seed):
        model = Seir(np.random.default_rng(seed))
        runs = [particles.SMC(fk=model, N=PARTICLES, collect="off") for _ in range(FILTERS)]
        for each in runs:
            each.run()
        return np.array([each.logLt for each in runs])

    return run


def with_pypomp(theta, ys):
    """With its defaults: single precision, resampling at every step, its own binomial sampler."""
    import jax
    import jax.numpy as jnp
    import pandas as pd
    import pypomp
    from jax.scipy.special import gammaln
    from pypomp.random import fast_binomial

    def rinit(theta_, key, covars, t0):
        seeded, beta = theta_["seeded"], theta_["beta0"]
        susceptible = theta_["population"] - 2 * seeded
        return {"S": susceptible, "E": seeded, "I": seeded, "beta": beta, "onsets": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        keys, (s, e, i) = jax.random.split(key), (X_[name] for name in "SEI")
        beta = X_["beta"] * jnp.exp(theta_["volatility"] * jax.random.normal(keys[0]))
        p_infect = -jnp.expm1(-beta * i / theta_["population"])
        chances = jnp.stack([p_infect, theta_["p_onset"], theta_["p_recover"]])
        infected, onsets, recovered = fast_binomial(keys[1], jnp.stack([s, e, i]), chances)
        e, i = e + infected - onsets, i + onsets - recovered
        return {"S": s - infected, "E": e, "I": i, "beta": beta, "onsets": onsets}

    def dmeas(Y_, X_, theta_, covars, t):
        y, mean, size = Y_["cases"], jnp.maximum(X_["onsets"], 1e-9), theta_["size"]
        constant = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return constant - y * jnp.log1p(size / mean) - size * jnp.log1p(mean / size)

    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": ys}, index=np.arange(1.0, len(ys) + 1)),
        theta=pypomp.PompParameters({name: float(value) for name, value in theta.items()}),
        statenames=["S", "E", "I", "beta", "onsets"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )

    def run(seed):
        model.pfilter(PARTICLES, key=jax.random.key(seed), reps=FILTERS)
        return np.asarray(model.results_history[-1].logLiks, float).ravel()

    return run


def installed():
    peers = {"particles": with_particles, "pypomp": with_pypomp}
    return {name: peer for name, peer in peers.items() if importlib.util.find_spec(name)}
