import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vivax_jax.numerics.linear import solve_linear

RANDOM = np.random.default_rng(0)
MATRICES, VECTORS = RANDOM.normal(size=(5, 4, 4)), RANDOM.normal(size=(5, 4))


def derivatives(solve):
    def total(matrix, vector):
        return jnp.sum(solve(matrix, vector) ** 3)

    def of_one(matrix, vector):
        return solve(matrix, vector), jax.jacfwd(solve, (0, 1))(matrix, vector), jax.hessian(total)(matrix, vector)

    return jax.jit(lambda *both: (jax.vmap(of_one)(*both), jax.vmap(solve, (0, None))(both[0], both[1][0])))


@pytest.mark.slow
def test_solutions_and_derivatives_under_vmap_are_those_of_jax():
    found, expected = (derivatives(solve)(MATRICES, VECTORS) for solve in (solve_linear, jnp.linalg.solve))
    np.testing.assert_allclose(found[0][0], np.linalg.solve(MATRICES, VECTORS[..., None])[..., 0], rtol=1e-10)
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=1e-8, atol=1e-10), found, expected)


def test_lapack_is_never_given_a_batch():
    def batched_calls(solve):
        calls = re.findall(r"@lapack_.*", derivatives(solve).lower(MATRICES, VECTORS).as_text())
        assert calls
        return [call for call in calls if re.search(r"tensor<(\d+x){3,}f64>", call)]

    assert batched_calls(jnp.linalg.solve)
    assert not batched_calls(solve_linear)
