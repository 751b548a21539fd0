"""Figures of a fit to routine cases, and of its projections."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval, pooled_draws, sampling_interval
from vivax_jax.io.figures import COLOURS, GREY, caption, headline, legend_above, literal, new_figure
from vivax_jax.io.labels import extremes, rounded_percent
from vivax_jax.io.marks import label_rows, line_with_band, panel_title, point_with_bar
from vivax_jax.io.results import Tables, require_result
from vivax_jax.observations.periods import YEAR
from vivax_jax.scenario.appearance import regimen_styles
from vivax_jax.scenario.regimens import CURRENT
from vivax_jax.surveillance.quantities import LATEST
from vivax_jax.surveillance.results import by_period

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


def as_dates(days: Any) -> Any:
    return pd.to_datetime(np.asarray(days), unit="D")


def in_place(title: str, settings: dict[str, Any]) -> str:
    return literal(textwrap.fill(f"{title} in {settings['place']}" if settings["place"] else title, 80))


def label_dates(axes: Any, most: int = 12) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=most // 3, maxticks=most)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
    axes.set_xlabel("Date")


def draw_cases(axes: Any, dates: Any, table: pd.DataFrame, counted: Any) -> dict[str, Any]:
    causes = {name: look for name, look in _CAUSES.items() if table.loc[name, "upper"].any()}
    labels, colours = [label for label, _ in causes.values()], [colour for _, colour in causes.values()]
    areas = axes.stackplot(dates, *(table.loc[name, "median"] for name in causes), colors=colours, alpha=0.7)
    limits = axes.plot(dates, table.loc["predicted_cases"][["lower", "upper"]], "--", color="0.25", linewidth=0.8)
    (points,) = axes.plot(dates, counted, ".", color="black", markersize=4, clip_on=False)
    return {"Counted": points, "95% prediction limits of a count": limits[0], **dict(zip(labels, areas, strict=True))}


def draw_reproduction(axes: Any, posterior: Posterior, years: dict[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for year, span in years.items():
        values = np.repeat(np.array(interval(pooled_draws(posterior, "r_c", year=year)))[:, None], 2, axis=1)
        key = line_with_band(axes, as_dates(span), *values, color=COLOURS[int(year == LATEST)])
        keys["Last twelve months" if year == LATEST else "Each whole year"] = key
    threshold = axes.axhline(1, color="black", linewidth=0.8, linestyle=":")
    axes.set(ylabel="Infections caused\nby one infection", ylim=(0, 1.08 * max(axes.dataLim.y1, 1)))
    return keys | {"Below 1, local transmission dies down": threshold}


def _draw_people(axes: Any, dates: Any, table: pd.DataFrame, surveys: pd.DataFrame) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name, (label, colour) in _SHARES.items():
        rows = 100 * table.loc[name]
        keys[label] = line_with_band(axes, dates, rows["median"], rows["lower"], rows["upper"], color=colour)
    keys |= draw_surveys(axes, surveys)
    axes.set(ylabel="Share of people (%)", ylim=(0, None))
    return keys


def draw_surveys(axes: Any, surveys: pd.DataFrame, colour: str = "black") -> dict[str, Any]:
    keys = {}
    for _, row in surveys.iterrows():
        found, middle = 100 * row.positive / row.tested, as_dates([(row.start + row.end) / 2])
        lower, upper = 100 * sampling_interval(np.array([row.positive]), row.tested)
        point = point_with_bar(axes, middle, found, lower, upper, color=colour, upright=True)
        keys["Survey, with 95% confidence interval"] = point
        axes.plot(as_dates([row.start, row.end]), [found] * 2, color=colour, linewidth=0.8)
    return keys


def plot_fit(posterior: Posterior) -> "Figure":
    """Draw the counts with the fit's split of them, the reproduction number by year, and the prevalence.

    Args:
        posterior: The result of `fit` for one place.

    Returns:
        A Matplotlib figure with three panels over time, headed by the latest reproduction number.
    """
    table, settings, periods = by_period(posterior), posterior.settings, posterior.tree["periods"].to_dataset()
    middles = as_dates((periods["start"] + periods["end"]) / 2)
    surveys = posterior.tree["surveys"].to_dataset().to_dataframe()
    figure, grid = new_figure(3, 1, (_WIDTH, 2.5), sharex=True, height_ratios=(3, 2, 2))
    cases, reproduction, people = grid[:, 0]
    panel_title(cases, in_place("A. Reported cases", settings), draw_cases(cases, middles, table, periods["counted"]))
    cases.set(ylabel=f"Cases a {settings['unit']}", ylim=(0, None))
    keys = draw_reproduction(reproduction, posterior, settings["years"])
    panel_title(reproduction, "B. Reproduction number under control, $R_c$", keys)
    panel_title(people, "C. Prevalence", _draw_people(people, middles, table, surveys))
    people.set_xlim(as_dates([periods["start"][0], periods["end"][-1]]))
    label_dates(people)
    figure.align_ylabels()
    caption(
        figure,
        "Areas and lines are medians, and bands are 95% credible intervals.",
        "The split of cases follows from the assumptions more than from the counts.",
        "" if table.loc["imported_cases", "upper"].any() else "No case is taken to be imported, which raises B.",
        "A survey's horizontal line spans its dates." if (surveys["end"] - surveys["start"] > 1).any() else "",
        doubtful=bool(posterior.diagnostics()["warnings"]),
    )
    if settings["years"]:
        year = LATEST if LATEST in settings["years"] else max(settings["years"])
        found = "{:.2f} ({:.2f} to {:.2f})".format(*interval(pooled_draws(posterior, "r_c", year=year)))
        when = "the last twelve months" if year == LATEST else year
        headline(figure, f"Reproduction number under control in {when}: {found}")
    return figure


def scale_cases(axes: Any, highest: float) -> str:
    """Fit the whole band without flattening the medians, and return what the caption must say of that."""
    top = 1.05 * max(axes.dataLim.y1, 1)
    if top <= _MOST_LINEAR * max(highest, 1):
        axes.set(ylabel="Cases a month", ylim=(-0.02 * top, top))
        return ""
    axes.set_yscale("function", functions=(lambda cases: np.log1p(np.maximum(cases, -0.5)), np.expm1))
    ticks = [0, *(step * 10**power for power in range(10) for step in ((1, 3) if top < 1e4 else (1,)))]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set(ylabel="Cases a month (logarithmic scale)", ylim=(-0.1, 1.2 * top))
    return "The scale is the logarithm of one more than the cases."


def _draw_averted(axes: Any, shares: pd.DataFrame, styles: dict[str, dict[str, str]], period: str) -> None:
    for at, (name, style) in enumerate(styles.items()):
        point_with_bar(axes, at, *100 * shares.loc[name], color=style["color"])
    axes.axvline(0, color=GREY, linewidth=1)
    label_rows(axes, styles, 20)
    least = min(axes.dataLim.x0, 0)
    margin = 0.03 * (100 - least)
    axes.set(xlabel=f"Share of cases {period} (%)", xlim=(least - margin, 100 + margin))
    panel_title(axes, "B. Cases averted, compared with current practice")


def plot_projection(projection: Tables) -> "Figure":
    """Draw each scenario's cases after the counted ones, and the share of cases that it averts.

    Args:
        projection: The result of `project`.

    Returns:
        A Matplotlib figure, headed by the share of cases averted. Cases are on a logarithmic scale if their interval is
        too wide for a linear one. The projection's `table("scenarios")` says what each scenario changes.
    """
    require_result(projection, Tables, "surveillance projection", "vx.surveillance.project")
    settings, names = projection.settings, projection.table("scenarios").index
    styles = regimen_styles(names, [CURRENT], settings.get("switches"))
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
        if name == CURRENT:
            key = line_with_band(cases, dates, rows["median"], rows["lower"], rows["upper"], **style)
            keys[f"{style['label']}, with 95% interval"] = key
        else:
            keys[literal(name)] = line_with_band(cases, dates, rows["median"], **style)
    scale = scale_cases(cases, np.nanmax([*counts, *expected["median"]]))
    cases.margins(x=0.01)
    label_dates(cases)
    panel_title(cases, in_place("A. Reported cases" if others else "Reported cases", settings))
    legend_above(figure, keys)
    caption(
        figure,
        "Lines are medians of the expected cases.",
        "The band and the bars are 95% credible intervals," if others else "The band is a 95% credible interval,",
        "with transmission drifting as in the past." if settings["drift"] else "with no drift in transmission.",
        "Changes to treatment and vector control start at once, and never wane." if others else "",
        scale,
        "Weekly counts are scaled to a month." if weekly else "",
        doubtful=bool(settings["warnings"]),
    )
    years, summary = settings["years"], projection.summary()
    if others:
        shares = summary.xs(("reduction_cumulative", years), level=("quantity", "year"))
        period = f"over {years} years" if years > 1 else "over 1 year"
        _draw_averted(grid[1, 0], shares, others, period)
        found = extremes(shares["median"].drop(CURRENT).items(), rounded_percent)
        headline(figure, f"Cases averted {period}: {found}, against current practice")
    return figure
