"""Map a function over items, on all the devices of this machine or of several.

The number of items is not a shape, and no result depends on the other items or on the hardware.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from vivax_jax.numerics.padding import coarse_size
from vivax_jax.parallel import accelerators, cores, machines
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.parallel.requests import Request, Work, joined

_DRAWS_PER_PARCEL = 32
_PARCELS_PER_EXCHANGE = 4  # of each device, between exchanges of results among machines

# How a batch that has other jobs under way wants this job's requests to be answered, in consecutive parts
answered_by: ContextVar[Callable[[Request], Iterator[Any]] | None] = ContextVar("answered_by", default=None)


def parcel_size(on_core: int, on_accelerator: int) -> int:
    """Small parcels share the load among cores best, and an accelerator needs large ones to be busy."""
    return on_accelerator if accelerators.has_accelerator() else on_core


def map_items(
    function: Work, items: Any, shared: Any, size: int, *, description: str = "", progress: bool | None = False
) -> Any:
    """`function(item, shared)` for each item along the leading axis, as NumPy arrays, from this machine alone.

    `size` is the most items that a device takes at a time. It is part of what is compiled.
    """
    request = _request(function, items, shared, size)
    return joined(list(_shown(_here(request, jax.local_device_count()), len(request), description, progress)))


def map_draws(function: Work, draws: Any, shared: Any, description: str, progress: bool | None = None) -> Any:
    """`map_items` for a posterior's draws, with a progress bar."""
    return map_items(function, draws, shared, _DRAWS_PER_PARCEL, description=description, progress=progress)


def for_one(function: Work, item: Any, shared: Any) -> Any:
    """`function(item, shared)`, which an accelerator can then work out for many jobs of a batch at once."""
    items = jax.tree.map(lambda each: np.asarray(each)[None], item)
    return jax.tree.map(lambda each: each[0], map_items(function, items, shared, 1))


def stream_items(
    function: Work,
    items: Any,
    shared: Any,
    size: int,
    *,
    description: str = "",
    progress: bool | None = False,
    across_machines: bool = True,
) -> Iterator[tuple[slice, Any]]:
    """As `map_items`, for large items: yield the results a few at a time, with the rows that they answer.

    Few items take smaller parcels and fewer devices, so that memory follows the work. `across_machines`, every
    process must make the call, and each gets all the results.
    """
    request, start = _request(function, items, shared, size), 0
    together = across_machines and machines.shares_work()
    each_device = -(-len(request) // (jax.device_count() if together else jax.local_device_count()))
    request = dataclasses.replace(request, size=min(size, coarse_size(each_device, least=1)), streamed=True)
    devices = min(jax.local_device_count(), coarse_size(len(request), least=1))
    parts = _everywhere(request, devices) if together else _here(request, devices)
    for results in _shown(parts, len(request), description, progress):
        yield slice(start, start := start + _length(results)), results


def _request(function: Work, items: Any, shared: Any, size: int) -> Request:
    return Request(function, jax.tree.map(np.asarray, items), jax.tree.map(np.asarray, shared), size)


def _length(results: Any) -> int:
    return len(jax.tree.leaves(results)[0])


def _shown(parts: Iterator[Any], total: int, description: str, progress: bool | None) -> Iterator[Any]:
    if progress is False:  # even a hidden bar takes as long as a small request
        yield from parts
        return
    with progress_bar(total, description, progress) as bar:
        for results in parts:
            bar.update(_length(results))
            yield results


def _here(request: Request, devices: int) -> Iterator[Any]:
    if (answer := answered_by.get()) is not None:
        return answer(request)
    if accelerators.has_accelerator():
        return accelerators.within_memory(request, devices)
    return cores.on_cores(request, jax.local_device_count())


def _everywhere(request: Request, devices: int) -> Iterator[Any]:
    """In each round a process takes a share of the items in proportion to its devices."""
    machines.require_agreement(list(map(_checksum, jax.tree.leaves((request.items, request.shared)))))
    ends = np.cumsum([0, *machines.from_everyone(jax.local_device_count())])
    step = max(machines.from_everyone(request.size)) * _PARCELS_PER_EXCHANGE * ends[-1]
    structure = None
    for start in range(0, len(request), step):
        edges = start + -(-min(step, len(request) - start) * ends // ends[-1])
        own = np.arange(*edges[jax.process_index() :][:2])
        # A process with no share does the first item all the same, to learn the structure of the results.
        rows = own if len(own) or structure is not None else np.array([start])
        leaves: list[np.ndarray] = []
        if len(rows):
            share = dataclasses.replace(request, items=jax.tree.map(lambda each, rows=rows: each[rows], request.items))
            leaves, structure = jax.tree.flatten(joined(list(_here(share, devices))))
        for arrays in filter(None, machines.arrays_from_everyone(leaves if len(own) else [])):
            yield jax.tree.unflatten(structure, arrays)


def _checksum(values: np.ndarray) -> str:
    """Blind to the rounding in which machines may differ."""
    if values.dtype.kind != "f":
        return hashlib.sha256(values.tobytes()).hexdigest()
    return f"{np.abs(values).ravel() @ np.arange(1.0, values.size + 1):.7g}"
