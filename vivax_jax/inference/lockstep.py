"""Advance many fits together, sending their like requests to the devices as one.

Each fit is ordinary code in a greenlet, which pauses where it would wait for a device. Only one runs at a
time, so there are no races. Teams take turns: while the devices work for one, Python works for the next.
"""

import itertools
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax

from vivax_jax.errors import ResultWarning
from vivax_jax.inference.devices import vectorises
from vivax_jax.inference.parcels import Member, Request, launch

_TEAMS = 2
_STAGGER = 4  # turns in which a team fills


@dataclass(eq=False)
class Task:
    """When it has ended, `value` is what it returned or the exception that it raised."""

    key: int
    member: Member
    value: Any = None
    doubts: list[str] = field(default_factory=list)

    def resume(self) -> None:
        """Hand it the answer in `value`, and keep there its next request or its end."""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", ResultWarning)
            try:
                failed = isinstance(self.value, Exception)
                self.value = self.member.throw(self.value) if failed else self.member.switch(self.value)
            except Exception as error:
                self.value = error
        for each in raised:
            if issubclass(each.category, ResultWarning):
                self.doubts.append(str(each.message))
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _start(tasks: list[Task], lanes: dict[tuple, int], kind: tuple) -> Callable[[], None]:
    """Launch requests of one kind. Calling what this returns gives each task its answer, or the error."""
    requests: list[Request] = [task.value for task in tasks]
    width = lanes[kind]
    try:
        collect: Callable[[], list] | Exception = launch(requests, width)
    except Exception as error:
        collect = error

    def finish() -> None:
        try:
            if isinstance(collect, Exception):
                raise collect
            answers = collect()
        except Exception as error:
            if isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error) and width > 1:
                lanes[kind] = min(lanes[kind], width // 2)
                return _start(tasks, lanes, kind)()
            answers = [error] * len(tasks)
        for task, answer in zip(tasks, answers, strict=True):
            task.value = answer
        return None

    return finish


def in_lockstep(jobs: Iterable[tuple[int, Callable[[], Any]]], at_once: int) -> Iterator[Task]:
    """Run each job, and yield it as it ends. Each device has `at_once` of them in hand from each team."""
    tasks = (Task(key, Member(lambda _, job=job: job())) for key, job in jobs)
    size = at_once * jax.local_device_count()
    lanes: dict[tuple, int] = defaultdict(lambda: at_once if vectorises() else 1)
    teams: deque[tuple[list[Task], list[Callable[[], None]]]] = deque(([], []) for _ in range(_TEAMS))
    while teams:
        team, launched = teams.popleft()
        for finish in launched:
            finish()
        # An accelerator wants its fits at one stage. Cores want them staggered, or they idle while Python prepares all.
        room = size * (not team) if vectorises() else min(size - len(team), -(-size // _STAGGER))
        team += itertools.islice(tasks, room)
        if not team:
            continue
        kinds = defaultdict(list)
        for task in team:
            task.resume()
            if task.member.dead:
                yield task
            else:
                kinds[task.value.kind()].append(task)
        waiting = [task for task in team if not task.member.dead]
        teams.append((waiting, [_start(alike, lanes, kind) for kind, alike in kinds.items()]))
