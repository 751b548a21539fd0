"""Maximum likelihood from many starts, in compiled batches spread over the devices."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vivax_jax.inference.devices import over_devices, progress_bar
from vivax_jax.inference.optimise import Box, Minimum, minimise

LogLikelihoods: TypeAlias = Callable[[Array, Any], Float[Array, " units"]]
DrawStart: TypeAlias = Callable[[np.random.Generator], Float[np.ndarray, " dimensions"]]

SAME_PEAK = 0.01  # in log-likelihood

_MOST_EVALUATIONS = 1000
_PER_DEVICE = 16  # searches in one call. One size serves every use, so a likelihood is compiled once.
_ACCELERATOR_WIDTH = 16
_TRIES_PER_BLOCK = 4
_MOST_ROUNDS = 5


@functools.lru_cache(maxsize=8)
def _searcher(log_likelihoods: LogLikelihoods, width: int) -> Callable[[Any, Any], Minimum]:
    def search(item: tuple, shared: tuple) -> Minimum:
        (start, weights, most_evaluations), (box, data) = item, shared

        def objective(position: Array) -> Array:
            return -(weights @ jnp.where(weights > 0, log_likelihoods(position, data), 0))

        return minimise(objective, start, box, most_evaluations)

    return search if width == 1 else jax.vmap(search, (0, None))


@dataclass(frozen=True)
class Problem:
    """`log_likelihoods(position, data)` gives a value for each of `units` independent units, such as patients."""

    log_likelihoods: LogLikelihoods
    data: Any
    box: Box
    units: int

    def search(
        self,
        starts: Float[np.ndarray, "searches dimensions"],
        weights: Float[np.ndarray, "searches units"] | None = None,
        *,
        most_evaluations: int = _MOST_EVALUATIONS,
        width: int | None = None,
    ) -> Minimum:
        """Minimise the negative log-likelihood from each start, with the units weighted. Returns NumPy arrays.

        `width` searches advance in lockstep. That fills an accelerator, but on a CPU only makes the
        quick ones wait for the slow.
        """
        width = width or (1 if jax.default_backend() == "cpu" else _ACCELERATOR_WIDTH)
        devices, count = jax.local_device_count(), len(starts)
        run = over_devices(_searcher(self.log_likelihoods, width), devices * _PER_DEVICE)
        # Dealt out like cards, so that a short batch still reaches every device.
        dealt = np.arange(devices * _PER_DEVICE * width).reshape(_PER_DEVICE, devices, width).swapaxes(0, 1)
        order = dealt.reshape((-1,) if width == 1 else (-1, width))
        parts = []
        for first in range(0, count, order.size):
            rows = np.minimum(first + order, count - 1)
            own = np.ones((*rows.shape, self.units)) if weights is None else np.asarray(weights[rows], float)
            limits = np.where(first + order < count, most_evaluations, 0)
            parts.append(run((starts[rows], own, limits), (self.box, self.data)))
        back = np.unravel_index(np.argsort(order.ravel()), order.shape)
        return jax.tree.map(lambda *each: np.concatenate([np.asarray(part)[back] for part in each])[:count], *parts)


def multistart(
    problem: Problem,
    draw_start: DrawStart,
    blocks: Int[np.ndarray, " dimensions"],
    starts: int,
    seed: int,
    progress: bool | None = None,
) -> Minimum:
    """Every search made, the best first.

    After the random starts, the best point is searched again with one block of coordinates drawn afresh,
    for each block, until that finds nothing better. Where each block has peaks of its own, random starts
    alone would have to be lucky in all at once.
    """

    def draws(stage: int, count: int) -> np.ndarray:
        return np.array([draw_start(np.random.default_rng([seed, stage, each])) for each in range(count)])

    redrawn = np.repeat(np.unique(blocks), _TRIES_PER_BLOCK)[:, None] == blocks
    with progress_bar(starts + len(redrawn), "Searching", progress) as bar:
        found = problem.search(draws(0, starts))
        bar.update(starts)
        for stage in range(1, _MOST_ROUNDS + 1):
            best = np.argmin(found.value)
            again = problem.search(np.where(redrawn, draws(stage, len(redrawn)), found.position[best]))
            improved = again.value.min() < found.value[best] - SAME_PEAK
            found = jax.tree.map(lambda *both: np.concatenate(both), found, again)
            bar.total += len(redrawn) * improved
            bar.update(len(redrawn))
            if not improved:
                break
    # Among searches that differ only by rounding, one that converged goes first.
    order = np.argsort(found.value + 1e-6 * ~found.converged, kind="stable")
    return jax.tree.map(lambda each: each[order], found)


def distinct_peaks(found: Minimum, within: float) -> Int[np.ndarray, " peaks"]:
    """One of the sorted searches for each height of peak, down to `within` below the highest."""
    peaks = [0]
    for at in np.flatnonzero(found.converged & (found.value < found.value[0] + within)):
        if found.value[at] > found.value[peaks[-1]] + SAME_PEAK:
            peaks.append(int(at))
    return np.array(peaks)
