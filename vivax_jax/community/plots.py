"""Figures of the community model, after Figures S12 to S19 of Ciavarella et al. 2025. All show medians."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._checks import require_choice
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import assumptions, policy
from vivax_jax.community.constants import STATES
from vivax_jax.community.equilibrium import DETECTED
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import interval
from vivax_jax.io.figures import GREY, literal, new_figure
from vivax_jax.io.results import Tables
from vivax_jax.scenario.appearance import regimen_styles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOW, _EVERY, _YEARS_BEFORE, _IMPACT_YEAR = 30, 10, 3, 5
_YEARS = "Years since the change of policy"
_NOTE_POINTS, _NOTE_LETTERS_PER_INCH = 7.5, 16.5
# Colour tells the regimen, so bars tell their quantity by their fill.
_SOLID: dict[str, Any] = {"linewidth": 0}
_PALE: dict[str, Any] = {"linewidth": 0, "alpha": 0.35}
_OPEN: dict[str, Any] = {"linewidth": 0.7, "fill": False}
_CASES = {"treated_relapses": ("Relapses", _SOLID), "treated_bite_infections": ("Infections from bites", _PALE)}
_COURSES = {
    "blood_stage_courses": ("Chloroquine", _PALE),
    "g6pd_tests": ("G6PD tests", _OPEN),
    "primaquine_courses": ("Primaquine", _SOLID),
    "tafenoquine_courses": ("Tafenoquine", _OPEN | {"hatch": "//////"}),
    "ideal_drug_courses": ("Ideal drug", _OPEN | {"hatch": "......"}),
}


class Simulated(Protocol):
    """What the figures read of a `Simulation`, whose own methods call them."""

    @property
    def tree(self) -> xr.DataTree: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    def yearly(self) -> pd.DataFrame: ...
    def impact(self) -> pd.DataFrame: ...


def policy_styles(results: Sequence[Simulated | Tables]) -> dict[str, dict[str, str]]:
    """Each regimen's or policy's colour, line and label. The comparator is grey."""
    labels: dict[str, str] = {}
    comparators = []
    for settings in (result.settings for result in results):
        setting = assumptions.setting_of(settings)
        labels |= {arm.name: assumptions.label(arm, setting) for arm in policy.from_records(settings)}
        if (comparator := assumptions.comparator(settings)) is not None:
            comparators.append(comparator.name)
    return {name: style | {"label": labels[name]} for name, style in regimen_styles(labels, comparators).items()}


def _legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Above the panels, in as many columns as fit."""
    columns = max(1, int(figure.get_figwidth() / (0.55 + 0.075 * max(map(len, labels)))))
    figure.legend(handles, map(literal, labels), frameon=False, loc="outside upper center", ncols=columns, fontsize=9)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(labels) // columns))


def _regimen_legend(figure: "Figure", styles: Mapping[str, Mapping[str, Any]]) -> None:
    from matplotlib.lines import Line2D

    _legend(figure, [Line2D([], [], **style) for style in styles.values()], [each["label"] for each in styles.values()])


def add_note(figure: "Figure", results: Sequence[Simulated | Tables], first: str = "", *, intervals: bool) -> None:
    """The assumptions, under the panels. What does not hold for all the results is headed by its columns."""
    columns: dict[str, list[str]] = {}
    for number, settings in enumerate((result.settings for result in results), 1):
        lines = [assumptions.about_the_intervals(settings, shown=intervals), assumptions.about_the_community(settings)]
        if settings.get("comparator") and "compared with" not in first:
            lines.append(assumptions.about_the_comparator(settings))
        for line in (*lines, *assumptions.about_the_regimens(settings)):
            columns.setdefault(line, []).append(str(number))
    lines = [f"Column {', '.join(whose)}: " * (len(whose) < len(results)) + line for line, whose in columns.items()]
    width = int(_NOTE_LETTERS_PER_INCH * figure.get_figwidth())
    wrapped = [part for line in (first, *lines) for part in textwrap.wrap(line, width, subsequent_indent="    ")]
    figure.supxlabel(literal("\n".join(wrapped)), x=0.01, ha="left", fontsize=_NOTE_POINTS, color="#333333")
    figure.set_figheight(figure.get_figheight() + 1.25 * len(wrapped) * _NOTE_POINTS / 72)


def state_before(simulation: Simulated) -> str:
    before = simulation.yearly().query("year == 0").drop_duplicates("replicate")
    prevalence, eir = before[["pcr_prevalence", "eir"]].median().round(8)
    return f"Before the change: PCR prevalence {100 * prevalence:.3g}%, EIR {float(f'{eir:.2g}'):g} a year"


def _panels(rows: int, simulations: Sequence[Simulated], height: float, **options: Any) -> tuple["Figure", np.ndarray]:
    """A column for each simulation."""
    figure, grid = new_figure(rows, len(simulations), (9 if len(simulations) == 1 else 5.2, height), **options)
    for axes, simulation in zip(grid[0], simulations, strict=True):
        axes.set_title(state_before(simulation), fontsize="medium")
    return figure, grid


def _mark_years(axes: Any, simulation: Simulated) -> None:
    axes.axvline(0, color="black", linewidth=0.7)
    if simulation.settings["years"] >= _IMPACT_YEAR:
        axes.axvline(_IMPACT_YEAR, color="black", linewidth=0.7, linestyle="--")
    axes.xaxis.get_major_locator().set_params(integer=True)


def transmission(simulations: Sequence[Simulated]) -> "Figure":
    if any("daily" not in each.tree.children for each in simulations):
        raise InputError("This figure needs daily results. Simulate with daily=True.")
    (figure, grid), styles = _panels(2, simulations, 2.8, sharex="col"), policy_styles(simulations)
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
            _mark_years(axes, simulation)
            axes.set_ylim(bottom=0)
        column[1].set_xlabel(_YEARS)
    grid[0, 0].set_ylabel("Treated episodes per\n1,000 people a year")
    grid[1, 0].set_ylabel("PCR prevalence (%)")
    _regimen_legend(figure, styles)
    add_note(figure, simulations, f"Curves are means over {_WINDOW} days, and are not cumulative.", intervals=False)
    return figure


def averted(simulations: Sequence[Simulated]) -> "Figure":
    (figure, grid), styles = _panels(2, simulations, 2.8, sharex="col"), policy_styles(simulations)
    quantities = ("treated_cases_averted_per_1000_cumulative", "treated_cases_per_1000_cumulative")
    for column, simulation in zip(grid.T, simulations, strict=True):
        impact = simulation.impact()
        for axes, quantity in zip(column, quantities, strict=True):
            for name, rows in impact.groupby("regimen", sort=False):
                totals = np.pad(rows.pivot(index="replicate", columns="year", values=quantity), [(0, 0), (1, 0)])
                years, style = np.arange(totals.shape[1]), styles[str(name)]
                axes.plot(years, np.median(totals, axis=0), marker=".", **style)
                if len(totals) > 1:
                    _, lower, upper = interval(totals)
                    axes.fill_between(years, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
            _mark_years(axes, simulation)
        column[1].set_xlabel(_YEARS)
    grid[0, 0].set_ylabel("Treated episodes averted\nper 1,000 people, cumulative")
    grid[1, 0].set_ylabel("Treated episodes\nper 1,000 people, cumulative")
    _regimen_legend(figure, styles)
    add_note(figure, simulations, "Each point is the total since the change. Bands are the intervals.", intervals=True)
    return figure


def _bars(simulations: Sequence[Simulated], kinds: Mapping[str, tuple[str, Any]], stack: bool, what: str) -> "Figure":
    """A row for each regimen and a column for each simulation."""
    from matplotlib.patches import Patch

    styles, shown, comparator = policy_styles(simulations), set(), {}
    figure, grid = _panels(len(styles), simulations, 1.2, sharey="col")
    figure.set_figheight(figure.get_figheight() + 1.2)
    for column, simulation in zip(grid.T, simulations, strict=True):
        table = (
            simulation.yearly().query("year >= 0").eval("blood_stage_courses = treated_episodes + campaign_treatments")
        )
        table = table.groupby(["regimen", "year"]).median()
        table[list(kinds)] *= 1000 / simulation.settings["setting"]["population"]
        for axes, (name, style) in zip(column, styles.items(), strict=True):
            axes.set_xticks(range(0, simulation.settings["years"] + 1, 1 + simulation.settings["years"] // 16))
            axes.tick_params(labelbottom=axes is column[-1])
            if name not in table.index:
                continue
            rows, bottom = table.loc[name], 0
            drawn = [quantity for quantity in kinds if stack or rows[quantity].any()]
            shown.update(drawn)
            for at, quantity in enumerate(drawn):
                width = 0.8 if stack else 0.8 / len(drawn)
                places = rows.index + (0 if stack else (at + 0.5) * width - 0.4)
                fill = {"color": style["color"], "edgecolor": style["color"]} | kinds[quantity][1]
                axes.bar(places, rows[quantity], width, bottom=bottom, **fill)
                bottom = bottom + rows[quantity] * stack
            if (alone := rows.get("treated_incidence_without_policy")) is not None:
                line = axes.hlines(1000 * alone, rows.index - 0.4, rows.index + 0.4, color="black", linewidth=1)
                comparator = {"Treated episodes without the policy": line}
        column[0].set_ylim(0, 1.05 * column[0].get_ylim()[1] if table[list(kinds)].any(axis=None) else 1)
        column[-1].set_xlabel("Year; the policy changes after year 0")
    for axes, style in zip(grid[:, 0], styles.values(), strict=True):
        axes.set_ylabel(literal(textwrap.fill(style["label"], 14)), fontsize="small")
    figure.supylabel(f"{what} per 1,000 people in each year", fontsize="medium")
    keys = {label: Patch(color=GREY, **fill) for quantity, (label, fill) in kinds.items() if quantity in shown}
    if keys := keys | comparator:
        _legend(figure, list(keys.values()), list(keys))
    add_note(figure, simulations, intervals=False)
    return figure


def cases(simulations: Sequence[Simulated]) -> "Figure":
    return _bars(simulations, _CASES, True, "Treated episodes")


def courses(simulations: Sequence[Simulated]) -> "Figure":
    return _bars(simulations, _COURSES, False, "Tests and courses")


def plot_sensitivity(result: Tables, parameters: Sequence[str] | None = None) -> "Figure":
    """Draw the medians and 95% intervals of a sensitivity analysis.

    Each impact stands beside the same outcome without the policy. A star marks the baseline's value.

    Args:
        result: The result of `vx.community.sensitivity`.
        parameters: The names of the varied parameters to draw. By default, all of them.

    Returns:
        A Matplotlib figure with a row of panels for each parameter.
    """
    if not isinstance(result, Tables) or result.tree.attrs["model"] != "community":
        raise InputError(f"This needs the result of vx.community.sensitivity; got {result!r}.")
    summary, cases = result.summary().reset_index(), result.table("cases").reset_index()
    varied = list(cases["parameter"].unique())
    chosen = [parameters] if isinstance(parameters, str) else list(parameters or varied)
    for name in chosen:
        require_choice("Each parameter", name, varied)
    year, styles = result.settings["years"], policy_styles([result])
    alone = [name for name, style in styles.items() if style["color"] == GREY]
    policies, period = [name for name in styles if name not in alone], f"cumulative to the end of year {year}"
    panels = {
        "pcr_prevalence_before": (100, alone, "PCR prevalence (%)\nin year 0"),
        "pcr_prevalence": (100, alone, f"PCR prevalence (%) in year {year}\nwithout the policy"),
        "pcr_reduction": (100, policies, f"Reduction in PCR prevalence (%)\nin year {year} alone"),
        "treated_cases_per_1000_cumulative": (1, alone, f"Treated episodes per 1,000\nwithout the policy,\n{period}"),
        "treated_cases_averted_per_1000": (1, policies, f"Treated episodes averted per 1,000,\n{period}"),
    }
    panels = {name: each for name, each in panels.items() if (summary["quantity"] == name).any()}  # old files lack one
    widths = [2 if names is alone else 3 for _, names, _ in panels.values()]
    figure, grid = new_figure(len(chosen), len(panels), (3.1, 2.4), width_ratios=widths)
    figure.set_figheight(figure.get_figheight() + 0.7)
    for row, parameter in zip(grid, chosen, strict=True):
        own = cases[cases["parameter"] == parameter]
        ticks = [literal(value) + "*" * marked for value, marked in zip(own["value"], own["is_baseline"], strict=True)]
        for axes, (quantity, (scale, names, title)) in zip(row, panels.items(), strict=True):
            rows = summary[(summary["parameter"] == parameter) & (summary["quantity"] == quantity)]
            for at, name in enumerate(names):
                median, lower, upper = scale * rows[rows["regimen"] == name][["median", "lower", "upper"]].to_numpy().T
                places = np.arange(len(own)) + 0.7 * ((at + 0.5) / len(names) - 0.5)
                axes.vlines(places, lower, upper, color=styles[name]["color"], linewidth=1.2)
                axes.plot(places, median, "o", markersize=4, color=styles[name]["color"])
            axes.set(xticks=range(len(own)), xticklabels=ticks, xlim=(-0.5, len(own) - 0.5))
            axes.set_xlabel(parameter.replace("_", " ").replace("eir", "EIR").replace("g6pd", "G6PD"))
            axes.tick_params(labelsize="small")
            axes.set_ylim(min(0, axes.get_ylim()[0]), 1.05 * axes.get_ylim()[1])
            if parameter == chosen[0]:
                axes.set_title(title, fontsize="small")
    _regimen_legend(figure, {name: style | {"marker": "o", "linestyle": "-"} for name, style in styles.items()})
    eir = result.settings["setting"]["target_eir"]
    first = f"Each row changes one thing from the baseline (*), which has a target EIR of {eir:.3g} a year."
    add_note(figure, [result], first, intervals=True)
    return figure
