import numpy as np
import pytest
from scipy.stats import CensoredData, ecdf

from vivax_jax.numerics.kaplan_meier import compare_with_curve, greenwood_limits, kaplan_meier, worst_gap


def sample(seed, size):
    random = np.random.default_rng(seed)
    waits, ends = random.exponential(60, size), random.uniform(0, 400, size)
    return np.minimum(waits, ends), (waits < ends).astype(float), np.ones(size)


def exponential(mean):
    return lambda times: -np.expm1(-times / mean)


def test_weighted_rows_with_ties_match_scipy():
    times, events, _ = sample(0, 200)
    times, weights = np.ceil(times / 7), np.arange(200) % 3 + 1
    expected = ecdf(CensoredData.right_censored(times.repeat(weights), events.repeat(weights) == 0)).cdf
    distinct, found, _ = kaplan_meier(times, events * weights, weights)
    np.testing.assert_allclose(found, expected.evaluate(distinct))


def test_a_true_curve_is_seldom_doubted_and_a_wrong_one_nearly_always():
    def doubted(mean):
        comparisons = (compare_with_curve(*sample(seed, 80), exponential(mean), 0) for seed in range(500))
        return np.mean([worst_gap([each]) is not None for each in comparisons])

    assert doubted(60) <= 0.01
    assert doubted(180) > 0.9


def test_events_that_wait_for_a_visit_are_no_gap():
    waits = np.random.default_rng(0).exponential(30, 2000)
    times = np.ceil(waits / 28) * 28
    rows = np.minimum(times, 84), (times <= 84).astype(float), np.ones(2000)
    assert worst_gap([compare_with_curve(*rows, exponential(30), 28)]) is None
    assert worst_gap([compare_with_curve(*rows, exponential(30), 0)]) is not None


def test_the_limits_are_scipys_and_are_missing_where_the_curve_is_0_or_1():
    random = np.random.default_rng(0)
    times, events = np.r_[10, random.integers(20, 60, 90), 70], np.r_[False, random.random(90) < 0.5, True]
    _, recurred, sizes = kaplan_meier(times, events.astype(float), np.ones(92))
    with pytest.warns(RuntimeWarning, match="undefined"):
        band = ecdf(CensoredData.right_censored(times, ~events)).cdf.confidence_interval(method="log-log")
    limits, inside = np.array(greenwood_limits(recurred, sizes)), (recurred > 0) & (recurred < 1)
    np.testing.assert_allclose(
        limits[:, inside], np.array([band.low.probabilities, band.high.probabilities])[:, inside]
    )
    assert np.isnan(limits[:, [0, -1]]).all()
