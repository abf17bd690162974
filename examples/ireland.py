"""Ireland's first 280 days of COVID-19, as analysed by Temfack & Wyse (2025), Epidemics 52:100847.

    python examples/ireland.py COVID-19_HPSC_Detailed_Statistics_Profile.csv

The counts are the Health Protection Surveillance Centre's, from Ireland's COVID-19 Data Hub and
data.gov.ie. The authors keep a copy of the file at https://github.com/Dhorasso/smc2-seir-model.
Like them, this takes the file's first 280 rows as consecutive days, though it lacks 1 March 2020.
"""

import argparse
import csv
import datetime as dt
import sys
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.dates import DateFormatter, MonthLocator
from matplotlib.figure import Figure
from scipy import stats

import osmc

POPULATION = 4_965_439
DAYS = 280
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
SETTINGS = {"n_theta": 1000, "n_x": 500, "window": 80, "n_moves": 5}


def cut_normal(mean, sd, low, high):
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


PRIOR = {
    "pa": stats.uniform(0.3, 0.7),  # the share of infections without symptoms
    "ra": stats.uniform(0.1, 0.4),  # their relative infectiousness
    "sigma": cut_normal(1 / 4, 0.1, 1 / 5, 1 / 3),
    "gamma": cut_normal(1 / 6, 0.2, 1 / 7.5, 1 / 4.5),
    "volatility": stats.uniform(0.05, 0.1),
    "overdispersion": stats.uniform(0.01, 0.19),
}


def initial(x, theta, rng):
    x.E = 1.0
    x.A = np.rint(rng.uniform(10, 50))
    x.S = POPULATION - x.E - x.A
    x.beta = rng.uniform(0.6, 0.8)


def rt(x, theta):
    return x.beta * x.S * ((1 - theta.pa + theta.pa * theta.ra) / theta.gamma / POPULATION)


MODEL = osmc.compartment_model(
    flows={
        "S -> E": lambda x, theta: x.beta * (x.I + theta.ra * x.A) / POPULATION,
        "E -> A": lambda x, theta: theta.sigma * theta.pa,
        "E -> I": lambda x, theta: theta.sigma * (1 - theta.pa),
        "A ->": "gamma",
        "I ->": "gamma",
    },
    initial=initial,
    drifts={"beta": osmc.Drift(0.7, "volatility")},
    reports=osmc.Reports("E -> I", dispersion="overdispersion"),
    rt=rt,
    prior=PRIOR,
)


def read_cases(path, days=DAYS):
    """The dates and the daily confirmed cases of the file's first rows."""
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        rows = list(islice(csv.DictReader(file), days))
    try:
        dates = [dt.datetime.strptime(row["Date"][:10], "%Y/%m/%d").date() for row in rows]
        cases = np.array([float(row["ConfirmedCovidCases"]) for row in rows])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} needs the columns Date, like 2020/02/29, and ConfirmedCovidCases, as in the "
            f"HPSC's own file ({error!r})."
        ) from None
    if len(rows) < days or dates != sorted(set(dates)):
        raise ValueError(f"{path} must start with {days} days, oldest first and each once.")
    return dates, cases


def quantiles(posterior):
    return {
        name: np.quantile(values, LEVELS, weights=posterior.weights, method="inverted_cdf")
        for name, values in posterior.samples.items()
        if name in (*PRIOR, "rt", "reportable")
    }


def analyse(cases, **settings):
    """The final fit, and for each quantity its 5, 25, 50, 75 and 95% points on each day."""
    fit, days = osmc.OnlineSMC2(MODEL, **settings), []
    for day, count in enumerate(cases, 1):
        fit.update(count)
        days.append(quantiles(fit.posterior) | quantiles(fit.states))
        if sys.stderr.isatty():
            print(f"\rDay {day} of {len(cases)}", end="\n" * (day == len(cases)), file=sys.stderr)
    return fit, {name: np.transpose([day[name] for day in days]) for name in days[0]}


def plot(dates, cases, bands, path):
    figure = Figure(figsize=(11, 9), layout="constrained")
    names = list(PRIOR)
    panels = figure.subplot_mosaic(
        [["reportable"] * 3, ["rt"] * 3, names[:3], names[3:]], height_ratios=[3, 3, 2, 2]
    )
    titles = {"reportable": "New symptomatic cases", "rt": "Rt"}
    for name, axes in panels.items():
        lowest, low, median, high, highest = bands[name]
        axes.fill_between(dates, lowest, highest, color="C0", alpha=0.2, lw=0, label="90%")
        axes.fill_between(dates, low, high, color="C0", alpha=0.35, lw=0, label="50%")
        axes.plot(dates, median, color="C0", lw=1.2, label="median")
        axes.set_title(titles.get(name, name), loc="left")
        axes.xaxis.set_major_formatter(DateFormatter("%b"))
        axes.xaxis.set_major_locator(MonthLocator(interval=2 if name in PRIOR else 1))
        axes.margins(x=0)
    panels["reportable"].plot(dates, cases, ".", color="black", ms=3, label="reported")
    panels["reportable"].legend(frameon=False, ncols=4, loc="upper center")
    panels["rt"].axhline(1, color="black", lw=0.8, ls="--")
    panels["rt"].set_yscale("log")
    panels["rt"].set_yticks([0.25, 0.5, 1, 2, 4, 8], ["0.25", "0.5", "1", "2", "4", "8"])
    panels["rt"].minorticks_off()
    figure.suptitle("COVID-19 in Ireland, 2020: each day's estimate from the counts up to that day")
    figure.supxlabel("Data: Health Protection Surveillance Centre", fontsize="small")
    figure.savefig(path, dpi=120)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path, help="the HPSC's detailed statistics profile, as CSV")
    parser.add_argument("--out", type=Path, default=Path("ireland.png"), help="where the plot goes")
    parser.add_argument("--quick", action="store_true", help="use 100 × 100 particles")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    try:
        dates, cases = read_cases(options.file)
        options.out.parent.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    settings = SETTINGS | ({"n_theta": 100, "n_x": 100} if options.quick else {})
    fit, bands = analyse(cases, seed=options.seed, parallel=True, **settings)
    plot(dates, cases, bands, options.out)
    for name in [*PRIOR, "rt"]:
        lowest, _, median, _, highest = bands[name][:, -1]
        print(f"{name:<15}{median:7.3f}   90%: {lowest:.3f} to {highest:.3f}")
    print(f"log evidence {fit.log_evidence:.1f} on {dates[-1]}; the plot is in {options.out}")


if __name__ == "__main__":
    main()
