"""Figures of the deterministic model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.figures import COLOURS, new_figure
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.parameters import Setting
from vivax_jax.transmission.rates import mosquito_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAYS = "Days from a peak of mosquito births"
_MOST_BASINS = 8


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
        if rounds and f"untreated_{name}" in daily:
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
        axes.set_ylim(bottom=0)
    people.yaxis.set_major_formatter(PercentFormatter(1))
    people.set_ylabel("Share of people on each day")
    people.legend(frameon=False, fontsize=9, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    bites.set(xlabel=_DAYS, ylabel="Force of infection\n(a person a year)", xlim=daily.index[[0, -1]])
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
    with computed_values():
        seasons.plot(axis_days, mosquito_density(Setting(**middle), axis_days), color=COLOURS[2])
    seasons.set(ylabel="Mosquitoes\nper person", ylim=(0, None))
    for row, schedule in enumerate(days):
        label = {0: "rounds of the best schedule", 1: "of others that no small change improves"}.get(row)
        schedules.plot(schedule, [row] * len(schedule), "o-", lw=0.6, color=COLOURS[0 if row else 1], label=label)
    if settings["window"]:
        schedules.axvspan(*settings["window"], color="0.93", label="window")
    schedules.set_yticks(range(len(table)), [_outcome(row, settings) for _, row in table.iterrows()])
    schedules.set(xlabel=_DAYS, xlim=axis_days[[0, -1]] + [-5, 5], ylim=(len(table) - 0.5, -0.5))
    figure.legend(frameon=False, fontsize=9, ncols=3, loc="outside upper center")
    period = f"the {settings['horizon']:g} days from the first round"
    title = f"Your objective over {period}"
    if settings["objective"] is None:
        title = f"Cumulative burden over {period} (untreated: {table['untreated_objective'].iloc[0]:,.1f})"
    schedules.set_title(title + "\nValues are means over the draws" * bool(settings["draws"]), loc="left", fontsize=10)
    assumptions.add_caption(figure, settings)
    return figure


def _outcome(basin: pd.Series, settings: dict[str, Any]) -> str:
    value, untreated = basin["objective"], basin.get("untreated_objective")
    if settings["objective"] is None and untreated:
        return f"burden {value:,.1f}: {round(1 - value / untreated, 3) + 0:.1%} averted"
    return f"objective {value:.4g}" + ("" if untreated is None else f" (untreated {untreated:.4g})")
