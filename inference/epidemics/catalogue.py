"""The built-in models and presets, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from osmc.inference.epidemics.beliefs import lognormal
from osmc.inference.epidemics.seir import Structure, seir_model
from osmc.inference.model import Model
from osmc.inference.namespaces import nearest_name


@dataclass(frozen=True)
class Preset:
    structure: Structure
    priors: Mapping[str, Any] = field(default_factory=dict)


def _waits(latent: float, infectious: float, immunity: float) -> dict[str, Any]:
    return {
        "latent_days": lognormal(latent, 0.2, low=1.0),
        "infectious_days": lognormal(infectious, 0.2, low=1.0),
        "immunity_days": lognormal(immunity, 0.4, low=1.0),
    }


PRESETS = {
    "sir": Preset("sir"),
    "seir": Preset("seir"),
    "seirs": Preset("seir"),
    "seair": Preset("seair"),
    "covid19": Preset("seir", _waits(2.5, 2.8, 240.0)),
    "influenza": Preset("seir", _waits(1.4, 1.7, 240.0)),
    "rsv": Preset("seir", _waits(4.0, 3.5, 240.0)),
}


def builtin_model(
    name: str = "seir",
    *,
    population: float | None = None,
    signals: Sequence[str] | Mapping[str, str] = ("cases",),
    first_count: float = 20.0,
    priors: Mapping[str, Any] | None = None,
) -> Model:
    """A built-in model, with its prior in `.prior`.

    Args:
        population: Without one, the susceptibles are never depleted.
        signals: Their names, or a mapping of each to "incident" or "occupancy".
        first_count: About how many the first signal counts in a day at the start.
        priors: Distributions or fixed numbers, in place of the model's own.
    """
    if name not in PRESETS:
        raise ValueError(f'There is no built-in model "{name}". {nearest_name(name, PRESETS)}')
    if population is not None and not (population >= 1 and population == int(population)):
        raise ValueError(f"population must be a whole number from 1 up, not {population!r}.")
    if isinstance(signals, str) or not signals:
        raise ValueError('signals must be a list of names, such as ["cases", "deaths"].')
    if not isinstance(signals, Mapping):
        signals = {s: "occupancy" if s == "occupancy" else "incident" for s in signals}
    preset = PRESETS[name]
    model = seir_model(preset.structure, population, signals)
    assert isinstance(model.prior, Mapping)
    prior = {key: preset.priors.get(key, entry) for key, entry in model.prior.items()}
    for key, entry in (priors or {}).items():
        if key not in prior:
            raise ValueError(f'The model has no parameter "{key}". {nearest_name(key, prior)}')
        prior[key] = entry
    return replace(model, prior=prior, covariates={**model.covariates, "first_count": first_count})
