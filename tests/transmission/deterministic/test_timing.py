from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.compilation import no_compilation
from tests.printing import assert_fit_to_print
from vivax_jax.transmission import Campaign, Setting, Timing, VectorControl, burden, optimise_timing
from vivax_jax.transmission.deterministic import search
from vivax_jax.transmission.deterministic.objective import ObjectiveKernel, draw_inputs, paper_burden

# From a separate global search on whole days
BEST_FOUND = {1: 1906.0, 4: 707.4}


@pytest.mark.slow
@pytest.mark.parametrize("rounds", BEST_FOUND)
def test_it_reaches_the_best_known_burden(rounds):
    """With fewer starts than the default; validation/transmission.py tries that, from many seeds."""
    found = optimise_timing(Setting(), rounds=rounds, starts=4 * rounds)
    assert BEST_FOUND[rounds] * 0.998 < found.burden < BEST_FOUND[rounds] * 1.0001
    assert found.burden == burden(Setting(), found.campaign)
    basins = found.basins()
    assert basins["objective"].is_monotonic_increasing
    assert len(basins) >= rounds - 1
    for _, basin in basins.iterrows():
        again = burden(Setting(), Campaign(basin.filter(like="day_").to_numpy(float)))
        assert basin["objective"] == pytest.approx(float(again), rel=3e-4)


def test_the_window_and_the_gap_bind_and_nothing_compiles():
    """Unconstrained, the best rounds are 33 days apart and after day 240."""
    optimise_timing(Setting(), rounds=1, window=(7, 7), starts=1)
    with no_compilation():
        found = optimise_timing(Setting(0.3), rounds=3, window=(100, 230), minimum_gap=50, liver_efficacy=0.8, starts=2)
    np.testing.assert_allclose(found.campaign.days, [130, 180, 230])
    assert found.campaign.liver_efficacy == 0.8
    np.testing.assert_allclose(found.summary()["gap"], [np.nan, 50, 50])


@pytest.mark.slow
def test_draws_give_the_minimum_of_the_mean_burden(tmp_path):
    setting, efficacy = Setting([0.25, 0.3, 0.4, 0.9], seasonal_amplitude=[0.05, 0.1, 0.1, 0.2]), [0.9, 0.6, 0.7, 0.99]
    optimise_timing(setting, rounds=1, liver_efficacy=efficacy, window=(200, 330), starts=1).save(tmp_path / "t.nc")
    found = vx.load(tmp_path / "t.nc")
    each, days = burden(setting, found.campaign), np.asarray(found.campaign.days)
    outcome = found.table("outcome").loc["burden"]
    np.testing.assert_allclose(outcome, [each.mean(), *np.quantile(each, [0.5, 0.025, 0.975])])
    for move in (-1, 1):
        assert burden(setting, Campaign(days + move, liver_efficacy=efficacy)).mean() > found.burden


@pytest.mark.slow
def test_a_schedule_comes_with_its_comparator_period_and_assumptions():
    found = optimise_timing(Setting(), rounds=4, liver_efficacy=0.8, starts=4)
    untreated, summary, basins = float(burden(Setting(), Campaign([]))), found.summary(), found.basins()
    np.testing.assert_allclose(summary["untreated_cumulative_burden"], untreated, rtol=1e-6)
    np.testing.assert_allclose(basins["untreated_objective"], untreated, rtol=1e-6)
    stated = ["cumulative_burden", "horizon_days", "reached_fraction", "liver_efficacy"]
    assert summary.loc[1, stated].tolist() == [found.burden, 2190, 1, 0.8]
    words = assert_fit_to_print(found.plot_basins())
    averted = f"{1 - basins['objective'].iloc[0] / untreated:.1%} averted"
    for expected in (averted, f"no campaign: {untreated:,.1f}", "cumulative", "best schedule", "a best case"):
        assert expected in words


def test_rounds_that_do_nothing_have_no_best_days():
    with pytest.warns(vx.ResultWarning, match="These days mean nothing"):
        found = optimise_timing(Setting(), rounds=1, blood_efficacy=0, liver_efficacy=0, starts=1)
    assert found.table("outcome").loc["share_averted", "mean"] == 0


@given(st.integers(1, 9), st.floats(1, 60), st.floats(0, 900), st.floats(500, 2190), st.integers(0, 99))
def test_starts_are_allowed_schedules(rounds, gap, slack, horizon, seed):
    limits = search.ScheduleLimits(rounds, 40.0, 40 + slack, 40 + slack + (rounds - 1) * gap, gap, horizon)
    days = search.random_schedules(limits, 20, np.random.default_rng(seed))
    assert (np.diff(days) >= gap - 1e-9).all()
    assert limits.earliest <= days.min() <= days.max() <= limits.latest + 1e-9
    assert (days[:, -1] - days[:, 0] <= horizon + 1e-9).all()
    starts = search._starts(days + np.random.default_rng(seed).normal(0, 300, days.shape), limits, None)
    assert ((starts.position >= 0) & (starts.position <= starts.sides + 1e-9)).all()


@pytest.mark.slow
def test_the_search_lowers_for_cuda():
    limits = search.ScheduleLimits(4, 0.0, 365.0, 3000.0, 10.0, 2190.0)
    campaign = Campaign(
        30 * np.arange(4), coverage=0.7, vector_control=[VectorControl(day=0, reduction=0.5, half_life=700)]
    )
    shared = draw_inputs(Setting(season=vx.Season()), campaign, None), np.zeros(1, int), 1, limits, 1.0
    batch = search._starts(np.ones((8, 4)), limits, None), np.ones(8, int)
    traced = jax.jit(search._Descent(ObjectiveKernel(paper_burden, 2, 1, 16))).trace(batch, shared)
    assert "while" in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounds": 0}, "rounds must be a whole number from 1 to 100"),
        ({"starts": 0}, "starts must be"),
        ({"seed": -1}, "seed must be"),
        ({"minimum_gap": 0}, "minimum_gap must be positive"),
        ({"minimum_gap": 800}, "do not fit in the horizon"),
        ({"window": (100, 120)}, "need 30 days, but the window has 20"),
        ({"window": (300, 60)}, "add 365"),
        ({"window": 100}, "first and last days"),
        ({"liver_efficacy": 1.2}, "liver_efficacy must be from 0 to 1"),
        ({"objective": "prevalence"}, "or a function of a Course"),
        ({"objective": lambda course: course.blood_stage}, "must return one number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(vx.InputError, match=message):
        optimise_timing(Setting(), **{"rounds": 4} | options)


def test_format_1_opens():
    found = vx.load(Path(__file__).parents[2] / "formats" / "1" / "timing.nc")
    assert isinstance(found, Timing)
    np.testing.assert_allclose(found.campaign.days, [249, 282], atol=1)
    assert found.burden == pytest.approx(1460.8, rel=1e-4)
    assert found.basins().loc[1, "converged"]
    assert len(found.plot_basins().axes[1].lines) == len(found.basins())
