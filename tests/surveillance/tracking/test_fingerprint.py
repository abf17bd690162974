"""Streams are refitted when something that decides their results has changed, and only then."""

import dataclasses

import msgspec
import pytest

from osmc.inference.epidemics import catalogue, signals
from osmc.inference.model.signals import USUAL_SIGNALS
from osmc.inference.priors.distributions import lognormal
from osmc.schemas.tracking import InferenceSettings, ModelSettings, TrackingSettings
from osmc.surveillance.tracking import smc2_config
from osmc.surveillance.tracking.fingerprint import BASELINE, fingerprint


def of(model="seir", **sections):
    return fingerprint(TrackingSettings(model=ModelSettings(name=model), **sections), model)


def test_the_baseline_lists_every_setting():
    for section in msgspec.structs.fields(TrackingSettings):
        if section.name != "seed":
            assert BASELINE[section.name].keys() == set(section.type.__struct_fields__)


def test_a_new_setting_refits_nothing_until_it_is_used():
    class Later(InferenceSettings, frozen=True, kw_only=True):
        novelty: int = 1

    assert of(inference=Later()) == of() != of(inference=Later(novelty=2))


def test_a_changed_default_refits_only_those_who_left_it_unset():
    class Later(InferenceSettings, frozen=True, kw_only=True):
        n_theta: int = 400

    assert of(inference=Later()) == of(inference=InferenceSettings(n_theta=400)) != of()
    assert of(inference=Later(n_theta=200)) == of()


@pytest.mark.parametrize(
    "change", [{"priors": {"latent_days": lognormal(9, 0.2)}}, {"memory_days": 9}, {"holidays": ()}]
)
def test_a_changed_preset_refits_its_streams_and_those_of_users_models(change, monkeypatch):
    models = "influenza", "own.py:model", "seir"
    before = [of(model) for model in models]
    changed = dataclasses.replace(catalogue.PRESETS["influenza"], **change)
    monkeypatch.setitem(catalogue.PRESETS, "influenza", changed)
    assert [of(model) != old for model, old in zip(models, before, strict=True)] == [1, 1, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setitem(USUAL_SIGNALS, "deaths", USUAL_SIGNALS["admissions"]),
        lambda patch: patch.setattr(signals, "FIRST_GUESS", 0.2),
        lambda patch: patch.setattr(signals, "SMALL_POPULATION", 25_000),
        lambda patch: patch.setattr(smc2_config, "WINDOW", 10),
    ],
)
def test_a_changed_prior_of_a_signal_or_an_implied_setting_refits(change, monkeypatch):
    before = of()
    change(monkeypatch)
    assert of() != before
