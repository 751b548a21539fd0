"""A sensitivity analysis as a figure, after Figures S17 to S19 of Ciavarella et al. 2025."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice
from vivax_jax.community.results.fields_in_words import field_in_words
from vivax_jax.community.results.plots import context, period, policy_styles, regimen_legend, start_of
from vivax_jax.errors import InputError
from vivax_jax.io.figures import GREY, caption, headline, literal, new_figure
from vivax_jax.io.labels import rounded
from vivax_jax.io.marks import lettered, panel_title, point_with_bar
from vivax_jax.io.results import Tables
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.calendar import year_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 10.0
_BEFORE, _COUNT = "pcr_prevalence_before", "Per 1,000 people,\n{period}"
# By quantity: its scale, whether it is the comparator's, and its column's title and axis
_COLUMNS = {
    "pcr_prevalence": (100, True, "PCR prevalence\nwithout the policy", "Share of people (%)"),
    "pcr_reduction": (100, False, "Reduction in PCR\nprevalence", "Reduction in {year} (%)"),
    "treated_cases_per_1000_cumulative": (1, True, "Treated episodes\nwithout the policy", _COUNT),
    "treated_cases_averted_per_1000": (1, False, "Treated episodes\naverted", _COUNT),
}


def _draw(axes: Any, series: Sequence[tuple[pd.DataFrame, dict[str, Any]]], scale: float) -> None:
    """Each series has a row for each value of the parameter, and they stand one beneath another."""
    for at, (rows, style) in enumerate(series):
        median, lower, upper = scale * rows[["median", "lower", "upper"]].to_numpy().T
        places = np.arange(len(rows)) + 0.75 * ((at + 0.5) / len(series) - 0.5)
        look = {"hollow": style.get("hollow", False), "bar": {"linestyle": style["linestyle"]}}
        point_with_bar(axes, places, median, lower, upper, color=style["color"], **look)


def _label_rows(row: np.ndarray, parameter: str, cases: pd.DataFrame) -> None:
    values = cases["value"].map(regimen_label) if parameter == "current_regimen" else cases["value"]
    ticks = [
        textwrap.fill(value, 18, max_lines=2) + ("*" if marked else "")
        for value, marked in zip(values, cases["is_baseline"], strict=True)
    ]
    row[0].set_yticks(range(len(ticks)), map(literal, ticks))
    words = field_in_words(parameter)
    heading = textwrap.fill(words[0].upper() + words[1:], 16)
    row[0].set_ylabel(heading, rotation=0, ha="right", va="center", fontsize=9, labelpad=12)
    for axes in row:
        axes.set_ylim(len(ticks) - 0.5, -0.5)
        axes.hlines(np.arange(1, len(ticks)) - 0.5, 0, 1, "0.9", lw=0.8, transform=axes.get_yaxis_transform())
        axes.tick_params(labelsize=9, labelbottom=True)


def plot_sensitivity(result: Tables, parameters: Sequence[str] | None = None) -> "Figure":
    """Draw the medians and 95% intervals of a sensitivity analysis.

    Each impact stands beside the same outcome without the policy. A star marks the baseline's value.

    Args:
        result: The result of `vx.community.sensitivity`.
        parameters: The names of the varied parameters to draw. By default, all of them.

    Returns:
        A Matplotlib figure with a row of panels for each parameter. The panels of a column have the same scale.
    """
    if not isinstance(result, Tables) or result.tree.attrs["model"] != "community":
        raise InputError(f"This needs the result of vx.community.sensitivity; got {result!r}.")
    summary, cases = result.summary().reset_index(), result.table("cases").reset_index()
    varied = list(cases["parameter"].unique())
    chosen = [parameters] if isinstance(parameters, str) else list(parameters or varied)
    for name in chosen:
        require_choice("Each parameter", name, varied)
    year, styles = result.settings["years"], policy_styles([result])
    before, last = (year_in_words(each, start_of(result)) for each in (0, year))
    alone = [name for name, style in styles.items() if style["color"] == GREY]
    policies = [name for name in styles if name not in alone]
    saved = set(summary["quantity"])  # old files lack one
    columns = {name: each for name, each in _COLUMNS.items() if name in saved}
    counts = cases["parameter"].value_counts()[chosen].to_numpy()
    heights = np.maximum(counts * max(0.27, 0.07 * (len(policies) + 1)), 0.75)
    size = _WIDTH / len(columns), (sum(heights + 0.35) + 0.9) / len(chosen)
    figure, grid = new_figure(len(chosen), len(columns), size, sharex="col", sharey="row", height_ratios=heights)
    for row, parameter in zip(grid, chosen, strict=True):
        own = dict(list(summary[summary["parameter"] == parameter].groupby(["quantity", "regimen"])))
        for axes, (quantity, (scale, is_alone, *_)) in zip(row, columns.items(), strict=True):
            names = alone if is_alone else policies
            series = [(own[quantity, name], styles[name]) for name in names]
            if quantity == "pcr_prevalence":
                series = [(own[_BEFORE, name], styles[name] | {"hollow": True}) for name in alone] + series
            _draw(axes, series, scale)
        _label_rows(row, parameter, cases[cases["parameter"] == parameter])
    for at, (column, (*_, title, unit)) in enumerate(zip(grid.T, columns.values(), strict=True)):
        panel_title(column[0], lettered(at, title))
        column[-1].set_xlabel(unit.format(year=last, period=period(result, year)), fontsize=9)
        least, most = min(0, *(axes.dataLim.x0 for axes in column)), max(0, *(axes.dataLim.x1 for axes in column))
        width = most - least or 1
        column[0].set_xlim(least - 0.04 * width, least + 1.04 * width)
        column[0].locator_params(axis="x", nbins=4)
    figure.align_ylabels()
    regimen_legend(figure, styles, marker="o")
    eir = result.settings["setting"]["target_eir"]
    caption(
        figure,
        f"Each row changes one thing from the baseline (*), whose EIR is {eir:.3g} a year.",
        f"In A, open points are for {before} and filled points for {last}.",
        *context([result], "Bars"),
    )
    drawn = summary[summary["parameter"].isin(chosen) & summary["regimen"].isin(policies)]
    if len(averted := drawn.loc[drawn["quantity"] == "treated_cases_averted_per_1000", "median"]):
        span = f"from {rounded(averted.min())} to {rounded(averted.max())}"
        headline(
            figure, f"Treated episodes averted per 1,000 people in {period(result, year)}: {span} over these cases"
        )
    return figure
