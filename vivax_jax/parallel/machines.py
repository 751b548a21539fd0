"""What processes joined by `jax.distributed` tell each other. With one process, nothing.

They talk through the store of JAX's coordinator. Unlike a collective operation, it lets a process wait for as long
as the others take, and does not care how many devices each has. Every process must make the same calls in order.
"""

import io
import itertools
import json
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from vivax_jax.errors import InputError

_WAIT_MILLISECONDS = 10 * 365 * 86_400_000  # if a process dies, the coordinator ends the others

# True within a job that this process does by itself, where the others would not make the same calls
working_alone = ContextVar("working_alone", default=False)
_topics = (f"vivax/{number}" for number in itertools.count())


def shares_work() -> bool:
    return jax.process_count() > 1 and not working_alone.get()


def _store() -> Any:
    from jax._src.distributed import global_state  # JAX has no public name for it

    return global_state.client


def _exchanged(content: bytes) -> list[bytes]:
    store, topic, count = _store(), next(_topics), jax.process_count()
    store.key_value_set_bytes(f"{topic}/{jax.process_index()}", content)
    contents = [
        content
        if process == jax.process_index()
        else store.blocking_key_value_get_bytes(f"{topic}/{process}", _WAIT_MILLISECONDS)
        for process in range(count)
    ]
    if store.key_value_increment(f"{topic}/readers", 1) == count:
        store.key_value_delete(topic)
    return contents


def from_everyone(value: Any) -> list[Any]:
    """Each process's `value`, in their order. It must be what JSON can hold."""
    return list(map(json.loads, _exchanged(json.dumps(value).encode()))) if shares_work() else [value]


def arrays_from_everyone(arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Each process's arrays, in their order."""
    np.savez(file := io.BytesIO(), *arrays)
    return [list(np.load(io.BytesIO(each), allow_pickle=False).values()) for each in _exchanged(file.getvalue())]


def claims(count: int) -> Iterator[int]:
    """The numbers below `count` that fall to this process. Each goes to whichever asks first, so none sits idle."""
    if not shares_work():
        return iter(range(count))
    store, topic = _store(), next(_topics)
    tickets = (store.key_value_increment(topic, 1) - 1 for _ in itertools.count())
    return itertools.takewhile(lambda number: number < count, tickets)


def require_agreement(description: Any) -> None:
    """Shares of different jobs would add up to a result that belongs to none."""
    first, *others = from_everyone(description)
    if any(each != first for each in others):
        raise InputError(
            "The processes were given different data or settings. They share the work among themselves, so each "
            "must make the same call, with the same seed."
        )
