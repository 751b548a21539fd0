import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from scipy import stats

from vivax_jax.trials import analysis, simulation

DAYS = np.arange(1, 21)


@jax.jit
def tally_of(at_risk, recurred):
    return lax.scan(
        lambda tally, day: (analysis.with_day(tally, *day), None), analysis.empty_tally(()), (at_risk, recurred)
    )[0]


def trial(seed, loses):
    """Two arms with many ties, as patients and as a tally."""
    generator, arms = np.random.default_rng(seed), []
    for patients, chance in ((60, 0.06), (90, 0.04)):
        recurs, leaves = generator.geometric(chance, patients), generator.geometric(0.03, patients) if loses else 20
        arms.append((np.minimum(recurs, np.minimum(leaves, 20)), recurs <= np.minimum(leaves, 20)))
    at_risk = np.array([[(time >= day).sum() for time, _ in arms] for day in DAYS], float)
    recurred = np.array([[(event & (time == day)).sum() for time, event in arms] for day in DAYS], float)
    return [stats.CensoredData.right_censored(time, ~event) for time, event in arms], tally_of(at_risk, recurred)


@given(st.integers(0, 10_000))
def test_the_log_rank_and_kaplan_meier_scores_are_scipys(seed):
    arms, tally = trial(seed, loses=True)
    assert analysis.log_rank_score(tally) == pytest.approx(stats.logrank(*arms).statistic, abs=1e-12)
    curves = [stats.ecdf(arm).sf for arm in arms]
    free = np.array([curve.evaluate(20) for curve in curves])
    errors = (np.array([curve.confidence_interval().high.evaluate(20) for curve in curves]) - free) / stats.norm.ppf(
        0.975
    )
    assert analysis.risk_difference_score(tally, 0.1) == pytest.approx((free[1] - free[0] + 0.1) / np.hypot(*errors))


@given(st.integers(0, 10_000))
def test_the_pooled_score_is_the_root_of_chi_squared(seed):
    arms, tally = trial(seed, loses=False)
    table = [[arm.num_censored(), len(arm) - arm.num_censored()] for arm in arms]
    expected = stats.chi2_contingency(table, correction=False).statistic
    assert analysis.pooled_score(tally, np.array([60.0, 90.0])) ** 2 == pytest.approx(expected, abs=1e-12)


def test_the_simulation_lowers_for_cuda():
    design = simulation.Designs(np.full((3, 2), 50.0), *np.array([[0] * 3, [4] * 3]), np.full(3, 0.01), np.arange(3))
    items = design, np.zeros((3, 64), int), np.zeros((3, 64), int), np.ones((3, 64), bool)
    shared = simulation._Shared(np.full((4, 2, 1), 0.1), np.uint64(1), 0.0, 1.96)
    traced = jax.jit(jax.vmap(simulation._significant, (0, None))).trace(items, shared)
    assert "stablehlo" in traced.lower(lowering_platforms=("cuda",)).as_text()
