"""Do two-week forecasts beat the last value, on the Irish and Italian COVID-19 series?

    python -m benchmarks.forecast_skill IRELAND.csv ITALY.csv

The files are the HPSC's "COVID-19 HPSC Detailed Statistics Profile" and the Protezione Civile's
"dpc-covid19-ita-andamento-nazionale". Each Saturday, the default model forecasts the coming weeks'
cases. Neither file has vintages, so a round sees the final counts up to its day. The exit code is
1 unless the second week's WIS is below the baseline's in both countries.
"""

import argparse
import datetime as dt
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from osmc.schemas.loading import load_settings
from osmc.surveillance.evaluation.backtest import Plan, backtest
from osmc.surveillance.evaluation.baseline import last_value_forecasts
from osmc.surveillance.evaluation.hubverse import Forecasts
from osmc.surveillance.evaluation.rounds import weekly_rounds
from osmc.surveillance.evaluation.scoring import averages, by_stream, outcomes, score_tasks
from osmc.surveillance.files import FileOptions, read_observations

SERIES = {"Ireland": ("ConfirmedCovidCases", 4_965_439), "Italy": ("nuovi_positivi", 59_000_000)}
SECOND_WEEK = 1


def skill(country, path, settings, until):
    """The mean scores at each horizon."""
    column, population = SERIES[country]
    options = FileOptions(value_columns=(f"cases={column}",), population=population, until=until)
    observations = read_observations(path, options, partial(print, file=sys.stderr))
    rounds, streams = weekly_rounds(observations), by_stream(observations, "cases")
    ours = Forecasts(None, 7, dict(backtest(observations, Plan(rounds, "cases"), settings)))
    baseline = last_value_forecasts(ours, streams, rounds)
    truth = outcomes(ours.tasks, ours.days, streams)
    found = averages(score_tasks(ours, truth), score_tasks(baseline, truth))
    return {each.horizon: each for each in found if each.horizon is not None}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ireland", type=Path)
    parser.add_argument("italy", type=Path)
    parser.add_argument("--model", help="a built-in model, or file.py:name")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--until", type=dt.date.fromisoformat, help="stop here, for a quick look")
    arguments = parser.parse_args()
    settings = load_settings(None, {"model.name": arguments.model, "seed": arguments.seed})
    task = partial(skill, settings=settings, until=arguments.until)
    with ProcessPoolExecutor(len(SERIES)) as pool:
        results = list(pool.map(task, SERIES, (arguments.ireland, arguments.italy)))

    print("country  weeks ahead  rounds  relative WIS  50% coverage  95% coverage   bias")
    for country, by_horizon in zip(SERIES, results, strict=True):
        for horizon, mean in by_horizon.items():
            print(
                f"{country:7}  {horizon + 1:11}  {mean.compared:6}  {mean.relative_wis:12.3f}  "
                f"{mean.coverage_50:12.1%}  {mean.coverage_95:12.1%}  {mean.bias:+5.2f}"
            )
    return 0 if all(by_horizon[SECOND_WEEK].relative_wis < 1 for by_horizon in results) else 1


if __name__ == "__main__":
    sys.exit(main())
