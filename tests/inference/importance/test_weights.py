import numpy as np
import pytest
from scipy import stats

import osmc


def test_weights_are_prior_times_likelihood_over_proposal_at_any_magnitude():
    result = osmc.importance_weights(np.log([1, 2, 3]), np.log([4, 4, 2]) - 1e5, np.log([2, 1, 1]))
    np.testing.assert_allclose(result.weights, np.array([2, 8, 6]) / 16)
    assert result.ess == pytest.approx(256 / 104)
    assert result.log_evidence == pytest.approx(np.log(16 / 3) - 1e5, abs=1e-8)


def test_a_proposal_equal_to_the_target_gives_uniform_weights_and_no_warning():
    target = stats.norm(1.0, np.sqrt(0.5))
    x = target.rvs(5000, random_state=0)
    result = osmc.importance_weights(
        stats.norm.logpdf(x), stats.norm.logpdf(2, x), target.logpdf(x)
    )
    np.testing.assert_allclose(result.weights, 1 / 5000, rtol=1e-12)
    assert result.ess == pytest.approx(5000)
    assert result.log_evidence == pytest.approx(stats.norm.logpdf(2, 0, np.sqrt(2)))
    assert result.warnings == []


def arviz_pareto_k(log_weights):
    import arviz

    if arviz.__version__.startswith("0."):
        return float(arviz.psislw(log_weights)[1])
    from arviz_stats.base import array_stats

    # From 1.0 it negates its input, and rounds the tail's length down, which r_eff makes up for.
    count = len(log_weights)
    r_eff = 9 * count / (np.ceil(3 * np.sqrt(count)) + 0.5) ** 2
    return float(array_stats.psislw(-log_weights, r_eff=r_eff)[1])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("count", [30, 500, 10_000])
@pytest.mark.parametrize("width", [0.3, 0.7, 2.0])
def test_pareto_k_matches_arviz(count, width):
    x = stats.norm(0.3, width).rvs(count, random_state=count)
    likelihood = np.where(np.arange(count) % 10, 0.0, -np.inf)
    result = osmc.importance_weights(
        stats.norm.logpdf(x), likelihood, stats.norm.logpdf(x, 0.3, width)
    )
    assert result.pareto_k == pytest.approx(arviz_pareto_k(result.log_weights), abs=1e-9)


@pytest.mark.parametrize("shape", [-0.3, 0.4, 1.0])
def test_pareto_k_finds_a_known_tail(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=0)
    error = (1 + shape) / np.sqrt(3 * np.sqrt(100_000))
    result = osmc.importance_weights(0.0, np.log(weights), 0.0)
    assert result.pareto_k == pytest.approx(shape, abs=4 * error)
    assert any("Pareto k" in text for text in result.warnings) == (shape > 0.7)


def test_each_sign_of_collapse_has_its_own_warning():
    def warnings(weights):
        return " ".join(osmc.importance_weights(0.0, np.log(weights), 0.0).warnings)

    assert "fifth" in warnings([1.0] * 190 + [1e-9] * 810)
    assert "fifth" not in warnings([1.0] * 210 + [1e-9] * 790)
    assert "One sample" in warnings([11.0] + [1.0] * 89)
    assert "One sample" not in warnings([9.0] + [1.0] * 91)


def test_a_failure_or_a_sample_outside_the_prior_has_weight_zero():
    result = osmc.importance_weights([0, -np.inf, 0, 0], [0, np.nan, np.nan, -np.inf], np.zeros(4))
    assert result.weights.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], [0, 0, 0], [0, 0]), "one value for each sample"),
        (([], [], []), "one value for each sample"),
        (([0, 0], [0, 0], [0, -np.inf]), "log_proposal is -inf for sample 1"),
        (([0, 0], [np.inf, 0], [0, 0]), "log_likelihood is inf for sample 0"),
        (([0, -np.inf], [np.nan, 0], [0, 0]), "Every weight is zero"),
    ],
)
def test_weights_that_are_undefined_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        osmc.importance_weights(*arguments)
