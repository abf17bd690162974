"""The metrics, tables and JSON rows that osmc really gives, from one tiny run of each command.

A column is pinned with its place, since a program may read it by either. The columns that a model
names are pinned too, for the model here, which fixes where they go among the others.
"""

import csv
import io
import json
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy import stats

import osmc
from osmc.cli.main import run
from osmc.consumer.kafka.embedded_broker import embedded_broker
from tests.consumer.harness.deployment import Deployment, outbreaks
from tests.surveillance.calibration import counting
from tools.local import free_port

MODEL = ["--model", counting.NAME]


def outputs(folder):
    with chdir(folder):
        counting.write_counts(Path("counts.csv"), {"A": counting.counts(12, days=42)})
        return [*analysis(), *frames(), *calibration(), *service(folder)]


def printed(*arguments):
    # The commands ask for UTF-8, and write JSON as bytes.
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out:
        assert run(arguments) == 0, arguments
    return out.buffer.getvalue().decode()


def columns(table, names):
    return [f"column {table}: {place} {name}" for place, name in enumerate(names)]


def header(text):
    return next(csv.reader(text.splitlines()))


def keys(command, text):
    return [f"key {command} --json: {name}" for name in json.loads(text.splitlines()[0])]


def files(command, *flags):
    """The JSON that a command prints, and the tables that it leaves in a folder."""
    found = printed(command, *flags, "--out", command, "--json")
    if command != "fit":  # which prints events
        yield from keys(command, found)
    for path in Path(command).glob("*.csv"):
        yield from columns(f"{command} {path.name}", header(path.read_text(encoding="utf-8")))
    for path in Path(command).glob("*.parquet"):
        yield from columns(f"{command} {path.name}", pq.read_schema(path).names)


def analysis():
    Path("few.toml").write_text("inference = {n_theta = 16, n_x = 16}")
    yield from files("fit", "counts.csv", "--config", "few.toml")
    Path("forecasts.csv").write_text(made := printed("backtest", "counts.csv", "--config=few.toml"))
    yield from columns("backtest", header(made))
    yield from files("score", "forecasts.csv", "counts.csv")


def frames():
    """The other frames are tables of the commands."""
    tracked = osmc.track("counts.csv", config="few.toml")
    for name in ("rt", "rt_smoothed", "forecast"):
        yield from columns(f"Run.{name}", getattr(tracked, name).columns)
    for name, frame in vars(tracked.project(threshold=10)).items():
        yield from columns(f"Outlook.{name}", frame.columns)


def calibration():
    few = ["counts.csv", *MODEL, "--particles=20", "--iterations=2"]
    yield from files("estimate", *few)
    yield from files(
        "profile", *few, *["--parameter", "rate", "--between", "9:15", "--range", "share=0.9:1"]
    )

    proposal = stats.norm(12, 1)
    rates = proposal.ppf(np.linspace(0.01, 0.99, 50))
    rows = "".join(f"{rate},{proposal.logpdf(rate)}\n" for rate in rates)
    Path("samples.csv").write_text(f"rate,log_q_theta\n{rows}")
    gamma = {"distribution": "gamma", "parameters": {"shape": 2, "rate": 0.1}}
    fixed = {"distribution": "fixed", "parameters": {"value": 1}}
    priors = {"parameters_global": {"rate": gamma, "share": fixed}}
    Path("priors.json").write_text(json.dumps(priors))
    flags = "samples.csv --priors priors.json --observed counts.csv --particles 2"
    yield from files("correct", *flags.split(), *MODEL)


def service(folder):
    with embedded_broker() as address, Deployment(address, folder) as deployment:
        deployment.options["model.name"] = counting.NAME
        deployment.publish(outbreaks(["A"], 2))
        # Some metrics exist only once Kafka has answered, and some only if there is a Dask to
        # use. One that is not there gives those without the cost of a cluster.
        instance = deployment.serve({"dask.address": f"tcp://127.0.0.1:{free_port()}"})
        deployment.wait_until(lambda: instance.metric("osmc_results_total"), "some results")
        for family in instance.service.metrics.registry.collect():
            if family.name.startswith("osmc"):
                yield f"metric {family.name} {family.type}"
        for line in instance.page().splitlines():
            if line.startswith("# TYPE osmc"):
                yield f"series {line.split()[2]}"

        config = ["--config", deployment.config()]
        yield from columns("streams export", header(printed("streams", "export", "A", *config)))
        yield from keys("streams", printed("streams", "--json", *config))
        yield from keys("streams show", printed("streams", "show", "A", "--json", *config))
