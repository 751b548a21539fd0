import jax
import jax.numpy as jnp
import numpy as np

from vivax_jax.numerics.fusion import once


def test_once_changes_neither_a_value_nor_its_derivatives():
    def function(x):
        found = once(lambda: {"sine": jnp.sin(x), "nothing": None, "square": x**2})
        return found["sine"] * found["square"]

    x = np.array([0.0, 0.5, 2.0])
    slope = np.cos(x) * x**2 + 2 * x * np.sin(x)
    for transformed, expected in (
        (function, np.sin(x) * x**2),
        (jax.grad(function), slope),
        (jax.jacfwd(function), slope),
    ):
        np.testing.assert_allclose(jax.jit(jax.vmap(transformed))(x), expected, rtol=1e-14)
