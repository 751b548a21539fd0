import jax
import mpmath
import numpy as np
import pytest

from vivax_jax.numerics.decay import decaying_sums, fraction_lost, mean_remaining


def test_values_and_slopes_keep_their_digits_on_both_sides_of_the_switch():
    points = np.array([1e-200, 1e-9, 0.0299, 0.0301, 1, 800])
    lost = np.array([float(-mpmath.expm1(-point)) for point in points])
    np.testing.assert_allclose(fraction_lost(points), lost, rtol=1e-14)
    np.testing.assert_allclose(mean_remaining(points), lost / points, rtol=1e-14)
    assert (jax.grad(fraction_lost)(0.0), jax.grad(mean_remaining)(0.0)) == (1, -0.5)


@pytest.mark.parametrize("runs", [[1], [8, 9, 1, 3], [16]])
def test_sums_match_a_plain_loop(runs):
    factors, additions = np.random.default_rng(0).uniform(0.5, 1, (2, sum(runs)))
    factors[np.cumsum([0, *runs[:-1]])] = 0
    expected = [0.0]
    for factor, addition in zip(factors, additions, strict=True):
        expected.append(factor * expected[-1] + addition)
    np.testing.assert_allclose(decaying_sums(factors, additions, max(runs)), expected[1:], rtol=1e-14)
