"""Run a kernel for each draw, and check its results wherever they hold numbers."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from vivax_jax._checks import is_traced
from vivax_jax._contract import recheck
from vivax_jax.errors import InputError
from vivax_jax.parallel.mapping import map_items
from vivax_jax.transmission.parameters import Campaign, Setting, changed

_PER_DEVICE = 16


@functools.lru_cache(maxsize=32)
def _vectorised(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return jax.jit(jax.vmap(function, (0, None)))


def each_draw(function: Callable[[Any, Any], Any], draws: Any, shared: Any) -> Any:
    """`function(draw, shared)` along the leading axis: on all devices, or under the caller's transformation."""
    # Under `jit` even constants are staged, which only a new array reveals.
    if is_traced(draws, shared, jnp.negative(0.0)):
        return _vectorised(function)(draws, shared)
    return map_items(function, draws, shared, _PER_DEVICE)


def concrete(tree: Any) -> Any:
    """As NumPy arrays where the values exist, as they do under `grad`. Under `jit` or `vmap` they stay traced."""

    def value(leaf: Any) -> Any:
        leaf = lax.stop_gradient(leaf) if is_traced(leaf) else leaf
        return leaf if is_traced(leaf) else np.asarray(leaf)

    return jax.tree.map(value, tree)


def require_untraced(name: str, *trees: Any) -> None:
    """For a function that returns tables. What an optimiser has rebuilt must pass the checks of a new object."""
    if is_traced(trees, jnp.negative(0.0)):
        raise InputError(
            f"{name} returns tables, so it cannot run under jit, vmap or grad. Transform predict or burden instead."
        )
    recheck(*trees)
    for module in trees:
        if isinstance(module, Setting | Campaign):
            changed(module)  # their converters ask for whole people, and for rounds in order


def digest(*trees: Any) -> str:
    return hashlib.sha256(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(trees))).hexdigest()


class FailedDraw(NamedTuple):
    draw: int
    words: str


def first_failure(failed: Any, count: int | None) -> FailedDraw | None:
    """The first draw that failed, if that can be known, and words that name it in a message."""
    if is_traced(failed) or not failed.any():
        return None
    draw = int(np.argmax(failed))
    return FailedDraw(draw, f" in draw {draw}" if count else "")


def without_simulation_options(setting: Setting) -> Setting:
    """Reset what only simulation depends on, so that such settings share compiled code."""
    return setting if setting.mosquito_births == "regulated" else changed(setting, mosquito_births="regulated")


def without_treatment_options(setting: Setting) -> Setting:
    """Reset what only treatment or simulation depends on, so that such settings share compiled code."""
    if setting.unreached_fraction is setting.blood_only_fraction is None and setting.blood_clearance == "per_person":
        return without_simulation_options(setting)
    changes: dict[str, Any] = {"unreached_fraction": None, "blood_only_fraction": None, "blood_clearance": "per_person"}
    return changed(setting, mosquito_births="regulated", **changes)
