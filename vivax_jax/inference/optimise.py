"""Minimise within a box: optax's L-BFGS directions, projected onto the bounds, with a backtracking search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

_MEMORY = 20
_LONGEST_MOVE = 1.0  # of any coordinate in one step, lest a search leap onto a far plateau
_LEVEL = 1e-4  # a slope below this ends the search
_NEARLY_LEVEL = 1e-2  # enough, once rounding leaves no step that descends
_SHORTEST_MOVE = 1e-11


class Box(NamedTuple):
    """Bounds on each coordinate. Equal bounds fix it."""

    lower: Any
    upper: Any


class Minimum(NamedTuple):
    position: Float[Array, "*batch dimensions"]
    value: Float[Array, "*batch"]
    gradient: Float[Array, "*batch dimensions"]
    evaluations: Int[Array, "*batch"]
    converged: Bool[Array, "*batch"]


class _Search(NamedTuple):
    best: Minimum
    move: Array
    memory: Any
    done: Array


def minimise(
    objective: Callable[[Array], Array], start: Float[ArrayLike, " dimensions"], box: Box, most_evaluations: ArrayLike
) -> Minimum:
    """A local minimum of a negative log-likelihood, whose coordinates should be of order 1, such as logarithms.

    Works under `jit` and `vmap`. Each pass of the loop evaluates the objective once, whether it begins,
    advances or backtracks, so the objective is compiled once and a batch never waits on a line search.
    Where the objective or its gradient is not finite, the value counts as infinite.
    """
    lbfgs = optax.scale_by_lbfgs(memory_size=_MEMORY)

    def is_free(position: Array, gradient: Array) -> Array:
        return ~(((position <= box.lower) & (gradient >= 0)) | ((position >= box.upper) & (gradient <= 0)))

    def next_move(search: _Search, position: Array, gradient: Array) -> tuple[Array, Any]:
        free = is_free(position, gradient)
        slope, step = jnp.where(free, gradient, 0), position - search.best.position
        change = jnp.where(step != 0, gradient - search.best.gradient, 0)
        # Backtracking does not ensure positive curvature. Where it is missing, expect a step four times as long.
        curvature, wanted = step @ change, -(step @ search.best.gradient) / 4
        repair = jnp.where(curvature > 0, 0, (wanted - curvature) / jnp.maximum(step @ step, 1e-300))
        memory = search.memory._replace(params=search.best.position, updates=slope - change - repair * step)
        direction, memory = lbfgs.update(slope, memory, position)
        move = jnp.where(free & is_free(position, direction), -direction, 0)
        move = jnp.where(move @ slope < 0, move, -slope)
        return move * jnp.minimum(1, _LONGEST_MOVE / jnp.abs(move).max()), memory

    def advance(search: _Search) -> _Search:
        best = search.best
        position = optax.projections.projection_box(best.position + search.move, box.lower, box.upper)
        value, gradient = jax.value_and_grad(objective)(position)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        expected = best.gradient @ (position - best.position)
        accepted = finite & (value < best.value + 1e-4 * jnp.minimum(expected, 0))
        # The minimum of the parabola through what is known along the step
        shrink = jnp.clip(jnp.nan_to_num(expected / (2 * (expected + best.value - value))), 0.1, 0.5)
        best, move, memory = jax.tree.map(
            lambda onward, back: jnp.where(accepted, onward, back),
            (best._replace(position=position, value=value, gradient=gradient), *next_move(search, position, gradient)),
            (best, shrink * search.move, search.memory),
        )
        steepest = jnp.abs(jnp.where(is_free(best.position, best.gradient), best.gradient, 0)).max()
        stuck = ~(jnp.abs(move).max() > _SHORTEST_MOVE)
        converged = jnp.isfinite(best.value) & (steepest < jnp.where(stuck, _NEARLY_LEVEL, _LEVEL))
        best = best._replace(evaluations=best.evaluations + 1, converged=converged)
        return _Search(best, move, memory, converged | stuck)

    position = optax.projections.projection_box(jnp.asarray(start, float), box.lower, box.upper)
    zeros, no = jnp.zeros_like(position), jnp.zeros((), bool)
    unknown = Minimum(position, jnp.full((), jnp.inf, float), zeros, jnp.zeros((), int), no)
    return lax.while_loop(
        lambda search: ~search.done & (search.best.evaluations < most_evaluations),
        advance,
        _Search(unknown, zeros, lbfgs.init(position), no),
    ).best
