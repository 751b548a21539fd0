"""Figures of a simulation."""

from typing import TYPE_CHECKING, Any

from vivax_jax.io.figures import COLOURS, new_figure
from vivax_jax.io.results import Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCES = {"no_blood_stage": ("No blood-stage infection", COLOURS[3]), "elimination": ("Elimination", COLOURS[2])}
_COUNTS = {
    "blood_stage": "People with blood-stage infection",
    "liver_only": "People with hypnozoites only",
    "infectious_mosquitoes": "Infectious mosquitoes",
}


def _mark_rounds(axes: Any, result: Tables, last_day: float) -> None:
    for at, day in enumerate(day for day in result.settings["campaign"]["days"] if day <= last_day):
        axes.axvline(day, color="0.7", linewidth=0.8, zorder=0, label=None if at else "Rounds")
    axes.set_xlabel("Days from a peak of mosquito births")
    axes.set_ylim(bottom=0)
    axes.margins(x=0.02)


def chances(result: Tables) -> "Figure":
    figure, grid = new_figure(panel=(7.0, 4.0))
    axes, draws = grid[0, 0], result.settings["draws"]
    for name, (label, colour) in _CHANCES.items():
        table = result.table(name)
        axes.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
        axes.plot(table["probability"], color=colour, label=label)
    _mark_rounds(axes, result, table.index[-1])
    axes.set_ylabel("Chance")
    bands = f"the middle 95% of {draws:,} parameter draws" if draws > 1 else "95% confidence intervals"
    axes.set_title(f"Bands are {bands}", loc="left", fontsize="medium")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def trajectories(result: Tables) -> "Figure":
    figure, grid = new_figure(columns=len(_COUNTS), panel=(4.2, 3.8))
    for axes, (name, label) in zip(grid.flat, _COUNTS.items(), strict=True):
        table = result.table(name)
        for suffix, share, alpha in (("", "95%", 0.15), ("_quartile", "50%", 0.35)):
            band = table[f"lower{suffix}"], table[f"upper{suffix}"]
            axes.fill_between(table.index, *band, color=COLOURS[0], alpha=alpha, lw=0, label=f"{share} of replicates")
        axes.plot(table["median"], color="black", linewidth=1.2, label="Median")
        _mark_rounds(axes, result, table.index[-1])
        axes.set_ylabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
