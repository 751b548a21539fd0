"""Figures of the community model, after Figures S12 to S16 of Ciavarella et al. 2025. All show medians."""

import string
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy
from vivax_jax.community.biology import DETECTED, STATES
from vivax_jax.community.results import assumptions
from vivax_jax.community.results.fields_in_words import EIR_UNIT
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import interval
from vivax_jax.io.figures import GREY, caption, legend_above, literal, new_figure
from vivax_jax.io.results import Tables
from vivax_jax.scenario.appearance import regimen_styles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOW, _EVERY, _YEARS_BEFORE = 30, 10, 3
_WIDTH, _COLUMN_WIDTH = 9.0, 3.3
_YEARS, _YEAR = "Years since the change of policy", "Year (the policy changes after year 0)"
# Colour tells the regimen, so bars tell their quantity by their shade.
_CASES = {"treated_relapses": ("Relapses", 1.0), "treated_bite_infections": ("Infections from bites", 0.35)}
_COURSES = {
    "blood_stage_courses": "Courses of chloroquine",
    "g6pd_tests": "G6PD tests",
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


def policy_styles(results: Sequence[Simulated | Tables]) -> dict[str, dict[str, str]]:
    """Each regimen's or policy's colour, line and label. The comparator is grey."""
    labels: dict[str, str] = {}
    switches: dict[str, str] = {}
    comparators = []
    for settings in (result.settings for result in results):
        setting = assumptions.setting_of(settings)
        arms = policy.from_records(settings)
        labels |= {arm.name: assumptions.label(arm, setting) for arm in arms}
        switches |= {arm.name: arm.regimen.name for arm in arms if arm.regimen is not None and not arm.interventions}
        if (comparator := assumptions.comparator(settings)) is not None:
            comparators.append(comparator.name)
    styles = regimen_styles(labels, comparators, switches)
    return {name: style | {"label": labels[name]} for name, style in styles.items()}


def regimen_legend(figure: "Figure", styles: Mapping[str, Mapping[str, Any]]) -> None:
    from matplotlib.lines import Line2D

    keys: dict[str, Any] = {}
    for style in styles.values():
        label = literal(style["label"])
        while label in keys:  # a user may have given one arm another's label as its name
            label += " "
        keys[label] = Line2D([], [], **style)
    legend_above(figure, keys)


def _state_before(simulation: Simulated) -> tuple[str, str]:
    """The PCR prevalence and the EIR."""
    before = simulation.yearly().query("year == 0").drop_duplicates("replicate")
    prevalence, eir = before[["pcr_prevalence", "eir"]].median().round(8)
    return f"{float(f'{100 * prevalence:.2g}'):g}%", f"{float(f'{eir:.2g}'):g}"


def _context(result: Simulated | Tables, intervals: bool) -> list[str]:
    """What the values are, and what they are compared with."""
    sentences = [assumptions.about_the_intervals(result.settings, shown=intervals, keys=False)]
    if assumptions.comparator(result.settings) is not None:
        sentences.append(assumptions.about_the_comparator(result.settings, keys=False))
    if not isinstance(result, Tables):
        prevalence, eir = _state_before(result)
        sentences.append(f"Before the change, PCR prevalence was {prevalence} and the EIR was {eir} {EIR_UNIT}.")
    return sentences


def add_note(figure: "Figure", results: Sequence[Simulated | Tables], first: str, *, intervals: bool) -> None:
    """The assumptions, under the panels. What does not hold for all the results is headed by its columns."""
    columns: dict[str, list[str]] = {}
    contexts = [_context(result, intervals) for result in results]
    shared = [sentence for sentence in contexts[0] if all(sentence in each for each in contexts)]
    for number, (result, context) in enumerate(zip(results, contexts, strict=True), 1):
        own = " ".join(sentence for sentence in context if sentence not in shared)
        community = assumptions.about_the_community(result.settings, keys=False)
        for line in filter(None, (own, community, *assumptions.about_the_regimens(result.settings))):
            columns.setdefault(line, []).append(str(number))
    lines = [
        (f"Column {', '.join(whose)}: " if len(whose) < len(results) else "") + line for line, whose in columns.items()
    ]
    caption(figure, *map(literal, [" ".join([first, *shared]).strip(), *lines]))


def lettered(number: int, title: str) -> str:
    return f"{string.ascii_uppercase[number]}. {title}" if number < len(string.ascii_uppercase) else title


def _panels(titles: Sequence[str], simulations: Sequence[Simulated], height: float) -> tuple["Figure", np.ndarray]:
    """A row for each title and a column for each simulation."""
    count = len(simulations)
    size = max(_WIDTH / count, _COLUMN_WIDTH), height + 0.4 / len(titles)
    figure, grid = new_figure(len(titles), count, size, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        title = lettered(row * count + column, titles[row])
        if count > 1:
            title = textwrap.fill(title, int(11 * size[0]), max_lines=2)
        if count > 1 and row == 0:
            title = "Column {}: prevalence {}, EIR {}\n{}".format(
                column + 1, *_state_before(simulations[column]), title
            )
        axes.set_title(literal(title), loc="left", fontsize="medium" if count == 1 else 9)
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure, grid


def _from_zero(axes: Any) -> None:
    highest = axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1
    axes.set_ylim(-0.03 * highest, 1.06 * highest)


def _per_1000(simulation: Simulated, quantities: Sequence[str]) -> pd.DataFrame:
    """Medians by regimen and year."""
    table = simulation.yearly().query("year >= 0").eval("blood_stage_courses = treated_episodes + campaign_treatments")
    table = table.groupby(["regimen", "year"]).median()
    table[list(quantities)] *= 1000 / simulation.settings["setting"]["population"]
    return table


def transmission(simulations: Sequence[Simulated]) -> "Figure":
    if any("daily" not in each.tree.children for each in simulations):
        raise InputError("This figure needs daily results. Simulate with daily=True.")
    figure, grid = _panels(["Treated episodes", "Prevalence by PCR"], simulations, 2.5)
    styles = policy_styles(simulations)
    for column, simulation in zip(grid.T, simulations, strict=True):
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
            axes.axvline(0, color="black", linewidth=0.7, linestyle=":")
            _from_zero(axes)
        column[1].set_xlabel(_YEARS)
    grid[0, 0].set_ylabel("Per 1,000 people a year")
    grid[1, 0].set_ylabel("Share of people (%)")
    figure.align_ylabels()
    regimen_legend(figure, styles)
    first = f"Curves are means over {_WINDOW} days, and the dotted vertical line is the change of policy."
    add_note(figure, simulations, first, intervals=False)
    return figure


def averted(simulations: Sequence[Simulated]) -> "Figure":
    figure, grid = _panels(["Treated episodes averted", "Treated episodes"], simulations, 2.5)
    quantities = ("treated_cases_averted_per_1000_cumulative", "treated_cases_per_1000_cumulative")
    styles = policy_styles(simulations)
    for column, simulation in zip(grid.T, simulations, strict=True):
        impact = simulation._impact()
        for axes, quantity in zip(column, quantities, strict=True):
            for name, rows in impact.groupby("regimen", sort=False):
                totals = np.pad(rows.pivot(index="replicate", columns="year", values=quantity), [(0, 0), (1, 0)])
                years, style = np.arange(totals.shape[1]), styles[str(name)]
                axes.plot(years, np.median(totals, axis=0), marker=".", **style)
                if len(totals) > 1:
                    _, lower, upper = interval(totals)
                    axes.fill_between(years, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
            if axes.dataLim.y0 == 0:
                _from_zero(axes)
        column[1].set_xlabel(_YEARS)
    for axes in grid[:, 0]:
        axes.set_ylabel("Per 1,000 people,\ncumulative")
    figure.align_ylabels()
    regimen_legend(figure, styles)
    bands = (
        ", and each band is its 95% interval" if any(each.settings["replicates"] > 1 for each in simulations) else ""
    )
    add_note(figure, simulations, f"Each point is the total since the change{bands}.", intervals=True)
    return figure


def _case_panels(simulations: Sequence[Simulated], labels: Sequence[str]) -> tuple["Figure", np.ndarray]:
    """The panels by regimen and simulation. Those of a lone simulation stand two abreast."""
    if len(simulations) > 1 or len(labels) == 1:
        figure, grid = _panels(labels, simulations, 1.4 if len(labels) > 1 else 2.5)
        for axes in grid[-1]:
            axes.set_xlabel(_YEAR)
        return figure, grid
    rows = -(-len(labels) // 2)
    figure, grid = new_figure(rows, 2, (_WIDTH / 2, 1.4 + 1.2 / rows))
    for axes in grid.flat[len(labels) :]:
        axes.remove()
    for at, (axes, label) in enumerate(zip(grid.flat, labels, strict=False)):
        axes.set_title(literal(textwrap.fill(lettered(at, label), 46, max_lines=2)), loc="left", fontsize="medium")
        axes.set_xlabel(_YEAR if at >= len(labels) - 2 else "")
    return figure, grid.reshape(-1, 1)[: len(labels)]


def cases(simulations: Sequence[Simulated]) -> "Figure":
    from matplotlib.patches import Patch

    styles = policy_styles(simulations)
    figure, grid = _case_panels(simulations, [style["label"] for style in styles.values()])
    keys: dict[str, Any] = {label: Patch(color="0.25", alpha=shade, linewidth=0) for label, shade in _CASES.values()}
    for column, simulation in zip(grid.T, simulations, strict=True):
        table, years = _per_1000(simulation, list(_CASES)), simulation.settings["years"]
        for axes, (name, style) in zip(column, styles.items(), strict=True):
            axes.set_xticks(range(0, years + 1, 1 + years // 12))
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
    add_note(
        figure,
        simulations,
        "Each bar is one year's treated episodes, and its darker part is relapses.",
        intervals=False,
    )
    return figure


def courses(simulations: Sequence[Simulated]) -> "Figure":
    styles, tables = policy_styles(simulations), [_per_1000(each, list(_COURSES)) for each in simulations]
    shown = [name for at, name in enumerate(_COURSES) if at == 0 or any(table[name].any() for table in tables)]
    figure, grid = _panels([_COURSES[name] for name in shown], simulations, 1.4 if len(shown) > 2 else 2.2)
    for column, table in zip(grid.T, tables, strict=True):
        for axes, quantity in zip(column, shown, strict=True):
            for name in (name for name in styles if name in table.index):
                on_top = 2 + (styles[name]["color"] == GREY)
                axes.plot(table.loc[name, quantity], marker=".", linewidth=1.2, zorder=on_top, **styles[name])
            _from_zero(axes)
            axes.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])
        column[-1].set_xlabel(_YEAR)
    for axes in grid[:, 0]:
        axes.set_ylabel("Per 1,000 people", fontsize=9)
    figure.align_ylabels()
    regimen_legend(figure, styles)
    add_note(figure, simulations, "Each point is one year's total. Equal values hide one another.", intervals=False)
    return figure
