"""Limits that keep a derivative whole. On a tie, `maximum` and `clip` give half of it, which is wrong at a bound."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike


def moved_within(value: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """The clipped value, with the derivative of the value itself."""
    return lax.stop_gradient(jnp.clip(value, low, high)) + (value - lax.stop_gradient(value))


@jax.jit
def larger(first: ArrayLike, second: ArrayLike) -> Array:
    """The maximum of two numbers that cannot be negative. Where both are 0, it rises with either."""
    return jnp.where((first == 0) & (second == 0), jnp.add(first, second), jnp.maximum(first, second))
