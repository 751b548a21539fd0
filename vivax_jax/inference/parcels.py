"""How a fit gets its work done: in parcels of one size, dealt to this machine's devices.

A parcel holds a few items, such as chains, and all the data they need. So parcels from different fits can
travel together, and one compiled program serves a fit on its own and any number of them in a batch.
"""

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from greenlet import getcurrent, greenlet
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from vivax_jax.inference.devices import Work, on_one_device, progress_bar, vectorises

_DRAWS_PER_PARCEL = 32
_PARCELS_PER_UPDATE = 4  # on each device, between updates of a progress bar
_LAUNCHES_AHEAD = 4  # for each device: keeps it busy, and bounds the memory in flight


@dataclass(frozen=True)
class Request:
    """`function(item, shared)` for each item along the leading axis of `items`, `size` items to a parcel."""

    function: Work
    items: Any
    shared: Any
    size: int

    def kind(self) -> tuple:
        """Requests of one kind run the same compiled program."""
        items, shared = jax.tree.flatten(self.items), jax.tree.flatten(self.shared)
        shapes = [(each.shape[1:], each.dtype) for each in items[0]] + [(each.shape, each.dtype) for each in shared[0]]
        return self.function, self.size, items[1], shared[1], *shapes

    def parcels(self) -> Iterator[list[np.ndarray]]:
        """The leaves of each parcel's (items, number that are not padding, shared)."""
        items, shared = jax.tree.leaves(self.items), jax.tree.leaves(self.shared)
        for start in range(0, len(self), self.size):
            rows = np.minimum(start + np.arange(self.size), len(self) - 1)
            yield [*(each[rows] for each in items), np.array([min(self.size, len(self) - start)]), *shared]

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.items)[0])


class Member(greenlet):
    """A fit in a batch. It pauses at each request, so that the batch can gather the requests of many."""


def in_batch() -> bool:
    """Whether to pad data to coarse sizes, which costs each fit some time but lets many share compiled code."""
    return isinstance(getcurrent(), Member)


def coarse_size(size: int, least: int = 8, halves: bool = False) -> int:
    """The next power of two or, with `halves`, three quarters of it if that is enough."""
    power = 1 << (int(size) - 1).bit_length()
    return max(least, 3 * power // 4 if halves and size <= 3 * power // 4 else power)


@functools.lru_cache(maxsize=128)
def _program(function: Work, vectorised: bool, structure: Any, shapes: tuple) -> Callable:
    """Takes the leaves of parcels, stacked along a leading axis: one for a core, or many for each accelerator."""
    work = on_one_device(function, vectorised)
    arguments = [jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype)) for shape, dtype in shapes]

    def one(*leaves: Any) -> Any:
        return jax.tree.map(lambda each: each[None], work(*jax.tree.unflatten(structure, [each[0] for each in leaves])))

    def many(*leaves: Any) -> Any:
        return jax.vmap(work)(*jax.tree.unflatten(structure, leaves))

    if not vectorised:
        return jax.jit(one).lower(*arguments).compile()
    mesh, split = Mesh(jax.local_devices(), ("parcels",)), PartitionSpec("parcels")
    spread = jax.shard_map(many, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(spread, in_shardings=NamedSharding(mesh, split)).lower(*arguments).compile()


@functools.cache
def _couriers(vectorised: bool) -> ThreadPoolExecutor:
    """Threads that call compiled programs, and never trace: NumPyro's handlers are not safe in threads.

    On a CPU their calls run side by side; the spare ones cover waits for Python.
    Under `shard_map` every core would wait for the slowest.
    """
    return ThreadPoolExecutor(1 if vectorised else 2 * jax.local_device_count() - 1, "vivax")


def _deliver(run: Callable, leaves: list[np.ndarray]) -> tuple[list[np.ndarray], Any]:
    results, structure = jax.tree.flatten(run(*leaves))
    return list(map(np.asarray, results)), structure


def launch(requests: Sequence[Request], lanes: int = 1) -> Callable[[], list[Any]]:
    """Start requests of one kind, `lanes` parcels at once on each accelerator. Call the result for the answers."""
    first, vectorised = requests[0], vectorises()
    width = lanes * jax.local_device_count() if vectorised else 1
    structure, live = jax.tree.structure((first.items, 0, first.shared)), len(jax.tree.leaves(first.items))
    parcels = itertools.chain.from_iterable(request.parcels() for request in requests)

    def launches() -> Iterator[Future]:
        while load := list(itertools.islice(parcels, width)):
            leaves = [np.array(each) for each in zip(*load, *load[:1] * (width - len(load)), strict=True)]
            leaves[live][len(load) :] = 0
            run = _program(first.function, vectorised, structure, tuple((each.shape, each.dtype) for each in leaves))
            yield _couriers(vectorised).submit(_deliver, run, leaves)

    waiting = launches()
    running = deque(itertools.islice(waiting, _LAUNCHES_AHEAD * jax.local_device_count()))

    def collect() -> list[Any]:
        done = []
        while running:
            results, answer = running.popleft().result()
            done.append(results)
            running.extend(itertools.islice(waiting, 1))
        joined = [np.concatenate([block for each in parts for block in each]) for parts in zip(*done, strict=True)]
        starts = itertools.accumulate((-(-len(each) // each.size) * each.size for each in requests), initial=0)
        return [
            jax.tree.unflatten(answer, [each[start : start + len(request)].copy() for each in joined])
            for request, start in zip(requests, starts, strict=False)
        ]

    return collect


def map_items(function: Work, items: Any, shared: Any, size: int) -> Any:
    """`function(item, shared)` for each item along the leading axis, as NumPy arrays.

    The number of items is not a shape, and no result depends on the other items or on the devices.
    """
    items, shared = jax.tree.map(np.asarray, (items, shared))
    request, current = Request(function, items, shared, size), getcurrent()
    if isinstance(current, Member) and current.parent is not None:
        return current.parent.switch(request)
    return launch([request])()[0]


def for_one(function: Work, item: Any, shared: Any) -> Any:
    """`function(item, shared)`. Called directly, it would make a whole batch wait for the device."""
    items = jax.tree.map(lambda each: np.asarray(each)[None], item)
    return jax.tree.map(lambda each: each[0], map_items(function, items, shared, 1))


def map_draws(function: Work, draws: Any, shared: Any, description: str, progress: bool | None = None) -> Any:
    """`map_items` for a posterior's draws, with a progress bar."""
    draws, shared = jax.tree.map(np.asarray, (draws, shared))
    count, devices = len(jax.tree.leaves(draws)[0]), jax.local_device_count()
    size, parts = min(_DRAWS_PER_PARCEL, coarse_size(-(-count // devices), least=1)), []
    step = size * devices * _PARCELS_PER_UPDATE
    with progress_bar(count, description, progress) as bar:
        for rows in (slice(start, min(start + step, count)) for start in range(0, count, step)):
            parts.append(map_items(function, jax.tree.map(lambda each, rows=rows: each[rows], draws), shared, size))
            bar.update(rows.stop - rows.start)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks), *parts)
