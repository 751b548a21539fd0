"""The steps of a run, and the changes that are in force in each.

A round ends the step in which it falls, so that results are smooth in its day. Sharing it between two steps would make
it two weaker rounds. After a round of drugs whole steps begin afresh: a short one would blur the quick changes that
follow, and results would ripple with the day.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.community.mean_field.inputs import Community, Courses, Schedule, Search, no_search
from vivax_jax.community.mean_field.layout import Layout


class Timeline(NamedTuple):
    """No step is longer than the layout's, and some are empty."""

    times: Float[Array, " steps+1"]
    held: Any  # for each table of a `Schedule`, how many of its rounds are held before each step, and after the last

    @property
    def lengths(self) -> Float[Array, " steps"]:
        return jnp.diff(self.times)

    @property
    def middles(self) -> Float[Array, " steps"]:
        return (self.times[:-1] + self.times[1:]) / 2


class Practice(NamedTuple):
    """Before any change, and after each."""

    courses: Courses
    treatment_coverage: Array
    treatment_delay: Array
    search: Search
    transmission: Array
    importation: Array


def in_order(schedule: Schedule) -> Schedule:
    """Rounds that share a day keep their order."""

    def by_day(table: Any) -> Any:
        order = jnp.argsort(table.day, stable=True)
        return jax.tree.map(lambda column: column[order], table) if len(order) > 1 else table

    return Schedule(*map(by_day, schedule))


def _regular_ends(rounds: Float[Array, " rounds"], layout: Layout) -> Array:
    """The layout's times, each put off until it is whole steps from the last round's first, or meets the next round."""
    times, limits = layout.times - layout.lead, jnp.append(rounds, np.inf)
    held = jnp.searchsorted(rounds, times[1:], side="right", method="compare_all")
    firsts = jnp.append(times[0], jnp.where(rounds > layout.times[0], rounds + layout.step - layout.lead, times[0]))
    ends = firsts[held] + layout.step * jnp.ceil((times[1:] - firsts[held]) / layout.step - 1e-9)
    ends, limits = jnp.append(ends, firsts[1:]), jnp.append(limits[held], limits[1:])
    return jnp.append(jnp.minimum(jnp.minimum(ends, limits), layout.times[-1]), layout.times[-1])


def timeline_of(schedule: Schedule, layout: Layout) -> Timeline:
    """`schedule` is in order. A round is held at the end of its day, and one before the run has been held already."""
    first, last = layout.times[0] - layout.lead, layout.times[-1]
    parts = [*(table.day + 1 for table in schedule), _regular_ends(schedule.drugs.day + 1, layout)]
    order = jnp.argsort(ends := jnp.concatenate(parts), stable=True)
    sources = jnp.asarray(np.repeat(np.arange(len(parts)), [len(each) for each in parts]))[order]
    held = jnp.pad(jnp.cumsum(sources == np.arange(len(schedule))[:, None], axis=1), [(0, 0), (1, 0)])
    held = jnp.clip(
        held, *(jnp.stack([jnp.sum(each <= time) for each in parts[:-1]])[:, None] for time in (layout.times[0], last))
    )
    ends = ends[order]
    times = jnp.where(ends > last, last, jnp.where(ends > layout.times[0], ends, first))
    return Timeline(jnp.append(first, times), Schedule(*held))


def practice_of(community: Community, schedule: Schedule) -> Practice:
    changes = schedule.changes
    rows = np.arange(len(changes.day))

    def latest(is_given: Array, first: Any, values: Any) -> Any:
        chosen = lax.cummax(jnp.append(0, jnp.where(is_given, rows + 1, 0)))
        return jax.tree.map(lambda before, after: jnp.concatenate([before[None], after])[chosen], first, values)

    def latest_number(name: str) -> Array:
        return latest(getattr(changes, name) >= 0, getattr(community.numbers, name), getattr(changes, name))

    drugs = changes.courses.blood_stage
    # Each change's own latest factor holds, and those of separate changes multiply.
    made = rows < np.arange(len(rows) + 1)[:, None]
    replaces = (changes.source == changes.source[:, None]) & (rows < rows[:, None])
    holds = made & ~(made[:, :, None] & replaces).any(axis=1)
    return Practice(
        courses=latest(changes.has_regimen > 0, community.courses, changes.courses)._replace(
            blood_stage=latest(drugs.median_days > 0, community.courses.blood_stage, drugs)
        ),
        treatment_coverage=latest_number("treatment_coverage"),
        treatment_delay=latest_number("treatment_delay"),
        search=latest(changes.search.coverage >= 0, no_search()._replace(coverage=np.zeros(())), changes.search),
        transmission=jnp.where(holds, changes.transmission, 1).prod(axis=1),
        importation=jnp.where(holds, changes.importation, 1).prod(axis=1),
    )
