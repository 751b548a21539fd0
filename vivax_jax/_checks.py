"""Checks on arguments. A traced value holds no number to inspect, so its check is postponed: see `_contract`."""

import functools
import inspect
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax.errors import InputError

Held = TypeVar("Held")
Function = TypeVar("Function", bound=Callable[..., Any])

if TYPE_CHECKING:

    class Converted(Generic[Held]):
        """A field with a converter. mypy reads a descriptor's two types, but not a converter's."""

        def __get__(self, instance: object, owner: Any) -> Held: ...
        def __set__(self, instance: object, value: Any) -> None: ...

else:
    Converted = Annotated[Held, "converted"]

ByLabel: TypeAlias = Float[Array, "*batch"] | dict[str, Float[Array, "*batch"]]
# Where values are valid, for floats and for NumPy's and JAX's arrays alike. It is compiled, so define it only once.
Rule: TypeAlias = Callable[..., Any]

postponed_checks: ContextVar[list[tuple[Rule, tuple[Any, ...]]] | None] = ContextVar("postponed_checks", default=None)


def as_float(value: Any) -> Float[Array, "..."]:
    """Field converter: integers would break `grad`, and Python floats retrace `filter_jit`."""
    try:
        if not isinstance(value, jax.Array) and not is_traced(value) and np.asarray(value).dtype.kind in "biuf":
            return jax.device_put(np.array(value, float))  # jnp.asarray would compile for each new shape
        return jnp.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Expected a number or an array of numbers; got {value!r}.") from None


def as_optional_float(value: Any) -> Float[Array, "..."] | None:
    return None if value is None else as_float(value)


def as_float_by_label(value: Any) -> ByLabel:
    """Field converter for one number, or one for each drug, site or regimen."""
    if isinstance(value, Mapping):
        return {str(label): as_float(each) for label, each in value.items()}
    return as_float(value)


def require_by_label(name: str, value: ByLabel, require: Callable[[str, Any], None]) -> None:
    for label, each in value.items() if isinstance(value, dict) else [(None, value)]:
        require(name if label is None else f"{name}[{label!r}]", each)


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def breaks(rule: Rule, *values: Any) -> bool:
    """Whether the values are known to break the rule. If any is traced, the rule is left to the kernel's verdict."""
    if not is_traced(values):
        with np.errstate(invalid="ignore"):
            return not np.all(rule(*map(np.asarray, values)))
    if (postponed := postponed_checks.get()) is not None:
        postponed.append((rule, tuple(each if isinstance(each, jax.Array) else as_float(each) for each in values)))
    return False


@dataclass(frozen=True)
class Range:
    """The values that an argument may take, and their description. Call it with the argument's name and value."""

    holds: Rule
    expected: str

    def __call__(self, name: str, value: Any) -> None:
        if type(value) is float and self.holds(value):  # the usual case, and much the quickest
            return
        if is_traced(value):
            breaks(self.holds, value)
            return
        try:
            values = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be {self.expected}; got {value!r}.") from None
        if not values.ndim and self.holds(float(values)):
            return
        with np.errstate(invalid="ignore"):
            bad = ~self.holds(values)
        if bad.any():
            place = np.argwhere(bad)[0].tolist() if values.ndim else ""
            raise InputError(f"{name}{place} must be {self.expected}; got {values[bad][0]:g}.")


def between(least: float, most: float) -> Range:
    return Range(lambda x: (x >= least) & (x <= most), f"from {least:g} to {most:g}")


require_finite = Range(lambda x: abs(x) < np.inf, "finite")
require_positive = Range(lambda x: (x > 0) & (x < np.inf), "positive and finite")
require_non_negative = Range(lambda x: (x >= 0) & (x < np.inf), "zero or more, and finite")
require_probability = between(0, 1)
require_open_probability = Range(lambda x: (x > 0) & (x < 1), "above 0 and below 1")


def require_one_number(name: str, value: Any) -> None:
    if isinstance(value, bool | list | tuple) or np.ndim(value):
        raise InputError(f"{name} must be one number; got {value!r}.")


def require_count(name: str, value: Any, least: int = 1, most: int | None = None) -> None:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")


def whole(value: Any) -> Any:
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e15:
        return int(value)
    several = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return [whole(each) for each in value] if several else value


def counts_of(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments that are whole numbers."""
    kinds = (int, int | None, Sequence[int], int | Sequence[int])
    return [name for name, each in inspect.signature(function).parameters.items() if each.annotation in kinds]


def takes_whole_floats(function: Function) -> Function:
    """Lets 200.0 stand for 200 in every argument that is a whole number. R sends all numbers so."""
    parameters, counts = inspect.signature(function).parameters.values(), counts_of(function)
    positions = [at for at, each in enumerate(parameters) if each.name in counts and each.kind != each.KEYWORD_ONLY]

    @functools.wraps(function)
    def converting(*arguments: Any, **options: Any) -> Any:
        return function(
            *(whole(value) if at in positions else value for at, value in enumerate(arguments)),
            **{name: whole(value) if name in counts else value for name, value in options.items()},
        )

    return cast(Function, converting)


def require_seed(seed: Any) -> None:
    require_count("seed", seed, least=0, most=2**32 - 1)


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
