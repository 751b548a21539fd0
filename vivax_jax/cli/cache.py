"""The folder in which the command keeps compiled code for its next run."""

import contextlib
import hashlib
import os
import platform
import re
from pathlib import Path

from vivax_jax import _runtime

_NO = ("n", "no", "f", "false", "off", "0")  # as JAX reads a setting
_MOST_BYTES = 1e9
_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache and our own, before JAX loads, unless the user has turned it off."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "true").lower() in _NO:
        return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (own := _own_folder()) is not None:
        _trim(own)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(own)
    if (folder := _folder_in_use()) is not None:
        _runtime.program_folder = folder / "programs"


def repairs(warning: str) -> bool:
    """If JAX warns that it cannot read an entry, remove those of that name. It then writes the entry again."""
    damaged, folder = _DAMAGED.match(warning), _folder_in_use()
    if damaged is None or folder is None:
        return False
    try:
        for entry in folder.glob(f"{damaged[1]}-*-cache"):
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _folder_in_use() -> Path | None:
    name = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    return Path(name) if name and "://" not in name else None  # JAX can also use a remote store


def _own_folder() -> Path | None:
    """None if there is nowhere to write."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(home, "vivax_jax", _processor())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, since what it holds is run
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _processor() -> str:
    """Machines that share a home folder must not run each other's machine code."""
    description = platform.machine()
    if (details := Path("/proc/cpuinfo")).exists():
        with details.open() as lines:
            description += next((line for line in lines if re.match("flags|Features", line)), "")
    return hashlib.sha256(description.encode()).hexdigest()[:8]


def _trim(folder: Path) -> None:
    """Remove the files that were used longest ago, until the rest are within the limit."""
    with contextlib.suppress(OSError):  # another run may be trimming too
        files = {path: path.stat() for path in folder.rglob("*") if path.is_file()}
        total = 0
        for path in sorted(files, key=lambda path: -max(files[path].st_atime, files[path].st_mtime)):
            if (total := total + files[path].st_size) > _MOST_BYTES:
                path.unlink()
