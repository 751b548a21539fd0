"""Open a batch's checkpoint under the fingerprints with which it was made."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vivax_jax.errors import warn
from vivax_jax.inference.fingerprint.user_code import CodeReader
from vivax_jax.inference.fingerprint.values import ValueReader, sha256
from vivax_jax.io.checkpoints import Checkpoint, Folder, open_checkpoint

# A checkpoint without this setting was made when fingerprints saw less of the user's code.
_SCHEME = {"fingerprints": 2}


def open_batch_checkpoint(
    folder: Folder,
    fit: Any,
    cases: Mapping[str, Any],
    tables: Mapping[str, Any],
    settings: Mapping[str, Any],
    work: str = "a batch",
) -> Checkpoint:
    """Begin or take up a batch's checkpoint, with a warning if the fits in it could be stale for all we can tell.

    `settings` are the batch's, as plain values. The fingerprints of `fit` and `cases` are added to them here.
    """
    if folder is None:
        return Checkpoint()

    def identity(reader: ValueReader) -> tuple[str, dict[str, Any]]:
        own = {"fit": reader.read(fit), "cases": reader.read(cases)}
        return sha256(list(reader.read(tables).items())), {**settings, **own}

    reader = CodeReader()
    data, ours = identity(reader)
    if _predates_scheme(folder):
        checkpoint = open_checkpoint(folder, work, *identity(ValueReader()))
        if reader.hashes:
            reader.unseen.add("the values and helpers that it uses, which an earlier release recorded only in part")
    else:
        checkpoint = open_checkpoint(folder, work, data, ours | _SCHEME)
    if reader.unseen and any(Path(folder).expanduser().glob("*.npz")):
        warn(
            f"Finished fits are taken from the checkpoint {folder}, which cannot vouch for your own code. It would "
            f"not show a change in {'; or in '.join(sorted(reader.unseen))}. If there has been one, those fits are "
            "stale: delete the folder and start again."
        )
    return checkpoint


def _predates_scheme(folder: Any) -> bool:
    try:
        return not _SCHEME.keys() & json.loads(Path(folder, "checkpoint.json").expanduser().read_text())["settings"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
