"""Fit public series with default settings, and compare Germany's Rt with the RKI's own R.

    python -m benchmarks.public_series FOLDER [NAME ...]

FOLDER holds the files named in `SERIES`, whose sources docs/accuracy.md gives.
"""

import csv
import datetime as dt
import sys
import time
from collections import Counter
from pathlib import Path

from osmc.schemas.results import EssEvent, PosteriorEvent
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.files import FileOptions, read_observations
from osmc.surveillance.fitting import fit

RKI_LAG_DAYS = 5
"""The RKI's R is dated by the onset of symptoms, which follows infection."""


def flags(*values, kinds=(), population=None):
    return FileOptions(value_columns=values, kinds=kinds, population=population)


IRELAND = "ireland/COVID-19_HPSC_Detailed_Statistics_Profile.csv"
ITALY = "covid/dpc-covid19-ita-andamento-nazionale.csv"
GERMANY = "covid/Nowcast_R_aktuell.csv"
SERIES = {
    "ireland": (IRELAND, flags("ConfirmedCovidCases", population=4_965_439)),
    "ireland-totals": (
        IRELAND,
        flags(
            "cases=TotalConfirmedCovidCases",
            "admissions=HospitalisedCovidCases",
            "icu=RequiringICUCovidCases",
            kinds=("cumulative",),
            population=4_965_439,
        ),
    ),
    "italy": (
        ITALY,
        flags(
            "cases=nuovi_positivi",
            "deaths=deceduti",
            "occupancy=totale_ospedalizzati",
            kinds=("incident", "cumulative", "occupancy"),
            population=59_000_000,
        ),
    ),
    "italy-icu": (
        ITALY,
        flags(
            "admissions=ingressi_terapia_intensiva",
            "occupancy=terapia_intensiva",
            kinds=("incident", "occupancy"),
            population=59_000_000,
        ),
    ),
    "germany": (GERMANY, flags("PS_COVID_Faelle", population=83_200_000)),
    "jhu": ("covid/time_series_covid19_confirmed_global_excerpt.csv", flags(kinds=("cumulative",))),
    "school": (
        "classics/influenza_england_1978_school.csv",
        flags("in_bed", kinds=("occupancy",), population=763),
    ),
    "kikwit": ("classics/ebola_kikwit_1995.csv", flags("onset", "deaths=death")),
    "flusight": ("flusight/admissions_vintages.csv", flags()),
    "flusight-final": ("flusight/admissions_final.csv", flags()),
    "flusight-release": ("flusight/target-hospital-admissions_2024-01-10.csv", flags()),
}


def read(folder, name):
    file, options = SERIES[name]
    return read_observations(Path(folder, file), options, lambda warning: None)


def agreement_with_rki(folder, posteriors):
    """The share of days on which smoothed Rt and the RKI's R are on one side of 1."""
    smoothed = {each.date: each.rt.q50 for event in posteriors for each in event.rt_smoothed}
    with Path(folder, GERMANY).open(encoding="utf-8-sig") as file:
        theirs = {row["Datum"]: row["PS_7_Tage_R_Wert"] for row in csv.DictReader(file)}
    sides = [
        (rt > 1) == (float(r) > 1)
        for date, rt in smoothed.items()
        if (r := theirs.get(str(date + dt.timedelta(RKI_LAG_DAYS))))
    ]
    return sum(sides) / len(sides), len(sides)


def main(folder, *names):
    for name in names or SERIES:
        started = time.process_time()
        events = list(fit(read(folder, name), TrackingSettings()))
        posteriors = [event for event in events if isinstance(event, PosteriorEvent)]
        endings = Counter({event.stream: event.status for event in posteriors}.values())
        restarts = sum(event.restarted for event in events if isinstance(event, EssEvent))
        print(
            f"{name}: {time.process_time() - started:.0f} s, ends {dict(endings)}, "
            f"dates {dict(Counter(event.status for event in posteriors))}, {restarts} restarts",
            flush=True,
        )
        if name == "germany":
            share, days = agreement_with_rki(folder, posteriors)
            print(f"  on the RKI's side of 1 on {share:.1%} of {days} days")


if __name__ == "__main__":
    main(*sys.argv[1:])
