"""Stream independent work, such as replicates, through every device of every machine."""

import functools
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from vivax_jax.inference.devices import Work, on_one_device, progress_bar, vectorises
from vivax_jax.inference.fingerprint import plain_array, sha256
from vivax_jax.inference.machines import require_agreement
from vivax_jax.inference.parcels import in_batch


@functools.lru_cache(maxsize=32)
def _program(function: Work, vectorised: bool, joint: bool) -> tuple[Callable, NamedSharding, NamedSharding]:
    mesh = Mesh(jax.devices() if joint else jax.local_devices(), ("items",))
    split, whole = PartitionSpec("items"), PartitionSpec()
    work = on_one_device(function, vectorised)
    spread = jax.shard_map(work, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False)
    return jax.jit(spread), NamedSharding(mesh, split), NamedSharding(mesh, whole)


def _place(tree: Any, sharding: NamedSharding) -> Any:
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    arrays = jax.tree.map(lambda each: each if isinstance(each, jax.Array) else np.asarray(each), tree)
    return jax.tree.map(lambda each: jax.make_array_from_callback(each.shape, sharding, each.__getitem__), arrays)


def _checksum(leaf: Any) -> str:
    """Blind to the rounding in which machines may differ."""
    values = plain_array(leaf)
    if values.dtype.kind != "f":
        return sha256(values.tobytes())
    return f"{np.abs(values).ravel() @ np.arange(1.0, values.size + 1):.7g}"


def in_chunks(
    function: Work,
    items: Any,
    shared: Any,
    *,
    per_device: int,
    description: str,
    progress: bool | None = None,
    across_machines: bool = True,
) -> Iterator[tuple[slice, Any]]:
    """Yield `function(item, shared)` for the items along the leading axis, as NumPy arrays, with the rows they answer.

    Each device takes `per_device` items at a time. The number of items is not a shape, so it causes no compilation.
    `across_machines`, every process must make the call, and each gets all the results. A fit in a batch is on its own.
    """
    joint = across_machines and jax.process_count() > 1 and not in_batch()
    if joint:
        require_agreement([per_device, *map(_checksum, jax.tree.leaves((items, shared)))])
    run, split, whole = _program(function, vectorises(), joint)
    gather: Callable = functools.partial(multihost_utils.process_allgather, tiled=True) if joint else jax.device_get
    count, devices = len(jax.tree.leaves(items)[0]), split.num_devices
    size, items, shared = devices * per_device, jax.device_get(items), _place(shared, whole)
    dealt = np.arange(size).reshape(per_device, devices).T  # like cards, so that a short last chunk is shared too

    def launch(start: int) -> Any:
        rows = np.minimum(start + dealt.ravel(), count - 1)
        live = (start + dealt < count).sum(axis=1)
        return run(*_place((jax.tree.map(lambda each: each[rows], items), live), split), shared)

    # One chunk ahead, the devices stay busy while the caller works. Gathering across machines would queue behind it.
    ahead, launched = int(not joint), {}
    with progress_bar(count, description, progress) as bar:
        for start in range(0, count, size):
            for each in range(start, min(start + ahead * size + 1, count), size):
                if each not in launched:
                    launched[each] = launch(each)
            order = np.argsort(dealt.ravel())[: count - start]
            results = jax.tree.map(itemgetter(order), gather(launched.pop(start)))
            bar.update(len(order))
            yield slice(start, start + len(order)), results
