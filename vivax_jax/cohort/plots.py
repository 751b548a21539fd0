"""Figures of what the cohort model says about episodes and people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.cohort.data import Cohort, episode_ends, letters
from vivax_jax.errors import InputError
from vivax_jax.io.figures import COLOURS, caption, legend_above, literal, new_figure
from vivax_jax.io.marks import (
    BAND_ALPHA,
    INK,
    MARKERS,
    band_key,
    in_percent,
    legend_beside,
    line_key,
    line_with_band,
    panel_title,
    point_with_bar,
    shades,
    wrapped,
)
from vivax_jax.io.results import Tables, require_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RELAPSE = "Probability of relapse"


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
        A Matplotlib figure with the histories, above a histogram of the probabilities of all the episodes.
    """
    by_person = table.groupby("id", sort=False)["relapse_probability"]
    if by_person.size().to_dict() != {label: n for label, n in zip(cohort.ids, cohort.episodes, strict=True) if n}:
        raise InputError("The table does not match the cohort's episodes. Pass the cohort it was computed from.")
    shown = _chosen(ids, list(by_person.size().sort_values(kind="stable").index), 25)
    grid = letters(cohort)[[cohort.ids.index(label) for label in shown]]
    names = [wrapped(label, 24) for label in shown]
    height = max(2.2, 0.8 + len(shown) * (0.19 + 0.11 * max((name.count("\n") for name in names), default=0)))
    figure, ((lines,), (histogram,)) = new_figure(2, 1, (8.0, (height + 2) / 2), height_ratios=(height - 0.5, 1.4))
    for row, unobserved in enumerate(grid == "M"):
        edges = np.flatnonzero(np.diff(np.r_[True, unobserved, True])).reshape(-1, 2) * cohort.window_days
        lines.broken_barh([(start, end - start) for start, end in edges], (row - 0.3, 0.6), color="0.88", linewidth=0)
    rows, windows = np.nonzero(episode_ends(grid))
    values = [value for label in shown for value in by_person.get_group(label)]
    days = (windows + 0.5) * cohort.window_days
    dots = lines.scatter(days, rows, 45, values, vmin=0, vmax=1, edgecolors="black", linewidths=0.6, clip_on=False)
    figure.colorbar(dots, ax=lines, label=_RELAPSE, aspect=7 * height, pad=0.02)
    lines.set_yticks(range(len(shown)), names, fontsize=8)
    lines.set(xlabel="Day of the study", xlim=(0, cohort.windows * cohort.window_days))
    lines.set(ylabel="Person", ylim=(-0.7, len(shown) - 0.3))
    panel_title(lines, f"Histories of {len(shown):,} of the {len(by_person):,} people with an episode")
    histogram.hist(table["relapse_probability"], np.linspace(0, 1, 21), color="0.45", edgecolor="white")
    histogram.set(xlabel=_RELAPSE, ylabel="Episodes", xlim=(0, 1))
    histogram.locator_params(axis="y", integer=True, nbins=4)
    panel_title(histogram, f"All {len(table):,} episodes")
    episode = line_key("black", marker="o", markerfacecolor="white", linestyle="")
    legend_above(figure, {"Episode, coloured by its probability": episode, "Under observation": band_key("0.88", 1)})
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
    figure, ((axes,),) = new_figure(panel=(7.0, 3.6))
    shown = _chosen(ids, list(by_person["risk"].max().sort_values(ascending=False).index), 5)
    keys = {}
    for at, label in enumerate(shown):
        rows, colour = by_person.get_group(label), COLOURS[at % len(COLOURS)]
        look: dict[str, Any] = {"marker": MARKERS[at % len(MARKERS)], "markersize": 4, "clip_on": False}
        days, risk, *limits = (rows[name] for name in ("days", "risk", "lower", "upper") if name in rows)
        if limits and len(rows) == 1:
            bar = {"alpha": BAND_ALPHA, "linewidth": 8}
            keys[literal(label)] = point_with_bar(
                axes, days, risk, *limits, color=colour, upright=True, bar=bar, **look
            )
        else:
            keys[literal(label)] = line_with_band(axes, days, risk, *limits, color=colour, **look)
    axes.set(xlabel="Days after the last window", xlim=(0, 1.04 * table["days"].max()))
    axes.set(ylabel="Chance of a clinical episode by then", ylim=(0, np.clip(axes.get_ylim()[1], 0.01, 1)))
    in_percent(axes.yaxis)
    if keys:
        legend_above(figure, keys, title="Person")
    text = "Each risk is conditional on the person's own history."
    caption(
        figure,
        text + (" Points are posterior means, and bands are 95% credible intervals." if "lower" in table else ""),
    )
    return figure


def _compare(axes: "Axes", x: pd.Series, table: pd.DataFrame, colour: str) -> None:
    look: dict[str, Any] = {"marker": "_", "markersize": 6, "mew": 1.2, "bar": {"alpha": 0.45, "linewidth": 3}}
    point_with_bar(axes, x, table["median"], table["lower"], table["upper"], color=colour, upright=True, **look)
    axes.plot(x, table["observed"], "o", color=colour, markeredgecolor="black", markersize=4, clip_on=False)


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
    figure, grid = new_figure(2 + has_follow_up, 1, (8.0, 2.7))
    for axes, column, label in zip(grid.flat, ("window", "age"), ("Window of the study", "Age (years)"), strict=False):
        table = checks.table(f"by_{column}")
        _compare(axes, table[column], table, INK)
        axes.set(xlabel=label, ylabel="Episodes per person-year", ylim=(0, None))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        panel_title(axes, f"Incidence by {column}")
    if has_follow_up:
        _follow_up(grid[2, 0], checks.table("follow_up"))
    keys: dict[str, Any] = {
        "Observed": line_key(marker="o", markersize=4, linestyle=""),
        "Median of the model's simulations": line_key(marker="_", markeredgewidth=1.2, linestyle=""),
        "Range of 95% of the simulations": line_key(marker="|", markersize=11, mew=3, alpha=0.45, linestyle=""),
    }
    legend_above(figure, keys)
    return figure


def _follow_up(axes: "Axes", table: pd.DataFrame) -> None:
    by_length, starts = table.groupby("days"), np.unique(table["start_day"])
    # Periods that start together are set a little apart, so that their bars do not hide one another.
    step = min(0.012 * np.ptp(starts), 0.6 * np.diff(starts).min() / len(by_length)) if len(starts) > 1 else 0
    keys = {}
    for at, (colour, (days, own)) in enumerate(zip(shades(len(by_length)), by_length, strict=True)):
        _compare(axes, own["start_day"] + step * (at - (len(by_length) - 1) / 2), own, colour)
        keys[f"{days:g} days"] = band_key(colour, 1)
    axes.set(xlabel="Day on which follow-up starts", ylabel="Share with an episode", ylim=(0, None))
    in_percent(axes.yaxis)
    panel_title(axes, "Risk in a period of follow-up, given each person's history until it starts")
    legend_beside(axes, keys, "Follow-up")
