"""Advance many jobs together on an accelerator, sending their like requests to it as one array.

Each job is ordinary code in a thread of its own, which pauses where it would wait for the device. Only one thread
runs at a time, so there are no races. NumPyro's handlers and warnings filters are shared by all threads, so this is
only for the library's own jobs, which leave none open while they pause.
"""

import contextvars
import itertools
import queue
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax
from threadpoolctl import threadpool_limits

from vivax_jax.parallel.accelerators import on_accelerators, ran_out, within_memory
from vivax_jax.parallel.mapping import answered_by
from vivax_jax.parallel.requests import Kind, Request

Key = TypeVar("Key")


class _Abandoned(BaseException):
    """Ends a paused job whose batch has been interrupted."""


class _PausingJob:
    """`latest` is the request at which it is paused or, once it has ended, what it returned or raised."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self._answers: queue.SimpleQueue = queue.SimpleQueue()
        self._requests: queue.SimpleQueue = queue.SimpleQueue()
        arguments = (self._run, job, jax.enable_x64.value)
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True)
        self._thread.start()
        self.latest = self._requests.get()

    def _run(self, job: Callable[[], Any], double_precision: bool) -> None:
        answered_by.set(self._ask)
        try:
            with jax.enable_x64(double_precision):
                self._requests.put(job())
        except BaseException as error:
            self._requests.put(error)

    def _ask(self, request: Request) -> Iterator[Any]:
        self._requests.put(request)
        if isinstance(answer := self._answers.get(), BaseException):
            raise answer
        return iter(answer)

    def resume(self, answer: Any) -> None:
        self._answers.put(answer)
        self.latest = self._requests.get()

    def abandon(self) -> None:
        self._answers.put(_Abandoned())
        self._thread.join()


def _answers(requests: list[Request], lanes: dict[Kind, int], kind: Kind) -> list[Any]:
    """The results of each request's parcels, or the error. If memory runs out, this kind gets half as many lanes.

    With one lane left, the requests go one at a time, in parcels that shrink.
    """
    while True:
        try:
            if lanes[kind] == 1:
                return [list(within_memory(request, jax.local_device_count())) for request in requests]
            answers: list[Any] = [[] for _ in requests]
            for number, results in on_accelerators(requests, lanes[kind], jax.local_device_count()):
                answers[number].append(results)
            return answers
        except Exception as error:
            if not ran_out(error) or lanes[kind] == 1:
                return [error] * len(requests)
            lanes[kind] //= 2


def in_lockstep(jobs: Iterable[tuple[Key, Callable[[], Any]]], at_once: int) -> Iterator[tuple[Key, Any]]:
    """Run `at_once` jobs together on each device, and yield the key and result of each as it ends."""
    lanes: dict[Kind, int] = defaultdict(lambda: at_once)
    waiting = iter(jobs)
    while group := list(itertools.islice(waiting, at_once * jax.local_device_count())):
        under_way: dict[Key, _PausingJob] = {}
        # Jobs limit BLAS to one thread while they sample. Their limits overlap, so each would restore another's.
        blas = threadpool_limits(1, "blas")
        try:
            for key, work in group:
                under_way[key] = _PausingJob(work)
            while under_way:
                kinds = defaultdict(list)
                for key, job in list(under_way.items()):
                    if isinstance(job.latest, BaseException):
                        raise job.latest
                    if isinstance(job.latest, Request):
                        kinds[job.latest.kind()].append(job)
                    else:
                        yield key, under_way.pop(key).latest
                for kind, alike in kinds.items():
                    for job, answer in zip(alike, _answers([job.latest for job in alike], lanes, kind), strict=True):
                        job.resume(answer)
        finally:
            for job in under_way.values():
                job.abandon()
            blas.restore_original_limits()
