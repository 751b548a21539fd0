"""The contract of every public kernel: a value that is refused when it is known gives NaN when it is traced.

    with Verdict(parameters) as verdict:
        require_non_negative("days", days)
    return verdict.on(formula(parameters, days))

Each range is stated once, by a `require_` function or a call of `breaks`. Keep only checks inside the block: a value
from an inner `jit` or `scan` must not be noted for the outer one.
"""

import functools
import weakref
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from vivax_jax._checks import Rule, is_traced, postponed_checks
from vivax_jax._plausibility import computed_values

Tree = TypeVar("Tree")

# Modules do not change, and checking one takes as long as a small kernel.
_passed: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


class Verdict:
    """Checks these modules, and gathers what must be postponed there or within its `with` block."""

    def __init__(self, *modules: Any) -> None:
        self._postponed: list[tuple[Rule, tuple[Any, ...]]] = []
        with self:
            recheck(*modules)

    def __enter__(self) -> Self:
        self._token = postponed_checks.set(self._postponed)
        return self

    def __exit__(self, *_: object) -> None:
        postponed_checks.reset(self._token)

    def known(self) -> bool | None:
        """Whether every value is valid. That is known under `grad`, but not under `jit` or `vmap`."""
        valid = True
        for rule, values in self._postponed:
            numbers = [each.to_concrete_value() if isinstance(each, jax.core.Tracer) else each for each in values]
            if any(each is None for each in numbers):
                return None
            with np.errstate(invalid="ignore"):
                valid &= bool(np.all(rule(*map(np.asarray, numbers))))
        return valid

    def on(self, result: Tree) -> Tree:
        """The result as it is, or NaN throughout, with NaN for its derivative in every value that was checked."""
        if self.known():
            return result
        rules, values = zip(*self._postponed, strict=True)
        return _nan_unless_valid(rules, values, result)


@functools.partial(jax.jit, static_argnums=0)
def _nan_unless_valid(rules: tuple[Rule, ...], values: tuple[tuple[Any, ...], ...], result: Tree) -> Tree:
    valid = functools.reduce(jnp.logical_and, (jnp.all(rule(*own)) for rule, own in zip(rules, values, strict=True)))
    # A selected NaN would have a derivative of 0, and a product's would miss the values that the formula ignores.
    total, factor = sum(map(jnp.sum, jax.tree.leaves(values))), jnp.where(valid, 1.0, jnp.nan)
    return jax.tree.map(lambda each: jnp.where(valid, each, ((each + total) * factor).astype(each.dtype)), result)


def recheck(*modules: Any) -> None:
    """Repeat the checks of these modules and of those within them. JAX and optimisers rebuild one without any."""
    for module in modules:
        if (isinstance(module, eqx.Module) or hasattr(module, "__check_init__")) and id(module) not in _passed:
            with computed_values():
                # `eqx.tree_at` bypasses the converters too.
                _check(jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, int | float) else leaf, module))
            if not is_traced(module):
                _passed[id(module)] = module


def _check(node: Any) -> None:
    if hasattr(node, "__check_init__"):
        node.__check_init__()
        node = tuple(vars(node).values())
    if isinstance(node, tuple):
        for each in node:
            _check(each)
