"""The model that the settings name, suited to each stream's signals and population."""

import difflib
import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from osmc.inference.epidemics.catalogue import PRESETS, Preset, builtin_model
from osmc.inference.epidemics.signals import BELIEFS, PARAMETERS, PARENT
from osmc.inference.model.definition import Model
from osmc.inference.priors.distributions import parse_prior
from osmc.inference.priors.transform import ParameterTransform, Prior, make_transform
from osmc.schemas.errors import InputError, suggestion
from osmc.schemas.tracking import ModelSettings
from osmc.surveillance.counts.signal_counts import Counts
from osmc.surveillance.tracking.model_files import load_model, names_a_file

LATE_START_DAYS = 14
"""A signal that starts later than this after another cannot set the scale of the first states."""
_SIGNED = ("base_growth", "season_peak", "holiday_counts", "holiday_growth")
_SHARES = ("immune", "asymptomatic", "waning", "persistence")


class StreamShape(NamedTuple):
    """All of a stream that its model depends on.

    Attributes:
        signals: Each one's name and kind, led by the one that says most.
        period: The longest step on which all its dates and periods fall, or 0 if any would do.
    """

    signals: tuple[tuple[str, str], ...]
    period: int
    population: int | None


@dataclass(frozen=True)
class StreamModel:
    """A model ready for a stream.

    Attributes:
        signals: For each of the model's signals that the stream has, the stream's name for it.
        flags: What every event should say about how the model fits the stream.
        starts_anywhere: Whether the model takes its first states from the counts.
    """

    model: Model
    transform: ParameterTransform
    step_days: int
    population: int | None
    signals: Mapping[str, str]
    flags: tuple[str, ...]
    starts_anywhere: bool
    holidays: tuple[str, ...]


def is_misspelt(signal: str) -> bool:
    """Whether a name is nearly one of the usual signals'. Any other may be a user's own."""
    return signal not in BELIEFS and bool(difflib.get_close_matches(signal, BELIEFS, 1, 0.85))


def shape_of(counts: Mapping[str, Counts], population: int | None) -> StreamShape:
    first = min(int(each.ends[0]) for each in counts.values())
    ranks = list(BELIEFS)

    def priority(name: str) -> tuple[bool, int, int, str]:
        start = max(int(counts[name].ends[0]), first + LATE_START_DAYS)
        return name == PARENT, start, ranks.index(name) if name in ranks else 1, name

    names = sorted(counts, key=priority)
    kinds = ["occupancy" if counts[name].is_stock else "incident" for name in names]
    spans = np.concatenate([part for c in counts.values() for part in (c.ends - first, c.days)])
    return StreamShape(tuple(zip(names, kinds, strict=True)), int(np.gcd.reduce(spans)), population)


class Models:
    """Checks the model's settings at once, so that a mistake does not wait for any data."""

    def __init__(self, settings: ModelSettings) -> None:
        self._settings = settings
        self._priors = {name: _prior(name, entry) for name, entry in settings.priors.items()}
        self._own, source = None, b""
        self._preset = preset = PRESETS.get(settings.name, Preset("seir", memory_days=0))
        self._season = preset.season if settings.season is None else settings.season
        self._holidays = preset.holidays if settings.holidays is None else settings.holidays
        self.memory_days = preset.memory_days
        if names_a_file(settings.name):
            self._own, source = load_model(settings.name)
            self._own = replace(self._own, prior=self._own_prior(self._own.prior))
        elif settings.name not in PRESETS:
            raise InputError(
                f'There is no built-in model "{settings.name}". '
                f"{suggestion(settings.name, PRESETS)} Name your own as file.py:name."
            )
        else:
            self._check_names()
        # A file's path is left out, so that the same model may sit anywhere.
        name = settings.name.rpartition(":")[2] if source else settings.name
        self.identity = f"{name} {hashlib.sha256(source).hexdigest()}"
        self.setup = functools.lru_cache(maxsize=4096)(self._setup)

    def _setup(self, shape: StreamShape) -> StreamModel:
        names, flags = [name for name, _ in shape.signals], []
        model = self._own or self._builtin(shape)
        signals = {name: name for name in model.signals if name in names}
        if not signals and len(model.signals) == 1:
            signals = {model.signals[0]: names[0]}
        if not signals:
            raise InputError(
                f"The model's signals are {', '.join(model.signals)}, and the stream's are "
                f"{', '.join(names)}. Name them alike, as with --value-column SIGNAL=COLUMN."
            )
        step = model.step_days or (1 if model.accumulators else shape.period or 1)
        if shape.period % step:
            raise InputError(
                f"The model steps {step} days at a time, and the stream's dates and periods do "
                "not fall on such steps. Change the model's step_days, or the observations' days."
            )
        if len(signals) < len(names):
            flags.append("unused_signal")
        if not (self._own or shape.population):
            flags.append("no_population")
        if self._own and shape.population and "population" not in model.covariates:
            flags.append("unused_population")
        if self._preset.weekly and step == 1:
            flags.append("daily_model")
        transform = make_transform(model.prior)
        anywhere = "first_count" in model.covariates
        return StreamModel(
            model,
            transform,
            step,
            shape.population,
            signals,
            tuple(flags),
            anywhere,
            self._holidays,
        )

    def awaits(self, shape: StreamShape, parameter: str) -> bool:
        """Whether a parameter is one that a built-in model gains when another signal comes."""
        prior = self.setup(shape).model.prior
        if self._own or not isinstance(prior, Mapping) or parameter in prior:
            return False
        return parameter.rpartition("_")[2] in PARAMETERS or parameter.startswith(f"{PARENT}_")

    def _builtin(self, shape: StreamShape) -> Model:
        model = builtin_model(
            self._settings.name,
            population=shape.population,
            signals=dict(shape.signals),
            weekly=self._preset.weekly and shape.period % 7 == 0,
            season=self._season,
            holidays=bool(self._holidays),
        )
        assert isinstance(model.prior, Mapping)
        return replace(model, prior={k: self._priors.get(k, v) for k, v in model.prior.items()})

    def _check_names(self) -> None:
        """A prior may be for a signal that only some streams have, whatever it is called."""
        prior: dict[str, Any] = {}
        if "generation_days" in self._priors and not self._preset.weekly:
            raise InputError(
                "model.priors: this model's generation time is latent_days + infectious_days. "
                "Set those instead of generation_days."
            )
        for period in 1, 7:
            signals = tuple((name, "incident") for name in (*BELIEFS, PARENT))
            own = self._builtin(StreamShape(signals, period, 1000)).prior
            assert isinstance(own, Mapping)
            prior |= own
        for name in self._priors.keys() - prior.keys():
            signal, _, part = name.rpartition("_")
            if is_misspelt(signal) or not signal or part not in PARAMETERS:
                raise _unknown(name, prior)
        for name, entry in self._priors.items():
            low, high = entry.support() if hasattr(entry, "support") else (entry, entry)
            if low < 0 and name not in _SIGNED:
                raise InputError(
                    f"model.priors.{name} cannot be negative. Give a distribution low=0."
                )
            if high > 1 and (name.endswith("_ratio") or name in _SHARES):
                raise InputError(
                    f"model.priors.{name} is a share, and must be at most 1. Give a number, or a "
                    "distribution such as logitnormal(median=0.2, sigma=0.5)."
                )

    def _own_prior(self, prior: Prior | None) -> Prior:
        if prior is None and not self._priors:
            raise InputError(
                f"The model {self._settings.name} has no prior. Give it one as Model(prior=...), "
                'as a variable "prior" in its file, or in [model.priors].'
            )
        if isinstance(prior, Mapping):
            for name in self._priors.keys() - prior.keys():
                raise _unknown(name, prior)
            prior = {**prior, **self._priors}
        elif prior is not None and self._priors:
            raise InputError("[model.priors] cannot change a part of a joint prior. Remove it.")
        try:
            make_transform(prior := self._priors if prior is None else prior)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._settings.name}: {error}") from None
        return prior


def _prior(name: str, entry: float | str) -> Any:
    try:
        return parse_prior(entry) if isinstance(entry, str) else entry
    except ValueError as error:
        raise InputError(f"model.priors.{name}: {error}") from None


def _unknown(name: str, prior: Mapping[str, Any]) -> InputError:
    return InputError(f'model.priors: the model has no "{name}". {suggestion(name, prior)}')
