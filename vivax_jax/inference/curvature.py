"""What the shape of the likelihood at its maximum says about each coordinate."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vivax_jax.inference.multistart import Problem

_STEP = 1e-5
_FLATTEST = 1e-6
_PRESSING = 1e-2  # a gentler slope does not hold a coordinate on its bound
# On a log scale, a standard error above this gives a 95% interval of over three orders of magnitude.
_WIDEST = 2.0


class Precision(NamedTuple):
    """Standard errors are NaN for a coordinate that is fixed, on a bound or not identified."""

    standard_errors: Float[np.ndarray, " dimensions"]
    on_lower: Bool[np.ndarray, " dimensions"]
    on_upper: Bool[np.ndarray, " dimensions"]
    unidentified: Bool[np.ndarray, " dimensions"]


def precision_at(problem: Problem, position: np.ndarray, gradient: np.ndarray) -> Precision:
    """From the observed information, by differences of the gradient, given the coordinates held by a bound."""
    lower, upper = problem.box
    estimated = lower < upper
    on_lower, on_upper = estimated & (position <= lower), estimated & (position >= upper)
    free = np.flatnonzero(estimated & ~((on_lower | on_upper) & (np.abs(gradient) > _PRESSING)))
    errors = np.full(len(position), np.nan)
    if len(free):
        steps = _STEP * np.eye(len(position))[free]
        probes = problem.search(np.concatenate([position + steps, position - steps]), most_evaluations=1)
        rise, run = (np.subtract(*np.split(each, 2))[:, free] for each in (probes.gradient, probes.position))
        hessian = rise / np.diag(run)[:, None]
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        errors[free] = np.sqrt(axes**2 @ (1 / np.maximum(curvatures, _FLATTEST)))
    unidentified = errors > _WIDEST
    errors[on_lower | on_upper | unidentified] = np.nan
    return Precision(errors, on_lower, on_upper, unidentified)
