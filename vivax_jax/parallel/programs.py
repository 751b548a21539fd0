"""Compile a function once in a process and, in the `vivax` command, trace it only once on a machine.

JAX's own cache keeps machine code, but finds it by tracing the function again, which takes most of a second run.
So the command also keeps each traced program. It alone may: it runs none of the user's functions, and so the
package's source and the libraries' versions settle what a function does.
"""

import functools
import hashlib
import itertools
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from vivax_jax import _runtime
from vivax_jax.io.files import write_files

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "equinox", "optax", "diffrax")
_CHECKSUM_BYTES = 32


def compiled(function: Callable[..., Any], types: tuple, identity: Any, device: Any) -> Callable[..., Any]:
    """`function` of arrays with these (shape, dtype). It must follow from `identity` and the package's source alone.

    An `identity` that holds a closure or a lambda cannot be pickled, and then nothing is kept.
    """
    sharding = jax.sharding.make_single_device_sharding(device)
    arguments = [jax.ShapeDtypeStruct(*each, sharding=sharding) for each in types]
    if (path := _path((identity, types))) is None:
        return jax.jit(function).lower(*arguments).compile()
    program, outline = _recalled(path) or _traced_and_kept(path, function, types)
    structure = jax.tree.structure(outline)
    run = jax.jit(jax.export.deserialize(program).call).lower(*arguments).compile()
    return lambda *leaves: jax.tree.unflatten(structure, run(*leaves))


def _path(description: Any) -> Path | None:
    if _runtime.program_folder is None:
        return None
    try:
        key = pickle.dumps([_surroundings(), jax.enable_x64.value, description])
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return _runtime.program_folder / hashlib.sha256(key).hexdigest()


@functools.cache
def _surroundings() -> str:
    """All else that a traced program may depend on."""
    from importlib import metadata

    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "EQX_")))
    digest = hashlib.sha256(repr([sys.version, settings, *map(metadata.version, _LIBRARIES)]).encode())
    for source in sorted(Path(_runtime.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _recalled(path: Path) -> tuple[bytearray, Any] | None:
    """None if the file is missing or damaged. The folder is as private as JAX's cache, whose content is also run."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, content = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None


def _traced_and_kept(path: Path, function: Callable[..., Any], types: tuple) -> tuple[bytearray, Any]:
    """The program, and an outline of its results with 0 for each array. Equinox's tree definitions do not pickle."""
    outlines = []

    def flat(*leaves: Any) -> list:
        results = function(*leaves)
        outlines.append(jax.tree.map(lambda _: 0, results))
        return jax.tree.leaves(results)

    kept = jax.export.export(jax.jit(flat))(*itertools.starmap(jax.ShapeDtypeStruct, types)).serialize(), outlines[0]
    try:
        content = pickle.dumps(kept)
        write_files(
            path.parent, {path.name: lambda to: to.write_bytes(hashlib.sha256(content).digest() + content)}, True
        )
    except (OSError, ValueError, pickle.PicklingError, AttributeError):
        pass  # a full or read-only disk costs only time
    return kept
