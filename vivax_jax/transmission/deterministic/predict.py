"""The deterministic model as a pure function over a fixed period, for fitting and optimising."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vivax_jax._checks import as_float, is_traced
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.scenario.prediction import Prediction
from vivax_jax.transmission.deterministic.dynamics import Rounds
from vivax_jax.transmission.deterministic.objective import (
    MOST_STIFFNESS,
    DrawInputs,
    course_of,
    draw_inputs,
    on_grid,
    padded_rounds,
    require_after_start,
    require_horizon_and_step,
    require_short_step,
    without_slope_at_zero,
)
from vivax_jax.transmission.draws import each_draw
from vivax_jax.transmission.parameters import HORIZON, Campaign, Setting, State, draw_count, in_order, no_rounds
from vivax_jax.transmission.rates import inoculation_rate, reference_density

_INSTANT = 1e-7  # days. Steps begin so much early, so that a round on a step's first day falls within it.
_MEANS = ("blood_stage", "liver_only", "infected_mosquitoes", "bite_rate")
_NAMES = (*_MEANS, "susceptible", "force_of_infection_per_year", "eir_per_year", "new_infections")
_DOSES = ("blood_stage_courses", "radical_cure_courses")


@dataclass(frozen=True)
class _Means:
    steps: int  # of the solver, within one of the result's

    def __call__(self, draw: DrawInputs, shared: tuple[Rounds, Array]) -> tuple[dict[str, Array], Array]:
        (rounds, grid), setting = shared, draw.setting
        solution = on_grid(draw, rounds, grid, self.steps)
        course, starts = course_of(solution, draw), solution.days[:, 0]
        # A span of no length stands before a point of the grid, and belongs to the step that ends there.
        step = jnp.searchsorted(grid, (starts + solution.days[:, -1]) / 2, side="left") - 1

        def mean(values: Array) -> Array:
            by_span = (course.weights * values.ravel()).reshape(len(starts), -1).sum(axis=1)
            return jax.ops.segment_sum(by_span, step, len(grid) - 1) / jnp.diff(grid)

        found = {name: mean(getattr(course, name)) for name in _MEANS}
        biting = solution.unprevented * reference_density(setting, solution.days)
        found |= {
            "susceptible": 1 - found["blood_stage"] - found["liver_only"],
            "force_of_infection_per_year": DAYS_PER_YEAR * found["bite_rate"],
            "eir_per_year": DAYS_PER_YEAR * mean(inoculation_rate(setting, biting, solution.infectious)),
            "new_infections": setting.population * found["bite_rate"] * jnp.diff(grid),
        }
        sound = jnp.where(solution.stiffness <= MOST_STIFFNESS, 1.0, jnp.nan)
        return {name: sound * each for name, each in found.items()}, solution.stiffness


def _doses(setting: Setting, campaign: Campaign, grid: np.ndarray) -> dict[str, Array]:
    coverage = jnp.ones_like(campaign.days) * (1.0 if campaign.coverage is None else campaign.coverage)
    taken = jax.ops.segment_sum(coverage, jnp.searchsorted(grid, campaign.days) - 1, len(grid) - 1)
    unreached, blood_only = (
        0.0 if each is None else each for each in (setting.unreached_fraction, setting.blood_only_fraction)
    )
    shares = 1 - unreached, 1 - unreached - blood_only
    return {name: (setting.population * share)[..., None] * taken for name, share in zip(_DOSES, shares, strict=True)}


def predict(
    setting: Setting,
    campaign: Campaign | None = None,
    *,
    start: State | None = None,
    horizon: float = HORIZON,
    every: float = 1.0,
    step: float = 1.0,
) -> Prediction:
    """Predict the course of infection over a fixed period, in the deterministic model, as arrays.

    It works under `jax.jit`, `jax.vmap`, `jax.grad` and `jax.jacfwd` in every number of the setting and the campaign,
    through the equilibrium too. Its values are means over each step, so they are smooth in the days of the rounds. An
    invalid traced value gives NaN, and so does a step that is too long. Under `jit` or `vmap`, a density below the
    threshold gives no infection if nothing is imported.

    Args:
        setting: The people, mosquitoes and parasite. Any of its numbers may be a list of draws.
        campaign: The rounds, their efficacies and any vector control. By default there is none. A round on the last day
            or later does nothing.
        start: The state to begin from, on its own day. By default the run begins on day 0, at the untreated periodic
            equilibrium.
        horizon: The day on which the period ends. Unlike that of `burden` or `solve`, it does not move with the rounds.
        every: The length of each step of the result, in days.
        step: The longest step of the solver, in days. It takes at least two within each of the result's, so a run is
            quickest with about `every=10, step=2.5`.

    Returns:
        The prediction, with any draws on the first axis. It has the means of `susceptible`, `blood_stage`,
        `liver_only`, `infected_mosquitoes`, `bite_rate`, `force_of_infection_per_year` and `eir_per_year`, as in a
        `Trajectory`. Among the setting's `population`, it counts the `new_infections`, which are the bites that infect
        and the imported infections, and the `blood_stage_courses` and `radical_cure_courses` that are given.

    Examples:
        >>> import vivax_jax as vx
        >>> tr = vx.transmission
        >>> found = tr.predict(tr.Setting(0.38), tr.Campaign([300, 330], coverage=0.8), horizon=730)
        >>> found.blood_stage.shape, round(float(found.blood_stage_courses.sum()))
        ((730,), 16000)
    """
    campaign = no_rounds() if campaign is None else campaign
    count = draw_count(setting, campaign)
    if start is not None and not isinstance(start, State):
        raise InputError(f"start must be a vx.transmission.State, or None for the equilibrium; got {start!r}.")
    first = 0.0 if start is None else start.day
    require_horizon_and_step(horizon, step, -first)
    require_horizon_and_step(horizon, every, -first, "every")
    if horizon <= first:
        raise InputError(f"horizon is the last day, and must be after the start's day, {first:g}; got {horizon:g}.")
    days = np.arange(first, horizon - _INSTANT, every, dtype=float)
    grid, shape = np.append(days, horizon) - _INSTANT, (*([count] if count else []), len(days))
    with Verdict(setting, campaign, start) as verdict:
        require_after_start(campaign.days, start)
    if verdict.known() is False:  # under `grad`, where a later refusal would blame the wrong value
        return Prediction(as_float(days), verdict.on(dict.fromkeys((*_NAMES, *_DOSES), jnp.zeros(shape))))
    campaign, steps = in_order(campaign), 2 * math.ceil(every / step / 2)
    shared = padded_rounds(campaign.days, start, np.inf), grid
    found, stiffness = each_draw(_Means(steps), draw_inputs(setting, campaign, start), shared)
    require_short_step(stiffness, every / steps, count)
    if is_traced(sources := (setting.imported_per_1000_per_year, start)):
        found = {name: without_slope_at_zero(each, sources, found["bite_rate"].any()) for name, each in found.items()}
    found = {name: as_float(each if count else each[0]) for name, each in found.items()}
    doses = {name: jnp.broadcast_to(each, shape) for name, each in _doses(setting, campaign, grid).items()}
    return Prediction(as_float(days), verdict.on(found | doses))
