"""How one device works through its items: a core in turn, an accelerator all at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from tqdm.auto import tqdm

Work = Callable[[Any, Any], Any]


def progress_bar(total: int, description: str, show: bool | None) -> tqdm:
    """With `show=None`, a bar on a terminal and nothing in a log."""
    hidden = True if jax.process_index() else None if show is None else not show
    return tqdm(total=total, desc=description, disable=hidden, leave=False)


def vectorises() -> bool:
    """An accelerator works on many items at once. A core is faster taking them in turn, and skips the padding."""
    return jax.default_backend() != "cpu"


def on_one_device(function: Work, vectorised: bool) -> Callable[[Any, Any, Any], Any]:
    """`function` of each item. Only the first `live[0]` results mean anything."""
    once = jax.jit(function)  # traced once, for its shapes and for the loop

    def at_once(items: Any, live: Any, shared: Any) -> Any:
        return jax.vmap(function, (0, None))(items, shared)

    def in_turn(items: Any, live: Any, shared: Any) -> Any:
        def fill(at: Any, results: Any) -> Any:
            result = once(jax.tree.map(lambda each: each[at], items), shared)
            return jax.tree.map(lambda into, each: into.at[at].set(each), results, result)

        size = len(jax.tree.leaves(items)[0])
        shapes = jax.eval_shape(once, jax.tree.map(lambda each: each[0], items), shared)
        blank = jax.tree.map(lambda each: jnp.zeros((size, *each.shape), each.dtype), shapes)
        return lax.fori_loop(0, live[0], fill, blank)

    return at_once if vectorised else in_turn
