import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vivax_jax.numerics.compound import RECURSION_LIMIT, Compound, pmf, wrapped_pmf

MOST = 2 * RECURSION_LIMIT
JUMPS = np.arange(1, MOST + 1)


@jax.jit
def chances(weights, total, shape):
    return pmf(Compound(weights, total, shape), MOST)


def assert_close_wherever_representable(found, log_expected):
    found, shown = np.asarray(found), log_expected > -660
    np.testing.assert_allclose(found[shown], np.exp(log_expected[shown]), rtol=1e-8)
    assert ((found[~shown] >= 0) & (found[~shown] < 1e-280)).all()


@given(st.floats(-3, 4), st.floats(-2, 3))
def test_logarithmic_jumps_give_a_negative_binomial(log_size, log_odds):
    size, odds = 10**log_size, 10**log_odds
    found = chances(size * (odds / (1 + odds)) ** JUMPS / JUMPS, size * np.log1p(odds), 1e30)
    assert_close_wherever_representable(found, stats.nbinom.logpmf(np.arange(MOST + 1), size, 1 / (1 + odds)))


@given(st.floats(-1, 4), st.floats(-1.5, 4))
def test_unit_jumps_with_a_gamma_factor_give_a_negative_binomial(log_mean, log_shape):
    mean, shape = 10**log_mean, 10**log_shape
    expected = stats.nbinom.logpmf(np.arange(MOST + 1), shape, shape / (shape + mean))
    assert_close_wherever_representable(chances(mean * (JUMPS == 1), mean, shape), expected)


def test_no_jumps():
    np.testing.assert_array_equal(chances(0.0 * JUMPS, 0.0, 1.0), np.arange(MOST + 1) == 0)


@pytest.mark.slow
def test_gradient_past_the_recursion():
    count, mean, shape = 3500, 3000.0, 40.0
    gradient = jax.jit(jax.grad(lambda m: pmf(Compound(m * (JUMPS == 1), m, shape), MOST)[count]))
    score = count / mean - (count + shape) / (mean + shape)
    assert gradient(mean) == pytest.approx(score * stats.nbinom.pmf(count, shape, shape / (shape + mean)), rel=1e-8)


def test_wrapping():
    expected = stats.poisson.pmf(np.arange(160), 20).reshape(-1, 16).sum(axis=0)
    found = jax.jit(wrapped_pmf, static_argnums=2)(np.array([20.0]), None, 16)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
