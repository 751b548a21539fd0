"""Figures of the deterministic model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.figures import COLOURS, new_figure
from vivax_jax.transmission.parameters import Setting, mosquito_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAYS = "Days from a peak of mosquito births"
_MOST_BASINS = 8


def prevalence(daily: pd.DataFrame, rounds: Sequence[float]) -> "Figure":
    from matplotlib.ticker import PercentFormatter

    figure, grid = new_figure(2, 1, (8.5, 2.7), sharex=True, height_ratios=[2, 1])
    people, bites = grid[:, 0]
    curves = [
        (people, "blood_stage", "blood-stage infection", 1),
        (people, "liver_only", "hypnozoites only", 1),
        (bites, "bite_rate", None, DAYS_PER_YEAR),
    ]
    for colour, (axes, name, label, factor) in zip(COLOURS, curves, strict=False):
        axes.plot(daily.index, factor * daily[name], color=colour, label=label)
        if f"{name}_lower" in daily:
            band = factor * daily[f"{name}_lower"], factor * daily[f"{name}_upper"]
            label = "95% of draws" if name == "liver_only" else None
            axes.fill_between(daily.index, *band, color=colour, alpha=0.25, linewidth=0, label=label)
    for axes in (people, bites):
        for number, day in enumerate(day for day in rounds if day <= daily.index[-1]):
            axes.axvline(day, color="0.7", linewidth=0.8, zorder=0, label=None if number else "round")
        axes.set_ylim(bottom=0)
    people.yaxis.set_major_formatter(PercentFormatter(1))
    people.set_ylabel("Share of people")
    people.legend(frameon=False, fontsize=9, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    bites.set(xlabel=_DAYS, ylabel="Infectious bites\na person a year", xlim=daily.index[[0, -1]])
    return figure


def basins(table: pd.DataFrame, settings: dict[str, Any]) -> "Figure":
    table = table.head(_MOST_BASINS)
    days = table.filter(like="day_").to_numpy()
    heights = [1.2, 0.6 + 0.35 * len(table)]
    figure, grid = new_figure(2, 1, (8.5, (sum(heights) + 0.8) / 2), sharex=True, height_ratios=heights)
    seasons, schedules = grid[:, 0]
    span = np.linspace(days.min() // DAYS_PER_YEAR, days.max() // DAYS_PER_YEAR + 1, 400) * DAYS_PER_YEAR
    names = ("mosquitoes_per_person", "mosquito_death_rate", "seasonal_amplitude")
    middle: dict[str, Any] = {name: np.median(settings["setting"][name]) for name in names}
    seasons.plot(span, mosquito_density(Setting(**middle), span), color=COLOURS[2])
    seasons.set(ylabel="Mosquitoes\nper person", ylim=(0, None))
    if settings["window"]:
        schedules.axvspan(*settings["window"], color="0.93", label="window")
        schedules.legend(frameon=False, fontsize=9, loc="lower right", bbox_to_anchor=(1, 1))
    for row, schedule in enumerate(days):
        schedules.plot(schedule, [row] * len(schedule), "o-", linewidth=0.6, color=COLOURS[0] if row else COLOURS[1])
    schedules.set_yticks(range(len(table)), [f"{value:.5g}" for value in table["objective"]])
    name = "Burden" if settings["objective"] is None else "Objective"
    schedules.set(xlabel=_DAYS, xlim=span[[0, -1]] + [-5, 5], ylim=(len(table) - 0.5, -0.5))
    schedules.set_ylabel(f"Mean {name.lower()}" if settings["draws"] else name)
    schedules.set_title("The best schedule of each basin", loc="left", fontsize=11)
    return figure
