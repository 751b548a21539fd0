"""Figures of a trial's power, its follow-up, and the causes of its recurrences."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.io.figures import GREY, caption, legend_above, literal, new_figure
from vivax_jax.io.labels import site_label
from vivax_jax.io.marks import BAND_ALPHA, INK, MARKERS, band_key, line_key, panel_title, shades, wrapped
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.io.results import Tables, require_result
from vivax_jax.numerics.kaplan_meier import kaplan_meier
from vivax_jax.radical_cure.arm_styles import arm_label, arm_styles
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.regimens import NO_DRUG
from vivax_jax.trials.pv3rs import require_classified

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EFFICACIES = {"efficacy_by_hazard_ratio": ("1 − hazard ratio", "s"), "efficacy_by_risk_ratio": ("1 − risk ratio", "o")}
_EVIDENCE = ("From timing alone", "From timing and genetics")
_MOST_COLUMNS = 3
_MOST_BANDS = 6
_Z = 1.96


def plot_power(result: Tables) -> "Figure":
    """Draw the power against the number of patients, above the efficacy that the trial would appear to have.

    Args:
        result: The result of `power` or `sample_size`.

    Returns:
        A Matplotlib figure with a curve for each length of follow-up, and the assumptions written beneath.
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
    words = result.table("assumptions")["assumption"].to_dict()
    for role, name in zip(("control", "treatment"), settings["regimens"], strict=True):
        words[role] = words[role].replace(name, regimen_label(name), 1)
    marks = "Bars, where visible, are 95% intervals for simulation error."
    marks += " Dotted lines mark the sizes that reach the target." if "power" in settings else ""
    caption(figure, marks, *(literal(f"{topic.capitalize()}: {text}") for topic, text in words.items()))
    return figure


def _legend_beside(axes: "Axes", keys: dict[str, Any], title: str) -> None:
    look: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9, "alignment": "left"}
    axes.legend(keys.values(), keys, title=title, loc="upper left", bbox_to_anchor=(1, 1), **look)


def _powers(axes: "Axes", result: Tables) -> None:
    settings, summary = result.settings, result.summary()
    target, tried = settings.get("power"), summary
    if target:
        tried = result.table("tried")
        tried = tried[tried["patients"] <= 2.5 * summary["patients"].max()]
    by_days, keys = tried.sort_values("patients").groupby("days"), {}
    for at, (colour, (days, own)) in enumerate(zip(shades(len(by_days)), by_days, strict=True)):
        look: dict[str, Any] = {"marker": MARKERS[at % len(MARKERS)], "markersize": 3.5}
        axes.errorbar(own["patients"], 100 * own["power"], 100 * _Z * own["standard_error"], color=colour, **look)
        label = f"{days} days"
        if target:
            needed = summary.loc[summary["days"] == days, "patients"].iloc[0]
            axes.vlines(needed, 0, 100 * target, colour, ":")
            label += f": {needed:,} patients"
        keys[label] = line_key(colour, **look)
    if target:
        keys[f"Target of {100 * target:g}%"] = axes.axhline(100 * target, color=GREY, linewidth=0.8)
    arm = "each arm" if settings["allocation"] == 1 else "the control arm"
    axes.set(xlabel=f"Patients in {arm}", xlim=(0, 1.05 * tried["patients"].max()))
    axes.set(ylabel=f"{'Assurance' if settings['assurance'] else 'Power'} (%)", ylim=(0, 103))
    axes.locator_params(axis="x", integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    _legend_beside(axes, keys, "Follow-up")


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
    _legend_beside(axes, keys, "Efficacy")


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
    columns = 2 if len(panels) == 4 else min(len(panels), _MOST_COLUMNS)
    width = 1.5 + 5.5 / columns
    figure, grid = new_figure(-(-len(panels) // columns), columns, (width, min(0.85 * width, 3.6)), sharey=True)
    looks = [{"color": colour, "marker": marker} for colour, marker in zip(shades(2), "o^", strict=True)]
    for axes, ((site, treatment), rows) in zip(grid.flat, panels, strict=False):
        for genotyped, own in rows.groupby("genotyped"):
            look = looks[int(genotyped)]
            if "lower" in own:
                axes.vlines(own["time"], own["lower"], own["upper"], look["color"], linewidth=0.6, alpha=0.25)
            axes.scatter(own["time"], own["relapse_probability"], 14, alpha=0.8, linewidths=0, **look)
        share = f"Expected relapses: {rows['relapse_probability'].mean():.0%} of {len(rows):,}"
        panel_title(axes, wrapped(f"{site_label(site)}: {treatment}\n{share}", int(10.5 * width)))
        axes.set(xlabel="Days since treatment", xlim=(0, 1.03 * table["time"].max()), ylim=(-0.03, 1.03))
    for axes in grid[:, 0]:
        axes.set_ylabel("Probability of relapse")
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    shown = sorted(set(table["genotyped"].astype(int)))
    legend_above(
        figure, {_EVIDENCE[at]: line_key(looks[at]["color"], marker=looks[at]["marker"], ls="") for at in shown}
    )
    text = "Each point is a recurrence."
    if "lower" in table:
        text += " It is at the posterior mean, and its vertical line is the 95% credible interval."
    if "radical_cure" in table and table["radical_cure"].any():
        text += " The washout models take radical cure to be perfect, so 0 after it is an assumption."
    caption(figure, text)
    return figure


def _greenwood_limits(recurred: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 95% limits of a Kaplan-Meier curve on the log-log scale, which are NaN once everyone has recurred."""
    with np.errstate(divide="ignore", invalid="ignore"):
        free = np.where(recurred < 1, 1 - recurred, np.nan)
        spread = np.exp(_Z * np.sqrt(np.cumsum(np.diff(1 / free, prepend=1) / sizes)) / -np.log(free))
    return 1 - free ** (1 / spread), 1 - free**spread


def plot_first_recurrences(recurrences: Recurrences) -> "Figure":
    """Each arm's Kaplan-Meier curve, for a trial that was read from its visits."""
    first = recurrences.table.query("episode == 1")
    arms = first.groupby([first["regimen"].replace("", NO_DRUG), "drug"])
    figure, ((axes,),) = new_figure(panel=(7.0, 3.8))
    styles, has_bands, keys = arm_styles(arms.groups), len(arms) <= _MOST_BANDS, {}
    for arm, rows in arms:
        days, recurred, sizes = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy(float), np.ones(len(rows)))
        key: Any = axes.step([0, *days], [0, *100 * recurred], where="post", **styles[arm])[0]
        if has_bands:
            lower, upper = _greenwood_limits(recurred, sizes)
            colour = styles[arm]["color"]
            axes.fill_between(days, 100 * lower, 100 * upper, step="post", color=colour, alpha=BAND_ALPHA, linewidth=0)
            key = band_key(colour), key
        keys[literal(f"{arm_label(*arm)} (n = {len(rows):,})")] = key
    axes.set(xlabel="Days since treatment", xlim=(0, None), ylabel="Patients with a recurrence (%)", ylim=(-2, 102))
    legend_above(figure, keys, handlelength=2.6)
    text = "Lines are Kaplan-Meier curves of the first recurrence, for all sites together, and n counts the patients."
    caption(figure, text + (" Bands are 95% confidence intervals." if has_bands else ""))
    return figure
