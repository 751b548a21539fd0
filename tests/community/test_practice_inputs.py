"""Named drugs, G6PD pathways, delay, reactive detection and long latency, as users give them and are told of them."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vivax_jax as vx
from vivax_jax.cli.community import edited_regimen, regimen_text
from vivax_jax.community import policy
from vivax_jax.community.results.assumptions import label, of_policies
from vivax_jax.community.setting import record
from vivax_jax.scenario import g6pd
from vivax_jax.scenario.population import fallback_share

cm, rc = vx.community, vx.radical_cure
WEEKLY = rc.regimen("pq_weekly", adherence=0.5)
SEARCH = {"coverage": 0.8, "tested_per_case": 10, "targeting_ratio": 3, "test": "rapid_test", "regimen": "pq_3.5_14d"}


def search(days=(0,), **changes):
    return cm.ReactiveDetection(days, **SEARCH | changes)


def everything():
    own = cm.BloodStageDrug("mine", median_days=40, log_sd=0.3)
    given = [
        cm.MassTreatment(
            [-90], coverage=0.7, regimen=rc.regimen("pq_7_14d", pathway="untested"), blood_stage_drug="DP"
        ),
        cm.Change([-60], treatment_delay=1, blood_stage_drug=own),
        search([-30, 400], coverage=[0.8, 0], capacity_per_10000_per_week=2),
    ]
    course = rc.regimen("pq_3.5_14d", pathway="qualitative", fallback=WEEKLY)
    fields = {"strain": "temperate", "long_latency": 250, "blood_stage_drug": "chloroquine", "treatment_delay": 3}
    return cm.Setting(current_regimen=course, current_interventions=given, **fields)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cm.Setting(blood_stage_drug="quinine"), "BloodStageDrug of your own"),
        (lambda: cm.Setting(blood_stage_drug={"name": "a", "median": 30}), "needs a name, median_days and log_sd"),
        (lambda: cm.BloodStageDrug("a", median_days=3.9, log_sd=0.2), "its logarithm"),
        (lambda: cm.BloodStageDrug("a", median_days=40, log_sd=8), "not in days"),
        (lambda: cm.Setting(blood_stage_drug="DP", blood_stage_prophylaxis=42), "replaces blood_stage_prophylaxis"),
        (lambda: cm.Setting(blood_stage_drug="DP", blood_stage_efficacy=0.6), "replaces blood_stage_efficacy"),
        (lambda: cm.Setting(treatment_delay=48), "0 to 30 days"),
        (lambda: cm.Change([0, 99], treatment_delay=[1, 2, 3]), "one for each of the days"),
        (lambda: cm.Setting(strain="korean"), "tropical"),
        (lambda: cm.Setting(strain="temperate", long_latency=9), "90 to 400 days"),
        (lambda: cm.Setting(strain="temperate", long_latency=400, long_latency_sd=40), "0 to 480 days"),
        (lambda: cm.Setting(long_latency_share=30), "long_latency_share"),
        (lambda: cm.Setting(long_latency=300), "does nothing alone"),
        (lambda: cm.Setting(strain="tropical", long_latency_share=0.3), "no long latency"),
        (lambda: cm.Setting(qualitative_g6pd_sensitivity=0.04), "no better than chance"),
        (lambda: search(coverage=80), "coverage"),
        (lambda: search(targeting_ratio=0.3), "like anyone else"),
        (lambda: search(test="serology"), "test for reactive detection"),
        (lambda: rc.regimen("pq_weekly"), "needs an adherence"),
        (lambda: rc.regimen("pq_7_14d", fallback="pq_weekly"), "not its key"),
        (lambda: rc.regimen("pq_7_14d", pathway="untested", fallback=WEEKLY), "fallback=None"),
        (lambda: rc.regimen("tq_5", fallback=rc.regimen("pq_7_14d", fallback=WEEKLY)), "at most two drugs"),
        (lambda: cm.eir_for_prevalence(cm.Setting(strain="temperate"), 0.05, method="equilibrium"), "long latency"),
        (
            lambda: cm.predict(
                cm.Setting(strain="temperate"),
                cm.Policy("a", None, [cm.ScreenAndTreat([0], coverage=1, test="serology", regimen="tq_5")]),
            ),
            "serology with long latency",
        ),
    ],
)
def test_a_wrong_unit_or_a_senseless_combination_is_refused(make, words):
    with pytest.raises(vx.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("fields", "given", "words"),
    [
        ({"treatment_delay": 10}, [], "longer than an untreated episode"),
        ({"treatment_coverage": 0}, [search()], "none are treated"),
        ({}, [search(), search(targeting_ratio=1)], "only the last holds"),
        ({"population": 100}, [search(tested_per_case=90)], "of only 100 in all"),
        ({"current_interventions": [search([100])]}, [search()], "replaced on day 100"),
    ],
)
def test_what_was_probably_meant_otherwise_is_doubted(fields, given, words):
    (doubt,) = policy.doubts([policy.Arm("a", None, tuple(given))], cm.Setting(**fields), has_imports=False)
    assert words in doubt


def test_they_are_saved_as_plain_values_and_pass_through_jit():
    setting = everything()
    assert cm.Setting(**json.loads(json.dumps(record(setting)))) == setting == jax.jit(lambda each: each)(setting)
    assert not {"strain", "blood_stage_drug", "treatment_delay"} & set(record(cm.Setting()))


def test_the_assumptions_state_each():
    settings = {"drawn_efficacies": [], "drawn_parameters": ["qualitative_g6pd_specificity"]}
    words = " ".join(each.sentence for each in of_policies(settings, everything(), []))
    for expected in (
        "Patients get CHQ, until a change below. CHQ protects for a median of 34.3 days",
        "mine protects for a median of 40 days",
        "with DP and pq_7_14d",
        "with no G6PD test",
        "misses 4% of the deficient, and bars a drawn share of others",
        "Patients wait 3 days",
        "at most 2 a week for 10,000 people",
        "sleeps for 250 days",
    ):
        assert expected in words
    named = cm.Setting(blood_stage_drug="DP")
    assert label(policy.Arm.unchanged(named), named) == "DP alone (no policy)"


def test_a_policy_file_and_the_command_line_give_the_same(tmp_path):
    (path := tmp_path / "policies.toml").write_text("""
        [regimens.pq_weekly_here]
        like = "pq_weekly"
        adherence = 0.5
        [regimens.tested]
        like = "pq_3.5_14d"
        pathway = "qualitative"
        fallback = "pq_weekly_here"
        [setting]
        strain = "temperate"
        treatment_delay = 3
        blood_stage_drug = { name = "mine", median_days = 40, log_sd = 0.3 }
        [[policy]]
        name = "all"
        regimen = "tested"
        [[policy.interventions]]
        type = "mass_treatment"
        days = [0]
        coverage = 0.7
        regimen = "none"
        blood_stage_drug = "DP"
        [[policy.interventions]]
        type = "reactive_detection"
        days = [0]
        coverage = 0.8
        tested_per_case = 10
        targeting_ratio = 3
        test = "rapid_test"
        regimen = "pq_3.5_14d"
    """)
    read, own = cm.read_policies(path), cm.BloodStageDrug("mine", median_days=40, log_sd=0.3)
    assert read.setting == cm.Setting(strain="temperate", treatment_delay=3, blood_stage_drug=own)
    mass = cm.MassTreatment([0], coverage=0.7, regimen="none", blood_stage_drug="DP")
    assert read.policies[0].interventions == (mass, search())
    typed = edited_regimen({}, *regimen_text("tested=pq_3.5_14d,pathway=qualitative,weekly_fallback_adherence=0.5"))
    assert typed == rc.regimen(read.policies[0].regimen, fallback=WEEKLY)


def test_the_other_models_know_the_pathways():
    """The share who are barred by G6PD alone follows from the three normal distributions of activity."""
    untested, tested, qualitative = (
        rc.regimen("pq_3.5_14d", pathway=each) for each in ("untested", "one_tier", "qualitative")
    )
    men = rc.Population(pregnant_fraction=0)
    deficient = np.mean(g6pd.mean_by_sex(men.g6pd_deficiency, stats.norm.cdf(3, men.g6pd_means, men.g6pd_deviations)))
    shares = [rc.eligibility(each, population=men) for each in (untested, tested, qualitative)]
    expected = [1 - deficient, 0.95 * (1 - deficient) + 0.04 * deficient]
    np.testing.assert_allclose(np.divide(shares[1:], shares[0]), expected)
    assert fallback_share(tested, WEEKLY, men, False) == pytest.approx(shares[0] * deficient)


@pytest.mark.slow
def test_a_washout_fit_gives_its_drug():
    truth = vx.washout.Parameters({"X": np.log(30)}, {"X": 0.25}, infection_rate=0.002, relapse_rate=0.05)
    arms = {"site": "A", "drug": "X", "radical_cure": [False, True], "patients": 2000}
    table = vx.washout.simulate(truth, pd.DataFrame(arms), days=365, seed=0)
    fit = vx.washout.maximum_likelihood(vx.washout.read_recurrences(table), model=1)
    drug = cm.blood_stage_drug(fit, "X")
    assert (drug.median_days, drug.log_sd) == (pytest.approx(30, rel=0.05), pytest.approx(0.25, rel=0.2))
    with pytest.raises(vx.InputError, match="drug"):
        cm.blood_stage_drug(fit, "DP")
