"""The steps of a simulation, laid out beforehand, so that its days, rounds and step are values and not shapes."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

_DAY_CAPACITY = 3072  # arrays are padded to multiples of these
_STEP_CAPACITY = 16_384
_SAME_TIME = 1e-9


class Blocks(NamedTuple):
    """Runs of steps. One that is `dosed` begins with its dose, as a step of no length; no other dose lies inside."""

    first: Any
    steps: Any
    dosed: Any
    round: Any  # the number of the latest round, from 0
    begin: Any
    end: Any


class Steps(NamedTuple):
    """Step i runs from `times[i]` to `times[i + 1]`. The last step with a given `row` ends on that row of `days`."""

    times: Any
    row: Any
    days: Any
    blocks: Blocks
    block_count: Any
    per_day: Any


def reported_days(start: float, end: float) -> np.ndarray:
    """The first moment, the last, and every whole day between."""
    return np.unique([start, *range(math.ceil(start + _SAME_TIME), math.floor(end - _SAME_TIME) + 1), end])


def padded_days(days: int) -> int:
    return -(-days // _DAY_CAPACITY) * _DAY_CAPACITY


def lay_out(start: float, end: float, rounds: np.ndarray, per_day: int, block_steps: int) -> Steps:
    """A step that holds a round is split there. The first step has no length, and so reports the initial state."""
    days, rounds = reported_days(start, end), rounds[rounds <= end]
    grid = np.arange(math.ceil(start * per_day), math.floor(end * per_day) + 1) / per_day
    moments = np.unique(np.concatenate([days, rounds, grid[(grid > start) & (grid < end)]]))
    times = np.sort(np.concatenate([moments, np.union1d(rounds, [start])]))
    count, doses = len(times) - 1, np.searchsorted(times, rounds)
    breaks = np.union1d(doses, [0, count]).astype(int)
    first = np.concatenate([np.arange(*pair, block_steps) for pair in itertools.pairwise(breaks)])
    after = np.append(first[1:], count)
    capacity = -(-(count + 1 + block_steps) // _STEP_CAPACITY) * _STEP_CAPACITY

    def padded(values: np.ndarray, size: int = capacity) -> np.ndarray:
        return np.pad(values, (0, size - len(values)), mode="edge")

    dosed = np.isin(first, doses)
    columns = first, after - first, dosed, np.maximum(dosed.cumsum() - 1, 0), times[first], times[after]
    blocks = Blocks(*map(padded, columns))
    rows = padded(np.searchsorted(days, times[1:]))
    return Steps(
        padded(times), rows, padded(days, padded_days(len(days))), blocks, np.int64(len(first)), np.float64(per_day)
    )
