"""The names that people give to columns, compared without case, accents or punctuation."""

import re
import unicodedata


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
DAY = _names("day tag jour giorno dia")
AS_OF = _names("asof asofdate vintage issue issuedate releasedate publicationdate published")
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

# Words within a name.
END_WORDS = frozenset(_names("end ending ended weekending weekendingdate"))
START_WORDS = frozenset(_names("start starting beginning commencing weekstart"))
CUMULATIVE_WORDS = frozenset(_names("cum cumul cumulative cumulated kumulativ acumulados"))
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
