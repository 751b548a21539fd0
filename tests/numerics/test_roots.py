import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import lambertw

from vivax_jax.numerics.roots import bisect, fixed_point


@pytest.mark.parametrize(("square", "expected"), [(2, 2**0.5), (-1, 0), (100, 3)])
def test_finds_the_root_or_the_nearer_end(square, expected):
    assert bisect(lambda x: x**2 < square, 0, 3, steps=50) == pytest.approx(expected, abs=1e-14)


def test_a_fixed_point_has_the_value_and_both_derivatives_of_lamberts_function():
    def point(factor):
        return fixed_point(lambda x: factor * jnp.exp(-x), 1.0, tolerance=1e-13, most_steps=500)

    factors = np.array([0.1, 1, 4])  # at the last, plain iteration would swing for ever
    exact = lambertw(factors).real
    found = jax.jit(jax.vmap(lambda each: (point(each), jax.grad(point)(each), jax.jacfwd(point)(each))))(factors)
    np.testing.assert_allclose(found, [exact, *[exact / factors / (1 + exact)] * 2], rtol=1e-11)


def test_the_reverse_derivative_of_a_fixed_point_uses_the_transposed_system():
    matrix = np.array([[0.2, 0.7], [0.0, 0.5]])

    def point(added):
        return fixed_point(lambda x: matrix @ x + added, jnp.zeros(2), tolerance=1e-13, most_steps=500)

    np.testing.assert_allclose(jax.jacrev(point)(np.ones(2)), np.linalg.inv(np.eye(2) - matrix), atol=1e-11)


def test_a_fixed_point_that_is_not_reached_is_nan():
    assert np.isnan(fixed_point(lambda x: x + 1, 0.0, tolerance=1e-9, most_steps=50))
