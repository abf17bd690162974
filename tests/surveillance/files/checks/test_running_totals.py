import math
from itertools import accumulate

import pytest

from tests.surveillance.files.samples import with_values

WAVE = [round(3 + 200 * math.exp(-(((t - 40) / 15) ** 2))) for t in range(120)]


def test_the_total_of_a_whole_wave_is_refused(read):
    assert "--kind cumulative" in read.refusal(with_values(accumulate(WAVE)))


def test_a_column_named_cumulative_is_refused_however_short(read):
    assert "--kind" in read.refusal(with_values([200, 230, 218, 250], "cumulative_cases"))


@pytest.mark.parametrize("kind", ["incident", "cumulative"])
def test_a_stated_kind_settles_it_and_values_are_passed_on(read, kind):
    observations = read(with_values(accumulate(WAVE), "cumulative"), kinds=(kind,))
    assert [(r.kind, r.value) for r in observations] == [
        (kind, total) for total in accumulate(WAVE)
    ]
    assert read.warnings == []


@pytest.mark.parametrize("values", [[round(5 * 1.06**t) for t in range(150)], range(10, 200)])
def test_mere_growth_is_read_with_a_warning(read, values):
    assert read.values(with_values(values)) == list(values)
    assert "may be a running total" in read.warnings[0]


@pytest.mark.parametrize("values", [WAVE, [1, 3, 8, 20, 41], [5] * 100, [0] * 100])
def test_ordinary_counts_pass_in_silence(read, values):
    assert read.values(with_values(values)) == values
    assert read.warnings == []
