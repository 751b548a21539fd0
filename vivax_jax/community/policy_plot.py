"""Policies side by side: what each gains, and what it takes."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.community import assumptions, costs
from vivax_jax.community.plots import Simulated, add_note, policy_styles, state_before
from vivax_jax.io.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 4
_ALWAYS = 3  # of the panels; each of the others is drawn if any policy has some of it
# By quantity: its scale and its title
_PANELS = {
    "clinical_cases_averted_per_1000_cumulative": (1, "Clinical cases averted"),
    "pcr_prevalence": (100, "PCR prevalence in year {year} (%)"),
    "interruption_probability": (100, "Chance of no local infection\nin years {first} to {year} (%)"),
    costs.PER_CASE: (1, "Extra cost per case averted"),
    "nets_delivered_per_1000_cumulative": (1, "Nets delivered"),
    "people_sprayed_per_1000_cumulative": (1, "People covered by spraying"),
    "screening_tests_per_1000_cumulative": (1, "Screening tests"),
    "g6pd_tests_per_1000_cumulative": (1, "G6PD tests"),
    "campaign_treatments_per_1000_cumulative": (1, "People treated in campaigns"),
    "radical_cure_courses_per_1000_cumulative": (1, "Courses of radical cure"),
    "courses_without_hypnozoites_per_1000_cumulative": (1, "Those given to people\nwithout hypnozoites"),
    "courses_below_g6pd_threshold_per_1000_cumulative": (1, "Those given below\nthe safe G6PD level"),
}


def _draw(axes: Any, rows: np.ndarray, styles: Mapping[str, Mapping[str, str]]) -> None:
    """An infinite cost per case runs off the right of its panel."""
    finite = np.append(rows[np.isfinite(rows)], 0)
    least, most = finite.min(), max(finite.max(), 1e-9) if np.ptp(finite) else 1
    if (medians := rows[np.isfinite(rows[:, 0]), 0]).any():  # one wide interval must not hide the others
        most = min(most, max(4 * np.abs(medians).max(), 0))
    margin = 0.05 * (most - least)
    for at, ((median, lower, upper), style) in enumerate(zip(rows, styles.values(), strict=True)):
        axes.hlines(at, *np.minimum([lower, upper], most + margin), color=style["color"], linewidth=1.5)
        axes.plot(median, at, "o", markersize=5, color=style["color"])
        if upper > most + margin:
            axes.plot(most + margin, at, ">", markersize=5, color=style["color"], clip_on=False)
        if np.isinf(median):
            axes.annotate("averts none", (most, at), xytext=(0, 3), textcoords="offset points", ha="right", fontsize=7)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set(xlim=(least - margin, most + margin), ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="y", color="0.92")
    axes.tick_params(labelsize="small")
    axes.locator_params(axis="x", nbins=5)


def side_by_side(simulation: Simulated, summary: pd.DataFrame, prices: Mapping[str, float] | None) -> "Figure":
    styles, year = policy_styles([simulation]), int(summary.xs("year", level="quantity")["median"].iloc[0])
    found = {
        quantity: scale
        * summary.xs(quantity, level="quantity").loc[list(styles), ["median", "lower", "upper"]].to_numpy()
        for at, (quantity, (scale, _)) in enumerate(_PANELS.items())
        if quantity in summary.index.unique("quantity")
        and (at < _ALWAYS or np.nan_to_num(summary.xs(quantity, level="quantity")[["median", "upper"]]).any())
    }
    columns = min(_COLUMNS, -(-len(found) // -(-len(found) // _COLUMNS)))
    figure, grid = new_figure(-(-len(found) // columns), columns, (2.6, 0.8 + 0.32 * len(styles)), sharey=True)
    figure.set_figwidth(figure.get_figwidth() + 2)
    for axes, (quantity, rows) in zip(grid.flat, found.items(), strict=False):
        _draw(axes, rows, styles)
        axes.set_title(_PANELS[quantity][1].format(year=year, first=year - 2), fontsize="small")
    for axes in grid.flat[len(found) :]:
        axes.remove()
    labels = [literal(textwrap.fill(style["label"], 30, max_lines=2)) for style in styles.values()]
    grid[0, 0].set_yticks(range(len(styles)), labels)
    period = "year 1" if year == 1 else f"years 1 to {year}"
    figure.suptitle(f"Counts are per 1,000 people, over {period}. {state_before(simulation)}", fontsize="medium")
    first = assumptions.about_the_comparator(simulation.settings) + " A chance has its 95% confidence interval." * (
        year > 2
    )
    add_note(
        figure, [simulation], f"{first} {assumptions.about_the_prices(prices)}" if prices else first, intervals=True
    )
    return figure
