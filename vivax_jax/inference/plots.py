"""Figures of posterior draws."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from vivax_jax.inference.diagnostics import Chains
from vivax_jax.io.figures import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
