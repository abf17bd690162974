import warnings

import numpy as np
import pytest
from scipy import signal

from osmc.inference.pmcmc.convergence import bulk_ess, r_hat, tail_ess

with warnings.catch_warnings(action="ignore"):
    import arviz

NOISE = np.random.default_rng(0).normal(size=(4, 501))
CHAINS = {
    "independent": NOISE,
    "sticky": signal.lfilter([1], [1, -0.9], NOISE),
    "alternating": signal.lfilter([1], [1, 0.6], NOISE),
    "apart": NOISE + np.arange(4)[:, None],
    "unequal spreads": NOISE * np.array([[1], [1], [1], [4]]),
    "heavy tails with ties": np.repeat(1 / NOISE[:, :100], 5, axis=1),
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_diagnostics_match_arviz(name):
    draws = CHAINS[name]
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-4)
    assert bulk_ess(draws) == pytest.approx(arviz.ess(draws, method="bulk"))
    assert tail_ess(draws) == pytest.approx(arviz.ess(draws, method="tail"))
