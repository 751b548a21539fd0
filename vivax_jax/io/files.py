"""Write files whole or not at all, and never over another unasked."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

from vivax_jax.errors import InputError

Writer = Callable[[Path], object]

STAGING_PREFIX = ".vivax-"


def check_writable(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse now, before any long work, what `write_files` would refuse after it."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write into {folder}: {existing} is a file. Choose another folder.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write into {folder}: no permission for {existing}. Choose another folder.")
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or use --overwrite (overwrite=True).")


def write_files(folder: Path, writers: Mapping[str, Writer], overwrite: bool) -> None:
    """Put the files in place only once all of them have been written."""
    check_writable(folder, writers, overwrite)
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    # Staged on the same file system, where a rename is atomic.
    # Not `tempfile`'s folder, which is private: on Windows, files made in it would stay private after their move.
    staging, target = existing / f"{STAGING_PREFIX}{uuid.uuid4().hex[:12]}", folder
    try:
        staging.mkdir()
        for name, write in writers.items():
            target = folder / name
            write(staging / name)
            with (staging / name).open("r+b") as file:
                os.fsync(file.fileno())
        target = folder
        folder.mkdir(parents=True, exist_ok=True)
        for name in writers:
            target = folder / name
            (staging / name).replace(target)
    except OSError as error:
        # The error names no file, or the staged one, which the user never asked for.
        if error.errno is None:
            raise OSError(f"Cannot write {target}: {error}") from error
        raise OSError(error.errno, os.strerror(error.errno), str(target)) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula. The reader removes it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def csv_writer(table: pd.DataFrame) -> Writer:
    """Named index levels become the first columns."""
    table = table.reset_index() if any(table.index.names) else table
    return lambda path: table.map(_as_text).rename(columns=_as_text).to_csv(path, index=False)
