"""Figures of the community model, after Figures S12 to S16 of Ciavarella et al. 2025. All show medians."""

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy
from vivax_jax.community.biology import DETECTED, STATES
from vivax_jax.community.interventions import FACTORS, Intervention
from vivax_jax.community.practice import coverage_on, days_of_change, factor_on, steps
from vivax_jax.community.results.assumptions import comparator, is_drawn, is_mean_field, label, setting_of
from vivax_jax.community.totals import DRUGS
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import interval
from vivax_jax.io.figures import GREY, caption, headline, legend_above, literal, new_figure, new_panels
from vivax_jax.io.labels import extremes, rounded, rounded_percent
from vivax_jax.io.marks import band_key, from_zero, lettered, line_key, line_with_band, panel_title
from vivax_jax.io.results import Tables
from vivax_jax.scenario.appearance import regimen_styles
from vivax_jax.scenario.calendar import calendar_year, day_and_month, day_of_year, year_in_words, years_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WINDOW, _EVERY, _YEARS_BEFORE = 30, 10, 3
_WIDTH, _COLUMN_WIDTH = 9.0, 3.3
_FEW_REPLICATES, _LONGEST_NAME = 40, 40
_YEARS, _YEAR = "Years since the change of policy", "Year (the policy changes after year 0)"
# Colour tells the regimen, so bars tell their quantity by their shade.
_CASES = {"treated_relapses": ("Relapses", 1.0), "treated_bite_infections": ("Infections from bites", 0.35)}
_COURSES = {
    "blood_stage_courses": "Courses of the blood-stage drug",
    "g6pd_tests": "G6PD tests",
    "qualitative_g6pd_tests": "Qualitative G6PD tests",
    "primaquine_courses": "Courses of primaquine",
    "tafenoquine_courses": "Courses of tafenoquine",
    "ideal_drug_courses": "Courses of the ideal drug",
}


class Simulated(Protocol):
    """What the figures read of a `Simulation`, whose own methods call them."""

    @property
    def tree(self) -> xr.DataTree: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    def yearly(self) -> pd.DataFrame: ...
    def _impact(self) -> pd.DataFrame: ...
    def _doubts(self, year: int) -> list[str]: ...
    def _drift_doubts(self) -> list[str]: ...


def policy_styles(results: Sequence[Simulated | Tables]) -> dict[str, dict[str, Any]]:
    """Each regimen's or policy's colour, line and label. The comparator is grey."""
    labels: dict[str, str] = {}
    switches: dict[str, str] = {}
    comparators = []
    for settings in (result.settings for result in results):
        setting = setting_of(settings)
        arms = policy.from_records(settings)
        labels |= {arm.name: label(arm, setting) for arm in arms}
        switches |= {arm.name: arm.regimen.name for arm in arms if arm.regimen is not None and not arm.interventions}
        if (baseline := comparator(settings)) is not None:
            comparators.append(baseline.name)
    styles = regimen_styles(labels, comparators, switches)
    return {name: style | {"label": labels[name]} for name, style in styles.items()}


def regimen_legend(figure: "Figure", styles: Mapping[str, Mapping[str, Any]], **marker: str) -> None:
    keys: dict[str, Any] = {}
    for style in styles.values():
        name = literal(style["label"])
        while name in keys:  # a user may have given one arm another's label as its name
            name += " "
        keys[name] = line_key(style["color"], linestyle=style["linestyle"], **marker)
    legend_above(figure, keys)


def start_of(result: Simulated | Tables) -> str | None:
    return result.settings["setting"].get("start_date")


def period(result: Simulated | Tables, year: int) -> str:
    """From the change of policy to the end of that year."""
    return years_in_words(1, year, start_of(result))


def _label_time(axes: "Axes", simulation: Simulated, *, is_elapsed: bool = False) -> None:
    """An axis of the run's years, or of the time in years since day 0. It follows the calendar if that is known."""
    if (start := start_of(simulation)) is None:
        axes.set_xlabel(_YEARS if is_elapsed else _YEAR)
        return
    first = 0 if is_elapsed else 1  # where the year that begins on day 0 is drawn
    axes.xaxis.set_major_formatter(lambda at, _: "" if at % 1 else str(calendar_year(start, int(at) + 1 - first)))
    begins = day_and_month(day_of_year(start))
    axes.set_xlabel(f"{begins} of each year" if is_elapsed else f"Year from {begins} (new policy from {start[:4]})")


def is_doubtful(simulation: Simulated, year: int) -> bool:
    return bool(simulation._doubts(year) or simulation._drift_doubts())


def _span(values: Iterable[float], form: Callable[[float], str] = rounded) -> str:
    least, *others = sorted(set(values))
    return f"{form(least)} to {form(others[-1])}" if others else form(least)


def _spread(every: Sequence[Mapping[str, Any]], intervals: str) -> str:
    """What the values of one engine's results are, and what the marks named as `intervals` hold."""
    counts, has_draws = [each["replicates"] for each in every], any(map(is_drawn, every))
    if is_mean_field(every[0]):
        values, source = f"Values are medians of {_span(counts)} draws in the mean field.", "the draws alone"
        alone = f"These are the mean field's expected values{' in one draw' if has_draws else ''}, with no interval."
    else:
        people = _span(each["setting"]["population"] for each in every)
        values = f"Values are medians of {_span(counts)} replicates of {people} people."
        source = "chance and any drawn parameters" if has_draws else "chance alone"
        alone = f"This is one replicate of {people} people, with no interval."
    if max(counts) == 1:
        return alone
    if not intervals:
        return values
    caveat = ", and are too narrow with so few" if min(counts) < _FEW_REPLICATES else ""
    return f"{values} {intervals} hold the central 95%, from {source}{caveat}."


def context(results: Sequence[Simulated | Tables], intervals: str = "") -> list[str]:
    """For a caption: what the values and the marks named as `intervals` hold, the comparator, and the reach."""
    every = [result.settings for result in results]
    drawn = {name for each in every for name in each["drawn_parameters"]}
    expected = [each for each in every if is_mean_field(each)]
    spread = _spread([each for each in every if each not in expected] or every, intervals)
    if 0 < len(expected) < len(every):
        spread += " The mean field's values have no chance in them."
    names = [style["label"] for style in policy_styles(results).values() if style["color"] == GREY]
    against = "Comparators are grey." if names else ""
    if len(names) == 1 and len(names[0]) <= _LONGEST_NAME:
        against = f"The comparator is {names[0]}."
    return [spread, against, _reach(every, "treatment_coverage" in drawn)]


def _reach(every: Sequence[Mapping[str, Any]], is_coverage_drawn: bool) -> str:
    """The shares treated from day 0 on, and what changes do besides. The assumptions say which, and when."""
    is_changed = False
    shares: list[float] = []
    factors: dict[str, set[float]] = {name: set() for name in FACTORS}
    for settings in every:
        setting, days = setting_of(settings), np.arange(1, DAYS_PER_YEAR * settings["years"])
        shown = np.arange(-DAYS_PER_YEAR * _YEARS_BEFORE, days[-1] + 1)
        for arm in (policy.Arm.unchanged(setting), *policy.from_records(settings)):
            given = arm.with_current(setting)
            is_changed |= bool(steps(given, "treatment_coverage"))
            shares += np.unique(coverage_on(days, setting, given)).tolist()
            for name in FACTORS:
                factors[name] |= set(factor_on(shown, name, given)) - {1}
    treated = _span(shares, rounded_percent)
    if is_coverage_drawn:
        treated = "a drawn or changed share" if is_changed else "a drawn share"
    scaled = " and ".join(f"{name} by {_span(levels)}" for name, levels in factors.items() if levels)
    return f"Treatment reaches {treated} of clinical episodes" + (f"; changes multiply {scaled}." if scaled else ".")


def _mark_changes(
    axes: "Axes", given: Sequence[Intervention], times: np.ndarray, curve: np.ndarray, colour: str
) -> bool:
    """A dot on the curve at each change's days. Return whether there is any."""
    when = (days_of_change(given) - 1) / DAYS_PER_YEAR
    if len(when := when[when >= times[0]]):
        axes.plot(
            when, np.interp(when, times, curve), "o", color=colour, markerfacecolor="white", markersize=4.5, zorder=4
        )
    return len(when) > 0


def answer(
    what: str,
    values: pd.Series,
    styles: Mapping[str, Mapping[str, str]],
    form: Callable[[float], str] = rounded,
    *,
    is_difference: bool = False,
) -> str:
    """A headline, from a value for each policy. A difference from the comparator is 0 for the comparator itself."""
    own = [(styles[name]["label"], values[name]) for name in values.index if styles[name]["color"] != GREY]
    alone = [(styles[name]["label"], values[name]) for name in values.index if styles[name]["color"] == GREY]
    if not (own and alone):
        return f"{what}: {extremes(own or alone, form)}"
    return f"{what}: {extremes(own, form)}, against {alone[0][0] if is_difference else extremes(alone, form)}"


def _finish(
    figure: "Figure", simulations: Sequence[Simulated], marks: str, lone_answer: str, intervals: str = ""
) -> "Figure":
    """Several simulations have no one answer, and their columns have headings instead."""
    doubtful = any(is_doubtful(each, each.settings["years"]) for each in simulations)
    caption(figure, marks, *context(simulations, intervals), doubtful=doubtful)
    if len(simulations) == 1:
        headline(figure, lone_answer)
    return figure


def _column_heading(simulation: Simulated) -> str:
    before = simulation.yearly().query("year == 0").drop_duplicates("replicate")
    prevalence, eir = before[["pcr_prevalence", "eir"]].median()
    return f"Before: prevalence {rounded_percent(prevalence)}, EIR {rounded(eir)}"


def _panels(titles: Sequence[str], simulations: Sequence[Simulated], height: float) -> tuple["Figure", np.ndarray]:
    """A row for each title and a column for each simulation."""
    count = len(simulations)
    engines = ["Mean field" if is_mean_field(each.settings) else "Individual engine" for each in simulations]
    size = max(_WIDTH / count, _COLUMN_WIDTH), height + 0.4 / len(titles)
    figure, grid = new_figure(len(titles), count, size, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        title = lettered(row * count + column, titles[row])
        if count > 1:
            title = textwrap.fill(title, int(11 * size[0]), max_lines=2)
        if count > 1 and row == 0:
            title = f"{_column_heading(simulations[column])}\n{title}"
            if len(set(engines)) > 1:
                title = f"{engines[column]}\n{title}"
        panel_title(axes, literal(title))
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure, grid


def _per_1000(simulation: Simulated, quantities: Sequence[str]) -> pd.DataFrame:
    """Medians by regimen and year."""
    table = simulation.yearly().query("year >= 0").eval("blood_stage_courses = treated_episodes + campaign_treatments")
    table = table.groupby(["regimen", "year"]).median()
    table[list(quantities)] *= 1000 / simulation.settings["setting"]["population"]
    return table


def _total(simulation: Simulated, what: str, quantities: Sequence[str], styles: Mapping[str, Mapping[str, str]]) -> str:
    """A headline, from the median of their sum since the change."""
    sums = simulation.yearly().query("year > 0").groupby(["regimen", "replicate"])[list(quantities)].sum().sum(axis=1)
    values = 1000 * sums.groupby("regimen").median() / simulation.settings["setting"]["population"]
    return answer(f"{what} per 1,000 people in {period(simulation, simulation.settings['years'])}", values, styles)


def transmission(simulations: Sequence[Simulated]) -> "Figure":
    if any("daily" not in each.tree.children for each in simulations):
        raise InputError("This figure needs daily results. Simulate with daily=True.")
    figure, grid = _panels(["Treated episodes", "Prevalence by PCR"], simulations, 2.5)
    styles, has_dots = policy_styles(simulations), False
    for column, simulation in zip(grid.T, simulations, strict=True):
        own = {arm.name: arm.interventions for arm in policy.from_records(simulation.settings)}
        current = setting_of(simulation.settings).current_interventions
        totals, people = simulation.tree["daily"]["totals"], simulation.settings["setting"]["population"]
        days = totals["day"].to_numpy()
        middles = ((days[: 1 - _WINDOW] + days[_WINDOW - 1 :]) / 2 / DAYS_PER_YEAR)[::_EVERY]
        shown = middles >= -_YEARS_BEFORE
        panels = (
            (["treated_bite_infections", "treated_relapses"], 1000 * DAYS_PER_YEAR),
            ([STATES[at] for at in DETECTED["pcr"]], 100),
        )
        for axes, (quantities, scale) in zip(column, panels, strict=True):
            counts = totals.sel(quantity=quantities).sum(("age_band", "quantity")).to_numpy()
            means = np.lib.stride_tricks.sliding_window_view(counts, _WINDOW, axis=-1)[..., ::_EVERY, :].mean(axis=-1)
            curves = dict(zip(totals.indexes["regimen"], np.median(means, axis=1) * scale / people, strict=True))
            for name, curve in curves.items():
                on_top = 2 + (styles[name]["color"] == GREY)  # the history is that of the comparator
                axes.plot(middles[shown], curve[shown], linewidth=1.2, zorder=on_top, **styles[name])
                given = [*own[name], *(current if styles[name]["color"] == GREY else ())]
                has_dots |= _mark_changes(axes, given, middles[shown], curve[shown], styles[name]["color"])
            axes.axvline(0, color="black", linewidth=0.7, linestyle=":")
            from_zero(axes)
        _label_time(column[1], simulation, is_elapsed=True)
    grid[0, 0].set_ylabel("Per 1,000 people a year")
    grid[1, 0].set_ylabel("Share of people (%)")
    figure.align_ylabels()
    regimen_legend(figure, styles)
    last = simulations[0].settings["years"]
    prevalence = simulations[0].yearly().query("year == @last").groupby("regimen")["pcr_prevalence"].median()
    marks = f"Curves are means over {_WINDOW} days, and the dotted vertical line is the change of policy."
    if has_dots:
        marks = f"Curves are {_WINDOW}-day means. The dotted line is the change of policy; circles are other changes."
    what = f"Prevalence by PCR in {year_in_words(last, start_of(simulations[0]))}"
    return _finish(figure, simulations, marks, answer(what, prevalence, styles, rounded_percent))


def _changes_coverage(simulations: Sequence[Simulated]) -> bool:
    """If a policy does, its treated episodes are no measure of it: treating nobody would avert them all."""
    arms = (arm for each in simulations for arm in policy.from_records(each.settings))
    return any(steps(arm.interventions, "treatment_coverage") for arm in arms)


def averted(simulations: Sequence[Simulated]) -> "Figure":
    kind = "clinical" if _changes_coverage(simulations) else "treated"
    episodes = f"{kind.capitalize()} episodes"
    figure, grid = _panels([f"{episodes} averted", episodes], simulations, 2.5)
    quantities = (f"{kind}_cases_averted_per_1000_cumulative", f"{kind}_cases_per_1000_cumulative")
    styles = policy_styles(simulations)
    for column, simulation in zip(grid.T, simulations, strict=True):
        impact = simulation._impact()
        for axes, quantity in zip(column, quantities, strict=True):
            for name, rows in impact.groupby("regimen", sort=False):
                totals = np.pad(rows.pivot(index="replicate", columns="year", values=quantity), [(0, 0), (1, 0)])
                median, *limits = interval(totals)
                shown = limits if len(totals) > 1 else ()
                line_with_band(axes, np.arange(len(median)), median, *shown, marker=".", **styles[str(name)])
            if axes.dataLim.y0 == 0:
                from_zero(axes)
        _label_time(column[1], simulation, is_elapsed=True)
    for axes in grid[:, 0]:
        axes.set_ylabel("Per 1,000 people,\ncumulative")
    figure.align_ylabels()
    regimen_legend(figure, styles)
    last = impact["year"].max()
    total = impact.query("year == @last").groupby("regimen")[quantities[0]].median()
    what = f"{episodes} averted per 1,000 people in {period(simulation, last)}"
    marks = "Each point is the total since the change."
    return _finish(figure, simulations, marks, answer(what, total, styles, is_difference=True), "Bands")


def _case_panels(simulations: Sequence[Simulated], labels: Sequence[str]) -> tuple["Figure", np.ndarray]:
    """The panels by regimen and simulation. Those of a lone simulation stand two abreast."""
    if len(simulations) > 1 or len(labels) == 1:
        figure, grid = _panels(labels, simulations, 1.4 if len(labels) > 1 else 2.5)
        for axes, simulation in zip(grid[-1], simulations, strict=True):
            _label_time(axes, simulation)
        return figure, grid
    figure, panels = new_panels(len(labels), 2, (_WIDTH / 2, 1.4 + 1.2 / -(-len(labels) // 2)))
    for at, (axes, name) in enumerate(zip(panels, labels, strict=True)):
        panel_title(axes, literal(textwrap.fill(lettered(at, name), 46, max_lines=2)))
        _label_time(axes, simulations[0])
        if at < len(labels) - 2:
            axes.set_xlabel("")
    return figure, panels[:, None]


def cases(simulations: Sequence[Simulated]) -> "Figure":
    styles = policy_styles(simulations)
    figure, grid = _case_panels(simulations, [style["label"] for style in styles.values()])
    keys: dict[str, Any] = {cause: band_key("0.25", shade) for cause, shade in _CASES.values()}
    for column, simulation in zip(grid.T, simulations, strict=True):
        table, years = _per_1000(simulation, list(_CASES)), simulation.settings["years"]
        for axes, (name, style) in zip(column, styles.items(), strict=True):
            axes.set_xticks(range(0, years + 1, 1 + years // (6 if start_of(simulation) else 12)))
            if name not in table.index:
                axes.text(0.5, 0.5, "Not simulated", ha="center", va="center", transform=axes.transAxes)
                continue
            rows, bottom = table.loc[name], 0
            for quantity, (_, shade) in _CASES.items():
                axes.bar(rows.index, rows[quantity], bottom=bottom, color=style["color"], alpha=shade, linewidth=0)
                bottom = bottom + rows[quantity]
            if (alone := rows.get("treated_incidence_without_policy")) is not None:
                line = axes.hlines(1000 * alone, rows.index - 0.4, rows.index + 0.4, color=GREY, linewidth=1.5)
                keys["All treated episodes without the policy"] = line
        highest = max(axes.dataLim.y1 for axes in column)
        for axes in column:
            axes.set_ylim(0, 1.06 * highest if highest > 0 else 1)
    for axes in grid.flat:
        axes.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("Treated episodes\nper 1,000 people", fontsize=9)
    legend_above(figure, keys)
    relapses = _total(simulations[0], "Treated relapses", ["treated_relapses"], styles)
    caveat = ", which also follow the share treated" if _changes_coverage(simulations) else ""
    return _finish(figure, simulations, f"Each bar is one year's treated episodes{caveat}.", relapses)


def courses(simulations: Sequence[Simulated]) -> "Figure":
    styles, tables = (policy_styles(simulations), [_per_1000(each, list(_COURSES)) for each in simulations])
    shown = [name for at, name in enumerate(_COURSES) if at == 0 or any(table[name].any() for table in tables)]
    figure, grid = _panels([_COURSES[name] for name in shown], simulations, 1.4 if len(shown) > 2 else 2.2)
    for column, table, simulation in zip(grid.T, tables, simulations, strict=True):
        for axes, quantity in zip(column, shown, strict=True):
            for name in (name for name in styles if name in table.index):
                on_top = 2 + (styles[name]["color"] == GREY)
                axes.plot(table.loc[name, quantity], marker=".", linewidth=1.2, zorder=on_top, **styles[name])
            from_zero(axes)
            axes.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])
        _label_time(column[-1], simulation)
    for axes in grid[:, 0]:
        axes.set_ylabel("Per 1,000 people", fontsize=9)
    figure.align_ylabels()
    regimen_legend(figure, styles)
    given = _total(simulations[0], "Courses of radical cure", [f"{drug}_courses" for drug in DRUGS], styles)
    return _finish(figure, simulations, "Each point is one year's total. Equal values hide one another.", given)
