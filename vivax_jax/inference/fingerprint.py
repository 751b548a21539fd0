"""Reduce data, options and the user's code to plain values, by which a checkpoint tells whether they have changed."""

import argparse
import collections
import dataclasses
import datetime
import dis
import enum
import functools
import hashlib
import importlib.util
import inspect
import json
import logging
import numbers
import os
import re
import sys
import sysconfig
import types
import warnings
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpyro.distributions import Distribution

from vivax_jax.errors import ResultWarning
from vivax_jax.inference.priors import describe, signature
from vivax_jax.io.checkpoints import Checkpoint, Folder, open_checkpoint

UNKNOWN = "an object of unknown content"

# A checkpoint without this setting was made when fingerprints saw less of the user's code.
_SCHEME = {"fingerprints": 2}
# The fields that our classes have gained since then
_ADDED_FIELDS = {"vivax_jax.radical_cure.Regimen": ("drug",)}
# Checkpoints hold our names as they were first released, so what has since moved to another package keeps its old one.
_FIRST_PACKAGES = dict.fromkeys(
    (f"vivax_jax.scenario.{name}" for name in ("Population", "Regimen", "eligibility", "regimen")),
    "vivax_jax.radical_cure",
)
# These are known by name, like the standard library. Any other installed package may be the user's own.
_LIBRARIES = {"vivax_jax", "jax", "jaxlib", "numpy", "scipy", "pandas", "xarray", "numpyro", "equinox", "jaxtyping"}
_LIBRARIES |= {"optax", "matplotlib", "arviz", "tqdm"}
# Names in a function's code, and text among its constants, by which it reaches values that no fingerprint holds
_OUT_OF_SIGHT = {
    "the files that it reads": re.compile(
        r"open|read_\w+|load(txt)?|genfromtxt|fromfile|open_data\w+|i?glob|listdir|iterdir|connect|urlopen|subprocess"
        r"|\S*\.(csv|tsv|txt|xlsx|nc|json|toml|npy|npz)"
    ),
    "the environment or command line": re.compile("environ|getenv|argv|parse_args|input"),
    "values that it looks up by name": re.compile("eval|exec|globals|__import__|import_module|modules"),
}
_KNOWN_BY_REPR = (bytes, numbers.Number, datetime.date, datetime.time, datetime.timedelta, slice, np.dtype, re.Pattern)


def sha256(content: Any) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else json.dumps(content).encode()).hexdigest()


def plain_array(value: Any) -> np.ndarray:
    """Of a random key too."""
    is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value)


def fingerprint(value: Any) -> Any:
    """What JSON can hold. A table, the path of a file, or the user's own code becomes a hash of its content."""
    return _Reader().read(value)


def open_batch_checkpoint(
    folder: Folder, fit: Any, cases: Mapping[str, Any], tables: Mapping[str, Any], settings: Mapping[str, Any]
) -> Checkpoint:
    """Begin or take up a batch's checkpoint, with a warning if the fits in it could be stale for all we can tell.

    `settings` are the batch's, as plain values. The fingerprints of `fit` and `cases` are added to them here.
    """
    if folder is None:
        return Checkpoint()

    def identity(reader: _FirstReader) -> tuple[str, dict[str, Any]]:
        own = {"fit": reader.read(fit), "cases": reader.read(cases)}
        return sha256(list(reader.read(tables).items())), {**settings, **own}

    reader = _Reader()
    data, ours = identity(reader)
    if _predates_scheme(folder):
        kept = open_checkpoint(folder, "a batch", *identity(_FirstReader()))
        if reader.hashes:
            reader.unseen.add("the values and helpers that it uses, which an earlier release recorded only in part")
    else:
        kept = open_checkpoint(folder, "a batch", data, ours | _SCHEME)
    if reader.unseen and any(Path(folder).expanduser().glob("*.npz")):
        warnings.warn(
            f"Finished fits are taken from the checkpoint {folder}, which cannot vouch for your own code. It would "
            f"not show a change in {'; or in '.join(sorted(reader.unseen))}. If there has been one, those fits are "
            "stale: delete the folder and start again.",
            ResultWarning,
            stacklevel=3,
        )
    return kept


def _predates_scheme(folder: Any) -> bool:
    try:
        return not _SCHEME.keys() & json.loads(Path(folder, "checkpoint.json").expanduser().read_text())["settings"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


class _FirstReader:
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
        added = _ADDED_FIELDS.get(_name(type(value)), ())
        return [field.name for field in dataclasses.fields(value) if field.name not in added]

    def function(self, function: Any) -> Any:
        name = _name(function)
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


class _Reader(_FirstReader):
    """Follows the user's code through all that it refers to, and notes in `unseen` what it cannot follow."""

    def __init__(self) -> None:
        super().__init__()
        self.unseen: set[str] = set()
        self.hashes: dict[int, tuple[Any, str]] = {}  # of the user's objects, held so that no id is used again

    def content(self, value: Any) -> Any:
        if value is None or type(value) in (str, bool, int, float):
            return super().content(value)
        if value is os.environ:
            return self.unknown(value, "the environment or command line")
        if inspect.ismodule(value):
            return self.hashed(value, self.module) if self.is_own(value.__name__, value) else value.__name__
        if inspect.isclass(value):
            return self.hashed(value, self.kind) if self.is_own(value.__module__) else value.__name__
        if not isinstance(value, Distribution) and self.is_own(type(value).__module__):
            return self.hashed(value, self.instance)
        if isinstance(value, collections.defaultdict):
            return self.read([dict(value), value.default_factory])
        return super().content(value)

    def fields(self, value: Any) -> list[str]:
        return [field.name for field in dataclasses.fields(value)]

    def is_own(self, name: str, module: Any = None) -> bool:
        """Whether the module of this name is the user's, and not a library's."""
        package = str(name).partition(".")[0]
        if package in _LIBRARIES or package in sys.builtin_module_names:
            return False
        path = getattr(sys.modules.get(package, module), "__file__", None)
        return package == "__main__" or self.is_own_file(package, path)

    def is_own_file(self, package: str, path: str | None) -> bool:
        if path and re.search(r"[/\\](site|dist)-packages[/\\]", path):
            self.unseen.add(f"the installed package {package}")
            return False
        return package not in sys.stdlib_module_names or bool(path and not str(path).startswith(_standard_folders()))

    def hashed(self, value: Any, parts: Any) -> str:
        if id(value) not in self.hashes:
            name = _name(value) if inspect.isfunction(value) else _name_of_own(value)
            try:
                content = parts(value)
            except Exception:  # the user's objects may do anything when they are looked at
                content = self.unknown(value, f"what {name} refers to")
            self.hashes[id(value)] = value, f"{name} {sha256(content)[:12]}"
        return self.hashes[id(value)][1]

    def function(self, function: Any) -> Any:
        # functools.wraps copies a function's name and module, but not its globals.
        if self.is_own(function.__globals__.get("__name__", "")):
            return self.hashed(function, self.own_function)
        if hasattr(function, "__wrapped__"):  # as by jax.grad
            inner = self.read(function.__wrapped__)
            if inner == _name(function):
                return inner
            self.unseen.add(f"the options of the wrapper around {function.__name__}")
            return [function.__code__.co_qualname, inner]
        if "<locals>" in function.__qualname__:
            self.unseen.add(f"what {_name(function)} holds")
        return _name(function)

    def own_function(self, function: Any) -> Any:
        closure = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        outer = {name: cell.cell_contents for name, cell in closure if cell != types.CellType()}
        values = [function.__defaults__, function.__kwdefaults__, vars(function), outer]
        return [self.code(function.__code__, function.__globals__), self.read(values)]

    def code(self, code: types.CodeType, namespace: Mapping[str, Any]) -> Any:
        """The code that runs, which the source file may no longer hold, with the globals that it reads."""
        texts = [*code.co_names, *(each for each in code.co_consts if isinstance(each, str) and "." in each)]
        self.unseen |= {what for what, pattern in _OUT_OF_SIGHT.items() if any(map(pattern.fullmatch, texts))}
        # Comprehensions, lambdas, and inner functions and classes are code among the constants.
        constants = [self.code(each, namespace) if inspect.iscode(each) else _literal(each) for each in code.co_consts]
        body = [code.co_code.hex(), code.co_exceptiontable.hex(), code.co_names, code.co_varnames, constants]
        return [body, [self.read(each) for each in self.referred_to(code, namespace)]]

    def referred_to(self, code: types.CodeType, namespace: Mapping[str, Any]) -> Iterator[Any]:
        """Of a module that is used only as in `settings.RATE`, just that attribute counts."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for at, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
                value = namespace[step.argval]
                for after in steps[at + 1 :]:
                    is_attribute = after.opname in ("LOAD_ATTR", "LOAD_METHOD") and inspect.ismodule(value)
                    if not (is_attribute and self.is_own(value.__name__, value) and after.argval in vars(value)):
                        break
                    value = vars(value)[after.argval]
                yield value
            elif step.opname == "IMPORT_NAME":
                level, names = steps[at - 2].argval, steps[at - 1].argval
                yield self.imported(step.argval, namespace, names, level)

    def imported(self, name: str, namespace: Mapping[str, Any], names: Any, level: int) -> Any:
        """A module of the user's that a function imports is imported now, to be the same before and after a call."""
        package = name.partition(".")[0]
        try:
            if not level and package not in sys.modules:
                found = importlib.util.find_spec(package)
                if found is None or package in _LIBRARIES or found.origin in ("built-in", "frozen"):
                    return None
                if not self.is_own_file(package, found.origin):
                    return None
            elif not level and not self.is_own(package):
                return None
            module = __import__(name, dict(namespace), None, names or (), level)
        except Exception:
            return self.unknown(name, f"the module {name}")
        return [getattr(module, each, None) for each in names] if names else module

    def module(self, module: Any) -> Any:
        return self.read({name: each for name, each in sorted(vars(module).items()) if not name.startswith("__")})

    def kind(self, kind: Any) -> Any:
        members = {name: each for name, each in sorted(vars(kind).items()) if _is_written(name, each)}
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        factories = [field.default_factory for field in fields if field.default_factory is not dataclasses.MISSING]
        return self.read([kind.__bases__, members, factories, getattr(kind, "_field_defaults", None)])

    def instance(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, enum.Enum):
            return self.read([kind, value.name, value.value])
        slots = [name for name in dir(kind) if inspect.ismemberdescriptor(inspect.getattr_static(kind, name, None))]
        state = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
        for name, each in getattr(value, "__dict__", {}).items():
            if not isinstance(inspect.getattr_static(kind, name, None), functools.cached_property):
                state[name] = each
        holders = (str, int, float, Mapping, list, tuple, Set, np.ndarray, pd.DataFrame, functools.partial)
        return [self.read([kind, state]), super().content(value) if isinstance(value, holders) else None]

    def unknown(self, value: Any, what: str) -> str:
        self.unseen.add(what)
        return super().other(value)

    def other(self, value: Any) -> Any:
        if isinstance(value, logging.Logger):
            return value.name
        if isinstance(value, (*_KNOWN_BY_REPR, enum.Enum)):
            return repr(value)
        if isinstance(value, Set):
            return sorted(json.dumps(self.read(each)) for each in value)
        if isinstance(value, types.SimpleNamespace | argparse.Namespace):
            return self.read(vars(value))
        if isinstance(value, pd.Index):
            return self.read(value.to_series())
        if isinstance(value, xr.DataTree):
            return self.read({node.path: node.to_dataset() for node in value.subtree})
        if isinstance(value, xr.Dataset | xr.DataArray):
            return sha256(self.read(value.to_dict(data="array")))
        if isinstance(value, property):
            return self.read([value.fget, value.fset])
        if isinstance(value, functools.cached_property):
            return self.read(value.func)
        if hasattr(value, "__wrapped__"):  # as by jax.jit, functools.cache or staticmethod
            return self.read(value.__wrapped__)
        if inspect.isbuiltin(value):
            return self.read([value.__self__, value.__name__])
        if isinstance(value, np.ufunc | jax.numpy.ufunc):
            return repr(value)
        return self.unknown(value, f"an object of type {type(value).__name__}")


def _name(function: Any) -> str:
    # Two levels name a model of ours, wherever inside it the function may come to live.
    package, name = ".".join(str(function.__module__).split(".")[:2]), function.__qualname__
    return f"{_FIRST_PACKAGES.get(package + '.' + name.partition('.')[0], package)}.{name}"


def _name_of_own(value: Any) -> str:
    return (value if inspect.ismodule(value) or inspect.isclass(value) else type(value)).__name__


def _literal(constant: Any) -> Any:
    """The order of a set differs from one process to the next."""
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


def _is_written(name: str, member: Any) -> bool:
    """Whether the user wrote this member of a class, which Python and dataclasses also fill."""
    if inspect.isfunction(member):
        return "__create_fn__" not in inspect.unwrap(member).__code__.co_qualname
    if isinstance(member, staticmethod | classmethod):
        return True
    is_field = inspect.ismemberdescriptor(member) or type(member).__name__ == "_tuplegetter"
    return not (is_field or re.fullmatch("_.*_|_abc_impl|_is_protocol", name))


@functools.cache
def _standard_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), os.path.dirname(os.__file__), os.path.join(sys.base_prefix, "DLLs")


def _is_file(path: Any) -> bool:
    return os.path.isfile(os.path.expanduser(path))
