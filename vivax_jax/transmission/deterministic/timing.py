"""When to give each round."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, ResultWarning, warn
from vivax_jax.inference.draws import interval_table
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.scenario.calendar import date_of
from vivax_jax.scenario.coverage import CORRELATION
from vivax_jax.transmission import assumptions, plots
from vivax_jax.transmission.deterministic.limits import read_window, schedule_limits
from vivax_jax.transmission.deterministic.objective import (
    MOST_STIFFNESS,
    STEPS_PER_SPAN,
    Objective,
    ObjectiveKernel,
    draw_inputs,
    earliest_round_day,
    lead_days,
    padded_rounds,
    paper_burden,
    require_horizon_and_step,
    require_short_step,
    time_spent_high,
    untreated_inputs,
)
from vivax_jax.transmission.deterministic.search import Problem, Schedules, search
from vivax_jax.transmission.draws import digest, each_draw, require_untraced
from vivax_jax.transmission.equilibrium import equilibrium
from vivax_jax.transmission.parameters import (
    EFFICACY,
    HORIZON,
    MOST_ROUNDS,
    Campaign,
    Setting,
    State,
    VectorControl,
    changed,
    describe,
    draw_count,
    is_seasonal,
    rebuilt_campaign,
    rounds_have_effect,
    warn_of_short_horizon,
)
from vivax_jax.transmission.stochastic import checks, choice
from vivax_jax.transmission.stochastic.results import Simulation
from vivax_jax.transmission.stochastic.simulate import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STARTS = 4096
_COARSENINGS = (6, 3, 1)  # the search's step, as a multiple of the one asked for
_CANDIDATES = 6  # basins that are simulated
_TYPICAL = (1 / 6, 1 / 2, 5 / 6)  # quantiles of burden, whose draws stand for all in the global search


class Timing(Tables):
    """The best days for the rounds of a campaign, as `optimise_timing` returns them.

    `summary()` has a row for each round of the best schedule. Each row repeats the whole schedule's `cumulative_burden`
    over `horizon_days`, the `untreated_cumulative_burden`, who is reached and the efficacies. `table("outcome")` has
    the `burden`, the `untreated_burden` and the `share_averted`, with their 95% intervals over any draws. `basins()`
    lists every schedule that was found, and `table("assumptions")` states the main assumptions in words. If the
    setting has a `season`, the summary also has each round's `date`.

    With `objective="elimination"` there are two more tables. `table("chance")` is the summary of a fresh `Simulation`
    of the best schedule. `table("candidates")` has the schedules that were simulated to choose it, the best first, with
    the `p_value` of each one's difference from the best and whether it is `like_the_best`. The first row's chance is
    flattered by having won, so quote the fresh one.

    Attributes:
        tree: The tables and settings as an `xarray.DataTree`, which is what `save` writes.
    """

    def __repr__(self) -> str:
        days, untreated = self.summary()["day"].round(1).tolist(), self.table("outcome").loc["untreated_burden", "mean"]
        period = f"over {self.settings['horizon']:g} days"
        return f"Timing(days {days}, burden {period} {self.burden:.6g}, untreated {untreated:.6g})"

    @property
    def campaign(self) -> Campaign:
        """The best schedule as a `Campaign`, with the efficacies, coverage and vector control it was chosen for."""
        return rebuilt_campaign(self.settings)

    @property
    def burden(self) -> float:
        """The best schedule's burden in days per person, whatever the objective was, averaged over any draws."""
        return float(self.table("outcome").loc["burden", "mean"])

    @takes_whole_floats
    def simulate(self, setting: Setting, *, replicates: int | None = None, start: State | None = None) -> Simulation:
        """Simulate the best schedule over the search's horizon, with random numbers that played no part in its choice.

        Args:
            setting: The setting for which the schedule was found.
            replicates: The number of simulations for each draw of a fit. By default there are about 1,000 in all.
            start: The state on day 0, if the search was given one.

        Returns:
            The `Simulation`, whose `summary()` has the chances of elimination and interruption.
        """
        settings = self.settings
        if (start is None) != (settings.get("start") is None):
            raise InputError("Give start if the search was given one, and not otherwise.")
        if replicates is None:
            replicates = choice.usual_replicates(settings["draws"] or 1)
        options = {"horizon": settings["horizon"], "step": choice.whole_fraction(settings["step"]), "start": start}
        return simulate(
            setting, self.campaign, replicates=replicates, seed=choice.fresh_seed(settings["seed"]), **options
        )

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
            A matplotlib figure of up to eight schedules, headed by the days of the best.
        """
        table, settings = self.basins(), self.settings
        if "untreated_objective" not in table and settings["objective"] is None:  # saved by an earlier release
            table["untreated_objective"] = self.table("outcome").loc["untreated_burden", "mean"]
        if "aim" in settings:
            untreated = self.table("chance").loc[settings["aim"], "untreated_probability"]
            table = self.table("candidates").assign(untreated_probability=untreated)
        return plots.basins(table, settings)


def _name_of(objective: Any) -> str | None:
    if callable(objective):
        return getattr(objective, "__name__", type(objective).__name__)
    return None if objective == "burden" else objective


def _basin_table(found: Schedules) -> pd.DataFrame:
    days = {f"day_{number}": column for number, column in enumerate(found.days.T, start=1)}
    columns = {"objective": found.value, **days, "starts": found.starts, "converged": found.converged}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(found.value) + 1, name="basin"))


def _round_table(days: np.ndarray, setting: Setting, start: State | None) -> pd.DataFrame:
    columns = {"day": days, "day_of_year": days % DAYS_PER_YEAR, "gap": np.diff(days, prepend=np.nan)}
    if setting.season is not None:
        columns["date"] = np.array(list(map(date_of, days)))
    if start is None and is_seasonal(setting).all():
        peak = np.quantile(equilibrium(setting)["peak_day"], 0.5, method="nearest")
        columns["days_after_peak"] = (days - peak) % DAYS_PER_YEAR
    return pd.DataFrame(columns, pd.RangeIndex(1, len(days) + 1, name="round"))


def _chosen_by_simulation(
    found: Schedules, setting: Setting, campaign: Campaign, options: dict[str, Any]
) -> tuple[Schedules, dict[str, pd.DataFrame], dict[str, Any]]:
    """The basins with the simulated ones in order of their chances, and what the result is to say of that choice."""
    campaigns = [changed(campaign, days=days) for days in found.days[:_CANDIDATES]]
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the fresh run gives the same ones
        ranking = choice.ranked(setting, campaigns, **options)
    seed, aim = choice.fresh_seed(options["seed"]), choice.aim_of(setting)
    afresh: dict[str, Any] = options | {"seed": seed}
    fresh = simulate(setting, campaigns[ranking.index[0]], **afresh)
    if not ranking["probability"].any():
        warn(
            f"No schedule gave {aim} in any simulation, so these are only the days that hold infection lowest. "
            "Try more rounds or a higher coverage: `vivax mda map` (success_map) shows what it would take."
        )
    found = found.rows([*ranking.index, *range(len(ranking), len(found.value))])
    days = _basin_table(found).filter(like="day_").head(len(ranking))
    tables = {"chance": fresh.summary(), "candidates": days.join(ranking.set_axis(days.index))}
    return found, tables, {"aim": aim, "replicates": options["replicates"], "fresh_seed": seed}


@takes_whole_floats
def optimise_timing(
    setting: Setting,
    *,
    rounds: int,
    seed: int = 0,
    blood_efficacy: Any = EFFICACY,
    liver_efficacy: Any = EFFICACY,
    minimum_gap: float = 10.0,
    coverage: Any = None,
    correlation: float = CORRELATION,
    vector_control: Sequence[VectorControl] = (),
    window: tuple[float, float] | tuple[str, str] | Literal["dry"] | None = None,
    window_recurs: bool | None = None,
    objective: Objective | Literal["burden", "elimination"] | None = None,
    replicates: int | None = None,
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
        seed: The seed of the random starting schedules, and of any simulations.
        blood_efficacy: The chance that a dose clears blood-stage infection, from 0 to 1, as one number or one for each
            draw. `Setting.blood_clearance` says whether it applies to a person or to each infection.
        liver_efficacy: The chance that a dose of radical cure kills each hypnozoite, from 0 to 1, as one number or one
            for each draw.
        minimum_gap: The fewest days allowed between two rounds.
        coverage: The share of those who can be reached who take a round, as one number or one for each round. By
            default it is all of them.
        correlation: How far the same people are missed in each round, from 0 for not at all to 1 for wholly.
        vector_control: A list of `VectorControl` that goes with the rounds. Its days stay as they are given.
        window: The first and last days on which a round may fall. If the setting has a `season`, they may be months or
            dates, such as `("November", "April")`, and "dry" means the longest part of the year that is below the
            season's mean. By default, the first round falls in the first year. In any case the other rounds fall within
            `horizon` days of it.
        window_recurs: Whether the window comes round each year. By default one in words does. One in days does
            not, and nor does one whose dates name a year, which is then year 1.
        objective: What to aim for in place of the least burden. With "elimination", the search finds schedules that
            hold infection low for long, and simulates the best six to choose among them. Where infections are imported,
            it judges them by interruption. A function of your own takes a `Course`, returns one number to be minimised
            and is written with `jax.numpy`, as in `lambda course: course.integral(course.blood_stage)`. Each new
            function is compiled anew.
        replicates: The number of simulations of each schedule for each draw, if the objective is "elimination". By
            default there are 1,024 over all the draws, and at least 128 for each.
        starts: The number of schedules to search from, up to 4,096. Half as many more come from moving one round of the
            best schedule, which is repeated up to five times while it finds a better one.
        start: The state to begin from. By default, the run begins at the untreated periodic equilibrium.
        horizon: The number of days from the first round over which the objective is measured.
        step: The longest step of the solver for the reported burden, in days. The search itself takes steps up to six
            times as long, where the rates allow.
        progress: Whether to show progress bars. By default, they are shown only on a terminal.

    Returns:
        A `Timing`, with the best schedule, its burden beside that of no treatment, and the other local minima.

    Examples:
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
    if not (objective in (None, "burden", "elimination") or callable(objective)):
        raise InputError(f"objective must be 'burden', 'elimination' or a function of a Course; got {objective!r}.")
    eliminating = objective == "elimination"
    if replicates is not None and not eliminating:
        raise InputError(
            "replicates is for --objective elimination (objective='elimination'). Give that too, or leave it out."
        )
    minimised = objective if callable(objective) else time_spent_high if eliminating else paper_burden
    drugs = {"blood_efficacy": blood_efficacy, "liver_efficacy": liver_efficacy}
    reach = {"coverage": coverage, "correlation": correlation}
    with computed_values():  # these days only hold the rounds' places
        campaign = Campaign(np.arange(rounds), **drugs, **reach, vector_control=vector_control)
    count = draw_count(setting, campaign)
    require_untraced("optimise_timing", setting, campaign, start)
    if eliminating:
        replicates = choice.usual_replicates(count or 1) if replicates is None else replicates
        checks.require_replicates(replicates, count or 1)
        if choice.aim_of(setting) == "interruption":
            checks.require_time_to_interrupt(horizon)
    periodic = start is None and not callable(objective) and not campaign.vector_control
    allowed = read_window(window, window_recurs, setting)
    limits, spans = schedule_limits(rounds, minimum_gap, allowed, horizon, earliest_round_day(start), periodic)
    treated = draw_inputs(setting, campaign, start)
    untreated = untreated_inputs(treated, setting)
    if periodic:  # waiting a whole year, or at all if there are no seasons, gains nothing
        wait = DAYS_PER_YEAR * (is_seasonal(setting).any() or spans is not None)
        limits = limits._replace(latest_first=min(limits.latest_first, limits.earliest + wait))
    lead = lead_days(start, limits.latest_first, campaign)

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
    steps = STEPS_PER_SPAN * (1 if treated.attendance is None else 2)  # with strata, most of the work is for each span
    kernel = ObjectiveKernel.with_step(minimised, horizon, lead, coarsening * step, steps)
    found = search(Problem(kernel, treated, limits, spans, progress), typical, starts, seed)
    if periodic and window is None and limits.latest_first:  # the ends of the year are no real limits
        at_an_end = np.isclose(found.days[:, :1], [0, DAYS_PER_YEAR]).any(axis=1)
        found = found.rows(~at_an_end | (found.value == found.value[0]))
    if periodic and spans is not None:  # a window that passes the end of year 1 also opens it
        found = found._replace(days=found.days - found.days[:, :1] // DAYS_PER_YEAR * DAYS_PER_YEAR)
    if not rounds_have_effect(setting, campaign).any():
        message = "These days mean nothing: the rounds reach nobody, or their efficacies are 0, so no schedule helps."
        warn(message)
    elif not found.converged[0]:
        message = "The search stopped short of a minimum. Check that the objective is smooth, or try more starts."
        warn(message)

    simulated: dict[str, pd.DataFrame] = {}
    chosen: dict[str, Any] = {}
    if eliminating:
        options = {"replicates": replicates, "seed": seed, "start": start, "horizon": horizon, "progress": progress}
        options["step"] = choice.whole_fraction(step)
        found, simulated, chosen = _chosen_by_simulation(found, setting, campaign, options)
    days = found.days[0]
    best, without, _ = burdens(days)
    averted = 1 - np.divide(best, without, out=np.ones_like(best), where=without > 0)

    def untreated_objective(first: float) -> float:
        if eliminating:  # the search's own measure means nothing without a campaign
            return np.nan
        if periodic and horizon % DAYS_PER_YEAR == 0:  # whole years of the equilibrium are all alike
            return float(without.mean())
        shared = padded_rounds(np.array([first]), start, np.inf), np.asarray(horizon, float)
        kernel = ObjectiveKernel.with_step(minimised, horizon, lead, step)
        return float(each_draw(kernel, untreated, shared)[0].mean())

    settings = describe(changed(campaign, days=days)) | {
        "setting": describe(setting),
        "rounds": rounds,
        "seed": seed,
        "minimum_gap": limits.gap,
        "window": allowed and [allowed.first, allowed.last],
        "window_recurs": spans is not None,
        "objective": _name_of(objective),
        "starts": starts,
        "start": start and describe(start),
        "horizon": horizon,
        "step": step,
        "draws": count,
        **chosen,
    }
    outcome = {"cumulative_burden": best.mean(), "untreated_cumulative_burden": without.mean()}
    context = {"horizon_days": float(horizon), **assumptions.columns(settings)}
    baselines = [untreated_objective(first) for first in found.days[:, 0]]
    tables = {
        "summary": _round_table(days, setting, start).assign(**outcome, **context),
        "outcome": interval_table({"burden": best, "untreated_burden": without, "share_averted": averted}),
        "basins": _basin_table(found).assign(untreated_objective=baselines, **context),
        "assumptions": assumptions.table(settings),
        **simulated,
    }
    return Timing(tables_tree(tables, provenance("timing", "transmission", settings, digest(setting, campaign, start))))
