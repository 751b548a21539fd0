"""Roots and fixed points, by methods that batch well."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

Tree = TypeVar("Tree")


def bisect(is_below: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, *, steps: int) -> Float[Array, ""]:
    """The highest point found at which `is_below` holds, or `low`. It has no derivative."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        below = is_below(middle)
        return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

    return lax.fori_loop(0, steps, halve, lax.stop_gradient((jnp.asarray(low, float), jnp.asarray(high, float))))[0]


def rising_root(function: Callable[[Array], Array], low: Any, high: Any) -> Float[Array, ""]:
    """Where a function turns from negative to positive, with derivatives by the implicit function theorem."""

    def solve(own: Callable[[Array], Array], _: Array) -> Array:
        return bisect(lambda at: own(at) < 0, low, high, steps=64)

    return lax.custom_root(function, jnp.zeros(()), solve, lambda linear, value: value / linear(1.0))


def _iterated(improve: Callable[[Tree], Tree], start: Tree, tolerance: float, most_steps: int) -> Tree:
    """Until no entry would change by `tolerance` times the largest of its array. It is NaN if that never happens.

    The longer it takes, the more its steps are damped, in case it is overshooting.
    """

    def is_unsettled(old: Array, new: Array) -> Array:
        return jnp.abs(new - old).max(initial=0) > tolerance * jnp.abs(new).max(initial=0)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, old = state
        new, share = improve(old), 0.3 + 0.5 / (1 + (count / 150) ** 2)
        unsettled = jnp.stack(jax.tree.leaves(jax.tree.map(is_unsettled, old, new))).any()
        return count + 1, unsettled, jax.tree.map(lambda old, new: old + share * (new - old), old, new)

    _, unsettled, found = lax.while_loop(lambda state: state[1] & (state[0] < most_steps), step, (0, True, start))
    return jax.tree.map(lambda each: jnp.where(unsettled, jnp.nan, each), found)


def fixed_point(improve: Callable[[Tree], Tree], start: Tree, *, tolerance: float, most_steps: int) -> Tree:
    """The point that a contraction leaves unchanged, with derivatives by the implicit function theorem.

    Its linear system is solved by the same iteration, and so no matrix is formed.
    """

    def minus(first: Any, second: Any) -> Any:
        return jax.tree.map(jnp.subtract, first, second)

    def solve(product: Callable[[Any], Any], right: Any) -> Any:
        return _iterated(lambda each: minus(each, minus(product(each), right)), right, tolerance, most_steps)

    return lax.custom_root(
        lambda each: minus(each, improve(each)),
        lax.stop_gradient(start),
        lambda _, first: _iterated(improve, first, tolerance, most_steps),
        lambda product, right: lax.custom_linear_solve(product, right, solve, solve),
    )
