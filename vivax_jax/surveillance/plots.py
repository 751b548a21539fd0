"""Figures of a fit to routine cases, and of its projections."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval, pooled_draws, sampling_interval
from vivax_jax.io.figures import COLOURS, caption, literal, new_figure
from vivax_jax.io.results import Tables, require_result
from vivax_jax.surveillance.periods import YEAR
from vivax_jax.surveillance.quantities import LATEST
from vivax_jax.surveillance.results import by_period
from vivax_jax.surveillance.scenarios import CURRENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAUSES = {"relapse_cases": "Relapses", "local_cases": "New local infections", "imported_cases": "Imported"}
_PAST_YEARS = 4  # shown before a projection


def _dates(days: Any) -> Any:
    return pd.to_datetime(np.asarray(days), unit="D")


def _assumed(settings: dict[str, Any]) -> str:
    return "Assumed: " + ". ".join(f"{name}: {text}" for name, text in settings["assumptions_in_words"].items()) + "."


def _band(axes: Any, dates: Any, rows: pd.DataFrame, colour: str, alpha: float = 0.2, **options: Any) -> None:
    axes.fill_between(dates, rows["lower"], rows["upper"], color=colour, alpha=alpha, linewidth=0, **options)


def _legend(axes: Any) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize=9, borderaxespad=0)


def plot_fit(posterior: Posterior) -> "Figure":
    """Draw the counts with the fit's split of them, the reproduction number by year, and the prevalence.

    Args:
        posterior: The result of `fit` for one place.

    Returns:
        A Matplotlib figure with three panels over time, and the assumptions written beneath.
    """
    table, settings, periods = by_period(posterior), posterior.settings, posterior.tree["periods"].to_dataset()
    middles = _dates((periods["start"] + periods["end"]) / 2)
    figure, grid = new_figure(3, 1, (10, 3.1), sharex=True, height_ratios=(3, 2, 2))
    cases, reproduction, people = grid[:, 0]
    causes = {label: table.loc[name, "median"] for name, label in _CAUSES.items() if table.loc[name, "upper"].any()}
    _band(cases, middles, table.loc["predicted_cases"], "0.5", label="95% of counts should lie here")
    cases.stackplot(middles, *causes.values(), labels=causes, colors=(COLOURS[4], COLOURS[5], COLOURS[2]), alpha=0.8)
    cases.plot(middles, table.loc["predicted_cases"][["lower", "upper"]], color="0.45", linewidth=0.6)
    cases.plot(middles, periods["counted"], ".", color="black", markersize=4, label="Counted")
    cases.set(ylabel=f"Reported cases a {settings['unit']}", ylim=(0, None))

    reproduction.axhline(1, color="black", linewidth=0.8, linestyle=":", label="Below 1, local transmission dies down")
    for at, (year, span) in enumerate(settings["years"].items()):
        median, lower, upper = interval(pooled_draws(posterior, "r_c", year=year))
        colour = COLOURS[int(year == LATEST)]
        label = "Last twelve months" if year == LATEST else None if at else "A year's median and 95% interval"
        reproduction.fill_between(_dates(span), lower, upper, color=colour, alpha=0.2, linewidth=0)
        reproduction.plot(_dates(span), [median] * 2, color=colour, label=label)
    reproduction.set(ylabel="Reproduction number, $R_c$", ylim=(0, None))

    for name, label, colour in (
        ("carrier_share", "Carry hypnozoites", COLOURS[4]),
        ("prevalence", "Blood-stage infection", COLOURS[3]),
    ):
        _band(people, middles, 100 * table.loc[name], colour)
        people.plot(middles, 100 * table.loc[name, "median"], color=colour, label=label)
    for at, row in posterior.tree["surveys"].to_dataset().to_dataframe().iterrows():
        found, (lower, upper) = (
            100 * row.positive / row.tested,
            100 * sampling_interval(np.array([row.positive]), row.tested),
        )
        middle, label = _dates([(row.start + row.end) / 2]), None if at else "Survey, with 95% limits"
        people.errorbar(
            middle, found, [found - lower, upper - found], fmt="o", color="black", markersize=4, label=label
        )
        people.plot(_dates([row.start, row.end]), [found] * 2, color="black", linewidth=0.8)
    people.set(ylabel="People (%)", ylim=(0, None), xlim=_dates([periods["start"][0], periods["end"][-1]]))
    for axes in grid.flat:
        _legend(axes)
    figure.suptitle(literal(settings["place"]))
    caption(
        figure,
        literal(
            "Medians, with 95% credible bands. The split of cases follows from the assumptions more than from the "
            f"counts. {_assumed(settings)}"
        ),
    )
    return figure


def plot_projection(projection: Tables) -> "Figure":
    """Draw each scenario's cases after the counted ones, and the share of cases that it averts.

    Args:
        projection: The result of `project`.

    Returns:
        A Matplotlib figure, with what each scenario changes written beneath.
    """
    require_result(projection, Tables, "surveillance projection", "vx.surveillance.project")
    settings, changes, counted = (
        projection.settings,
        projection.table("scenarios")["changes"],
        projection.table("counted"),
    )
    others, years = len(changes) > 1, settings["years"]
    figure, grid = new_figure(1, 1 + others, (6 if others else 10, 5.6), width_ratios=(5, 2)[: 1 + others])
    cases, weekly = grid[0, 0], settings["unit"] == "week"
    counted = counted.tail(_PAST_YEARS * (52 if weekly else 12))
    half_month, per_month = pd.Timedelta(days=15), YEAR / 12 / 7 if weekly else 1
    marks = cases.plot(
        pd.to_datetime(counted["date"]) + half_month / per_month,
        per_month * counted["cases"],
        ".",
        color="black",
        markersize=4,
    )
    monthly, summary = projection.table("monthly"), projection.summary()
    highest = per_month * counted["cases"].max()
    for at, name in enumerate(changes.index):
        rows, colour = monthly.xs(name).xs("expected_cases"), "0.3" if name == CURRENT else COLOURS[(at - 1) % 6]
        dates, highest = pd.to_datetime(rows.index) + half_month, max(highest, rows["median"].max())
        marks += cases.plot(dates, rows["median"], color=colour, linestyle="-" if at <= 6 else "--")
        if name == CURRENT:
            _band(cases, dates, rows, colour, 0.12)
        else:
            median, lower, upper = 100 * summary.xs(name).xs("reduction_cumulative").loc[years]
            grid[0, 1].errorbar(median, at, xerr=[[median - lower], [upper - median]], fmt="o", color=colour)
    cases.set(
        ylabel="Reported cases a month",
        ylim=(0, min(cases.get_ylim()[1], 2 * highest)),
        title=literal(settings["place"]),
    )
    labels = ["Counted", "As things are", *map(literal, changes.index[1:])]
    figure.legend(marks, labels, loc="outside upper center", ncols=min(len(labels), 6), frameon=False)
    if others:
        grid[0, 1].axvline(0, color="black", linewidth=0.8)
        grid[0, 1].set_yticks(range(1, len(changes)), labels[2:])
        grid[0, 1].set(xlabel=f"Cases averted over {years} year{'s' * (years > 1)} (%)", ylim=(len(changes) - 0.5, 0.5))
    words = "Medians of the expected cases. The band, which may run off the top, and the bars are 95% intervals"
    words += (
        ", in which transmission drifts as it did in the past. "
        if settings["drift"]
        else ", with no drift in transmission. "
    )
    words += " ".join(f"{name}: {text}." for name, text in changes.iloc[1:].items())
    caption(figure, literal(f"{words} {_assumed(settings)}"))
    return figure
