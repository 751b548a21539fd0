"""Figures of a simulation."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.io.figures import caption, headline, new_figure
from vivax_jax.io.labels import rounded
from vivax_jax.io.marks import band, from_zero, label_rows, line_with_band, panel_title, point_with_bar
from vivax_jax.io.reading import counted
from vivax_jax.io.results import Tables
from vivax_jax.transmission.assumptions import is_importing, when
from vivax_jax.transmission.plots import (
    WIDTH,
    Arm,
    add_legend,
    arms_of,
    as_percent,
    by_arm,
    label_days,
    mark_campaign,
    reach,
)
from vivax_jax.transmission.stochastic.doubts import warnings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCES = {
    "elimination": "A. Elimination from people and mosquitoes by that day (cumulative)",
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


def _runs(result: Tables) -> str:
    settings, people = result.settings, result.settings["setting"]["population"]
    runs = settings["replicates"] * settings["draws"]
    words = f"{counted(runs, 'simulations')} of {'about ' if np.ptp(people) else ''}"
    words += f"{np.median(people):,.0f} people"
    if len(_arms(result)) > 1 and settings["untreated_replicates"] != runs:
        words += f" ({settings['untreated_replicates']:,} with no campaign)"
    return words


def _caption(figure: "Figure", result: Tables, *marks: str) -> None:
    settings = result.settings
    caption(
        figure,
        *marks,
        reach(settings),
        "" if is_importing(settings) else "No infection is imported.",
        "Mosquitoes are branching, and can die out." if settings["setting"]["mosquito_births"] == "branching" else "",
        doubtful=bool(warnings_of(result)),
    )


def _mark_days(axes: Any, result: Tables, last_day: float) -> None:
    mark_campaign(axes, result.settings, last_day)
    axes.margins(x=0.02)
    label_days(axes, result.settings)


def _draw_interruption(axes: Any, result: Tables) -> None:
    row, arms = result.summary().loc["interruption"], _arms(result)
    for at, arm in enumerate(arms):
        values = (100 * row[arm.prefix + name] for name in ("probability", "lower", "upper"))
        point_with_bar(axes, at, *values, color=arm.colour)
    label_rows(axes, (arm.label for arm in arms))
    axes.set(xlabel="Chance (%)", xlim=(-2, 102))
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
        for arm in _arms(result):
            table = result.table(arm.prefix + name)
            line_with_band(axes, table.index, *100 * table[["probability", "lower", "upper"]].to_numpy().T, **arm.style)
            ends.append(f"{arm.label.lower()} {as_percent(table['probability'].iloc[-1])}")
        _mark_days(axes, result, last := table.index[-1])
        if name == "elimination" and is_importing(settings):
            title = "A. No parasite anywhere on that day"
        day = when(settings, last, short=True)
        panel_title(axes, f"{title}\nOn {day}: {', '.join(ends)}")
        # The whole scale, so that a chance of 0 looks like 0 and not like its interval
        axes.set(ylabel="Chance (%)", ylim=(-3, 103))
    grid[0, 0].set_xlabel("")
    if len(heights) > len(_CHANCES):
        _draw_interruption(grid[-1, 0], result)
    add_legend(figure, grid[0, 0])
    marks = "Bands" + (" and bars" if len(heights) > len(_CHANCES) else "")
    meaning = f"95% intervals over {settings['draws']:,} draws" if settings["draws"] > 1 else "95% confidence intervals"
    _caption(figure, result, f"{marks} are {meaning}, from {_runs(result)}.")
    return figure


def trajectories(result: Tables) -> "Figure":
    figure, grid = new_figure(len(_COUNTS), 1, (WIDTH, 2.1), sharex=True)
    for axes, (name, (title, unit)) in zip(grid.flat, _COUNTS.items(), strict=True):
        for arm in _arms(result):
            table = result.table(arm.prefix + name)
            axes.plot(table["median"], linewidth=1.2, **arm.style | {"label": f"{arm.label}, median"})
            for suffix, share, alpha in (("_quartile", "50%", 0.3), ("", "95%", 0.15))[bool(arm.prefix) :]:
                limits = table[f"lower{suffix}"], table[f"upper{suffix}"]
                band(axes, table.index, *limits, arm.colour, alpha, label=f"{arm.label}, central {share}")
        _mark_days(axes, result, table.index[-1])
        axes.set_ylabel(unit)
        from_zero(axes, 1)
        axes.locator_params(axis="y", integer=True, nbins=5)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.label_outer()
        panel_title(axes, title)
    figure.align_ylabels()
    add_legend(figure, grid[0, 0])
    _caption(figure, result, f"Lines and bands are each day's median and spread over {_runs(result)}.")
    ends = {arm: rounded(result.table(f"{arm.prefix}blood_stage")["median"].iloc[-1]) for arm in _arms(result)}
    headline(figure, f"People with blood-stage infection on {when(result.settings, table.index[-1])}: {by_arm(ends)}")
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
    figure, ((axes,),) = new_figure(panel=(WIDTH, np.clip(1.3 + 0.55 * len(chance), 2.8, 8)))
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
    marks = f"Each chance is from {_runs(result)}, with a 95% interval at most {widest} points wide."
    _caption(figure, result, marks, "Beneath it are the courses of the blood-stage drug in all." if has_courses else "")
    return figure
