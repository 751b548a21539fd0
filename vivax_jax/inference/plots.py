"""Figures of posterior draws, and of a batch of fits."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from vivax_jax.inference.diagnostics import Chains
from vivax_jax.io.figures import LEGEND, abreast, caption, legend_above, literal, new_figure, new_panels
from vivax_jax.io.marks import INK, MARKERS, band_key, line_key, panel_title, point_with_bar, shades, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 30
_MOST_CHAINS_NAMED = 8
_MOST_DOTS = 4000
_BINS = 30
_DIVERGENT = "#CC0000"


def trace(rows: Mapping[str, Chains], labels: Mapping[str, str]) -> "Figure":
    figure, grid = new_figure(len(rows), 2, (4.0, 1.2 + 0.6 / len(rows)), sharey="row", width_ratios=(5, 1))
    colours = shades(len(next(iter(rows.values()))))
    for (path, histogram), (name, draws) in zip(grid, rows.items(), strict=True):
        bins = np.histogram_bin_edges(draws, _BINS)
        for colour, chain in zip(colours, draws, strict=True):
            path.plot(np.arange(len(chain)) + 1, chain, color=colour, linewidth=0.5, alpha=0.7)
            histogram.stairs(np.histogram(chain, bins)[0], bins, orientation="horizontal", color=colour)
        panel_title(path, wrapped(labels[name], 85))
        path.margins(x=0)
        path.locator_params(axis="x", integer=True)
        path.locator_params(axis="y", nbins=4)
        path.ticklabel_format(axis="y", style="plain", useOffset=False)
        path.tick_params(labelsize=9, labelbottom=path is grid[-1, 0])
        histogram.set_xticks([])
    grid[-1, 0].set_xlabel("Draw of the chain, after warm-up")
    grid[-1, 1].set_xlabel("Histogram")
    if len(colours) > _MOST_CHAINS_NAMED:
        caption(figure, f"Each of the {len(colours)} chains has its own shade, from the darkest to the lightest.")
    else:
        legend_above(figure, {f"Chain {at + 1}": line_key(colour) for at, colour in enumerate(colours)})
    return figure


def pairs(
    rows: Mapping[str, Chains], labels: Mapping[str, str], diverging: Bool[np.ndarray, "chains draws"]
) -> "Figure":
    from matplotlib.figure import Figure

    count, draws = len(rows), list(rows.values())
    side = max(1.15, min(8.5 / count, 1.5 + 2.5 / count))
    points = 9 if side > 1.6 else 8
    names = [_narrow(labels[name], int(135 * side / points)) for name in rows]
    # Margins in inches, since a layout engine takes seconds over so many panels.
    margin = 0.8 + 1.2 * points / 72 * max(name.count("\n") + 1 for name in names)
    size = count * side + margin + 0.2
    figure = Figure(figsize=(size, size))
    cells = figure.add_gridspec(
        count, count, left=margin / size, bottom=margin / size, right=1 - 0.2 / size, top=1 - 0.2 / size
    )
    cells.update(wspace=0.12, hspace=0.12)
    every, alpha = -(-diverging.size // _MOST_DOTS), np.clip(400 / diverging.size, 0.25, 1)
    limits = [_limits(each) for each in draws]
    for row, column in np.argwhere(np.tri(count)).tolist():
        axes = figure.add_subplot(cells[row, column], xlim=limits[column])
        _few_ticks(axes, points, bottom=row == count - 1, left=column == 0)
        if column == row:
            axes.stairs(*np.histogram(draws[row], _BINS), fill=True, color="0.65")
            axes.set_yticks([])
        else:
            x, y = draws[column], draws[row]
            axes.plot(x.ravel()[::every], y.ravel()[::every], ".", color=INK, markersize=3, alpha=alpha, mew=0)
            axes.plot(x[diverging], y[diverging], "x", color=_DIVERGENT, markersize=4)
            axes.set_ylim(limits[row])
        if column == 0:
            axes.set_ylabel(names[row] if row else "Number of draws", fontsize=points)
        if row == count - 1:
            axes.set_xlabel(names[column], fontsize=points)
    if count > 1:
        figure.align_labels()
        _explain_pairs(figure, every, int(diverging.sum()))
    return figure


def _narrow(label: str, letters: int) -> str:
    """Broken into lines, but not within a short unit, nor within what follows the colon if that fits on one."""
    kept = rf"\([^()]{{1,10}}\)|(?<=: ).{{1,{letters}}}$"
    joined = re.sub(kept, lambda match: match[0].replace(" ", "\N{NO-BREAK SPACE}"), label)
    return wrapped(joined, letters).replace("\N{NO-BREAK SPACE}", " ")


def _limits(draws: Chains) -> tuple[float, float]:
    lowest, highest = draws.min(), draws.max()
    room = 0.05 * (highest - lowest) or 0.6  # a fixed quantity's histogram is 1 wide
    return lowest - room, highest + room


def _few_ticks(axes: "Axes", points: int, *, bottom: bool, left: bool) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=4)
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.tick_params(labelsize=points, labelbottom=bottom, labelleft=left)
    axes.tick_params(axis="x", labelrotation=45)


def _explain_pairs(figure: "Figure", every: int, divergences: int) -> None:
    keys: dict[str, Any] = {
        "Histogram of the draws": band_key("0.65", 1),
        "Posterior draws" + (f" (1 in {every})" if every > 1 else ""): line_key(marker=".", linestyle=""),
    }
    if divergences:
        keys[f"Divergent draws ({divergences:,})"] = line_key(_DIVERGENT, marker="x", linestyle="")
    figure.legend(keys.values(), keys, loc="upper right", **LEGEND)


def intervals(summary: pd.DataFrame, labels: Mapping[str, str]) -> "Figure":
    """A panel for each labelled quantity of a batch, with a row for each data set and a mark for each case."""
    data, cases = (summary.index.unique(level) for level in ("data", "case"))
    named = range(0, len(data), -(-len(data) // _MOST_LABELS))
    names = [wrapped(str(data[row]), 28) for row in named]
    columns = abreast(len(labels))
    lines = max(len(cases), *(name.count("\n") + 1.3 for name in names))
    height = float(np.clip(1.1 + 0.15 * len(data) * lines, 1.9, 7))
    figure, grid = new_panels(len(labels), columns, (2 + 3.6 / columns, height), sharey=True)
    middles = summary.reindex(columns=["median", "estimate"]).max(axis=1)  # each fit has one of the two
    looks = {
        case: (colour, MARKERS[at % len(MARKERS)])
        for at, (case, colour) in enumerate(zip(cases, shades(len(cases)), strict=True))
    }
    for axes, (name, label) in zip(grid, labels.items(), strict=True):
        for case, own in summary.assign(middle=middles).xs(name, level="quantity").groupby("case", sort=False):
            offset = 0.7 * ((cases.get_loc(case) + 0.5) / len(cases) - 0.5)
            rows, (colour, marker) = data.get_indexer(own.index.get_level_values("data")) + offset, looks[case]
            values = own["middle"], own["lower"], own["upper"]
            point_with_bar(axes, rows, *values, color=colour, hollow=own["outcome"] != "ok", marker=marker)
        axes.set_xlabel(_narrow(label, 30 if columns > 1 else 45), fontsize=9)
        axes.locator_params(axis="x", nbins=4)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.tick_params(labelsize=9)
    grid[0].set_yticks(named, names)
    grid[0].set_ylim(len(data) - 0.5, -0.5)
    if len(cases) > 1:
        legend_above(figure, {literal(case): line_key(colour, marker=mark) for case, (colour, mark) in looks.items()})
    caption(figure, _explain_intervals(summary, named.step))
    return figure


def _explain_intervals(summary: pd.DataFrame, every: int) -> str:
    kinds = {
        "median": "posterior medians, and lines are 95% credible intervals",
        "estimate": "maximum likelihood estimates, and lines are 95% confidence intervals",
    }
    found = [words for column, words in kinds.items() if column in summary]
    text = f"Points are {found[0] if len(found) == 1 else 'estimates, and lines are 95% intervals'}."
    text += " A hollow point is from a doubtful fit." if (summary["outcome"] != "ok").any() else ""
    return text + (f" One row in {every} is named." if every > 1 else "")
