"""Figures of the deterministic model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.figures import COLOURS, new_figure
from vivax_jax.scenario.calendar import MONTH_STARTS, MONTHS
from vivax_jax.scenario.season import Season
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.parameters import Setting
from vivax_jax.transmission.rates import mosquito_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BASINS = 8
_MOST_MONTHS_MARKED = 16


def label_days(axes: Any, settings: dict[str, Any], most: int = _MOST_MONTHS_MARKED) -> None:
    """Label the horizontal axis with months if day 0 is 1 January. Its limits must have been set."""
    if not assumptions.is_dated(settings):
        axes.set_xlabel("Days from a peak of mosquito births")
        return
    first, last = axes.get_xlim()
    months = np.arange(12 * int(first // DAYS_PER_YEAR), 12 * int(last // DAYS_PER_YEAR + 1))
    days = months // 12 * DAYS_PER_YEAR + MONTH_STARTS[months % 12]
    months, days = (each[(days >= first) & (days <= last)] for each in (months, days))
    every = next((each for each in (1, 2, 3, 4, 6) if len(months) <= each * most), 12 * -(-len(months) // (12 * most)))
    marked = months[months % every == 0]
    years = [f"\nyear {month // 12 + 1}" * int(month % 12 == 0 or month == marked[0]) for month in marked]
    axes.set_xticks(
        days[months % every == 0], [MONTHS[month % 12][:3] + year for month, year in zip(marked, years, strict=True)]
    )
    axes.set_xlabel("Date (first of the month)")


def mark_vector_control(axes: Any, settings: dict[str, Any], last_day: float) -> None:
    days = [each["day"] for each in settings["campaign"].get("vector_control", ()) if each["day"] <= last_day]
    for number, day in enumerate(days):
        axes.axvline(day, color="0.3", ls=":", lw=1, zorder=0, label=None if number else "vector control starts")


def prevalence(daily: pd.DataFrame, settings: dict[str, Any]) -> "Figure":
    from matplotlib.ticker import PercentFormatter

    rounds = settings["campaign"]["days"]
    figure, grid = new_figure(2, 1, (8.5, 3.3), sharex=True, height_ratios=[2, 1])
    people, bites = grid[:, 0]
    curves = [
        (people, "blood_stage", "blood-stage infection", 1),
        (people, "liver_only", "hypnozoites only", 1),
        (bites, "bite_rate", None, DAYS_PER_YEAR),
    ]
    for colour, (axes, name, label, factor) in zip(COLOURS, curves, strict=False):
        axes.plot(daily.index, factor * daily[name], color=colour, label=label)
        if assumptions.has_campaign(settings) and f"untreated_{name}" in daily:
            untreated = factor * daily[f"untreated_{name}"]
            axes.plot(daily.index, untreated, "--", color=colour, linewidth=1, label=label and "the same, untreated")
        if f"{name}_lower" in daily:
            band = factor * daily[f"{name}_lower"], factor * daily[f"{name}_upper"]
            axes.fill_between(daily.index, *band, color=colour, alpha=0.25, linewidth=0)
    if "blood_stage_lower" in daily:
        people.fill_between([], [], color="0.5", alpha=0.25, linewidth=0, label="95% of draws")
    for axes in (people, bites):
        for number, day in enumerate(day for day in rounds if day <= daily.index[-1]):
            axes.axvline(day, color="0.7", linewidth=0.8, zorder=0, label=None if number else "round")
        mark_vector_control(axes, settings, daily.index[-1])
        axes.set_ylim(bottom=0)
    people.yaxis.set_major_formatter(PercentFormatter(1))
    people.set_ylabel("Share of people on each day")
    people.legend(frameon=False, fontsize=9, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    bites.set(ylabel="Force of infection\n(a person a year)", xlim=daily.index[[0, -1]])
    label_days(bites, settings)
    assumptions.add_caption(figure, settings)
    return figure


def basins(table: pd.DataFrame, settings: dict[str, Any]) -> "Figure":
    table = table.head(_MOST_BASINS)
    days = table.filter(like="day_").to_numpy()
    heights = [1.2, 0.6 + 0.35 * len(table)]
    figure, grid = new_figure(2, 1, (8.5, (sum(heights) + 2.2) / 2), sharex=True, height_ratios=heights)
    seasons, schedules = grid[:, 0]
    axis_days = np.linspace(days.min() // DAYS_PER_YEAR, days.max() // DAYS_PER_YEAR + 1, 400) * DAYS_PER_YEAR
    names = ("mosquitoes_per_person", "mosquito_death_rate", "seasonal_amplitude")
    middle: dict[str, Any] = {name: np.median(settings["setting"][name]) for name in names}
    if assumptions.is_dated(settings):
        middle["season"] = Season(**settings["setting"]["season"])
    with computed_values():
        seasons.plot(axis_days, mosquito_density(Setting(**middle), axis_days), color=COLOURS[2])
    seasons.set(ylabel="Mosquitoes\nper person", ylim=(0, None))
    for row, schedule in enumerate(days):
        others = "of the others that were simulated" if "aim" in settings else "of others that no small change improves"
        label = {0: "rounds of the best schedule", 1: others}.get(row)
        schedules.plot(schedule, [row] * len(schedule), "o-", lw=0.6, color=COLOURS[0 if row else 1], label=label)
    if settings["window"]:
        window, years = np.array(settings["window"]), [0]
        if settings.get("window_recurs"):
            window -= window[0] // DAYS_PER_YEAR * DAYS_PER_YEAR
            years = list(range(-1, int(axis_days[-1] // DAYS_PER_YEAR) + 1))
        for year in years:
            schedules.axvspan(*window + year * DAYS_PER_YEAR, color="0.93", label=None if year else "window")
    schedules.set_yticks(range(len(table)), [_outcome(row, settings) for _, row in table.iterrows()])
    schedules.set(xlim=axis_days[[0, -1]] + [-5, 5], ylim=(len(table) - 0.5, -0.5))
    label_days(schedules, settings, most=13)
    figure.legend(frameon=False, fontsize=9, ncols=3, loc="outside upper center")
    period = f"the {settings['horizon']:g} days from the first round"
    title = f"Your objective over {period}"
    if settings["objective"] is None:
        title = f"Cumulative burden over {period} (untreated: {table['untreated_objective'].iloc[0]:,.1f})"
    elif "aim" in settings:
        title = f"Chance of {settings['aim']} in the runs that chose the schedule (95% interval)"
    schedules.set_title(title + "\nValues are means over the draws" * bool(settings["draws"]), loc="left", fontsize=10)
    assumptions.add_caption(figure, settings)
    return figure


def _outcome(basin: pd.Series, settings: dict[str, Any]) -> str:
    if "aim" in settings:
        return f"{basin['probability']:.1%} ({basin['lower']:.1%} to {basin['upper']:.1%})"
    value, untreated = basin["objective"], basin.get("untreated_objective")
    if settings["objective"] is None and untreated:
        return f"burden {value:,.1f}: {round(1 - value / untreated, 3) + 0:.1%} averted"
    return f"objective {value:.4g}" + ("" if untreated is None else f" (untreated {untreated:.4g})")
