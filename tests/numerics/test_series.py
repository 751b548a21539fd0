import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.polynomial import Polynomial
from scipy.special import binom, factorial

from vivax_jax.numerics import series

LEFT, RIGHT = np.random.default_rng(0).uniform(-1, 1, (2, 7, 3))
DEGREES = np.arange(7)[:, None]


def test_multiply_is_a_truncated_convolution():
    expected = [np.convolve(left, right)[:7] for left, right in zip(LEFT.T, RIGHT.T, strict=True)]
    np.testing.assert_allclose(series.multiply(LEFT, RIGHT).T, expected, atol=1e-15)


def test_exponential_gives_poisson_and_negative_binomial_laws():
    poisson = np.array([-2.0, 2, 0, 0, 0, 0, 0])[:, None]
    logarithmic = 2.5 * 0.3**DEGREES / np.maximum(DEGREES, 1) * (DEGREES > 0)
    expected = [np.exp(-2) * 2.0**DEGREES / factorial(DEGREES), binom(DEGREES + 1.5, DEGREES) * 0.3**DEGREES]
    np.testing.assert_allclose(series.exponential(np.hstack([poisson, logarithmic])), np.hstack(expected), rtol=1e-14)


def test_shift_both_ways_substitutes_the_variable():
    expected = [Polynomial(each)(Polynomial([shift, 1])).coef for shift in (0.3, -0.3) for each in LEFT.T]
    np.testing.assert_allclose(series.shift_both_ways(LEFT, 0.3).T, expected, atol=1e-14)


def test_power_sums():
    expected = [(LEFT * RIGHT**degree).sum(axis=0) for degree in range(1, 6)]
    np.testing.assert_allclose(series.power_sums(LEFT, RIGHT, 5), expected, atol=1e-15)


@pytest.mark.parametrize(
    "function",
    [
        series.multiply,
        lambda left, _: series.exponential(left),
        lambda left, _: series.shift_both_ways(left, 0.3),
        lambda left, right: series.power_sums(left, right, 5),
    ],
)
def test_hand_written_adjoints_match_finite_differences(function):
    check_grads(jax.jit(function), (LEFT, RIGHT), order=1, modes=["rev"])
