import numpy as np
import pytest
from numpy.testing import assert_array_equal

from osmc.inference.kernels import rt_history


def test_values_are_rounded_as_numpy_rounds_them_but_never_overflow():
    sizes = np.geomspace(1e-9, 6e4, 5001)
    values = np.concatenate([sizes, -sizes, [0, 1, np.nan, 7e4, np.inf, -np.inf]])
    out = np.zeros((1, len(values), 2), np.float16)
    rt_history.record(values[None], 1, out.view(np.uint16))
    assert_array_equal(out[0, :, 1], values.clip(-65504, 65504).astype(np.float16))
    assert not out[0, :, 0].any()


@pytest.mark.parametrize(
    ("held", "kept", "lags"), [(1, 1, 2), (21, 20, 21), (9, 3, 9), (40, 39, 40)]
)
def test_each_trail_opens_with_the_end_of_its_origins(held, kept, lags):
    rng = np.random.default_rng(0)
    before, origins = rng.integers(1, 999, (3, 30, held), np.uint16), rng.integers(0, 30, (3, 30))
    padded = np.zeros((5, 30, lags), np.uint16)
    rt_history.carry(before, origins.astype(float), kept, padded[1:4])
    assert_array_equal(padded[1:4, :, :kept], before[np.arange(3)[:, None], origins, -kept:])
    assert not padded[[0, 4]].any()
