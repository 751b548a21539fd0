"""A folder in which long work keeps each finished piece, so that a later run can take it up."""

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from vivax_jax import __version__
from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.files import STAGING_PREFIX, Writer, write_files

FORMAT_VERSION = 2

Arrays = dict[str, np.ndarray]
Folder = str | os.PathLike[str] | None

_MANIFEST = "checkpoint.json"
_COUNT = "array_count"  # a zip file checks its members, but not its list of them
_SETTINGS_SINCE_FORMAT_2 = {"sampler"}
_START_AFRESH = "Choose another folder, or delete this one to start again."


@dataclass(frozen=True)
class Checkpoint:
    """Without a folder it keeps nothing. Pieces hold arrays and text only, and are written whole or not at all."""

    folder: Path | None = None
    prefix: str = ""
    format_version: int = FORMAT_VERSION  # of the folder, which keeps the one it was begun with

    def within(self, stage: str) -> "Checkpoint":
        return Checkpoint(self.folder, f"{self.prefix}{stage}.", self.format_version)

    def holds(self, name: str) -> bool:
        """Whether there is such a piece, whole or not."""
        return self.folder is not None and (self.folder / f"{self.prefix}{name}.npz").exists()

    def recall(self, name: str) -> Arrays | None:
        """None for a piece that is missing or damaged: computing it again gives the same."""
        if self.folder is None:
            return None
        try:
            with (
                (self.folder / f"{self.prefix}{name}.npz").open("rb") as file,
                np.load(file, allow_pickle=False) as piece,
            ):
                arrays = dict(piece)
        except (OSError, zipfile.BadZipFile, EOFError, ValueError, RuntimeError):
            return None
        return arrays if arrays.pop(_COUNT, None) == len(arrays) else None

    def keep(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self.folder is not None:
            arrays = {**arrays, _COUNT: len(arrays)}
            writers: dict[str, Writer] = {f"{self.prefix}{name}.npz": lambda path: np.savez(path, **arrays)}
            write_files(self.folder, writers, overwrite=True)

    def remembered(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if (arrays := self.recall(name)) is None:
            self.keep(name, arrays := compute())
        return arrays


def open_checkpoint(folder: Folder, work: str, input_hash: str, settings: Mapping[str, Any]) -> Checkpoint:
    """Begin a checkpoint, or take up one that is of the same `work`, data and settings."""
    if folder is None:
        return Checkpoint()
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"checkpoint must be the path of a folder; got {folder!r}.")
    folder = Path(folder).expanduser()
    settings = {**settings, "precision": str(jnp.result_type(float))}
    ours = {"vivax_checkpoint": FORMAT_VERSION, "work": work, "input_sha256": input_hash, "settings": settings}
    text = json.dumps(ours | {"version": __version__}, default=lambda value: value.tolist(), indent=1)
    others = [each for each in folder.glob("*") if not each.name.startswith(STAGING_PREFIX)]
    if not others:
        write_files(folder, {_MANIFEST: lambda path: path.write_text(text)}, overwrite=True)
    return Checkpoint(folder, format_version=_require_same(folder, json.loads(text)))


def _require_same(folder: Path, ours: dict[str, Any]) -> int:
    """Returns the folder's format."""
    try:
        theirs = json.loads((folder / _MANIFEST).read_text())
        version, settings = int(theirs["vivax_checkpoint"]), dict(theirs["settings"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} holds other files, and no readable {_MANIFEST}. Give a new folder.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"The checkpoint {folder} has format {version}, newer than this vivax_jax reads. Upgrade it.")
    if theirs.get("work") != ours["work"]:
        raise InputError(f"The checkpoint {folder} is of {theirs.get('work')}, not {ours['work']}. {_START_AFRESH}")
    if theirs.get("input_sha256") != ours["input_sha256"]:
        raise InputError(f"The checkpoint {folder} was made from other data. {_START_AFRESH}")
    for name, value in ours["settings"].items():
        if version == 1 and name in _SETTINGS_SINCE_FORMAT_2:
            continue
        if name not in settings or json.dumps(settings[name], sort_keys=True) != json.dumps(value, sort_keys=True):
            raise InputError(
                f"The checkpoint {folder} was made with other settings: {name} was {settings.get(name)!r:.200} and "
                f"is now {value!r:.200}. {_START_AFRESH}"
            )
    if theirs.get("version") != __version__:
        begun = f"The checkpoint {folder} was begun by vivax_jax {theirs.get('version')}, and this is {__version__}."
        warn_of([f"{begun} The result will mix their work; if this model has been corrected since, start again."])
    return version
