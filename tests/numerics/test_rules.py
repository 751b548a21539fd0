import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln, roots_genlaguerre

from vivax_jax.numerics.logarithm import positive_log
from vivax_jax.numerics.quadrature import gamma_rule, gauss_rule, legendre_rule


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_positive_log_is_as_good_as_the_library(value):
    values = value * np.geomspace(1, 2, 1000)
    np.testing.assert_allclose(jax.jit(positive_log)(values), np.log(values), rtol=1e-15)


def test_positive_log_has_its_derivative():
    assert jax.grad(positive_log)(4.0) == 0.25


def test_legendre_rule_integrates_polynomials_exactly():
    nodes, weights = legendre_rule(4)
    np.testing.assert_allclose([weights @ nodes**degree for degree in range(8)], 1 / np.arange(1, 9))


@pytest.mark.parametrize("shape", [1.001, 3.5, 80.0])
def test_gamma_rule_matches_scipy_down_to_the_smallest_weight(shape):
    nodes, log_weights = gamma_rule(shape, 40)
    expected_nodes, weights = roots_genlaguerre(40, shape - 1)
    np.testing.assert_allclose(nodes, expected_nodes, rtol=1e-10)
    np.testing.assert_allclose(log_weights, np.log(weights) - gammaln(shape), atol=1e-9)


def test_gauss_rule_of_a_fine_uniform_rule_is_legendres():
    found = jax.jit(gauss_rule, static_argnums=2)(*legendre_rule(40), 6)
    np.testing.assert_allclose(found, legendre_rule(6), rtol=1e-12)


def test_gauss_rule_keeps_the_moments_and_their_derivatives():
    def moments(numbers, count):
        points, masses = np.arange(1.0, 31) ** numbers[0], numbers[1] ** np.arange(30.0)
        nodes, weights = gauss_rule(points, masses, count) if count else (points, masses / masses.sum())
        found = weights @ nodes[:, None] ** np.arange(6)
        return found, found

    found, expected = (
        jax.jit(jax.jacfwd(moments, has_aux=True), static_argnums=1)(np.array([0.8, 0.7]), count) for count in (3, 0)
    )
    for ours, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, exact, rtol=1e-10, atol=1e-12)
