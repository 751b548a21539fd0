"""Policies side by side: what each gains, and what it takes."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.community.results import assumptions, costs
from vivax_jax.community.results.plots import Simulated, add_note, lettered, policy_styles
from vivax_jax.io.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS, _WIDTH = 3, 9.5
_ALWAYS = 3  # of the panels; each of the others is drawn if any policy has some of it
_CHANCE, _COUNT = "interruption_probability", "Per 1,000 people, {period}"
# By quantity: its scale, its title and its axis
_PANELS = {
    "clinical_cases_averted_per_1000_cumulative": (1, "Clinical cases averted", _COUNT),
    "pcr_prevalence": (100, "Prevalence by PCR", "Share of people in year {year} (%)"),
    _CHANCE: (100, "No local infection", "Chance, years {first} to {year} (%)"),
    costs.PER_CASE: (1, "Extra cost per case averted", "Currency of the prices, {period}"),
    "nets_delivered_per_1000_cumulative": (1, "Nets delivered", _COUNT),
    "people_sprayed_per_1000_cumulative": (1, "People covered by spraying", _COUNT),
    "screening_tests_per_1000_cumulative": (1, "Screening tests", _COUNT),
    "g6pd_tests_per_1000_cumulative": (1, "G6PD tests", _COUNT),
    "campaign_treatments_per_1000_cumulative": (1, "People treated in campaigns", _COUNT),
    "radical_cure_courses_per_1000_cumulative": (1, "Courses of radical cure", _COUNT),
    "courses_without_hypnozoites_per_1000_cumulative": (1, "Radical cure of people\nwithout hypnozoites", _COUNT),
    "courses_below_g6pd_threshold_per_1000_cumulative": (1, "Radical cure below\nthe safe G6PD level", _COUNT),
}


def _draw(axes: Any, rows: np.ndarray, styles: Mapping[str, Mapping[str, str]], *, is_chance: bool) -> bool:
    """Return whether an interval runs off the right of the panel, as that of an infinite cost per case does."""
    finite = np.append(rows[np.isfinite(rows)], 0)
    least, most = finite.min(), max(finite.max(), 1e-9) if np.ptp(finite) else 1
    if (medians := rows[np.isfinite(rows[:, 0]), 0]).any():  # one wide interval must not hide the others
        most = min(most, max(4 * np.abs(medians).max(), 0))
    if is_chance:  # the whole scale, so that a chance of 0 looks like 0 and not like its interval
        most = 100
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
    axes.locator_params(axis="x", nbins=4, steps=[1, 2, 2.5, 5, 10])
    return bool((rows[:, 2] > most + margin).any())


def side_by_side(simulation: Simulated, summary: pd.DataFrame, prices: Mapping[str, float] | None) -> "Figure":
    styles, year = policy_styles([simulation]), int(summary.xs("year", level="quantity")["median"].iloc[0])
    found = {
        quantity: scale
        * summary.xs(quantity, level="quantity").loc[list(styles), ["median", "lower", "upper"]].to_numpy()
        for at, (quantity, (scale, *_)) in enumerate(_PANELS.items())
        if quantity in summary.index.unique("quantity")
        and (at < _ALWAYS or np.nan_to_num(summary.xs(quantity, level="quantity")[["median", "upper"]]).any())
    }
    columns = 2 if len(found) == 4 else min(_COLUMNS, len(found))
    labels = [literal(textwrap.fill(style["label"], 30, max_lines=2)) for style in styles.values()]
    height = 1.0 + (0.32 if any("\n" in label for label in labels) else 0.2) * len(styles)
    figure, grid = new_figure(-(-len(found) // columns), columns, (_WIDTH / columns, height), sharey=True)
    period, runs_off = "year 1" if year == 1 else f"years 1 to {year}", False
    for at, (axes, (quantity, rows)) in enumerate(zip(grid.flat, found.items(), strict=False)):
        runs_off |= _draw(axes, rows, styles, is_chance=quantity == _CHANCE)
        _, title, unit = _PANELS[quantity]
        axes.set_title(lettered(at, title), loc="left", fontsize=9.5)
        axes.set_xlabel(unit.format(year=year, first=year - 2, period=period), fontsize="small")
    for axes in grid.flat[len(found) :]:
        axes.remove()
    grid[0, 0].set_yticks(range(len(styles)), labels)
    for axes in grid[:, 0]:
        axes.tick_params(axis="y", labelsize=9)
    notes = [
        ("Bars are 95% intervals." if simulation.settings["replicates"] > 1 else ""),
        ("A chance is a share of the replicates, with its 95% confidence interval." if _CHANCE in found else ""),
        ("An arrow marks an interval that runs off its panel." if runs_off else ""),
        assumptions.about_the_prices(prices) if prices else "",
    ]
    add_note(figure, [simulation], " ".join(filter(None, notes)), intervals=True)
    return figure
