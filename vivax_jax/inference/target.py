"""A NumPyro model as a function of one unconstrained vector, and its mode."""

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.optimize
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

Position = Float[np.ndarray, " dimensions"]

_DIFFERENCE_STEP = 1e-4
_WIDEST = 10.0  # standard deviations beyond this, on a log or logit scale, mean no mode at all


class Target:
    """The posterior of `model(data)`. `start` gives a value for every site that the model samples.

    `prior()` samples the same sites without the likelihood, which spares compiling that for transforms.
    """

    def __init__(
        self, model: Callable[[Any], Any], prior: Callable[[], Any], data: Any, start: Mapping[str, Any]
    ) -> None:
        self.model, self.prior, self.data = model, prior, data
        position, self.unravel = ravel_pytree(unconstrain_fn(prior, (), {}, dict(start)))
        self.start = np.asarray(position)
        self.value_and_gradient = jax.jit(jax.value_and_grad(self.potential))
        self._compiled: dict[Hashable, Any] = {}

    def with_data(self, data: Any) -> "Target":
        """The same model of other data. Data of the same shapes reuse all compiled code, the sampler's too."""
        other = copy.copy(self)
        other.data = data
        return other

    def compiled(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """`build()`, called once per key for this target and its `with_data` copies. It must not capture data."""
        if key not in self._compiled:
            self._compiled[key] = build()
        return self._compiled[key]

    def potential(self, position: Float[Array, " dimensions"], data: Any) -> Float[Array, ""]:
        """Minus the log density, the Jacobian of the transform included."""
        return potential_energy(self.model, (data,), {}, self.unravel(position))

    def evaluate(self, position: Position) -> tuple[float, Position]:
        """The potential and its gradient. Where either is not finite, the potential is infinite."""
        value, gradient = jax.device_get(self.value_and_gradient(position, self.data))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        return np.inf, np.zeros_like(position)

    def values(self, positions: Float[np.ndarray, "*batch dimensions"]) -> dict[str, np.ndarray]:
        """The sampled sites at each position, on their own scales."""
        return self._at_each(constrain_fn, positions)

    def log_prior(self, positions: Float[np.ndarray, "*batch dimensions"]) -> Float[np.ndarray, "*batch"]:
        """The Jacobian of the transform included."""
        return -self._at_each(potential_energy, positions)

    def _at_each(self, function: Callable[..., Any], positions: np.ndarray) -> Any:
        def at(position: Array) -> Any:
            return function(self.prior, (), {}, self.unravel(position))

        mapped = self.compiled(function, lambda: jax.jit(jax.vmap(at)))
        results = jax.device_get(mapped(positions.reshape(-1, positions.shape[-1])))
        return jax.tree.map(lambda each: each.reshape(positions.shape[:-1] + each.shape[1:]), results)


class Mode(NamedTuple):
    """Near the mode, `position + scale @ z` has the posterior's law for standard normal z."""

    position: Position
    scale: Float[np.ndarray, "dimensions dimensions"]
    is_peak: bool


def find_mode(target: Target) -> Mode:
    """Climb from the start, then take the curvature from differences of the gradient."""
    # Bounds keep trial steps from the overflow of the transforms. A search that ends on one found no peak.
    bounds = scipy.optimize.Bounds(target.start - 12, target.start + 12)
    options = {"maxiter": 300, "ftol": 1e-12, "gtol": 1e-3, "maxcor": 30}

    def objective(position: Position) -> tuple[float, Position]:
        value, gradient = target.evaluate(position)
        return min(value, 1e10), gradient  # the line search cannot back away from infinity

    position = scipy.optimize.minimize(
        objective, target.start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    steps = _DIFFERENCE_STEP * np.eye(len(position))
    rows = [target.evaluate(position + step)[1] - target.evaluate(position - step)[1] for step in steps]
    hessian = np.array(rows) / (2 * _DIFFERENCE_STEP)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    scale = axes / np.sqrt(np.maximum(curvatures, _WIDEST**-2))
    level = np.linalg.norm(scale.T @ target.evaluate(position)[1]) < 0.5
    return Mode(position, scale, bool(level and curvatures.min() > _WIDEST**-2))
