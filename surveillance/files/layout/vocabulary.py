"""The names that people give to columns, compared without case, accents or punctuation."""

import re
import unicodedata

from osmc.surveillance.files.options import Dated


def _plain(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))


def fold(name: str) -> str:
    """`Week-ending ` and `week_ending` both become `weekending`."""
    return re.sub(r"[\W_]+", "", _plain(name).casefold())


def words(name: str) -> set[str]:
    """`TotalCovidDeaths` and `total_covid_deaths` both have the same three words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", _plain(name))
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Whole names, folded. Where order matters, the best comes first.
DATE = _names("date datum data fecha dia jour giorno tag day datetime timestamp time timevalue")
YEAR = _names("year mmwryear epiyear isoyear jahr meldejahr annee anno ano")
WEEK = _names(
    "week mmwrweek epiweek isoweek weeknumber weekno wk kw woche kalenderwoche meldewoche "
    "semaine settimana semana"
)
MONTH = _names("month monat mois mese mes")
TIME = frozenset(DATE + WEEK + MONTH)
SEASON = _names("season fluseason influenzaseason saison temporada stagione seizoen epoca")
QUARTER = _names("quarter qtr quartal trimestre kwartaal")
DAY = _names("day tag jour giorno dia")
AS_OF = _names("asof asofdate vintage issue issuedate releasedate publicationdate published")
REPORTED = _names(
    "reportdate datereport dateofreport reporteddate datereported reportingdate reported report "
    "reportweek notificationdate dateofnotification notified meldedatum fechanotificacion"
)
"""In a table with one date, these are the date. Beside another they are when it became known."""
DELAY = _names("delay lag reportingdelay reportdelay delaydays delayweeks verzug meldeverzug")
IDENTIFIER = _names("stream location combinedkey geovalue fips locationname areaname areacode")
PLACE = _names(
    "hospital facility site city municipality district county admin2 landkreis provincestate "
    "province provincia state bundesland canton departement jurisdiction region regione area "
    "countryregion country entity pays pais land"
)
"""From the smallest to the largest."""
STREAM = IDENTIFIER + PLACE
CASES = _names(
    "count counts cases newcases dailycases casecount confirmed confirmedcases incidence "
    "observation n falle fallzahl anzahl cas casi casos"
)
POPULATION = _names("population pop inhabitants einwohner bevolkerung popolazione poblacion")
TOTAL = _names("total totals grandtotal sum summe gesamt insgesamt totale totaal")
FOOTNOTE = re.compile(r"[#*†]|(sources?|notes?|quelle|fonte)\b", re.IGNORECASE)

# Words within a name.
BIRTH_WORDS = frozenset(
    _names("birth birthdate dob born geburtsdatum naissance nacimiento nascita nascimento")
)
CUMULATIVE_WORDS = frozenset(_names("cum cumul cumulative cumulated kumulativ acumulados"))
SHARE_WORDS = frozenset(
    _names("percent percentage pct perc prop proportion share fraction positivity anteil prozent")
)
CONCENTRATION_WORDS = frozenset(
    _names("wastewater ww sewage concentration conc copies gc viruslast abwasser")
)
TEST_WORDS = frozenset(_names("tests tested specimens tamponi testungen pruebas"))
AMOUNT_WORDS = frozenset(
    _names("all total new daily weekly number num n of count people performed done anzahl")
)
SIGNAL_WORDS = {
    "deaths": frozenset(
        _names("death deaths died fatalities deceduti decessi deces todesfalle muertes obitos")
    ),
    "admissions": frozenset(
        _names(
            "admission admissions admitted hospitalisations hospitalizations hospitalised "
            "hospitalized ingressi ingresos"
        )
    ),
}
SIGNALS = ("cases", "admissions", "deaths", "occupancy")
"""The signals whose delays the built-in models know."""

# Stems are sought anywhere in a name, as in ISO_WEEKSTARTDATE, and short words only as words.
_EDGES: dict[Dated, tuple[str, tuple[str, ...]]] = {
    "start": (
        "start|begin|commenc|firstday|weekof$|^wc$|monday|anfang|montag|debut|lundi|inici|inizi|"
        "comienzo|lunes|lunedi|aanvang|maandag|poczat|zacat|baslang|начал|開始|开始|시작",
        _names("from von vom ab desde dal vanaf alku"),
    ),
    "end": (
        "(week|wk|period|month)end|enddat|lastday|saturday|wochenende|^eind|einde$|koniec|конец|終了|结束",
        _names("end ends ending ended until through to ende bis fin fine fim hasta termino slut"),
    ),
}
# The start of symptoms is not that of a period.
_ONSET = re.compile(
    "(?<!week)(start|debut|ini[cz]io)(of|des?|dos|dei|los)*(sympt|sintom|illness)|"
    "(symptoms?|illness|erkrankungs)(start|beginn)"
)


def is_of_weeks(name: str) -> bool:
    return any(stem in fold(name) for stem in ("week", "woche")) or bool(words(name) & set(WEEK))


def dated(name: str) -> Dated | None:
    """Which day of each period a column's name says that it holds, if it says."""
    folded = _ONSET.sub("", fold(name))
    said = [
        edge
        for edge, (stems, short) in _EDGES.items()
        if re.search(_plain(stems), folded) or words(name).intersection(short)
    ]
    return said[0] if len(said) == 1 else None
