"""Figures of a simulation."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.io.figures import new_figure
from vivax_jax.io.marks import panel_title
from vivax_jax.io.results import Tables
from vivax_jax.scenario.calendar import date_of
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.plots import (
    WIDTH,
    Arm,
    add_legend,
    arms_of,
    as_percent,
    from_zero,
    label_days,
    mark_campaign,
)
from vivax_jax.transmission.stochastic.doubts import warnings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCES = {
    "elimination": "A. Elimination by that day (cumulative)",
    "no_blood_stage": "B. Nobody with blood-stage infection on that day",
}
_COUNTS = {
    "blood_stage": ("A. Blood-stage infection", "Number of people"),
    "liver_only": ("B. Hypnozoites only", "Number of people"),
    "infectious_mosquitoes": ("C. Infectious mosquitoes", "Number of mosquitoes"),
}
_INTERRUPTION = "no local infection in the last three years"
# The most rows and columns of a map whose cells have room for their courses, and for their chances
_ROOM_FOR_COURSES, _ROOM_FOR_CHANCES = (12, 7), (25, 15)
_DIGITS_BESIDE_A_UNIT = 30  # in a row of cells


def _arms(result: Tables) -> list[Arm]:
    return arms_of(result.settings, "untreated_elimination" in result.tree.children)


def _runs(settings: dict[str, Any]) -> str:
    runs = settings["replicates"] * settings["draws"]
    drawn = f" from {settings['draws']:,} draws of the parameters" if settings["draws"] > 1 else ""
    return f"{runs:,} simulation{'s' if runs > 1 else ''}{drawn}"


def _about_the_runs(result: Tables) -> str:
    alone = f", and {result.settings['untreated_replicates']:,} with no campaign" if len(_arms(result)) > 1 else ""
    return f"The results are of {_runs(result.settings)}{alone}."


def _mark_days(axes: Any, result: Tables, last_day: float) -> None:
    mark_campaign(axes, result.settings, last_day)
    axes.margins(x=0.02)
    label_days(axes, result.settings)


def _draw_interruption(axes: Any, result: Tables) -> None:
    row, arms = result.summary().loc["interruption"], _arms(result)
    for at, arm in enumerate(arms):
        chance, lower, upper = (row[arm.prefix + name] for name in ("probability", "lower", "upper"))
        axes.hlines(at, 100 * lower, 100 * upper, color=arm.colour)
        axes.plot(100 * chance, at, "o", color=arm.colour, markersize=5)
    axes.set_yticks(range(len(arms)), [arm.label for arm in arms], fontsize=9)
    axes.set(xlabel="Chance (%)", xlim=(-2, 102), ylim=(len(arms) - 0.4, -0.6))
    ends = ", ".join(f"{arm.label.lower()} {as_percent(row[arm.prefix + 'probability'])}" for arm in arms)
    panel_title(axes, f"C. Interruption, which is {_INTERRUPTION}\n{ends.capitalize()}")


def chances(result: Tables) -> "Figure":
    settings = result.settings
    heights = [4] * len(_CHANCES) + ([1] if "interruption" in result.summary().index else [])
    figure, grid = new_figure(
        len(heights), 1, (WIDTH, (1.7 * len(heights) + 2.4) / len(heights)), height_ratios=heights
    )
    for axes, (name, title) in zip(grid.flat, _CHANCES.items(), strict=False):
        ends = []
        for prefix, label, colour, line in _arms(result):
            table = result.table(prefix + name)
            axes.plot(100 * table["probability"], color=colour, linestyle=line, label=label)
            axes.fill_between(table.index, 100 * table["lower"], 100 * table["upper"], color=colour, alpha=0.2, lw=0)
            ends.append(f"{label.lower()} {as_percent(table['probability'].iloc[-1])}")
        _mark_days(axes, result, last := table.index[-1])
        if name == "elimination" and assumptions.is_importing(settings):
            title = "A. No parasite anywhere on that day"
        day = date_of(last, short=True) if assumptions.is_dated(settings) else f"day {round(last, 1):g}"
        panel_title(axes, f"{title}\nOn {day}: {', '.join(ends)}")
        # The whole scale, so that a chance of 0 looks like 0 and not like its interval
        axes.set(ylabel="Chance (%)", ylim=(-3, 103))
    grid[0, 0].set_xlabel("")
    if len(heights) > len(_CHANCES):
        _draw_interruption(grid[-1, 0], result)
    add_legend(figure, grid[0, 0])
    marks = "Bands" + (" and bars" if len(heights) > len(_CHANCES) else "")
    meaning = "95% intervals over the draws" if settings["draws"] > 1 else "95% confidence intervals"
    first = f"{_about_the_runs(result)} {marks} are {meaning}."
    if not assumptions.is_importing(settings):
        first += " Elimination means that no person or mosquito carries the parasite."
    assumptions.add_caption(figure, settings, first, warnings_of(result))
    return figure


def trajectories(result: Tables) -> "Figure":
    figure, grid = new_figure(len(_COUNTS), 1, (WIDTH, 2.1), sharex=True)
    for axes, (name, (title, unit)) in zip(grid.flat, _COUNTS.items(), strict=True):
        for prefix, label, colour, line in _arms(result):
            table = result.table(prefix + name)
            axes.plot(table["median"], color=colour, linestyle=line, linewidth=1.2, label=f"{label}, median")
            for suffix, share, alpha in (("_quartile", "50%", 0.3), ("", "95%", 0.15))[bool(prefix) :]:
                band, described = (table[f"lower{suffix}"], table[f"upper{suffix}"]), f"{label}, central {share}"
                axes.fill_between(table.index, *band, color=colour, alpha=alpha, linewidth=0, label=described)
        _mark_days(axes, result, table.index[-1])
        axes.set(ylabel=unit, ylim=from_zero(max(axes.dataLim.y1, 1)))
        axes.locator_params(axis="y", integer=True, nbins=5)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.label_outer()
        panel_title(axes, title)
    figure.align_ylabels()
    add_legend(figure, grid[0, 0])
    first = f"{_about_the_runs(result)} Lines and bands are the median and the spread of their counts on each day."
    assumptions.add_caption(figure, result.settings, first, warnings_of(result))
    return figure


def _fill_cells(axes: Any, chance: pd.DataFrame, courses: pd.DataFrame) -> bool:
    """Write what fits in each cell, and return whether that includes the courses."""
    if any(np.greater(chance.shape, _ROOM_FOR_CHANCES)):
        return False
    has_courses = all(np.less_equal(chance.shape, _ROOM_FOR_COURSES))
    unit = " courses" if len(str(courses.max(axis=None))) * chance.shape[1] <= _DIGITS_BESIDE_A_UNIT else ""
    for (row, column), value in np.ndenumerate(chance.to_numpy()):
        style = {"ha": "center", "color": "white" if value > 0.6 else "black"}
        if has_courses:
            axes.text(column, row, as_percent(value, 0), va="bottom", weight="bold", **style)
            axes.text(column, row - 0.06, f"{courses.iloc[row, column]:,}{unit}", va="top", size=8, **style)
        else:
            axes.text(column, row, as_percent(value, 0), va="center", size=8, **style)
    return has_courses


def success_map(result: Tables) -> "Figure":
    table, settings = result.summary(), result.settings
    chance = table["interruption"].unstack()
    figure, ((axes,),) = new_figure(panel=(WIDTH + 0.5, np.clip(1.3 + 0.55 * len(chance), 2.8, 8)))
    cells = axes.imshow(100 * chance, cmap="Blues", vmin=0, vmax=100, origin="lower", aspect="auto")
    has_courses = _fill_cells(axes, chance, table["blood_stage_courses"].unstack())
    rows, columns = (
        range(0, size, -(-size // most)) for size, most in zip(chance.shape, _ROOM_FOR_CHANCES, strict=True)
    )
    axes.set_xticks(columns, chance.columns[columns])
    axes.set_yticks(rows, [f"{100 * share:.4g}" for share in chance.index[rows]])
    axes.set(xlabel=f"Number of rounds, {settings['gap']:g} days apart", ylabel="Coverage of each round (%)")
    untreated = as_percent(table["untreated_interruption"].iloc[0])
    panel_title(axes, f"Chance of interruption, which is {_INTERRUPTION}\nWith no campaign it is {untreated}")
    figure.colorbar(cells, label="Chance of interruption (%)")
    widest = math.ceil(100 * (table["upper"] - table["lower"]).max())
    first = f"Each chance is from {_runs(settings)}, and its 95% interval is at most {widest} percentage points wide."
    first += " Beneath it are the courses of the blood-stage drug over all rounds." if has_courses else ""
    assumptions.add_caption(figure, settings, first)
    return figure
