"""The rounds of a traced campaign, against plain calls that are sorted by hand."""

import itertools

import equinox as eqx
import jax
import numpy as np
import pytest

from vivax_jax.transmission import Campaign, Setting, State, burden

pytestmark = pytest.mark.slow

DAYS, COVERAGE = np.array([40.3, 100.7, 400.1]), np.array([0.9, 0.5, 0.7])
START = State(blood_stage=0.3, liver_only=0.2, infectious_mosquitoes=0.05, past_bite_rate=0.002, day=20)


def of(campaign):
    return burden(Setting(0.3), campaign, start=START, horizon=400, step=2)


def plain(days=DAYS, coverage=COVERAGE, correlation=0.5):
    return of(Campaign(days, coverage=coverage, correlation=correlation))


@pytest.fixture(scope="module")
def traced():
    compiled = jax.jit(jax.value_and_grad(plain, argnums=(0, 1, 2)))
    return lambda days=DAYS, coverage=COVERAGE, correlation=0.5: compiled(days, coverage, float(correlation))


def test_the_order_of_the_rounds_does_not_matter(traced):
    expected, slopes = plain(), traced()[1]
    for order in map(list, itertools.permutations(range(3))):
        value, (by_day, by_coverage, _) = traced(DAYS[order], COVERAGE[order])
        assert value == pytest.approx(float(expected), rel=1e-7)
        np.testing.assert_array_equal([by_day, by_coverage], np.array(slopes[:2])[:, order])


@pytest.mark.filterwarnings("ignore:The gap between")
def test_nor_does_it_for_two_rounds_on_one_day(traced):
    days = DAYS[[0, 0, 2]]
    assert traced(days, COVERAGE)[0] == traced(days, COVERAGE[[1, 0, 2]])[0]
    assert traced(days, COVERAGE)[0] == pytest.approx(float(plain(days + np.array([0, 1e-6, 0]))), rel=1e-6)


@pytest.mark.parametrize("coverage", [0.7, COVERAGE])
def test_nor_in_a_plain_call_with_rounds_that_an_optimiser_has_crossed(coverage):
    campaign = Campaign(DAYS, coverage=coverage)
    crossed = jax.tree.map(lambda each: each[::-1] if each.ndim else each, campaign)
    assert not eqx.tree_equal(crossed, campaign)
    assert of(crossed) == of(campaign)


@pytest.mark.parametrize(("coverage", "correlation", "step"), [(np.full(3, 0.7), 0, 1e-4), (COVERAGE, 1, -1e-4)])
def test_the_gradient_at_either_end_of_correlation(traced, coverage, correlation, step):
    values = np.array([plain(DAYS, coverage, correlation + at * step) for at in range(3)])
    expected = values @ [-3, 4, -1] / (2 * step)
    assert traced(DAYS, coverage, correlation)[1][2] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("invalid", [{"coverage": np.array([0.9, 1.2, 0.7])}, {"days": np.array([40.3, 19, 400.1])}])
def test_a_coverage_above_1_or_a_round_before_the_start_gives_nan(traced, invalid):
    assert np.isnan(np.hstack(jax.tree.leaves(traced(**invalid)))).all()
