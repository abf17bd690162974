"""Exact gamma draws by Marsaglia and Tsang's rejection method."""

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.bits import next_seed, normals, uniforms
from osmc.inference.kernels.compiling import kernel
from osmc.inference.kernels.elementary import exp, log_of_positive
from osmc.inference.kernels.lanes import WIDTH, any_of, load, negate, splat, sqrt, store, where


@kernel
def fill_gamma(keys: Keys, shapes: Floats, out: Floats) -> None:
    """Draws with scale 1. A shape of zero gives zero, and an invalid one NaN."""
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        position = 0
        for start in range(0, out.shape[1], WIDTH):
            shape = load(shapes, row, start)
            d = where(shape < 1.0, shape + 1.0, shape) - 1 / 3
            c = 1.0 / sqrt(9.0 * d)
            draw, pending = splat(np.nan), (shape >= 0.0) & (shape < np.inf)
            while any_of(pending):
                z, _ = normals(seed, position)
                u = uniforms(seed, position + 2 * WIDTH)
                position += 3 * WIDTH
                root = 1.0 + c * z
                v = root * root * root
                height = 0.5 * z * z + d * (1.0 - v + log_of_positive(v))
                accepted = pending & (v > 1e-300) & (log_of_positive(u) < height)
                draw, pending = where(accepted, d * v, draw), pending & negate(accepted)
            if any_of(shape < 1.0):  # Gamma(a) is Gamma(a + 1)·U^(1/a)
                shrink = exp(log_of_positive(uniforms(seed, position)) / shape)
                draw, position = where(shape < 1.0, draw * shrink, draw), position + WIDTH
            store(out, row, start, draw)
