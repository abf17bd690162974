"""Gaussian mixtures fitted to weighted θ-particles, for anchors and proposals.

Products go through `einsum`, which never hands them to BLAS and so to a varying number of threads.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from osmc.inference.arrays import Floats, Integers

MAX_COMPONENTS = 6
TAIL_DEGREES = 10.0
"""Of the Student-t components that proposals use, so that they reach the target's tails."""


@dataclass(frozen=True)
class Mixture:
    """`shares` (k), `means` (k, d), and the Cholesky `factors` (k, d, d) of the covariances."""

    shares: Floats
    means: Floats
    factors: Floats

    @cached_property
    def _inverses(self) -> Floats:
        return np.linalg.inv(self.factors).astype(float)

    def whiten(self, z: Floats) -> Floats:
        """(k, n, d): each point as a standard score under each component."""
        offsets = z - self.means[:, None]
        return np.einsum("kij,knj->kni", self._inverses, offsets)  # type: ignore[no-any-return]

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
        chosen = np.searchsorted(np.cumsum(self.shares[:-1]), rng.random(n))
        scores = rng.standard_normal((n, self.means.shape[1]))
        scores *= np.sqrt(TAIL_DEGREES / rng.chisquare(TAIL_DEGREES, (n, 1)))
        return self.means[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], scores)  # type: ignore[no-any-return]


def distinct(z: Floats, weights: Floats) -> tuple[Floats, Floats, Integers]:
    """The distinct points, their shares of the weight, and which of them each row of `z` is."""
    rows = np.column_stack([z, np.zeros(len(z))]).copy("C")  # as bytes, which sort far faster
    labels = rows.view(f"V{rows[0].nbytes}").ravel()
    _, first, copies = np.unique(labels, return_index=True, return_inverse=True)
    return z[first], np.bincount(copies, weights) / weights.sum(), copies


def fit_mixture(z: Floats, weights: Floats, max_components: int = MAX_COMPONENTS) -> Mixture:
    """Split components for as long as Akaike's criterion improves, made stricter for few points."""
    z, weights, _ = distinct(z, weights)  # a resampled copy is no new evidence
    weights, size = _spread(weights, z.shape[1])
    cost = (z.shape[1] + 1) * (z.shape[1] + 2) / 2
    best = _maximise(z, weights[None], size)
    while z.shape[1] and len(best.shares) < min(max_components, size / cost - 1):
        memberships, score = _memberships(best, z, weights)
        candidate, candidate_score = _refine(z, weights, _split(best, z, memberships), size)
        penalty = cost * (1 + 2 * cost * len(candidate.shares) / size)
        if size * (candidate_score - score) < penalty:
            break
        best = candidate
    return best


def settle(mixture: Mixture, mean: Floats, factor: Floats, pull: float) -> Mixture:
    """Draw each component towards a Gaussian prior, along the axes on which it is about as wide.

    Along an axis whose variance is a share v of the prior's, the likelihood loses `pull` × v of
    its weight. So what the data have pinned down stays, and what they leave open cannot wander.
    """
    inverse = np.linalg.inv(factor)
    axes, widths, _ = np.linalg.svd(np.einsum("ij,kjl->kil", inverse, mixture.factors))
    variances, back = np.square(widths), np.einsum("ij,kjl->kil", factor, axes)
    centres = np.einsum("kil,ij,kj->kl", axes, inverse, mixture.means - mean)
    kept = np.exp(-pull * np.minimum(variances, 1.0))
    narrowing = kept + (1 - kept) * variances
    means = mean + np.einsum("kil,kl->ki", back, centres * kept / narrowing)
    covariances = np.einsum("kil,kl,kjl->kij", back, variances / narrowing, back)
    return Mixture(mixture.shares, means, np.linalg.cholesky(covariances))


def refit(mixture: Mixture, z: Floats, weights: Floats) -> Mixture:
    """The same components, estimated anew from other distinct points."""
    weights, size = _spread(weights / weights.sum(), z.shape[1])
    if len(mixture.shares) == 1:
        return _maximise(z, weights[None], size)
    return _maximise(z, _memberships(mixture, z, weights)[0], size)


def _spread(weights: Floats, d: int) -> tuple[Floats, float]:
    """The weights and their ESS. Collapsed ones, which show no shape, are partly evened out."""
    size = float(1 / np.square(weights).sum())
    evened = max(1 - size / (d + 3), 0.0) / 4
    return weights + evened * (1 / len(weights) - weights), size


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
    shrinkage = np.minimum((d / counts) ** 4, 1.0)
    covariances += shrinkage * (variances - covariances) + 1e-9 * variances
    sizes = np.square(means)[:, None]  # a lone point has only its own size to go by
    covariances += np.eye(d) * np.where(
        variances > 1e-24 * sizes, 0.0, 0.01 * (sizes + (sizes == 0))
    )
    return Mixture(shares / shares.sum(), means, np.linalg.cholesky(covariances))


def _split(mixture: Mixture, z: Floats, memberships: Floats) -> Floats:
    """Memberships with one component cut in two, across the direction least like a Gaussian."""
    cuts = []
    for k, own in enumerate(memberships):
        _, principal = np.linalg.eigh(np.einsum("ij,kj->ik", *[mixture.factors[k]] * 2))
        axes = np.hstack([np.eye(z.shape[1]), principal])
        scores, within = np.einsum("ni,ia->an", z - mixture.means[k], axes), own / own.sum()
        scores /= np.sqrt((within * scores**2).sum(axis=1, keepdims=True)) + 1e-300
        cubes = within * scores * scores * scores
        skew, kurtosis = cubes.sum(axis=1), (cubes * scores).sum(axis=1)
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
        if size * (score - previous) < 0.2:
            break
    return mixture, score
