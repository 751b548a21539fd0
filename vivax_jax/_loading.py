"""Open any saved result as its own class."""

import os
from typing import Any

from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.estimate import Estimate
from vivax_jax.io.results import Tables, read_tree

_KINDS = {"estimate": Estimate, "posterior": Posterior, "tables": Tables}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result written by `save` or by the `vivax` command. Nothing in the file is executed."""
    tree = read_tree(path)
    kind = tree.attrs.get("kind")
    if kind not in _KINDS:
        raise InputError(f"{path} holds a result of kind {kind!r}, unknown to this vivax_jax. Upgrade it.")
    return _KINDS[kind](tree)
