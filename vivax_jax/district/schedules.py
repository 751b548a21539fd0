"""Runs of one policy from a district's present at any days and coverages, with their derivatives."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.mean_field.inputs import Schedule
from vivax_jax.community.mean_field.run import run
from vivax_jax.community.mean_field.step import TALLIED
from vivax_jax.community.results.costs import ITEMS
from vivax_jax.district.frame import Spans
from vivax_jax.district.freedom import Choice, Freedom
from vivax_jax.district.past import EPISODES, Tables, totals_over
from vivax_jax.district.present import Present
from vivax_jax.parallel.mapping import map_items, parcel_size

OUTCOMES = CASES, LAST_YEAR, COST, DOSES = range(4)


def _with_rows(schedule: Schedule, rows: Choice) -> Schedule:
    edges = np.cumsum([len(table.day) for table in schedule])[:-1]
    days, coverages = (jnp.split(each, edges) for each in rows)
    changes: Any = schedule.changes._replace(
        day=days[0], search=schedule.changes.search._replace(coverage=coverages[0])
    )
    campaigns: Any = zip(schedule[1:], days[1:], coverages[1:], strict=True)
    return Schedule(
        changes, *(table._replace(day=day, reach=table.reach._replace(coverage=each)) for table, day, each in campaigns)
    )


def _outcomes(item: Any, shared: Any) -> Float[Array, " OUTCOMES"]:
    """Per person."""
    (rows, draw, start, drive), (tables, layout, spans, prices) = item, shared
    community, schedule = tables.at(draw)
    steps = run(community, _with_rows(schedule, rows), start, layout, drive, TALLIED if prices else EPISODES)
    totals = totals_over(spans, steps)
    cases, whole = sum(totals[name] for name in EPISODES), {name: each[0] for name, each in totals.items()}
    whole["treated_episodes"] = whole["treated_bite_infections"] + whole["treated_relapses"]
    cost = sum(price * whole.get(ITEMS[item], 0) for item, price in prices.items())
    return jnp.append(cases, jnp.array([cost, whole.get("campaign_treatments", 0)]))


def _slopes(item: Any, shared: Any) -> Choice:
    weights, rows, *place = item
    return jax.grad(lambda rows: weights @ _outcomes((rows, *place), shared))(rows)


class Schedules:
    """A draw is known by its position in the `Present`."""

    def __init__(self, present: Present, freedom: Freedom, prices: Mapping[str, float]) -> None:
        fitted, end = present.fitted, DAYS_PER_YEAR * present.years
        given, spans = (
            freedom.arm.with_current(fitted.setting),
            Spans(np.array([0.0, end - DAYS_PER_YEAR]), np.full(2, 1.0 * end)),
        )
        self.freedom, self._people = freedom, fitted.population
        self._places = present.draws, present.past.last, present.ahead
        self._shared = Tables.of(fitted.setting, given, fitted.regimens), present.layout(given), spans, dict(prices)

    def calmed(self, pool: np.ndarray) -> "Schedules":
        """With each draw's mosquitoes at its own level and trend, but without its ups and downs.

        A draw's best dates follow its own outbreaks, which nobody can foresee. Without those, few draws can rank dates.
        """
        draws, start, drive = self._places
        common = (logs := np.log(drive.abundance))[pool].mean(axis=0)
        line = np.vander(drive.times[0] / DAYS_PER_YEAR, 2)
        smooth = common + (line @ np.linalg.lstsq(line, (logs - common).T, rcond=None)[0]).T
        calm = copy.copy(self)
        calm._places = draws, start, drive._replace(abundance=np.exp(smooth))
        return calm

    def _items(self, choices: Sequence[Choice | None], draws: np.ndarray) -> tuple[Any, ...]:
        rows = jax.tree.map(lambda *each: np.repeat(each, len(draws), axis=0), *map(self.freedom.rows, choices))
        return rows, *jax.tree.map(lambda each: each[np.tile(draws, len(choices))], self._places)

    def outcomes(
        self, choices: Sequence[Choice | None], draws: np.ndarray
    ) -> Float[np.ndarray, "choices draws OUTCOMES"]:
        """For the whole district. None is the current practice."""
        distinct, positions = np.unique(draws, return_inverse=True)
        size = parcel_size(on_core=2, on_accelerator=256)
        found = map_items(_outcomes, self._items(choices, distinct), self._shared, size)
        return self._people * found.reshape(len(choices), len(distinct), -1)[:, positions]

    def slopes(self, choice: Choice, draws: np.ndarray, outcome: int, weights: Any = 1.0) -> Choice:
        """Of the mean over the draws of one outcome times their weights."""
        by_draw = np.outer(np.broadcast_to(weights, len(draws)), np.eye(len(OUTCOMES))[outcome])
        items, size = (by_draw, *self._items([choice], draws)), parcel_size(on_core=1, on_accelerator=32)
        found = map_items(_slopes, items, self._shared, size)
        return self.freedom.gathered(Choice(*(self._people * each.mean(axis=0) for each in found)))
