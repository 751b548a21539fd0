"""Work on accelerators, each of which takes all the items of several parcels as one array."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from vivax_jax.parallel.requests import Kind, Request

_USABLE = 0.4  # of a device's memory for one launch, since the next is under way before it ends

# For each kind of work that has run out of memory, the size of parcel to use in its place
_smaller: dict[Kind, int] = {}


def has_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def traced(kind: Kind, lanes: int, devices: int) -> jax.stages.Traced:
    """It takes the leaves of `lanes` parcels for each of the first devices, stacked along a leading axis."""

    def one_parcel(*leaves: Any) -> Any:
        items, _, shared = jax.tree.unflatten(kind.structure, leaves)
        return jax.vmap(kind.function, (0, None))(items, shared)

    def at_once(*leaves: Any) -> Any:
        if lanes == 1:  # mapped over, a branch or a loop on what is shared would cost as much as one on an item
            return jax.tree.map(lambda each: each[None], one_parcel(*(each[0] for each in leaves)))
        return jax.vmap(one_parcel)(*leaves)

    mesh, split = Mesh(jax.local_devices()[:devices], ("parcels",)), PartitionSpec("parcels")
    spread = jax.shard_map(at_once, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    arguments = [jax.ShapeDtypeStruct((lanes * devices, *shape), dtype) for shape, dtype in kind.types]
    return jax.jit(spread, in_shardings=NamedSharding(mesh, split)).trace(*arguments)


@functools.lru_cache(maxsize=128)
def _program(kind: Kind, lanes: int, devices: int) -> jax.stages.Compiled:
    return traced(kind, lanes, devices).lower().compile()


def on_accelerators(requests: Sequence[Request], lanes: int, devices: int) -> Iterator[tuple[int, Any]]:
    """For each parcel of these requests of one kind, in order: its request's number, and its results."""
    run, width = _program(requests[0].kind(), lanes, devices), lanes * devices
    each_gets = devices if len(requests) == 1 else 1
    parcels = [(number, rows) for number, request in enumerate(requests) for rows in request.rows(each_gets)]

    def launch(load: list[tuple[int, np.ndarray]]) -> Any:
        leaves = [[*requests[number].parcel(rows), *jax.tree.leaves(requests[number].shared)] for number, rows in load]
        return run(*map(np.array, zip(*leaves, *leaves[:1] * (width - len(load)), strict=True)))

    ahead = launch(parcels[:width])  # one launch ahead, the devices stay busy while the caller works
    for start in range(0, len(parcels), width):
        running, later = ahead, parcels[start + width : start + 2 * width]
        ahead = launch(later) if later else None
        results = jax.device_get(running)
        for lane, (number, rows) in enumerate(parcels[start : start + width]):
            yield number, jax.tree.map(itemgetter((lane, slice(len(rows)))), results)


def ran_out(error: BaseException) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


def _memory() -> float:
    """Bytes that JAX may use on one device."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", np.inf)


def _share_that_fits(kind: Kind, devices: int) -> float:
    """By the compiler's own account of a launch."""
    if (account := _program(kind, 1, devices).memory_analysis()) is None:
        return 1.0
    needed = account.temp_size_in_bytes + account.argument_size_in_bytes + account.output_size_in_bytes
    return _USABLE * _memory() / max(needed, 1)


def within_memory(request: Request, devices: int) -> Iterator[Any]:
    """The results of each parcel in order. Parcels shrink to fit the device, and are halved if it runs out even so."""
    done = 0
    while done < len(request):
        while (size := _smaller.get(request.kind())) is not None:
            request = dataclasses.replace(request, size=size)
        try:
            if request.size > 1 and (share := _share_that_fits(request.kind(), devices)) < 1:
                _smaller[request.kind()] = max(int(share * request.size), 1)
                continue
            rest = dataclasses.replace(request, items=jax.tree.map(itemgetter(slice(done, None)), request.items))
            for _, results in on_accelerators([rest], 1, devices):
                done += len(jax.tree.leaves(results)[0])
                yield results
        except RuntimeError as error:
            if not ran_out(error) or request.size == 1:
                raise
            _smaller[request.kind()] = request.size // 2
