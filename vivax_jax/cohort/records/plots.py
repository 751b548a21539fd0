"""Figures of a prepared cohort's tables."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.io.figures import COLOURS, caption, legend_above, literal, new_figure
from vivax_jax.io.marks import MARKERS, band_key, in_percent, line_with_band, panel_title, point_with_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATE = "Episodes per year at risk"
_RATES = ("episodes_per_year", "lower", "upper")
_MOST_CURVES = 5
_LEAST_TREATED = 10
_DIAGNOSES = {"vivax": "Vivax", "falciparum": "Falciparum", "mixed": "Mixed"}
_COLOUR_OF = dict(zip(_DIAGNOSES, COLOURS, strict=False))


def _limit_rates(axes: "Axes", table: pd.DataFrame) -> None:
    """The interval of a group with hardly any time at risk would flatten all the others."""
    highest = table.loc[table["episodes"] > 0, "upper"].max()
    axes.set(ylabel=_RATE, ylim=(0, 1.05 * highest if highest > 0 else None))


def _mixed_note(table: pd.DataFrame) -> str:
    return "A mixed episode counts for both species." if "mixed" in table.index.unique("diagnosis") else ""


def incidence_by_age(table: pd.DataFrame, note: str) -> "Figure":
    figure, ((axes,),) = new_figure(panel=(7.0, 3.6))
    diagnoses = table.drop("all", level="age").groupby("diagnosis", sort=False)
    ages = table.loc["vivax"].index.drop("all")
    # Single years keep their distances, since some may have nobody in them.
    by_year = all(map(str.isdigit, ages))
    centres = np.array(ages, float) if by_year else np.arange(len(ages))
    keys = {}
    for at, (diagnosis, rows) in enumerate(diagnoses):
        places, colour = centres + 0.2 * (at - (len(diagnoses) - 1) / 2), _COLOUR_OF[diagnosis]
        look: dict[str, Any] = {"color": colour, "marker": MARKERS[at], "clip_on": False}
        keys[_DIAGNOSES[diagnosis]] = point_with_bar(
            axes, places, *(rows[name] for name in _RATES), upright=True, **look
        )
    if by_year:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        step = math.ceil(len(ages) * max(3, *map(len, ages)) / 60)
        axes.set_xticks(centres[::step], ages[::step])
    axes.set(xlabel="Age at enrolment (years)", xlim=(centres[0] - 0.7, centres[-1] + 0.7))
    _limit_rates(axes, table)
    legend_above(figure, keys)
    caption(figure, "Points are observed rates, and bars are 95% confidence intervals.", _mixed_note(table), note)
    return figure


def incidence_by_window(table: pd.DataFrame, seasonality: pd.DataFrame, window_days: float, note: str) -> "Figure":
    seasonal = bool(seasonality["unsmoothed"].notna().any())
    figure, grid = new_figure(1 + seasonal, panel=(7.0, 2.9 if seasonal else 3.6), sharex=True)
    axes, species = grid[0, 0], table.drop("mixed", level="diagnosis", errors="ignore")
    keys: dict[str, Any] = {}
    for diagnosis, rows in species.groupby("diagnosis", sort=False):
        days, colour = rows["first_day"] + window_days / 2, _COLOUR_OF[diagnosis]
        rates = (rows[name] for name in _RATES)
        keys[_DIAGNOSES[diagnosis]] = line_with_band(axes, days, *rates, color=colour, marker=".", markersize=3)
    keys["95% confidence interval"] = band_key()
    _limit_rates(axes, species)
    panel_title(axes, f"Incidence in each window of {window_days:g} days")
    legend_above(figure, keys)
    if seasonal:
        axes, days = grid[1, 0], seasonality["window"] * window_days
        axes.plot(days, seasonality["unsmoothed"], ".", color=_COLOUR_OF["falciparum"])
        axes.plot(days, seasonality["seasonality"], color="black")
        axes.set(ylabel="Factor on the force of infection", ylim=(0, None))
        panel_title(axes, "Seasonality")
    axes.set(xlabel="Day of the study", xlim=(0, table["first_day"].max() + window_days))
    smoothed = "The seasonality (black line) smooths the scaled incidence of falciparum (dots)." if seasonal else ""
    caption(figure, _mixed_note(table), smoothed, note)
    return figure


def heterogeneity(summary: pd.DataFrame, counts: pd.DataFrame) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    figure, ((axes,),) = new_figure(panel=(7.0, 3.6))
    keys: dict[str, Any] = {"Observed": axes.bar(counts.index, counts["people"], color="0.82")}
    (keys["Uneven exposure (negative binomial)"],) = axes.plot(counts.index, counts["negative_binomial"], "o-")
    (keys["Equal exposure (Poisson)"],) = axes.plot(counts.index, counts["poisson"], "s--", markersize=4)
    axes.set(xlabel="Falciparum episodes in one person", ylabel="People (square-root scale)")
    axes.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    # Round numbers that are about evenly spaced on this scale
    roots = np.linspace(0, np.sqrt(axes.get_ylim()[1]), 7)[:-1]
    axes.set_yticks(sorted({round(float(f"{root**2:.1g}")) for root in roots}))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(figure, keys)
    median, lower, upper = summary.loc["share_in_top_fifth"]
    caption(
        figure,
        f"The lines are the numbers that each model expects. With uneven exposure, the most exposed fifth of people "
        f"has {median:.0%} of the risk (95% credible interval {lower:.0%} to {upper:.0%}).",
    )
    return figure


def vivax_after_falciparum(table: pd.DataFrame) -> "Figure":
    figure, ((axes,),) = new_figure(panel=(7.0, 3.6))
    treated = table["at_risk"].groupby("treatment").max().sort_values(ascending=False, kind="stable")
    shown = (treated[treated >= _LEAST_TREATED] if treated.max() >= _LEAST_TREATED else treated)[:_MOST_CURVES]
    keys = {}
    for colour, (treatment, count) in zip(COLOURS, shown.items(), strict=False):
        curve = table.loc[treatment]
        free = (curve[name] for name in ("vivax_free", "lower", "upper"))
        key = line_with_band(axes, curve.index, *free, color=colour, drawstyle="steps-post")
        keys[f"{literal(treatment)} (n = {count:,})"] = key
    axes.set(xlabel="Days since falciparum was treated", xlim=(0, None))
    axes.set(ylabel="Share still free of vivax", ylim=(0, 1.02))
    in_percent(axes.yaxis)
    legend_above(figure, keys, title="Treatment of falciparum")
    text = "Lines are Kaplan-Meier curves, bands are 95% confidence intervals, and n counts the episodes treated."
    if hidden := len(treated) - len(shown):
        text += f" {hidden} rarer {'treatments are' if hidden > 1 else 'treatment is'} not drawn."
    caption(figure, text)
    return figure
