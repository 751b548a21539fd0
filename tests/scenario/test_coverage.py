import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from vivax_jax.scenario.coverage import attendance, never_reached


def final_shares(found):
    return np.bincount(np.ravel(found.next_record), np.ravel(found.flows[-1]), len(found.attended_last))


@given(st.lists(st.floats(0, 1), min_size=9, max_size=9), st.floats(0, 1))
def test_every_round_reaches_its_coverage(coverage, correlation):
    flows = np.asarray(attendance(np.array(coverage), correlation).flows).sum(axis=-1)
    np.testing.assert_allclose(flows, np.column_stack([np.subtract(1, coverage), coverage]), atol=1e-9)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.999])
def test_the_share_who_miss_every_round_matches_adaptive_quadrature(correlation):
    coverage = np.array([0.9, 0.8, 0.7, 0.6])
    limits, own = special.ndtri(coverage), correlation**0.5

    def density(z):
        return stats.norm.pdf(z) * special.ndtr((own * z - limits) / (1 - correlation) ** 0.5).prod()

    expected = integrate.quad(density, -9, 9, points=limits, limit=200)[0]
    assert never_reached(coverage, correlation) == pytest.approx(expected, rel=1e-7)


def test_with_a_correlation_of_1_people_drop_out_in_order():
    shares = final_shares(attendance(np.array([0.9, 0.8, 0.7, 0.6]), 1.0))
    expected = {0b0000: 0.1, 0b1000: 0.1, 0b1100: 0.1, 0b1110: 0.1, 0b1111: 0.6}
    np.testing.assert_allclose(shares, [expected.get(record, 0) for record in range(16)], atol=1e-9)


def test_the_records_of_a_long_campaign_match_simulated_people():
    random, people, coverage = np.random.default_rng(0), 400_000, np.linspace(0.7, 0.3, 9)
    scores = 0.6**0.5 * random.normal(size=(people, 1)) + 0.4**0.5 * random.normal(size=(people, 9))
    attended = scores < special.ndtri(coverage)
    found, records = attendance(coverage, 0.6), np.zeros(people, int)
    for taking in attended.T:
        records = np.asarray(found.next_record)[taking.astype(int), records]
        np.testing.assert_array_equal(np.asarray(found.attended_last)[records], taking)
    np.testing.assert_array_equal(records == 0, ~attended.any(axis=1))
    assert stats.chisquare(np.bincount(records), people * final_shares(found)).pvalue > 0.001


def slopes_in_correlation(coverage, correlation):
    return jax.jacfwd(lambda each: attendance(np.array(coverage), each).flows)(float(correlation))


@pytest.mark.parametrize("correlation", [0, 1e-9, 0.5, 1 - 1e-6, 1])
@pytest.mark.parametrize("coverage", [(0.7, 0.6), (0.7, 0.7)])
def test_the_chance_of_attending_twice_changes_with_correlation_by_the_normal_density(coverage, correlation):
    found, (first, second) = slopes_in_correlation(coverage, correlation)[1, 1, 1], special.ndtri(coverage)
    if correlation == 1:
        assert found > 1e8 if first == second else found == 0
    else:
        spread = np.sqrt(1 - correlation**2)
        assert found == pytest.approx(stats.norm.pdf(first) * stats.norm.pdf(second, correlation * first, spread))


@pytest.mark.parametrize(("correlation", "step"), [(0, 1e-5), (0.4, 1e-5), (1, -1e-5)])
def test_in_a_long_campaign_the_slopes_in_correlation_match_one_sided_differences(correlation, step):
    coverage = np.linspace(1, 0, 9)
    flows = [attendance(coverage, correlation + at * step).flows for at in range(3)]
    expected = np.tensordot([-3, 4, -1], flows, 1) / (2 * step)
    np.testing.assert_allclose(slopes_in_correlation(coverage, correlation), expected, atol=1e-6)
