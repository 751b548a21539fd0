"""How a fit gets its work done: in parcels of one size, dealt to this machine's devices.

A parcel holds a few items, such as chains, and all the data they need. So parcels from different fits can
travel together, and one compiled program serves a fit on its own and any number of them in a batch.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from vivax_jax.inference import programs
from vivax_jax.inference.devices import Work, on_one_device, progress_bar, vectorises

_DRAWS_PER_PARCEL = 32
_PARCELS_PER_UPDATE = 4  # on each device, between updates of a progress bar


@dataclass(frozen=True)
class Request:
    """`function(item, shared)` for each item along the leading axis of `items`, up to `size` items to a parcel."""

    function: Work
    items: Any
    shared: Any
    size: int

    def kind(self) -> tuple:
        """Requests of one kind run the same compiled program: the function, and the tree and types of a parcel."""
        items, shared = jax.tree.leaves(self.items), jax.tree.leaves(self.shared)
        shapes = [(self.size, *each.shape[1:]) for each in items] + [(1,)] + [each.shape for each in shared]
        types = map(
            jax.dtypes.canonicalize_dtype, [*(each.dtype for each in items), int, *(each.dtype for each in shared)]
        )
        return self.function, jax.tree.structure((self.items, 0, self.shared)), tuple(zip(shapes, types, strict=True))

    def rows(self, least: int = 1) -> list[np.ndarray]:
        """The items of each parcel, in parcels that are equally full and, if possible, a multiple of `least`."""
        return np.array_split(np.arange(len(self)), min(len(self), least * -(-len(self) // (least * self.size))))

    def parcel(self, rows: np.ndarray) -> list[np.ndarray]:
        """The leaves of the padded items, and the number that are not padding."""
        padded = np.minimum(rows[0] + np.arange(self.size), rows[-1])
        return [*(each[padded] for each in jax.tree.leaves(self.items)), np.array([len(rows)])]

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.items)[0])


# How a batch that has other fits under way wants this fit's requests to be answered
answered_by: ContextVar[Callable[[Request], Any] | None] = ContextVar("answered_by", default=None)
part_of_batch = ContextVar("part_of_batch", default=False)


def in_batch() -> bool:
    """Whether to pad data to coarse sizes, which costs each fit some time but lets many share compiled code."""
    return part_of_batch.get()


def coarse_size(size: int, least: int = 8, halves: bool = False) -> int:
    """The next power of two or, with `halves`, three quarters of it if that is enough."""
    power = 1 << (int(size) - 1).bit_length()
    return max(least, 3 * power // 4 if halves and size <= 3 * power // 4 else power)


@functools.lru_cache(maxsize=128)
def _core_program(function: Work, structure: Any, types: tuple) -> Callable:
    """Takes the leaves of one parcel."""
    work = on_one_device(function, vectorised=False)

    def one(*leaves: Any) -> Any:
        return work(*jax.tree.unflatten(structure, leaves))

    return programs.compiled(one, types, identity=(function, structure))


@functools.lru_cache(maxsize=128)
def accelerator_program(function: Work, structure: Any, types: tuple, width: int) -> jax.stages.Traced:
    """Takes the leaves of `width` parcels, stacked along a leading axis that the devices share."""

    def many(*leaves: Any) -> Any:
        return jax.vmap(on_one_device(function, vectorised=True))(*jax.tree.unflatten(structure, leaves))

    mesh, split = Mesh(jax.local_devices(), ("parcels",)), PartitionSpec("parcels")
    spread = jax.shard_map(many, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    arguments = [jax.ShapeDtypeStruct((width, *shape), dtype) for shape, dtype in types]
    return jax.jit(spread, in_shardings=NamedSharding(mesh, split)).trace(*arguments)


@functools.lru_cache(maxsize=128)
def _compiled(program: jax.stages.Traced) -> Callable:
    return program.lower().compile()


@functools.cache
def _threads(cores: int) -> ThreadPoolExecutor:
    """They call compiled programs side by side, and never trace: NumPyro's handlers are not safe in threads.

    Under `shard_map` every core would wait for the slowest.
    """
    return ThreadPoolExecutor(cores, "vivax")


def on_cores(request: Request, cores: int) -> Any:
    """Answer a request with so many of the processor's cores."""
    run, parcels = _core_program(*request.kind()), request.rows(cores)
    shared, double_precision = jax.tree.leaves(request.shared), jax.enable_x64.value
    if len(parcels) > 2 * cores:
        shared = jax.device_put(shared)

    def answer(rows: np.ndarray) -> Any:
        with jax.enable_x64(double_precision):  # a thread does not inherit it
            return jax.tree.map(lambda each: np.asarray(each)[: len(rows)], run(*request.parcel(rows), *shared))

    return _joined(list((map if min(cores, len(parcels)) == 1 else _threads(cores).map)(answer, parcels)))


def on_accelerators(requests: Sequence[Request], lanes: int = 1) -> list[Any]:
    """Answer requests of one kind, with `lanes` parcels at once on each accelerator."""
    width = lanes * jax.local_device_count()
    run = _compiled(accelerator_program(*requests[0].kind(), width))
    parcels = [(number, rows) for number, request in enumerate(requests) for rows in request.rows()]
    answers: list[list] = [[] for _ in requests]
    for start in range(0, len(parcels), width):
        load = parcels[start : start + width]
        leaves = [[*requests[number].parcel(rows), *jax.tree.leaves(requests[number].shared)] for number, rows in load]
        results = jax.device_get(run(*map(np.array, zip(*leaves, *leaves[:1] * (width - len(load)), strict=True))))
        for lane, (number, rows) in enumerate(load):
            answers[number].append(jax.tree.map(itemgetter((lane, slice(len(rows)))), results))
    return list(map(_joined, answers))


def _joined(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def map_items(function: Work, items: Any, shared: Any, size: int) -> Any:
    """`function(item, shared)` for each item along the leading axis, as NumPy arrays.

    The number of items is not a shape, and no result depends on the other items or on the devices.
    """
    request = Request(function, *jax.tree.map(np.asarray, (items, shared)), size)  # type: ignore[call-arg]
    if (answer := answered_by.get()) is not None:
        return answer(request)
    return on_accelerators([request])[0] if vectorises() else on_cores(request, jax.local_device_count())


def for_one(function: Work, item: Any, shared: Any) -> Any:
    """`function(item, shared)`, which an accelerator can then work out for many fits of a batch at once."""
    items = jax.tree.map(lambda each: np.asarray(each)[None], item)
    return jax.tree.map(lambda each: each[0], map_items(function, items, shared, 1))


def map_draws(function: Work, draws: Any, shared: Any, description: str, progress: bool | None = None) -> Any:
    """`map_items` for a posterior's draws, with a progress bar."""
    draws, shared = jax.tree.map(np.asarray, (draws, shared))
    count, parts = len(jax.tree.leaves(draws)[0]), []
    step = _DRAWS_PER_PARCEL * jax.local_device_count() * _PARCELS_PER_UPDATE
    with progress_bar(count, description, progress) as bar:
        for rows in (slice(start, min(start + step, count)) for start in range(0, count, step)):
            chosen = jax.tree.map(lambda each, rows=rows: each[rows], draws)
            parts.append(map_items(function, chosen, shared, _DRAWS_PER_PARCEL))
            bar.update(rows.stop - rows.start)
    return _joined(parts)
