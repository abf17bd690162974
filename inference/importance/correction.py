"""Turn samples from an approximate posterior, such as a neural network's, into the exact one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import Parallel, require_count, warn_of
from osmc.inference.arrays import Floats, Integers
from osmc.inference.filtering.resampling import systematic
from osmc.inference.importance import tempering
from osmc.inference.importance.evaluation import Evaluator, LikelihoodStore
from osmc.inference.importance.likelihoods import FunctionLikelihood, Likelihood
from osmc.inference.importance.weights import ImportanceWeights, importance_weights
from osmc.inference.model.namespaces import nearest_name
from osmc.inference.model.rng import derive, generator, root_key, row_keys
from osmc.inference.priors.densities import log_prior, marginal_log_density, unconstrained
from osmc.inference.priors.joint import Theta
from osmc.inference.priors.transform import Prior, columns, is_fixed, make_transform
from osmc.inference.smc2.posterior import Posterior


@dataclass(frozen=True)
class Correction:
    """A corrected posterior, and what it was made from.

    Attributes:
        posterior: The weighted samples, or the particles that tempering gave.
        resampled: As many equally weighted draws from it, in random order.
        proposal: The samples that were weighed, as they came. `rows` says which they were.
        importance: Their weights, with the three components, the ESS and Pareto k.
        outside_thetas: Samples outside the prior. They have weight zero, and are never simulated.
        failed_thetas: Samples whose likelihood failed. They have weight zero too.
        tempering: How the repair went, if there was one.
    """

    posterior: Posterior
    resampled: dict[str, Floats]
    proposal: Posterior
    rows: Integers
    importance: ImportanceWeights
    outside_thetas: int
    failed_thetas: int
    tempering: tempering.Tempering | None
    warnings: list[str]

    @property
    def shifts(self) -> dict[str, float]:
        """How far each parameter's mean has moved, in SDs of the proposal."""
        before, after = self.proposal, self.posterior
        return {
            name: (after.mean[name] - before.mean[name]) / before.sd[name] if np.ptp(v) else 0.0
            for name, v in before.samples.items()
        }

    def __repr__(self) -> str:
        return f"Correction({self.posterior}, {self.importance})"


def correct_posterior(
    samples: Mapping[str, ArrayLike],
    log_proposal: ArrayLike,
    prior: Prior,
    likelihood: Likelihood | Callable[[Theta], ArrayLike],
    *,
    subset: int | None = None,
    temper: bool = False,
    n_theta: int = 1000,
    max_moves: int = 25,
    cache: LikelihoodStore | None = None,
    progress: Callable[[int, int], None] | None = None,
    seed: int | None = None,
    parallel: Parallel = False,
) -> Correction:
    """Weigh each sample by prior × likelihood / proposal.

    Args:
        samples: A column for each parameter.
        log_proposal: The log-density under which they were drawn, on those same scales.
        prior: It must cover every column. Its fixed numbers are passed to the likelihood too.
        likelihood: From `filter_likelihood` or `simulator_likelihood`, or a function that takes
            an array for each parameter and gives the log-likelihoods.
        subset: Weigh only this many, chosen at random. A larger subset holds any smaller one.
        temper: If the weights collapse, move `n_theta` particles to the posterior in stages,
            with up to `max_moves` Metropolis–Hastings moves in each, and thrice that in the last.
        cache: A dict, or the like, that keeps log-likelihoods as they are found. A run with the
            same likelihood and seed takes up those that it holds.
        progress: Called with the likelihoods found and the number wanted.
        seed: Equal seeds give equal bits, whatever `parallel` is.
        parallel: True for threads, or a Dask client.
    """
    require_count("n_theta", n_theta, 20)
    require_count("max_moves", max_moves)
    table, log_q = _checked(samples, log_proposal)
    prior, key = _covering(prior, table), root_key(seed)
    transform, rows = make_transform(prior), np.arange(len(log_q))
    if subset is not None:
        require_count("subset", subset)
        rows = np.sort(generator(key, "subset").permutation(rows)[:subset])
    theta = {name: values[rows] for name, values in table.items()}
    priors = log_prior(prior, transform, theta)
    inside = priors > -np.inf
    if not inside.any():
        raise ValueError(f"Every sample is outside the prior{_culprits(prior, theta)}.")
    if not isinstance(likelihood, Likelihood):
        likelihood = FunctionLikelihood(likelihood)
    evaluate = Evaluator(likelihood, transform.fixed, parallel, cache, progress)
    likelihoods, keys = np.full(len(rows), np.nan), row_keys(len(log_q), key, "weigh")[rows]
    likelihoods[inside] = evaluate({name: v[inside] for name, v in theta.items()}, keys[inside])
    weighed = importance_weights(priors, likelihoods, log_q[rows])
    outside, failed = int((~inside).sum()), int(np.isnan(likelihoods[inside]).sum())

    caveats, posterior, repair = [], Posterior(theta, weighed.weights), None
    if outside:
        caveats.append(
            f"{outside:,} of {len(rows):,} samples are outside the prior"
            f"{_culprits(prior, theta)}, and have weight zero."
        )
    if failed:
        caveats.append(
            f"{failed:,} of {len(rows):,} samples failed, and have weight zero. "
            + evaluate.first_failure()
        )
    if temper and weighed.warnings:
        usable = log_prior(prior, transform, table) > -np.inf  # of all samples, not the subset
        free = {name: table[name][usable] for name in transform.names}
        z = unconstrained(prior, transform, free, generator(key, "scores"))
        z, repair = tempering.temper(
            z, transform, evaluate, n_theta, max_moves, derive(key, "temper")
        )
        moved = columns(transform, transform.values(z))
        posterior = Posterior({name: moved[name] for name in table}, np.full(len(z), 1 / len(z)))
        if not repair.is_mixed:
            caveats.append(
                f"Tempering's last {max_moves} moves left the draws much alike, so the posterior "
                "may be too narrow. Allow more moves, or make the likelihood less noisy."
            )
    else:
        caveats += weighed.warnings
    warn_of(caveats)
    rng = generator(key, "resample")
    chosen = rng.permutation(systematic(posterior.weights, len(posterior.weights), rng))
    return Correction(
        posterior=posterior,
        resampled={name: values[chosen] for name, values in posterior.samples.items()},
        proposal=Posterior(theta, np.full(len(rows), 1 / len(rows))),
        rows=rows,
        importance=weighed,
        outside_thetas=outside,
        failed_thetas=failed,
        tempering=repair,
        warnings=caveats,
    )


def _checked(
    samples: Mapping[str, ArrayLike], log_proposal: ArrayLike
) -> tuple[dict[str, Floats], Floats]:
    table = {name: np.array(values, float) for name, values in samples.items()}
    log_q = np.array(log_proposal, float)
    if not table or log_q.ndim != 1 or not len(log_q):
        raise ValueError("Give samples as a column for each parameter, and log_proposal as one.")
    for name, values in (*table.items(), ("log_proposal", log_q)):
        if values.shape != log_q.shape:
            raise ValueError(
                f'"{name}" has shape {values.shape}, and log_proposal has {len(log_q):,} values.'
            )
        if (wrong := ~np.isfinite(values)).any():
            raise ValueError(f'"{name}" is {values[wrong][0]} for sample {wrong.argmax()}.')
    return table, log_q


def _covering(prior: Prior, table: Theta) -> Prior:
    """The prior of the sampled and the fixed parameters. Others have no part in the weights."""
    if isinstance(prior, Mapping):
        known, needed = list(prior), []
        prior = {name: entry for name, entry in prior.items() if name in table or is_fixed(entry)}
    else:
        transform = make_transform(prior)
        known, needed = [*transform.names, *transform.fixed], list(transform.names)
    for name in table:
        if name not in known:
            raise ValueError(f'The parameter "{name}" has no prior. {nearest_name(name, known)}')
    if lacking := [name for name in needed if name not in table]:
        raise ValueError(f"The prior is joint, so the samples need {', '.join(lacking)} too.")
    return prior


def _culprits(prior: Prior, theta: Theta) -> str:
    if not isinstance(prior, Mapping):
        return ""
    counts = {n: int(np.isinf(marginal_log_density(prior[n], v)).sum()) for n, v in theta.items()}
    worst = sorted(filter(counts.get, counts), key=lambda name: -counts[name])
    return f" ({', '.join(f'{counts[name]:,} for {name}' for name in worst[:5])})"
