import csv

import numpy as np
import pytest

import osmc
from examples import boarding_school


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fit_explains_the_outbreak(shared_data, tmp_path):
    path = shared_data / "classics" / "influenza_england_1978_school.csv"
    fit, crps, profile = boarding_school.main(path, tmp_path)
    with path.open() as file:
        in_bed = np.array([float(row["in_bed"]) for row in csv.DictReader(file)])
    # No model beats Poisson counts whose means are the data themselves.
    ceiling = osmc.poisson_logpdf(in_bed, in_bed).sum()
    assert ceiling - 1.5 * len(in_bed) < fit.log_likelihood < ceiling
    assert np.sort(fit.log_likelihoods)[-3] > fit.log_likelihood - 1
    assert crps < osmc.crps(in_bed, in_bed).mean() / 1.5  # against knowing the counts but no order
    assert 1 < profile.interval[0] < fit.estimate["r0"] < profile.interval[1] < 8
    assert {plot.name for plot in tmp_path.iterdir()} == {"traces.png", "profile.png"}
