"""Spread independent work over the local devices: on a CPU, one per core."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm.auto import tqdm

_DRAWS_PER_CALL = 32  # on each device; bounds the memory of the results in flight, and the wait for a progress bar


def progress_bar(total: int, description: str, show: bool | None) -> tqdm:
    """With `show=None`, a bar on a terminal and nothing in a log."""
    return tqdm(total=total, desc=description, disable=None if show is None else not show, leave=False)


@functools.lru_cache(maxsize=8)
def over_devices(function: Callable[[Any, Any], Any], count: int) -> Callable[[Any, Any], Any]:
    """Compile `function(item, shared)` once, to run on `count` items stacked along a leading axis.

    The items are shared among as many devices as divide `count`. Each device takes its items in turn,
    so that no result depends on how many devices there are.
    """
    available = jax.local_devices()
    mesh = Mesh(available[: max(size for size in range(1, len(available) + 1) if count % size == 0)], ("items",))
    split, whole = PartitionSpec("items"), PartitionSpec()

    def in_turn(items: Any, shared: Any) -> Any:
        return lax.map(lambda item: function(item, shared), items)

    spread = jax.shard_map(in_turn, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False)
    compiled = jax.jit(spread)
    placement = (NamedSharding(mesh, split), NamedSharding(mesh, whole))
    return lambda items, shared: compiled(*jax.device_put((items, shared), placement))


def map_draws(
    function: Callable[[Any, Any], Any], draws: Any, shared: Any, description: str, progress: bool | None = None
) -> Any:
    """`function(draw, shared)` for each draw along the leading axis, on all devices, as NumPy arrays."""
    count, devices = len(jax.tree.leaves(draws)[0]), jax.local_device_count()
    size = devices * min(_DRAWS_PER_CALL, -(-count // devices))
    run, draws, parts = over_devices(function, size), jax.device_get(draws), []
    with progress_bar(count, description, progress) as bar:
        for start in range(0, count, size):
            rows = np.minimum(start + np.arange(size), count - 1)
            parts.append(jax.device_get(run(jax.tree.map(lambda each, rows=rows: each[rows], draws), shared)))
            bar.update(min(size, count - start))
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *parts)
