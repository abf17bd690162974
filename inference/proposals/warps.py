"""A bend in each parameter's axis that takes the skew out of a sample, before Gaussians are fitted.

Data often bound a parameter on one side only: small counts rule out a large overdispersion, and
say little about a small one. A Gaussian would cut off that long side, which is just where larger
counts may later take the posterior.
"""

from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats

REACH = 3.0
"""In SDs. Well beyond it an axis is straight again, so that the tails stay Gaussian."""
_BENDS = np.linspace(-0.9, 0.9, 37)


@dataclass(frozen=True)
class Warp:
    """For each axis, a hyperbola whose slope goes from 1 − bend, through 1, to 1 + bend."""

    centre: Floats
    reach: Floats
    bend: Floats

    def forward(self, z: Floats) -> tuple[Floats, Floats]:
        """The warped points, and the log of the Jacobian at each."""
        offsets = z - self.centre
        arc = np.sqrt(offsets * offsets + self.reach * self.reach)
        log_jacobian = np.log1p(self.bend * offsets / arc).sum(axis=1)
        return z + self.bend * (arc - self.reach), log_jacobian

    def backward(self, points: Floats) -> Floats:
        raised, squeeze = points - self.centre + self.bend * self.reach, 1 - np.square(self.bend)
        arc = np.sqrt(raised * raised + squeeze * self.reach * self.reach)
        z: Floats = self.centre + (raised - self.bend * arc) / squeeze
        return z


def fit_warp(z: Floats, weights: Floats) -> Warp:
    """The bends that make each axis most like a Gaussian. The points must be distinct."""
    centre = np.einsum("n,ni->i", weights, z)
    offsets = z - centre
    sd = np.sqrt(np.einsum("n,ni->i", weights, offsets * offsets)) + 1e-100
    scores = offsets / sd
    arc = np.sqrt(scores * scores + REACH**2)
    slopes = scores / arc
    arc -= np.einsum("n,ni->i", weights, arc)
    cross, square = (np.einsum("n,ni->i", weights, arc * other) for other in (scores, arc))
    bends = _BENDS[:, None]
    fits = np.einsum("n,bni->bi", weights, np.log1p(bends[:, :, None] * slopes))
    fits -= np.log1p(2 * bends * cross + bends * bends * square) / 2
    # Chance alone gains about ½ in log-likelihood, so a bend is shrunk by how little more it gains.
    gains = fits.max(axis=0) / np.square(weights).sum()
    kept = 1 - 0.5 / np.maximum(gains, 0.5)
    return Warp(centre, REACH * sd, _BENDS[fits.argmax(axis=0)] * kept)
