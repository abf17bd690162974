"""Fit the 1978 influenza outbreak in an English boarding school, and profile its R0.

    python examples/boarding_school.py school.csv [FOLDER]

The file needs the columns `date` and `in_bed`. The counts were published in the British Medical
Journal (1978, 1:587), and the R package `outbreaks` has them:

    Rscript -e 'write.csv(outbreaks::influenza_england_1978_school, "school.csv")'

The model serves the commands too:

    osmc estimate school.csv --value-column in_bed --kind occupancy \\
        --model examples/boarding_school.py:model --initial-value first_infected
"""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import osmc

BOYS = 763

# A boy spreads the virus until he takes to his bed, and only those in bed were counted.
model = osmc.compartment_model(
    flows={
        "S -> I": lambda x, theta: theta.r0 / theta.infectious_days * x.I / BOYS,
        "I -> B": lambda x, theta: 1 / theta.infectious_days,
        "B ->": lambda x, theta: 1 / theta.bed_days,
    },
    initial={"I": "first_infected", "S": lambda x, theta: BOYS - x.I},
    reports=osmc.Reports("B", dispersion="dispersion"),
    rt=lambda x, theta: theta.r0 * x.S / BOYS,
    substeps=6,
    prior={
        "r0": stats.loguniform(1, 20),
        "infectious_days": stats.loguniform(0.3, 5),
        "bed_days": stats.loguniform(0.5, 7),
        "first_infected": stats.loguniform(0.5, 20),
        "dispersion": stats.loguniform(0.001, 1),
    },
)


def main(path, folder="boarding-school"):
    with Path(path).open(encoding="utf-8-sig") as file:
        in_bed = np.array([float(row["in_bed"]) for row in csv.DictReader(file)])

    options = {"initial_values": ["first_infected"], "seed": 1}
    fit = osmc.iterated_filter(model, None, in_bed, **options)
    print(fit)
    print("Where the six searches ended:", np.sort(fit.log_likelihoods).round(1))

    simulated = osmc.simulate(model, fit.theta, len(in_bed), n=1000, seed=1).y
    score = osmc.crps(simulated, in_bed).mean()
    print(f"CRPS: {score:.1f} boys")

    profile = osmc.profile_likelihood(model, None, in_bed, "r0", n_starts=1, **options)
    print("R0:", profile)

    Path(folder).mkdir(parents=True, exist_ok=True)
    osmc.plot_traces(fit).savefig(Path(folder, "traces.png"))
    osmc.plot_profile(profile, "r0").savefig(Path(folder, "profile.png"))
    print(f"The plots are in {folder}")
    return fit, score, profile


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
