"""What a fit refuses before it runs, and how it reads what is assumed."""

import jax
import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import fit_with
from tests.district.cases import COUNTS, SHARES, first_draws, plain, series, with_history
from vivax_jax.community.mean_field.inputs import community_of, schedule_of
from vivax_jax.district import assumed
from vivax_jax.district.past import Tables
from vivax_jax.inference.priors import prior_range

cm, dt = vx.community, vx.district
IMPORTS = cm.Setting(imported_per_1000_per_year=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treatment_coverage": 70}, "treatment_coverage"),
        ({"treatment_coverage": (60, 80)}, "range for treatment_coverage"),
        ({"treatment_coverage": None}, "treatment_coverage"),
        ({"reported_fraction": (0.9, 0.5)}, "range for reported_fraction"),
        ({"reported_fraction": 0}, "reported_fraction cannot be 0"),
        ({"reported_fraction": np.nan}, "reported_fraction"),
        ({"reported_fraction": 0.008}, "immunity does not allow.*reported_fraction="),
        ({"imported_share": 1}, "imported_share cannot be 1"),
        ({"imported_share": 0.1, "setting": IMPORTS}, "more than one way"),
        ({"brood_lifetime": -1}, "brood_lifetime"),
        ({"setting": cm.Setting(target_eir=3.3)}, "no use for target_eir"),
        ({"setting": cm.Setting(treatment_coverage=0.33)}, "no use for treatment_coverage"),
        ({"setting": cm.Setting(start_date="2027-01-01")}, "no use for start_date"),
        ({"history": ["nets"]}, "history must be a list"),
        ({"history": [cm.BedNets(dates=["1919-03-01"], coverage=0.5)]}, "more than 15 years"),
        ({"history": [cm.BedNets(dates=["1-Mar"], coverage=0.5)]}, "needs its year"),
        ({"history": [cm.Change(dates=["2019-03-01"], transmission=0)]}, "transmission=0"),
    ],
)
def test_a_wrong_assumption_is_refused_by_name(options, words):
    with pytest.raises(vx.InputError, match=words):
        dt.fit(series(), **SHARES | options)


def test_records_that_cannot_be_fitted_are_refused():
    with pytest.raises(vx.InputError, match="two years"):
        dt.fit(series(COUNTS[:23]), **SHARES)
    with pytest.raises(vx.InputError, match="more than one way"):
        dt.fit(series(imported=1), **SHARES, imported_share=0.1)
    years = vx.surveillance.read_cases(pd.DataFrame({"year": [2018, 2019, 2020], "cases": 150, "population": 5000}))
    with pytest.raises(vx.InputError, match="say nothing of the season"):
        dt.fit(years, **SHARES)


@pytest.mark.parametrize("value", [0.2, (0.1, 0.3)])
def test_a_duration_in_years_is_warned_of(value):
    with pytest.warns(vx.ResultWarning, match="relapse_interval"):
        assumed.assumed_values(SHARES | {"relapse_interval": value}, cm.Setting(), False)


def test_a_place_that_classified_no_case_is_not_taken_to_have_no_imports():
    values = assumed.assumed_values(SHARES, cm.Setting(), True)

    def share(cases, imported):
        return assumed.in_place(values, pd.DataFrame({"cases": cases, "imported": imported}))["imported_share"]

    assert share([3, 4], [0, np.nan]) == 0
    for unknown in (share([3, 4], np.nan), share([0, 4], [0, np.nan])):
        assert prior_range(unknown) == pytest.approx((0.01, 0.3), rel=0.2)


def test_a_trials_efficacies_keep_their_spread_and_their_correlation():
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 4000)
    trial = fit_with({"tq_5": 0.6 + 0.05 * scores[:, 0], "pq_3.5_14d": 0.7 + 0.03 * scores[:, 1]})
    found, names, used = assumed.trial_efficacies(trial, cm.Setting(current_regimen="pq_3.5_14d"), 0)
    assert (names, used) == (["pq_3.5_14d", "tq_5"], 1)
    assert (found.factor @ found.factor.T)[0, 1] == pytest.approx(0.8, abs=0.02)
    np.testing.assert_allclose([found(np.array([each]))[0] for each in (-1.0, 1.0)], [0.67, 0.73], atol=0.003)


def test_tables_at_a_drawn_efficacy_are_those_of_a_regimen_that_has_it():
    def practice(**efficacy):
        course = vx.radical_cure.regimen("tq_5", **efficacy)
        given = [cm.MassTreatment([-9], coverage=0.5, regimen=course), cm.Change([-5], regimen=course)]
        return cm.Setting(current_regimen=course, treatment_coverage=0.7), [*given, cm.BedNets([-3], coverage=0.4)]

    setting, given = practice(efficacy=0.37)
    draw = first_draws(plain())._replace(
        efficacies=[0.37], **{name: getattr(setting, name) for name in ("treatment_coverage", *assumed.BIOLOGY)}
    )
    expected = community_of(setting), schedule_of(setting, given)
    for found, own in zip(*map(jax.tree.leaves, (Tables.of(*practice(), ["tq_5"]).at(draw), expected)), strict=True):
        np.testing.assert_allclose(found, own, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dt.replay(plain().posterior), "no history"),
        (lambda: dt.replay(with_history().posterior, without="spraying"), "not in the fit's history"),
        (lambda: dt.compare(plain().posterior, ["tq_5"], method="ode"), "method"),
        (lambda: dt.compare(plain().posterior, {"current": "tq_5"}), "current"),
        (lambda: dt.compare(plain().posterior, cm.Policy("current", interventions=[nets("2021-01-01")])), "current"),
        (lambda: dt.compare(plain().posterior, cm.Policy("a", interventions=[nets("2020-06-30")])), "before"),
        (lambda: dt.forecast(plain().posterior, months=0), "months"),
    ],
)
def test_a_question_that_a_fit_cannot_answer_is_refused(call, words):
    with pytest.raises(vx.InputError, match=words):
        call()


def nets(date):
    return cm.BedNets(dates=[date], coverage=0.5)
