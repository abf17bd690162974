"""Exact gamma draws by Marsaglia and Tsang's rejection method."""

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.bits import next_seed, normals, uniforms
from osmc.inference.kernels.blocks import load, store
from osmc.inference.kernels.compiling import kernel
from osmc.inference.kernels.elementary import exp, log_of_positive
from osmc.inference.kernels.lanes import WIDTH, any_of, negate, splat, sqrt, where


@kernel
def fill_gamma(keys: Keys, shapes: Floats, scales: Floats, out: Floats) -> None:
    """A shape of zero gives zero, and an invalid shape or scale NaN."""
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        position = 0
        for start in range(0, out.shape[1], WIDTH):
            shape = load(shapes, row, start)
            d = where(shape < 1.0, shape + 1.0, shape) - 1 / 3
            c = 1.0 / sqrt(9.0 * d)
            draw, pending = splat(np.nan), (shape >= 0.0) & (shape < np.inf)
            while any_of(pending):
                for z in normals(seed, position):
                    position += 2 * WIDTH
                    root = 1.0 + c * z
                    v = root * root * root
                    height = 0.5 * z * z + d * (1.0 - v + log_of_positive(v))
                    under = log_of_positive(uniforms(seed, position)) < height
                    accepted = pending & (v > 1e-300) & under
                    draw, pending = where(accepted, d * v, draw), pending & negate(accepted)
                    if not any_of(pending):
                        break
                position += WIDTH
            if any_of(shape < 1.0):  # Gamma(a) is Gamma(a + 1)·U^(1/a)
                shrink = exp(log_of_positive(uniforms(seed, position)) / shape)
                draw, position = where(shape < 1.0, draw * shrink, draw), position + WIDTH
            scale = load(scales, row, start)
            store(out, row, start, where(scale >= 0.0, draw * scale, np.nan))
