"""Work on a processor, whose cores take parcels from one queue and their items in turn."""

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from vivax_jax.parallel import programs
from vivax_jax.parallel.requests import Kind, Request

_PARCELS_AHEAD = 2  # of a stream, for each core: they keep it busy while the caller works
_CORES_PER_DEVICE = 16  # JAX lets one CPU device have 32 computations under way, and each device needs a compilation


@functools.lru_cache(maxsize=128)
def _in_turn(kind: Kind) -> Callable[..., Any]:
    """A core is faster taking items in turn than as one array, and skips the padding."""
    once = jax.jit(kind.function)  # traced once, for its shapes and for the loop

    def in_turn(*leaves: Any) -> Any:
        items, live, shared = jax.tree.unflatten(kind.structure, leaves)

        def fill(at: Any, results: Any) -> Any:
            result = once(jax.tree.map(lambda each: each[at], items), shared)
            return jax.tree.map(lambda into, each: into.at[at].set(each), results, result)

        shapes = jax.eval_shape(once, jax.tree.map(lambda each: each[0], items), shared)
        blank = jax.tree.map(lambda each: jnp.zeros((len(leaves[0]), *each.shape), each.dtype), shapes)
        return lax.fori_loop(0, live[0], fill, blank)

    return in_turn


@functools.lru_cache(maxsize=128)
def _program(kind: Kind, device: int) -> Callable[..., Any]:
    return programs.compiled(_in_turn(kind), kind.types, kind, jax.local_devices()[device])


@functools.cache
def _threads(cores: int) -> ThreadPoolExecutor:
    """They call compiled programs side by side, and never trace: NumPyro's handlers are not safe in threads."""
    return ThreadPoolExecutor(cores, "vivax")


def on_cores(request: Request, cores: int) -> Iterator[Any]:
    """The results of each parcel in order, from so many of the processor's cores."""
    kind, parcels, double_precision = request.kind(), request.rows(cores), jax.enable_x64.value
    runs = []
    for device in range(-(-min(cores, len(parcels)) // _CORES_PER_DEVICE)):
        shared = jax.tree.leaves(request.shared)
        if len(parcels) > _PARCELS_AHEAD * cores:  # one copy is then quicker than one for each parcel
            shared = jax.device_put(shared, jax.local_devices()[device])
        runs.append((_program(kind, device), shared))

    def answer(number: int) -> Any:
        (run, shared), rows = runs[number % cores // _CORES_PER_DEVICE], parcels[number]
        with jax.enable_x64(double_precision):  # a thread does not inherit it
            return jax.tree.map(lambda each: np.asarray(each)[: len(rows)], run(*request.parcel(rows), *shared))

    if min(cores, len(parcels)) == 1:
        yield from map(answer, range(len(parcels)))
        return
    waiting = (_threads(cores).submit(answer, number) for number in range(len(parcels)))
    running = deque(itertools.islice(waiting, _PARCELS_AHEAD * cores if request.streamed else None))
    try:
        while running:
            results = running.popleft().result()
            running.extend(itertools.islice(waiting, 1))
            yield results
    finally:
        for future in running:  # after an error or Ctrl-C
            future.cancel()
