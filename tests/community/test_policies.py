"""Policies beside the current practice: their comparator, what they use and cost, and what is refused."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import BANDS, PEOPLE, fit_with, simulate, village
from tests.printing import assert_fit_to_print
from vivax_jax.community import BedNets, MassTreatment, Policy, ScreenAndTreat, Setting, Spraying
from vivax_jax.community.calibration import Pilots, Target, calibrated
from vivax_jax.community.individual.mosquitoes import breeding
from vivax_jax.community.results import costs
from vivax_jax.community.simulate import make_plan
from vivax_jax.radical_cure import regimen

WET = vx.Season.wet("May", "October")
PRACTICE = {
    "current_regimen": "pq_3.5_14d",
    "current_interventions": [BedNets([-365, 365], coverage=0.5)],
    "imported_per_1000_per_year": 0.01,
    "indoor_biting": 0.6,
    "in_bed_biting": 0.5,
    "season": WET,
}
DRUGS = {"days": [0, 60], "coverage": 0.8, "regimen": "pq_7_14d"}
POLICIES = [
    Policy("$mass$", interventions=[MassTreatment(**DRUGS)]),
    Policy("serology", "tq_5", [ScreenAndTreat(**DRUGS, test="serology"), Spraying([0], coverage=0.3)]),
]
PRICES = dict.fromkeys(costs.ITEMS, 0) | {"net": 3, "serology_test": 2, "treated_episode": 10, "primaquine_course": 0.5}


@pytest.fixture(scope="module")
def result():
    return simulate(village(**PRACTICE), ["none", *POLICIES], years=3, burn_in_years=3, replicates=3)


def plan(regimens, setting=None, efficacies=None, **options):
    return make_plan(setting or village(), regimens, 2, 2, 2, 0, None, None, efficacies, False, **options)


@pytest.mark.slow
def test_the_current_practice_is_the_history_and_the_comparator(result):
    years, whole = result.yearly().set_index(["regimen", "year"]), result.compared_with("current")
    current = whole.yearly().set_index(["regimen", "year"])
    np.testing.assert_array_equal(years.loc["none", "eir_without_policy"], current.loc["current", "eir"])
    assert (years.xs(0, level="year")["primaquine_courses"] > 0).all()
    assert (years.xs(2, level="year")["nets_delivered"] > 0.45 * PEOPLE).all()
    assert not years.xs(("none", 2))["primaquine_courses"].any()
    assert (result.impact().query("regimen == 'none' and year == 3")["clinical_cases_averted_per_1000"] < 0).all()
    against = result.compared_with("$mass$").summary()["mean"]
    averted = result.summary()["mean"].xs("clinical_cases_averted_per_1000", level="quantity")
    assert against["serology", "clinical_cases_averted_per_1000"] == pytest.approx(
        averted["serology"] - averted["$mass$"]
    )
    assert against.xs("is_comparator", level="quantity").idxmax() == "$mass$"


@pytest.mark.slow
def test_the_summary_counts_what_is_used_and_what_it_costs(result):
    counts = (
        result.compared_with("current").yearly().query("year > 0").groupby(["regimen", "replicate"]).sum()
        * 1000
        / PEOPLE
    )
    summary, own = result.summary(unit_costs=PRICES), counts.loc["serology"]
    for quantity, values in {
        "screening_tests": own["serology_tests"],
        "radical_cure_courses": own["primaquine_courses"] + own["tafenoquine_courses"],
        "courses_below_g6pd_threshold": own["tafenoquine_below_threshold"],
    }.items():
        assert summary.loc[("serology", f"{quantity}_per_1000_cumulative"), "mean"] == pytest.approx(values.mean())
    assert own["serology_tests"].mean() == pytest.approx(1600, rel=0.02)
    spared = summary["mean"].xs("courses_without_hypnozoites_per_1000_cumulative", level="quantity")
    assert spared["serology"] < spared["$mass$"] / 2
    assert summary.loc[("$mass$", "eligible_share_of_treated_cumulative"), "upper"] < 1, "campaigns are not patients"

    extra = own - counts.loc["current"]
    spent = (
        3 * extra["nets_delivered"]
        + 2 * extra["serology_tests"]
        + 10 * extra["treated_episodes"]
        + extra["primaquine_courses"] / 2
    )
    averted = -extra["treated_episodes"] - extra["untreated_episodes"]
    found = summary.loc[("serology", costs.PER_CASE)]
    assert found[["median", "mean"]].tolist() == pytest.approx(
        [(spent / averted).median(), spent.sum() / averted.sum()]
    )
    assert summary.loc[("none", costs.PER_CASE), ["median", "lower", "upper", "mean"]].tolist() == [np.inf] * 4
    with pytest.warns(vx.ResultWarning, match="leave out what has no price: person_sprayed, serology_test"):
        result.summary(unit_costs={"net": 3})


@pytest.mark.slow
def test_a_saved_programme_comes_back_and_its_figures_name_the_current_practice(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = vx.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert Setting(**loaded.settings["setting"]) == village(**PRACTICE) != village()
    for figure in (loaded.plot_policies(unit_costs=PRICES), loaded.plot_averted(), loaded.plot_courses()):
        assert "The comparator is Current practice" in assert_fit_to_print(figure)
    figure, medians = loaded.plot_policies(unit_costs=PRICES), result.summary(unit_costs=PRICES)["median"]
    row = [each.get_text() for each in figure.axes[0].get_yticklabels()].index("serology")
    for axes, quantity in zip(figure.axes, ("clinical_cases_averted_per_1000", costs.PER_CASE), strict=False):
        assert pytest.approx([medians["serology", quantity], row]) in [
            line.get_xydata()[0].tolist() for line in axes.lines
        ]
    assert "given no price" not in assert_fit_to_print(figure)
    assert "given no price" in assert_fit_to_print(loaded.plot_policies(unit_costs={"net": 3}))


@pytest.mark.slow
def test_interruption_counts_local_infections_and_not_imported_ones():
    shield = BedNets([0], coverage=1, killing=0.4, insecticide_half_life=np.inf, retention_half_life=np.inf)
    indoors = {"indoor_biting": 1, "in_bed_biting": 1, "human_blood_index": 1, "imported_per_1000_per_year": 20}
    result = simulate(village(**indoors), Policy("shield", None, [shield]), years=4, replicates=4)
    impact = result.impact().groupby("year")["interrupted"].mean()
    np.testing.assert_array_equal(impact, [np.nan, np.nan, 0, 1])
    assert (result.yearly()["imported_infections"] > 0).all()
    summary = result.summary().loc["shield"]
    assert summary.loc["interruption_probability", ["median", "lower"]].tolist() == pytest.approx([1, 0.025**0.25])
    assert summary.loc["interruption_probability_without_policy", "median"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("target", [Target.of_prevalence(0.05), Target.of_cases(150, reported_fraction=0.6)], ids=str)
def test_what_is_seen_is_matched_under_the_current_practice(target):
    setting = village(**PRACTICE | {"imported_per_1000_per_year": 10})
    eir, doubts = calibrated(setting, target, Pilots(burn_in_years=6, age_bands=BANDS))
    run = simulate(dataclasses.replace(setting, target_eir=eir), "current", years=2, burn_in_years=6, replicates=12)
    years = run.yearly().groupby("year").mean(numeric_only=True)
    assert not doubts
    assert years.loc[0, target.column] == pytest.approx(target.value, rel=0.1)
    assert years.loc[0, "eir"] < 0.8 * years.loc[-1, "eir"], "more mosquitoes do not make up for the nets"


@pytest.mark.slow
def test_a_prevalence_below_that_of_importation_is_refused():
    with pytest.raises(vx.InputError, match="imported infections and their relapses alone give"):
        calibrated(village(imported_per_1000_per_year=200), Target.of_prevalence(0.005), Pilots(2, BANDS))


def test_a_programme_of_the_first_format_opens():
    saved = vx.load(Path(__file__).parents[1] / "formats" / "1" / "community_programme.nc")
    assert saved.summary().loc[("mass", "campaign_treatments_per_1000_cumulative"), "median"] == 1000
    assert Setting(**saved.settings["setting"]).current_interventions == (BedNets([-1], coverage=0.5),)
    assert "1,000" in [each.get_text() for each in saved.plot_policies().axes[-1].texts]


def test_a_season_multiplies_the_larval_capacity():
    curve = Setting(season=vx.Season(dry_season_level=0.05, high_season_fraction=0.25, peak_day=200))
    numbers = Setting(dry_season_level=0.05, high_season_fraction=0.25, season_peak_day=200)
    np.testing.assert_array_equal(breeding(curve, 0, 30).emergence, breeding(numbers, 0, 30).emergence)
    capacity = breeding(Setting(season=WET), -365, 365).capacity.ravel()
    np.testing.assert_allclose(capacity / capacity.mean(), WET.level((np.arange(2920) + 0.5) / 8), atol=0.01)
    assert breeding(Setting(season=vx.Season.wet(6, 8, dry_to_wet_ratio=0)), 0, 365).emergence.min() > 0


def test_a_fit_gives_its_draws_to_the_current_practice_and_to_campaigns():
    fit = fit_with({"tq_5": np.linspace(0.5, 0.7, 20)})
    mass = Policy("mass", interventions=[MassTreatment([0], coverage=0.5, regimen="tq_5")])
    found = plan([mass], village(current_regimen="tq_5"), fit)
    for replicate, drawn in found.efficacies["tq_5"].items():
        assert found.setting_of(replicate).current_regimen.efficacy == drawn
        assert found.arm_of(0, replicate).interventions[0].regimen.efficacy == drawn


def test_a_regimen_may_still_be_named_current_and_a_repeated_round_is_doubted():
    assert [arm.name for arm in plan([regimen("tq_5", name="current")]).simulated] == ["current", "none"]
    assert [arm.name for arm in plan(["current", "tq_5"]).simulated] == ["current", "tq_5"]
    nets = BedNets([0, 300], coverage=0.5)
    (doubt,) = plan(Policy("more", None, [nets]), village(current_interventions=[nets])).doubts(None)
    assert "has bed_nets on day 0, and so do the current interventions" in doubt


def test_a_cost_per_case_is_infinite_where_none_is_averted():
    found = costs.per_case_summary(pd.Series([10.0, 10, 10]), pd.Series([5.0, 2, -1]))
    assert [found[name] for name in ("median", "upper", "mean")] == [5, np.inf, 5]
    assert not costs.per_case_summary(pd.Series([0.0, 0]), pd.Series([0.0, 0]))


def nets_on(*days):
    return [BedNets(days, coverage=0.5)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BedNets([0], coverage=80), "For 80%, give 0.8"),
        (lambda: BedNets([0, 1, 2], coverage=[0.5, 0.6]), "one for each of the 3 rounds"),
        (lambda: BedNets([365, 0], coverage=0.5), "increasing order"),
        (lambda: BedNets([0.5], coverage=0.5), "whole days"),
        (lambda: BedNets([0], coverage=0.5, killing=0.5), "must add to at most 1"),
        (lambda: BedNets([0], coverage=0.5, repellency=0.1), "may not be above repellency"),
        (lambda: Spraying([0], coverage=0.5, duration=0), "positive number of days"),
        (lambda: Spraying([0], coverage=0.5, age_range=(0, 1825)), "ages in years"),
        (lambda: ScreenAndTreat(**DRUGS, test="elisa"), "test must be one of"),
        (lambda: ScreenAndTreat(**DRUGS, test="pcr", sensitivity=95), "sensitivity must be from 0 to 1"),
        (lambda: Policy("current", "tq_5"), "means the current practice"),
        (lambda: Policy("nets", interventions=["nets"]), "must be a list of vx.community's BedNets"),
        (lambda: Setting(in_bed_biting=0.5), "a bite in bed is a bite indoors"),
        (lambda: Setting(season=WET, dry_season_level=0.5), "A season replaces dry_season_level"),
        (lambda: plan([Policy("a"), Policy("a", "tq_5")]), "Two policies are named 'a'"),
        (
            lambda: plan(Policy("a", None, nets_on(730))),
            "intervention 1 .bed_nets.: day 730 is after the run's last day",
        ),
        (lambda: plan(Policy("a", None, nets_on(-1))), "goes in the setting's current_interventions"),
        (lambda: plan("none", village(current_interventions=nets_on(-731))), "before the run's first day, -730"),
        (lambda: plan(Policy("a", None, 600 * nets_on(0))), "600 rounds"),
        (lambda: plan("tq_5", comparator="tq_6"), "comparator must be one of"),
        (lambda: costs.checked_prices({"nets": 2}), "Each item of unit_costs"),
        (lambda: vx.community.eir_for_incidence(Setting(), 50, reported_fraction=60), "reported_fraction must be from"),
        (
            lambda: vx.community.eir_for_prevalence(village(**PRACTICE), 0.1, method="equilibrium"),
            "no current practice",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()


def test_a_half_life_in_years_is_doubted():
    with pytest.warns(vx.ResultWarning, match="If you meant years, give 730"):
        BedNets([0], coverage=0.5, retention_half_life=2)


@pytest.mark.parametrize(
    ("kind", "days", "message"),
    [
        (BedNets, [0, 3], "days of bed_nets is 3 days.*If you meant years, give 1095"),
        (BedNets, [-6, -3], "If you meant years, give 1095"),
        (Spraying, [0, 12, 24], "If you meant months, give 365"),
        (MassTreatment, [1, 2, 3], "If you meant years, give 365. If you meant months, give 30"),
        (MassTreatment, [2027, 2028], "Calendar years.*2027 is read as a day in year 6"),
        (BedNets, [2030], "Calendar years"),
    ],
)
def test_years_given_as_days_are_doubted(kind, days, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        kind(days, coverage=0.5, **({"regimen": "tq_5"} if kind is MassTreatment else {}))
    assert len(caught) == 1


@pytest.mark.parametrize("days", [[0], [1], [0, 7, 14], [1825], [2000], [1997, 2027, 2057], [0, 2027]])
def test_the_days_of_a_real_campaign_pass(days, recwarn):
    MassTreatment(days, coverage=0.5, regimen="none")
    assert not recwarn
