"""The figure of a fitted response to dose."""

from typing import TYPE_CHECKING

import numpy as np

from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval, sampling_interval
from vivax_jax.io import figures, marks
from vivax_jax.io.labels import rounded
from vivax_jax.radical_cure.doses import efficacy_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_doses(posterior: Posterior) -> "Figure":
    """Plot a drug's efficacy against its dose, and the recurrences at each dose beside those that the curve expects.

    Args:
        posterior: The result of `fit_doses`.

    Returns:
        A Matplotlib figure with two panels.
    """
    efficacy_at(posterior, 1.0)  # refuses any other result
    (lowest, highest), drug = posterior.settings["doses_studied"], posterior.settings["drug"]
    doses, groups, colour = np.linspace(0.01, 1.1 * highest, 111), posterior.tree["doses"], figures.COLOURS[0]
    figure, ((curve, check),) = figures.new_figure(1, 2, (4.2, 3.3), sharex=True)
    fitted = marks.line_with_band(curve, doses, *interval(efficacy_at(posterior, doses[:, None]), axis=1), color=colour)
    studied = curve.axvspan(lowest, highest, color=marks.INK, alpha=0.07, linewidth=0)
    curve.set(ylim=(0, 1.02), xlim=(0, doses[-1]), ylabel="Efficacy against hypnozoites")
    marks.panel_title(curve, "A. The curve", {"Median": fitted, "Doses studied": studied})

    given, enrolled, recurred = (groups[name].to_numpy() for name in ("mg_per_kg", "enrolled", "recurred"))
    limits = np.hstack(
        [sampling_interval(np.array([some]), size) for some, size in zip(recurred, enrolled, strict=True)]
    )
    seen = marks.point_with_bar(check, given, recurred / enrolled, *limits, upright=True, color=marks.INK)
    (expected,) = check.plot(given, groups["expected"] / enrolled, "x", color=colour, markersize=8)
    check.set_ylabel("Patients with a recurrence")
    marks.from_zero(check)
    marks.panel_title(check, "B. The fit to the data", {"Seen": seen, "Expected": expected})
    for axes in (curve, check):
        axes.set_xlabel(f"Total dose of {drug} (mg/kg)")
        marks.in_percent(axes.yaxis)
    figures.caption(
        figure,
        "Bands and bars hold 95%. Efficacy is that of a completed course, and says nothing of a dose's safety.",
        doubtful=bool(posterior.diagnostics()["warnings"]),
    )
    ends = [f"{np.median(efficacy_at(posterior, dose)):.0%} at {rounded(dose)} mg/kg" for dose in (lowest, highest)]
    figures.headline(figure, f"The efficacy of {drug} rises from {ends[0]} to {ends[1]}")
    return figure
