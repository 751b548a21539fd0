"""What the command sets up for its own process, and the library leaves to its caller."""

import hashlib
import os
import platform
import re
import sys
from pathlib import Path

from vivax_jax import _runtime
from vivax_jax.errors import InputError

_NO = ("n", "no", "f", "false", "off", "0")  # as JAX reads a setting


def _processor() -> str:
    """Machines that share a home folder must not run each other's machine code."""
    description = platform.machine()
    if (details := Path("/proc/cpuinfo")).exists():
        with details.open() as lines:
            description += next((line for line in lines if re.match("flags|Features", line)), "")
    return hashlib.sha256(description.encode()).hexdigest()[:8]


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache and our own, before JAX loads, unless the user has turned it off."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "true").lower() in _NO:
        return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if (chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
        folder = Path(chosen) if chosen and "://" not in chosen else None  # JAX can also use a remote store
    elif (folder := _own_folder()) is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    _runtime.program_folder = folder and folder / "programs"


def _own_folder() -> Path | None:
    """None if there is nowhere to write."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(home, "vivax_jax", _processor())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, since what it holds is run
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def join_other_processes() -> None:
    """Those of a job under Slurm or Open MPI, which JAX finds by itself. Only the first prints results."""
    import jax

    try:
        if not jax.distributed.is_initialized():
            jax.distributed.initialize()
    except ValueError as error:
        raise InputError(
            f"--distributed found no job to join ({error}). Start the command with srun or mpirun, or leave it out."
        ) from None
    if jax.process_index():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
