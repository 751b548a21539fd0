"""What `predict` gives, against plain calculations and the other engine."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import vivax_jax as vx
from tests.community import cases
from tests.community.mean_field_cases import BUSY, OPTIONS, PLACE, assert_same, case, overall, predicted
from tests.compilation import no_compilation
from vivax_jax.community.biology import STATES
from vivax_jax.community.totals import AVERAGED, COUNTS, MOSQUITOES

cm, USUAL, PEOPLE = vx.community, vx.community.Setting(), PLACE["population"]
MIDDLES = np.arange(2.5, 730, 5)  # of the steps


def older_than(days):
    """The share of people, whose ages are exponential up to the greatest."""
    return stats.truncexpon.sf(days, USUAL.max_age / USUAL.mean_lifespan, scale=USUAL.mean_lifespan)


def total(found, name, day=None):
    return found[name].sum() if day is None else found[name][day // 5].sum()


def episodes(found):
    return total(found, "treated_episodes") + total(found, "untreated_episodes")


@pytest.mark.parametrize("regimen", ["none", "pq_3.5_14d", "tq_5"])
@pytest.mark.parametrize("eir", [0.03, 10])
def test_without_seasons_a_policy_that_does_nothing_leaves_the_steady_state_as_it_is(regimen, eir):
    """The start only estimates what those under treatment give to mosquitoes. The next test has that too."""
    found = predicted(current_regimen=regimen, target_eir=eir, infectivity_treated=0)
    assert_same(found, {name: np.broadcast_to(each[0], each.shape) for name, each in found.items()}, rtol=1e-6)
    np.testing.assert_allclose(overall(found, "eir"), eir, rtol=1e-6)
    np.testing.assert_allclose(found["people"][0], -PEOPLE * np.diff(older_than(365 * np.array([0, 5, 15, 80]))))


@pytest.mark.parametrize(("season", "tolerance"), [("none", 1e-4), ("moderate", 0.01), ("high", 0.01)])
def test_each_year_has_nearly_the_target_eir(season, tolerance):
    eir = overall(predicted(**cm.SEASONALITY[season]), "eir").reshape(2, -1)
    np.testing.assert_allclose(eir.mean(axis=1), 1, rtol=tolerance)
    assert (eir.max() > 5 * eir.min()) == (season != "none")


def test_other_values_regimens_and_tests_compile_nothing():
    predicted()
    with no_compilation():
        predicted(**BUSY | {"target_eir": 3, "population": 5, "screening": {"coverage": 1, "test": "microscopy"}})


@pytest.mark.parametrize("name", ["nets", "spraying", "mass", "screening", "serology"])
def test_a_round_averts_episodes_and_leaves_the_days_before_it_alone(name):
    def with_coverage(coverage):
        return predicted(**BUSY | {name: {"coverage": [0.5, coverage] if name in ("nets", "mass") else coverage}})

    day = {"nets": 364, "spraying": 49, "mass": 93, "screening": 201, "serology": 402}[name]
    without, held = with_coverage(0), with_coverage(0.9)
    assert_same(held, without, rtol=1e-9, steps=slice(day // 5))
    assert episodes(held) < episodes(without)


def test_a_round_on_the_last_day_is_counted_and_a_later_one_is_not():
    last, later = (predicted(mass={"days": [32, day], "coverage": 0.5}) for day in (729, 730))
    assert total(last, "campaign_treatments", 729) == pytest.approx(PEOPLE / 2)
    assert total(later, "campaign_treatments") == pytest.approx(PEOPLE / 2)
    np.testing.assert_allclose(last["pcr_prevalence"], later["pcr_prevalence"], rtol=1e-9)


def test_a_round_in_the_past_has_its_effect_and_is_not_counted():
    """Without seasons it is the same round a year earlier, if the idle ones divide the same steps in both."""
    after_the_end = {name: {"days": [800]} for name in ("spraying", "screening", "serology", "second_change")}
    after_the_end |= {name: {"days": [800, 900]} for name in ("nets", "mass", "change")}
    past = predicted(**after_the_end | {"past": {"days": [-1], "coverage": 0.8}})
    a_year_on = {"mass": {"days": [364, 900], "coverage": [0.8, 0]}, "second_change": {"days": [365]}}
    later = predicted(**after_the_end | a_year_on)
    assert total(past, "campaign_treatments") == 0
    np.testing.assert_allclose(past["hypnozoite_prevalence"][:73], later["hypnozoite_prevalence"][73:], rtol=1e-4)


@pytest.mark.parametrize("ages", [(0, np.inf), (5, 15), (0.5, 7), (18, np.inf), (90, 100)])
def test_every_round_reaches_its_coverage_of_its_ages(ages):
    reach = {"coverage": 0.7, "age_range": ages}
    found = predicted(nets=reach, spraying=reach, mass=reach, screening=reach | {"test": "rapid_test"}, serology=reach)
    edges = 365 * np.clip([0, 5, 15, 80], *ages)
    names = {"nets_delivered": 364, "people_sprayed": 49, "rapid_tests": 201, "serology_tests": 402}
    for name, day in (names | {"campaign_treatments": 93}).items():
        np.testing.assert_allclose(found[name][day // 5], -0.7 * PEOPLE * np.diff(older_than(edges)), atol=1e-6)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_nets_are_lost_replaced_and_not_inherited(correlation):
    found = predicted(nets={"coverage": [0.6, 0.3], "correlation": correlation})
    spread = [[1, correlation], [correlation, 1]]
    both = stats.multivariate_normal.cdf(stats.norm.ppf([0.6, 0.3]), cov=spread, allow_singular=True)
    first, second = ((day < MIDDLES) * older_than(MIDDLES - day) * 0.5 ** ((MIDDLES - day) / 1095) for day in (10, 365))
    expected = (0.6 - both * (second > 0)) * first + 0.3 * second
    np.testing.assert_allclose(found["net_users"].sum(axis=1) / PEOPLE, expected, atol=1e-3)


@pytest.mark.parametrize("slips", [(), ["fallback_ignores_cyp2d6"]])
def test_a_two_tier_pathway_gives_the_tests_courses_and_cures_that_its_rules_imply(slips):
    frequency, poor = 0.3, 0.2
    traits = {"g6pd_allele_frequency": frequency, "poor_metaboliser_fraction": poor, "as_published": slips}
    found = predicted(mass={"coverage": [1, 0], "regimen": "tq_5"}, treatment_coverage=0, **traits)
    by_genotype = np.diff(stats.norm.cdf([-np.inf, 3, 7, np.inf], [[10.16], [4.6], [0.48]], [[2.39], [1.67], [0.31]]))
    males = np.array([1 - frequency, 0, frequency]) @ by_genotype
    females = stats.binom.pmf(range(3), 2, frequency) @ by_genotype
    pregnant = 0.125 / 2 * (older_than(5840 + 225) - older_than(16425 + 225))
    infants = (older_than(180) - older_than(730)) * (males + females) / 2  # by true activity
    others = older_than(730) * (males + females) / 2 - pregnant * females
    _, intermediate, normal = np.transpose(USUAL.g6pd_test_readings)
    young, old = infants @ (intermediate + normal), others @ intermediate
    expected = {
        "g6pd_tests": infants.sum() + others.sum(),
        "tafenoquine_courses": others @ normal,
        "tafenoquine_successes": 0.624 * others @ normal,
        "tafenoquine_below_threshold": others[:2] @ normal[:2],
        "primaquine_courses": young + old,
        "primaquine_successes": 0.723 * 0.67 * ((1 - poor) * young + (1 if slips else 1 - poor) * old),
        "campaign_radical_cures": others @ normal + young + old,
    }
    assert {name: total(found, name) / PEOPLE for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("test", "sought"), [("microscopy", "lm_prevalence"), ("pcr", "pcr_prevalence")])
def test_an_imperfect_test_treats_its_true_and_false_positives(test, sought):
    """The round itself takes those under treatment for protected, as they will be within a day or two."""
    accuracy = {"sensitivity": 0.7, "specificity": 0.9}
    found = predicted(screening={"coverage": 0.5, "test": test, **accuracy})
    infected = overall(found, sought)[0] - total(found, "under_treatment", 0) / PEOPLE
    assert total(found, "campaign_treatments") == pytest.approx(0.5 * PEOPLE * (0.7 * infected + 0.1 * (1 - infected)))


def test_serology_finds_more_people_the_further_back_it_looks_and_always_those_who_are_infected():
    def treated(days, other_days):
        perfect = {"test": "serology", "coverage": 1, "sensitivity": 1, "specificity": 1, "recent_days": days}
        return total(predicted(screening=perfect, serology={"recent_days": other_days}), "campaign_treatments")

    not_susceptible = PEOPLE - total(predicted(), "susceptible", 0)
    assert (np.diff([not_susceptible, *(treated(days, days) for days in (1, 30, 60, 270, np.inf))]) > 0).all()
    assert treated(1, 270) - not_susceptible == pytest.approx(treated(1, 1) - not_susceptible, rel=0.25)


def test_the_magic_bullet_for_everyone_ends_malaria_once_the_mosquitoes_have_died():
    everyone = {"coverage": 1, "regimen": "magic_bullet", "days": [32, 62]}
    found = predicted(mass=everyone, imported_per_1000_per_year=0)
    assert overall(found, "hypnozoite_prevalence")[13] < 1e-3 * overall(found, "hypnozoite_prevalence")[0]
    assert overall(found, "pcr_prevalence")[30] < 1e-3 * overall(found, "pcr_prevalence")[0]


def test_a_drug_that_fails_leaves_the_infected_as_they_were():
    failing = {"blood_stage_efficacy": 0, "current_regimen": "none"}
    found = predicted(**failing, screening={"coverage": 1, "regimen": "none", "days": [204]})
    assert overall(found, "pcr_prevalence")[41] == pytest.approx(overall(found, "pcr_prevalence")[0], rel=1e-3)
    assert total(found, "protected") == pytest.approx(0, abs=1e-6)


def test_two_rounds_on_one_day_reach_people_twice():
    once = {"days": [32, 93], "coverage": [0.75, 0], "correlation": 0, "regimen": "magic_bullet"}
    half = {"correlation": 0, "regimen": "magic_bullet", "coverage": 0.5}
    twice = predicted(mass=once | {"coverage": [0.5, 0]}, screening=half | {"days": [32], "specificity": 0})
    assert total(twice, "campaign_treatments") == pytest.approx(PEOPLE)
    assert episodes(twice) == pytest.approx(episodes(predicted(mass=once)), rel=1e-3)


def test_factors_of_separate_changes_multiply_and_the_latest_coverage_holds():
    first = {"days": [99, 499], "transmission": [0.5, 1], "importation": [3, 0], "treatment_coverage": [0.2, 0.4]}
    found = predicted(change=first, second_change={"days": [499], "transmission": 0.8, "treatment_coverage": 0.9})
    period = np.searchsorted([100, 500], MIDDLES)
    treated, untreated = (found[f"{kind}_episodes"].sum(axis=1) for kind in ("treated", "untreated"))
    np.testing.assert_allclose(treated / (treated + untreated), np.take([0.7, 0.2, 0.9], period))
    np.testing.assert_allclose(found["pupae"] / found["pupae"][0], np.take([1, 0.5, 0.8], period))
    imported = found["imported_infections"].sum(axis=1) * 73  # which protection and other infections make a few less
    np.testing.assert_allclose(imported, np.take([2, 6, 0], period), rtol=0.04)


EXTREMES = {
    "target_eir": [1e-4, 30, 1000],
    "exposure_log_sd": [0, 3],
    "max_relative_exposure": [1, 1e12],
    "mean_lifespan": [365, 365_000],
    "max_age": [6000, 365_000],
    "treatment_coverage": [0, 1],
    "relapse_interval": [1, 1e6],
    "brood_lifetime": [14, 1e6],
    "lm_infection_duration": [0.5, 1000],
    "clinical_duration": [0.1, 100],
    "treatment_duration": [0.1, 30],
    "blood_stage_prophylaxis": [0.001, 365],
    "blood_stage_efficacy": [0],
    "clinical_immunity_duration": [10, 1e9],
    "clinical_probability_hill_exponent": [0.01, 100],
    "g6pd_allele_frequency": [0, 1],
    "poor_metaboliser_fraction": [0, 1],
    "dry_season_level": [0.001],
    "high_season_fraction": [0.05],
    "imported_per_1000_per_year": [0, 1e5],
    "current_regimen": ["none", "magic_bullet", "tq_7.5"],
}
_SHARES = st.sampled_from([0, 1]) | st.floats(0, 1)
_REACH = st.fixed_dictionaries({"coverage": _SHARES, "correlation": _SHARES})


@given(
    st.lists(st.sampled_from([(name, each) for name, values in EXTREMES.items() for each in values]), max_size=4),
    st.fixed_dictionaries(dict.fromkeys(("nets", "spraying", "mass", "serology"), _REACH)),
)
@example([("brood_lifetime", 14), ("blood_stage_prophylaxis", 3), ("treatment_coverage", 0.9)], {})  # steps swung
@example([("brood_lifetime", 30), ("target_eir", 1000)], {})  # the equilibrium was not found
@example([("indoor_biting", 1), ("in_bed_biting", 1)], {"nets": {"coverage": 1}})  # exposed mosquitoes were negative
def test_extreme_cases_give_numbers_that_are_possible(extremes, rounds):
    found = predicted(**BUSY | dict(extremes) | rounds)
    for name, values in found.items():
        assert np.isfinite(values).all(), name
        assert values.min() >= -1e-9, name
    np.testing.assert_allclose(sum(found[name] for name in STATES).sum(axis=1), PEOPLE)
    assert (found["hypnozoite_prevalence"] <= 1 + 1e-9).all()
    assert (found["campaign_cures"] <= found["campaign_treatments"] + 1e-9).all()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"as_published": True}, {}, "cannot represent the slip 'drifting_eir'"),
        ({"maternal_immunity_duration": 365}, {}, "leaves out maternal immunity"),
        ({"egg_laying_rate": 0.1}, {}, "die faster than they breed"),
        ({"mass": {"days": [-1, 93]}}, {}, r"intervention 3 \(mass_treatment\).*day -1 is before day 0"),
        ({"past": {"days": [-366]}}, {}, "day -366 is before day -365. Raise burn_in_years"),
        ({}, {"age_bands": [0.5]}, "age_bands of less than a year"),
        ({}, {"resolution": 5}, "resolution"),
        ({}, {"years": 0}, "years"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(changes, options, message):
    with pytest.raises(vx.InputError, match=message):
        cm.predict(*case(**changes), **OPTIONS | options)


def test_predict_takes_one_setting_and_one_policy():
    with pytest.raises(vx.InputError, match=r"must be a vx\.community\.Setting; got a dict"):
        cm.predict({})
    with pytest.raises(vx.InputError, match="takes one policy"):
        cm.predict(USUAL, ["none", "tq_5"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target_eir": 0.01}, r"target_eir is 0\.01"),
        (
            {"second_change": {"transmission": 15}, "change": {"transmission": None, "importation": 2}},
            "multiplies an EIR of 1 by 15",
        ),
        ({"change": {"transmission": 0.5}}, "restores nothing"),
        ({"screening": {"test": "serology", "recent_days": np.inf}}, "one clock for serology"),
        ({"mass": {"age_range": (6, 9)}}, r"age_range \[6.0, 9.0\] begins or ends within an age group"),
    ],
)
def test_a_doubtful_prediction_is_warned_of(changes, message):
    with pytest.warns(vx.ResultWarning, match=message):
        cm.predict(*case(**changes), **OPTIONS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_simulate_has_the_yearly_sums_and_means_of_predict():
    found = predicted(**BUSY)
    yearly = cm.simulate(*case(**BUSY), method="mean_field", **OPTIONS).yearly(by_age=True).query("year > 0")
    shared = yearly.columns.intersection(found)
    assert {"clinical_incidence", "eir", "net_users", "g6pd_tests", "nets_delivered", "serology_tests"} <= set(shared)
    for name in shared.difference(MOSQUITOES):
        by_year = found[name].reshape(2, 73, 3)
        is_count = name in (*COUNTS, "treated_episodes") and name not in AVERAGED
        expected = by_year.sum(axis=1) if is_count else by_year.mean(axis=1)
        np.testing.assert_allclose(yearly[name], expected.ravel(), rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_the_individual_engine_agrees_within_the_aims_and_its_own_noise():
    place, years = {"population": cases.PEOPLE, "target_eir": 2}, {"years": 2, "burn_in_years": 10}
    rounds = {"nets": {"coverage": 0.5}, "mass": {"coverage": 0.7}, "regimen": "tq_5"}
    setting, policy = case(**place, **rounds)
    yearly = cases.simulate(setting, ["current", policy], **years, replicates=12, daily=False).yearly()
    means = yearly.query("year > 0").groupby(["regimen", "replicate"])[["clinical_incidence", "pcr_prevalence"]].mean()
    current, changed = predicted(**place), predicted(**place, **rounds)
    for name in means:
        level, left = means[name]["current"], means[name]["policy"] / means[name]["current"]
        ours = overall(current, name).mean()
        assert abs(ours - level.mean()) < 0.07 * level.mean() + 3 * level.sem()
        assert abs(overall(changed, name).mean() / ours - left.mean()) < 0.04 + 3 * left.sem()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At an EIR above 2:vivax_jax.ResultWarning")
def test_finer_grids_converge():
    """By age band. Over all ages the errors of the coarsest grid largely cancel, so they need not fall."""

    def levels(resolution):
        found = cm.predict(cm.Setting(target_eir=5), "tq_5", years=1, age_bands=cases.BANDS, resolution=resolution)
        assert len(found.days) == 73 * resolution
        return np.mean([found.clinical_incidence, found.pcr_prevalence, found.lm_prevalence], axis=1)

    coarse, middling, fine = map(levels, (1, 2, 4))
    np.testing.assert_allclose(middling, fine, rtol=0.05)
    assert np.abs(middling / fine - 1).max() < np.abs(coarse / fine - 1).max() / 2
