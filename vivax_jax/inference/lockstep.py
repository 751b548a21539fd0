"""Advance many fits together on an accelerator, sending their like requests to it as one array.

Each fit is ordinary code in a thread of its own, which pauses where it would wait for the device. Only one thread
runs at a time, so there are no races. NumPyro's handlers and warnings filters are shared by all threads, so this is
only for the library's own fits, which leave none open while they pause.
"""

import contextvars
import itertools
import queue
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import jax

from vivax_jax.inference.parcels import Request, answered_by, on_accelerators

Key = TypeVar("Key")


class _Abandoned(BaseException):
    """Ends a paused fit whose batch has been interrupted."""


class _PausingFit:
    """`latest` is the request at which it is paused or, once it has ended, what it returned or raised."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self._answers: queue.SimpleQueue = queue.SimpleQueue()
        self._requests: queue.SimpleQueue = queue.SimpleQueue()
        arguments = (self._run, job, jax.enable_x64.value)
        threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
        self.latest = self._requests.get()

    def _run(self, job: Callable[[], Any], double_precision: bool) -> None:
        answered_by.set(self._ask)
        try:
            with jax.enable_x64(double_precision):
                self._requests.put(job())
        except BaseException as error:
            self._requests.put(error)

    def _ask(self, request: Request) -> Any:
        self._requests.put(request)
        if isinstance(answer := self._answers.get(), BaseException):
            raise answer
        return answer

    def resume(self, answer: Any) -> None:
        self._answers.put(answer)
        self.latest = self._requests.get()

    def abandon(self) -> None:
        self._answers.put(_Abandoned())


def _answers(requests: list[Request], lanes: dict[tuple, int], kind: tuple) -> list[Any]:
    """Each request's answer, or the error. When memory runs out, this kind goes on with half as many lanes."""
    while True:
        try:
            return on_accelerators(requests, lanes[kind])
        except Exception as error:
            if "RESOURCE_EXHAUSTED" not in str(error) or lanes[kind] == 1:
                return [error] * len(requests)
            lanes[kind] //= 2


def in_lockstep(jobs: Mapping[Key, Callable[[], Any]], at_once: int) -> Iterator[tuple[Key, Any]]:
    """Run `at_once` jobs together on each device, and yield the key and result of each as it ends."""
    lanes: dict[tuple, int] = defaultdict(lambda: at_once)
    waiting = iter(jobs.items())
    while group := list(itertools.islice(waiting, at_once * jax.local_device_count())):
        under_way: dict[Key, _PausingFit] = {}
        try:
            for key, job in group:
                under_way[key] = _PausingFit(job)
            while under_way:
                kinds = defaultdict(list)
                for key, fit in list(under_way.items()):
                    if isinstance(fit.latest, BaseException):
                        raise fit.latest
                    if isinstance(fit.latest, Request):
                        kinds[fit.latest.kind()].append(fit)
                    else:
                        yield key, under_way.pop(key).latest
                for kind, fits in kinds.items():
                    for fit, answer in zip(fits, _answers([fit.latest for fit in fits], lanes, kind), strict=True):
                        fit.resume(answer)
        finally:
            for fit in under_way.values():
                fit.abandon()
