import dataclasses
import math
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vivax_jax as vx
from tests.compilation import no_compilation
from vivax_jax.numerics.random import seeded
from vivax_jax.transmission import Campaign, Setting, State, simulate, solve
from vivax_jax.transmission.stochastic import exact, leap
from vivax_jax.transmission.stochastic.counts import COMPARTMENTS, ReplicateBatch, SharedInputs, constant_history
from vivax_jax.transmission.stochastic.steps import lay_out

MONTHLY = Campaign([300, 330, 360, 390])
STRATA = {"unreached_fraction": 0.1, "blood_only_fraction": 0.25}
INFECTED = ["blood_stage", "liver_only", "exposed_mosquitoes", "infectious_mosquitoes"]


def counts(setting, campaign, **options):
    return simulate(setting, campaign, keep_trajectories=True, **options).trajectories


@pytest.fixture(scope="module")
def village():
    setting = Setting(0.25, population=100)
    return simulate(setting, Campaign([10, 20.5, 40]), replicates=200, horizon=400, keep_trajectories=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Branching mosquitoes drive")
@pytest.mark.parametrize(
    ("births", "reading", "reference"),
    [
        ("regulated", "per_person", 0.446),
        ("regulated", "per_infection", 0.294),
        ("branching", "per_person", 0.548),
        ("branching", "per_infection", 0.389),
    ],
)
def test_the_chance_of_elimination_matches_an_independent_simulator(births, reading, reference):
    setting = Setting(0.38, population=1000, mosquito_births=births, blood_clearance=reading)
    error = math.sqrt(reference * (1 - reference) * (1 / 768 + 1 / 2000))
    assert simulate(setting, MONTHLY, replicates=768).elimination_probability == pytest.approx(reference, abs=3 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({}, None),
        ({"blood_clearance": "per_infection", **STRATA}, None),
        (STRATA, State(blood_stage=0.2, infectious_mosquitoes=0.05, past_bite_rate=0.001, day=-30.5)),
    ],
)
def test_a_very_large_population_follows_the_deterministic_model(fields, start):
    setting = Setting(0.38, population=10**8, mosquito_births="regulated", **fields)
    campaign = Campaign([20, 50.3, 51, 200], blood_efficacy=0.8, liver_efficacy=0.7)
    expected = solve(setting, campaign, start=start, horizon=400).table("daily")

    def error(step):
        result = simulate(setting, campaign, start=start, horizon=400, step=step, replicates=32)
        gaps = [result.table(name)["mean"] / 1e8 - expected[name] for name in INFECTED[:2]]
        return pd.concat(gaps).abs().max()

    daily, finer = error(1), error(0.2)
    assert daily < 0.005
    assert finer < daily / 3


def test_branching_mosquitoes_keep_their_mean_and_wander_as_a_critical_process():
    setting = Setting(1.0, population=100_000, seasonal_amplitude=[0.0, 0.3], mosquito_births="branching")
    found = counts(setting, None, start=State(), horizon=365, replicates=256).isel(day=-1)
    totals = found.sel(compartment=list(COMPARTMENTS[3:])).sum("compartment").to_numpy()
    assert np.all(abs(totals.mean(axis=1) - 100_000) < 4 * totals.std(axis=1) / 16)
    # Each day, a mosquito's Poisson births have variance 0.1 and its death 0.09.
    assert totals[0].std() == pytest.approx(math.sqrt(0.19 * 365 * 100_000), rel=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The gap between the rounds")
@settings(max_examples=10)
@given(
    st.integers(1, 300),
    st.lists(st.floats(0, 60), max_size=7, unique=True).map(sorted),
    st.tuples(*[st.sampled_from([0, 0.5, 1])] * 2),
    st.sampled_from(["per_person", "per_infection"]),
)
def test_counts_are_possible_and_elimination_is_absorbing(people, days, efficacies, reading):
    setting = Setting(0.3, population=people, blood_clearance=reading, mosquito_births="regulated", **STRATA)
    campaign = Campaign(days, blood_efficacy=efficacies[0], liver_efficacy=efficacies[1])
    found = counts(setting, campaign, horizon=150, replicates=128)
    assert found.min() >= 0
    assert (found.sel(compartment=list(COMPARTMENTS[:3])).sum("compartment") == people).all()
    assert (found.sel(compartment=INFECTED).any("compartment").astype(int).diff("day") <= 0).all()


def test_a_perfect_drug_clears_everyone_and_a_useless_one_nobody():
    found = counts(Setting(), Campaign([5], blood_efficacy=[1, 0], liver_efficacy=[1, 0]), horizon=30, replicates=128)
    assert (found.sel(draw=0, day=5, compartment="susceptible") == 10_000).all()
    assert found.sel(draw=0, day=35, compartment="blood_stage").min() > 0  # from mosquitoes already infected
    untreated = solve(Setting(), horizon=35).table("daily")["blood_stage"].loc[35]
    assert found.sel(draw=1, day=35, compartment="blood_stage").mean() / 10_000 == pytest.approx(untreated, abs=0.002)


def test_the_tables_describe_the_trajectories(village):
    found = village.trajectories.sel(draw=0)
    assert found["day"].to_numpy().tolist() == list(range(9, 411))
    for name in COMPARTMENTS:
        table, values = village.table(name), found.sel(compartment=name)
        expected = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="inverted_cdf")
        np.testing.assert_array_equal(table.drop(columns="mean").T, expected)
        np.testing.assert_allclose(table["mean"], values.mean("replicate"))
    for name, parts in {"elimination": INFECTED, "no_blood_stage": INFECTED[:1]}.items():
        clear = (~found.sel(compartment=parts).any("compartment")).sum("replicate").to_numpy()
        assert 0 < clear[-1] < 200
        np.testing.assert_allclose(village.table(name)["probability"], clear / 200)
        interval = stats.binomtest(clear[-1], 200).proportion_ci()
        np.testing.assert_allclose(village.summary().loc[name, ["lower", "upper"]], interval)


def test_a_replicate_depends_on_the_seed_and_its_number_alone(village):
    setting, campaign = Setting(0.25, population=100), Campaign([10, 20.5, 40])
    fewer = counts(setting, campaign, replicates=130, horizon=100)
    xr.testing.assert_equal(fewer, village.trajectories.isel(replicate=slice(130), day=slice(102)))
    assert not fewer.equals(counts(setting, campaign, replicates=130, horizon=100, seed=1))
    assert len(np.unique(village.trajectories[0, :, :20], axis=0)) == 200


def test_draws_widen_the_interval_to_the_spread_of_their_own_chances():
    efficacy = np.linspace(0.5, 1, 9)
    campaign = Campaign([10, 25, 40, 55], blood_efficacy=efficacy, liver_efficacy=efficacy)
    result = simulate(Setting(0.25, population=100), campaign, replicates=128, horizon=100)
    draws, summary = result.table("draws"), result.summary().loc["elimination"]
    np.testing.assert_array_equal(draws["liver_efficacy"], efficacy)
    assert summary["lower"] < 0.02 < 0.7 < summary["upper"]
    np.testing.assert_allclose(summary[["lower", "upper"]], draws["elimination"].quantile([0.025, 0.975]))
    assert summary["probability"] == pytest.approx(draws["elimination"].mean())
    assert summary["noise_share"] < 0.05


def test_an_interval_that_is_mostly_noise_says_so():
    with pytest.warns(vx.ResultWarning, match="own noise"):
        result = simulate(Setting([0.25] * 24, population=30), Campaign([1, 20, 40]), replicates=8, horizon=100)
    assert result.table("draws")["elimination"].nunique() > 1


@pytest.mark.filterwarnings("ignore:horizon is", "ignore:The gap between the rounds")
def test_a_sweep_compiles_nothing(village):
    simulate(Setting([0.3, 0.4]), Campaign([1]), replicates=128, horizon=5)
    with no_compilation():
        simulate(Setting(0.5, population=70, mosquito_births="branching"), Campaign([3, 9.5]), horizon=9, replicates=3)
        simulate(Setting(blood_clearance="per_infection"), Campaign(range(20)), horizon=30, step=0.5, replicates=3)
        simulate(Setting([0.3, 0.4, 0.5]), Campaign([7], liver_efficacy=0.5), replicates=128, horizon=5, seed=4)
        simulate(Setting(0.1), start=State(blood_stage=0.1), replicates=3, horizon=5)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [leap.run_batch, exact.batch_runner(1024)])
def test_the_kernels_lower_for_cuda_over_many_batches(kernel):
    initial = jax.tree.map(lambda leaf: leaf[0], constant_history(State()))
    batches = jax.tree.map(
        lambda leaf: np.stack([leaf] * 2), ReplicateBatch(Setting(**STRATA), Campaign([]), initial, 0, 0)
    )
    shared = SharedInputs(lay_out(0, 10, np.array([5.0]), 1, 16), seeded(0), np.True_, np.True_)
    lowered = jax.jit(jax.vmap(kernel, (0, None))).trace(batches, shared).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


def test_a_result_is_saved_whole(village, tmp_path):
    village.save(tmp_path / "result.nc")
    loaded = vx.load(tmp_path / "result.nc")
    assert isinstance(loaded, vx.transmission.Simulation)
    assert loaded.settings == village.settings
    xr.testing.assert_equal(loaded.tree, village.tree)
    xr.testing.assert_equal(loaded.trajectories, village.trajectories)


def test_the_first_format_still_opens():
    loaded = vx.load(Path(__file__).parents[2] / "formats" / "1" / "transmission_simulation.nc")
    assert loaded.settings["campaign"]["days"] == [1, 2]
    assert loaded.elimination_probability == 0.7
    assert loaded.table("blood_stage")["median"].tolist() == [4, 0, 0, 0, 0, 0]
    with pytest.raises(vx.InputError, match="keep_trajectories=True"):
        _ = loaded.trajectories


@pytest.mark.filterwarnings("ignore:.*implausibly")
@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"mosquitoes_per_person": 0.1}, {}, "too low to sustain"),
        ({}, {"replicates": 0}, "replicates must be"),
        ({}, {"seed": -1}, "seed must be"),
        ({}, {"method": "gillespie"}, "method must be"),
        ({}, {"step": 0.3}, "whole fraction"),
        ({}, {"step": 2}, "whole fraction"),
        ({}, {"horizon": 0}, "horizon must be"),
        ({}, {"horizon": 1e6}, "horizon must be at most"),
        ({}, {"start": State(day=400)}, "before the start"),
        ({}, {"start": 0.3}, "start must be"),
        ({"sporogony_rate": 12}, {}, "mosquitoes leave a compartment"),
        ({"recovery_rate": 60}, {}, "people leave a compartment"),
        ({"mosquitoes_per_person": 50, "population": 10**8}, {}, "mosquitoes at the seasonal peak"),
        ({"population": 10**7}, {"method": "exact"}, "at most 1,000,000 people"),
        ({"hypnozoites_per_bite": 5000}, {"method": "exact"}, "more parasites"),
        ({}, {"replicates": 10**7, "horizon": 36_000, "keep_trajectories": True}, "Leave out keep_trajectories"),
    ],
)
def test_bad_input_is_refused(fields, options, message):
    with pytest.raises(vx.InputError, match=message):
        simulate(dataclasses.replace(Setting(), **fields), MONTHLY, **options)


def test_doubtful_runs_warn():
    with pytest.warns(vx.ResultWarning, match="day 330 and any after"):
        simulate(Setting(), MONTHLY, horizon=25, replicates=2)
    with pytest.warns(vx.ResultWarning, match="In 2 replicates people were infected faster"):
        simulate(Setting(100), start=State(infectious_mosquitoes=0.5), horizon=3, replicates=2)
