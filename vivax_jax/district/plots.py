"""Figures of a district's fit, forecast, comparison and backtest."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax.community.interventions import as_interventions
from vivax_jax.district.tables import by_period, by_year
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS, interval
from vivax_jax.io.figures import COLOURS, GREY, caption, headline, legend_above, literal, new_figure
from vivax_jax.io.labels import extremes, rounded, rounded_percent
from vivax_jax.io.marks import from_zero, in_percent, label_rows, lettered, line_with_band, panel_title, point_with_bar
from vivax_jax.io.results import Result, Tables, require_result
from vivax_jax.observations.periods import PERIODS_PER_YEAR
from vivax_jax.scenario.appearance import regimen_styles
from vivax_jax.surveillance import plots as shared
from vivax_jax.surveillance.quantities import LATEST, year_spans

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _PAST_YEARS = 8.5, 4
_TESTS = {"pcr": ("By PCR", COLOURS[3]), "lm": ("By microscopy", COLOURS[0])}
_CHANCES = {
    "no_local_case": "No local case in the year",
    "no_indigenous_case_in_3_years": "Three years with none indigenous",
}


def _levels(table: Any, name: str) -> list[Any]:
    return [table[name], table[f"{name}_lower"], table[f"{name}_upper"]]


def _middles(months: Any) -> Any:
    return pd.to_datetime(list(months)) + pd.Timedelta(days=15)


def _draw_prevalence(axes: Any, fit: Posterior, yearly: pd.DataFrame, spans: dict[str, Any]) -> dict[str, Any]:
    keys, group = {}, fit.tree["surveys"].to_dataset()
    surveys = group.sel(level="median", drop=True).to_dataframe()
    for test, (label, colour) in _TESTS.items():
        for year, span in spans.items():
            levels = ([100 * each] * 2 for each in _levels(yearly.loc[year], f"{test}_prevalence"))
            keys[label] = line_with_band(axes, shared.as_dates(span), *levels, color=colour)
        keys |= shared.draw_surveys(axes, surveys[surveys["by_pcr"] == (test == "pcr")], colour)
    if len(surveys):
        middles = shared.as_dates((surveys["start"] + surveys["end"]) / 2)
        keys["Fit at its dates and ages"] = axes.plot(middles, 100 * surveys["expected"], "x", color="black")[0]
    axes.set(ylabel="Share of people (%)", ylim=(0, None))
    return keys


def plot_fit(fit: Posterior) -> "Figure":
    """Draw the counts beside the fit's split of them, the reproduction number by year, and the prevalence.

    Args:
        fit: The result of `vx.district.fit` for one place.

    Returns:
        A Matplotlib figure with panels over time, headed by the latest reproduction number. A series without cases has
        none, and is headed by the upper limit of its cases.
    """
    table, yearly, settings, periods = by_period(fit), by_year(fit), fit.settings, fit.tree["periods"]
    edges, has_cases = np.append(periods["start"], periods["end"].to_numpy()[-1]), "r_c" in yearly
    spans, heights = year_spans(edges, 0), (3, 2, 2) if has_cases else (3, 2)
    figure, grid = new_figure(len(heights), 1, (_WIDTH, 2.5), sharex=True, height_ratios=heights)
    cases, people = grid[0, 0], grid[-1, 0]
    names = {"relapse_cases": "expected_relapses", "imported_cases": "expected_imported", "local_cases": "expected"}
    parts = {
        name: pd.DataFrame(dict(zip(LEVELS, _levels(table, own), strict=True)))
        for name, own in (names | {"predicted_cases": "predicted"}).items()
    }
    parts["local_cases"]["median"] -= np.minimum(
        table["expected_relapses"] + table["expected_imported"], table["expected"]
    )
    keys = shared.draw_cases(cases, shared.as_dates((edges[1:] + edges[:-1]) / 2), pd.concat(parts), table["cases"])
    panel_title(cases, shared.in_place("A. Reported cases", settings), keys)
    cases.set(ylabel=f"Cases a {settings['unit']}", ylim=(0, max(1.05 * cases.dataLim.y1, 1)))
    if has_cases:
        keys = shared.draw_reproduction(grid[1, 0], fit, spans)
        panel_title(grid[1, 0], "B. Reproduction number under control, $R_c$", keys)
    keys = _draw_prevalence(people, fit, yearly, spans)
    panel_title(people, lettered(len(heights) - 1, "Prevalence at all ages, as each year's mean"), keys)
    people.set_xlim(shared.as_dates(edges[[0, -1]]))
    shared.label_dates(people)
    figure.align_ylabels()
    caption(
        figure,
        "Areas and lines are medians, and bands are 95% credible intervals.",
        "The split of cases and the prevalence follow from the assumptions more than from the counts, and B falls if "
        "more cases are imported."
        if has_cases
        else "With no case, only the upper limits come from the counts.",
        doubtful=bool(fit.diagnostics()["warnings"]),
    )
    last, when = yearly.iloc[-1], "the last twelve months" if yearly.index[-1] == LATEST else yearly.index[-1]
    if has_cases:
        found = "{:.2f} ({:.2f} to {:.2f})".format(*_levels(last, "r_c"))
        headline(figure, f"Reproduction number under control in {when}: {found}")
    else:
        most = rounded(last["clinical_cases_upper"])
        headline(figure, f"No case was counted. Upper limit of the clinical episodes expected in {when}: {most}")
    return figure


def plot_forecast(fit: Posterior, forecast: xr.DataArray) -> "Figure":
    """Draw a forecast of reported cases after the last years' counts.

    Args:
        fit: The result of `vx.district.fit` for one place.
        forecast: The result of `vx.district.forecast` for that fit.

    Returns:
        A Matplotlib figure, headed by the cases of the whole forecast. They are on a logarithmic scale if their
        interval is too wide for a linear one.
    """
    table, unit = by_period(fit), fit.settings["unit"]
    if not isinstance(forecast, xr.DataArray) or forecast.dims != ("draw", "month"):
        raise InputError(f"forecast must come from vx.district.forecast; got a {type(forecast).__name__}.")
    per_year, months, draws = PERIODS_PER_YEAR[unit], forecast.indexes["month"], forecast.to_numpy()
    counts = table["cases"].tail(_PAST_YEARS * per_year) * per_year / 12
    figure, ((axes,),) = new_figure(1, 1, (_WIDTH, 3.6))
    keys = {"Counted": axes.plot(counts.index + pd.Timedelta(days=182 / per_year), counts, ".", color="black")[0]}
    median, *limits = interval(draws)
    style: dict[str, Any] = {"color": COLOURS[0], "marker": ".", "markersize": 3}
    keys["Median, with 95% interval"] = line_with_band(axes, _middles(months), median, *limits, **style)
    scale = shared.scale_cases(axes, np.nanmax([*counts, *median]))
    shared.label_dates(axes)
    panel_title(axes, shared.in_place("Reported cases", fit.settings), keys)
    caption(
        figure,
        "The band is a 95% prediction interval of each month's count, under current practice, with mosquitoes that "
        "vary as in the past.",
        scale,
        "" if unit == "month" else f"Counts by {unit} are scaled to a month.",
        doubtful=bool(fit.diagnostics()["warnings"]),
    )
    total = "{:,.0f} ({:,.0f} to {:,.0f})".format(*interval(draws.sum(axis=1)))
    headline(figure, f"Reported cases forecast from {months[0]} to {months[-1]}: {total}")
    return figure


def _draw_chances(axes: Any, summary: pd.DataFrame, name: str, styles: dict[str, Any], years: list[str]) -> None:
    for at, (policy, style) in enumerate(styles.items()):
        rows = summary.loc[policy].loc[[f"{name}[{year}]" for year in years], list(LEVELS)]
        places = np.array(years, int) + 0.5 * ((at + 0.5) / len(styles) - 0.5)
        point_with_bar(axes, places, *rows.to_numpy().T, upright=True, color=style["color"])
    axes.set(xticks=np.array(years, int)[:: -(-len(years) // 6)], xlabel="Year", ylabel="Chance", ylim=(-0.03, 1.03))
    in_percent(axes.yaxis)


def plot_comparison(result: Result, summary: pd.DataFrame, doubtful: bool) -> "Figure":
    settings, cases = result.settings, result.tree["monthly"]["clinical_cases"]
    comparator, months, is_replay = settings["comparator"], cases.indexes["month"], "without" in settings
    styles = regimen_styles(cases.indexes["policy"], [comparator])
    labels = {name: style["label"] for name, style in styles.items()}
    if is_replay:
        kinds = (each.kind.replace("_", " ") for each in as_interventions("without", settings["without"]))
        left_out = " and ".join(dict.fromkeys(kinds))
        labels = {name: f"Without the {left_out}" if name == comparator else "As it was" for name in styles}
    others = [name for name in styles if name != comparator]
    years = list(result.tree["elimination"].indexes["year"]) if "elimination" in result.tree.children else []
    figure, grid = new_figure(1 + bool(years), 2, (4.9, max(3.2, 1 + 0.35 * len(others))))
    (monthly, averted), keys = grid[0], {}
    if settings["fit"]["unit"] == "week":  # the first and last months are then only partly there
        cases = cases.isel(month=slice(1, -1))
    for name, style in styles.items():
        levels = interval(cases.sel(policy=name).to_numpy())[: 3 if name == comparator else 1]
        label = literal(labels[name]) + (", with 95% interval" if name == comparator else "")
        keys[label] = line_with_band(monthly, _middles(cases.indexes["month"]), *levels, **style)
    scale = shared.scale_cases(monthly, float(cases.median("draw").max()))
    shared.label_dates(monthly, 8)
    panel_title(monthly, "A. Clinical episodes, reported or not")
    for at, name in enumerate(others):
        point_with_bar(averted, at, *summary.loc[(name, "cases_averted"), list(LEVELS)], color=styles[name]["color"])
    averted.axvline(0, color=GREY, linewidth=1)
    label_rows(averted, [labels[name] for name in others] or ["No other policy"], 18)
    averted.set_xlabel("Clinical episodes averted")
    averted.locator_params(axis="x", nbins=5)
    panel_title(averted, "B. Averted over the whole period")
    for number, (name, title) in enumerate(_CHANCES.items() if years else (), 2):
        _draw_chances(grid.flat[number], summary, name, styles, years)
        panel_title(grid.flat[number], lettered(number, title))
    legend_above(figure, keys)
    caption(
        figure,
        f"Lines and points are medians of {settings['draws']:,} draws, and the band and bars hold 95%.",
        "The effects are the model's own, and were not measured by the counts."
        if is_replay
        else "Mosquitoes vary as in the past, and importation goes on.",
        "C and D lean on importation, and their bars are the error of so few draws." if years else "",
        scale,
        doubtful=doubtful,
    )
    shares = [(labels[name], summary.loc[(name, "share_averted"), "median"]) for name in others]
    if shares := [each for each in shares if np.isfinite(each[1])]:
        found = f"{extremes(shares, rounded_percent)}, against current practice"
        if is_replay:
            found = f"{rounded_percent(shares[0][1])}, against the same past without the {left_out}"
        place = f" in {settings['fit']['place']}" if settings["fit"]["place"] else ""
        headline(figure, f"Episodes averted{place}, {months[0]} to {months[-1]}: {found}")
    return figure


def plot_backtest(backtest: Tables) -> "Figure":
    """Draw the errors of the model and of the simple rules, and for one place the forecasts beside the counts.

    Args:
        backtest: The result of `vx.district.backtest`.

    Returns:
        A Matplotlib figure, headed by the model's error and that of the best simple rule.
    """
    require_result(backtest, Tables, "district backtest", "vx.district.backtest")
    summary, settings = backtest.summary(), backtest.settings
    errors, by_cut = summary["relative_error"], backtest.table("cuts")["relative_error"]
    model, forecasts = errors.index[0], backtest.table("forecasts")
    is_one = len(forecasts.index.unique("place")) == 1
    figure, grid = new_figure(1 + is_one, 1, (_WIDTH, 2.8))
    scores = grid[0, 0]
    for at, (rule, error) in enumerate(errors.items()):
        own, colour = by_cut.xs(rule, level="rule"), COLOURS[0] if rule == model else GREY
        point_with_bar(scores, at, error, own.min(), own.max(), color=colour)
    scores.axvline(1, color="black", linewidth=0.8, linestyle=":")
    label_rows(scores, errors.index.str.capitalize(), 18)
    scores.set(xlabel="Mean absolute error, as a ratio to repeating last year", xlim=(0, None))
    panel_title(scores, "A. Error of each forecast" if is_one else "Error of each forecast")
    if is_one:
        axes, keys = grid[1, 0], {}
        for _, rows in forecasts.xs(model, level="rule").groupby("cut"):
            dates = pd.to_datetime(rows.index.get_level_values("period"))
            levels = (rows[name] for name in ("forecast", "lower", "upper"))
            keys["Model, with 80% interval"] = line_with_band(axes, dates, *levels, color=COLOURS[0])
            keys["Counted"] = axes.plot(dates, rows["cases"], ".", color="black")[0]
        from_zero(axes, 1)
        axes.set_ylabel(f"Cases a {settings['unit']}")
        shared.label_dates(axes)
        panel_title(axes, "B. The forecast after each cut", keys)
    caption(
        figure,
        f"Points are geometric means over the cuts ({summary.loc[model, 'cuts']:,}), and bars span them. Lower is "
        f"better. Each forecast looks up to {settings['months']} months ahead. The model's 80% intervals held "
        f"{summary.loc[model, 'coverage_80']:.0%} of the counts.",
    )
    best = errors.drop(model).min()
    headline(
        figure,
        f"Error against repeating last year: {errors[model]:.2f} for the model, {best:.2f} for the best simple rule",
    )
    return figure
