"""When to give each round."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._checks import (
    as_float,
    require_count,
    require_non_negative,
    require_one_number,
    require_positive,
    require_seed,
)
from vivax_jax._plausibility import computed_values, warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, ResultWarning
from vivax_jax.inference.draws import interval_table
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.transmission import assumptions, plots
from vivax_jax.transmission.deterministic.objective import (
    MOST_STIFFNESS,
    Objective,
    ObjectiveKernel,
    draw_inputs,
    earliest_round_day,
    lead_days,
    padded_rounds,
    paper_burden,
    require_horizon_and_step,
    require_short_step,
    untreated_inputs,
)
from vivax_jax.transmission.deterministic.search import Problem, ScheduleLimits, Schedules, search
from vivax_jax.transmission.draws import digest, each_draw, require_untraced
from vivax_jax.transmission.equilibrium import equilibrium
from vivax_jax.transmission.parameters import (
    EFFICACY,
    HORIZON,
    LAST_DAY,
    MOST_ROUNDS,
    Campaign,
    Setting,
    State,
    changed,
    describe,
    draw_count,
    has_effect,
    warn_of_short_horizon,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STARTS = 4096
_COARSENINGS = (6, 3, 1)  # the search's step, as a multiple of the one asked for
_TYPICAL = (1 / 6, 1 / 2, 5 / 6)  # quantiles of burden, whose draws stand for all in the global search


class Timing(Tables):
    """The best days for the rounds of a campaign, as `optimise_timing` returns them.

    `summary()` has a row for each round of the best schedule. Each row repeats the whole schedule's `cumulative_burden`
    over `horizon_days`, the `untreated_cumulative_burden`, who is reached and the efficacies. `table("outcome")` has
    the `burden`, the `untreated_burden` and the `share_averted`, with their 95% intervals over any draws. `basins()`
    lists every schedule that was found, and `table("assumptions")` states the main assumptions in words.

    Attributes:
        tree: The tables and settings as an `xarray.DataTree`, which is what `save` writes.
    """

    def __repr__(self) -> str:
        days, untreated = self.summary()["day"].round(1).tolist(), self.table("outcome").loc["untreated_burden", "mean"]
        period = f"over {self.settings['horizon']:g} days"
        return f"Timing(days {days}, burden {period} {self.burden:.6g}, untreated {untreated:.6g})"

    @property
    def campaign(self) -> Campaign:
        """The best schedule as a `Campaign`, with the efficacies that it was chosen for."""
        efficacies = {name: self.settings[name] for name in ("blood_efficacy", "liver_efficacy")}
        with computed_values():
            return Campaign(self.summary()["day"].to_numpy(), **efficacies)

    @property
    def burden(self) -> float:
        """The best schedule's burden in days per person, whatever the objective was, averaged over any draws."""
        return float(self.table("outcome").loc["burden", "mean"])

    def basins(self) -> pd.DataFrame:
        """List the schedules that no small change improves, which are the local minima of the objective.

        Returns:
            A table with a row for each schedule, the best first. It has the `objective`, the days of the rounds from
            `day_1` on, the number of `starts` that ended there, and whether the search `converged`.
            `untreated_objective` is the objective over the same period without treatment.
        """
        return self.table("basins")

    def plot_basins(self) -> "Figure":
        """Plot the days of the best few schedules against the seasons of mosquito numbers.

        Returns:
            A matplotlib figure of up to eight schedules, with the assumptions as its caption.
        """
        table, settings = self.basins(), self.settings
        if "untreated_objective" not in table and settings["objective"] is None:  # saved by an earlier release
            table["untreated_objective"] = self.table("outcome").loc["untreated_burden", "mean"]
        return plots.basins(table, settings)


def _limits(rounds: int, gap: float, window: Any, horizon: float, start: State | None) -> ScheduleLimits:
    require_one_number("minimum_gap", gap)
    require_positive("minimum_gap", gap)
    warn_if_implausible("minimum_gap", gap, "days", least=1)
    gap, earliest = float(gap), earliest_round_day(start)
    needed = (rounds - 1) * gap
    if needed > horizon:
        raise InputError(
            f"{rounds} rounds at least {gap:g} days apart do not fit in the horizon of {horizon:g} days. "
            "Lengthen it, or shorten minimum_gap."
        )
    if window is None:
        return ScheduleLimits(rounds, earliest, earliest + DAYS_PER_YEAR, float(LAST_DAY), gap, float(horizon))
    ends = np.asarray(as_float(window))
    if ends.shape != (2,):
        raise InputError(f"window must be its first and last days, like (150, 330); got {window!r}.")
    require_non_negative("window", ends)
    warn_if_implausible("The end of the window", ends[1], "days", least=1)
    if not earliest <= ends[0] <= ends[1] <= LAST_DAY:
        raise InputError(
            f"window must run forwards, between days {earliest:g} and {LAST_DAY:,}; got {ends[0]:g} to {ends[1]:g}. "
            f"For one that passes the end of the year, add {DAYS_PER_YEAR} to its last day."
        )
    if needed > ends[1] - ends[0]:
        raise InputError(
            f"{rounds} rounds at least {gap:g} days apart need {needed:g} days, but the window has "
            f"{ends[1] - ends[0]:g}. Widen it, or shorten minimum_gap."
        )
    return ScheduleLimits(rounds, ends[0], ends[1] - needed, ends[1], gap, float(horizon))


def _basin_table(found: Schedules) -> pd.DataFrame:
    days = {f"day_{number}": column for number, column in enumerate(found.days.T, start=1)}
    columns = {"objective": found.value, **days, "starts": found.starts, "converged": found.converged}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(found.value) + 1, name="basin"))


def _round_table(days: np.ndarray, setting: Setting, start: State | None) -> pd.DataFrame:
    columns = {"day": days, "day_of_year": days % DAYS_PER_YEAR, "gap": np.diff(days, prepend=np.nan)}
    if start is None and np.all(np.asarray(setting.seasonal_amplitude) > 0):
        peak = np.quantile(equilibrium(setting)["peak_day"], 0.5, method="nearest")
        columns["days_after_peak"] = (days - peak) % DAYS_PER_YEAR
    return pd.DataFrame(columns, pd.RangeIndex(1, len(days) + 1, name="round"))


def optimise_timing(
    setting: Setting,
    *,
    rounds: int,
    seed: int = 0,
    blood_efficacy: Any = EFFICACY,
    liver_efficacy: Any = EFFICACY,
    minimum_gap: float = 10.0,
    window: tuple[float, float] | None = None,
    objective: Objective | None = None,
    starts: int = 32,
    start: State | None = None,
    horizon: float = HORIZON,
    step: float = 1.0,
    progress: bool | None = None,
) -> Timing:
    """Find the days of the rounds that minimise the deterministic model's `burden`, or its mean over any draws.

    The search follows the gradient from many starting schedules. That does not prove a global minimum, so with many
    rounds, raise `starts` and compare seeds.

    Args:
        setting: The people, mosquitoes and parasite. Any of its numbers may be a list of draws.
        rounds: The number of rounds of mass treatment, from 1 to 100.
        seed: The seed of the random starting schedules.
        blood_efficacy: The chance that a dose clears blood-stage infection, from 0 to 1, as one number or one for each
            draw. `Setting.blood_clearance` says whether it applies to a person or to each infection.
        liver_efficacy: The chance that a dose of radical cure kills each hypnozoite, from 0 to 1, as one number or one
            for each draw.
        minimum_gap: The fewest days allowed between two rounds.
        window: The first and last days on which a round may fall. By default, the first round falls in the first year.
            In either case the other rounds fall within `horizon` days of it.
        objective: A function to minimise in place of the burden. It takes a `Course`, returns one number and is written
            with `jax.numpy`, as in `lambda course: course.integral(course.blood_stage)`. Each new function is compiled
            anew.
        starts: The number of schedules to search from, up to 4,096. Half as many more come from moving one round of the
            best schedule, which is repeated up to five times while it finds a better one.
        start: The state to begin from. By default, the run begins at the untreated periodic equilibrium.
        horizon: The number of days from the first round over which the objective is measured.
        step: The longest step of the solver for the reported burden, in days. The search itself takes steps up to six
            times as long, where the rates allow.
        progress: Whether to show progress bars. By default, they are shown only on a terminal.

    Returns:
        A `Timing`, with the best schedule, its burden beside that of no treatment, and the other local minima.

    Example:
        >>> import vivax_jax as vx
        >>> tr = vx.transmission
        >>> timing = tr.optimise_timing(tr.Setting(0.38), rounds=1, starts=4, progress=False)
        >>> print(f"Treat on day {timing.campaign.days[0]:.0f}, for a burden of {timing.burden:.0f}")
        Treat on day 263, for a burden of 1906
    """
    require_count("rounds", rounds, most=MOST_ROUNDS)
    require_count("starts", starts, most=_MOST_STARTS)
    require_seed(seed)
    require_horizon_and_step(horizon, step)
    warn_of_short_horizon(horizon, start)
    if objective is not None and not callable(objective):
        raise InputError(f"objective must be a function of a Course, or None for the burden; got {objective!r}.")
    campaign = Campaign(as_float([0]), blood_efficacy=blood_efficacy, liver_efficacy=liver_efficacy)
    count = draw_count(setting, campaign)
    require_untraced("optimise_timing", setting, campaign, start)
    treated = draw_inputs(setting, campaign, start)
    untreated = untreated_inputs(treated, setting)
    limits = _limits(rounds, minimum_gap, window, horizon, start)
    periodic = start is None and objective is None
    if periodic:  # waiting a whole year, or at all if there are no seasons, gains nothing
        wait = DAYS_PER_YEAR * np.any(np.asarray(setting.seasonal_amplitude) > 0)
        limits = limits._replace(latest_first=min(limits.latest_first, limits.earliest + wait))
    lead = lead_days(start, limits.latest_first)

    def burdens(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Of each draw, treated and not, and the greatest stiffness."""
        shared = padded_rounds(days, start, np.inf), np.asarray(horizon, float)
        kernel = ObjectiveKernel.with_step(paper_burden, horizon, lead, step)
        values, stiffness = zip(*(each_draw(kernel, each, shared) for each in (treated, untreated)), strict=True)
        require_short_step(np.maximum(*stiffness), step, count)
        return values[0], np.broadcast_to(values[1], values[0].shape), np.max(np.maximum(*stiffness))

    trial, _, stiffness = burdens(limits.latest_first + limits.gap * np.arange(rounds))
    coarsening = next((each for each in _COARSENINGS if each * stiffness < 0.9 * MOST_STIFFNESS), 1)
    typical = np.unique(np.argsort(trial)[(np.array(_TYPICAL) * len(trial)).astype(int)])
    kernel = ObjectiveKernel.with_step(objective or paper_burden, horizon, lead, coarsening * step)
    found = search(Problem(kernel, treated, limits, progress), typical, starts, seed)
    if periodic and window is None and limits.latest_first:  # the ends of the year are no real limits
        at_an_end = np.isclose(found.days[:, :1], [0, DAYS_PER_YEAR]).any(axis=1)
        found = found.rows(~at_an_end | (found.value == found.value[0]))
    if not has_effect(setting, campaign).any():
        message = "These days mean nothing: the rounds reach nobody, or their efficacies are 0, so no schedule helps."
        warnings.warn(message, ResultWarning, stacklevel=2)
    elif not found.converged[0]:
        message = "The search stopped short of a minimum. Check that the objective is smooth, or try more starts."
        warnings.warn(message, ResultWarning, stacklevel=2)

    days = found.days[0]
    best, without, _ = burdens(days)
    averted = 1 - np.divide(best, without, out=np.ones_like(best), where=without > 0)

    def untreated_objective(first: float) -> float:
        if periodic and horizon % DAYS_PER_YEAR == 0:  # whole years of the equilibrium are all alike
            return float(without.mean())
        shared = padded_rounds(np.array([first]), start, np.inf), np.asarray(horizon, float)
        kernel = ObjectiveKernel.with_step(objective or paper_burden, horizon, lead, step)
        return float(each_draw(kernel, untreated, shared)[0].mean())

    settings = describe(changed(campaign, days=days)) | {
        "setting": describe(setting),
        "rounds": rounds,
        "seed": seed,
        "minimum_gap": limits.gap,
        "window": None if window is None else [limits.earliest, limits.latest],
        "objective": None if objective is None else getattr(objective, "__name__", type(objective).__name__),
        "starts": starts,
        "start": start and describe(start),
        "horizon": horizon,
        "step": step,
        "draws": count,
    }
    outcome = {"cumulative_burden": best.mean(), "untreated_cumulative_burden": without.mean()}
    context = {"horizon_days": float(horizon), **assumptions.columns(settings)}
    baselines = [untreated_objective(first) for first in found.days[:, 0]]
    tables = {
        "summary": _round_table(days, setting, start).assign(**outcome, **context),
        "outcome": interval_table({"burden": best, "untreated_burden": without, "share_averted": averted}),
        "basins": _basin_table(found).assign(untreated_objective=baselines, **context),
        "assumptions": assumptions.table(settings),
    }
    return Timing(tables_tree(tables, provenance("timing", "transmission", settings, digest(setting, campaign, start))))
