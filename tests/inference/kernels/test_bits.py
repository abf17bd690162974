import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from osmc.inference.model.rng import Rng, row_keys

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mixed(z):
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def words(seeds, count):
    return mixed(seeds[:, None] + np.arange(count, dtype=np.uint64) * GOLDEN)


def test_uniform_draws_have_52_bits_from_two_splitmix_sequences():
    keys = row_keys(50, "uniform")
    seeds = mixed(keys + GOLDEN)
    leading, rest = words(seeds, 24).view(np.uint32), words(~seeds, 48) >> 44
    assert_array_equal(Rng(keys, 48).uniform(), leading * 2.0**-32 + (rest + 0.5) * 2.0**-52)


def test_normal_draws_are_box_and_mullers_to_single_precision():
    keys = row_keys(30_000, "normal")
    radial, angular = np.hsplit(words(mixed(keys + GOLDEN), 16).view(np.uint32), 2)
    level = (radial >> 1) * 2.0**-31 + ((angular & 255) + 0.5) * 2.0**-39
    angle = ((angular.view(np.int32) >> 8) + 0.5) * 2.0**-24 * np.pi
    sine, cosine = np.hsplit(Rng(keys, 32).normal(), 2)
    radius = np.hypot(sine, cosine)
    assert_allclose(radius**2, -2 * np.log(level), rtol=1e-6, atol=2e-7)
    assert_allclose(sine, radius * np.sin(angle), atol=2e-6)
    assert_allclose(cosine, radius * np.cos(angle) * np.where(radial & 1, -1, 1), atol=2e-6)
