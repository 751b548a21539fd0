"""Every setting here has both strata and at most 1,024 people, so that the exact method compiles once."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import linalg

from vivax_jax.transmission import Campaign, Setting, State, simulate, solve

ALPHA, MU, GAMMA, NU = 1 / 332, 1 / 425, 1 / 60, 8.5


def place(density=0.38, **fields):
    return Setting(density, **{"population": 1000, "unreached_fraction": 0, "blood_only_fraction": 0} | fields)


def counts(setting, campaign, replicates=64, **options):
    result = simulate(setting, campaign, method="exact", replicates=replicates, keep_trajectories=True, **options)
    return result.trajectories.sel(draw=0)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std(ddof=1) / math.sqrt(len(values))


def aged(chances, days):
    return linalg.expm(np.array([[-ALPHA - MU, 0, 0], [ALPHA, -GAMMA, 0], [0, 0, -GAMMA]]) * days) @ chances


@pytest.mark.slow
@pytest.mark.parametrize("reading", ["per_person", "per_infection"])
@pytest.mark.parametrize(("day", "step"), [(60, 1), (60.4, 0.5)])
def test_people_bitten_once_clear_as_the_closed_form_says(reading, day, step):
    setting = place(transmission_to_human=0, blood_clearance=reading)
    campaign = Campaign([day], blood_efficacy=0.6, liver_efficacy=0.7)
    found = counts(setting, campaign, start=State(blood_stage=1), horizon=300, step=step)
    before = aged([1, 0, 1], day) * [0.3, 1, 1]
    spared = {"per_person": [(0.6, 0), (0.4, 1)], "per_infection": [(1, 0.4)]}[reading]
    for today in (1, 30, 59, 61, 62, 190, 360):
        cases = [(weight, aged(before * [1, left, left], today - day)) for weight, left in spared]
        cases = cases if today > day else [(1, aged([1, 0, 1], today))]
        no_blood = sum(weight * (1 - p) / (1 + NU * a) for weight, (_, a, p) in cases)
        clear = sum(weight * (1 - p) / (1 + NU * (a + h)) for weight, (h, a, p) in cases)
        assert_mean(found.sel(day=today, compartment="blood_stage"), 1000 * (1 - no_blood))
        assert_mean(found.sel(day=today, compartment="susceptible"), 1000 * clear)


@pytest.mark.parametrize("fields", [{}, {"unreached_fraction": 0.2, "blood_only_fraction": 0.3}])
def test_with_many_mosquitoes_the_mean_is_the_deterministic_model(fields):
    setting = place(
        38, transmission_to_human=0.005, mosquito_births="regulated", blood_clearance="per_infection", **fields
    )
    campaign = Campaign([100, 130.5], blood_efficacy=0.7, liver_efficacy=0.8)
    found, expected = counts(setting, campaign, 128, horizon=250), solve(setting, campaign, horizon=250).table("daily")
    for day in (100, 130, 131, 200, 350):
        for name in ("blood_stage", "liver_only"):
            assert_mean(found.sel(day=day, compartment=name), 1000 * expected.loc[day, name])


def test_the_equilibrium_loads_keep_prevalence_on_its_yearly_course():
    setting = place(100, transmission_to_human=0.003, mosquito_births="regulated", blood_clearance="per_infection")
    found, expected = counts(setting, None, 128, horizon=200), solve(setting, horizon=200).table("daily")
    for day in (10, 50, 200):
        for name in ("blood_stage", "liver_only"):
            assert_mean(found.sel(day=day, compartment=name), 1000 * expected.loc[day, name])


@pytest.mark.slow
def test_the_chance_of_elimination_matches_an_independent_simulator():
    setting = place(mosquito_births="regulated", blood_clearance="per_infection")
    result = simulate(setting, Campaign([300, 330, 360, 390]), method="exact", replicates=256)
    assert result.elimination_probability == pytest.approx(
        0.323, abs=3 * math.sqrt(0.323 * 0.677 * (1 / 256 + 1 / 2000))
    )


def test_counts_are_possible_elimination_is_absorbing_and_replicates_stand_alone():
    setting, campaign = place(0.25, population=37), Campaign([0, 20, 40.7])
    found = counts(setting, campaign, 70, horizon=300)
    assert found.min() >= 0
    assert (found.isel(compartment=slice(3)).sum("compartment") == 37).all()
    infected = found.isel(compartment=[1, 2, 4, 5]).any("compartment").astype(int)
    assert (infected.diff("day") <= 0).all()
    assert 0 < infected.isel(day=-1).mean() < 1
    xr.testing.assert_equal(counts(setting, campaign, 33, horizon=100), found.isel(replicate=slice(33), day=slice(102)))


def test_a_perfect_drug_clears_exactly_those_it_reaches():
    setting = place(transmission_to_human=0, unreached_fraction=0.2, blood_only_fraction=0.3)
    campaign = Campaign([0], blood_efficacy=1, liver_efficacy=1)
    found = counts(setting, campaign, 32, start=State(blood_stage=0.5, liver_only=0.5), horizon=1).sel(day=0)
    assert (found.sel(compartment="blood_stage") == 100).all()
    assert_mean(found.sel(compartment="susceptible"), 500 + 150 / (1 + NU))
