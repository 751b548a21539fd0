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
from vivax_jax.io.figures import GREY, abreast, caption, headline, legend_above, literal, new_figure, new_panels
from vivax_jax.io.labels import extremes, rounded_percent, site_label
from vivax_jax.io.marks import band_key, label_rows, line_key, line_with_band, panel_title, point_with_bar, wrapped
from vivax_jax.io.results import Tables, require_result
from vivax_jax.numerics.kaplan_meier import kaplan_meier
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.arm_styles import arm_label, arm_styles
from vivax_jax.radical_cure.data import Data, as_trials
from vivax_jax.radical_cure.given_draws import require_fit
from vivax_jax.radical_cure.incidence import Chosen, by_regimen, without_radical_cure, yearly_rates
from vivax_jax.radical_cure.parameters import CHLOROQUINE_DAYS, Parameters, efficacy_of, warn_of_follow_up
from vivax_jax.radical_cure.published import published_arms
from vivax_jax.radical_cure.sensitivity import BASELINE
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.radical_cure.trials import digest, rows
from vivax_jax.scenario.appearance import regimen_label, regimen_styles
from vivax_jax.scenario.population import Population, eligibility
from vivax_jax.scenario.regimens import NO_DRUG, Regimen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 1000
_POINTS = 200
_RECURRED = "Patients with a recurrence (%)"
_DAYS = "Days since treatment"
_STUDIES = {"commons": "Commons et al. 2023", "watson": "Watson et al. 2022"}
_MECHANISMS = {"all_or_nothing": "all-or-nothing", "leaky": "leaky"}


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


def _observed(axes: Any, arm: pd.DataFrame, style: Mapping[str, Any], shift: float) -> None:
    if arm["by_arm"].all():
        for row in arm.itertuples():
            risk, limits = row.recurred / row.enrolled, sampling_interval(np.array([row.recurred]), row.enrolled)
            point_with_bar(
                axes, row.day + shift, 100 * risk, 100 * limits[0], 100 * limits[1], color=style["color"], upright=True
            )
    else:
        days, recurred, _ = kaplan_meier(arm["day"].to_numpy(), arm["recurred"].to_numpy(float), np.ones(len(arm)))
        axes.step([0, *days], [0, *100 * recurred], where="post", linewidth=0.8, **style)


def _site_title(site: str, own: pd.DataFrame) -> str:
    """A published study is cited, but a user's site of the same name is not."""
    published = published_arms().query("study == @site")
    return _STUDIES[site] if own["enrolled"].tolist() == published["enrolled"].tolist() else site_label(site)


def plot_fit(posterior: Posterior, data: Data) -> "Figure":
    """Draw each arm's fitted incidence of recurrence over what was observed.

    Data by patient are shown as a Kaplan-Meier curve, and a count by arm as a point with exact 95% limits.

    Args:
        posterior: The result of `vx.radical_cure.fit`.
        data: The data that were fitted, with the tables in the same order.

    Returns:
        A Matplotlib figure with a panel for each site, in which each arm has its median and a 95% credible band. An
        arm has its regimen's colour, and one without radical cure is grey.
    """
    require_fit(posterior)
    trials, settings = as_trials(data), posterior.settings
    if digest(trials) != posterior.tree.attrs["input_sha256"]:
        raise InputError("These are not the data of this fit. Give the tables that were fitted, in the same order.")
    courses, table = {each["name"]: each for each in settings["regimens"]}, rows(trials)
    own_days = table["regimen"].map({name: each["protection_days"] for name, each in courses.items()})
    table = table.assign(prophylaxis_days=np.maximum(own_days, table["drug"].map(settings["prophylaxis_days"])))
    table = table[table["day"] > table["prophylaxis_days"]]
    styles = arm_styles(table.groupby(["regimen", "drug"], sort=False).groups, trials.regimens)
    sites = table["site"].unique()
    columns = abreast(len(sites))
    width = 1.5 + 5.5 / columns
    figure, grid = new_panels(len(sites), columns, (width, min(0.85 * width, 3.8)), sharey=True)
    for axes, site in zip(grid, sites, strict=True):
        own = table[table["site"] == site]
        days, arms = np.linspace(0, own["day"].max(), _POINTS), own.groupby(["regimen", "drug"], sort=False)
        for at, (key, arm) in enumerate(arms):
            fitted = _fitted(posterior, site, courses[key[0]], arm["prophylaxis_days"].iloc[0], days)
            line_with_band(axes, days, *fitted, linewidth=1.8, **styles[key])
            _observed(axes, arm, styles[key], 0.018 * days[-1] * (at - (len(arms) - 1) / 2))
        axes.set(xlabel=_DAYS, xlim=(0, None))
        panel_title(axes, wrapped(_site_title(site, own), int(10 * width)))
    grid[0].set_ylim(0, np.clip(grid[0].get_ylim()[1], 1, 102))
    for axes in grid[::columns]:
        axes.set_ylabel(_RECURRED)
    keys = {}
    for (name, drug), style in styles.items():
        course = trials.regimens[name]
        label = arm_label(course, drug) if table["drug"].nunique() > 1 else regimen_label(course)
        keys[literal(label)] = band_key(style["color"]), line_key(style["color"], linestyle=style["linestyle"])
    legend_above(figure, keys, handlelength=2.6)
    caption(
        figure,
        "Smooth lines are fitted medians, with 95% credible intervals.",
        "" if table["by_arm"].all() else "Steps are Kaplan-Meier curves of those at risk when prophylaxis ends.",
        "Points are observed shares, set apart, with exact 95% confidence intervals." if table["by_arm"].any() else "",
        doubtful=bool(posterior.diagnostics()["warnings"]),
    )
    return figure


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
        A Matplotlib figure with two panels, headed by the incidence on the last day in routine care.
    """
    require_positive("day", day)
    warn_of_follow_up("day", day)
    days = np.linspace(0, day, _POINTS)
    found = by_regimen(parameters, regimens, days, prophylaxis_days, population, as_printed)
    untreated = [course.name for course, _ in found if course.pathway == "none"]
    labels = {course.name: _with_assumptions(parameters, course, population) for course, _ in found}
    curves = {course.name: (columns["incidence_trial"], columns["incidence_operational"]) for course, columns in found}
    no_cure = without_radical_cure(parameters, days, prophylaxis_days)
    if not any(each.pathway == "none" and each.protection_days <= prophylaxis_days for each, _ in found):
        # No regimen has an empty name.
        labels[""], curves[""] = regimen_label(NO_DRUG), (no_cure, no_cure)
    styles = regimen_styles(curves, ["", *untreated])
    figure, grid = new_figure(1, 2, (4.6, 3.9), sharey=True)
    keys = {}
    drawn: list[Any] = []
    for name, both in curves.items():
        # Regimens that differ only in adherence coincide in a trial; dashes keep both in sight.
        hides_another = any(np.allclose(both[0], each, rtol=0, atol=0.003) for each in drawn)
        style = {"color": styles[name]["color"], "linestyle": "--" if hides_another else styles[name]["linestyle"]}
        drawn.append(both[0])
        for axes, curve in zip(grid[0], both, strict=True):
            (keys[literal(labels[name])],) = axes.plot(days, 100 * np.asarray(curve), **style)
    for axes, title in zip(grid[0], ("Trial conditions", "Operational conditions (routine care)"), strict=True):
        axes.set(xlabel=_DAYS, ylim=(-1, 101), xlim=(0, day))
        panel_title(axes, title)
    grid[0, 0].set_ylabel(_RECURRED)
    legend_above(figure, keys, title="Regimen (efficacy, share eligible, share adherent)")
    relapses, infections = yearly_rates(parameters).values()
    caption(
        figure,
        f"Every patient starts with hypnozoites. Relapses come at {relapses:.3g} a year in a carrier, and new",
        f"infections at {infections:.3g} a year. All values are taken as certain. In a trial all take the course.",
        "In routine care only the eligible get it, others get its fallback if they may, and only the adherent benefit.",
    )
    ends = [(regimen_label(each), float(curves[each.name][1][-1])) for each, _ in found if each.pathway != "none"]
    if ends:
        alone = f"{rounded_percent(float(no_cure[-1]))} with no radical cure"
        headline(
            figure, f"Recurrence by day {day:g} in routine care: {extremes(ends, rounded_percent)}, against {alone}"
        )
    return figure


def _with_assumptions(parameters: Parameters, course: Regimen, population: Population | None) -> str:
    if course.pathway == "none":
        protection = f", with {float(course.protection_days):g} days of protection" if course.protection_days else ""
        return regimen_label(course) + (" (no radical cure)" if course.name != NO_DRUG else "") + protection
    shares = efficacy_of(parameters, course), eligibility(course, population=population), course.adherence
    return regimen_label(course) + " ({:.0%}, {:.0%}, {:.0%})".format(*map(float, shares))


def plot_sensitivity(result: Tables) -> "Figure":
    """Draw each efficacy's median and 95% interval in each case of a sensitivity analysis.

    Args:
        result: The result of `vx.radical_cure.sensitivity`.

    Returns:
        A Matplotlib figure with a panel for each estimated efficacy, and a grey line at the baseline's median. A
        doubtful case has a hollow point.
    """
    require_result(result, Tables, "radical_cure", "vx.radical_cure.sensitivity")
    summary = result.summary()
    names = [name for name in summary.index.unique("quantity") if name.startswith("efficacy[")]
    if not names:
        raise InputError("No efficacy was estimated, so there is nothing to draw.")
    cases, columns = summary.index.unique("case"), abreast(len(names))
    is_doubtful = result.table("cases")["warnings"].fillna("").astype(bool)
    styles = regimen_styles(name.removeprefix("efficacy[")[:-1] for name in names)
    size = (1.3 + 5.7 / columns, 1.25 + 0.23 * len(cases))
    figure, grid = new_panels(len(names), columns, size, sharex=True, sharey=True)
    for axes, name, style in zip(grid, names, styles.values(), strict=True):
        own = 100 * summary.xs(name, level="quantity")
        axes.axvline(own.loc[BASELINE, "median"], color=GREY, linewidth=0.8)
        values = own["median"], own["lower"], own["upper"]
        point_with_bar(axes, cases.get_indexer(own.index), *values, color=style["color"], hollow=is_doubtful[own.index])
        axes.set_xlabel("Efficacy against\nhypnozoites (%)")
        axes.tick_params(labelsize=9, labelbottom=True)
        panel_title(axes, wrapped(style["label"], 10 + 42 // columns))
    label_rows(grid[0], map(_case_label, cases), 60)
    is_anchored = result.settings["fixed_efficacies"] or result.settings["efficacy_priors"]
    caption(
        figure,
        "Points are medians, with 95% credible intervals. Each case changes one thing from the baseline (grey line).",
        "A hollow point is from a doubtful fit." if is_doubtful[cases].any() else "",
        "An assumed efficacy anchors these, so small changes are no proof of robustness." if is_anchored else "",
    )
    return figure


def _case_label(case: str) -> str:
    name, _, value = case.partition("=")
    if name == "mechanism":
        return f"{_MECHANISMS[value].capitalize()} radical cure"
    if name == "poor_metaboliser_fraction":
        return f"Poor metabolisers {100 * float(value):g}%"
    if name == "carriage_days":
        return f"Hypnozoites carried for {value} days"
    if name.startswith("prophylaxis_days["):
        return f"{regimen_label(name.removeprefix('prophylaxis_days[')[:-1])} protects for {value} days"
    return case.capitalize()
