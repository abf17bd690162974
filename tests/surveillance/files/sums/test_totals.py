"""Triangles, long and wide, of increments and of totals."""

from itertools import accumulate

import numpy as np
import pytest

from tests.surveillance.files.samples import day, table, vintages
from tests.surveillance.files.test_formats import workbook

ADDED = [[80, 50, 20], [70, 0, 30], [90, 40], [60]]
TOTALS = [list(accumulate(row)) for row in ADDED]
EXPECTED = [(t, t + d, total) for t, row in enumerate(TOTALS) for d, total in enumerate(row)]


def long(rows, header="date,as_of,value"):
    return table(
        header, [(day(t), day(t + d), n) for t, row in enumerate(rows) for d, n in enumerate(row)]
    )


def wide(rows, names="d0,d1,d2", corner="", step=1):
    padded = [[day(t * step), *row, *[corner] * (3 - len(row))] for t, row in enumerate(rows)]
    return table(f"reference_date,{names}", padded)


SAVED = {
    "long": long(ADDED),
    "long, by report date": long(ADDED, "reference_date,report_date,count"),
    "long, by delay": table(
        "date,delay,n", [(day(t), r - t, ADDED[t][r - t]) for t, r, _ in EXPECTED]
    ),
    "long, with an empty corner": long([row + ["NA"] * (3 - len(row)) for row in ADDED]),
    **{
        names: wide(ADDED, names)
        for names in (
            "0,1,2",
            "X0,X1,X2",
            "delay_0,delay_1,delay_2+",
            "value_0d,value_1d,value_>1d",
        )
    },
    **{f"a corner of {corner!r}": wide(ADDED, corner=corner) for corner in ("", "NA", "-", 0)},
    "columns out of order": table(
        "date,d2,d1,d0", [[day(t), *(row + [""] * 2)[2::-1]] for t, row in enumerate(ADDED)]
    ),
    "excel": workbook(
        Data=[["Title"], ["onset", 0, 1, 2], *([day(t), *r] for t, r in enumerate(ADDED))]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_increments_become_the_totals_at_each_release(read, form):
    assert vintages(read(SAVED[form], increments=True)) == EXPECTED
    assert read.warnings == []


@pytest.mark.parametrize("content", [long(ADDED), wide(ADDED), wide(ADDED, "0,1,2", 0)])
def test_increments_are_refused_without_the_flag(read, content):
    assert "--increments" in read.refusal(content)


def test_a_wide_triangle_of_totals_needs_no_flag(read):
    assert vintages(read(wide(TOTALS))) == EXPECTED
    assert "taken as the total" in read.warnings[0]


def test_columns_that_are_merely_numbered_are_not_taken_for_delays(read):
    assert "--value-column" in read.refusal(wide(TOTALS, "cases_1,cases_2,cases_3"))


def test_a_flag_can_insist_on_replacements_or_on_one_column(read):
    assert read.values(long(ADDED), increments=False) == [n for row in ADDED for n in row]
    assert read.values(wide(ADDED), value_columns=("d0",)) == [80, 70, 90, 60]


@pytest.mark.parametrize(
    ("names", "days"), [("d0,d1,d2", 7), ("0w,1w,2w", 7), ("0 days,1 day,2 days", 1)]
)
def test_a_delay_is_in_periods_unless_it_names_its_unit(read, names, days):
    observations = read(wide(ADDED, names, step=7), increments=True, dated="start")
    assert vintages(observations)[:3] == [(6, 6, 80), (6, 6 + days, 130), (6, 6 + 2 * days, 150)]


def test_an_increment_may_be_negative_but_a_total_may_not(read):
    assert read.values(long([[5, -2, -4, 3]]), increments=True) == [5, 3, None, 2]
    assert "below zero" in read.warnings[0]


def test_what_cannot_be_added_is_refused_or_said(read):
    assert "line 3" in read.refusal(long([[5, "<5"]]), increments=True)
    assert "--as-of-column" in read.refusal(f"date,value\n{day(0)},5\n", increments=True)
    assert read.values(long([[5, "", 1], [""]]), increments=True) == [5, 6, None]
    assert "line 3: A count is missing" in read.warnings[0]
    assert read.values(wide([[5, "#REF!", 1]]), increments=True) == [5, 6]
    assert "line 2: A count is missing" in read.warnings[-1]


def test_totals_that_are_added_up_again_are_pointed_out(read):
    read(long(TOTALS * 5), increments=True)
    assert "totals already" in read.warnings[0]


@pytest.mark.parametrize("mean", [10, 1000])
@pytest.mark.parametrize("shares", [[0.4, 0.3, 0.2, 0.1], [0.05, 0.3, 0.4, 0.2, 0.05]])
def test_a_simulated_triangle_is_told_from_its_totals_even_if_those_are_revised_down(
    read, shares, mean
):
    added = np.random.default_rng(1).poisson(mean * np.array(shares), (30, len(shares)))
    assert "--increments" in read.refusal(long(added))
    totals = added.cumsum(axis=1)
    lowered = np.column_stack([totals, totals[:, -1] * 0.8]).round()
    for rows in (totals, lowered, totals[:, -1:] * [1, 0.9, 0.85, 0.84]):
        assert read.values(long(rows)) == pytest.approx(rows.ravel())


def test_one_release_that_halves_everything_is_a_correction(read):
    rows = [(day(t), day(as_of), n) for as_of, n in ((20, 100), (21, 50)) for t in range(20)]
    assert read.values(table("date,as_of,value", rows)) == [100] * 20 + [50] * 20
    assert read.warnings == []
