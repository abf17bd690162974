"""A model may give its own names to what the tracker reads and supplies."""

import numpy as np
import pytest

import osmc
from tests.surveillance.streams import poisson, posteriors, series, settings

MODEL = """
from scipy import stats
import osmc

model = osmc.compartment_model(
    flows={{"{S} -> I": lambda x, th: 0.5 * x.I / th.{N}, "I -> R": "gamma"}},
    initial={{"I": lambda x, th: 2 * th.{first} + 1, "{S}": lambda x, th: th.{N} - x.I}},
    reports=osmc.Reports("{S} -> I", share="{share}", dispersion=lambda x, th: 0.1 + th.{doubt}),
    prior={{"gamma": stats.uniform(0.1, 0.2)}},
    covariates={{"{N}": 1e9, "{first}": 0, "{share}": {usual}, "{doubt}": 0}},
    roles=osmc.Roles({roles}),
)
"""
USUAL = {"S": "S", "N": "population", "first": "first_count", "share": "y_share"}
USUAL |= {"doubt": "y_doubt", "roles": "", "usual": 1}


@pytest.fixture
def track(tmp_path):
    wave = 10 + 120 * np.exp(-np.square((np.arange(35) - 14) / 7))
    counts = series(poisson(wave * np.resize([1.3, 1, 1, 1, 1, 1, 0.5], 35)), population=2000)

    def run(**names):
        (tmp_path / "own.py").write_text(MODEL.format(**USUAL | names))
        events = posteriors(counts, settings(16, 16, model={"name": str(tmp_path / "own.py")}))
        return [(event.flags, event.log_evidence, event.signals) for event in events]

    return run


def test_declared_roles_and_plain_names_do_what_the_usual_and_older_ones_do(track):
    usual = track()
    assert "depleted" in usual[-1][0]
    roles = 'susceptible="U", population="N", first_count="seen"'
    assert track(S="U", N="N", first="seen", roles=roles) == usual
    assert track(share="y_reporting_fraction", doubt="y_extra_dispersion") == usual
    assert track(share="unrelated") != usual


def test_a_released_models_own_covariate_that_has_a_plain_name_is_left_alone(track):
    assert track(share="y_reporting_fraction", usual=0.3) == track(share="unrelated", usual=0.3)


def test_a_role_can_be_turned_off(track):
    assert "depleted" not in track(roles="susceptible=None")[-1][0]


@pytest.mark.parametrize("role", ["susceptible='Sus'", "first_count='I'"])
def test_a_role_must_name_something_of_its_kind_that_the_model_has(track, role):
    with pytest.raises(ValueError, match=rf"roles names \[{role.partition('=')[2]}\]"):
        track(roles=role)


def test_the_library_takes_a_built_in_models_corrections_under_either_name():
    def counts(**covariates):
        return osmc.simulate(
            osmc.builtin_model(), None, 9, covariates=covariates, seed=1
        ).y.tolist()

    plain = counts(cases_reporting_fraction=3, cases_extra_dispersion=0.5)
    assert counts(cases_share=3, cases_doubt=0.5) == plain != counts()
