"""Exact gamma draws by Marsaglia and Tsang's rejection method."""

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.bits import next_seed, normals, uniforms
from osmc.inference.kernels.blocks import changes, load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import exp, log_of_positive
from osmc.inference.kernels.lanes import WIDTH, Lanes, any_of, splat, sqrt, where


@inline
def _proposed(d: Lanes, t: Lanes, u: Lanes) -> Lanes:
    """d(1 + t)³ where it is accepted, and −1 elsewhere."""
    root, square = 1.0 + t, t * t
    v = root * root * root
    # The height below is −3d∫s³/(1 + s)ds from 0 to t, and log u < u − 1. That gives a squeeze so
    # tight that large shapes seldom need a logarithm.
    doubtful = (1.0 - u) * where(root < 1.0, root, 1.0) <= 0.75 * d * (square * square)
    if not any_of(doubtful):
        return d * v
    height = d * (4.5 * square + (1.0 - v + log_of_positive(v)))
    accepted = (v > 1e-300) & (log_of_positive(u) < height)
    return where(doubtful, where(accepted, d * v, -1.0), d * v)


@kernel
def fill_gamma(keys: Keys, shapes: Floats, scales: Floats, out: Floats) -> None:
    """A shape of zero gives zero, and an invalid shape or scale NaN."""
    shape = d = c = splat(0.0)
    has_small = False
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        position, spare, has_spare = 0, splat(0.0), False
        for start in range(0, out.shape[1], WIDTH):
            if changes(shapes, row, start):
                shape = load(shapes, row, start)
                valid = (shape >= 0.0) & (shape < np.inf)
                d = where(valid, where(shape < 1.0, shape + 1.0, shape) - 1 / 3, np.nan)
                c, has_small = 1.0 / sqrt(9.0 * d), any_of(shape < 1.0)
            draw = d * -1.0  # negative until one is accepted
            while any_of(draw < 0.0):
                if has_spare:
                    z = spare
                else:
                    z, spare = normals(seed, position)
                    position += WIDTH
                proposed = _proposed(d, c * z, uniforms(seed, position))
                draw = where(draw < 0.0, proposed, draw)
                position, has_spare = position + WIDTH, not has_spare
            if has_small:  # Gamma(a) is Gamma(a + 1)·U^(1/a)
                shrink = exp(log_of_positive(uniforms(seed, position)) / shape)
                draw, position = where(shape < 1.0, draw * shrink, draw), position + WIDTH
            scale = load(scales, row, start)
            store(out, row, start, where(scale >= 0.0, draw * scale, np.nan))
