"""Simulate trials as counts by day, at a cost that does not grow with their patients."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from vivax_jax.numerics.padding import coarse_size
from vivax_jax.numerics.random import seeded, substream
from vivax_jax.numerics.random_counts import binomial
from vivax_jax.parallel.mapping import map_items, parcel_size
from vivax_jax.trials import analysis

POOLED, RISK_DIFFERENCE, LOG_RANK = range(3)
_BLOCK = 500  # trials that are simulated as one array


class Designs(NamedTuple):
    """An entry for each design. It takes the steps from `first` up to `last`, and has a `loss` after each."""

    enrolled: Any  # in the two arms
    first: Any
    last: Any
    loss: Any
    statistic: Any


class _Shared(NamedTuple):
    hazards: Any
    stream: Any
    margin: Any
    critical: Any


def _significant(item: tuple[Designs, Array, Array, Array], shared: _Shared) -> Int[Array, "2"]:
    """In how many of a block's trials the treatment is shown to be better, and in how many worse."""
    design, numbers, draws, is_wanted = item
    streams = substream(substream(shared.stream, numbers), np.arange(2)[:, None])

    def step(at: Array, state: tuple[Array, analysis.Tally]) -> tuple[Array, analysis.Tally]:
        at_risk, tally = state
        day = 2 * (at - design.first)
        recurred = binomial(substream(streams, day), at_risk, shared.hazards[at][:, draws])
        left = at_risk - recurred
        left = lax.cond(
            design.loss > 0, lambda: left - binomial(substream(streams, day + 1), left, design.loss), lambda: left
        )
        return left, analysis.with_day(tally, at_risk, recurred)

    enrolled = jnp.broadcast_to(design.enrolled[:, None], streams.shape)
    _, tally = lax.fori_loop(design.first, design.last, step, (enrolled, analysis.empty_tally(numbers.shape)))
    scores = (
        analysis.pooled_score(tally, enrolled),
        analysis.risk_difference_score(tally, shared.margin),
        analysis.log_rank_score(tally),
    )
    score = jnp.stack(scores)[design.statistic]
    return (jnp.stack([score > shared.critical, score < -shared.critical]) & is_wanted).sum(axis=1)


def count_significant(
    designs: Designs,
    hazards: Float[np.ndarray, "steps 2 draws"],
    draw_of_trial: Int[np.ndarray, " trials"],
    margin: float,
    critical: float,
    seed: int,
    progress: bool | None,
) -> Int[np.ndarray, "designs 2"]:
    """`hazards` are the chances of a recurrence in each step. Trial i has the same random numbers in every design."""
    count, blocks = len(designs.first), -(-len(draw_of_trial) // _BLOCK)
    numbers = np.arange(blocks * _BLOCK).reshape(blocks, _BLOCK)
    by_block = numbers, np.resize(draw_of_trial, numbers.shape), numbers < len(draw_of_trial)
    steps, _, draws = hazards.shape
    padding = [(0, coarse_size(steps, least=512) - steps), (0, 0), (0, coarse_size(draws, least=1) - draws)]
    shared = _Shared(np.pad(hazards, padding), seeded(seed), np.float64(margin), np.float64(critical))
    found = []
    for start in range(0, count, at_once := max(1, 4000 // blocks)):
        own = Designs(*(np.repeat(each[start : start + at_once], blocks, axis=0) for each in designs))
        items = own, *(np.tile(each, (len(own.first) // blocks, 1)) for each in by_block)
        size = parcel_size(on_core=10, on_accelerator=400)
        counts = map_items(_significant, items, shared, size, description="Simulating trials", progress=progress)
        found.append(counts.reshape(-1, blocks, 2).sum(axis=1))
    return np.concatenate(found)
