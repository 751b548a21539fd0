"""Frozen dataclasses that hold plain Python numbers, and yet can pass through `jit`, `vmap` and `grad`.

An `eqx.Module` turns its numbers into arrays. These keep floats and tuples, which can be hashed, printed and saved, and
hold an array only where JAX has put one. Like a module, each states its ranges in `__check_init__`, for a `Verdict`.
"""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from vivax_jax._checks import as_float, breaks, is_traced, require_one_number
from vivax_jax.errors import InputError

Kind = TypeVar("Kind", bound=type)
Check = Callable[[str, Any], None]


def number(default: Any, check: Check, **metadata: Any) -> Any:
    """A field that holds one number."""
    return dataclasses.field(default=default, metadata={"check": check, **metadata})


def array(default: Any = dataclasses.MISSING, **metadata: Any) -> Any:
    """A field that holds a tuple of numbers, which JAX sees as one array of floats."""
    return dataclasses.field(default=default, metadata={"array": True, **metadata})


def static(default: Any = dataclasses.MISSING, **metadata: Any) -> Any:
    """A field that cannot be traced. Another value needs another compilation."""
    return dataclasses.field(default=default, metadata={"static": True, **metadata})


def optional() -> Any:
    """A field that holds another pytree, or None."""
    return dataclasses.field(default=None, metadata={"optional": True})


def checks_of(holder: Any) -> dict[str, Check]:
    """For each field that holds one number."""
    return {field.name: field.metadata["check"] for field in dataclasses.fields(holder) if "check" in field.metadata}


def _is_left_out(holder: Any, name: str) -> bool:
    return getattr(holder, name) is None and "optional" in holder.__dataclass_fields__[name].metadata


def require_numbers(holder: Any) -> None:
    for name, check in checks_of(holder).items():
        if not _is_left_out(holder, name):
            require_one_number(name, value := getattr(holder, name))
            check(name, value)


def require_not_above(holder: Any, lower: str, upper: str) -> None:
    low, high = as_numbers(getattr(holder, lower)), as_numbers(getattr(holder, upper))
    if breaks(operator.le, low, high):
        raise InputError(f"{lower} ({low:g}) may not be above {upper} ({high:g}).")


def as_numbers(value: Any) -> Any:
    """A float or nested tuples of floats, or an array if any is traced."""
    if type(value) is float or value is None:
        return value
    return as_float(value) if is_traced(value) else plain(np.asarray(value, float))


def plain(value: Any) -> Any:
    """An array, as a transformation returns it, as a number or nested tuples. Anything else is left as it is."""
    if not isinstance(value, np.ndarray | jax.Array):
        return value
    if value.ndim > 1:
        return tuple(map(plain, np.asarray(value)))
    return tuple(value.tolist()) if value.ndim else value.item()


def keep(holder: Any, **values: Any) -> None:
    """Set fields of a frozen object while it is being made."""
    vars(holder).update(values)


def given_fields(holder: Any) -> dict[str, Any]:
    """As `plain` values. A field marked `optional` is left out while it is None, as in earlier releases' files."""
    return {name: plain(value) for name, value in vars(holder).items() if not _is_left_out(holder, name)}


def pytree(kind: Kind) -> Kind:
    """Register a dataclass with JAX, which rebuilds it without any check, since a gradient has no ranges."""
    fields = {field.name: field.metadata for field in dataclasses.fields(kind)}
    fixed = [name for name, marks in fields.items() if marks.get("static")]
    traced = [name for name in fields if name not in fixed]

    def child(holder: Any, name: str) -> Any:
        value = getattr(holder, name)
        return np.array(value, float) if isinstance(value, tuple) and fields[name].get("array") else value

    def flatten(holder: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), child(holder, name)) for name in traced]
        return children, tuple(getattr(holder, name) for name in fixed)

    def rebuild(constants: tuple[Any, ...], children: Any) -> Any:
        holder: Any = object.__new__(kind)
        values = dict(zip([*fixed, *traced], [*constants, *children], strict=True))
        keep(holder, **{name: values[name] for name in fields})
        return holder

    jax.tree_util.register_pytree_with_keys(kind, flatten, rebuild)
    return kind
