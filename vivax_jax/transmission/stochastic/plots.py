"""Figures of a simulation."""

import itertools
from typing import TYPE_CHECKING, Any

from vivax_jax.io.figures import COLOURS, new_figure
from vivax_jax.io.results import Tables
from vivax_jax.scenario.calendar import date_of
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.plots import label_days, mark_vector_control
from vivax_jax.transmission.stochastic.doubts import warnings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCES = {
    "elimination": "Elimination by that day (cumulative)",
    "no_blood_stage": "Nobody with blood-stage infection on that day",
}
_COUNTS = {
    "blood_stage": "People with blood-stage infection",
    "liver_only": "People with hypnozoites only",
    "infectious_mosquitoes": "Infectious mosquitoes",
}


def _arms(result: Tables) -> list[tuple[str, str, dict[str, Any]]]:
    """The prefix of each arm's tables, its label and its style. A file from an earlier release has no comparator."""
    treated, untreated = {"color": COLOURS[0]}, {"color": COLOURS[1], "linestyle": "--"}
    if not assumptions.has_campaign(result.settings):
        return [("", "Untreated", untreated)]
    compared = "untreated_elimination" in result.tree.children
    return [("", "Campaign", treated), *[("untreated_", "Untreated", untreated)] * compared]


def _mark_rounds(axes: Any, result: Tables, last_day: float) -> None:
    for at, day in enumerate(day for day in result.settings["campaign"]["days"] if day <= last_day):
        axes.axvline(day, color="0.7", linewidth=0.8, zorder=0, label=None if at else "Rounds")
    mark_vector_control(axes, result.settings, last_day)
    axes.margins(x=0.02)
    label_days(axes, result.settings, most=7)


def _explain(figure: "Figure", result: Tables) -> "Figure":
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False, fontsize=9)
    assumptions.add_caption(figure, result.settings, warnings_of(result))
    return figure


def chances(result: Tables) -> "Figure":
    from matplotlib.ticker import PercentFormatter

    figure, grid = new_figure(columns=len(_CHANCES), panel=(5.2, 5.0), sharey=True)
    for axes, (name, title) in zip(grid.flat, _CHANCES.items(), strict=True):
        ends = []
        for prefix, arm, style in _arms(result):
            table = result.table(prefix + name)
            axes.plot(table["probability"], label=arm, **style)
            band = table["lower"], table["upper"]
            axes.fill_between(table.index, *band, color=style["color"], alpha=0.2, lw=0, label="95% interval")
            ends.append(f"{arm.lower()} {table['probability'].iloc[-1]:.1%}")
        _mark_rounds(axes, result, table.index[-1])
        if name == "elimination" and assumptions.is_importing(result.settings):
            title = "No parasite anywhere on that day"
        day = (
            date_of(table.index[-1], short=True)
            if assumptions.is_dated(result.settings)
            else f"Day {table.index[-1]:g}"
        )
        axes.set_title(f"{title}\n{day}: {', '.join(ends)}", loc="left", fontsize="medium")
    # The whole scale, so that a chance of 0 looks like 0 and not like its interval
    grid[0, 0].set(ylabel="Chance", ylim=(-0.02, 1.02))
    grid[0, 0].yaxis.set_major_formatter(PercentFormatter(1))
    if "interruption" in result.summary().index:
        chance = result.summary().loc["interruption"]
        ends = [f"{arm.lower()} {chance[prefix + 'probability']:.1%}" for prefix, arm, _ in _arms(result)]
        words = f"No local infection in the last three years\n(interruption): {', '.join(ends)}"
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        grid[0, 0].text(0.98, 0.97, words, transform=grid[0, 0].transAxes, ha="right", va="top", size=9, bbox=backing)
    return _explain(figure, result)


def trajectories(result: Tables) -> "Figure":
    figure, grid = new_figure(columns=len(_COUNTS), panel=(4.2, 4.8))
    for axes, (name, label) in zip(grid.flat, _COUNTS.items(), strict=True):
        for prefix, arm, style in _arms(result):
            table = result.table(prefix + name)
            axes.plot(table["median"], linewidth=1.2, label=f"{arm}, median", **style)
            for suffix, share, alpha in (("_quartile", "50%", 0.3), ("", "95%", 0.13))[bool(prefix) :]:
                band = table[f"lower{suffix}"], table[f"upper{suffix}"]
                described = f"{share} of replicates"
                axes.fill_between(table.index, *band, color=style["color"], alpha=alpha, lw=0, label=described)
        _mark_rounds(axes, result, table.index[-1])
        axes.set(ylabel=f"{label}, each day", ylim=(0, max(axes.get_ylim()[1], 1)))
    return _explain(figure, result)


def success_map(result: Tables) -> "Figure":
    from matplotlib.ticker import PercentFormatter

    table = result.summary()
    chance, courses = table["interruption"].unstack(), table["blood_stage_courses"].unstack()
    figure, grid = new_figure(panel=(max(8.0, 2.5 + 1.15 * chance.shape[1]), 3.2 + 0.6 * len(chance)))
    axes = grid[0, 0]
    cells = axes.imshow(chance, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    for row, column in itertools.product(*map(range, chance.shape)):
        value = chance.iloc[row, column]
        style = {"ha": "center", "color": "white" if value > 0.6 else "black"}
        axes.text(column, row, "<1%" if 0 < value < 0.005 else f"{value:.0%}", va="bottom", weight="bold", **style)
        axes.text(column, row - 0.06, f"{courses.iloc[row, column]:,} courses", va="top", size=8, **style)
    axes.set_xticks(range(chance.shape[1]), chance.columns)
    axes.set_yticks(range(len(chance)), [f"{100 * share:g}%" for share in chance.index])
    axes.set(xlabel=f"Rounds, {result.settings['gap']:g} days apart", ylabel="Coverage of each round")
    runs = result.settings["replicates"] * result.settings["draws"]
    axes.set_title(
        "Chance of no local infection in the last three years (interruption)\n"
        f"With no campaign it is {table['untreated_interruption'].iloc[0]:.1%}. Each cell has {runs:,} simulations.",
        loc="left",
        fontsize="medium",
    )
    figure.colorbar(cells, format=PercentFormatter(1), label="Chance of interruption")
    assumptions.add_caption(figure, result.settings)
    return figure
