"""The deterministic model day by day."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.transmission import plots
from vivax_jax.transmission.draws import LEVELS, digest, each_draw, intervals, require_untraced
from vivax_jax.transmission.dynamics import Rounds, integrate
from vivax_jax.transmission.objective import (
    Case,
    cases,
    course_of,
    padded_rounds,
    paper_burden,
    require_short_step,
    require_span,
)
from vivax_jax.transmission.parameters import HORIZON, Campaign, Setting, State, describe, draw_count, no_rounds, strata

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("susceptible", "blood_stage", "liver_only", "infected_mosquitoes", "bite_rate")
_MOST_VALUES = 5 * 10**7
_PADDING = 8 * DAYS_PER_YEAR  # runs of up to this many days share compiled code


class Trajectory(Tables):
    """The result of `solve`.

    `summary()` has the `burden`, and the blood-stage prevalence just before the first round, at its lowest and at the
    horizon. `table("daily")` has the shares of people who are `susceptible`, `blood_stage` or `liver_only`, and
    `infected_mosquitoes` and the `bite_rate` per person, just after any round of that day. With strata, columns such
    as `blood_stage_unreached` are shares of the stratum. With draws, each column is the median, and has `_lower`
    and `_upper` beside it.
    """

    def __repr__(self) -> str:
        return f"Trajectory(burden {self.summary().loc['burden', 'mean']:.6g}: {', '.join(self.tree.children)})"

    def plot_prevalence(self) -> "Figure":
        """People with blood-stage infection and with hypnozoites only, and the bite rate, with the rounds marked."""
        return plots.prevalence(self.table("daily"), self.settings["campaign"]["days"])


@dataclass(frozen=True)
class _Daily:
    steps: int

    def __call__(self, case: Case, shared: tuple[Rounds, Array]) -> tuple[Array, ...]:
        rounds, grid = shared
        groups = strata(case.setting, case.campaign)
        path = integrate(case.setting, groups, rounds, case.start, grid[:0], grid, self.steps)
        course, first = course_of(path, case), rounds.days[0]
        starts, points = path.days[:, 0], self.steps + 1
        total = paper_burden(course._replace(weights=course.weights * jnp.repeat(starts >= first, points)))
        at = jnp.searchsorted(starts, grid, side="right") - 1
        columns = jnp.stack([1 - course.blood_stage - course.liver_only, *course[2:]], axis=1)[at * points]
        within = jnp.stack([path.blood_stage[at, 0], path.liver_only[at, 0]], axis=-1).reshape(len(grid), -1)
        before = course.blood_stage[(jnp.searchsorted(starts, first, side="left") - 1) * points + self.steps]
        outcomes = total, before, course.blood_stage.min(where=course.days >= first, initial=1), course.blood_stage[-1]
        return jnp.concatenate([columns, within], axis=1), jnp.stack(outcomes), path.stiffness


def _stratum_columns(setting: Setting) -> list[str]:
    others = [name for name in ("blood_only", "unreached") if getattr(setting, f"{name}_fraction") is not None]
    return [f"{column}_{name}" for name in ["both_drugs", *others] if others for column in _COLUMNS[1:3]]


def solve(
    setting: Setting,
    campaign: Campaign | None = None,
    *,
    start: State | None = None,
    horizon: float = HORIZON,
    step: float = 1.0,
) -> Trajectory:
    """Run the deterministic model from day 0, or the day of `start`, until `horizon` days after the first round.

    The options are those of `burden`. With no campaign, the run ends `horizon` days after day 0.
    """
    campaign = no_rounds() if campaign is None else campaign
    count = draw_count(setting, campaign)
    require_untraced("solve", setting, campaign, start)
    require_span(horizon, step)
    draws, rounds = cases(setting, campaign, start), padded_rounds(campaign.days, start, horizon)
    first, last = 0.0 if start is None else start.day, float(rounds.days[0]) + horizon
    require_span(horizon, step, last - horizon - first)
    days = np.unique([first, *range(math.ceil(first), math.ceil(last)), last])
    names = [*_COLUMNS, *_stratum_columns(setting)]
    if (count or 1) * len(days) * len(names) > _MOST_VALUES:
        raise InputError(f"{count:,} draws of {len(days):,} days would not fit in memory. Use fewer draws, or burden.")
    # An instant before the first day gives the state before a round on that day.
    grid = np.pad([first - 1e-9, *days], (0, _PADDING - (len(days) + 1) % _PADDING), mode="edge")
    steps = 2 * math.ceil(0.5 / step)
    values, outcomes, stiffness = each_draw(_Daily(steps), draws, (rounds, grid))
    require_short_step(stiffness, 1 / steps, count)

    values = np.maximum(values[:, 1 : len(days) + 1, : len(names)], 0)
    levels = np.quantile(values, LEVELS, axis=0) if count else values
    ends = ("", "_lower", "_upper")[: len(levels)]
    columns = {name + end: levels[row, :, at] for at, name in enumerate(names) for row, end in enumerate(ends)}
    daily = pd.DataFrame(columns, pd.Index(days.astype(int) if (days % 1 == 0).all() else days, name="day"))
    rows = ("burden", "prevalence_before", "lowest_prevalence", "final_prevalence")
    summary = intervals(dict(zip(rows, np.maximum(outcomes.T, 0), strict=True)))
    inputs = {"setting": describe(setting), "campaign": describe(campaign), "start": start and describe(start)}
    settings = inputs | {"horizon": horizon, "step": step, "draws": count}
    attributes = provenance("trajectory", "transmission", settings, digest(setting, campaign, start))
    return Trajectory(tables_tree({"summary": summary, "daily": daily}, attributes))
