"""The ways to spell one date, week or month. Some leave a choice that only the column settles."""

import datetime as dt
import functools
import re
import unicodedata
from typing import Literal, NamedTuple

from osmc.surveillance.files.layout.vocabulary import fold

Form = Literal["day", "either_order", "serial", "month", "week", "week_or_month"]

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
    r"(?:t|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt)? ?(?:[-+][\d:]{2,5})?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "C": r"(?P<year>(?:19|20)\d\d)",
    "m": r"(?P<first>\d\d?)",
    "b": r"(?P<name>[^\W\d]{3,})\.?",
    "d": r"(?P<second>\d\d?)(?:st|nd|rd|th|er)?",
    "/": r"(?:[-/._] ?| de |,? )",
    "W": r"(?:w|wk|week|kw|ew|se?)[-. ]?",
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
    ("month", r"%b%/%Y"),
    ("month", r"%Y%/%b"),
    ("month", r"%Ym%m"),
    ("week_or_month", r"%Y[-/_ ]%m"),
    ("week_or_month", r"%m[-/]%Y"),
    ("week_or_month", r"%C(?P<first>[0-5]\d)"),
    ("serial", r"(?P<first>[2-6]\d{4})(?:[.,]\d+)?"),
]
_FORMS = [
    (form, re.compile(re.sub("%(.)", lambda part: _PARTS[part[1]], template)))
    for form, template in _TEMPLATES
]


class Spelling(NamedTuple):
    """`first` is the month, week or serial number and `second` the day, or perhaps the reverse."""

    form: Form
    year: int
    first: int
    second: int
    short_year: bool


def _without_time(text: str) -> str:
    """The date part, in lower case. The day stays as written, whatever the time zone."""
    plain = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    return _TIME.sub("", re.sub("[‐-―−]", "-", plain).removeprefix("'"))


@functools.lru_cache(maxsize=2**16)
def spelling(text: str) -> Spelling | None:
    if len(text) > 60:
        return None
    plain = _WEEKDAY.sub("", _without_time(text))
    for form, pattern in _FORMS:
        if found := pattern.fullmatch(plain):
            parts = found.groupdict()
            first = _month(parts["name"]) if "name" in parts else int(parts["first"])
            if first is not None:
                year = parts.get("year", "0")
                short = len(year) == 2
                number = full_year(int(year)) if short else int(year)
                return Spelling(form, number, first, int(parts.get("second", 1)), short)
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
    """Whether a text spells a date, week or month and could not just as well be a count."""
    found = spelling(text)
    return found is not None and found.form != "serial" and not text.isdigit()


def _month(name: str) -> int | None:
    prefix = fold(name)
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {prefix}" in f" {names}"]
    return months[0] if len(months) == 1 else None
