"""Named drugs, G6PD pathways, delay, reactive detection and long latency in both engines, against plain calculations.

Every run has them all, with those that it does not need turned off, so that each engine compiles once.
"""

import jax
import numpy as np
import pytest
from scipy import stats

import vivax_jax as vx
from tests.compilation import no_compilation
from vivax_jax.community import biology

cm, rc = vx.community, vx.radical_cure
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")]
both_engines = pytest.mark.parametrize("method", ["individual", "mean_field"])
PEOPLE = 20_000
PERFECT = rc.regimen("magic_bullet", protection_days=0)
OFF = {"population": PEOPLE, "dry_season_level": 1, "long_latency_share": 0, "treatment_delay": 0}
NO_MALARIA = {"target_eir": 1e-4}
SEARCH = {"coverage": 0, "tested_per_case": 10, "targeting_ratio": 3, "test": "pcr", "regimen": "none"}


def policy(regimen=None, mass=(), search=(), change=()):
    rounds = cm.MassTreatment([0], **{"coverage": 0, "regimen": "none", "blood_stage_drug": "DP"} | dict(mass))
    lasting = cm.Change(**{"days": [0, 30], "transmission": 1} | dict(change))
    return cm.Policy("policy", regimen, [rounds, cm.ReactiveDetection([0], **SEARCH | dict(search)), lasting])


def daily(method, setting, **parts):
    options = {"years": 2, "burn_in_years": 2, "replicates": 1, "method": method, "comparator": "policy"}
    return (
        cm.simulate(cm.Setting(**OFF | setting), [policy(**parts)], **options)
        .daily()
        .query("day >= 0")
        .set_index("day")
    )


def moments(weights):
    mean = np.average(weights.index, weights=weights)
    return mean, np.sqrt(np.average((weights.index - mean) ** 2, weights=weights))


@both_engines
@pytest.mark.parametrize(("regimen", "least"), [("none", 0), (rc.regimen("magic_bullet", protection_days=45), 45)])
def test_a_rounds_protection_follows_the_drugs_curve_or_the_regimens_if_that_is_longer(method, regimen, least):
    protected = daily(method, NO_MALARIA, mass={"coverage": 1, "regimen": regimen})["protected"] / PEOPLE
    curve, days = stats.lognorm(0.2, scale=49.3), np.array([17, 27, 37, 57, 67, 87])
    # A day of the mean field has the value of its step, whose middle can be 2.5 days away.
    slack = 2.5 if method == "mean_field" else 0.5
    lowest, highest = (np.where(days < least, 1, curve.sf(days + each)) for each in (slack, -slack))
    assert ((lowest - 0.02 < protected[days]) & (protected[days] < highest + 0.02)).all()
    assert protected.sum() == pytest.approx(curve.expect(lambda time: np.maximum(time, least)), rel=0.02)


@both_engines
def test_patients_wait_for_their_delay_and_are_then_protected_for_the_drugs_mean(method):
    """By Little's law, with everyone treated, the people in a state are the episodes a day times its length."""
    found = daily(method, {"treatment_coverage": 1, "treatment_delay": 2.5, "blood_stage_drug": "CHQ"}).sum(
        numeric_only=True
    )
    stays = np.array([found["untreated"], found["under_treatment"] + found["protected"]]) / found["treated_episodes"]
    np.testing.assert_allclose(stays, [2.5, stats.lognorm(0.33, scale=34.3).mean()], rtol=0.03)


@both_engines
def test_a_change_of_drug_brings_its_own_efficacy(method):
    failing = {"blood_stage_efficacy": 0, "treatment_coverage": 1}
    found = daily(method, failing, change={"days": [364], "blood_stage_drug": "DP"})["protected"]
    assert found[:360].max() < 1e-6 < 100 < found[450:].min()


@both_engines
@pytest.mark.parametrize("pathway", ["untested", "qualitative", "weekly"])
def test_each_pathway_gives_the_tests_and_unsafe_courses_that_its_rules_imply(method, pathway):
    place = NO_MALARIA | {"g6pd_allele_frequency": 0.2, "pregnant_fraction": 0}
    weekly = rc.regimen("pq_weekly", adherence=0.5, minimum_age_days=0)
    edits = {"pathway": "qualitative", "fallback": weekly} if pathway == "weekly" else {"pathway": pathway}
    course = rc.regimen("pq_3.5_14d", minimum_age_days=0, **edits)
    found = daily(method, place, mass={"coverage": 1, "regimen": course}).loc[0]
    deficient = biology.g6pd_shares(cm.Setting(**place))[:, 0].mean()
    passed = 0.95 * (1 - deficient) + 0.04 * deficient
    expected = {
        "untested": [0, 1, deficient, 0],
        "qualitative": [1, passed, 0.04 * deficient, 0],
        "weekly": [1, 1, deficient, 0.96 * deficient],
    }[pathway]
    names = ["qualitative_g6pd_tests", "primaquine_courses", "primaquine_below_threshold", "fallback_below_threshold"]
    expected = PEOPLE * np.array(expected)
    noise = 4 * np.sqrt(expected * (1 - expected / PEOPLE)) * (method == "individual")
    assert (np.abs(found[names].to_numpy(float) - expected) <= noise + 3).all()
    assert found["g6pd_tests"] == 0


@both_engines
def test_an_untested_regimen_spares_the_pregnant_and_infants_as_a_tested_one_does(method):
    tested, untested = (
        daily(method, NO_MALARIA, mass={"coverage": 1, "regimen": rc.regimen("pq_3.5_14d", pathway=each)}).loc[0]
        for each in ("one_tier", "untested")
    )
    assert untested["primaquine_courses"] == pytest.approx(tested["g6pd_tests"])
    assert untested["primaquine_courses"] < 0.97 * PEOPLE


@both_engines
@pytest.mark.parametrize(
    ("capacity", "ratio"), [(None, 2), (10, 2), (10, 500)], ids=["free", "limited", "all infected"]
)
def test_reactive_detection_finds_as_many_as_its_formula_says(method, capacity, ratio):
    search = {
        "coverage": 0.5,
        "tested_per_case": 1.5,
        "targeting_ratio": ratio,
        "capacity_per_10000_per_week": capacity,
    }
    place = {"imported_per_1000_per_year": 300, "treatment_coverage": 0.5}
    found = daily(method, place, search=search | {"sensitivity": 0.8})[365:].sum(numeric_only=True)
    followed = 0.5 * found["treated_episodes"] if capacity is None else capacity * PEOPLE / 10_000 * 365 / 7
    assert found["cases_followed"] == pytest.approx(followed, rel=0.01)
    assert found["pcr_tests"] == pytest.approx(1.5 * followed, rel=0.01)
    prevalence = found[["pcr_infected", "lm_infected", "untreated"]].sum() / found["people"]
    expected = 0.8 * found["pcr_tests"] * min(ratio * prevalence, 1)
    noise = 4 * np.sqrt(expected) * (method == "individual")
    assert found["reactive_detections"] == pytest.approx(expected, abs=noise + 0.02 * expected)
    assert found["campaign_treatments"] == pytest.approx(found["reactive_detections"])


@both_engines
def test_a_search_of_no_case_changes_nothing(method):
    idle, other = (daily(method, {}, search=each) for each in ({}, {"tested_per_case": 99, "regimen": "tq_5"}))
    np.testing.assert_array_equal(idle["treated_episodes"], other["treated_episodes"])


def after_a_month_of_bites(method):
    """Imported infections stand for bites whose day is known. Every first attack is cured, and so is the only one."""
    place = NO_MALARIA | {"strain": "temperate", "long_latency_share": None, "imported_per_1000_per_year": 1e-3}
    place |= {"treatment_coverage": 1, "current_regimen": PERFECT, "exposure_log_sd": 0}
    return daily(method, place, change={"transmission": 0, "importation": [2e6, 0]})


@both_engines
def test_a_temperate_strain_has_the_late_first_attacks_of_korea(method):
    found = after_a_month_of_bites(method)
    early, late = found["treated_bite_infections"], found["treated_relapses"]
    assert 0.26 < late.sum() / (early.sum() + late.sum()) < 0.36
    (start, width), (mean, spread) = moments(early), moments(late)
    assert mean - start + 25 == pytest.approx(329, abs=7)  # a bite is 25 days before its early attack
    assert np.sqrt(spread**2 - width**2) == pytest.approx(47, abs=7)
    assert late[:180].sum() < 1e-3 * late.sum()
    assert found.loc[150, "hypnozoite_carriers"] > late.sum()


@both_engines
def test_radical_cure_clears_sleeping_broods(method):
    def late(coverage):
        place = NO_MALARIA | {"long_latency_share": 1, "silent_bite_share": 1, "imported_per_1000_per_year": 300}
        mass = {"coverage": coverage, "regimen": PERFECT}
        return daily(method, place, mass=mass, change={"transmission": 0, "importation": 0})["relapses"][1:].sum()

    assert late(0.6) / late(0) == pytest.approx(0.4, abs=0.03)
    assert late(1) < 1e-3 * late(0)


def cases(numbers):
    share, sleep, spread, silent, delay, median, log_sd, followed, capacity, sensitivity = numbers
    drug = cm.BloodStageDrug("mine", median_days=median, log_sd=log_sd)
    latency = {
        "long_latency_share": share,
        "long_latency": sleep,
        "long_latency_sd": spread,
        "silent_bite_share": silent,
    }
    course = rc.regimen("pq_3.5_14d", pathway="qualitative")
    care = {"treatment_delay": delay, "blood_stage_drug": drug, "qualitative_g6pd_sensitivity": sensitivity}
    search = {"coverage": followed, "capacity_per_10000_per_week": capacity, "regimen": "tq_5"}
    given = policy(mass={"coverage": 0.7, "blood_stage_drug": drug}, search=search)
    return cm.predict(cm.Setting(**latency, **care, current_regimen=course), given, years=2).clinical_incidence.mean()


def test_the_mean_field_has_the_derivatives_of_differences_and_gives_nan_for_an_invalid_number():
    numbers, compiled = np.array([0.6, 270, 25, 0.3, 2, 40, 0.3, 0.4, 30, 0.9]), jax.jit(cases)
    steps = 1e-5 * np.diag(numbers)
    compiled(numbers)
    with no_compilation():
        ahead, behind = (np.array([compiled(numbers + sign * step) for step in steps]) for sign in (1, -1))
        assert all(np.isnan(compiled(numbers - 2e5 * step)) for step in steps)
    np.testing.assert_allclose(
        jax.jit(jax.jacfwd(cases))(numbers), (ahead - behind) / (2 * steps.diagonal()), rtol=1e-3
    )
    assert "callback" not in jax.jit(jax.grad(cases)).trace(numbers).lower(lowering_platforms=("cuda",)).as_text()
