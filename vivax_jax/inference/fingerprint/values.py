"""Fingerprints of data and options, which also serve the checkpoints of the first release."""

import dataclasses
import functools
import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from vivax_jax.inference.fingerprint.names import recorded_name
from vivax_jax.inference.priors import describe, signature

UNKNOWN = "an object of unknown content"

# The fields that our classes have gained since release 0.1.0
_ADDED_FIELDS = {
    "vivax_jax.radical_cure.Regimen": ("drug",),
    "vivax_jax.transmission.Setting": ("season", "imported_per_1000_per_year"),
    "vivax_jax.transmission.Campaign": ("coverage", "correlation", "vector_control"),
}


def sha256(content: Any) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else json.dumps(content).encode()).hexdigest()


def plain_array(value: Any) -> np.ndarray:
    """Of a random key too."""
    is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value)


def recorded_fields(value: Any) -> list[str]:
    """Without any that only says where a value came from, or that a later release added and is not in use."""
    return [
        field.name
        for field in dataclasses.fields(value)
        if field.metadata.get("in_fingerprint", True)
        and not (field.metadata.get("optional") and getattr(value, field.name) is None)
    ]


class ValueReader:
    """Fingerprints as release 0.1.0 took them. Its checkpoints open only as long as these stay the same."""

    def __init__(self) -> None:
        self.within: set[int] = set()

    def read(self, value: Any) -> Any:
        if id(value) in self.within:
            return "itself"
        self.within.add(id(value))
        try:
            return self.content(value)
        finally:
            self.within.remove(id(value))

    def content(self, value: Any) -> Any:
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
            return {str(name): self.read(each) for name, each in value.items()}
        if isinstance(value, list | tuple | range):
            return [self.read(each) for each in value]
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            array = plain_array(value)
            return array.tolist() if array.dtype.char in "?bhilqBHILQefd" else self.read(array.tolist())
        if isinstance(value, functools.partial):
            return self.read([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            return self.read([value.__self__, value.__func__])
        if inspect.isfunction(value):
            return self.function(value)
        if dataclasses.is_dataclass(value):
            return {name: self.read(getattr(value, name)) for name in self.fields(value)}
        return self.other(value)

    def fields(self, value: Any) -> list[str]:
        added = _ADDED_FIELDS.get(recorded_name(type(value)), ())
        return [name for name in recorded_fields(value) if name not in added]

    def function(self, function: Any) -> Any:
        name = recorded_name(function)
        if name.startswith("vivax_jax.") or "site-packages" in function.__code__.co_filename:
            return name
        try:
            code = inspect.getsource(function)
        except OSError:  # typed at a prompt
            constants = [each for each in function.__code__.co_consts if not inspect.iscode(each)]
            code = function.__code__.co_code.hex() + repr(constants)
        seen = inspect.getclosurevars(function)
        outer = sorted(seen.nonlocals.items()), sorted(seen.globals.items())
        return f"{name} {sha256([code, self.read([function.__defaults__, function.__kwdefaults__, *outer])])[:12]}"

    def other(self, value: Any) -> Any:
        return f"{UNKNOWN}: {type(value).__name__}"


def _is_file(path: Any) -> bool:
    return os.path.isfile(os.path.expanduser(path))
