"""Whether Markov chains agree, and how many independent draws they are worth.

These are the rank-normalised diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
Each takes the draws of one quantity, of shape (chains, draws).
"""

import numpy as np
from scipy import fft, special, stats

from osmc.inference.arrays import Floats


def r_hat(draws: Floats) -> float:
    """Near 1 when the halves of all chains agree in location and spread. NaN for a constant."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(_scale_reduction(_scores(halves)), _scale_reduction(_scores(folded))))


def bulk_ess(draws: Floats) -> float:
    """The effective sample size for the centre of the distribution."""
    return _effective_size(_scores(_halves(draws)))


def tail_ess(draws: Floats) -> float:
    """The lower of the effective sample sizes for the 5% and the 95% quantile."""
    under = (draws <= edge for edge in np.quantile(draws, [0.05, 0.95]))
    return min(_effective_size(_halves(mask.astype(float))) for mask in under)


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _scores(draws: Floats) -> Floats:
    ranks = stats.rankdata(draws).reshape(draws.shape)
    scores: Floats = special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return scores


def _variances(draws: Floats) -> tuple[np.float64, np.float64]:
    """Within chains, and overall."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def _scale_reduction(draws: Floats) -> float:
    within, overall = _variances(draws)
    with np.errstate(all="ignore"):
        return float(np.sqrt(overall / within))


def _effective_size(draws: Floats) -> float:
    if not np.ptp(draws):
        return float(draws.size)
    length = draws.shape[1]
    spectra = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariances = fft.irfft(np.square(np.abs(spectra)))[:, :length].mean(axis=0) / length
    within, overall = _variances(draws)
    correlations = 1 - (within - covariances) / overall
    correlations[0] = 1.0
    # Sums of neighbouring lags are positive and falling (Geyer), so where they are not is noise.
    pairs = correlations[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlations[2 * end], 0.0)
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
