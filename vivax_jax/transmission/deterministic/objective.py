"""The objective of a campaign: the paper's burden, or any function of the course that follows its first round."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import as_float, breaks, is_traced, require_one_number, require_positive
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn, warn_of
from vivax_jax.numerics.bounds import moved_within
from vivax_jax.scenario.coverage import Attendance, attendance
from vivax_jax.transmission import history
from vivax_jax.transmission.deterministic.dynamics import Interventions, Rounds, Solution, integrate
from vivax_jax.transmission.draws import concrete, each_draw, first_failure, without_simulation_options
from vivax_jax.transmission.equilibrium import Equilibrium, equilibria
from vivax_jax.transmission.parameters import (
    HORIZON,
    LAST_DAY,
    MOST_PEOPLE,
    Campaign,
    Setting,
    State,
    VectorControl,
    broadcast_draws,
    changed,
    draw_count,
    drugs_of,
    in_order,
    no_rounds,
    partial_coverage,
    stacked_controls,
    untreated_draw_count,
    warn_of_short_horizon,
)
from vivax_jax.transmission.rates import force_of_infection, importation_rate, reference_density
from vivax_jax.transmission.strata import regrouping, strata

STEPS_PER_SPAN = 8
MOST_STIFFNESS = 1.5  # step × rate; the Runge-Kutta method is stable to 2.8

_MOST_STEPS = 10**6
_FEWEST_SLOTS = 4


class Course(NamedTuple):
    """The deterministic model from the first round to the horizon, as an objective of your own receives it.

    Each field has one value for each of `days`. The days are unevenly spaced and some are listed twice, such as that of
    a round, before the dose and after it. So add up over time with `integral`, not with a plain sum.

    Attributes:
        days: The days in order, counted like those of the rounds.
        weights: The weights of Simpson's rule on those days, in days.
        blood_stage: The share of all people with blood-stage infection.
        liver_only: The share of all people who carry hypnozoites but have no blood-stage infection.
        infected_mosquitoes: The number of exposed or infectious mosquitoes per person.
        bite_rate: The force of infection, in bites that infect per person per day. It includes imported infections.
    """

    days: Float[Array, " points"]
    weights: Float[Array, " points"]
    blood_stage: Float[Array, " points"]
    liver_only: Float[Array, " points"]
    infected_mosquitoes: Float[Array, " points"]
    bite_rate: Float[Array, " points"]

    def integral(self, values: Float[Array, " points"]) -> Float[Array, ""]:
        """Integrate a quantity over time, from the first round to the horizon.

        Args:
            values: The quantity on each of `days`, in any unit.

        Returns:
            The integral, in that unit times days.
        """
        return self.weights @ values


Objective = Callable[[Course], Any]


def paper_burden(course: Course) -> Float[Array, ""]:
    return course.integral(course.blood_stage + course.liver_only + course.infected_mosquitoes)


def time_spent_high(course: Course) -> Float[Array, ""]:
    """What the search minimises to find schedules that may eliminate.

    A birth and death process with mean m(t) survives with a chance that falls as ∫ dt / m grows (Kendall 1948).
    """
    carriers = course.blood_stage + course.liver_only + course.infected_mosquitoes
    return -jnp.log(course.integral(1 / (jnp.maximum(carriers, 0) + 1 / MOST_PEOPLE)))


class DrawInputs(NamedTuple):
    """One draw. The campaign gives the efficacies; days come apart from it, as `Rounds`."""

    setting: Setting
    campaign: Campaign
    start: Equilibrium | State
    start_day: Float[ArrayLike, ""]  # of a State, whose own day is static and would cause compilation
    attendance: Attendance | None
    controls: VectorControl | None

    def interventions(self) -> Interventions:
        moves = None if self.attendance is None else regrouping(self.setting, self.attendance)
        return Interventions(strata(self.setting, self.campaign, self.attendance), moves, self.controls)


def _zeroed(module: Any) -> Any:
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape), module)


def draw_inputs(setting: Setting, campaign: Campaign, start: State | None) -> DrawInputs:
    """With a leading axis of at least one draw. Efficacies are 0 if the campaign has no rounds."""
    count = draw_count(setting, campaign) or 1
    if start is not None and not isinstance(start, State):
        raise InputError(f"start must be a vx.transmission.State, or None for the equilibrium; got {start!r}.")
    warn_of(history.doubts(concrete(setting)))
    drugs = drugs_of(campaign) if len(campaign.days) else _zeroed(no_rounds())
    coverage = partial_coverage(campaign)
    attended = None if coverage is None else attendance(coverage, campaign.correlation)

    def spread(leaf: Any) -> Any:
        shape = (count, *leaf.shape[1:])
        return jnp.broadcast_to(leaf, shape) if is_traced(leaf) else np.broadcast_to(leaf, shape)

    starts = jax.tree.map(spread, equilibria(setting) if start is None else changed(start, day=0.0))
    day = np.full(count, 0.0 if start is None else start.day)
    alike = jax.tree.map(lambda leaf: spread(leaf[None]), (attended, stacked_controls(campaign)))
    return DrawInputs(*broadcast_draws(without_simulation_options(setting), drugs, count), starts, day, *alike)


def untreated_inputs(treated: DrawInputs, setting: Setting) -> DrawInputs:
    """The comparator of `draw_inputs`, with one draw if the setting's draws differ only in whom the rounds reach."""
    distinct = jax.tree.map(lambda leaf: np.asarray(leaf)[: untreated_draw_count(setting)], treated)
    controls = distinct.controls and eqx.tree_at(lambda each: each.reduction, distinct.controls, replace_fn=_zeroed)
    return distinct._replace(campaign=_zeroed(distinct.campaign), controls=controls)


def slots_for(rounds: int) -> int:
    """Campaigns are padded to a few lengths, so that a sweep over rounds seldom compiles."""
    return max(_FEWEST_SLOTS, 2 ** (rounds - 1).bit_length())


def require_after_start(days: Any, start: State | None) -> None:
    if isinstance(start, State) and breaks(operator.ge, days, start.day):
        raise InputError(f"The first round (day {min(days):g}) is before the start's day, {start.day:g}. Move one.")


def padded_rounds(days: Any, start: State | None, horizon: float) -> Rounds:
    """No rounds at all become one, without effect (see `draw_inputs`), on the first day that a round could have."""
    if not len(days):
        days = np.array([earliest_round_day(start)])
    if not is_traced(values := concrete(days)):
        require_after_start(values, start)
        if late := np.count_nonzero(values > values[0] + horizon):
            message = f"{late} of the rounds fall more than {horizon:g} days after the first, and have no effect."
            warn(f"{message} Lengthen the horizon to count them.")
    arrays: Any = jnp if is_traced(days) else np
    return Rounds(arrays.pad(days, (0, slots_for(len(days)) - len(days))), np.asarray(len(days)))


def earliest_round_day(start: State | None) -> float:
    return 0.0 if start is None else max(start.day, 0.0)


def require_horizon_and_step(horizon: Any, step: Any, lead: float = 0.0, option: str = "step") -> None:
    for name, value in {"horizon": horizon, option: step}.items():
        require_one_number(name, value)
        if is_traced(value):
            raise InputError(f"{name} sets the number of steps, so it must be a fixed number, not a traced one.")
        require_positive(name, value)
        if isinstance(value, str):
            raise InputError(f"{name} must be a number of days; got {value!r}.")
    if horizon > LAST_DAY:
        raise InputError(f"horizon must be at most {LAST_DAY:,} days; got {horizon:g}.")
    if (horizon + lead) / step > _MOST_STEPS:
        raise InputError(
            f"{horizon + lead:g} days in steps of {step:g} exceed {_MOST_STEPS:,} steps. Lengthen {option}."
        )


def lead_days(start: State | None, first_round: Any, campaign: Campaign) -> float:
    """The longest run before the first round that is allowed for, in whole years to share shapes.

    It begins with a given state, or else with the first vector control.
    """
    if start is None and not campaign.vector_control:
        return 0.0
    first = earliest_round_day(start) + HORIZON if is_traced(first_round) else float(first_round)
    controlled = concrete([each.day for each in campaign.vector_control])
    begin = start.day if start is not None else 0.0 if is_traced(controlled) else float(min(controlled))
    return DAYS_PER_YEAR * max(math.ceil((first - begin) / DAYS_PER_YEAR), 1)


def on_grid(draw: DrawInputs, rounds: Rounds, grid: Array, steps: int) -> Solution:
    """From the first day of the grid to its last. Rounds and vector control split its spans."""
    controlled = grid[:0] if draw.controls is None else jnp.clip(draw.controls.day, grid[0], grid[-1])
    entries = np.arange(len(controlled))
    return integrate(draw.setting, draw.interventions(), rounds, draw.start, controlled, grid, steps, entries)


def simpson_weights(solution: Solution) -> Float[Array, "spans points"]:
    steps = solution.days.shape[1] - 1
    rule = np.array([1, *[4, 2] * (steps // 2 - 1), 4, 1]) / (3 * steps)
    return (solution.days[:, -1:] - solution.days[:, :1]) * rule


def course_of(solution: Solution, draw: DrawInputs) -> Course:
    setting, density = draw.setting, reference_density(draw.setting, solution.days)
    bite_rate = force_of_infection(setting, solution.unprevented * density, solution.infectious)
    bite_rate += importation_rate(setting)
    people = ((each * solution.share[:, None]).sum(-1) for each in (solution.blood_stage, solution.liver_only))
    mosquitoes = density * (solution.exposed + solution.infectious)
    columns = solution.days, simpson_weights(solution), *people, mosquitoes, bite_rate
    return Course(*(each.ravel() for each in columns))


@dataclass(frozen=True)
class ObjectiveKernel:
    """An objective for one draw, with the stiffness of the run. Equal kernels share compiled code."""

    objective: Objective
    spans: int
    lead_spans: int
    steps: int  # in a span

    @classmethod
    def with_step(
        cls, objective: Objective, horizon: float, lead: float, step: float, steps: int = STEPS_PER_SPAN
    ) -> "ObjectiveKernel":
        require_horizon_and_step(horizon, step, lead)
        spans, lead_spans = (math.ceil(days / (steps * step)) for days in (horizon, lead))
        return cls(objective, spans, lead_spans, steps)

    def __call__(self, draw: DrawInputs, shared: tuple[Rounds, Array]) -> tuple[Array, Array]:
        rounds, horizon = shared
        first = rounds.days[0]
        grid = first + horizon * np.arange(self.spans + 1) / self.spans
        controlled = jnp.zeros(0) if draw.controls is None else draw.controls.day
        start_day = (
            jnp.asarray(draw.start_day) if isinstance(draw.start, State) else jnp.append(controlled, first).min()
        )
        lead = start_day + (first - start_day) * np.linspace(0, 1, self.lead_spans, endpoint=False)
        # Vector control splits one span before the first round and one after, of which one then has no length.
        is_late = controlled > first
        early = jnp.where(is_late, first, jnp.where(controlled < start_day, start_day, controlled))
        late = jnp.where(is_late & (controlled < grid[-1]), controlled, grid[-1])
        entries = self.lead_spans + np.arange(len(controlled)) + is_late * len(controlled)
        lead = jnp.concatenate([lead, early, late])
        solution = integrate(draw.setting, draw.interventions(), rounds, draw.start, lead, grid, self.steps, entries)
        before = self.lead_spans + len(early)
        after = Solution._make([*(each[before:] for each in solution[:-1]), solution.stiffness])
        value = jnp.asarray(self.objective(course_of(after, draw)), float)
        if value.shape:
            raise InputError(
                f"objective must return one number, such as course.integral(...); got shape {value.shape}."
            )
        return value * jnp.where(solution.stiffness <= MOST_STIFFNESS, 1.0, jnp.nan), solution.stiffness


def require_short_step(stiffness: Any, step: float, count: int | None) -> None:
    stiffness = concrete(stiffness)
    if failure := first_failure(~(stiffness <= MOST_STIFFNESS), count):
        # An unstable run overstates its own rates.
        shorter = step / min(np.nan_to_num(stiffness[failure.draw], nan=np.inf) * 2, 10)
        raise InputError(
            f"The rates{failure.words} are too fast for steps of {step:g} days. Check that they are per day, or "
            f"shorten the step (--step, or step={shorter:.1g})."
        )


def without_slope_at_zero(values: Array, sources: Any, is_infected: Any) -> Array:
    """With nobody infected the within-host terms are 0/0, so the derivative in a source of infection is made NaN."""
    total = jnp.asarray(sum(jax.tree.leaves(sources)))
    return values + 0 * jnp.sqrt(jnp.where(is_infected, 1.0, moved_within(total, 0, 0)))


def burden(
    setting: Setting, campaign: Campaign, *, start: State | None = None, horizon: float = HORIZON, step: float = 1.0
) -> Float[Array, "*draws"]:
    """Compute the infection that remains after a campaign, added up over time, in the deterministic model.

    The burden is the number of people who carry parasites in the blood or liver, plus the number of infected
    mosquitoes, divided by the population and integrated from the first round to the horizon. In the symbols of Anwar et
    al. (2024), section 2.3, it is ∫ (I + L + E_m + I_m)/T_h dt.

    It is differentiable in every number of the campaign and the setting, through the equilibrium too. Traced days may
    be in any order, and an invalid traced value gives NaN. Under `jit` or `vmap` a density below the threshold gives 0
    if nothing is imported, and a step that is too long gives NaN. A coverage that is traced is taken to be partial,
    which is slower, even if it is 1.

    Args:
        setting: The people, mosquitoes and parasite. Any of its numbers may be a list of draws.
        campaign: The rounds and their efficacies. With no rounds, the integral starts on day 0, or on the day of
            `start` if that is later.
        start: The state to begin from. By default, the run begins at the untreated periodic equilibrium.
        horizon: The number of days from the first round to the end. Rounds after that have no effect.
        step: The longest step of the solver, in days. Shorten it if the rates are refused as too fast.

    Returns:
        The burden in days per person, with one value for each draw if there are draws.

    Examples:
        >>> import vivax_jax as vx
        >>> tr = vx.transmission
        >>> round(float(tr.burden(tr.Setting(0.38), tr.Campaign([300, 330, 360, 390]))))
        808
    """
    count = draw_count(setting, campaign)
    if campaign is None:
        raise InputError("campaign must be a vx.transmission.Campaign; for no treatment give Campaign([]).")
    require_horizon_and_step(horizon, step)
    warn_of_short_horizon(horizon, start)
    with Verdict(setting, campaign, start) as verdict:
        require_after_start(campaign.days, start)
    if verdict.known() is False:  # under `grad`, where a later refusal would blame the wrong value
        return verdict.on(jnp.zeros(count or ()))
    campaign = in_order(campaign)
    draws, rounds = draw_inputs(setting, campaign, start), padded_rounds(campaign.days, start, horizon)
    lead = lead_days(start, concrete(rounds.days[0]), campaign)
    kernel = ObjectiveKernel.with_step(paper_burden, horizon, lead, step)
    values, stiffness = each_draw(kernel, draws, (rounds, np.asarray(horizon, float)))
    require_short_step(stiffness, step, count)
    if is_traced(sources := (setting.imported_per_1000_per_year, start)):
        values = without_slope_at_zero(values, sources, values != 0)
    return verdict.on(as_float(values if count else values[0]))
