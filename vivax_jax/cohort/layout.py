"""Arrange ragged histories as the rectangular arrays that the episode recursion works on.

- A *piece* is a few consecutive spans of one length and period, from one episode or one stretch between.
- A *step* takes a person through an episode (or, at first, through none) and the stretch after it. A
  person's last step needs no series. The others queue in *lanes*, so that all lanes are equally busy.
- A large cohort is split into *blocks* that fit the processor's cache. Every array of a layout has a
  leading axis over blocks.

Sizes are rounded up, so that similar cohorts share compiled code. A *coarse* layout, for batches, goes further:
the sizes that depend on the episodes follow from one power of two, unless the histories are unusual.
"""

import heapq
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from vivax_jax.cohort.timeline import Timeline
from vivax_jax.numerics.padding import coarse_size

_PIECE_SPANS = 5
_BLOCK_SPANS = 50_000
_COARSE_DEPTH, _PIECES_PER_STEP, _SPANS_PER_LAST_PIECE = 16, 4, 8

# An episode's pieces come twice: anything may happen in them, or nothing clinical does.
ANYTHING, NOTHING, BETWEEN = range(3)


class Pieces(NamedTuple):
    """Within a piece the latest span comes first. Padding has no seasonality, and so no bites."""

    quiet: Bool[Array, "spans pieces"]
    seasonality: Float[Array, "spans pieces"]
    days: Float[Array, " pieces"]  # of each span
    rate: Int[Array, " pieces"]  # twice the period, plus 1 during infancy
    person: Int[Array, " pieces"]
    anchor: Int[Array, " pieces"]  # the last span of the piece or, within an episode, of the episode
    days_to_anchor: Float[Array, " pieces"]
    role: Int[Array, " pieces"]
    step: Int[Array, " pieces"]


class Steps(NamedTuple):
    """The queue, flattened from (depth, lanes), and then every person's last step."""

    person: Int[Array, " steps"]
    episode: Int[Array, " steps"]  # counted from 1; 0 for a first step, and for padding
    episode_days: Float[Array, " steps"]
    anchor: Int[Array, " steps"]  # the last span of the episode


class Layout(eqx.Module):
    """The last person of a block is always padding, and owns the padding steps and pieces."""

    row: Int[Array, " people"]  # in the cohort; -1 for padding
    relative_ages: Float[Array, " people"]
    step_before_last: Int[Array, " people"]  # just past the queue for those without episodes
    days: Float[Array, "spans people"]
    observed: Bool[Array, "spans people"]
    in_episode: Bool[Array, "spans people"]
    pieces: Pieces
    steps: Steps
    queued_pieces: int = eqx.field(static=True)  # the rest belong to last steps
    queue_shape: tuple[int, int] = eqx.field(static=True)


def lay_out(whole: Timeline, relative_ages: Float[np.ndarray, " people"], coarse: bool = False) -> Layout:
    """In NumPy arrays."""
    count = min(-(-whole.days.size // _BLOCK_SPANS), len(relative_ages))
    # Assigning people to the blocks in turn, in order of their episodes, gives each block as much work.
    by_episodes = np.argsort(whole.episode[:, -1], kind="stable")
    block_rows = [by_episodes[start::count] for start in range(count)]
    people, spans = _rounded_up(max(len(block_rows[0]) + 1, 32)), _rounded_up(whole.days.shape[1])
    people = coarse_size(people, halves=True) if coarse else people
    timelines = [Timeline(*(_padded(values[rows], people) for values in whole)) for rows in block_rows]
    steps, (depth, lanes) = _number_steps(timelines, coarse)
    queued = depth * lanes

    def cut(chosen: list[np.ndarray], least: int) -> list[Pieces]:
        pieces = [_pieces(*each) for each in zip(timelines, steps, chosen, strict=True)]
        size = max(len(each.person) for each in pieces)
        size = coarse_size(size, least, halves=True) if coarse else _rounded_up(max(256, size))
        return [_padded_pieces(each, size, people - 1, queued + people - 1) for each in pieces]

    early = cut([step < queued for step in steps], least=_PIECES_PER_STEP * queued)
    last = cut([step >= queued for step in steps], least=people * spans // _SPANS_PER_LAST_PIECE)
    blocks = [
        Layout(
            row=_padded(rows, people, fill=-1),
            relative_ages=_padded(relative_ages[rows], people),
            step_before_last=np.where(step < queued, step, -1).max(axis=1) % (queued + 1),
            days=_padded(timeline.days.T, spans),
            observed=_padded(timeline.observed.T, spans),
            in_episode=_padded(timeline.in_episode.T, spans),
            pieces=jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *pieces),
            steps=_steps(timeline, step, queued + people),
            queued_pieces=len(early[0].person),
            queue_shape=(depth, lanes),
        )
        for rows, timeline, step, *pieces in zip(block_rows, timelines, steps, early, last, strict=True)
    ]
    return jax.tree.map(_stacked, *blocks)


def _stacked(*blocks: np.ndarray) -> np.ndarray:
    return np.stack(blocks).astype(np.int32) if blocks[0].dtype.kind == "i" else np.stack(blocks)


def _rounded_up(size: int) -> int:
    """To a power of two while that is cheap, and then by at most a sixteenth."""
    unit = 2 ** (max(size - 1, 15).bit_length() - (0 if size <= 64 else 5))
    return max(-(-size // unit), 1) * unit


def _padded(values: Any, size: int, fill: int = 0, axis: int = 0) -> Any:
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, size - values.shape[axis])
    return np.pad(values, widths, constant_values=fill)


def _number_steps(
    timelines: list[Timeline], coarse: bool
) -> tuple[list[Int[np.ndarray, "people spans"]], tuple[int, int]]:
    """The step that each span belongs to in each block, and the queue's (depth, lanes)."""
    episodes = np.array([timeline.episode[:, -1] for timeline in timelines])
    lanes = 8 * max(1, -(-int(episodes.sum(axis=1).max()) // (8 * max(12, int(episodes.max())))))
    firsts, depth = np.zeros_like(episodes), 1
    if coarse:
        depth = coarse_size(episodes.max(), least=_COARSE_DEPTH)
        lanes = coarse_size(-(-int(episodes.sum(axis=1).max()) // (depth - 1)))
    for first, counts in zip(firsts, episodes, strict=True):
        # Each person, the busiest first, joins the shortest lane.
        lengths = [(0, lane) for lane in range(lanes)]
        for person in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            length, lane = lengths[0]
            first[person] = length * lanes + lane
            heapq.heapreplace(lengths, (length + int(counts[person]), lane))
        depth = max(depth, max(lengths)[0])
    depth = _rounded_up(depth) if lanes == 8 or coarse else depth
    lasts = depth * lanes + np.arange(episodes.shape[1])
    steps = [
        np.where(timeline.episode == counts[:, None], lasts[:, None], first[:, None] + timeline.episode * lanes)
        for timeline, counts, first in zip(timelines, episodes, firsts, strict=True)
    ]
    return steps, (depth, lanes)


def _steps(timeline: Timeline, step: np.ndarray, count: int) -> Steps:
    people, spans = np.indices(step.shape)
    person, episode, anchor = np.full(count, len(step) - 1), np.zeros(count, int), np.zeros(count, int)
    person[step], episode[step] = people, timeline.episode
    np.maximum.at(anchor, step, spans * timeline.in_episode)
    days = np.bincount(step.ravel(), (timeline.days * timeline.in_episode).ravel(), count)
    return Steps(person, episode, days, anchor)  # type: ignore[arg-type]


def _pieces(timeline: Timeline, step: np.ndarray, chosen: np.ndarray) -> Pieces:
    """Cut the chosen spans into pieces, counting back from the end of each episode or stretch."""
    # Nothing after a person's last observation bears on the likelihood.
    followed = np.logical_or.accumulate(timeline.observed[:, ::-1], axis=1)[:, ::-1]
    rows, spans = (index[::-1] for index in np.nonzero(chosen & followed & (timeline.days > 0)))
    days, rate, in_episode = (values[rows, spans] for values in (timeline.days, timeline.rate, timeline.in_episode))
    step, order = step[rows, spans], np.arange(len(rows))

    def run_start(*keys: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(order * np.diff(np.stack(keys), prepend=-1).any(axis=0))

    slot = (order - run_start(step, in_episode, days, rate)) % _PIECE_SPANS
    piece, heads = np.cumsum(slot == 0) - 1, order[slot == 0]

    again = np.flatnonzero(in_episode[heads])
    source = np.concatenate([np.arange(len(heads)), again])
    role: Any = np.concatenate([np.where(in_episode[heads], ANYTHING, BETWEEN), np.full(len(again), NOTHING)])
    head = heads[source]
    anchor = np.where(role == BETWEEN, head, run_start(step, in_episode)[head])
    episode_days_after = np.cumsum(days * in_episode) - days * in_episode

    def by_slot(values: np.ndarray) -> Any:
        table = np.zeros((_PIECE_SPANS, len(heads)), values.dtype)
        table[slot, piece] = values[rows, spans]
        return table[:, source]

    return Pieces(
        quiet=by_slot(timeline.observed) & (role != ANYTHING),
        seasonality=by_slot(timeline.seasonality),
        days=days[head],
        rate=rate[head],
        person=rows[head],
        anchor=spans[anchor],
        days_to_anchor=episode_days_after[head] - episode_days_after[anchor],
        role=role,
        step=step[head],
    )


def _padded_pieces(pieces: Pieces, size: int, nobody: int, nobodys_step: int) -> Pieces:
    padded = Pieces(*(_padded(values, size, axis=-1) for values in pieces))
    return padded._replace(person=_padded(pieces.person, size, nobody), step=_padded(pieces.step, size, nobodys_step))
