"""Figures of the deterministic model, and the look that those of the stochastic model share."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.figures import COLOURS, GREY, caption, headline, legend_above, new_figure
from vivax_jax.io.labels import rounded_percent
from vivax_jax.io.marks import from_zero, label_rows, line_with_band, panel_title
from vivax_jax.io.reading import counted
from vivax_jax.scenario.calendar import MONTH_STARTS, MONTHS
from vivax_jax.scenario.season import Season
from vivax_jax.transmission.assumptions import has_campaign, is_dated, treatment, when
from vivax_jax.transmission.parameters import Setting
from vivax_jax.transmission.rates import mosquito_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 8.5
_MOST_BASINS = 8
_MOST_MONTHS_MARKED = 16
# By column: its scale, its panel's title and its axis
_CURVES = {
    "blood_stage": (100, "A. Blood-stage infection", "Share of people (%)"),
    "liver_only": (100, "B. Hypnozoites only", "Share of people (%)"),
    "bite_rate": (DAYS_PER_YEAR, "C. Force of infection", "Infections per\nperson a year"),
}
_BURDEN = "Burden is days of parasite carriage (blood or liver) plus days of mosquito infection, per person,"


class Arm(NamedTuple):
    """`prefix` begins the names of its tables and columns."""

    prefix: str
    label: str
    colour: str
    line: str

    @property
    def style(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.line, "label": self.label}


def arms_of(settings: dict[str, Any], compared: bool) -> list[Arm]:
    """The campaign and its comparator, which a file from an earlier release lacks."""
    untreated = Arm("untreated_", "No campaign", GREY, "--")
    if not has_campaign(settings):
        return [untreated._replace(prefix="")]
    return [Arm("", "Campaign", COLOURS[0], "-"), *([untreated] if compared else [])]


def as_percent(chance: float, decimals: int = 1) -> str:
    """What is merely rare or usual is not rounded to never or always."""
    least = 10.0 ** -(decimals + 2)
    if 0 < chance <= least / 2:
        return f"<{least:.{decimals}%}"
    return f">{1 - least:.{decimals}%}" if 1 - least / 2 <= chance < 1 else f"{chance:.{decimals}%}"


def reach(settings: dict[str, Any]) -> str:
    """Who gets the drugs, without which a campaign's figure would mislead. A map has many coverages."""
    given = treatment(settings)
    reached, cured = (float(np.mean(given[name])) for name in ("reached_fraction", "radical_cure_fraction"))
    if not reached:
        return ""
    if cured == 1 and "coverages" not in settings:
        return "This is a best case: everyone takes both drugs in every round."
    given_cure = f"{rounded_percent(cured / reached)} of those reached get radical cure."
    if cured == reached:
        given_cure = "all who are reached get radical cure, which is a best case."
    if "coverages" not in settings:
        return f"An average round reaches {rounded_percent(reached)} of people, and {given_cure}"
    unreached = float(np.mean(settings["setting"]["unreached_fraction"] or 0))
    if not unreached:
        return given_cure.capitalize()
    return f"Coverage is of the {rounded_percent(1 - unreached)} who can be reached, and {given_cure}"


def by_arm(values: dict[Arm, str]) -> str:
    return ", against ".join(
        f"{value} with {'no' if arm.colour == GREY else 'the'} campaign" for arm, value in values.items()
    )


def add_legend(figure: "Figure", axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    legend_above(figure, dict(zip(labels, handles, strict=True)))


def label_days(axes: Any, settings: dict[str, Any]) -> None:
    """Label the horizontal axis with months if day 0 is 1 January. Its limits must have been set."""
    if not is_dated(settings):
        is_seasonal = np.any(settings["setting"]["seasonal_amplitude"])
        axes.set_xlabel("Days from a peak of mosquito births" if is_seasonal else "Days")
        return
    first, last = axes.get_xlim()
    months = np.arange(12 * int(first // DAYS_PER_YEAR), 12 * int(last // DAYS_PER_YEAR + 1))
    days = months // 12 * DAYS_PER_YEAR + MONTH_STARTS[months % 12]
    months, days = (each[(days >= first) & (days <= last)] for each in (months, days))
    most = _MOST_MONTHS_MARKED
    every = next((each for each in (1, 2, 3, 4, 6) if len(months) <= each * most), 12 * -(-len(months) // (12 * most)))
    marked = months[months % every == 0]
    years = [(f"\nyear {month // 12 + 1}" if month % 12 == 0 or month == marked[0] else "") for month in marked]
    axes.set_xticks(
        days[months % every == 0], [MONTHS[month % 12][:3] + year for month, year in zip(marked, years, strict=True)]
    )
    axes.set_xlabel("Date (first of the month)")


def mark_campaign(axes: Any, settings: dict[str, Any], last_day: float) -> None:
    controls = [each["day"] for each in settings["campaign"].get("vector_control", ())]
    for days, label, style in (
        (settings["campaign"]["days"], "Round of mass treatment", {"color": COLOURS[4], "linewidth": 0.9}),
        (controls, "Vector control starts", {"color": COLOURS[2], "linewidth": 1.3, "linestyle": ":"}),
    ):
        for day in (day for day in days if day <= last_day):
            axes.axvline(day, zorder=0, label=label, **style)


def prevalence(daily: pd.DataFrame, summary: pd.DataFrame, settings: dict[str, Any]) -> "Figure":
    figure, grid = new_figure(len(_CURVES), 1, (WIDTH, 2.0), sharex=True)
    arms = arms_of(settings, "untreated_blood_stage" in daily)
    for axes, (name, (scale, title, unit)) in zip(grid.flat, _CURVES.items(), strict=True):
        for arm in arms:
            columns = (arm.prefix + name + end for end in ("", "_lower", "_upper"))
            line_with_band(axes, daily.index, *(scale * daily[each] for each in columns if each in daily), **arm.style)
        mark_campaign(axes, settings, daily.index[-1])
        axes.set(ylabel=unit, xlim=daily.index[[0, -1]])
        from_zero(axes)
        panel_title(axes, title)
    figure.align_ylabels()
    label_days(grid[-1, 0], settings)
    add_legend(figure, grid[0, 0])
    spread = f"Lines are medians, and bands hold the central 95% of {settings['draws']} draws of the parameters."
    caption(figure, spread if "blood_stage_lower" in daily else "The model is deterministic.", reach(settings))
    if "mean_prevalence" in summary.index:  # a file from an earlier release lacks it
        means = {arm: as_percent(summary.loc["mean_prevalence", f"{arm.prefix}mean"]) for arm in arms}
        first, last = (when(settings, summary.loc["mean_prevalence", end]) for end in ("from_day", "to_day"))
        headline(figure, f"Mean blood-stage prevalence from {first} to {last}: {by_arm(means)}")
    return figure


def _draw_mosquitoes(axes: Any, settings: dict[str, Any], days: np.ndarray) -> None:
    names = ("mosquitoes_per_person", "mosquito_death_rate", "seasonal_amplitude")
    middle: dict[str, Any] = {name: np.median(settings["setting"][name]) for name in names}
    if is_dated(settings):
        middle["season"] = Season(**settings["setting"]["season"])
    with computed_values():
        density = np.asarray(mosquito_density(Setting(**middle), days))
    axes.plot(days, density, color=COLOURS[2])
    axes.set(ylabel="Mosquitoes\nper person", ylim=(0, 1.1 * density.max() or 1))
    panel_title(axes, "A. Mosquito numbers")


def _shade_window(axes: Any, settings: dict[str, Any], last_day: float) -> None:
    window, years = np.array(settings["window"]), [0]
    if settings.get("window_recurs"):
        window -= window[0] // DAYS_PER_YEAR * DAYS_PER_YEAR
        years = list(range(-1, int(last_day // DAYS_PER_YEAR) + 1))
    for year in years:
        axes.axvspan(*window + year * DAYS_PER_YEAR, color="#FCF1DA", label="When rounds are allowed")


def _outcomes(table: pd.DataFrame, settings: dict[str, Any]) -> tuple[str, list[str], str]:
    """What each schedule achieves: a heading, a label for each, and what they mean."""
    period, untreated = f"the {settings['horizon']:g} days from the first round", table.get("untreated_objective")
    if "aim" in settings:
        rows = table[["probability", "lower", "upper"]].to_numpy()
        meaning = (
            f"With no campaign the chance is {as_percent(table['untreated_probability'].iloc[0])}. The chances shown "
            "are from the simulations that chose the best schedule, and so flatter it."
        )
        labels = ["{} ({} to {})".format(*map(as_percent, row)) for row in rows]
        return f"Chance of {settings['aim']}\n(95% interval)", labels, meaning
    means = " Values are means over the draws." if settings["draws"] else ""
    if settings["objective"] is None and untreated is not None and untreated.all():
        averted = (1 - table["objective"] / untreated).round(3) + 0  # not −0
        labels = [
            f"{value:,.1f} ({share:.1%} averted)" for value, share in zip(table["objective"], averted, strict=True)
        ]
        heading = f"Burden, days per person\n(no campaign: {untreated.iloc[0]:,.1f})"
        own = " That with no campaign is for the best schedule's period." if untreated.round(1).nunique() > 1 else ""
        return heading, labels, f"{_BURDEN} cumulative over {period}.{own}{means}"
    heading, labels = "Objective" if settings["objective"] else "Burden", [f"{each:.4g}" for each in table["objective"]]
    if untreated is not None:
        heading += "\n(with no campaign)"
        labels = [f"{label} ({alone:.4g})" for label, alone in zip(labels, untreated, strict=True)]
    return heading, labels, f"The objective is over {period}, and lower is better.{means}"


def basins(table: pd.DataFrame, settings: dict[str, Any]) -> "Figure":
    table = table.head(_MOST_BASINS)
    days = table.filter(like="day_").to_numpy()
    heights = [1.1, 0.3 + 0.3 * len(table)]
    figure, grid = new_figure(2, 1, (WIDTH, (sum(heights) + 1.4) / 2), sharex=True, height_ratios=heights)
    seasons, schedules = grid[:, 0]
    axis_days = np.linspace(days.min() // DAYS_PER_YEAR, days.max() // DAYS_PER_YEAR + 1, 400) * DAYS_PER_YEAR
    _draw_mosquitoes(seasons, settings, axis_days)
    for row, schedule in enumerate(days):
        label, face = ("Rounds of another schedule", "white") if row else ("Rounds of the best schedule", COLOURS[0])
        schedules.plot(schedule, [row] * len(schedule), "o-", lw=0.6, ms=5, color=COLOURS[0], mfc=face, label=label)
    if settings["window"]:
        _shade_window(schedules, settings, axis_days[-1])
    heading, labels, meaning = _outcomes(table, settings)
    label_rows(schedules, labels, 40)
    schedules.annotate(heading, (0, 1), (-7, 0), "axes fraction", "offset points", ha="right", va="bottom", size=9)
    schedules.set_xlim(axis_days[[0, -1]] + [-8, 8])
    which = "were simulated" if "aim" in settings else "no small change improves"
    panel_title(schedules, f"B. Schedules that {which}, the best first")
    label_days(schedules, settings)
    add_legend(figure, schedules)
    caption(figure, meaning, reach(settings))
    best = [when(settings, round(day)) for day in days[0]]
    rounds = f"on {' and '.join(best)}" if len(best) <= 2 else f"from {best[0]} to {best[-1]}"
    headline(figure, f"The best schedule found has {counted(len(best), 'rounds')}, {rounds}")
    return figure
