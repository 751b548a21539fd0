"""A NumPyro model as a function of one unconstrained vector, and its mode by gradient."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from vivax_jax.inference.optimise import Box, Minimum, minimise
from vivax_jax.parallel.mapping import for_one, map_items, parcel_size

Position = Float[np.ndarray, " dimensions"]

_DIFFERENCE_STEP = 1e-4
WIDEST = 10.0  # standard deviations beyond this, on a log or logit scale, mean no mode at all
REACH = 12.0  # of the search from the start. It keeps trial steps from the overflow of the transforms.
_MOST_EVALUATIONS = 400
_PROBES = 16  # in a parcel
_BLOCK = 512  # positions transformed at once


class Evaluations(NamedTuple):
    """At each position, the log density (−inf where it is not a number) and the model's sites, deterministic too."""

    log_density: np.ndarray
    sites: dict[str, np.ndarray]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The posterior of `model(data)`. `start` gives a value for every site that the model samples.

    `prior(data)` samples the same sites without the likelihood, which spares compiling that for transforms.
    Targets with the same two functions, and data of the same shapes, share all compiled code. A core evaluates
    `vectorised_points` positions as one array, which pays only for a model that takes microseconds.
    """

    model: Callable[[Any], Any] = field(metadata={"static": True})
    prior: Callable[[Any], Any] = field(metadata={"static": True})
    data: Any
    start: dict[str, Any]
    vectorised_points: int = field(default=1, metadata={"static": True})

    def unconstrained_start(self) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
        """As a vector, and the function that turns any such vector back into sites."""
        return ravel_pytree(unconstrain_fn(self.prior, (self.data,), {}, self.start))

    def potential(self, position: Float[Array, " dimensions"]) -> Float[Array, ""]:
        """Minus the log density, the Jacobian of the transform included."""
        return potential_energy(self.model, (self.data,), {}, self.unconstrained_start()[1](position))

    def start_position(self) -> Position:
        return for_one(_start_position, self, None)

    def evaluate(self, positions: Float[np.ndarray, "count dimensions"]) -> Evaluations:
        """The positions are independent work for all devices, and no gradient is compiled."""
        count, dimensions = positions.shape
        groups = np.resize(positions, (-(-count // self.vectorised_points), self.vectorised_points, dimensions))
        found = map_items(_evaluate, groups, self, parcel_size(on_core=32, on_accelerator=128))
        return jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:])[:count], found)

    def gradients(self, positions: Float[np.ndarray, "count dimensions"]) -> tuple[np.ndarray, np.ndarray]:
        """The potential and its gradient at each. Where either is not finite, the potential is infinite."""
        found = self.descend(positions, reach=np.inf, most_evaluations=1)
        return np.asarray(found.value), np.asarray(found.gradient)

    def descend(self, starts: Float[np.ndarray, "count dimensions"], reach: float, most_evaluations: int) -> Minimum:
        return map_items(_descend, starts, (self, np.float64(reach), most_evaluations), _PROBES)

    def sites(self, positions: Float[np.ndarray, "*batch dimensions"]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """At each position, the sites on their own scales, and the log prior with the transform's Jacobian."""
        flat = positions.reshape(-1, positions.shape[-1])
        blocks = np.resize(flat, (-(-len(flat) // _BLOCK), _BLOCK, flat.shape[1]))
        return jax.tree.map(
            lambda each: np.concatenate(each)[: len(flat)].reshape(positions.shape[:-1] + each.shape[2:]),
            map_items(_sites, blocks, self, 4),
        )


def _start_position(target: Target, _: None) -> Array:
    return target.unconstrained_start()[0]


def _evaluate(positions: Array, target: Target) -> Evaluations:
    by_site = target.unconstrained_start()[1]

    def at(position: Array) -> Evaluations:
        with handlers.trace() as trace:
            density = -potential_energy(target.model, (target.data,), {}, by_site(position))
        sites = {name: site["value"] for name, site in trace.items() if name in target.start or _is_recorded(site)}
        return Evaluations(jnp.where(density < jnp.inf, density, -jnp.inf), sites)  # type: ignore[arg-type]

    if len(positions) == 1:  # without the extra axis, which slows a large model
        return jax.tree.map(lambda each: each[None], at(positions[0]))
    return jax.vmap(at)(positions)


def _is_recorded(site: dict[str, Any]) -> bool:
    return site["type"] == "deterministic"


def _descend(start: Array, shared: tuple[Target, Array, Array]) -> Minimum:
    target, reach, most_evaluations = shared
    return minimise(target.potential, start, Box(start - reach, start + reach), most_evaluations)


def _sites(positions: Array, target: Target) -> tuple[dict[str, Array], Array]:
    def at(position: Array) -> tuple[dict[str, Array], Array]:
        arguments: tuple = (target.prior, (target.data,), {}, target.unconstrained_start()[1](position))
        return constrain_fn(*arguments), -potential_energy(*arguments)

    return jax.vmap(at)(positions)


class Mode(NamedTuple):
    """Near the mode, `position + scale @ z` has the posterior's law for standard normal z."""

    position: Position
    scale: Float[np.ndarray, "dimensions dimensions"]
    potential: float  # infinite if the start is impossible
    is_peak: bool


def find_mode(target: Target) -> Mode:
    """Climb from the start, then take the curvature from differences of the gradient."""
    found = jax.tree.map(lambda each: each[0], target.descend(target.start_position()[None], REACH, _MOST_EVALUATIONS))
    steps = _DIFFERENCE_STEP * np.eye(len(found.position))
    ahead, behind = np.split(target.gradients(found.position + np.vstack([steps, -steps]))[1], 2)
    return mode_from(found.position, float(found.value), found.gradient, (ahead - behind) / (2 * _DIFFERENCE_STEP))


def mode_from(position: Position, potential: float, gradient: Position, hessian: np.ndarray) -> Mode:
    """From the potential and its first two derivatives where a search ended."""
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # The symmetric root, which unlike the axes does not flip or turn with rounding.
    scale = (axes / np.sqrt(np.maximum(curvatures, WIDEST**-2))) @ axes.T
    level = np.linalg.norm(scale @ gradient) < 0.5
    return Mode(position, scale, potential, bool(level and curvatures.min() > WIDEST**-2))
