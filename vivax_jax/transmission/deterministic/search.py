"""The search for the days of the rounds: L-BFGS from many schedules, then from changes to the best."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference.optimise import Box, minimise
from vivax_jax.parallel.mapping import map_items, parcel_size
from vivax_jax.transmission.deterministic.dynamics import Rounds
from vivax_jax.transmission.deterministic.limits import ScheduleLimits, Spans, round_bounds
from vivax_jax.transmission.deterministic.objective import DrawInputs, ObjectiveKernel, slots_for

_UNIT = 60.0  # days in a unit of the search's coordinates, and so its longest move
_WIDTH = 8  # starts in one vmapped batch; an accelerator takes many such batches at once
_BATCHES_ON_ACCELERATOR = 32
_MOST_EVALUATIONS = 100
_SCREENED_PER_START = 4
_MOST_RETRIES = 5
_BASINS_FOR_ALL_DRAWS = 8
_SAME_DAYS = 10.0
_SAME_VALUE = 1e-6  # relative
_TIE = 1e-9  # days


class Schedules(NamedTuple):
    days: Float[np.ndarray, "schedules rounds"]
    value: Float[np.ndarray, " schedules"]
    converged: Bool[np.ndarray, " schedules"]
    starts: Int[np.ndarray, " schedules"]

    def rows(self, chosen: Any) -> "Schedules":
        return Schedules(*(each[chosen] for each in self))


def _room(limits: ScheduleLimits, bounds: Any, first: Any, previous: Any, number: Any, arrays: Any) -> tuple[Any, Any]:
    """The earliest day for a later round, and how much later it may be and leave room for the rest."""
    last = arrays.minimum(bounds[1], first + limits.horizon - (limits.rounds - 1 - number) * limits.gap)
    # Not `maximum`, which on a tie would halve the slope in the round before.
    earliest = arrays.where(previous + limits.gap >= bounds[0] - _TIE, previous + limits.gap, bounds[0])
    return earliest, arrays.maximum(last - earliest, 0)


class _Start(NamedTuple):
    """A point in the box of a search. A round's share of its side is its share of its room, so all are allowed."""

    position: Float[Any, "*schedules slots"]
    sides: Float[Any, "*schedules slots"]
    bounds: Float[Any, "*schedules slots 2"]


def _days(position: Array, start: _Start, limits: ScheduleLimits) -> Float[Array, " slots"]:
    first = start.bounds[0, 0] + _UNIT * position[0]

    def place(previous: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        earliest, room = _room(limits, row[2], first, previous, row[0], jnp)
        return (earliest + row[1] * room,) * 2

    shares = position / jnp.where(start.sides > 0, start.sides, 1.0)
    return jnp.append(first, lax.scan(place, first, (jnp.arange(1, len(shares)), shares[1:], start.bounds[1:]))[1])


def _starts(days: Float[np.ndarray, "schedules rounds"], limits: ScheduleLimits, spans: Spans | None) -> _Start:
    """The inverse of `_days`, after moving each round in turn to the nearest day allowed."""
    bounds = np.pad(round_bounds(days, limits, spans), [(0, 0), (0, 0), (0, slots_for(limits.rounds) - limits.rounds)])
    positions, sides = np.zeros(bounds.shape)
    first = previous = np.clip(days[:, 0], *bounds[..., 0])
    opening = bounds[0, :, 0]
    positions[:, 0], sides[:, 0] = first - opening, bounds[1, :, 0] - opening
    for number in range(1, limits.rounds):
        sides[:, number] = _room(limits, bounds[..., number], opening, bounds[0, :, number - 1], number, np)[1]
        earliest, room = _room(limits, bounds[..., number], first, previous, number, np)
        previous = np.clip(days[:, number], earliest, earliest + room)
        positions[:, number] = sides[:, number] * (previous - earliest) / np.where(room > 0, room, 1.0)
    return _Start(np.minimum(positions, sides) / _UNIT, sides / _UNIT, np.moveaxis(bounds, 0, -1))


@dataclass(frozen=True)
class _Descent:
    """Local searches from a batch of starts, for the mean objective over the first `used` of the `picked` draws."""

    kernel: ObjectiveKernel

    def __call__(self, batch: tuple[_Start, Array], shared: tuple) -> tuple[Array, Array, Array]:
        draws, picked, used, limits, scale = shared

        def of_draw(position: Array, start: _Start, at: Array) -> Array:
            draw = jax.tree.map(lambda leaf: leaf[picked[at]], draws)
            return self.kernel(draw, (Rounds(_days(position, start, limits), limits.rounds), limits.horizon))[0]

        def mean(position: Array, start: _Start) -> Array:
            # Summing gradients draw by draw keeps memory flat, and the number of draws out of the shapes.
            fixed = lax.stop_gradient(position)

            def add(at: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
                return jax.tree.map(jnp.add, sums, jax.value_and_grad(of_draw)(fixed, start, at))

            value, gradient = lax.fori_loop(0, used, add, (jnp.zeros(()), jnp.zeros_like(fixed)))
            return (value + gradient @ (position - fixed)) / (used * scale)

        def descend(start: _Start, most_evaluations: Array) -> tuple[Array, Array, Array]:
            found = minimise(lambda at: mean(at, start), start.position, Box(0.0, start.sides), most_evaluations)
            return _days(found.position, start, limits), found.value * scale, found.converged

        return jax.vmap(descend)(*batch)


@dataclass(frozen=True)
class Problem:
    kernel: ObjectiveKernel
    draws: DrawInputs
    limits: ScheduleLimits
    spans: Spans | None
    progress: bool | None

    def descend(self, days: np.ndarray, picked: np.ndarray, scale: float, most: int = _MOST_EVALUATIONS) -> Schedules:
        """From each schedule, in the order given."""
        count, total = len(days), len(self.draws.setting.population)
        rows = np.arange(-(-count // _WIDTH) * _WIDTH).reshape(-1, _WIDTH)
        starts = jax.tree.map(lambda each: each[np.minimum(rows, count - 1)], _starts(days, self.limits, self.spans))
        batches = starts, np.where(rows < count, most, 0)
        size = max(256, 2 ** (total - 1).bit_length())  # few shapes, whatever the number of draws
        draws = jax.tree.map(lambda leaf: np.resize(leaf, (size, *leaf.shape[1:])), self.draws)
        shared = draws, np.resize(picked, size), len(picked), self.limits, scale
        size = parcel_size(on_core=1, on_accelerator=_BATCHES_ON_ACCELERATOR)
        found = map_items(_Descent(self.kernel), batches, shared, size, description="Searching", progress=self.progress)
        days, value, converged = (np.concatenate(each)[:count] for each in found)
        return Schedules(days[:, : self.limits.rounds], value, converged, np.ones(count, int))


def random_schedules(
    limits: ScheduleLimits, count: int, random: np.random.Generator
) -> Float[np.ndarray, "count rounds"]:
    """Rounds are mostly weeks or about a year apart, since basins are."""
    shape = (count, limits.rounds - 1)
    first = limits.earliest + (limits.latest_first - limits.earliest) * (random.permutation(count) + 0.5) / count
    weeks, year, any_gap = (random.uniform(*ends, shape) for ends in ((0, 70), (220, 400), (0, 2 * DAYS_PER_YEAR)))
    far = random.random(shape) < random.uniform(0, 0.8, (count, 1))
    extra = np.where(far, np.where(random.random(shape) < 0.6, year, any_gap), weeks)
    room = np.maximum(np.minimum(limits.latest - first, limits.horizon) - (limits.rounds - 1) * limits.gap, 0)
    extra *= np.minimum(1, random.uniform(0.7, 1, count) * room / np.maximum(extra.sum(axis=1), 1e-9))[:, None]
    return np.column_stack([first, limits.gap + extra]).cumsum(axis=1)


def _one_round_moved(best: np.ndarray, limits: ScheduleLimits, count: int, random: np.random.Generator) -> np.ndarray:
    """Each round in turn goes to within weeks of another, in the same year or the next."""
    days = np.tile(best, (count, 1))
    beside = random.choice(best, count) + DAYS_PER_YEAR * random.integers(0, 2, count) + random.normal(0, 40, count)
    days[np.arange(count), np.arange(count) % len(best)] = beside
    days.sort(axis=1)
    late = np.ceil(np.maximum(days[:, :1] - limits.latest_first, 0) / DAYS_PER_YEAR) * DAYS_PER_YEAR
    return days - np.where(days[:, :1] - late >= limits.earliest, late, 0)


def _basins(*searches: Schedules) -> Schedules:
    """One search from each basin, the best first, with the number that ended there."""
    found = Schedules(*map(np.concatenate, zip(*searches, strict=True)))
    found = found.rows(np.argsort(found.value, kind="stable")[: np.isfinite(found.value).sum()])
    kept: list[int] = []
    for at in range(len(found.value)):
        near = np.abs(found.days[kept] - found.days[at]).max(axis=1, initial=0) < _SAME_DAYS
        level = found.value[at] - found.value[kept] <= _SAME_VALUE * abs(found.value[at])
        if (near | level).any():
            basin = kept[np.argmax(near | level)]
            found.starts[basin] += found.starts[at]
            found.converged[basin] |= found.converged[at]
        else:
            kept.append(at)
    return found.rows(kept)


def search(problem: Problem, typical: Int[np.ndarray, " few"], starts: int, seed: int) -> Schedules:
    """The basins, the best first. They are found with the `typical` draws, and the best are refined with all."""
    limits, random = problem.limits, np.random.default_rng(seed)
    screened = problem.descend(random_schedules(limits, _SCREENED_PER_START * starts, random), typical, 1.0, most=1)
    if not np.isfinite(screened.value).all():
        days = screened.days[np.argmin(np.isfinite(screened.value))].round(1).tolist()
        raise InputError(f"The objective or its gradient is not finite for rounds on days {days}. Check the objective.")
    lowest, middle = np.quantile(screened.value, [0, 0.5])
    # The slope at which `minimise` stops is then a thousandth of the values' spread, over _UNIT days.
    scale = 10 * max(middle - lowest, 1e-4 * abs(lowest)) or 1.0
    # Half of the starts are the most promising, and the rest keep the search broad.
    promising = np.argsort(screened.value)[: -(-starts // 2)]
    chosen = [*promising, *np.setdiff1d(np.arange(len(screened.value)), promising)[: starts // 2]]
    found = _basins(problem.descend(screened.days[chosen], typical, scale))
    for _ in range(_MOST_RETRIES if limits.rounds > 1 else 0):
        best, moved = found.value[0], _one_round_moved(found.days[0], limits, -(-starts // 2), random)
        found = _basins(found, problem.descend(moved, typical, scale))
        if found.value[0] > best - 1e-4 * abs(best):
            break
    all_draws = np.arange(len(problem.draws.setting.population))
    # An objective that falls by orders of magnitude needs a finer scale near its minimum.
    finer = min(scale, max(10 * abs(found.value[0]), 1e-6 * scale))
    if len(all_draws) == len(typical) and finer > scale / 10 and found.converged[0]:
        return found
    leading = found.rows(slice(_BASINS_FOR_ALL_DRAWS))
    refined = problem.descend(leading.days, all_draws, finer)._replace(starts=leading.starts)
    return _basins(refined, found.rows(slice(len(leading.value), None if len(all_draws) == len(typical) else 0)))
