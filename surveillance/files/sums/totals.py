"""From what each row adds to its date, to what the date had come to at each release."""

from itertools import groupby, pairwise

from msgspec.structs import replace

from osmc.schemas import limits
from osmc.schemas.observation import Observation
from osmc.surveillance.files.source import Numbered, Source, by_series


def add_up(rows: Numbered, is_line_list: bool, source: Source) -> Numbered:
    """One observation for each date and release that has a row, in that order for each series."""
    totals: Numbered = []
    empty: list[int] = []
    negative: list[tuple[int, int]] = []
    for held in by_series(rows).values():
        held.sort(key=lambda row: (row[1].date, row[1].days, row[1].known_on))
        if is_line_list:
            _check_periods_apart(held, source)
        for _, group in groupby(held, lambda row: row[1].date):
            of_date = list(group)
            filled = [row for row in of_date if row[1].value is not None]
            # Empty cells after a date's last number are releases still to come.
            empty += [
                line
                for line, r in of_date
                if r.value is None
                and (is_line_list or (filled and r.known_on <= filled[-1][1].known_on))
            ]
            if not (filled or is_line_list):
                totals.append(of_date[0])
            for line, r in _running(of_date if is_line_list else filled, source):
                if is_negative := (r.value or 0) < 0:
                    negative.append((line, 1))
                totals.append((line, replace(r, value=None) if is_negative else r))
    if empty:
        source.warn("A count is missing here, and adds nothing. Nor do any like it.", min(empty))
    source.warn_of_rows(negative, "Totals that fall below zero are taken as missing")
    return totals


def _running(of_date: Numbered, source: Source) -> Numbered:
    total, totals, out_of = 0.0, {}, 0
    for line, row in of_date:
        # Rounding keeps 0.1 + 0.2 - 0.3 from passing for a count.
        total = round(total + (row.value or 0), 9)
        if total > limits.COUNT:
            raise source.error(
                f"The total for {row.date} is over the limit of {limits.COUNT:,} for a count. "
                "Check --value-column.",
                line,
            )
        out_of += row.denominator or 0
        value = int(total) if total.is_integer() else total
        denominator = None if row.denominator is None else out_of
        totals[row.known_on] = line, replace(row, value=value, denominator=denominator)
    return list(totals.values())


def _check_periods_apart(series: Numbered, source: Source) -> None:
    for (_, one), (line, other) in pairwise(series):
        if (one.date, one.days) != (other.date, other.days) and (
            other.date - one.date
        ).days < other.days:
            raise source.error(
                f"The {other.days} days to {other.date} overlap the period of another row, so "
                "their cases cannot be counted apart. Date all rows by day, or all by one kind of "
                "period, and leave out --days unless the dates are that far apart.",
                line,
            )


def without_padding(triangle: Numbered) -> Numbered:
    """Drop the releases after the last that told anything new.

    A spreadsheet fills the corner that is still to come with zeros, or with the totals so far.
    Taken as releases, they would say that the newest dates are complete.
    """
    newest = max(row.known_on for _, row in _news(triangle))
    return [(line, row) for line, row in triangle if row.known_on <= newest]


def _news(triangle: Numbered) -> Numbered:
    def state(row: Observation) -> tuple[object, ...]:
        return row.stream, row.signal, row.date, row.value, row.below

    return [next(alike) for _, alike in groupby(triangle, lambda row: state(row[1]))]
