import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from osmc.inference.filtering.resampling import systematic, systematic_rows

WEIGHTS = st.lists(st.sampled_from([0.0, 1e-9, 0.3, 1.0, 7.0]), min_size=1).filter(any)


@given(WEIGHTS, st.integers(1, 50), st.integers(0, 99))
def test_each_index_is_drawn_within_one_of_its_due_and_never_without_weight(weights, count, seed):
    shares, rng = np.divide(weights, sum(weights)), np.random.default_rng(seed)
    rows = systematic_rows(np.tile(shares, (3, 1)), count, rng)
    for chosen in systematic(shares, count, rng), *rows:
        assert (abs(np.bincount(chosen, minlength=len(shares)) - count * shares) < 1 + 1e-9).all()
        assert shares[chosen].all()
