"""Honest defaults, campaigns that do nothing, and the untreated comparator beside every answer."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from tests.transmission.cases import four_rounds
from vivax_jax.io.figures import GREY
from vivax_jax.transmission import Campaign, Setting, State, density_for_prevalence, equilibrium, simulate, solve

FORMAT_1 = Path(__file__).parents[1] / "formats" / "1"
STRATA = {"unreached_fraction": 0.1, "blood_only_fraction": 0.25}
START = State(blood_stage=0.3, liver_only=0.2, infectious_mosquitoes=0.05, past_bite_rate=0.002)


def at_8_percent(**fields):
    setting = Setting(**fields)
    return dataclasses.replace(setting, mosquitoes_per_person=density_for_prevalence(setting, 0.08))


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{"population": 1000}, {"population": 20_000, "seasonal_amplitude": 0.8}])
def test_only_branching_mosquitoes_end_transmission_without_treatment_and_they_say_so(fields, tmp_path):
    steady = simulate(at_8_percent(**fields), replicates=256)
    assert steady.elimination_probability < 0.01
    assert steady.diagnostics() == {"warnings": []}
    np.testing.assert_allclose(steady.table("yearly")["mean_prevalence"], 0.08, rtol=0.1)

    with pytest.warns(vx.ResultWarning, match="Branching mosquitoes drive.*without treatment") as caught:
        simulate(at_8_percent(mosquito_births="branching", **fields), replicates=128).save(tmp_path / "paper.nc")
    paper = vx.load(tmp_path / "paper.nc")
    assert paper.elimination_probability > 0.15
    assert paper.diagnostics()["warnings"] == [str(each.message) for each in caught]
    assert "Warning: Branching mosquitoes drive" in str(paper)
    assert "This result is doubtful" in assert_fit_to_print(paper.plot_elimination())


@pytest.mark.slow
def test_branching_warns_if_it_changes_a_campaigns_chance_and_not_otherwise():
    with pytest.warns(vx.ResultWarning, match="elimination with the campaign is"):
        simulate(Setting(population=200, mosquito_births="branching"), Campaign([300, 330]), replicates=256)
    large = simulate(Setting(population=10**6, mosquito_births="branching"), four_rounds(), replicates=128, horizon=400)
    assert large.diagnostics() == {"warnings": []}


@pytest.mark.slow
def test_tafenoquine_does_not_eliminate_once_the_ineligible_are_left_out():
    """Dosing everyone, as the paper does, the same rounds would eliminate more often than not."""
    fit = vx.radical_cure.fit(vx.radical_cure.published_arms(), mechanism="leaky", seed=0)

    def chance(**fields):
        village = Setting(0.25, population=1000, **fields)
        village, efficacy = vx.transmission.drug_from_fit(fit, "tq_7.5", village, draws=4)
        return simulate(village, four_rounds(liver_efficacy=efficacy), replicates=128).elimination_probability

    assert chance() < 0.01
    assert chance(blood_only_fraction=0) > 0.5


def runs(setting, campaign, method, horizon):
    options = {"start": START, "replicates": 20, "seed": 5, "keep_trajectories": True}
    return simulate(setting, campaign, method=method, horizon=horizon, **options).trajectories


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tau_leap", "exact"])
@pytest.mark.parametrize(
    ("fields", "blood", "liver"),
    [
        (STRATA, 0, 0),
        ({"unreached_fraction": 0.7, "blood_only_fraction": 0.3}, 0, 0.9),
        ({"unreached_fraction": 1}, 0.9, 0.9),
    ],
)
def test_a_campaign_that_does_nothing_changes_no_random_number(method, fields, blood, liver):
    setting = Setting(population=300, **fields)
    campaign = Campaign([10, 40.5, 70], blood_efficacy=blood, liver_efficacy=liver)
    xr.testing.assert_equal(runs(setting, campaign, method, 190), runs(setting, None, method, 200))


def test_reaching_nobody_is_the_same_place_untreated():
    nobody = runs(Setting(population=300, unreached_fraction=1), Campaign([10, 40]), "tau_leap", 190)
    xr.testing.assert_equal(nobody, runs(Setting(population=300), None, "tau_leap", 200))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tau_leap", "exact"])
def test_in_a_sweep_only_the_draws_that_do_nothing_equal_no_campaign(method):
    setting, efficacy = Setting([0.38] * 3, population=300, **STRATA), [0.9, 0, 0.9]
    found = runs(setting, Campaign([10, 40], blood_efficacy=efficacy, liver_efficacy=efficacy), method, 190)
    untreated, treated = runs(setting, None, method, 200), runs(setting, Campaign([10, 40]), method, 190)
    xr.testing.assert_equal(found.sel(draw=1), untreated.sel(draw=1))
    xr.testing.assert_equal(found.sel(draw=[0, 2]), treated.sel(draw=[0, 2]))
    assert not treated.equals(untreated)


@pytest.fixture(scope="module")
def hamlet():
    """So few people that transmission often fades out untreated. Both runs start on day 0."""
    setting = Setting(0.2, population=20, **STRATA)
    campaign = Campaign([1, 30], blood_efficacy=0.8, liver_efficacy=[0.5, 0.7])
    return simulate(setting, campaign, replicates=128, horizon=800), simulate(setting, replicates=256, horizon=801)


def test_the_comparator_is_the_same_place_simulated_without_the_campaign(hamlet):
    result, alone = hamlet
    assert 0 < alone.elimination_probability < result.elimination_probability
    for name in ("elimination", "no_blood_stage", "blood_stage", "infectious_mosquitoes"):
        pd.testing.assert_frame_equal(result.table(f"untreated_{name}"), alone.table(name))
    summary, names = result.summary(), ["probability", "lower", "upper"]
    np.testing.assert_array_equal(summary[[f"untreated_{name}" for name in names]], alone.summary()[names])
    assert result.table("draws")["untreated_elimination"].tolist() == [alone.elimination_probability] * 2
    stated = ["from_day", "to_day", "population", "reached_fraction", "radical_cure_fraction", "liver_efficacy"]
    np.testing.assert_allclose(summary.loc["elimination", stated], [1, 801, 20, 0.9, 0.65, 0.6])


def test_the_yearly_table_has_each_years_own_prevalence_and_the_cumulative_chance(hamlet):
    result, alone = hamlet
    yearly = result.table("yearly")
    assert yearly["to_day"].tolist() == [366, 731, 801]
    for prefix, run in {"": result, "untreated_": alone}.items():
        second = run.table("blood_stage").loc[366:730, "mean"].mean() / 20
        assert yearly.loc[2, f"{prefix}mean_prevalence"] == pytest.approx(second)
        assert yearly.loc[2, f"{prefix}cumulative_elimination"] == run.table("elimination").loc[731, "probability"]


def test_print_and_figures_show_the_comparator_and_the_assumptions(hamlet):
    result, alone = hamlet
    printed, chances, counts = " ".join(str(result).split()), result.plot_elimination(), result.plot_trajectories()
    for stated in ("20 people", "90.0% of people", "65.0% of all people", "chance 0.8", "800 days"):
        assert stated in printed
    for figure in (chances, counts):
        assert "of 20 people. An average round reaches 90% of people, and 72% of those" in assert_fit_to_print(figure)
    assert "clears a person's blood-stage infections" in printed
    assert [line.get_color() for line in chances.axes[0].lines[:2] + counts.axes[0].lines[:2]].count(GREY) == 2
    assert "Bands are 95% intervals over 2 draws" in assert_fit_to_print(chances)
    for words in (printed, assert_fit_to_print(chances)):
        assert f"{alone.elimination_probability:.1%}" in words
        assert "(cumulative)" in words
    np.testing.assert_array_equal(counts.axes[0].lines[1].get_ydata(), alone.table("blood_stage")["median"])


def test_a_campaign_states_that_it_assumes_full_adherence(hamlet):
    result, alone = hamlet
    solved = solve(Setting(), four_rounds())
    for each in (result, solved):
        assert "includes any adherence that was given" in each.table("assumptions").loc["Adherence", "assumption"]
    assert "Otherwise everyone completes the course" in " ".join(str(result).split())
    assert "Adherence" not in alone.table("assumptions").index


def test_a_chance_of_0_is_drawn_on_the_whole_scale():
    result = simulate(Setting(), Campaign([5]), replicates=10, horizon=30)
    assert result.elimination_probability == 0
    assert result.plot_elimination().axes[0].get_ylim()[1] >= 100


def test_each_draw_of_a_setting_has_its_own_comparator():
    result = simulate(Setting(0.2, population=[10, 10_000]), Campaign([1]), replicates=512, horizon=800)
    few, many = result.table("draws")["untreated_elimination"]
    assert many == 0 < few
    assert result.settings["untreated_replicates"] == 256


def test_the_deterministic_course_has_the_untreated_one_beside_it():
    found, year = solve(Setting(), four_rounds(liver_efficacy=[0.7, 0.9])), equilibrium(Setting()).iloc[0]
    daily, summary = found.table("daily"), found.summary()
    for name in ("blood_stage", "force_of_infection_per_year", "eir_per_year"):
        assert daily.loc[730:1094, f"untreated_{name}"].mean() == pytest.approx(year[name], rel=1e-5)
    np.testing.assert_allclose(daily["eir_per_year"], 365 * daily["bite_rate"] / 0.5)
    assert summary.loc["mean_prevalence", "untreated_mean"] == pytest.approx(0.70273, rel=1e-4)
    mean = summary.loc["mean_prevalence", "mean"]
    assert mean == pytest.approx(daily.loc[300:2489, "blood_stage"].mean(), rel=2e-3)
    periods = summary.loc[["burden", "prevalence_before", "final_prevalence"], ["from_day", "to_day"]]
    assert periods.to_numpy().tolist() == [[300, 2490], [300, 300], [2490, 2490]]
    figure = found.plot_prevalence()
    for axes, name, scale in zip(figure.axes, ("blood_stage", "liver_only", "bite_rate"), (100, 100, 365), strict=True):
        np.testing.assert_array_equal(axes.lines[1].get_ydata(), scale * daily[f"untreated_{name}"])
        assert axes.lines[1].get_color() == GREY
    words, (treated, alone) = assert_fit_to_print(figure), summary.loc["mean_prevalence", ["mean", "untreated_mean"]]
    answer = f"from day 300 to day 2490: {treated:.1%} with the campaign, against {alone:.1%} with no campaign"
    for expected in ("bands hold the central 95% of 2 draws", "everyone takes both drugs", answer):
        assert expected in words


@pytest.mark.slow
def test_results_in_format_1_say_what_they_were_run_with():
    old = vx.load(FORMAT_1 / "transmission_simulation.nc")
    printed = " ".join(str(old).split())
    assert "saved without a comparator" in printed
    assert "0.700" in repr(old)
    for words in (printed, assert_fit_to_print(old.plot_elimination()), assert_fit_to_print(old.plot_trajectories())):
        assert "are branching" in words
    timing, trajectory = (vx.load(FORMAT_1 / f"{kind}.nc") for kind in ("timing", "trajectory"))
    for result in (timing, trajectory):
        assert "burden over" in repr(result)
    assert "2 rounds, on day 249 and day 281" in assert_fit_to_print(timing.plot_basins())
