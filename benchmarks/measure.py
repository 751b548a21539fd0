"""What every benchmark shares: how it is declared, timed and reported."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import vivax_jax  # noqa: F401  (before JAX, for double precision and a device per core)

import jax  # isort: skip


@dataclass
class Row:
    """A line of the table. Times are wall-clock seconds; `ratio` is baseline over warm, or over total."""

    what: str
    compile: float | None = None
    warm: float | None = None
    total: float | None = None
    baseline: float | None = None
    ratio: float | None = None
    tenfold: float | None = None  # the time at ten times the size, over the time before
    note: str = ""

    def __post_init__(self):
        if self.ratio is None and self.baseline and (self.warm or self.total):
            self.ratio = self.baseline / (self.warm or self.total)

    @classmethod
    def growth(cls, what, larger, smaller, **fields):
        """From the warm times at ten times the size and at the size itself."""
        return cls(what, warm=larger, tenfold=larger / smaller, **fields)


class MissingDataError(Exception):
    pass


def benchmark(cores):
    """Mark a function that yields rows. It runs in a process of its own, held to this many cores."""

    def mark(function):
        function.cores = cores
        return function

    return mark


def sized(full, quick):
    """`quick` in the quick mode, which runs everything at a toy size to catch errors."""
    return quick if os.environ.get("VIVAX_QUICK") else full


def data_folder(name):
    folder = Path(os.environ.get("VIVAX_DATA", ""), name)
    if "VIVAX_DATA" not in os.environ or not folder.is_dir():
        raise MissingDataError(f"set VIVAX_DATA to the folder that holds {name}/")
    return folder


def seconds(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def race(*functions, repeats=15):
    """Each function's (compile, median warm) seconds. They take turns, so that a busy spell slows all alike."""
    firsts = [seconds(function) for function in functions]
    rounds = [[seconds(function) for function in functions] for _ in range(sized(repeats, 1))]
    warm = [statistics.median(times) for times in zip(*rounds, strict=True)]
    return [(max(first - later, 0), later) for first, later in zip(firsts, warm, strict=True)]


def command(*arguments, program=(sys.executable, "-m", "vivax_jax"), **variables):
    """Seconds for the `vivax` command in a new process: imports, compilation and files included."""
    words, environment = [*program, *map(str, arguments)], os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return seconds(lambda: subprocess.run(words, check=True, stdout=subprocess.DEVNULL, env=environment).returncode)


def run_module(module, *arguments, cores):
    """The JSON on the last line that a module prints, in a new process held to so many cores (on Linux)."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
    allowed = os.sched_getaffinity(0) if sized(hasattr(os, "sched_getaffinity"), False) else None
    if allowed:
        os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        words = [sys.executable, "-m", module, *map(str, arguments)]
        output = subprocess.run(words, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)
    return json.loads(output.splitlines()[-1])


def peak_gigabytes():
    """Of this process or the largest of its commands."""
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
