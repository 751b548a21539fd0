"""Fingerprints that follow the user's own code through all that it refers to."""

import argparse
import collections
import dataclasses
import datetime
import dis
import enum
import functools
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
from collections.abc import Iterator, Mapping, Set
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpyro.distributions import Distribution

from vivax_jax.inference.fingerprint.names import recorded_name
from vivax_jax.inference.fingerprint.values import ValueReader, recorded_fields, sha256

# These are known by name, like the standard library. Any other installed package may be the user's own.
_LIBRARIES = {"vivax_jax", "jax", "jaxlib", "numpy", "scipy", "pandas", "xarray", "numpyro", "equinox", "jaxtyping"}
_LIBRARIES |= {"optax", "matplotlib", "arviz", "tqdm"}
# Names in a function's code, and text among its constants, by which it reaches values that no fingerprint holds
_UNTRACKED_INPUTS = {
    "the files that it reads": re.compile(
        r"open|read_\w+|load(txt)?|genfromtxt|fromfile|open_data\w+|i?glob|listdir|iterdir|connect|urlopen|subprocess"
        r"|\S*\.(csv|tsv|txt|xlsx|nc|json|toml|npy|npz)"
    ),
    "the environment or command line": re.compile("environ|getenv|argv|parse_args|input"),
    "values that it looks up by name": re.compile("eval|exec|globals|__import__|import_module|modules"),
}
_KNOWN_BY_REPR = (bytes, numbers.Number, datetime.date, datetime.time, datetime.timedelta, slice, np.dtype, re.Pattern)


def fingerprint(value: Any) -> Any:
    """What JSON can hold. A table, the path of a file, or the user's own code becomes a hash of its content."""
    return CodeReader().read(value)


class CodeReader(ValueReader):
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
        return recorded_fields(value)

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
            name = recorded_name(value) if inspect.isfunction(value) else _name_of_own(value)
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
            if inner == recorded_name(function):
                return inner
            self.unseen.add(f"the options of the wrapper around {function.__name__}")
            return [function.__code__.co_qualname, inner]
        if "<locals>" in function.__qualname__:
            self.unseen.add(f"what {recorded_name(function)} holds")
        return recorded_name(function)

    def own_function(self, function: Any) -> Any:
        closure = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        outer = {name: cell.cell_contents for name, cell in closure if cell != types.CellType()}
        values = [function.__defaults__, function.__kwdefaults__, vars(function), outer]
        return [self.code(function.__code__, function.__globals__), self.read(values)]

    def code(self, code: types.CodeType, namespace: Mapping[str, Any]) -> Any:
        """The code that runs, which the source file may no longer hold, with the globals that it reads."""
        texts = [*code.co_names, *(each for each in code.co_consts if isinstance(each, str) and "." in each)]
        self.unseen |= {what for what, pattern in _UNTRACKED_INPUTS.items() if any(map(pattern.fullmatch, texts))}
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


def _name_of_own(value: Any) -> str:
    return (value if inspect.ismodule(value) or inspect.isclass(value) else type(value)).__name__


def _literal(constant: Any) -> Any:
    """The order of a set differs from one process to the next."""
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


def _is_written(name: str, member: Any) -> bool:
    """Whether the user wrote this member of a class, which Python and dataclasses also fill."""
    if name == "__annotate_func__":  # Python 3.14 keeps annotations as a function
        return False
    if inspect.isfunction(member):
        return "__create_fn__" not in inspect.unwrap(member).__code__.co_qualname
    if isinstance(member, staticmethod | classmethod):
        return True
    is_field = inspect.ismemberdescriptor(member) or type(member).__name__ == "_tuplegetter"
    return not (is_field or re.fullmatch("_.*_|_abc_impl|_is_protocol", name))


@functools.cache
def _standard_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), os.path.dirname(os.__file__), os.path.join(sys.base_prefix, "DLLs")
