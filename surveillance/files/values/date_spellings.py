"""The ways to spell one date or period. Some leave a choice that only the column settles."""

import datetime as dt
import functools
import re
import unicodedata
from typing import Literal, NamedTuple

from osmc.surveillance.files.layout.vocabulary import fold

Form = Literal[
    "day",
    "either_order",
    "serial",
    "epoch",
    "range",
    "week",
    "fortnight",
    "month",
    "quarter",
    "half-year",
    "week_or_month",
]
DAY_SECONDS = 86_400
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any unique prefix will do.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:t|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
    r"(?:z|utc|gmt)? ?(?:[-+][\d:]{2,5})?$",
    re.IGNORECASE,
)
_RANGE_MARK = re.compile(r" ?(?:--?|[/_~]|\.\.) ?| (?:to|through|bis|au|al?|tot) ")
_TOKEN = re.compile(r"\d+|[^\W\d]+")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "C": r"(?P<year>(?:19|20)\d\d)",
    "m": r"(?P<first>\d\d?)",
    "b": r"(?P<name>[^\W\d]{3,})\.?",
    "d": r"(?P<second>\d\d?)(?:st|nd|rd|th|er)?",
    "/": r"(?:[-/._] ?| de |,? )",
    "W": r"(?:w|wk|week|kw|ew|se?|woche|semaine|semana|settimana)[-. ]?",
    "Q": r"(?:q|qtr|quarter|quartal|t|trim|trimestre|k|kwartaal)\.? ?",
}
_TEMPLATES: list[tuple[Form, str]] = [
    # R puts an X before a column name that begins with a digit.
    ("day", r"x?%Y%/%m%/%d\.?"),
    ("day", r"%C(?P<first>[01]\d)(?P<second>[0-3]\d)"),
    ("day", r"%Y ?[年년] ?%m ?[月월] ?%d ?[日일]"),
    ("day", r"%d%/?%b%/?%y"),
    ("day", r"%b%/%d%/%y"),
    ("day", r"%Y%/%b%/%d"),
    ("either_order", r"x?%m%/%d%/%y\.?"),
    ("week", r"%Y%/?%W%m"),
    ("week", r"%W%m%/%Y"),
    # DHIS2 names the weekday on which its weeks begin.
    ("week", rf"%Y%/?(?P<weekday>{'|'.join(_WEEKDAYS)})%/?w%m"),
    ("fortnight", r"%Ybiw%m"),
    ("quarter", r"%Y%/?%Q%m"),
    ("quarter", r"%Q%m%/%Y"),
    ("quarter", r"%m(?:st|nd|rd|th|er|e|o|\.)? ?%Q%/?%Y"),
    ("half-year", r"%Y%/?h%m"),
    ("half-year", r"h%m%/%Y"),
    ("month", r"%b%/%Y"),
    ("month", r"%Y%/%b"),
    ("month", r"%Y%/?m%m"),
    ("week_or_month", r"%Y[-/_ ]%m"),
    ("week_or_month", r"%m[-/]%Y"),
    ("week_or_month", r"%C(?P<first>[0-5]\d)"),
    ("serial", r"(?P<first>[2-6]\d{4})(?:[.,]\d+)?"),
    # Seconds since 1970, or their thousandths as pandas writes them. Before 2001 only a
    # midnight can be told from other long numbers.
    ("epoch", r"(?P<first>1\d{9})(?:\d{3}){0,3}(?:\.\d+)?"),
    ("epoch", r"(?P<first>\d{6,7}00)000(?:\.0)?"),
]
_FORMS = [
    (form, re.compile(re.sub("%(.)", lambda part: _PARTS[part[1]], template)))
    for form, template in _TEMPLATES
]


class Spelling(NamedTuple):
    """`first` is the month, week or serial number and `second` the day, or perhaps the reverse.

    A range has the texts of its first and last days as `ends`.
    """

    form: Form
    year: int
    first: int
    second: int
    short_year: bool
    first_weekday: int | None = None
    ends: tuple[str, ...] = ()


def without_clock(text: str) -> str:
    """The text less any time of day, so that many moments become one date."""
    return _TIME.sub("", text) if ":" in text else text


def _without_time(text: str) -> str:
    """The date part, in lower case. The day stays as written, whatever the time zone."""
    plain = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    return _TIME.sub("", re.sub("[‐-―−]", "-", plain).removeprefix("'"))


@functools.lru_cache(maxsize=2**16)
def spelling(text: str) -> Spelling | None:
    if len(text) > 60:
        return None
    plain = _WEEKDAY.sub("", _without_time(text))
    return _single(plain) or _range(plain)


def _single(plain: str) -> Spelling | None:
    for form, pattern in _FORMS:
        if found := pattern.fullmatch(plain):
            parts = found.groupdict()
            first = _month(parts["name"]) if "name" in parts else int(parts["first"])
            if first is not None:
                year = parts.get("year", "0")
                short = len(year) == 2
                number = full_year(int(year)) if short else int(year)
                weekday = _WEEKDAYS.index(parts["weekday"]) if "weekday" in parts else None
                return Spelling(form, number, first, int(parts.get("second", 1)), short, weekday)
    return None


def _range(plain: str) -> Spelling | None:
    """Two days. The first may leave out what it shares with the last, as in 5–11 Feb 2024."""

    def is_day(text: str) -> bool:
        found = _single(text)
        return found is not None and found.form in ("day", "either_order")

    for mark in _RANGE_MARK.finditer(plain):
        first, last = without_clock(plain[: mark.start()]), plain[mark.end() :]
        if not is_day(last):
            continue
        own, shared = _TOKEN.findall(first), _TOKEN.findall(last)
        if 0 < len(own) < len(shared) == 3 and len(shared[-1]) == 4:
            first = "/".join(own + shared[len(own) :])
        if is_day(first):
            return Spelling("range", 0, 0, 0, False, ends=(first, last))
    return None


def formatted_date(text: str, pattern: str) -> dt.date | None:
    """The date that a text spells in a `strptime` format, which may leave out the time of day."""
    for attempt in (text, _without_time(text)):
        try:
            return dt.datetime.strptime(attempt, pattern).date()
        except (ValueError, re.error):
            continue
    return None


def full_year(two_digits: int) -> int:
    """The century that POSIX gives: 1969 to 2068."""
    return two_digits + (1900 if two_digits >= 69 else 2000)


def is_date(text: str) -> bool:
    """Whether a text spells a date or a period, and could not just as well be a count."""
    found = spelling(text)
    if found is not None and found.form == "epoch":
        return len(text) > 11 and found.first % DAY_SECONDS == 0
    return found is not None and found.form != "serial" and not text.isdigit()


def _month(name: str) -> int | None:
    prefix = fold(name)
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {prefix}" in f" {names}"]
    return months[0] if len(months) == 1 else None
