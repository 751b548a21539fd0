import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import vivax_jax as vx
from benchmarks import transmission_direct
from tests.compilation import no_compilation
from tests.transmission.cases import FOUR_ROUNDS, four_rounds
from vivax_jax.transmission import Campaign, Setting, State, Trajectory, burden, solve, within_host_terms

PEAK = 177


def per_infection(**changes):
    """Empty strata change no result, and let these cases share compiled code."""
    return Setting(**{"blood_clearance": "per_infection", "unreached_fraction": 0, "blood_only_fraction": 0} | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        ([300 - PEAK], 1909.53),
        ([300 - PEAK, 30, 30, 30], 808.31),
        ([69], 1906.7),
        ([102, 303], 1548.9),
        ([116, 117, 50], 1263.0),
        ([116, 277, 50, 285], 844.9),
        ([86], 1906.0),
        ([72, 33], 1460.8),
        ([59, 32, 40], 1069.3),
        ([59, 33, 41, 347], 707.4),
    ],
)
def test_reference_burdens(gaps, expected):
    assert burden(Setting(), Campaign(PEAK + np.cumsum(gaps))) == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "expected"), [([300], 1940.93), (FOUR_ROUNDS, 912.42)])
def test_reference_burdens_per_infection(days, expected):
    assert solve(per_infection(), Campaign(days)).summary().loc["burden", "mean"] == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("make", "days"), [(Setting, []), (per_infection, [20.25, 50.25, 120.25])])
def test_compartments_equal_the_within_host_chances(make, days):
    """I = 1 − B and S = Z, with B and Z summed directly over the run's own bites, in units of half a day."""
    setting = make(seasonal_amplitude=0)
    daily = solve(setting, Campaign(days, liver_efficacy=0.7)).table("daily").loc[:250]
    rates = np.diff(CubicSpline(daily.index, daily["bite_rate"]).antiderivative()(np.arange(501) / 2))
    names = ("activation_rate", "hypnozoite_death_rate", "recovery_rate")
    halved = Setting(**{name: getattr(setting, name) / 2 for name in names})
    campaign = Campaign(2 * np.array(days), liver_efficacy=0.7)
    chances = within_host_terms(halved, rates, campaign, past_bite_rate=rates[0]).loc[2 * daily.index]
    np.testing.assert_allclose(daily["blood_stage"], 1 - chances["no_blood_stage"], rtol=2e-4)
    np.testing.assert_allclose(daily["susceptible"], chances["no_parasites"], rtol=2e-4)


@pytest.mark.slow
def test_strata_and_a_given_start_match_a_direct_sum():
    shares, strata = [0.3, 0.2, 0.05, 0.1], {"unreached_fraction": 0.1, "blood_only_fraction": 0.3}
    setting = Setting(0.5, activation_rate=1 / 100, hypnozoite_death_rate=1 / 150, seasonal_amplitude=0.2, **strata)
    names = ("blood_stage", "liver_only", "exposed_mosquitoes", "infectious_mosquitoes")
    start = State(**dict(zip(names, shares, strict=True)), past_bite_rate=0.002, day=-50)
    campaign = Campaign([20, 45.25, 100], blood_efficacy=0.8, liver_efficacy=0.6)
    days, expected, total = transmission_direct.run(
        setting, campaign, -50, 220, shares, lambda days: np.full(len(days), 0.002), 0.25, 0.5
    )
    found = solve(setting, campaign, start=start, horizon=200)
    daily, summary = found.table("daily"), found.summary()["median"]
    np.testing.assert_array_equal(daily.index, days[::4])
    np.testing.assert_allclose(daily[["blood_stage", "liver_only", "infected_mosquitoes"]], expected[::4], rtol=3e-4)
    parts = daily[["blood_stage_both_drugs", "blood_stage_blood_only", "blood_stage_unreached"]]
    np.testing.assert_allclose(parts @ [0.6, 0.3, 0.1], daily["blood_stage"])
    np.testing.assert_allclose(parts.loc[20] / summary["prevalence_before"], [0.2, 0.2, 1])
    outcomes = total, expected[days >= 20, 0].min(), expected[-1, 0]
    np.testing.assert_allclose(summary[["burden", "lowest_prevalence", "final_prevalence"]], outcomes, rtol=3e-4)
    assert burden(setting, campaign, start=start, horizon=200) == pytest.approx(total, rel=1e-4)


def test_a_burn_in_without_a_history_of_bites_reaches_the_equilibrium():
    setting = Setting(1.0, activation_rate=1 / 100, unreached_fraction=0, blood_only_fraction=0)
    daily = solve(setting, start=State(blood_stage=0.01, day=-2000), horizon=1).table("daily")
    settled = solve(Setting(1.0, activation_rate=1 / 100)).table("daily")
    assert daily.loc[-2000, "blood_stage"] == pytest.approx(0.01)
    np.testing.assert_allclose(daily.loc[0, settled.columns], settled.loc[0], rtol=1e-4)


def test_the_equilibrium_repeats_and_efficacy_0_changes_nothing():
    untreated = solve(Setting()).table("daily")
    np.testing.assert_allclose(untreated.iloc[5 * 365 :], untreated.iloc[:366], rtol=1e-6)
    for setting, efficacy in ((Setting(), 0), (per_infection(), 0), (per_infection(unreached_fraction=1), 0.9)):
        found = solve(setting, four_rounds(blood_efficacy=efficacy, liver_efficacy=efficacy)).table("daily")
        np.testing.assert_allclose(found.loc[untreated.index, untreated.columns], untreated, rtol=1e-7)
    assert burden(Setting(), Campaign([])) == pytest.approx(
        float(burden(Setting(), Campaign([9], blood_efficacy=0, liver_efficacy=0)))
    )


@pytest.mark.parametrize("setting", [Setting(), per_infection()])
def test_efficacy_1_clears_everyone_and_mosquitoes_bring_it_back(setting):
    daily = solve(setting, four_rounds(blood_efficacy=1, liver_efficacy=1)).table("daily")
    assert daily.notna().all(axis=None)
    np.testing.assert_allclose(daily.loc[FOUR_ROUNDS, "susceptible"], 1, atol=1e-12)
    assert daily.loc[301, "blood_stage"] == pytest.approx(daily.loc[300, "bite_rate"], rel=0.05)


@pytest.mark.filterwarnings("ignore:The gap between the rounds")
@settings(max_examples=12)
@given(st.floats(0.2, 2), st.floats(0, 1), st.floats(0, 1), st.lists(st.floats(0.01, 500), min_size=1, max_size=4))
def test_treatment_never_adds_to_the_burden(density, blood, liver, gaps):
    campaign = Campaign(np.cumsum(gaps), blood_efficacy=[blood, 0], liver_efficacy=[liver, 0])
    treated, untreated = burden(Setting(density), campaign)
    assert 0 < treated <= untreated * (1 + 1e-9)


@pytest.fixture(scope="module")
def gradient():
    traced = jax.jit(jax.value_and_grad(burden, argnums=(0, 1))).trace(Setting(), four_rounds())
    assert "cusolver" in traced.lower(lowering_platforms=("cuda",)).as_text()
    return traced.lower().compile({"xla_backend_optimization_level": 0})


@pytest.mark.slow
def test_gradients_match_finite_differences(gradient):
    """Days 300 and 340 fall on the grid of steps, and the others between its points."""
    point = Setting(imported_per_1000_per_year=20), Campaign([300, 340, 361.3, 700.5], blood_efficacy=0.8)
    value, slopes = gradient(*point)
    assert value == pytest.approx(float(burden(*point)), rel=1e-10)
    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, point))
    for at, (leaf, slope) in enumerate(zip(leaves, jax.tree.leaves(slopes), strict=True)):
        for index in np.ndindex(leaf.shape):
            change = np.zeros(leaf.shape)
            change[index] = 1e-5 * leaf[index]
            ends = [
                burden(*structure.unflatten([*leaves[:at], leaf + each, *leaves[at + 1 :]]))
                for each in (change, -change)
            ]
            assert slope[index] == pytest.approx(float(ends[0] - ends[1]) / (2 * change[index]), rel=1e-5), (at, index)


@pytest.mark.slow
def test_gradients_at_efficacy_1_match_one_sided_differences(gradient):
    _, (by_setting, by_campaign) = gradient(Setting(), four_rounds(blood_efficacy=1, liver_efficacy=1))
    assert np.isfinite(jax.tree.leaves(by_setting)).all()
    whole, *less = burden(Setting(), four_rounds(blood_efficacy=[1, 1 - 1e-5, 1], liver_efficacy=[1, 1, 1 - 1e-5]))
    slopes = by_campaign.blood_efficacy, by_campaign.liver_efficacy
    np.testing.assert_allclose(slopes, (whole - np.array(less)) / 1e-5, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hypnozoites_per_bite", "activation_rate", "imported_per_1000_per_year"])
def test_gradients_at_0_match_one_sided_differences_through_the_equilibrium(gradient, name):
    step = 1e-7 if name == "activation_rate" else 1e-3
    slope = getattr(gradient(Setting(1.5, **{name: 0}), four_rounds())[1][0], name)
    values = np.asarray(burden(Setting(1.5, **{name: step * np.arange(3)}), four_rounds()))
    assert slope == pytest.approx(values @ [-3, 4, -1] / (2 * step), rel=1e-4)


@pytest.mark.slow
def test_under_jit_a_doubtful_burden_is_no_number_and_a_low_density_gives_0(gradient):
    assert np.isnan(gradient(Setting(sporogony_rate=1.7), four_rounds())[0])
    value, (slopes, _) = gradient(Setting(0.1), four_rounds())
    assert value == slopes.mosquitoes_per_person == 0
    assert np.isnan(slopes.imported_per_1000_per_year)


@pytest.mark.slow
def test_sweeps_compile_nothing_and_equal_single_runs():
    burden(Setting(), Campaign([1])), solve(Setting(), Campaign([300]))
    sweep, campaign = Setting([0.25, 0.38, 0.6], mosquito_births="branching"), Campaign([250, 290, 700])
    with no_compilation():
        found = burden(sweep, dataclasses.replace(campaign, liver_efficacy=[0.5, 0.9, 1]))
        single = burden(Setting(0.6), dataclasses.replace(campaign, liver_efficacy=1))
        band, middle = (solve(each, campaign).table("daily") for each in (sweep, Setting(0.38)))
    assert found[2] == single
    np.testing.assert_array_equal(band["blood_stage"], middle["blood_stage"])
    assert (band["blood_stage_lower"] < band["blood_stage"]).all()
    assert (band["blood_stage"] < band["blood_stage_upper"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:sporogony_rate is 12")
@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: burden(Setting(0.1), four_rounds()), "0.1, too low to sustain transmission: the threshold is 0.1627"),
        (lambda: solve(Setting(0.1)), "too low to sustain transmission"),
        (lambda: burden(Setting(sporogony_rate=12), four_rounds()), "too fast for steps of 1 days"),
        (lambda: solve(Setting(sporogony_rate=12), four_rounds()), "too fast"),
        (lambda: burden(Setting(), four_rounds(), start=State(day=301)), "before the start"),
        (lambda: burden(Setting(), four_rounds(), start=0.3), "must be a vx.transmission.State"),
        (lambda: burden(Setting(), None), r"Campaign\(\[\]\)"),
        (lambda: burden(Setting(), four_rounds(), horizon=0), "horizon must be positive"),
        (lambda: burden(Setting(), four_rounds(), horizon=1e6), "at most 36,500"),
        (lambda: solve(Setting(), step=1e-5), "exceed 1,000,000 steps"),
        (lambda: solve(Setting(), four_rounds(liver_efficacy=np.full(10_000, 0.5))), "fit in memory"),
        (lambda: jax.jit(solve)(Setting()), "cannot run under jit"),
    ],
)
def test_bad_input(run, message):
    with pytest.raises(vx.InputError, match=message):
        run()


def test_doubtful_input_warns():
    with pytest.warns(vx.ResultWarning, match="1 of the rounds fall more than 2190 days"):
        assert burden(Setting(), Campaign([300, 2500])) == burden(Setting(), Campaign([300]))
    with pytest.warns(vx.ResultWarning, match="off by more than"):
        burden(Setting(hypnozoites_per_bite=100), four_rounds())


def test_format_1_opens():
    found = vx.load(Path(__file__).parents[2] / "formats" / "1" / "trajectory.nc")
    assert isinstance(found, Trajectory)
    assert found.settings["campaign"]["days"] == [10, 40]
    before, daily = found.summary().loc["prevalence_before", "median"], found.table("daily")
    assert before == pytest.approx(0.662, abs=1e-3)
    assert daily.loc[10, "blood_stage"] == pytest.approx(0.1 * before)
    assert found.plot_prevalence().axes[0].get_xlim() == (0, 70)
