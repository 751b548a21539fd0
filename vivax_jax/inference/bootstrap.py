"""Refit to resamples of the units. A resample is a vector of weights, so nothing is compiled again."""

import functools

import jax
import numpy as np
from jaxtyping import Float

from vivax_jax.inference.multistart import DrawStart, Problem, distinct_peaks
from vivax_jax.inference.optimise import Minimum
from vivax_jax.io.checkpoints import Arrays, Checkpoint
from vivax_jax.parallel.progress import progress_bar

_RIVAL_WITHIN = 10.0  # a peak this close in log-likelihood may be the highest in some resample
_MOST_PEAKS = 4
_RANDOM_STARTS = 3  # a resample can have a peak that the whole sample lacks
_CHUNK = 64  # replicates between updates of the progress bar and of a checkpoint


def resample(units: int, seed: int, replicate: int) -> Float[np.ndarray, " units"]:
    """How often each unit is drawn."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, replicate)))
    return np.bincount(generator.integers(units, size=units), minlength=units).astype(float)


def bootstrap(
    problem: Problem,
    found: Minimum,
    draw_start: DrawStart,
    replicates: int,
    seed: int,
    progress: bool | None = None,
    checkpoint: Checkpoint | None = None,
) -> Minimum:
    """The best fit to each resample, from the highest peaks that `multistart` found and from random starts.

    Replicate i depends on the seed and i alone.
    """
    peaks = np.asarray(found.position)[distinct_peaks(found, _RIVAL_WITHIN)[:_MOST_PEAKS]]
    tries, checkpoint, parts = len(peaks) + _RANDOM_STARTS, checkpoint or Checkpoint(), []

    def starts(replicate: int) -> np.ndarray:
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, replicate)))
        return np.vstack([peaks, *(draw_start(generator) for _ in range(_RANDOM_STARTS))])

    def refit(chunk: range) -> Arrays:
        weights = np.array([resample(problem.units, seed, replicate) for replicate in chunk])
        # All first tries, then all second: like searches together keep the devices evenly loaded.
        fits = problem.search(np.concatenate(np.stack(list(map(starts, chunk)), 1)), np.tile(weights, (tries, 1)))
        ranks = (fits.value + 1e-6 * ~fits.converged).reshape(tries, -1)
        best = np.argmin(ranks, axis=0) * len(chunk) + np.arange(len(chunk))
        return {name: each[best] for name, each in fits._asdict().items()}

    with progress_bar(replicates, "Bootstrap", progress) as bar:
        for first in range(0, replicates, _CHUNK):
            chunk = range(first, min(first + _CHUNK, replicates))
            parts.append(checkpoint.remembered(f"refits_{first}", functools.partial(refit, chunk)))
            bar.update(len(chunk))
    return Minimum(**jax.tree.map(lambda *each: np.concatenate(each), *parts))
