"""The cores and memory that this process may use, which under a scheduler or in a container are not the machine's."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
_QUOTA_FILES = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # the first of version 2, the others of version 1
_ASSUMED_MEMORY = 16e9  # where the system does not say


def available_cores() -> int:
    """The cores that it may run on, or fewer if it has a quota of processor time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        allowed = [number for name in _QUOTA_FILES for number in _numbers(group / name)]
        if len(allowed) == 2:  # a quota and its period
            cores = min(cores, math.ceil(allowed[0] / allowed[1]))
    return cores


def available_memory() -> float:
    """Bytes in the machine, or fewer if its container, its job or `ulimit` allows less."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        # JAX reserves gigabytes of addresses that it never fills, and they count against this limit.
        limits.append(addresses - page * sum(_numbers(_ROOT / "proc/self/statm")[:1]))
    return max(min(limits), 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's Linux control group, of version 1 or 2, and of each group that holds it."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_ROOT / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Without "max" and -1, which mean no limit."""
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
