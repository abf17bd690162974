"""Small tables in which one thing varies."""

import datetime as dt

START = dt.date(2021, 2, 1)


def day(offset):
    return START + dt.timedelta(offset)


def with_values(values, name="value", separator=","):
    rows = [("date", name), *((day(i), value) for i, value in enumerate(values))]
    return "".join(f"{date}{separator}{value}\n" for date, value in rows)


def with_dates(dates, name="date"):
    return f"{name};value\n" + "".join(f"{date};5\n" for date in dates)


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *rows])


def vintages(observations):
    """Each as its date and `as_of`, in days from the start, and its value."""
    return [
        ((r.date - START).days, r.as_of and (r.as_of - START).days, r.value) for r in observations
    ]
