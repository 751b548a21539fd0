"""Share many jobs among processes, since most of a quick job is Python, which uses one core in each process."""

import contextvars
import functools
import itertools
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

import jax

from vivax_jax._resources import available_memory
from vivax_jax.parallel.cores import on_cores
from vivax_jax.parallel.mapping import answered_by

Key = TypeVar("Key")

_JOBS_PER_PROCESS = 8  # fewer would not repay the seconds that a process takes to start
_BYTES_PER_PROCESS = 1.5e9
_IN_HAND = 3  # jobs for each process, so that no worker runs out while this one is busy with one of its own
_IDLE_SECONDS = 30  # a worker waits this long for another batch, with its compiled code


def process_count(jobs: int, at_once: int) -> int:
    """How many processes, this one included, are worth using."""
    affordable = int(available_memory() // _BYTES_PER_PROCESS)
    return max(1, min(at_once, jax.local_device_count(), jobs // _JOBS_PER_PROCESS, affordable))


def _executor(workers: int, cores_each: int) -> Any:
    """Unlike the standard library's processes, loky's do not run the user's script again."""
    from loky import get_reusable_executor

    variables = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": cores_each, "OPENBLAS_NUM_THREADS": 1}
    variables["JAX_ENABLE_X64"] = int(jax.enable_x64.value)
    return get_reusable_executor(
        workers,
        timeout=_IDLE_SECONDS,
        initializer=signal.signal,  # Ctrl-C is for this process, which then ends the workers
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env={name: str(value) for name, value in variables.items()},
    )


def in_processes(jobs: Iterable[tuple[Key, Callable[[], Any]]], processes: int) -> Iterator[tuple[Key, Any]]:
    """Yield the key and result of each job as it ends. A job must give the same result wherever it runs.

    This process takes its share. It also takes any job that could not be sent, or whose worker died.
    """
    cores_each = -(-jax.local_device_count() // processes)
    executor, here = _executor(processes - 1, cores_each), contextvars.copy_context()
    here.run(answered_by.set, functools.partial(on_cores, cores=cores_each))
    later, waiting, sent = iter(jobs), deque[tuple[Key, Any]](), dict[Future, tuple[Key, Any]]()
    workers_sound, workers_started = True, False
    try:
        while True:
            waiting.extend(itertools.islice(later, max(0, _IN_HAND * processes - len(waiting) - len(sent))))
            # The workers have their share of the jobs in hand, so at the end all finish together.
            while workers_sound and len(sent) < len(waiting) * (processes - 1):
                try:
                    future = executor.submit(waiting[0][1])
                except RuntimeError:  # a worker has died, which ends them all
                    workers_sound = False
                else:
                    sent[future] = waiting.popleft()
            if not waiting and not sent:
                return
            for future in wait(sent, 0 if waiting or not workers_started else None, FIRST_COMPLETED).done:
                if future.exception() is None:
                    workers_started = True
                    yield sent.pop(future)[0], future.result()
                else:
                    workers_sound = False
                    waiting.append(sent.pop(future))
            if waiting:
                key, job = waiting.popleft()
                yield key, here.run(job)
            elif sent and not workers_started:  # doing their jobs is quicker than waiting for them to start
                executor.shutdown(wait=False, kill_workers=True)
                workers_sound, waiting, sent = False, deque(sent.values()), {}
    finally:
        if sent:
            executor.shutdown(wait=False, kill_workers=True)
