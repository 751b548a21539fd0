"""Root finding with a fixed number of steps, so that it batches well."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float


def bisect(is_below: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, *, steps: int) -> Float[Array, ""]:
    """The highest point found at which `is_below` holds, or `low`. It has no derivative."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        below = is_below(middle)
        return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

    return lax.fori_loop(0, steps, halve, lax.stop_gradient((jnp.asarray(low, float), jnp.asarray(high, float))))[0]
