"""Fitted curves over the Kaplan-Meier curves of each arm."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from scipy.special import softmax

from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.estimate import Estimate
from vivax_jax.io.figures import COLOURS, literal, new_figure
from vivax_jax.io.recurrences import Recurrences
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
_MOST_COLUMNS = 5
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
    columns = min(len(trial.arms), _MOST_COLUMNS)
    figure, grid = new_figure(-(-len(panels) // columns), columns, (max(3.3, 7 / columns), 3.2), sharey=True)
    days = np.linspace(0, max(trial.table["time"].max(), 1), _POINTS + 1)[1:]
    predictions = [fitted_curves(result, recurrences, trial, days) for result in results]
    distinct = len({result.settings["model"] for result in results}) == len(results)  # so each keeps its colour
    for axes, ((episode, arm), rows) in zip(grid.flat, panels, strict=False):
        _plot_kaplan_meier(axes, rows)
        shown = days <= rows["time"].max()
        for at, (result, curves) in enumerate(zip(results, predictions, strict=True)):
            model = result.settings["model"]
            own = model - 1 if distinct else at
            style = {"color": COLOURS[own % len(COLOURS)], "label": f"Model {model}: {MODEL_NAMES[model]}"}
            style["linestyle"] = _LINES[at % len(_LINES)]
            axes.plot(days[shown], curves[episode, arm][shown], linewidth=1.3, **style)
        site, drug, radical_cure = trial.arms[arm]
        title = f"{site}, {drug}{' + radical cure' * radical_cure}\n{('First', 'Second')[episode - 1]} recurrence"
        axes.set_title(f"{literal(title)}, n = {len(rows):,}", loc="left", fontsize=10)
        axes.set(xlim=(0, None), ylim=(0, 1.02))
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    figure.supxlabel("Days since treatment", fontsize=11)
    figure.supylabel("Free of recurrence", fontsize=11)
    legend_columns = 6 if columns > 4 else 3 if columns > 2 else 2
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=legend_columns, frameon=False
    )
    return figure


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
    from scipy.stats import CensoredData, ecdf  # slow to import

    curve = ecdf(CensoredData.right_censored(rows["time"], ~rows["event"])).sf
    times, free = np.r_[0, curve.quantiles], np.r_[1, curve.probabilities]
    axes.step(times, free, where="post", color="black", linewidth=1, label="Kaplan-Meier")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no band where the curve is 0 or 1
        band = curve.confidence_interval(method="log-log")
    limits = band.low.probabilities, band.high.probabilities
    axes.fill_between(times[1:], *limits, step="post", color="0.88", label="Its 95% confidence band")
