"""Find a posterior's mode from its values alone, by Newton's method with finite differences."""

import numpy as np
from jaxtyping import Float

from vivax_jax.inference.target import REACH, WIDEST, Mode, Position, Target, mode_from

_STEP = 1e-3  # of the differences, on a log or logit scale
_LONGEST_MOVE = 1.0  # of any coordinate in a plain step, lest the search leap onto a far plateau
_STEP_LENGTHS = np.array([2, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 128])  # tried together, as multiples of a plain step
_CLOSE_ENOUGH = 0.05  # posterior standard deviations from the mode
_MOST_ITERATIONS = 50


def find_mode_from_values(target: Target) -> Mode:
    """Climb from the target's start. Each iteration is two sets of independent evaluations."""
    start = position = target.start_position()
    for remaining in reversed(range(_MOST_ITERATIONS)):
        potential, gradient, hessian = _derivatives(target, position)
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return Mode(position, np.eye(len(position)), potential, is_peak=False)
        curvatures, axes = np.linalg.eigh(hessian)
        # Absolute values make the step go downhill where the potential curves the wrong way.
        move = -(axes / np.maximum(np.abs(curvatures), WIDEST**-2)) @ axes.T @ gradient
        if -move @ gradient < _CLOSE_ENOUGH**2 or not remaining:
            break
        move *= min(1, _LONGEST_MOVE / np.abs(move).max())
        tried = np.clip(position + _STEP_LENGTHS[:, None] * move, start - REACH, start + REACH)
        potentials = -target.evaluate(tried).log_density
        if not potentials.min() < potential:
            break
        position = tried[potentials.argmin()]
    return mode_from(position, potential, gradient, hessian)


def _derivatives(target: Target, position: Position) -> tuple[float, Position, Float[np.ndarray, "dims dims"]]:
    """The potential, its gradient and its Hessian, from as many values as a quadratic has terms."""
    steps, (first, second) = _STEP * np.eye(len(position)), np.triu_indices(len(position), 1)
    offsets = np.vstack([np.zeros_like(position), steps, -steps, steps[first] + steps[second]])
    potentials = -target.evaluate(position + offsets).log_density
    (centre,), ahead, behind, diagonal = np.split(potentials, 1 + len(position) * np.arange(3))
    with np.errstate(invalid="ignore"):
        hessian = np.diag(ahead + behind - 2 * centre)
        hessian[first, second] = hessian[second, first] = diagonal - ahead[first] - ahead[second] + centre
        return float(centre), (ahead - behind) / (2 * _STEP), hessian / _STEP**2
