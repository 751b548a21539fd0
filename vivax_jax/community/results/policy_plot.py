"""Policies side by side: the cases that each averts, and what that costs and takes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.community.results import costs
from vivax_jax.community.results.plots import Simulated, answer, context, is_doubtful, period, policy_styles
from vivax_jax.io.figures import GREY, caption, headline, new_figure
from vivax_jax.io.labels import rounded
from vivax_jax.io.marks import label_rows, lettered, panel_title, point_with_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 10.0
_AVERTED = "clinical_cases_averted_per_1000_cumulative"
_USED = {
    "nets_delivered": "Nets",
    "people_sprayed": "People\ncovered by\nspraying",
    "screening_tests": "Screening\ntests",
    "campaign_treatments": "People\ntreated in\ncampaigns",
    "radical_cure_courses": "Courses\nof radical\ncure",
    "courses_below_g6pd_threshold": "Courses\nbelow safe\nG6PD level",
}


def _draw(axes: Any, rows: np.ndarray, colours: Sequence[str]) -> None:
    """Each row is a median and its limits. An infinite cost per case runs off the right of the panel."""
    finite = np.append(rows[np.isfinite(rows)], 0)
    least, most = finite.min(), finite.max() if np.ptp(finite) else 1
    if (medians := rows[np.isfinite(rows[:, 0]), 0]).any():  # one wide interval must not hide the others
        most = min(most, 4 * np.abs(medians).max())
    margin = 0.13 * (most - least)
    edge = most + margin
    for at, ((median, lower, upper), colour) in enumerate(zip(rows, colours, strict=True)):
        point_with_bar(axes, at, median, *np.minimum([lower, upper], edge), color=colour, markersize=6)
        if upper > edge:
            axes.plot(edge, at, ">", markersize=5, color=colour, clip_on=False)
        above = {"xytext": (0, 5), "textcoords": "offset points", "fontsize": 8.5}
        if np.isinf(median):
            axes.annotate("averts none", (most, at), ha="right", **above)
        elif np.isfinite(median) and colour != GREY:
            axes.annotate(rounded(median), (median, at), ha="center", **above)
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.set_xlim(least - margin, edge)
    axes.tick_params(labelsize=9)
    axes.locator_params(axis="x", nbins=4, steps=[1, 2, 2.5, 5, 10])


def _tabulate(axes: Any, used: pd.DataFrame) -> None:
    for (row, column), value in np.ndenumerate(used.to_numpy()):
        axes.text(column, row, rounded(value), ha="center", va="center", fontsize=9, color="black" if value else GREY)
    axes.set_xticks(range(used.shape[1]), used.columns, fontsize=7.5)
    axes.set_xlim(-0.5, used.shape[1] - 0.5)
    axes.tick_params(length=0)
    axes.spines["left"].set_visible(False)


def side_by_side(simulation: Simulated, summary: pd.DataFrame, prices: Mapping[str, float] | None) -> "Figure":
    medians, styles = summary["median"].unstack(), policy_styles([simulation])
    year, ranked = int(medians["year"].iloc[0]), sorted(styles, key=lambda name: -medians.loc[name, _AVERTED])
    used = pd.DataFrame({words: medians.loc[ranked, f"{item}_per_1000_cumulative"] for item, words in _USED.items()})
    used = used.loc[:, used.round(6).nunique() > 1]  # what all use alike does not tell them apart
    panels = {_AVERTED: ("Clinical cases averted", f"Per 1,000 people,\n{period(simulation, year)}")}
    if prices and costs.PER_CASE in medians:
        panels[costs.PER_CASE] = "Extra cost", "Per case averted,\nin the prices' currency"
    widths = [3.2, 2.5][: len(panels)] + ([] if used.empty else [max(len(used.columns), 3.2)])
    size = _WIDTH / len(widths), 1.1 + 0.42 * len(ranked)
    figure, (row,) = new_figure(1, len(widths), size, sharey=True, width_ratios=widths)
    for at, (axes, (quantity, (title, unit))) in enumerate(zip(row, panels.items(), strict=False)):
        rows = summary.xs(quantity, level="quantity").reindex(ranked)[["median", "lower", "upper"]]
        _draw(axes, rows.round(8).to_numpy(), [styles[name]["color"] for name in ranked])
        panel_title(axes, lettered(at, title))
        axes.set_xlabel(unit, fontsize=9)
    if not used.empty:
        _tabulate(row[-1], used)
        panel_title(row[-1], lettered(len(panels), "What it takes, per 1,000 people"))
    label_rows(row[0], (styles[name]["label"] for name in ranked), 22)
    row[0].set_ylim(top=-0.7)
    about_costs = "Costs are not discounted." if prices else ""
    if prices and costs.doubts(simulation.yearly().query("year > 0"), prices):
        about_costs = "Costs are not discounted, and leave out items that were given no price."
    sentences = *context([simulation], "Bars"), "Haemolysis is not modelled.", about_costs
    caption(figure, *sentences, doubtful=is_doubtful(simulation, year))
    what = f"Clinical cases averted per 1,000 people in {period(simulation, year)}"
    headline(figure, answer(what, medians[_AVERTED], styles, is_difference=True))
    return figure
