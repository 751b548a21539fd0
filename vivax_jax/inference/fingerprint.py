"""Reduce data and options to plain values, by which a checkpoint tells whether they have changed."""

import dataclasses
import functools
import hashlib
import inspect
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from vivax_jax.inference.priors import describe, signature

UNKNOWN = "an object of unknown content"


def sha256(content: Any) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else json.dumps(content).encode()).hexdigest()


def plain_array(value: Any) -> np.ndarray:
    """Of a random key too."""
    is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value)


def fingerprint(value: Any, within: tuple[int, ...] = ()) -> Any:
    """What JSON can hold. A table, or the path of a file, becomes a hash of its content."""
    if id(value) in within:
        return "itself"
    inner = functools.partial(fingerprint, within=(*within, id(value)))
    if isinstance(value, str | os.PathLike):
        return sha256(Path(value).expanduser().read_bytes()) if _is_file(value) else os.fspath(value)
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, pd.DataFrame | pd.Series):
        return sha256(value.to_csv(lineterminator="\n").encode())
    if isinstance(value, Distribution):
        return f"{describe(value)} {sha256(signature(value))[:12]}"
    if inspect.ismodule(value) or inspect.isclass(value):
        return value.__name__
    if isinstance(digest := getattr(value, "_digest", None), str):
        return digest
    if isinstance(value, Mapping):
        return {str(name): inner(each) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [inner(each) for each in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return inner(plain_array(value).tolist())
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__self__, value.__func__])
    if inspect.isfunction(value):
        return _function(value, inner)
    if dataclasses.is_dataclass(value):
        return {field.name: inner(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return f"{UNKNOWN}: {type(value).__name__}"


def _function(function: Any, inner: Callable[[Any], Any]) -> str:
    """A library's is known by name. The user's own is known by its code, and by the values it refers to."""
    # Two levels name a model of ours, wherever inside it the function may come to live.
    name = ".".join([*str(function.__module__).split(".")[:2], function.__qualname__])
    if name.startswith("vivax_jax.") or "site-packages" in function.__code__.co_filename:
        return name
    try:
        code = inspect.getsource(function)
    except OSError:  # typed at a prompt
        code = function.__code__.co_code.hex() + repr(
            [each for each in function.__code__.co_consts if not inspect.iscode(each)]
        )
    seen = inspect.getclosurevars(function)
    values = [
        function.__defaults__,
        function.__kwdefaults__,
        sorted(seen.nonlocals.items()),
        sorted(seen.globals.items()),
    ]
    return f"{name} {sha256([code, inner(values)])[:12]}"


def _is_file(path: Any) -> bool:
    return os.path.isfile(os.path.expanduser(path))
