"""Figures of a trial's power, its follow-up, and the causes of its recurrences."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.io.figures import COLOURS, caption, literal, new_figure
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.io.results import Tables, require_result
from vivax_jax.numerics.kaplan_meier import kaplan_meier
from vivax_jax.trials.pv3rs import require_classified

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EFFICACIES = {"efficacy_by_hazard_ratio": ("1 − hazard ratio", "s"), "efficacy_by_risk_ratio": ("1 − risk ratio", "o")}
_MOST_COLUMNS = 3


def plot_power(result: Tables) -> "Figure":
    """Draw the power against the number of patients, beside the efficacy that the trial would appear to have.

    Args:
        result: The result of `power` or `sample_size`.

    Returns:
        A Matplotlib figure with a curve for each length of follow-up, and the assumptions written beneath.
    """
    require_result(result, Tables, "trial", "vx.trials.power or sample_size")
    settings, summary = result.settings, result.summary()
    figure, ((left, right),) = new_figure(1, 2, (5.6, 5.2), width_ratios=(3, 2))
    tried = summary
    if "power" in settings:
        tried = result.table("tried")
        tried = tried[tried["patients"] <= 2.5 * summary["patients"].max()]
        left.axhline(100 * settings["power"], color="0.6", linewidth=0.8)
    for at, (days, own) in enumerate(tried.sort_values("patients").groupby("days")):
        needed = summary.loc[summary["days"] == days, "patients"].iloc[0]
        label, colour = f"{days} days" + f": {needed:,} patients" * ("power" in settings), COLOURS[at % len(COLOURS)]
        left.errorbar(
            own["patients"], 100 * own["power"], 196 * own["standard_error"], fmt=".-", color=colour, label=label
        )
        if "power" in settings:
            left.vlines(needed, 0, 100 * settings["power"], colour, ":")
    control, treatment = map(literal, settings["regimens"])
    arm = "each arm" if settings["allocation"] == 1 else "the control arm"
    measure = "Assurance" if settings["assurance"] else "Power"
    left.set(xlabel=f"Patients in {arm}", ylabel=f"{measure} (%)", ylim=(0, 102), xlim=(0, None))
    left.set_title(f"{treatment} against {control}" + ", non-inferiority" * (settings["margin"] is not None))
    left.legend(title="Follow-up", frameon=False)
    _efficacies(right, summary.drop_duplicates("days").sort_values("days"))
    caption(
        figure,
        literal(
            " ".join(
                f"{topic.capitalize()}: {text}" for topic, text in result.table("assumptions")["assumption"].items()
            )
        ),
    )
    return figure


def _efficacies(axes: Any, rows: pd.DataFrame) -> None:
    if np.isfinite(true := rows["true_efficacy"].iloc[0]):
        axes.axhline(100 * true, color="black", linestyle="--", label="True, against hypnozoites")
    for (column, (label, marker)), shade in zip(_EFFICACIES.items(), ("0.2", "0.55"), strict=True):
        axes.plot(rows["days"], 100 * rows[column], marker=marker, color=shade, label=label)
    axes.set(title="What a large trial would report", xlabel="Days of follow-up", xticks=rows["days"])
    axes.set(ylabel="Efficacy relative to the control (%)", ylim=(min(0, axes.get_ylim()[0]), 102))
    axes.legend(frameon=False)


def _treatments(table: pd.DataFrame) -> pd.Series:
    if "regimen" in table:
        return table["drug"] + (" + " + table["regimen"]).where(~table["regimen"].isin(["none", ""]), " alone")
    return table["drug"] + np.where(table["radical_cure"], " + radical cure", " alone")


def plot_relapse_probabilities(probabilities: pd.DataFrame) -> "Figure":
    """Draw each recurrence's probability of being a relapse against the days since its patient's treatment.

    Args:
        probabilities: The table from `vx.radical_cure.relapse_probabilities` or `vx.washout.relapse_probabilities`.

    Returns:
        A Matplotlib figure with a panel for each site and treatment. Genotyped recurrences have their own colour.
    """
    require_classified(probabilities, ("site", "drug", "time"))
    table = probabilities.assign(genotyped=probabilities.get("genotyped", False))
    panels = table.groupby(["site", _treatments(table)])
    columns = min(len(panels), _MOST_COLUMNS)
    size = (max(3.8, 7 / columns), 3.4)
    figure, grid = new_figure(-(-len(panels) // columns), columns, size, sharey=True)
    marks = {}
    for axes, ((site, treatment), rows) in zip(grid.flat, panels, strict=False):
        for genotyped, own in rows.groupby("genotyped"):
            colour, label = COLOURS[int(genotyped)], "Timing and genetics" if genotyped else "Timing alone"
            if "lower" in own:
                axes.vlines(own["time"], own["lower"], own["upper"], colour, linewidth=0.6, alpha=0.25)
            marks[label] = axes.scatter(own["time"], own["relapse_probability"], 9, colour, alpha=0.7, linewidths=0)
        share = f"{rows['relapse_probability'].mean():.0%} of {len(rows):,} are relapses"
        axes.set_title(literal(f"{site}: {treatment}\n{share}"), fontsize=10)
        axes.set(xlabel="Days since treatment", xlim=(0, 1.03 * table["time"].max()), ylim=(-0.03, 1.03))
    for axes in grid[:, 0]:
        axes.set_ylabel("Probability of relapse")
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=2, frameon=False, markerscale=2)
    notes = ["A point is a recurrence.", "Lines are 95% credible intervals." * ("lower" in table)]
    notes.append(
        "The washout models take radical cure to be perfect, so 0 after it is an assumption."
        * ("radical_cure" in table)
    )
    caption(figure, " ".join(filter(None, notes)))
    return figure


def plot_first_recurrences(recurrences: Recurrences) -> "Figure":
    first = recurrences.table.query("episode == 1")
    figure, ((axes,),) = new_figure(panel=(7, 4.4))
    labels = []
    for treatment, rows in first.groupby(_treatments(first)):
        days, recurred, _ = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy(float), np.ones(len(rows)))
        axes.step([0, *days], [0, *100 * recurred], where="post")
        labels.append(literal(f"{treatment} ({len(rows):,})"))
    axes.set(title="First recurrences, all sites together", xlabel="Days since treatment", ylim=(-2, 102))
    axes.set_ylabel("Recurred, by Kaplan-Meier (% of patients)")
    axes.legend(axes.lines, labels, title="First treatment (patients)", frameon=False)
    return figure
