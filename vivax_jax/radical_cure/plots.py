"""Figures of the PvRM."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from vivax_jax._checks import require_positive
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import Interval, interval, pooled_draws, sampling_interval, spaced_indices, total_draws
from vivax_jax.io.figures import COLOURS, caption, literal, new_figure
from vivax_jax.io.results import Tables, require_result
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.data import Data, as_trials
from vivax_jax.radical_cure.incidence import Chosen, by_regimen, describe_assumptions, without_radical_cure
from vivax_jax.radical_cure.parameters import CHLOROQUINE_DAYS, Parameters, efficacy_of, warn_of_follow_up
from vivax_jax.radical_cure.regimens import require_fit
from vivax_jax.radical_cure.sensitivity import BASELINE, describe_baseline
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.radical_cure.trials import digest, rows
from vivax_jax.scenario.population import Population, eligibility
from vivax_jax.scenario.regimens import Regimen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 1000
_POINTS = 200
_RECURRED = "Recurred, cumulative (% of patients)"
_DAYS = "Days since treatment"


@jax.jit
def _curves(rates: Any, efficacy: Any, needs_cyp2d6: Any, prophylaxis: Any, assumptions: Assumptions, days: Any) -> Any:
    effect = survival.effect(efficacy, needs_cyp2d6, assumptions)
    return survival.incidence(survival.curve(rates[0], rates[1], effect, prophylaxis, assumptions), days[:, None])


def _fitted(posterior: Posterior, site: str, course: Mapping[str, Any], prophylaxis: float, days: Any) -> Interval:
    """An arm's incidence in percent, with efficacies fixed as its step fixed them."""
    settings, name = posterior.settings, course["name"]
    chosen = spaced_indices(total_draws(posterior), _DRAWS, "floor")

    def thinned(quantity: str, **label: str) -> np.ndarray:
        return pooled_draws(posterior, quantity, **label)[chosen]

    efficacy = np.full(_DRAWS, settings["fixed_efficacies"].get(name, 0.0))
    for step in settings["steps"]:
        if name in step["regimens"]:
            own = thinned("efficacy", regimen=name)
            efficacy = own if site in step["sites"] else np.full(_DRAWS, np.median(own))
    rates = [thinned(f"{kind}_rate_per_year", site=site) / DAYS_PER_YEAR for kind in ("relapse", "infection")]
    leaky = settings["mechanism"] == "leaky"
    assumptions = Assumptions(settings["carriage_days"], settings["poor_metaboliser_fraction"], leaky)
    curves = _curves(rates, efficacy, course["needs_cyp2d6"], prophylaxis, assumptions, days)
    return Interval(*(100 * each for each in interval(curves, axis=1)))


def _observed(axes: Any, arm: pd.DataFrame, colour: str) -> None:
    if arm["by_arm"].all():
        for row in arm.itertuples():
            risk = row.recurred / row.enrolled
            (lower,), (upper,) = sampling_interval(np.array([row.recurred]), row.enrolled)
            errors = [[100 * (risk - lower)], [100 * (upper - risk)]]
            axes.errorbar(row.day, 100 * risk, errors, fmt="o", color=colour, markersize=4, capsize=3)
    else:
        from scipy import stats  # slow to import

        curve = stats.ecdf(stats.CensoredData.right_censored(arm["day"], arm["recurred"] == 0)).cdf
        axes.step([0, *curve.quantiles], [0, *100 * curve.probabilities], where="post", color=colour, linewidth=0.8)


def plot_fit(posterior: Posterior, data: Data) -> "Figure":
    """Draw each arm's fitted incidence of recurrence over what was observed.

    Data by patient are shown as a Kaplan-Meier curve, and a count by arm as a point with exact 95% limits.

    Args:
        posterior: The result of `vx.radical_cure.fit`.
        data: The data that were fitted, with the tables in the same order.

    Returns:
        A Matplotlib figure with a panel for each site, in which each arm has its median and a 95% credible band.
    """
    require_fit(posterior)
    trials, settings = as_trials(data), posterior.settings
    if digest(trials) != posterior.tree.attrs["input_sha256"]:
        raise InputError("These are not the data of this fit. Give the tables that were fitted, in the same order.")
    courses, table = {each["name"]: each for each in settings["regimens"]}, rows(trials)
    own_days = table["regimen"].map({name: each["protection_days"] for name, each in courses.items()})
    table = table.assign(prophylaxis_days=np.maximum(own_days, table["drug"].map(settings["prophylaxis_days"])))
    table = table[table["day"] > table["prophylaxis_days"]]
    arms = list(table.groupby(["regimen", "drug"], sort=False).groups)
    labels = [literal(f"{name} + {drug}" if table["drug"].nunique() > 1 else name) for name, drug in arms]
    sites = table["site"].unique()
    columns = min(len(sites), 3)
    figure, grid = new_figure(-(-len(sites) // columns), columns, (4.6 if columns > 1 else 6.5, 3.8), sharey=True)
    lines = {}
    for axes, site in zip(grid.flat, sites, strict=False):
        own = table[table["site"] == site]
        days = np.linspace(0, own["day"].max(), _POINTS)
        for key, arm in own.groupby(["regimen", "drug"], sort=False):
            at = arms.index(key)
            colour = COLOURS[at % len(COLOURS)]
            median, lower, upper = _fitted(posterior, site, courses[key[0]], arm["prophylaxis_days"].iloc[0], days)
            axes.fill_between(days, lower, upper, color=colour, alpha=0.18, linewidth=0)
            (lines[labels[at]],) = axes.plot(days, median, color=colour, linestyle="-" if at < len(COLOURS) else "--")
            _observed(axes, arm, colour)
        axes.set(title=literal(site), xlabel=_DAYS)
    for axes in grid[:, 0]:
        axes.set_ylabel(_RECURRED)
    for axes in grid.flat[len(sites) :]:
        axes.remove()
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 5), frameon=False)
    _explain_marks(figure, table["by_arm"])
    return figure


def _explain_marks(figure: "Figure", by_arm: pd.Series) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    marks = {"Fitted median": Line2D([], [], color="0.3"), "95% credible band": Patch(color="0.3", alpha=0.18, lw=0)}
    if not by_arm.all():
        marks["Kaplan-Meier (steps)"] = Line2D([], [], color="0.3", linewidth=0.8)
    if by_arm.any():
        marks["Observed, with 95% limits"] = Line2D([], [], color="0.3", marker="o", markersize=4, linestyle="")
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=len(marks), frameon=False)


def plot_incidence(
    parameters: Parameters,
    regimens: Chosen = None,
    *,
    day: float = 180,
    prophylaxis_days: float = CHLOROQUINE_DAYS,
    population: Population | None = None,
    as_printed: bool = False,
) -> "Figure":
    """Draw each regimen's cumulative incidence of recurrence, in a trial and in routine care.

    The curves end at the values that `compare_regimens` gives. The curve without radical cure is always drawn.

    Args:
        parameters: The parameters of one site, so that each rate is a single number.
        regimens: A list of keys and `Regimen`s, or a dictionary such as `regimens(fit)`. By default, the published
            ones.
        day: The last day to draw, in days since treatment.
        prophylaxis_days: The days for which the blood-stage drug prevents a recurrence. The default is chloroquine's.
        population: The ages and G6PD activity of the patients. By default, `Population()`.
        as_printed: Whether to follow the formula in the paper's supplement, which takes eligibility for the fallback to
            be independent of eligibility for the first choice.

    Returns:
        A Matplotlib figure with two panels, and the assumptions written beneath them.
    """
    require_positive("day", day)
    warn_of_follow_up("day", day)
    days = np.linspace(0, day, _POINTS)
    found = by_regimen(parameters, regimens, days, prophylaxis_days, population, as_printed)
    names = [_with_assumptions(parameters, course, population) for course, _ in found]
    figure, grid = new_figure(1, 2, (6.0, 5.4), sharey=True)
    references = {"none": ("black", "-"), "universal": ("black", ":")}
    drugs = [course.name for course, _ in found if course.pathway not in references]
    has_comparator = any(each.pathway == "none" and each.protection_days <= prophylaxis_days for each, _ in found)
    for axes, conditions in zip(grid[0], ("trial", "operational"), strict=True):
        for course, columns in found:
            at = drugs.index(course.name) if course.name in drugs else 0
            # Regimens that differ only in adherence coincide in a trial; dashes keep both in sight.
            colour, style = references.get(course.pathway, (COLOURS[at % 6], ("-", "--")[(at + at // 6) % 2]))
            axes.plot(days, 100 * np.asarray(columns[f"incidence_{conditions}"]), color=colour, linestyle=style)
        if not has_comparator:
            axes.plot(days, 100 * np.asarray(without_radical_cure(parameters, days, prophylaxis_days)), color="black")
        axes.set(title=f"{conditions.capitalize()} conditions", xlabel=_DAYS, ylim=(0, 100), xlim=(0, day))
    grid[0, 0].set_ylabel(_RECURRED)
    names += ["No radical cure"] * (not has_comparator)
    figure.legend(grid[0, 0].lines, names, loc="outside right upper", frameon=False, fontsize=9)
    caption(figure, describe_assumptions(parameters, prophylaxis_days, population))
    return figure


def _with_assumptions(parameters: Parameters, course: Regimen, population: Population | None) -> str:
    if course.pathway == "none":
        return f"{literal(course.name)} (no radical cure)"
    shares = efficacy_of(parameters, course), eligibility(course, population=population), course.adherence
    return literal(course.name) + "\nefficacy {:.0%}, eligible {:.0%}, adherent {:.0%}".format(*map(float, shares))


def plot_sensitivity(result: Tables) -> "Figure":
    """Draw each efficacy's median and 95% interval in each case of a sensitivity analysis.

    Args:
        result: The result of `vx.radical_cure.sensitivity`.

    Returns:
        A Matplotlib figure with a panel for each estimated efficacy, and a line at the baseline's median.
    """
    require_result(result, Tables, "radical_cure", "vx.radical_cure.sensitivity")
    summary = result.summary()
    names = [name for name in summary.index.unique("quantity") if name.startswith("efficacy[")]
    if not names:
        raise InputError("No efficacy was estimated, so there is nothing to draw.")
    cases = summary.index.unique("case")
    size = (2.8 + 2.4 / len(names), 1.8 + 0.28 * len(cases))
    figure, grid = new_figure(1, len(names), size, sharey=True)
    for axes, name in zip(grid[0], names, strict=True):
        own = 100 * summary.xs(name, level="quantity")
        axes.axvline(own.loc[BASELINE, "median"], color="0.7", linewidth=0.8)
        errors = [own["median"] - own["lower"], own["upper"] - own["median"]]
        axes.errorbar(own["median"], range(len(own)), xerr=errors, fmt="o", markersize=4)
        axes.set(title=literal(name.removeprefix("efficacy[")[:-1]), xlabel="Efficacy against hypnozoites (%)")
    grid[0, 0].set_yticks(range(len(cases)), map(literal, cases))
    grid[0, 0].invert_yaxis()
    marks = "Medians with 95% credible intervals; the grey line is the baseline's median."
    caption(figure, literal(f"{marks} {describe_baseline(result.settings)}"))
    return figure
