import numpy as np
import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.calibration.likelihood_cache import LikelihoodCache

RESULTS = {1: -1234.567890123456, 2**90: -np.inf}


def test_a_file_cut_short_at_any_byte_gives_only_whole_results_and_takes_more(tmp_path):
    cache = LikelihoodCache(tmp_path, "abc")
    cache.update(RESULTS)
    whole = cache.path.read_bytes()
    for length in range(len(whole) + 1):
        cache.path.write_bytes(whole[:length])
        LikelihoodCache(tmp_path, "abc").update({7: 0.5})
        again = LikelihoodCache(tmp_path, "abc")
        assert again.get(7) == 0.5
        assert len(again) == 1 + whole[:length].count(b"]")
        assert all(again.get(name) in (None, value) for name, value in RESULTS.items())


def test_another_likelihood_neither_reuses_nor_erases_it(tmp_path):
    LikelihoodCache(tmp_path, "abc").update(RESULTS)
    assert (len(LikelihoodCache(tmp_path, "def")), len(LikelihoodCache(tmp_path, "abc"))) == (0, 2)


def test_another_version_is_refused(tmp_path):
    cache = LikelihoodCache(tmp_path, "abc")
    cache.update(RESULTS)
    cache.path.write_text(cache.path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="from another osmc"):
        LikelihoodCache(tmp_path, "abc")
