"""Maximum likelihood from many starts, in compiled batches spread over the devices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vivax_jax.inference.optimise import Box, Minimum, minimise
from vivax_jax.parallel.mapping import map_items, parcel_size
from vivax_jax.parallel.progress import progress_bar

LogLikelihoods: TypeAlias = Callable[[Array, Any], Float[Array, " units"]]
DrawStart: TypeAlias = Callable[[np.random.Generator], Float[np.ndarray, " dimensions"]]

SAME_PEAK = 0.01  # in log-likelihood

_MOST_EVALUATIONS = 1000
_TRIES_PER_BLOCK = 4
_MOST_ROUNDS = 5


@dataclass(frozen=True)
class _Search:
    """Equal searches share their compiled code."""

    log_likelihoods: LogLikelihoods

    def __call__(self, item: tuple, shared: tuple) -> Minimum:
        (start, weights), (box, data, most_evaluations) = item, shared

        def objective(position: Array) -> Array:
            return -(weights @ jnp.where(weights > 0, self.log_likelihoods(position, data), 0))

        return minimise(objective, start, box, most_evaluations)


@dataclass(frozen=True)
class Problem:
    """`log_likelihoods(position, data)` has a value for each of `units`, such as patients, and then `padding` more."""

    log_likelihoods: LogLikelihoods
    data: Any
    box: Box
    units: int
    padding: int = 0

    def search(
        self,
        starts: Float[np.ndarray, "searches dimensions"],
        weights: Float[np.ndarray, "searches units"] | None = None,
        *,
        most_evaluations: int = _MOST_EVALUATIONS,
    ) -> Minimum:
        """Minimise the negative log-likelihood from each start, with the units weighted. Returns NumPy arrays."""
        weights = np.ones((len(starts), self.units)) if weights is None else np.asarray(weights, float)
        items = starts, np.pad(weights, [(0, 0), (0, self.padding)])
        size = parcel_size(on_core=1, on_accelerator=32)
        return map_items(_Search(self.log_likelihoods), items, (self.box, self.data, most_evaluations), size)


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
