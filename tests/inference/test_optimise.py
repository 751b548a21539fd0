import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from vivax_jax.inference.optimise import Box, minimise


@jax.jit
def least_squares(matrix, target, start, box):
    return minimise(lambda position: jnp.sum((matrix @ position - target) ** 2), start, box, 500)


@given(st.integers(0, 10_000))
def test_bounded_least_squares_match_scipy(seed):
    generator = np.random.default_rng(seed)
    matrix = generator.normal(size=(12, 6)) * np.exp(generator.uniform(-1, 2, 6))
    target, box = 5 * generator.normal(size=12), Box(-generator.random(6), generator.random(6))
    found = least_squares(matrix, target, generator.normal(size=6), box)
    assert found.converged
    np.testing.assert_allclose(found.position, scipy.optimize.lsq_linear(matrix, target, box, "bvls").x, atol=1e-3)


def test_a_batch_crosses_a_curved_valley_backs_away_from_nan_and_owns_up_to_failure():
    def valley(position):
        x, y, fixed = position
        return jnp.where(x > 1.3, jnp.nan, (fixed - x) ** 2 + 100 * (y - x**2) ** 2)

    box = Box(np.array([-5.0, -5, 1]), np.array([5.0, 5, 1]))
    batch = jax.jit(jax.vmap(lambda start, limit: minimise(valley, start, box, limit)))
    arguments = np.array([[-1.2, 1, 0], [0.7, 1.2, 9], [2, 0, 1], [-1.2, 1, 1]]), np.array([500, 500, 500, 5])
    found = batch(*arguments)
    np.testing.assert_allclose(found.position[:2], 1, atol=1e-3)
    assert found.converged.tolist() == [True, True, False, False]
    assert (found.value[2], found.evaluations[3]) == (np.inf, 5)
    assert "stablehlo.while" in batch.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
