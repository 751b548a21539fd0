"""Spread independent work over devices: on a CPU, one per core."""

import functools
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm.auto import tqdm

from vivax_jax.inference.machines import require_agreement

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


@functools.lru_cache(maxsize=32)
def _everywhere(function: Work, vectorised: bool) -> tuple[Callable, NamedSharding, NamedSharding]:
    mesh = Mesh(jax.devices(), ("items",))
    split, whole = PartitionSpec("items"), PartitionSpec()
    work = on_one_device(function, vectorised)
    spread = jax.shard_map(work, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False)
    return jax.jit(spread), NamedSharding(mesh, split), NamedSharding(mesh, whole)


def _place(tree: Any, sharding: NamedSharding) -> Any:
    if jax.process_count() == 1:
        return jax.device_put(tree, sharding)
    arrays = jax.tree.map(lambda each: each if isinstance(each, jax.Array) else np.asarray(each), tree)
    return jax.tree.map(lambda each: jax.make_array_from_callback(each.shape, sharding, each.__getitem__), arrays)


def _gather(tree: Any) -> Any:
    if jax.process_count() == 1:
        return jax.device_get(tree)
    return multihost_utils.process_allgather(tree, tiled=True)


def _checksum(leaf: Any) -> str:
    """Blind to the rounding in which machines may differ."""
    is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    values = np.asarray(jax.random.key_data(leaf) if is_key else leaf)
    return f"{np.abs(values).sum(dtype=float):.6g}" if values.dtype.kind == "f" else str(values.sum())


def in_chunks(
    function: Work, items: Any, shared: Any, *, per_device: int, description: str, progress: bool | None = None
) -> Iterator[tuple[slice, Any]]:
    """Yield `function(item, shared)` for the items along the leading axis, as NumPy arrays, with the rows they answer.

    Every device of every process takes `per_device` items at a time, and every process gets all the results.
    The number of items is not a shape, so it causes no compilation.
    """
    count, devices = len(jax.tree.leaves(items)[0]), jax.device_count()
    run, split, whole = _everywhere(function, vectorises())
    if jax.process_count() > 1:
        require_agreement([per_device, *map(_checksum, jax.tree.leaves((items, shared)))])
    size, items, shared = devices * per_device, jax.device_get(items), _place(shared, whole)
    dealt = np.arange(size).reshape(per_device, devices).T  # like cards, so that a short last chunk is shared too

    def launch(start: int) -> Any:
        rows = np.minimum(start + dealt.ravel(), count - 1)
        live = (start + dealt < count).sum(axis=1)
        return run(*_place((jax.tree.map(lambda each: each[rows], items), live), split), shared)

    # One chunk ahead, the devices stay busy while the caller works. Gathering across machines would queue behind it.
    ahead, launched = int(jax.process_count() == 1), {}
    with progress_bar(count, description, progress) as bar:
        for start in range(0, count, size):
            for each in range(start, min(start + ahead * size + 1, count), size):
                if each not in launched:
                    launched[each] = launch(each)
            order = np.argsort(dealt.ravel())[: count - start]
            results = jax.tree.map(itemgetter(order), _gather(launched.pop(start)))
            bar.update(len(order))
            yield slice(start, start + len(order)), results
