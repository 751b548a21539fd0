"""The deterministic model day by day."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import interval, interval_table
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.transmission import assumptions, plots
from vivax_jax.transmission.deterministic.dynamics import Rounds, Solution
from vivax_jax.transmission.deterministic.objective import (
    DrawInputs,
    course_of,
    draw_inputs,
    on_grid,
    padded_rounds,
    paper_burden,
    require_horizon_and_step,
    require_short_step,
    untreated_inputs,
)
from vivax_jax.transmission.draws import digest, each_draw, require_untraced
from vivax_jax.transmission.parameters import (
    HORIZON,
    Campaign,
    Setting,
    State,
    describe,
    draw_count,
    has_effect,
    no_rounds,
    warn_of_short_horizon,
)
from vivax_jax.transmission.rates import inoculation_rate, reference_density
from vivax_jax.transmission.strata import group_of_strata

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("susceptible", "blood_stage", "liver_only", "infected_mosquitoes", "bite_rate")
_YEARLY_RATES = ("force_of_infection_per_year", "eir_per_year")
_OUTCOMES = ("burden", "prevalence_before", "lowest_prevalence", "final_prevalence", "mean_prevalence")
_MOST_VALUES = 5 * 10**7
_PADDING = 8 * DAYS_PER_YEAR  # runs of up to this many days share compiled code


class Trajectory(Tables):
    """The deterministic model day by day, with and without a campaign, as `solve` returns it.

    `summary()` has the cumulative `burden`, and the blood-stage prevalence just before the first round, at its lowest,
    at the horizon and on average. The `untreated_` columns have the same without the campaign, and each row covers the
    period from `from_day` to `to_day`. The last columns say who is reached and give the efficacies.
    `table("assumptions")` states the main assumptions in words.

    `table("daily")` has the shares of people who are `susceptible`, `blood_stage` or `liver_only`, and the
    `infected_mosquitoes` per person, just after any round of that day. `bite_rate` is the force of infection per day.
    `force_of_infection_per_year` and `eir_per_year` are that day's rates, expressed per year; the entomological
    inoculation rate (EIR) also counts the infectious bites that fail to infect. Each of these has an `untreated_`
    column too. If some people miss a drug, columns such as `blood_stage_unreached` are shares of that group. With
    draws, each column is the median, and has its 95% interval beside it in `_lower` and `_upper`.

    Attributes:
        tree: The tables and settings as an `xarray.DataTree`, which is what `save` writes.
    """

    def __repr__(self) -> str:
        burden = self.summary().loc["burden"]
        untreated = f", untreated {burden['untreated_mean']:.6g}" if "untreated_mean" in burden else ""
        period = f"over {self.settings['horizon']:g} days"
        return f"Trajectory(burden {period} {burden['mean']:.6g}{untreated}: {', '.join(self.tree.children)})"

    def plot_prevalence(self) -> "Figure":
        """Plot infection in people and the force of infection over time, with and without the campaign.

        Returns:
            A matplotlib figure with panels for blood-stage infection, hypnozoites only and the force of infection,
            headed by the mean prevalence.
        """
        return plots.prevalence(self.table("daily"), self.summary(), self.settings)


@dataclass(frozen=True)
class _Daily:
    steps: int

    def __call__(self, draw: DrawInputs, shared: tuple[Rounds, Array]) -> tuple[Array, ...]:
        rounds, grid = shared
        solution = on_grid(draw, rounds, grid, self.steps)
        course, first = course_of(solution, draw), rounds.days[0]
        starts, points = solution.days[:, 0], self.steps + 1
        from_first_round = course._replace(weights=course.weights * jnp.repeat(starts >= first, points))
        total = paper_burden(from_first_round)
        mean = from_first_round.integral(course.blood_stage) / from_first_round.weights.sum()
        at = jnp.searchsorted(starts, grid, side="right") - 1
        columns = jnp.stack([1 - course.blood_stage - course.liver_only, *course[2:]], axis=1)[at * points]
        within = _by_group(solution, at, draw).reshape(len(grid), -1)
        biting = solution.unprevented[at, 0] * reference_density(draw.setting, starts[at])
        eir = inoculation_rate(draw.setting, biting, solution.infectious[at, 0])
        yearly_rates = DAYS_PER_YEAR * jnp.stack([columns[:, -1], eir], axis=1)
        before = course.blood_stage[(jnp.searchsorted(starts, first, side="left") - 1) * points + self.steps]
        lowest = course.blood_stage.min(where=course.days >= first, initial=1)
        outcomes = jnp.stack([total, before, lowest, course.blood_stage[-1], mean])
        return jnp.concatenate([columns, within, yearly_rates], axis=1), outcomes, solution.stiffness


def _by_group(solution: Solution, spans: Array, draw: DrawInputs) -> Float[Array, "spans groups 2"]:
    """The shares of each group that are in I and in L as the spans start, whichever rounds they have attended."""
    people = jnp.stack([solution.blood_stage[spans, 0], solution.liver_only[spans, 0]], axis=-1)
    if draw.attendance is None:
        return people
    group = group_of_strata(draw.setting, draw.attendance)
    members = (group == np.unique(group)[:, None]) * (solution.share[spans, None] + 1e-300)
    return members @ people / members.sum(axis=-1, keepdims=True)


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
    """Run the deterministic model day by day, with a campaign and without it.

    The run begins on day 0, or on the day of `start`. Everyone who takes a course is assumed to complete it, unless the
    campaign's efficacies allow for missed doses.

    Args:
        setting: The people, mosquitoes and parasite. Any of its numbers may be a list of draws.
        campaign: The rounds and their efficacies. By default there is no treatment, and the horizon counts from day 0,
            or from the day of `start` if that is later.
        start: The state to begin from. By default, the run begins at the untreated periodic equilibrium.
        horizon: The number of days from the first round to the end. Rounds after that have no effect.
        step: The longest step of the solver, in days. Shorten it if the rates are refused as too fast.

    Returns:
        A `Trajectory`, with a summary, the daily values and the assumptions.

    Examples:
        >>> import vivax_jax as vx
        >>> tr = vx.transmission
        >>> result = tr.solve(tr.Setting(0.38), tr.Campaign([300, 330, 360, 390]))
        >>> prevalence = result.summary().loc["mean_prevalence"]
        >>> print(f"{prevalence['mean']:.0%} with the campaign, {prevalence['untreated_mean']:.0%} without")
        23% with the campaign, 70% without
    """
    campaign = no_rounds() if campaign is None else campaign
    count = draw_count(setting, campaign)
    require_untraced("solve", setting, campaign, start)
    require_horizon_and_step(horizon, step)
    warn_of_short_horizon(horizon, start)
    draws, rounds = draw_inputs(setting, campaign, start), padded_rounds(campaign.days, start, horizon)
    first, last = 0.0 if start is None else start.day, float(rounds.days[0]) + horizon
    require_horizon_and_step(horizon, step, last - horizon - first)
    days = np.unique([first, *range(math.ceil(first), math.ceil(last)), last])
    names = [*_COLUMNS, *_stratum_columns(setting)]
    if (count or 1) * len(days) * len(names) > _MOST_VALUES:
        raise InputError(f"{count:,} draws of {len(days):,} days would not fit in memory. Use fewer draws, or burden.")
    # An instant before the first day gives the state before a round on that day.
    grid = np.pad([first - 1e-9, *days], (0, _PADDING - (len(days) + 1) % _PADDING), mode="edge")
    steps = 2 * math.ceil(0.5 / step)

    def run(arm: DrawInputs) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
        """The daily median, and with draws its interval, by the column's name; and the summary."""
        values, outcomes, stiffness = each_draw(_Daily(steps), arm, (rounds, grid))
        require_short_step(stiffness, 1 / steps, count)
        values = np.maximum(values[:, 1 : len(days) + 1], 0)
        levels = np.moveaxis(np.stack(interval(values)) if count else values, -1, 0)
        by_name = dict(zip(names, levels, strict=False)) | dict(zip(_YEARLY_RATES, levels[-2:], strict=True))
        return by_name, interval_table(dict(zip(_OUTCOMES, np.maximum(outcomes.T, 0), strict=True)))

    treated, summary = run(draws)
    effective = has_effect(setting, campaign)
    without, baseline = run(untreated_inputs(draws, setting)) if effective else (treated, summary)
    both = treated | {f"untreated_{name}": without[name] for name in (*_COLUMNS, *_YEARLY_RATES)}
    ends = ("", "_lower", "_upper")
    columns = {name + end: level for name, levels in both.items() for end, level in zip(ends, levels, strict=False)}
    daily = pd.DataFrame(columns, pd.Index(days.astype(int) if (days % 1 == 0).all() else days, name="day"))
    inputs = {"setting": describe(setting), "campaign": describe(campaign), "start": start and describe(start)}
    settings = inputs | {"horizon": horizon, "step": step, "draws": count}
    first_round = float(rounds.days[0])
    summary = summary.join(baseline.add_prefix("untreated_")).assign(
        from_day=np.where(summary.index == "final_prevalence", last, first_round),
        to_day=np.where(summary.index == "prevalence_before", first_round, last),
        **assumptions.columns(settings),
    )
    attributes = provenance("trajectory", "transmission", settings, digest(setting, campaign, start))
    tables = {"summary": summary, "daily": daily, "assumptions": assumptions.table(settings)}
    return Trajectory(tables_tree(tables, attributes))
