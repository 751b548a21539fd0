"""Figures of a trial's power, its follow-up, and the causes of its recurrences."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.io.figures import GREY, abreast, caption, headline, legend_above, literal, new_figure, new_panels
from vivax_jax.io.labels import extremes, rounded_percent, site_label
from vivax_jax.io.marks import (
    INK,
    MARKERS,
    legend_beside,
    line_key,
    line_with_band,
    panel_title,
    point_with_bar,
    shades,
    wrapped,
)
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.io.results import Tables, require_result
from vivax_jax.numerics.kaplan_meier import greenwood_limits, kaplan_meier
from vivax_jax.radical_cure.arm_styles import arm_label, arm_styles
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.regimens import NO_DRUG
from vivax_jax.trials.pv3rs import require_classified

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EFFICACIES = {"efficacy_by_hazard_ratio": ("1 − hazard ratio", "s"), "efficacy_by_risk_ratio": ("1 − risk ratio", "o")}
_EVIDENCE = ("From timing alone", "From timing and genetics")
_FAINT = {"linewidth": 0.6, "alpha": 0.25}
_MOST_BANDS = 6
_Z = 1.96


def plot_power(result: Tables) -> "Figure":
    """Draw the power against the number of patients, above the efficacy that the trial would appear to have.

    Args:
        result: The result of `power` or `sample_size`.

    Returns:
        A Matplotlib figure with a curve for each length of follow-up, headed by the size or the power found.
    """
    require_result(result, Tables, "trial", "vx.trials.power or sample_size")
    settings, summary = result.settings, result.summary()
    height = max(2.8, 1.4 + 0.2 * summary["days"].nunique())
    figure, ((top,), (bottom,)) = new_figure(2, 1, (8.5, height), height_ratios=(height, 2.2))
    _powers(top, result)
    control, treatment = map(regimen_label, settings["regimens"])
    aim = "Non-inferiority trial. " if settings["margin"] is not None else ""
    panel_title(top, wrapped(f"{aim}Treatment: {treatment}. Control: {control}.", 85))
    _efficacies(bottom, summary.drop_duplicates("days").sort_values("days"))
    caption(
        figure,
        "Bars, where visible, are 95% intervals for simulation error.",
        "Dotted lines mark the sizes that reach the target." if "power" in settings else "",
        "Everyone is eligible and adherent,",
        "and some are lost at random." if np.any(settings["loss"]) else "and nobody is lost to follow-up.",
        "Assurance is the power averaged over the fit." if settings["assurance"] else "The truth is taken as certain.",
        doubtful=bool(settings["warnings"]),
    )
    headline(figure, _answer(summary, settings))
    return figure


def _counted_arm(settings: dict[str, Any]) -> str:
    return "each arm" if settings["allocation"] == 1 else "the control arm"


def _answer(summary: pd.DataFrame, settings: dict[str, Any]) -> str:
    kind, arm = "assurance" if settings["assurance"] else "power", _counted_arm(settings)
    rows = summary.set_index(summary["days"].map("{} days of follow-up".format))
    if "power" in settings:
        sizes = extremes(rows["patients"].items(), "{:,}".format)
        return f"Patients in {arm} for {100 * settings['power']:g}% {kind}: {sizes}"
    most = rows["patients"].max()
    powers = extremes(rows.loc[rows["patients"] == most, "power"].items(), rounded_percent)
    return f"{kind.capitalize()} of {most:,} patients in {arm}: {powers}"


def _powers(axes: "Axes", result: Tables) -> None:
    settings, summary = result.settings, result.summary()
    target, tried = settings.get("power"), summary
    if target:
        tried = result.table("tried")
        tried = tried[tried["patients"] <= 2.5 * summary["patients"].max()]
    by_days = tried.sort_values("patients").groupby("days")
    keys: dict[str, Any] = {}
    for at, (colour, (days, own)) in enumerate(zip(shades(len(by_days)), by_days, strict=True)):
        look: dict[str, Any] = {"marker": MARKERS[at % len(MARKERS)], "markersize": 3.5, "linestyle": "-"}
        power, error = 100 * own["power"], 100 * _Z * own["standard_error"]
        key = point_with_bar(
            axes, own["patients"], power, power - error, power + error, color=colour, upright=True, **look
        )
        label = f"{days} days"
        if target:
            needed = summary.loc[summary["days"] == days, "patients"].iloc[0]
            axes.vlines(needed, 0, 100 * target, colour, ":")
            label += f": {needed:,} patients"
        keys[label] = key
    if target:
        keys[f"Target of {100 * target:g}%"] = axes.axhline(100 * target, color=GREY, linewidth=0.8)
    axes.set(xlabel=f"Patients in {_counted_arm(settings)}", xlim=(0, 1.05 * tried["patients"].max()))
    axes.set(ylabel=f"{'Assurance' if settings['assurance'] else 'Power'} (%)", ylim=(0, 103))
    axes.locator_params(axis="x", integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    legend_beside(axes, keys, "Follow-up")


def _efficacies(axes: "Axes", rows: pd.DataFrame) -> None:
    keys: dict[str, Any] = {}
    if np.isfinite(true := rows["true_efficacy"].iloc[0]):
        keys["True, against hypnozoites"] = axes.axhline(100 * true, color="black", linestyle="--", linewidth=1)
    for (column, (label, marker)), face in zip(_EFFICACIES.items(), (INK, "white"), strict=True):
        (keys[label],) = axes.plot(rows["days"], 100 * rows[column], marker=marker, color=INK, mfc=face, linewidth=1)
    panel_title(axes, "The efficacy that a very large trial would report")
    axes.set(xlabel="Days of follow-up", xlim=(0, 1.05 * rows["days"].max()))
    lowest = 100 * np.nanmin(np.r_[0, true, rows[list(_EFFICACIES)].to_numpy().ravel()])
    room = 0.04 * (100 - lowest)
    axes.set(ylabel="Efficacy relative to\nthe control (%)", ylim=(lowest - room, 100 + room))
    legend_beside(axes, keys, "Efficacy")


def _treatments(table: pd.DataFrame) -> list[str]:
    if "regimen" in table:
        return list(map(arm_label, table["regimen"].replace("", NO_DRUG), table["drug"]))
    return list(table["drug"] + np.where(table["radical_cure"], " + radical cure", " alone"))


def plot_relapse_probabilities(probabilities: pd.DataFrame) -> "Figure":
    """Draw each recurrence's probability of being a relapse against the days since its patient's treatment.

    Args:
        probabilities: The table from `vx.radical_cure.relapse_probabilities` or `vx.washout.relapse_probabilities`.

    Returns:
        A Matplotlib figure with a panel for each site and treatment. Genotyped recurrences have their own marker.
    """
    require_classified(probabilities, ("site", "drug", "time"))
    table = probabilities.assign(genotyped=probabilities.get("genotyped", False), arm=_treatments(probabilities))
    panels = table.groupby(["site", "arm"])
    columns = abreast(len(panels))
    width = 1.5 + 5.5 / columns
    figure, grid = new_panels(len(panels), columns, (width, min(0.85 * width, 3.6)), sharey=True)
    looks = list(zip(shades(2), "o^", strict=True))
    for axes, ((site, treatment), rows) in zip(grid, panels, strict=True):
        for genotyped, own in rows.groupby("genotyped"):
            (colour, marker), chance = looks[int(genotyped)], own["relapse_probability"]
            limits = own.get("lower", chance), own.get("upper", chance)
            look: dict[str, Any] = {"marker": marker, "markersize": 4, "mew": 0, "alpha": 0.8}
            point_with_bar(axes, own["time"], chance, *limits, color=colour, upright=True, bar=_FAINT, **look)
        share = f"Expected relapses: {rows['relapse_probability'].mean():.0%} of {len(rows):,}"
        panel_title(axes, wrapped(f"{site_label(site)}: {treatment}\n{share}", int(10.5 * width)))
        axes.set(xlabel="Days since treatment", xlim=(0, 1.03 * table["time"].max()), ylim=(-0.03, 1.03))
    for axes in grid[::columns]:
        axes.set_ylabel("Probability of relapse")
    shown = sorted(set(table["genotyped"].astype(int)))
    legend_above(figure, {_EVIDENCE[at]: line_key(looks[at][0], marker=looks[at][1], ls="") for at in shown})
    text = "Each point is a recurrence."
    if "lower" in table:
        text += " It is at the posterior mean, and its vertical line is the 95% credible interval."
    if "radical_cure" in table and table["radical_cure"].any():
        text += " The washout models take radical cure to be perfect, so 0 after it is an assumption."
    caption(figure, text)
    return figure


def plot_first_recurrences(recurrences: Recurrences) -> "Figure":
    """Each arm's Kaplan-Meier curve, for a trial that was read from its visits."""
    first = recurrences.table.query("episode == 1")
    arms = first.groupby([first["regimen"].replace("", NO_DRUG), "drug"])
    figure, ((axes,),) = new_figure(panel=(7.0, 3.8))
    styles, has_bands, keys = arm_styles(arms.groups), len(arms) <= _MOST_BANDS, {}
    for arm, rows in arms:
        days, recurred, sizes = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy(float), np.ones(len(rows)))
        curves = recurred, *(greenwood_limits(recurred, sizes) if has_bands else ())
        steps = (np.r_[0, 100 * each] for each in curves)
        key = line_with_band(axes, np.r_[0, days], *steps, drawstyle="steps-post", **styles[arm])
        keys[literal(f"{arm_label(*arm)} (n = {len(rows):,})")] = key
    axes.set(xlabel="Days since treatment", xlim=(0, None), ylabel="Patients with a recurrence (%)", ylim=(-2, 102))
    legend_above(figure, keys, handlelength=2.6)
    text = "Lines are Kaplan-Meier curves of the first recurrence, for all sites together, and n counts the patients."
    caption(figure, text + (" Bands are 95% confidence intervals." if has_bands else ""))
    return figure
