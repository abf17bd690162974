import pytest

from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import series, settings

DAILY, WEEKLY = series([30] * 3), series([30] * 3, days=7, signal="admissions")
OWN = """
import osmc

model = osmc.compartment_model(
    flows={"-> I": "rate", "I ->": 0.2},
    initial={"I": 100},
    reports=osmc.Reports("-> I"),
    prior={"rate": 30.0},
)
"""


def unused(observations, **sections):
    return dict(Tracker(settings(**sections)).unused(Journal("a", observations)))


@pytest.mark.parametrize(
    ("observations", "name", "prior", "hint"),
    [
        (WEEKLY, "influenza", "latent_days", "Set generation_days"),
        (WEEKLY, "influenza", "admissions_delay", "has no delay"),
        (WEEKLY, "influenza", "reversion_days", "weekly model has only"),
        (DAILY, "influenza", "generation_days", "Set latent_days"),
        (DAILY, "seir", "deaths_delay", 'no signal called "deaths"'),
        (DAILY, "seir", "immunity_days", "--population"),
        (DAILY, "seir", "parent_weight", "--parent"),
    ],
)
def test_a_prior_that_the_streams_model_lacks_is_named(observations, name, prior, hint):
    found = unused(observations, model={"name": name, "priors": {prior: 2.0, "volatility": 0.1}})
    assert found.keys() == {f"model.priors.{prior}"}
    assert hint in found[f"model.priors.{prior}"]


@pytest.mark.parametrize(
    ("observations", "model", "what", "hint"),
    [
        (DAILY, {"generation_time": [1.0]}, "generation_time", "or set latent_days and infectious"),
        (WEEKLY, {"name": "rsv", "generation_time": [1.0]}, "generation_time", "generation_days"),
        (DAILY, {"delays": {"cases": [1.0]}}, "delays.cases", '"renewal", or set cases_delay'),
        (DAILY, {"name": "renewal", "delays": {"deaths": [1.0]}}, "delays.deaths", "no signal"),
        (
            DAILY,
            {"name": "renewal", "delays": {"cases": [1.0]}, "priors": {"cases_delay": 2}},
            "priors.cases_delay",
            "model.delays.cases gives",
        ),
        (
            DAILY + series([3] * 3, signal="imported"),
            {"priors": {"imported_ratio": 0.9}},
            "priors.imported_ratio",
            "Set cases_ratio",
        ),
    ],
)
def test_a_delay_that_has_no_effect_says_what_to_do(observations, model, what, hint):
    found = unused(observations, model=model)
    assert found.keys() == {f"model.{what}"}
    assert hint in found[f"model.{what}"]


def test_a_threshold_needs_its_signal_and_a_rate_needs_a_population():
    alerts = {"thresholds": {"cases": 5, "deaths": 5}, "per_100k": True}
    assert len(unused(DAILY, alerts=alerts)) == 2
    assert list(unused(DAILY, alerts=alerts, model={"population": 10**5})) == [
        "alerts.thresholds.deaths"
    ]


def test_what_a_users_model_does_not_read_is_named(tmp_path):
    (path := tmp_path / "own.py").write_text(OWN)
    model = {"name": f"{path}:model", "season": True, "holidays": ["12-25"], "population": 1000}
    found = unused(DAILY + series([1] * 3, signal="deaths"), model=model)
    assert found.keys() == {
        "model.season",
        "model.holidays",
        "model.population",
        'The signal "deaths"',
    }
    assert len(Tracker(settings(model=model)).foresee_unused()) == 3


def test_before_any_stream_a_warning_says_which_counts_it_is_for():
    priors = {"latent_days": 2.0, "deaths_delay": 9.0}
    (message,) = Tracker(settings(model={"name": "rsv", "priors": priors})).foresee_unused()
    assert message.startswith("model.priors.latent_days has no effect on weekly counts")
