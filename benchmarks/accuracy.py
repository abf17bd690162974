"""The accuracy and cost of anchored, windowed and exact SMC², on three problems.

    python -m benchmarks.accuracy --ireland HPSC.csv --figure docs/images/modes.png

AR(1) is judged against the Kalman posterior, and the epidemics against the pooled runs of exact
SMC². Errors and widths are those of the worst parameter. Exits with 1 if a target is missed.
"""

import argparse
import json
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import osmc
from benchmarks import linear_gaussian
from examples import ireland

MODES = {"anchored": {}, "window": {"anchor": False}, "exact": {"window": None}}
WORST_ERROR, WORST_WIDTH, WORST_EVIDENCE = 0.3, 0.2, 1.0


@dataclass(frozen=True)
class Study:
    """`runs` is the number of seeds for each mode, and `shown` the parameter in the figure."""

    name: str
    model: osmc.Model
    ys: np.ndarray
    settings: dict
    runs: dict
    shown: str
    exact: tuple | None = None


def autoregression(steps=1000, n_theta=1000, n_x=200):
    ys = linear_gaussian.make_data(steps, seed=0)
    return Study(
        "AR(1)",
        replace(linear_gaussian.MODEL, prior=linear_gaussian.PRIOR),
        ys,
        {"n_theta": n_theta, "n_x": n_x, "window": 20},
        {"anchored": 10, "window": 2, "exact": 2, "pmcmc": 1},
        "sigma",
        linear_gaussian.exact_posterior(ys, points=24),
    )


def seir(days=200, n_theta=1000, n_x=128):
    model = osmc.builtin_model("seir", population=1_000_000, first_count=20)
    medians = {k: v if isinstance(v, float) else v.median() for k, v in model.prior.items()}
    epidemics = osmc.simulate(model, medians, days, n=9, seed=0).y
    return Study(
        "SEIR",
        model,
        epidemics[np.argsort(epidemics.sum(axis=1))[4]],  # the one of middling size
        {"n_theta": n_theta, "n_x": n_x, "window": 20},
        {"anchored": 6, "window": 2, "exact": 3},
        "cases_dispersion",
    )


def irish(path, **settings):
    cases, runs = ireland.read_cases(path)[1], {"anchored": 2, "window": 1, "exact": 2}
    return Study(
        "Ireland", ireland.MODEL, cases, ireland.SETTINGS | settings, runs, "overdispersion"
    )


class Meter:
    """A model that counts the particle-steps made with it."""

    def __init__(self, model):
        self.steps, self._transition, self._state = 0, model.transition, model.states[0]
        self.model = replace(model, transition=self._step)

    def _step(self, x, theta, t, rng):
        self.steps += x[self._state].size
        self._transition(x, theta, t, rng)


def run(study, mode, seed):
    """One fit. Work is counted in steps of all the particles that the settings ask for."""
    meter, started, history = Meter(study.model), time.process_time(), []
    particles = study.settings["n_theta"] * study.settings["n_x"]
    if mode == "pmcmc":
        fit = osmc.pmcmc(meter.model, None, study.ys, n_draws=400, n_warmup=100, seed=seed)
        print(fit, f"{fit.n_particles} particles", file=sys.stderr)
    else:
        fit = osmc.OnlineSMC2(meter.model, seed=seed, **study.settings | MODES[mode])
        for y in study.ys:
            fit.update(y)
            now = fit.posterior
            history.append([now.mean[study.shown], now.sd[study.shown], meter.steps / particles])
    mean, sd = dict(fit.posterior.mean), dict(fit.posterior.sd)
    if study.model.rt:
        mean["rt"], sd["rt"] = fit.states.mean["rt"], fit.states.sd["rt"]
    return {
        "mean": mean,
        "sd": sd,
        "log_evidence": getattr(fit, "log_evidence", np.nan),
        "work": meter.steps / particles / len(study.ys),
        "seconds": time.process_time() - started,
        "history": history,
    }


def pooled(runs):
    mean = {name: np.mean([r["mean"][name] for r in runs]) for name in runs[0]["mean"]}
    sd = {name: np.sqrt(np.mean([r["sd"][name] ** 2 for r in runs])) for name in mean}
    return mean, sd, np.mean([r["log_evidence"] for r in runs])


def score(runs, references):
    """RMS errors over the runs, each against its own (means, SDs, log evidence)."""
    errors, widths, evidence = [], [], []
    for one, (mean, sd, log_evidence) in zip(runs, references, strict=True):
        errors.append([(one["mean"][name] - mean[name]) / sd[name] for name in mean])
        widths.append([one["sd"][name] / sd[name] for name in mean])
        evidence.append(one["log_evidence"] - log_evidence)
    log_widths = np.log(widths).mean(axis=0)
    return {
        "error": np.sqrt(np.square(errors).mean(axis=0)).max(),
        "width": np.exp(log_widths[np.abs(log_widths).argmax()]),
        "evidence": np.sqrt(np.square(evidence).mean()),
        "work": np.mean([one["work"] for one in runs]),
        "seconds": np.mean([one["seconds"] for one in runs]),
    }


def scores(study, runs):
    """Where exact SMC² is the reference, each of its own runs is judged by the others."""

    def reference(one):
        return study.exact or pooled([other for other in runs["exact"] if other is not one])

    return {mode: score(own, [reference(one) for one in own]) for mode, own in runs.items()}


def meets_targets(study, row):
    close = abs(row["width"] - 1) <= WORST_WIDTH and not row["evidence"] > WORST_EVIDENCE
    return row["error"] <= WORST_ERROR and (close or not study.exact)


def draw(results, path):
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    columns = figure.subplots(2, len(results), sharex="col", squeeze=False).T
    styles = {"window": ("#E69F00", "-"), "exact": ("black", "--"), "anchored": ("#0072B2", "-")}
    for (study, runs), (upper, lower) in zip(results, columns, strict=True):
        for mode, (colour, dashes) in styles.items():
            mean, sd, work = np.transpose(runs[mode][0]["history"])
            time_ = np.arange(1, len(mean) + 1)
            if mode == "window":
                upper.fill_between(time_, mean - 2 * sd, mean + 2 * sd, fc=colour, alpha=0.35)
            else:
                upper.plot(time_, np.c_[mean - 2 * sd, mean + 2 * sd], dashes, c=colour, lw=1.1)
            lower.plot(time_, work, dashes, c=colour, label=mode)
        mean, sd, _ = runs["exact"][0]["history"][-1]
        upper.set_ylim(max(mean - 12 * sd, 0), mean + 12 * sd)
        upper.set_title(f"{study.name}: {study.shown}", loc="left")
        lower.set(xlabel="observations", xlim=(0, len(study.ys)), ylim=(0, None))
    columns[0][0].set_ylabel("posterior mean ± 2 SD")
    columns[0][1].set_ylabel("filter steps so far")
    columns[0][1].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ireland", type=Path, help="the file that examples/ireland.py reads")
    parser.add_argument("--only", choices=["ar1", "seir", "ireland"])
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder of finished runs, to resume from")
    options = parser.parse_args()
    makers = {"ar1": autoregression, "seir": seir}
    if options.ireland:
        makers["ireland"] = lambda: irish(options.ireland)
    elif options.only == "ireland":
        parser.error("--only ireland needs --ireland FILE")

    def kept(name, study, mode, seed):
        path = options.keep and options.keep / f"{name}-{mode}-{seed}.json"
        if path and path.exists():
            return json.loads(path.read_text())
        # Modes that shared a seed would share their first windows, and agree too well.
        result = run(study, mode, seed + 100 * [*MODES, "pmcmc"].index(mode))
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(result))
        return result

    results, missed = [], False
    print("problem  mode      runs  error/SD  width  log evidence  work  CPU s")
    for name in [options.only] if options.only else makers:
        study = makers[name]()
        runs = {m: [kept(name, study, m, s) for s in range(n)] for m, n in study.runs.items()}
        results.append((study, runs))
        for mode, row in scores(study, runs).items():
            miss = mode != "window" and not meets_targets(study, row)
            missed |= miss
            print(
                f"{study.name:<9}{mode:<10}{len(runs[mode]):>4}{row['error']:>10.2f}"
                f"{row['width']:>7.2f}{row['evidence']:>14.2f}{row['work']:>6.1f}"
                f"{row['seconds']:>7.0f}{'  missed' * miss}",
                flush=True,
            )
    if options.figure:
        draw(results, options.figure)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
