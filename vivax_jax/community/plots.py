"""Figures of the community model, after Figures S12 to S19 of Ciavarella et al. 2025. All show medians."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vivax_jax._checks import require_choice
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.constants import STATES
from vivax_jax.community.equilibrium import DETECTED
from vivax_jax.errors import InputError
from vivax_jax.io.figures import COLOURS, literal, new_figure
from vivax_jax.io.results import Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vivax_jax.community.results import Simulation

_WINDOW, _EVERY, _YEARS_BEFORE, _IMPACT_YEAR = 30, 10, 3, 5
_GREY = "#777777"
_YEARS = "Years since the change of policy"
_COURSES = {
    "treated_episodes": "Chloroquine",
    "g6pd_tests": "G6PD tests",
    "primaquine_courses": "Primaquine",
    "tafenoquine_courses": "Tafenoquine",
    "ideal_drug_courses": "Ideal drug",
}


def _styles(results: Sequence[Any]) -> dict[str, dict[str, str]]:
    """Grey for chloroquine alone. Colours repeat in another line style."""
    courses = {each["name"]: each["pathway"] for result in results for each in result.settings["regimens"]}
    drugs = [name for name, pathway in courses.items() if pathway != "none"]
    lines = ("-", "--", ":", "-.")
    return {name: {"color": _GREY, "linestyle": "-"} for name in courses} | {
        name: {"color": COLOURS[at % len(COLOURS)], "linestyle": lines[at // len(COLOURS) % len(lines)]}
        for at, name in enumerate(drugs)
    }


def _legend(figure: "Figure", handles: Mapping[str, Any], **place: Any) -> None:
    figure.legend(list(handles.values()), [literal(name) for name in handles], frameon=False, **place)


def _title(simulation: "Simulation") -> str:
    return f"Target EIR {simulation.settings['setting']['target_eir']:g} a year"


def _mark_years(axes: Any, simulation: "Simulation") -> None:
    axes.axvline(0, color="black", linewidth=0.7)
    if simulation.settings["years"] >= _IMPACT_YEAR:
        axes.axvline(_IMPACT_YEAR, color="black", linewidth=0.7, linestyle="--")
    axes.xaxis.get_major_locator().set_params(integer=True)


def transmission(simulations: Sequence["Simulation"]) -> "Figure":
    if any("daily" not in each.tree.children for each in simulations):
        raise InputError("This figure needs daily results. Simulate with daily=True.")
    figure, grid = new_figure(2, len(simulations), (7.5 if len(simulations) == 1 else 5, 3), sharex="col")
    styles, handles = _styles(simulations), {}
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
                on_top = 2 + (styles[name]["color"] == _GREY)  # the history is that of chloroquine alone
                (handles[name],) = axes.plot(middles[shown], curve[shown], linewidth=1.2, zorder=on_top, **styles[name])
            _mark_years(axes, simulation)
            axes.set_ylim(bottom=0)
        column[0].set_title(_title(simulation))
        column[1].set_xlabel(_YEARS)
    grid[0, 0].set_ylabel("Treated episodes per\n1,000 people a year")
    grid[1, 0].set_ylabel("PCR prevalence (%)")
    _legend(figure, handles, loc="outside right center")
    return figure


def averted(simulations: Sequence["Simulation"]) -> "Figure":
    figure, grid = new_figure(1, len(simulations), (7.5 if len(simulations) == 1 else 5, 3.8))
    styles, handles = _styles(simulations), {}
    for axes, simulation in zip(grid[0], simulations, strict=True):
        by_year = simulation.impact().groupby(["regimen", "year"], sort=False)["treated_cases_averted_per_1000"]
        for name, medians in by_year.median().unstack(sort=False).iterrows():
            (handles[name],) = axes.plot([0, *medians.index], [0, *medians], marker=".", **styles[name])
        _mark_years(axes, simulation)
        axes.set(title=_title(simulation), xlabel=_YEARS)
    grid[0, 0].set_ylabel("Treated episodes averted\nper 1,000 people, cumulative")
    _legend(figure, handles, loc="outside right center")
    return figure


def _bars(simulations: Sequence["Simulation"], labels: Mapping[str, str], stack: bool, what: str) -> "Figure":
    """A row for each regimen and a column for each simulation."""
    names = list(_styles(simulations))
    figure, grid = new_figure(len(names), len(simulations), (7 if len(simulations) == 1 else 4.5, 1.3), sharey="col")
    figure.set_figheight(figure.get_figheight() + 1.5)
    handles = {}
    for column, simulation in zip(grid.T, simulations, strict=True):
        table = simulation.yearly().query("year >= 0").groupby(["regimen", "year"])[list(labels)].median()
        table *= 1000 / simulation.settings["setting"]["population"]
        for axes, name in zip(column, names, strict=True):
            axes.set_xticks(range(0, simulation.settings["years"] + 1, 1 + simulation.settings["years"] // 16))
            axes.tick_params(labelbottom=name == names[-1])
            if name not in table.index:
                continue
            rows, bottom = table.loc[name], 0
            drawn = [quantity for quantity in labels if stack or rows[quantity].any()]
            for at, quantity in enumerate(drawn):
                width = 0.8 if stack else 0.8 / len(drawn)
                places = rows.index + (0 if stack else (at + 0.5) * width - 0.4)
                colour = COLOURS[list(labels).index(quantity)]
                handles[labels[quantity]] = axes.bar(places, rows[quantity], width, bottom=bottom, color=colour)
                bottom = bottom + rows[quantity] * stack
        column[0].set_title(_title(simulation))
        column[-1].set_xlabel("Year; the policy changes after year 0")
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(literal(name))
    figure.supylabel(f"{what} per 1,000 people", fontsize="medium")
    if ordered := {label: handles[label] for label in labels.values() if label in handles}:
        _legend(figure, ordered, loc="outside upper center", ncols=len(ordered), columnspacing=1, handlelength=1)
    return figure


def cases(simulations: Sequence["Simulation"]) -> "Figure":
    labels = {"treated_relapses": "Relapses", "treated_bite_infections": "Infections from bites"}
    return _bars(simulations, labels, True, "Treated episodes")


def courses(simulations: Sequence["Simulation"]) -> "Figure":
    return _bars(simulations, _COURSES, False, "Tests and courses")


def plot_sensitivity(result: Tables, parameters: Sequence[str] | None = None) -> "Figure":
    """Medians and 95% intervals from `sensitivity`, with a row for each of the `parameters`, by default all.

    A star marks the baseline's value.
    """
    if not isinstance(result, Tables) or result.tree.attrs["model"] != "community":
        raise InputError(f"This needs the result of vx.community.sensitivity; got {result!r}.")
    summary, cases = result.summary().reset_index(), result.table("cases").reset_index()
    varied = list(cases["parameter"].unique())
    chosen = [parameters] if isinstance(parameters, str) else list(parameters or varied)
    for name in chosen:
        require_choice("Each parameter", name, varied)
    year, styles, handles = result.settings["years"], _styles([result]), {}
    panels = {
        "pcr_prevalence_before": (100, "PCR prevalence in year 0 (%)"),
        "pcr_reduction": (100, f"Reduction in PCR prevalence, year {year} (%)"),
        "treated_cases_averted_per_1000": (1, f"Treated episodes averted per 1,000 by year {year}"),
    }
    figure, grid = new_figure(len(chosen), len(panels), (4.6, 2.4), width_ratios=(2, 3, 3))
    figure.set_figheight(figure.get_figheight() + 0.6)
    for row, parameter in zip(grid, chosen, strict=True):
        own = cases[cases["parameter"] == parameter]
        ticks = [literal(value) + "*" * marked for value, marked in zip(own["value"], own["is_baseline"], strict=True)]
        for axes, (quantity, (scale, title)) in zip(row, panels.items(), strict=True):
            rows = summary[(summary["parameter"] == parameter) & (summary["quantity"] == quantity)]
            names = [name for name in styles if (styles[name]["color"] == _GREY) == quantity.endswith("before")]
            for at, name in enumerate(names):
                median, lower, upper = scale * rows[rows["regimen"] == name][["median", "lower", "upper"]].to_numpy().T
                places = np.arange(len(own)) + 0.7 * ((at + 0.5) / len(names) - 0.5)
                axes.vlines(places, lower, upper, color=styles[name]["color"], linewidth=1.2)
                (handles[name],) = axes.plot(places, median, "o", markersize=4, color=styles[name]["color"])
            axes.set(xticks=range(len(own)), xticklabels=ticks, xlabel=parameter, xlim=(-0.5, len(own) - 0.5))
            axes.set_ylim(min(0, axes.get_ylim()[0]), 1.05 * axes.get_ylim()[1])
            if parameter == chosen[0]:
                axes.set_title(title, fontsize="medium")
    _legend(figure, handles, loc="outside upper center", ncols=min(len(handles), 8))
    return figure
