"""Figures of what the cohort model says about episodes and people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vivax_jax.cohort.data import Cohort, episode_ends, letters
from vivax_jax.errors import InputError
from vivax_jax.io.figures import COLOURS, literal, new_figure
from vivax_jax.io.results import Tables, require_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _chosen(ids: Sequence[str] | None, ranked: Sequence[str], most: int) -> list[str]:
    """The given people, or by default an even spread through the ranking."""
    if ids is None:
        return [ranked[at] for at in np.linspace(0, len(ranked) - 1, min(most, len(ranked))).round().astype(int)]
    ids = [ids] if isinstance(ids, str) else ids
    if unknown := [label for label in ids if label not in ranked]:
        raise InputError(f"The table has no rows for {unknown[0]!r}.")
    return list(ids)


def plot_relapse_probabilities(table: pd.DataFrame, cohort: Cohort, *, ids: Sequence[str] | None = None) -> "Figure":
    """Plot some people's histories, with each episode coloured by the probability that it was a relapse.

    Args:
        table: The table that `relapse_probabilities` returned.
        cohort: The cohort from which that table was computed.
        ids: The labels of the people to show, who must each have an episode. By default up to 25 are chosen, ranging
            from the fewest episodes to the most.

    Returns:
        A Matplotlib figure with the histories, beside a histogram of the probabilities of all the episodes.
    """
    by_person = table.groupby("id", sort=False)["relapse_probability"]
    if by_person.size().to_dict() != {label: n for label, n in zip(cohort.ids, cohort.episodes, strict=True) if n}:
        raise InputError("The table does not match the cohort's episodes. Pass the cohort it was computed from.")
    shown = _chosen(ids, list(by_person.size().sort_values(kind="stable").index), 25)
    grid = letters(cohort)[[cohort.ids.index(label) for label in shown]]
    figure, ((lines, histogram),) = new_figure(1, 2, (5.5, 5.5), width_ratios=(5, 2))
    for row, unobserved in enumerate(grid == "M"):
        seen = [(window * cohort.window_days, cohort.window_days) for window in np.flatnonzero(~unobserved)]
        lines.broken_barh(seen, (row - 0.3, 0.6), color="0.88", linewidth=0, antialiased=False)
    rows, windows = np.nonzero(episode_ends(grid))
    values = [value for label in shown for value in by_person.get_group(label)]
    dots = lines.scatter((windows + 0.5) * cohort.window_days, rows, 45, values, vmin=0, vmax=1, edgecolors="black")
    figure.colorbar(dots, ax=lines, label="Probability of relapse")
    lines.set_yticks(range(len(shown)), map(literal, shown), fontsize=8)
    lines.set(xlabel="Day (grey: observed)", xlim=(0, cohort.windows * cohort.window_days))
    histogram.hist(table["relapse_probability"], np.linspace(0, 1, 21))
    histogram.set(xlabel="Probability of relapse", ylabel=f"Episodes (all {len(table):,})")
    return figure


def plot_recurrence_risk(table: pd.DataFrame, *, ids: Sequence[str] | None = None) -> "Figure":
    """Plot some people's risk of a clinical infection against the days ahead.

    Args:
        table: The table that `recurrence_risk` returned, best with several horizons.
        ids: The labels of the people to show. By default up to five are chosen, ranging from the highest risk to the
            lowest.

    Returns:
        A Matplotlib figure with a line for each person, and a 95% credible band if the table came from a posterior.
    """
    by_person = table.sort_values("days").groupby("id")
    figure, ((axes,),) = new_figure()
    shown = _chosen(ids, list(by_person["risk"].max().sort_values(ascending=False).index), 5)
    lines = []
    for rows in map(by_person.get_group, shown):
        lines += axes.plot(rows["days"], rows["risk"], marker="o", markersize=3)
        if "lower" in rows:
            axes.fill_between(rows["days"], rows["lower"], rows["upper"], color=lines[-1].get_color(), alpha=0.2, lw=1)
    axes.set(
        xlabel="Days after the last window", ylabel="Chance of a clinical episode by then", xlim=(0, None), ylim=(0, 1)
    )
    if "lower" in table:
        axes.set_title("Lines: posterior mean. Bands: 95% credible interval.", fontsize=10)
    axes.legend(lines, map(literal, shown), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _compare(axes: "Axes", x: pd.Series, table: pd.DataFrame, colour: str, label: str) -> None:
    errors = (table["median"] - table["lower"], table["upper"] - table["median"])
    axes.errorbar(x, table["median"], errors, fmt="_", color=colour, alpha=0.5, linewidth=2.5, label=label)
    axes.plot(x, table["observed"], "o", color=colour, markeredgecolor="black", markersize=4, zorder=3)


def plot_checks(checks: Tables) -> "Figure":
    """Plot the observed values against the ranges that the model predicts.

    Args:
        checks: The result that `predictive_checks` returned.

    Returns:
        A Matplotlib figure with a panel for the incidence by window, one for the incidence by age and, if it was made,
        one for the follow-up check.
    """
    require_result(checks, Tables, "cohort checks", "vx.cohort.predictive_checks")
    has_follow_up = "follow_up" in checks.tree.children
    figure, grid = new_figure(2 + has_follow_up, 1, (8.5, 2.8))
    for axes, column, label in zip(grid.flat, ("window", "age"), ("Window", "Age (years)"), strict=False):
        table = checks.table(f"by_{column}")
        _compare(axes, table[column], table, COLOURS[0], "predicted")
        axes.set(xlabel=label, ylabel="Episodes per person-year", ylim=(0, None))
    if has_follow_up:
        axes, by_length = grid[2, 0], checks.table("follow_up").groupby("days")
        for colour, (days, table) in zip(COLOURS * len(by_length), by_length, strict=False):
            _compare(axes, table["start_day"], table, colour, f"{days:g} days")
        axes.set(xlabel="Day on which follow-up starts", ylabel="Share with an episode", ylim=(0, None))
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle("Dots: observed. Bars: the median and 95% range of simulations from the model.", fontsize=11)
    return figure
