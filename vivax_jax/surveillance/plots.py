"""Figures of a fit to routine cases, and of its projections."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval, pooled_draws, sampling_interval
from vivax_jax.io.figures import COLOURS, GREY, caption, legend_above, literal, new_figure
from vivax_jax.io.results import Tables, require_result
from vivax_jax.observations.periods import YEAR
from vivax_jax.scenario.appearance import regimen_label, regimen_styles
from vivax_jax.surveillance.quantities import LATEST
from vivax_jax.surveillance.results import by_period
from vivax_jax.surveillance.scenarios import CURRENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 8.5
_CAUSES = {
    "relapse_cases": ("Relapses", COLOURS[4]),
    "local_cases": ("New local infections", COLOURS[5]),
    "imported_cases": ("Imported", COLOURS[2]),
}
_SHARES = {"carrier_share": ("Carry hypnozoites", COLOURS[4]), "prevalence": ("Blood-stage infection", COLOURS[3])}
_PAST_YEARS = 4  # shown before a projection
_MOST_LINEAR = 3  # the top of a projection's band on a linear axis, as a multiple of all else that is drawn
_REGIMEN_IN_WORDS = re.compile(r"(?:(?<=\()|(?<=; ))[\w.]+(?= for \d+%, with adherence)")


def _dates(days: Any) -> Any:
    return pd.to_datetime(np.asarray(days), unit="D")


def _readable(text: str) -> str:
    """Saved words name a regimen by its key."""
    return literal(_REGIMEN_IN_WORDS.sub(lambda key: regimen_label(key[0]), text))


def _assumed(settings: dict[str, Any]) -> str:
    stated = ". ".join(f"{name}: {text}" for name, text in settings["assumptions_in_words"].items())
    return _readable(f"The fit assumes the following. {stated}.")


def _band(axes: Any, dates: Any, rows: pd.DataFrame, colour: str) -> Any:
    return axes.fill_between(dates, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)


def _in_place(title: str, settings: dict[str, Any]) -> str:
    return literal(textwrap.fill(f"{title} in {settings['place']}" if settings["place"] else title, 80))


def _head(axes: Any, title: str, keys: dict[str, Any]) -> None:
    """A panel's title, and its legend beneath that."""
    columns = len(keys) if len(keys) < 5 else 3
    look = {"frameon": False, "fontsize": 9, "borderaxespad": 0.1, "columnspacing": 1.2, "handletextpad": 0.5}
    axes.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **look)
    axes.set_title(title, loc="left", fontsize="medium", pad=7 + 13.5 * -(-len(keys) // columns))


def _label_dates(axes: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=4, maxticks=12)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
    axes.set_xlabel("Date")


def _draw_cases(axes: Any, dates: Any, table: pd.DataFrame, counted: Any) -> dict[str, Any]:
    causes = {name: look for name, look in _CAUSES.items() if table.loc[name, "upper"].any()}
    labels, colours = [label for label, _ in causes.values()], [colour for _, colour in causes.values()]
    areas = axes.stackplot(dates, *(table.loc[name, "median"] for name in causes), colors=colours, alpha=0.7)
    limits = axes.plot(dates, table.loc["predicted_cases"][["lower", "upper"]], "--", color="0.25", linewidth=0.8)
    (points,) = axes.plot(dates, counted, ".", color="black", markersize=4, clip_on=False)
    return {"Counted": points, "95% prediction limits of a count": limits[0], **dict(zip(labels, areas, strict=True))}


def _draw_reproduction(axes: Any, posterior: Posterior) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for year, span in posterior.settings["years"].items():
        median, lower, upper = interval(pooled_draws(posterior, "r_c", year=year))
        colour = COLOURS[int(year == LATEST)]
        band = axes.fill_between(_dates(span), lower, upper, color=colour, alpha=0.2, linewidth=0)
        (line,) = axes.plot(_dates(span), [median] * 2, color=colour)
        keys["Last twelve months" if year == LATEST else "Each whole year"] = band, line
    threshold = axes.axhline(1, color="black", linewidth=0.8, linestyle=":")
    axes.set(ylabel="Infections caused\nby one infection", ylim=(0, 1.08 * max(axes.dataLim.y1, 1)))
    return keys | {"Below 1, local transmission dies down": threshold}


def _draw_people(axes: Any, dates: Any, table: pd.DataFrame, surveys: pd.DataFrame) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name, (label, colour) in _SHARES.items():
        rows = 100 * table.loc[name]
        keys[label] = _band(axes, dates, rows, colour), *axes.plot(dates, rows["median"], color=colour)
    for _, row in surveys.iterrows():
        found, (lower, upper) = (
            100 * row.positive / row.tested,
            100 * sampling_interval(np.array([row.positive]), row.tested),
        )
        middle, errors = _dates([(row.start + row.end) / 2]), [found - lower, upper - found]
        keys["Survey, with 95% confidence interval"] = axes.errorbar(
            middle, found, errors, fmt="o", color="black", ms=4
        )
        axes.plot(_dates([row.start, row.end]), [found] * 2, color="black", linewidth=0.8)
    axes.set(ylabel="Share of people (%)", ylim=(0, None))
    return keys


def plot_fit(posterior: Posterior) -> "Figure":
    """Draw the counts with the fit's split of them, the reproduction number by year, and the prevalence.

    Args:
        posterior: The result of `fit` for one place.

    Returns:
        A Matplotlib figure with three panels over time, and the assumptions written beneath.
    """
    table, settings, periods = by_period(posterior), posterior.settings, posterior.tree["periods"].to_dataset()
    middles = _dates((periods["start"] + periods["end"]) / 2)
    surveys = posterior.tree["surveys"].to_dataset().to_dataframe()
    figure, grid = new_figure(3, 1, (_WIDTH, 2.5), sharex=True, height_ratios=(3, 2, 2))
    cases, reproduction, people = grid[:, 0]
    _head(cases, _in_place("A. Reported cases", settings), _draw_cases(cases, middles, table, periods["counted"]))
    cases.set(ylabel=f"Cases a {settings['unit']}", ylim=(0, None))
    _head(reproduction, "B. Reproduction number under control, $R_c$", _draw_reproduction(reproduction, posterior))
    _head(people, "C. Prevalence", _draw_people(people, middles, table, surveys))
    people.set_xlim(_dates([periods["start"][0], periods["end"][-1]]))
    _label_dates(people)
    figure.align_ylabels()
    marks = (
        "The areas in A and the lines in B and C are medians, and the bands are 95% credible intervals. The split of "
        "cases follows from the assumptions more than from the counts."
    )
    spans = " A survey's horizontal line spans its dates." if (surveys["end"] - surveys["start"] > 1).any() else ""
    caption(figure, marks + spans, _assumed(settings))
    return figure


def _scale_cases(axes: Any, highest: float) -> str:
    """Fit the whole band without flattening the medians, and return what the caption must say of that."""
    top = 1.05 * max(axes.dataLim.y1, 1)
    if top <= _MOST_LINEAR * max(highest, 1):
        axes.set(ylabel="Cases a month", ylim=(-0.02 * top, top))
        return ""
    axes.set_yscale("function", functions=(lambda cases: np.log1p(np.maximum(cases, -0.5)), np.expm1))
    ticks = [0, *(step * 10**power for power in range(10) for step in ((1, 3) if top < 1e4 else (1,)))]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set(ylabel="Cases a month (logarithmic scale)", ylim=(-0.1, 1.2 * top))
    return " The vertical scale is the logarithm of one more than the cases."


def _draw_averted(axes: Any, projection: Tables, styles: dict[str, dict[str, str]]) -> None:
    years, shares = projection.settings["years"], projection.summary().xs("reduction_cumulative", level="quantity")
    for at, (name, style) in enumerate(styles.items()):
        median, lower, upper = 100 * shares.loc[(name, years)]
        axes.hlines(at, lower, upper, color=style["color"])
        axes.plot(median, at, "o", color=style["color"], markersize=5)
    axes.axvline(0, color=GREY, linewidth=1)
    labels = [literal(textwrap.fill(name, 20, max_lines=2)) for name in styles]
    axes.set_yticks(range(len(styles)), labels, fontsize=9)
    axes.set(xlim=(min(axes.get_xlim()[0], -2), 102), ylim=(len(styles) - 0.4, -0.6))
    axes.set_xlabel(f"Share of cases over {years} year{'s' if years > 1 else ''} (%)")
    axes.set_title("B. Cases averted, compared with current practice", loc="left", fontsize="medium")


def plot_projection(projection: Tables) -> "Figure":
    """Draw each scenario's cases after the counted ones, and the share of cases that it averts.

    Args:
        projection: The result of `project`.

    Returns:
        A Matplotlib figure, with what each scenario changes written beneath. Cases are on a logarithmic scale if their
        interval is too wide for a linear one.
    """
    require_result(projection, Tables, "surveillance projection", "vx.surveillance.project")
    settings, changes = projection.settings, projection.table("scenarios")["changes"]
    styles = regimen_styles(changes.index, [CURRENT], settings.get("switches"))
    others = {name: style for name, style in styles.items() if name != CURRENT}
    heights = [3.2, *([0.2 + 0.3 * len(others)] if others else [])]
    figure, grid = new_figure(len(heights), 1, (_WIDTH, np.mean(heights) + 0.8), height_ratios=heights)
    cases, weekly = grid[0, 0], settings["unit"] == "week"
    counted = projection.table("counted").tail(_PAST_YEARS * (52 if weekly else 12))
    half_month, per_month = pd.Timedelta(days=15), YEAR / 12 / 7 if weekly else 1
    dates, counts = pd.to_datetime(counted["date"]) + half_month / per_month, per_month * counted["cases"]
    keys: dict[str, Any] = {"Counted": cases.plot(dates, counts, ".", color="black", markersize=4)[0]}
    expected = projection.table("monthly").xs("expected_cases", level="quantity")
    for name, style in styles.items():
        rows = expected.xs(name)
        dates = pd.to_datetime(rows.index) + half_month
        (line,) = cases.plot(dates, rows["median"], **style)
        if name == CURRENT:
            keys[f"{style['label']}, with 95% interval"] = _band(cases, dates, rows, GREY), line
        else:
            keys[literal(name)] = line
    scale = _scale_cases(cases, np.nanmax([*counts, *expected["median"]]))
    cases.margins(x=0.01)
    _label_dates(cases)
    cases.set_title(_in_place(("A. " if others else "") + "Reported cases", settings), loc="left", fontsize="medium")
    if others:
        _draw_averted(grid[1, 0], projection, others)
    legend_above(figure, keys)
    marks = "Lines are medians of the expected cases, and the band"
    marks += " and the bars are 95% credible intervals, " if others else " is a 95% credible interval, "
    marks += (
        "in which transmission drifts as it did in the past." if settings["drift"] else "with no drift in transmission."
    )
    marks += scale + (" Weekly counts are scaled to a month." if weekly else "")
    stated = (
        _readable(f"{styles[name]['label'] if name == CURRENT else name}: {text}.") for name, text in changes.items()
    )
    doubts = (literal(f"Warning: {doubt}") for doubt in settings["warnings"])
    caption(figure, marks, *stated, _assumed(settings), *doubts)
    return figure
