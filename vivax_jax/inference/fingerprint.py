"""Reduce data and options to plain values, by which a checkpoint tells whether they have changed."""

import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from vivax_jax.inference.priors import describe

UNKNOWN = "an object of unknown content"


def sha256(content: Any) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else json.dumps(content).encode()).hexdigest()


def fingerprint(value: Any) -> Any:
    """What JSON can hold. A table, or the path of a file, becomes a hash of its content."""
    if isinstance(value, str | os.PathLike):
        return sha256(Path(value).expanduser().read_bytes()) if _is_file(value) else os.fspath(value)
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, pd.DataFrame | pd.Series):
        return sha256(value.to_csv(lineterminator="\n").encode())
    if isinstance(value, Distribution):
        return describe(value)
    if isinstance(digest := getattr(value, "_digest", None), str):
        return digest
    if isinstance(value, Mapping):
        return {str(name): fingerprint(each) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [fingerprint(each) for each in value]
    if hasattr(value, "__array__"):
        return fingerprint(np.asarray(value).tolist())
    if isinstance(value, functools.partial):
        return fingerprint([value.func, value.args, value.keywords])
    if hasattr(value, "__qualname__"):
        # Two levels name a model of ours, wherever inside it the function may come to live.
        return ".".join([*str(value.__module__).split(".")[:2], value.__qualname__])
    if dataclasses.is_dataclass(value):
        return {field.name: fingerprint(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return f"{UNKNOWN}: {type(value).__name__}"


def _is_file(path: Any) -> bool:
    return os.path.isfile(os.path.expanduser(path))
