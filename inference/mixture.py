"""Gaussian mixtures fitted to weighted θ-particles, for anchors and proposals.

Products go through `einsum`, which never hands them to BLAS and so to a varying number of threads.
"""

from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats

MAX_COMPONENTS = 4
TAIL_DEGREES = 10.0
"""Of the Student-t components that proposals use, so that they reach the target's tails."""


@dataclass(frozen=True)
class Mixture:
    """`shares` (k), `means` (k, d), and the Cholesky `factors` (k, d, d) of the covariances."""

    shares: Floats
    means: Floats
    factors: Floats

    def whiten(self, z: Floats) -> Floats:
        """(k, n, d): each point as a standard score under each component."""
        offsets = z - self.means[:, None]
        return np.einsum("kij,knj->kni", np.linalg.inv(self.factors), offsets)  # type: ignore[no-any-return]

    def component_log_densities(self, z: Floats, heavy: bool = False) -> Floats:
        """(k, n), up to a constant that depends on the dimension alone."""
        distances = np.square(self.whiten(z)).sum(axis=2)
        if heavy:
            distances = (TAIL_DEGREES + z.shape[1]) * np.log1p(distances / TAIL_DEGREES)
        scales = np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        return (np.log(self.shares) - scales)[:, None] - distances / 2  # type: ignore[no-any-return]

    def log_density(self, z: Floats, heavy: bool = False) -> Floats:
        return np.logaddexp.reduce(self.component_log_densities(z, heavy), axis=0)  # type: ignore[no-any-return]

    def sample_heavy(self, n: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.shares), n, p=self.shares)
        scores = rng.standard_normal((n, self.means.shape[1]))
        scores *= np.sqrt(TAIL_DEGREES / rng.chisquare(TAIL_DEGREES, (n, 1)))
        return self.means[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], scores)  # type: ignore[no-any-return]


def fit_mixture(z: Floats, weights: Floats, max_components: int = MAX_COMPONENTS) -> Mixture:
    """Split components for as long as the information criterion improves."""
    z, copies = np.unique(z, axis=0, return_inverse=True)  # a resampled copy is no new evidence
    weights = np.bincount(copies.ravel(), weights) / weights.sum()
    size, d = 1 / np.square(weights).sum(), z.shape[1]
    cost = 1 + d + d * (d + 1) / 2
    best = _maximise(z, weights[None], size)
    score = (weights * best.log_density(z)).sum()
    while d and len(best.shares) < min(max_components, size / (3 * cost) - 1):
        candidate, candidate_score = _refine(z, weights, _split(best, z, weights), size)
        if size * (candidate_score - score) < PENALTY(size) * cost:
            break
        best, score = candidate, candidate_score
    return best


PENALTY = lambda size: np.log(size) / 2


def _memberships(mixture: Mixture, z: Floats, weights: Floats) -> tuple[Floats, float]:
    parts = mixture.component_log_densities(z)
    density = np.logaddexp.reduce(parts, axis=0)
    return weights * np.exp(parts - density), float((weights * density).sum())


def _maximise(z: Floats, memberships: Floats, size: float) -> Mixture:
    d = z.shape[1]
    shares = memberships.sum(axis=1) + 1e-12
    within = memberships / shares[:, None]
    means = np.einsum("kn,ni->ki", within, z)
    offsets = z - means[:, None]
    covariances = np.einsum("kni,knj->kij", offsets * within[:, :, None], offsets)
    counts = np.maximum(shares * size, 1.0)[:, None, None]
    # Few points understate a covariance's volume, which would compound from anchor to anchor.
    covariances *= np.exp((d + 3) / (2 * np.maximum(counts, d + 3)))
    # With hardly more points than dimensions, it is flat in some direction too.
    variances = np.einsum("kii->ki", covariances)[:, None] * np.eye(d)
    doubt = np.minimum((d / counts) ** 2, 1.0)
    covariances += doubt * (variances - covariances) + 1e-9 * variances
    covariances += np.eye(d) * np.where(variances > 0, 0.0, 0.01 * (1 + np.square(means))[:, None])
    return Mixture(shares / shares.sum(), means, np.linalg.cholesky(covariances))


def _split(mixture: Mixture, z: Floats, weights: Floats) -> Floats:
    """Memberships with one component cut in two, across the direction least like a Gaussian."""
    memberships, _ = _memberships(mixture, z, weights)
    cuts = []
    for k, own in enumerate(memberships):
        _, principal = np.linalg.eigh(np.einsum("ij,kj->ik", *[mixture.factors[k]] * 2))
        axes = np.hstack([np.eye(z.shape[1]), principal])
        scores, within = np.einsum("ni,ia->an", z - mixture.means[k], axes), own / own.sum()
        scores /= np.sqrt((within * scores**2).sum(axis=1, keepdims=True)) + 1e-300
        skew, kurtosis = ((within * scores**power).sum(axis=1) for power in (3, 4))
        oddness = own.sum() * (skew**2 / 6 + np.minimum(kurtosis - 3, 0) ** 2 / 6)
        cuts.append((oddness.max(), k, scores[oddness.argmax()] > 0))
    _, k, side = max(cuts, key=lambda cut: cut[0])
    return np.vstack([np.delete(memberships, k, 0), memberships[k] * side, memberships[k] * ~side])


def _refine(z: Floats, weights: Floats, memberships: Floats, size: float) -> tuple[Mixture, float]:
    """Expectation–maximisation. A component too small to estimate spoils the whole fit."""
    score = -np.inf
    for _ in range(30):
        mixture = _maximise(z, memberships, size)
        if mixture.shares.min() * size < 2 * (z.shape[1] + 2):
            return mixture, -np.inf
        previous, (memberships, score) = score, _memberships(mixture, z, weights)
        if size * (score - previous) < 0.05:
            break
    return mixture, score
