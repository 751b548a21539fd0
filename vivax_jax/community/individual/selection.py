"""Work on the few people who need it today, in batches of a fixed size and as many batches as it takes."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32

WORD = 32
Tree = TypeVar("Tree")


def computed_once(tree: Tree, true: Bool[Array, ""]) -> Tree:
    """`tree` itself, given a flag that is true but not known to be when compiling.

    XLA on a CPU repeats a cheap calculation in every loop that uses it, even across `lax.optimization_barrier`,
    but not across a conditional.
    """
    return lax.cond(true, lambda same: same, lambda same: jax.tree.map(jnp.zeros_like, same), tree)


def take(table: Array, rows: Array) -> Array:
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def search_tree(ordered: Array) -> list[Array]:
    """Levels of 32-way branches over sorted values, root first. The last leaf is above any value sought."""
    top = jnp.inf if jnp.issubdtype(ordered.dtype, jnp.floating) else jnp.iinfo(ordered.dtype).max
    level = jnp.pad(ordered, (0, WORD - len(ordered) % WORD), constant_values=top).reshape(-1, WORD)
    return [level] if len(level) == 1 else [*search_tree(level[:-1, -1]), level]


def count_at_most(levels: list[Array], values: Array) -> Int32[Array, " values"]:
    count = (levels[0] <= values[:, None]).sum(axis=1, dtype=jnp.int32)
    for level in levels[1:]:
        count = count * WORD + (take(level, count) <= values[:, None]).sum(axis=1, dtype=jnp.int32)
    return count


def _position_of_bit(words: Array, rank: Array) -> Array:
    """Of the set bit that has `rank` set bits below it."""
    position = jnp.zeros_like(words)
    for width in (16, 8, 4, 2, 1):
        below = lax.population_count(words & ((np.uint32(1) << (position + width)) - 1))
        position = jnp.where(below <= rank, position + width, position)
    return position


def for_each_chosen(
    chosen: Bool[Array, " people"], size: int, work: Callable[[Tree, Array, Array], Tree], carry: Tree
) -> Tree:
    """Apply `work(carry, people, real)` until all the chosen are done. There are a multiple of 32 people.

    The last batch is filled up with person 0, marked as not `real`. The first of a batch is always real.
    """
    bits = jnp.where(chosen.reshape(-1, WORD), np.uint32(1) << jnp.arange(WORD, dtype=jnp.uint32), 0)
    words = bits.sum(axis=1, dtype=jnp.uint32)
    ends = jnp.cumsum(lax.population_count(words).astype(jnp.int32), dtype=jnp.int32)
    levels = search_tree(ends)

    def batch(state: tuple[Array, Tree]) -> tuple[Array, Tree]:
        done, carry = state
        ranks = done + jnp.arange(size, dtype=jnp.int32)
        at, real = jnp.minimum(count_at_most(levels, ranks), len(ends) - 1), ranks < ends[-1]
        word = take(words, at)
        within = (ranks - take(ends, at)).astype(jnp.uint32) + lax.population_count(word)
        people = jnp.where(real, at * WORD + _position_of_bit(word, within).astype(jnp.int32), 0)
        return done + size, work(carry, computed_once(people, real[0]), real)

    return lax.while_loop(lambda state: state[0] < ends[-1], batch, (jnp.int32(0), carry))[1]
