"""Model code as people write it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import osmc


def start(x, theta, rng):
    x.a, x.b = 1, 10


def flat(x, theta, y):
    return 0


def final_means(transition, initial=start, log_likelihood=flat):
    model = osmc.Model(
        states=["a", "b"], initial=initial, transition=transition, log_likelihood=log_likelihood
    )
    run = osmc.particle_filter(
        model, {"rate": [2, 2]}, [0, 0], n_particles=4, resample_threshold=1, seed=0
    )
    return [run.filtering_means[name][1, -1] for name in "ab"]


def copied_then_changed(x, theta, t, rng):
    x.a = x.b
    x.b += 1


def chained(x, theta, t, rng):
    x.a = x.b = x.a + x.b
    x.b += 1


def swapped(x, theta, t, rng):
    x.a, x.b = x.b, x.a + 1


def remembered(x, theta, t, rng):
    before = x.a
    x.a = x.a + 1
    x.b = before


def through_a_view(x, theta, t, rng):
    x.a = x.b[:, ::-1]
    x.b *= 2


def from_a_parameter(x, theta, t, rng):
    x.a = theta.rate
    x.a += 1


def masked(x, theta, t, rng):
    x.b[x.b > 5] -= 3
    x["a"] += theta["rate"]


def of_other_types(x, theta, t, rng):
    x.a = (x.a + 0.5).astype(int) + (x.b > 0)
    x.b = [1, 2, 3, 6]
    x.a *= 1.5


def unpacked(x, theta, t, rng):
    x.a, x.b = np.stack([x.b, x.a]) + t
    return x


@pytest.mark.parametrize(
    ("transition", "expected"),
    [
        (copied_then_changed, [11, 12]),
        (chained, [23, 24]),
        (swapped, [2, 11]),
        (remembered, [3, 2]),
        (through_a_view, [20, 40]),
        (from_a_parameter, [3, 10]),
        (masked, [5, 4]),
        (of_other_types, [6, 3]),
        (unpacked, [2, 11]),
    ],
)
def test_each_state_behaves_as_a_variable_of_its_own(transition, expected):
    assert_allclose(final_means(transition), expected)


def test_an_array_that_the_user_holds_is_never_changed():
    cloud = np.arange(8.0).reshape(2, 4)

    def initial(x, theta, rng):
        x.a, x.b = cloud, cloud[:, ::-1]

    final_means(masked, initial, lambda x, theta, y: x.a)
    assert_array_equal(cloud, np.arange(8.0).reshape(2, 4))


@pytest.mark.parametrize(
    ("part", "code", "message"),
    [
        ("transition", "x.A = 1", r"x\.A is not a state\. There are: a, b"),
        ("transition", "x.a = x.bb", r'x\.bb is not a state\. Did you mean "b"'),
        ("transition", "x.a = theta.rates", r'theta\.rates is not among .* Did you mean "rate"'),
        ("transition", "theta.rate = 1", r"theta\.rate cannot change"),
        ("transition", "theta.rate *= 2", "read-only"),
        ("transition", "x.a = [1, 2, 3]", r"The value for x\.a has shape \(3,\)"),
        ("transition", "x.a = None", r"The value for x\.a is None"),
        ("transition", "return x.a + 1", r"transition\(\) returned a value\. It must assign"),
        ("transition", "x.a = rng.binomial(2.5, 0.1)", r"NaN for every θ: at step 0 in x\.a"),
        ("initial", "x.a = 1", "must set every state, and leaves out b"),
        ("initial", "x.a = x.b", r"x\.b is read before it is set"),
        ("initial", "return {'a': 1, 'b': 2}", r"initial\(\) returned a value"),
        ("log_likelihood", "-x.a", r"log_likelihood\(\) is None\. Is a `return` missing"),
        ("log_likelihood", "return osmc.poisson_logpdf(y, -x.a)", "Look for a negative mean"),
    ],
)
def test_a_mistake_is_named(part, code, message):
    arguments = {"transition": "t, rng", "initial": "rng", "log_likelihood": "y"}[part]
    scope = {"osmc": osmc}
    exec(f"def mistaken(x, theta, {arguments}): {code}", scope)
    with pytest.raises((AttributeError, TypeError, ValueError, osmc.ModelError), match=message):
        final_means(**{"transition": masked, part: scope["mistaken"]})
