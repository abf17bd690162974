import numpy as np
import pytest
from scipy import stats

from osmc.inference.proposals.warps import fit_warp

Z = np.column_stack(
    [d.ppf((np.arange(500) + 0.5) / 500) for d in (stats.loggamma(3), stats.gamma(9), stats.norm)]
)
WARP = fit_warp(Z, np.full(500, 1 / 500))


def test_skew_on_either_side_is_taken_out_and_a_gaussian_is_left_alone():
    assert (abs(stats.skew(Z[:, :2])) > 0.5).all()
    assert (abs(stats.skew(WARP.forward(Z)[0])) < 0.1).all()
    assert WARP.bend[2] == 0


def test_the_inverse_and_the_jacobian_are_those_of_the_map():
    z = 5 * Z
    points, log_jacobian = WARP.forward(z)
    slopes = (WARP.forward(z + 1e-6)[0] - points) / 1e-6
    assert WARP.backward(points) == pytest.approx(z)
    assert np.log(slopes).sum(axis=1) == pytest.approx(log_jacobian, abs=1e-4)
