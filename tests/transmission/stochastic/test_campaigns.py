"""Coverage, importation, seasons by the calendar and vector control in the simulators."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from tests.transmission.cases import real_campaigns
from vivax_jax.transmission import Campaign, Setting, State, VectorControl, simulate, solve, success_map
from vivax_jax.transmission.stochastic import choice

WET = vx.Season.wet("May", "October")
NETS = [VectorControl(day=20, reduction=0.5, half_life=400)]


def assert_chances_agree(first, runs, second, other_runs):
    pooled = (first * runs + second * other_runs) / (runs + other_runs)
    assert abs(first - second) <= 4 * np.sqrt(pooled * (1 - pooled) * (1 / runs + 1 / other_runs))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "campaign", "case"), [each for each in real_campaigns() if "replicates" in each[2]]
)
def test_the_exact_method_matches_separate_event_by_event_runs(setting, campaign, case):
    chances = simulate(setting, campaign, method="exact", replicates=512).summary()["probability"]
    for outcome in ("elimination", "interruption"):
        assert_chances_agree(chances[outcome], 512, case[outcome], case["replicates"])


@pytest.mark.slow
def test_a_huge_population_follows_the_deterministic_model():
    setting = Setting(0.3, population=10**8, season=WET, imported_per_1000_per_year=30, blood_only_fraction=0.1)
    campaign = Campaign([40, 70], coverage=[0.8, 0.6], vector_control=NETS)
    start = State(blood_stage=0.3, liver_only=0.2, infectious_mosquitoes=0.1, past_bite_rate=0.002)
    result = simulate(setting, campaign, start=start, replicates=2, horizon=500, step=0.25)
    daily = solve(setting, campaign, start=start, horizon=500).table("daily")
    for name in ("blood_stage", "liver_only", "untreated_blood_stage"):
        np.testing.assert_allclose(result.table(name)["mean"] / 10**8, daily[name], atol=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tau_leap", "exact"])
def test_interruption_counts_local_bites_and_not_imported_ones(method):
    """Given the mosquitoes, local bites are Poisson. They are so few here that they hardly change the mosquitoes."""
    setting = Setting(0.2, population=200, transmission_to_human=2e-3, imported_per_1000_per_year=500)
    result = simulate(setting, method=method, replicates=512, horizon=1200, keep_trajectories=True)
    infectious = result.trajectories.sel(compartment="infectious_mosquitoes", day=slice(105, 1199)).sum("day")
    expected = float(np.exp(-80 / 365 * 2e-3 * infectious).mean())
    assert 0.1 < expected < 0.9
    assert stats.binomtest(round(512 * result.interruption_probability), 512, expected).pvalue > 0.001
    assert "cumulative" not in str(result) + assert_fit_to_print(result.plot_elimination()) + " ".join(
        result.table("yearly")
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tau_leap", "exact"])
def test_a_campaign_that_reaches_nobody_gives_the_very_same_runs_as_none(method):
    nothing = Campaign([1, 30], coverage=0, vector_control=[VectorControl(day=5, reduction=0, half_life=300)])
    runs = [
        simulate(Setting(0.3, population=200), each, method=method, replicates=8, horizon=days, keep_trajectories=True)
        for each, days in ((nothing, 99), (None, 100))
    ]
    xr.testing.assert_equal(runs[0].trajectories, runs[1].trajectories)
    with pytest.raises(vx.InputError, match="at least 1,095 days"):
        _ = runs[0].interruption_probability


@pytest.mark.slow
def test_each_cell_of_a_map_is_what_simulate_gives(tmp_path):
    setting = Setting(0.2, population=100, unreached_fraction=0.02, blood_only_fraction=0.08)
    options = {"replicates": 128, "horizon": 1500, "seed": 3}
    found = success_map(setting, first_day=300, coverages=[0.9, 0], rounds=[2], **options)
    table, alone = found.summary(), simulate(setting, Campaign([300, 330], coverage=0.9), **options)
    assert table.loc[(0.9, 2), "interruption"] == alone.interruption_probability > table.loc[(0, 2), "interruption"]
    assert table.loc[(0, 2), "interruption"] == alone.summary().loc["interruption", "untreated_probability"]
    assert table.loc[(0.9, 2), ["blood_stage_courses", "radical_cure_courses"]].tolist() == [176, 162]
    assert table.loc[(0, 2), "never_reached_fraction"] == pytest.approx(1)
    found.save(tmp_path / "map.nc")
    assert "176 courses" in assert_fit_to_print(vx.load(tmp_path / "map.nc").plot_map())


def test_a_map_of_the_first_format_opens():
    table = vx.load(Path(__file__).parents[2] / "formats" / "1" / "success_map.nc").summary()
    assert table.index.tolist() == [(0.6, 1), (0.9, 1)]
    assert table["blood_stage_courses"].tolist() == [60, 90]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverages": [70]}, "For 70%, give 0.7"),
        ({"coverages": 0.7}, "coverages must be a list"),
        ({"rounds": [0]}, "rounds must be a whole number"),
        ({"horizon": 730}, "no local infection for 1,095 days"),
        ({"rounds": [9], "gap": 365}, "do not fit in the horizon"),
    ],
)
def test_a_bad_map_is_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        success_map(Setting(), **{"first_day": 40, "coverages": [0.7], "rounds": [2]} | options)


@pytest.mark.parametrize(("only_first", "only_second"), [(0, 1), (12, 3), (40, 41)])
def test_two_schedules_are_compared_on_the_runs_in_which_they_differ(only_first, only_second):
    first, second = np.repeat(
        [[True, False, True, False], [False, True, True, False]], [only_first, only_second, 9, 7], 1
    )
    assert choice.p_of_difference(first, second) == pytest.approx(
        stats.binomtest(only_first, only_first + only_second).pvalue
    )
    assert choice.p_of_difference(first, first) == 1
