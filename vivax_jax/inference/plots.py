"""Figures of posterior draws, and of a batch of fits."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool

from vivax_jax.inference.diagnostics import Chains
from vivax_jax.io.figures import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 30


def trace(rows: Mapping[str, Chains]) -> "Figure":
    figure, grid = new_figure(len(rows), 2, (4.5, 1.5), sharey="row", width_ratios=(4, 1))
    for (path, histogram), (name, draws) in zip(grid, rows.items(), strict=True):
        bins = np.histogram_bin_edges(draws, 30)
        for number, chain in enumerate(draws):
            path.plot(chain, linewidth=0.5, alpha=0.8)
            histogram.hist(chain, bins, orientation="horizontal", histtype="step", label=f"chain {number}")
        path.set_title(literal(name), loc="left", fontsize=10)
        path.margins(x=0)
        histogram.set_xticks([])
    grid[-1, 0].set_xlabel("Draw")
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    return figure


def pairs(rows: Mapping[str, Chains], diverging: Bool[np.ndarray, "chains draws"]) -> "Figure":
    names, draws = [_wrapped(name) for name in rows], list(rows.values())
    side = max(1.8, 5 / len(rows))
    figure, grid = new_figure(len(rows), len(rows), (side, side), sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        if column == row:
            axes.hist(draws[row].ravel(), 30, color=COLOURS[0])
            axes.set_yticks([])
        else:
            axes.plot(draws[column].ravel(), draws[row].ravel(), ".", markersize=2, alpha=0.3)
            axes.plot(draws[column][diverging], draws[row][diverging], "x", markersize=4, label="divergent")
            axes.tick_params(labelleft=column == 0)
            axes.set_ylabel(names[row] if column == 0 else "", fontsize=9)
        axes.tick_params(labelsize=8)
        axes.set_xlabel(names[column] if row == len(rows) - 1 else "", fontsize=9)
    if diverging.any() and len(rows) > 1:
        figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="upper right", frameon=False)
    return figure


def _wrapped(name: str) -> str:
    """Narrow enough for a panel. What is in brackets may be the user's label, and keeps its underscores."""
    quantity, bracket, label = name.partition("[")
    return literal(textwrap.fill(f"{quantity.replace('_', ' ')} {bracket}{label}", 22))


def intervals(summary: pd.DataFrame, quantities: Sequence[str]) -> "Figure":
    """A panel for each quantity of a batch's summary, with a row for each data set and a colour for each case."""
    data, cases = (summary.index.unique(level) for level in ("data", "case"))
    columns = min(len(quantities), 3)
    height = float(np.clip(1.4 + 0.14 * len(data) * len(cases), 2.2, 7))
    figure, grid = new_figure(-(-len(quantities) // columns), columns, panel=(3.6, height), sharey=True)
    middles = summary.reindex(columns=["median", "estimate"]).max(axis=1)  # each fit has one of the two
    for axes, name in zip(grid.flat, quantities, strict=False):
        for case, own in summary.assign(middle=middles).xs(name, level="quantity").groupby("case", sort=False):
            at = cases.get_loc(case)
            rows = data.get_indexer(own.index.get_level_values("data")) + 0.7 * ((at + 0.5) / len(cases) - 0.5)
            colour = COLOURS[at % len(COLOURS)]
            axes.hlines(rows, own["lower"], own["upper"], colour, linewidth=1)
            faces = np.where(own["outcome"] == "ok", colour, "white")
            axes.scatter(own["middle"], rows, 16, faces, edgecolors=colour, zorder=3)
        axes.set_xlabel(literal(name))
    for axes in grid.flat[len(quantities) :]:
        axes.remove()
    named = range(0, len(data), -(-len(data) // _MOST_LABELS))
    grid[0, 0].set_yticks(named, [literal(data[row]) for row in named])
    grid[0, 0].set_ylim(len(data) - 0.5, -0.5)
    if len(cases) > 1:
        keys = [grid[0, 0].plot([], [], "o-", color=COLOURS[at % len(COLOURS)])[0] for at in range(len(cases))]
        figure.legend(
            keys, list(map(literal, cases)), loc="outside lower center", ncols=min(len(cases), 4), frameon=False
        )
    figure.suptitle("Estimates with 95% intervals" + "; hollow if doubtful" * bool((summary["outcome"] != "ok").any()))
    return figure
