"""Linear systems that are safe to map over on a processor.

Given a batch, jaxlib's LAPACK calls hand parts of it to XLA's threads and wait. Once every thread is waiting so, as
two independent calls bring about on two cores, the program hangs. So a processor takes a batch's matrices in turn.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float


def _substitution(transposed: bool) -> Callable[[Any, Array], Array]:
    """Solves for each column of a matrix, given the factors."""

    @custom_vmap
    def substitute(factors: tuple[Array, Array], columns: Array) -> Array:
        return lu_solve(factors, columns, trans=int(transposed))

    @substitute.def_vmap
    def mapped(size: int, batched: Any, factors: tuple[Array, Array], columns: Array) -> tuple[Array, bool]:
        if not any(batched[0]):  # one matrix, as in a Jacobian, so the batch is just more columns
            solved = substitute(factors, columns.swapaxes(0, 1).reshape(columns.shape[1], -1))
            return solved.reshape(len(solved), size, -1).swapaxes(0, 1), True
        every = jax.tree.map(
            lambda each, has_axis: each if has_axis else jnp.broadcast_to(each, (size, *each.shape)),
            [factors, columns],
            list(batched),
        )
        return lax.map(lambda pair: substitute(*pair), every), True

    return substitute


_factorise, _forwards, _backwards = (
    sequential_vmap(lambda matrix: lu_factor(matrix)),
    *map(_substitution, (False, True)),
)


def solve_linear(matrix: Float[Array, "size size"], vector: Float[Array, " size"]) -> Float[Array, " size"]:
    """The x for which `matrix @ x` is `vector`."""
    if jax.default_backend() != "cpu":
        return jnp.linalg.solve(matrix, vector)
    factors = _factorise(lax.stop_gradient(matrix))
    return lax.custom_linear_solve(
        lambda solution: matrix @ solution,
        vector,
        lambda _, right: _forwards(factors, right[:, None])[:, 0],
        lambda _, right: _backwards(factors, right[:, None])[:, 0],
    )
