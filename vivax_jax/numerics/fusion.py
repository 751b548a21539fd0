"""Keep XLA from repeating a calculation on a processor."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

Tree = TypeVar("Tree")


def once(compute: Callable[[], Tree]) -> Tree:
    """`compute()`, with its results written to memory.

    On a processor XLA repeats a cheap calculation in every loop that uses it, even across `lax.optimization_barrier`,
    until the loops are too large to vectorise. It does not do so across a conditional.
    """
    if jax.default_backend() != "cpu":
        return compute()
    compute = jax.jit(compute)  # traced once, for its shapes and for the branch

    def never() -> Tree:
        return jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), jax.eval_shape(compute))

    return lax.cond(lax.optimization_barrier(True), compute, never)
