"""Figures of a prepared cohort's tables."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vivax_jax.io.figures import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATE = "Episodes per year at risk"
_MOST_CURVES = 5
_LEAST_TREATED = 10


def _title(axes: "Axes", title: str, note: str) -> None:
    axes.set_title(f"{title}\n{note}".strip(), fontsize=11)


def _limit_rates(axes: "Axes", table: pd.DataFrame) -> None:
    """The interval of a group with hardly any time at risk would flatten all the others."""
    highest = table.loc[table["episodes"] > 0, "upper"].max()
    axes.set(ylabel=_RATE, ylim=(0, 1.05 * highest if highest > 0 else None))


def incidence_by_age(table: pd.DataFrame, note: str) -> "Figure":
    figure, grid = new_figure(panel=(7.0, 3.8))
    axes = grid[0, 0]
    diagnoses = table.drop("all", level="age").groupby("diagnosis", sort=False)
    ages = table.loc["vivax"].index.drop("all")
    # Single years keep their distances, since some may have nobody in them.
    by_year = all(map(str.isdigit, ages))
    centres = np.array(ages, float) if by_year else np.arange(len(ages))
    for at, (diagnosis, rows) in enumerate(diagnoses):
        places = centres + 0.15 * (at - (len(diagnoses) - 1) / 2)
        axes.vlines(places, rows["lower"], rows["upper"], color=COLOURS[at])
        axes.plot(places, rows["episodes_per_year"], "o", markersize=4, color=COLOURS[at], label=diagnosis)
    if by_year:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        step = math.ceil(len(ages) * max(3, *map(len, ages)) / 60)
        axes.set_xticks(centres[::step], ages[::step])
    axes.set_xlabel("Age at enrolment (years)")
    _limit_rates(axes, table)
    _title(axes, "Incidence by age (bars: 95% confidence intervals)", note)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def incidence_by_window(table: pd.DataFrame, seasonality: pd.DataFrame, window_days: float, note: str) -> "Figure":
    seasonal = bool(seasonality["unsmoothed"].notna().any())
    figure, grid = new_figure(1 + seasonal, panel=(7.0, 2.9 if seasonal else 3.8), sharex=True)
    axes = grid[0, 0]
    for colour, (diagnosis, rows) in zip(COLOURS, table.groupby("diagnosis", sort=False), strict=False):
        if diagnosis != "mixed":
            days = rows["first_day"] + window_days / 2
            axes.fill_between(days, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
            axes.plot(days, rows["episodes_per_year"], ".-", markersize=3, color=colour, label=diagnosis)
    _limit_rates(axes, table.drop("mixed", level="diagnosis", errors="ignore"))
    _title(axes, "Incidence by window (bands: 95% confidence intervals)", note)
    axes.legend(frameon=False)
    if seasonal:
        axes, days = grid[1, 0], seasonality["window"] * window_days
        axes.plot(days, seasonality["unsmoothed"], ".", color=COLOURS[1], label="falciparum incidence, scaled")
        axes.plot(days, seasonality["seasonality"], color="black", label="seasonality")
        axes.set(ylabel="Factor on the force of infection", ylim=(0, None))
        axes.legend(frameon=False)
    axes.set_xlabel("Day of the study")
    return figure


def heterogeneity(summary: pd.DataFrame, counts: pd.DataFrame) -> "Figure":
    figure, grid = new_figure()
    axes = grid[0, 0]
    axes.bar(counts.index, counts["people"], color="0.82", label="observed")
    axes.plot(counts.index, counts["negative_binomial"], "o-", label="negative binomial")
    axes.plot(counts.index, counts["poisson"], "s--", markersize=4, label="one rate for all (Poisson)")
    median, lower, upper = summary.loc["share_in_top_fifth"]
    axes.set_title(f"The most exposed fifth has {median:.0%} [{lower:.0%}, {upper:.0%}] of the risk")
    axes.set(xlabel="Falciparum episodes", ylabel="People (square-root scale)")
    axes.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False)
    return figure


def vivax_after_falciparum(table: pd.DataFrame) -> "Figure":
    figure, grid = new_figure()
    axes = grid[0, 0]
    treated = table["at_risk"].groupby("treatment").max().sort_values(ascending=False, kind="stable")
    shown = (treated[treated >= _LEAST_TREATED] if treated.max() >= _LEAST_TREATED else treated)[:_MOST_CURVES]
    lines = []
    for colour, treatment in zip(COLOURS, shown.index, strict=False):
        curve = table.loc[treatment]
        axes.fill_between(
            curve.index, curve["lower"], curve["upper"], step="post", color=colour, alpha=0.2, linewidth=0
        )
        lines += axes.step(curve.index, curve["vivax_free"], where="post", color=colour)
    hidden = len(treated) - len(shown)
    labels = [f"{literal(treatment)} (n = {count:,})" for treatment, count in shown.items()]
    axes.legend(lines, labels, frameon=False, title=f"Rarer treatments not drawn: {hidden}" if hidden else None)
    axes.set(
        xlabel="Days since falciparum was treated", ylabel="Share still free of vivax", xlim=(0, None), ylim=(0, 1.02)
    )
    axes.set_title("Vivax after falciparum (bands: 95% confidence intervals)")
    return figure
