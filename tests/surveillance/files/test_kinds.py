"""Shares, rates, concentrations and counts with a denominator, as files hold them."""

import pytest

from tests.surveillance.files.samples import day, table, with_values

SHARES = [0.0199, 0.0239, 0.0312, 0.0405, 0.0477, 0.0551]


def test_a_percent_sign_gives_the_kind(read):
    observations = read(with_values(["1.65%", "0%", "2 %"]))
    assert [(r.value, r.kind) for r in observations] == [(v, "percent") for v in (1.65, 0, 2)]


def test_a_bound_on_a_concentration_is_its_detection_limit(read):
    observations = read(with_values(["<1000", 0, "2.5e12", "<0.5"]), kinds=("concentration",))
    assert [(r.value, r.below) for r in observations] == [
        (None, 1000),
        (0, None),
        (2.5e12, None),
        (None, 0.5),
    ]


@pytest.mark.parametrize(("kind", "value"), [("proportion", 1.2), ("percent", 101), ("rate", -1)])
def test_a_value_outside_its_kinds_range_is_refused_with_its_line(read, kind, value):
    assert "line 3" in read.refusal(with_values([0.5, value]), kinds=(kind,))


@pytest.mark.parametrize(
    ("name", "values", "flag"),
    [
        ("value", SHARES, "--kind proportion"),
        ("percent_visits", [1.2, 1.65, 2.1], "--kind percent"),
        ("ww", [162047, 90311, 250118], "--kind concentration"),
        ("Total tests", [1000, 1040, 1081], "--denominator-column"),
    ],
)
def test_a_column_that_looks_like_no_count_of_the_ill_is_in_doubt(read, name, values, flag):
    content = with_values(values, name)
    assert all(r.kind_in_doubt for r in read(content, value_columns=(name,)))
    assert flag in " ".join(read.warnings)
    assert not any(
        r.kind_in_doubt for r in read(content, value_columns=(name,), kinds=("incident",))
    )


@pytest.mark.parametrize(
    ("name", "values"), [("value", [0.14, 0.29, 0, 0.14, 0.43]), ("positive tests", [5, 9, 7])]
)
def test_smoothed_counts_and_positive_tests_are_counts(read, name, values):
    observations = read(with_values(values, name), value_columns=(name,))
    assert [(r.value, r.kind_in_doubt) for r in observations] == [(v, False) for v in values]


def test_each_count_gets_its_denominator_and_may_not_exceed_it(read):
    options = {"value_columns": ("pos",), "denominator_columns": ("tests",)}
    observations = read(table("date,pos,tests", [(day(0), 3, 40), (day(1), 0, 0)]), **options)
    assert [(r.value, r.denominator) for r in observations] == [(3, 40), (0, 0)]
    assert "swapped" in read.refusal(table("date,pos,tests", [(day(0), 40, 3)]), **options)
