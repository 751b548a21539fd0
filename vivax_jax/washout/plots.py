"""Fitted curves over the Kaplan-Meier curves of each arm."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from scipy.special import softmax

from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.estimate import Estimate
from vivax_jax.io.figures import COLOURS, abreast, caption, legend_above, new_figure
from vivax_jax.io.labels import site_label
from vivax_jax.io.marks import band_key, in_percent, line_key, line_with_band, panel_title, wrapped
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.numerics.kaplan_meier import greenwood_limits, kaplan_meier
from vivax_jax.washout.data import Trial, make_trial, require_recurrences
from vivax_jax.washout.grid import cell_ends, make_grid
from vivax_jax.washout.likelihood import group_log_likelihoods, solve
from vivax_jax.washout.model import MODEL_NAMES
from vivax_jax.washout.parameters import arm_rates
from vivax_jax.washout.results import fitted_parameters, require_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 400
_SHADE = 0.15
_LINES = ("-", "--", "-.", ":")  # nested models often coincide, and would hide one another


def plot_fit(fits: Estimate | Posterior | Iterable[Estimate | Posterior], recurrences: Recurrences) -> "Figure":
    """Plot the curves of one or several fits over each arm's Kaplan-Meier curve and its 95% confidence band.

    Second recurrences have panels of their own if every fit included them. There the fitted curve is for the patients
    who had a first recurrence, and allows for what its time says about their risk.

    Args:
        fits: A result of `maximum_likelihood` or `fit`, or a list of them. A posterior is drawn at its medians.
        recurrences: The table to which they were fitted, from `read_recurrences`.

    Returns:
        A Matplotlib figure of the share free of recurrence against the days since treatment, with a panel for each arm
        and recurrence.
    """
    results = list(fits) if isinstance(fits, Iterable) else [fits]
    require_recurrences(recurrences)
    if not results:
        raise InputError("There is nothing to plot. Give a result of maximum_likelihood or fit, or a list of them.")
    for result in results:
        require_fit(result, Estimate, Posterior)
        if result.tree.attrs["input_sha256"] != recurrences._digest:
            raise InputError("This fit was made to another table of recurrences. Give the table that was fitted.")
    episodes = 1 if any(result.settings["episodes"] == 1 for result in results) else 2
    trial = make_trial(recurrences, episodes, 1.0, None)
    panels = trial.table.groupby(["episode", "arm"])
    # With second recurrences, each arm has a row of its own.
    paired, count = (trial.table["episode"] == 2).any(), len(trial.arms)
    columns = 2 if paired else abreast(count)
    rows, width = count if paired else -(-count // columns), 1.5 + 5.5 / columns
    figure, grid = new_figure(rows, columns, (width, 1.75 + 1.8 / rows), sharey=True)
    days = np.linspace(0, max(trial.table["time"].max(), 1), _POINTS + 1)[1:]
    predictions, styles = [fitted_curves(result, recurrences, trial, days) for result in results], _styles(results)
    for (episode, arm), own in panels:
        axes = grid[arm, episode - 1] if paired else grid.flat[arm]
        _plot_kaplan_meier(axes, own)
        shown = days <= own["time"].max()
        for curves, style in zip(predictions, styles.values(), strict=True):
            axes.plot(days[shown], curves[episode, arm][shown], linewidth=1.3, **style)
        site, drug, radical_cure = trial.arms[arm]
        title = f"{site_label(site)}: {drug} {'+ radical cure' if radical_cure else 'alone'}"
        title += f"\n{('First', 'Second')[episode - 1]} recurrence (n = {len(own):,})"
        panel_title(axes, wrapped(title, int(10 * width)))
        axes.set(xlim=(0, None), ylim=(-0.02, 1.02))
    in_percent(grid[0, 0].yaxis)
    for axes in grid[:, 0]:
        axes.set_ylabel("Free of recurrence")
    for column in grid.T:
        for axes in [each for each in column if each.lines][-1:]:
            axes.set_xlabel("Days since treatment")
    for axes in [each for each in grid.flat if not each.lines]:
        axes.remove()
    keys = {
        "Observed (Kaplan-Meier)": line_key("black", linewidth=1),
        "95% confidence interval": band_key("black", _SHADE),
    }
    legend_above(figure, keys | {label: line_key(each["color"], ls=each["ls"]) for label, each in styles.items()})
    caption(figure, _explain(results, paired), doubtful=any(each.diagnostics()["warnings"] for each in results))
    return figure


def _styles(results: list[Estimate | Posterior]) -> dict[str, dict[str, Any]]:
    """By label. A model keeps its colour from figure to figure, unless it was fitted twice."""
    models = [result.settings["model"] for result in results]
    distinct, styles = len(set(models)) == len(models), {}
    for at, model in enumerate(models):
        label = f"Model {model}: {MODEL_NAMES[model]} relapse rate" + (f" (fit {at + 1})" if not distinct else "")
        colour, from_last = COLOURS[(model - 1 if distinct else at) % 6], len(models) - 1 - at
        # The last and usually fullest model has the solid line, which lies beneath the broken ones.
        styles[label] = {"color": colour, "ls": _LINES[from_last % len(_LINES)], "zorder": 3 + from_last}
    return styles


def _explain(results: list[Estimate | Posterior], paired: bool) -> str:
    kinds = {Estimate: "maximum likelihood estimates", Posterior: "posterior medians"}
    found = " or ".join(words for kind, words in kinds.items() if any(isinstance(each, kind) for each in results))
    text = f"Each model is drawn at its {found}, and n counts the patients."
    return text + (" A second recurrence is timed from the treatment of the first." if paired else "")


def fitted_curves(
    result: Estimate | Posterior, recurrences: Recurrences, trial: Trial, days: np.ndarray
) -> dict[tuple[int, int], np.ndarray]:
    """The chance of no recurrence by each day, for each episode and arm of the trial."""
    parameters, settings = fitted_parameters(result), result.settings
    groups, ends = settings["risk_groups"], cell_ends(days)
    curves = solve(arm_rates(parameters, trial.arms), make_grid(trial.arms, [ends] * len(trial.arms)), groups)
    free = np.asarray(curves.free).reshape(groups, len(trial.arms), -1)[..., np.searchsorted(ends, days)]
    weights = {1: np.full((len(trial.ids), groups), 1 / groups)}
    if (trial.table["episode"] == 2).any():
        first = make_trial(recurrences, 1, settings["window_days"], settings["visits"])
        curves = solve(arm_rates(parameters, first.arms), first.layout.grid, groups)
        logs = np.asarray(jax.jit(group_log_likelihoods)(curves, first.layout))
        weights[2] = softmax(logs, axis=1)[first.layout.patient_histories]
    return {
        (episode, arm): weights[episode][rows["patient"]].mean(axis=0) @ free[:, arm]
        for (episode, arm), rows in trial.table.groupby(["episode", "arm"])
    }


def _plot_kaplan_meier(axes: "Axes", rows: pd.DataFrame) -> None:
    days, recurred, sizes = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy(float), np.ones(len(rows)))
    free = (np.r_[1, 1 - each] for each in (recurred, *greenwood_limits(recurred, sizes)))
    line_with_band(axes, np.r_[0, days], *free, shade=_SHADE, color="black", linewidth=1, drawstyle="steps-post")
