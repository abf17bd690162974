import numpy as np
import pytest
from numpy.testing import assert_array_equal

from osmc.inference.kernels import rt_history


def test_values_are_rounded_as_numpy_rounds_them_but_never_overflow():
    sizes = np.geomspace(1e-9, 6e4, 5001)
    values = np.concatenate([sizes, -sizes, [0, 1, np.nan, 7e4, np.inf, -np.inf]])
    lineage = np.array([[values], [np.arange(len(values))]], float)
    out, widened = np.zeros((1, len(values), 1), np.uint16), np.zeros((1, len(values)), np.float32)
    rt_history.trace_back(out.copy(), lineage, np.empty(len(values), np.intp), out)
    rt_history.by_lag(out[0], widened)
    expected = values.clip(-65504, 65504).astype(np.float16)
    assert_array_equal(out.view(np.float16).ravel(), expected)
    assert_array_equal(widened[0], expected)


@pytest.mark.parametrize(
    ("held", "kept", "fresh"), [(1, 1, 1), (21, 20, 1), (9, 3, 6), (40, 39, 1), (0, 0, 4)]
)
def test_each_history_is_that_of_the_particles_ancestors(held, kept, fresh):
    rng, rows = np.random.default_rng(0), np.arange(3)[:, None]
    expected = before = rng.integers(1, 999, (3, 30, held)).astype(np.float16)
    lineage = rng.integers(0, 30, (2 * fresh, 3, 30))
    for values, parents in zip(lineage[::2], lineage[1::2], strict=True):
        expected = np.dstack([expected, values])[rows, parents]
    padded = np.zeros((5, 30, kept + fresh), np.float16)
    out, places = padded[1:4].view(np.uint16), np.empty(30, np.intp)
    rt_history.trace_back(before.view(np.uint16), lineage.astype(float), places, out)
    assert_array_equal(padded[1:4], expected[..., held - kept :])
    assert not padded[[0, 4]].any()
