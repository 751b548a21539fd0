"""What `vivax community` prints."""

import argparse
from collections.abc import Mapping
from typing import Any

import pandas as pd

import vivax_jax as vx
from vivax_jax.cli import output
from vivax_jax.cli.options import say
from vivax_jax.community.calibration import Target
from vivax_jax.community.practice import first_intervention_day
from vivax_jax.community.results import assumptions, costs
from vivax_jax.scenario.calendar import year_in_words, years_in_words

# By quantity: its heading, its scale and its decimal places
_AVERTED = {
    "clinical_cases_per_1000_cumulative": ("all episodes", 1, 0),
    "clinical_cases_averted_per_1000_cumulative": ("averted", 1, 0),
    "treated_cases_per_1000_cumulative": ("treated episodes", 1, 0),
    "treated_cases_averted_per_1000_cumulative": ("averted", 1, 0),
}
_IN_YEAR = {
    "pcr_prevalence": ("PCR prevalence (%)", 100, 2),
    "pcr_reduction": ("reduction (%)", 100, 1),
    "treated_cases_per_1000_in_year": ("treated episodes", 1, 0),
    "treated_cases_averted_per_1000_in_year": ("averted", 1, 0),
}
_USED = {
    "nets_delivered_per_1000_cumulative": ("nets", 1, 0),
    "people_sprayed_per_1000_cumulative": ("sprayed", 1, 0),
    "screening_tests_per_1000_cumulative": ("screening tests", 1, 0),
    "campaign_treatments_per_1000_cumulative": ("treated in campaigns", 1, 0),
    "reactive_detections_per_1000_cumulative": ("of whom found near a case", 1, 1),
}
_COURSES = {
    "g6pd_tests_per_1000_cumulative": ("G6PD tests", 1, 0),
    "radical_cure_courses_per_1000_cumulative": ("courses", 1, 0),
    "courses_without_hypnozoites_per_1000_cumulative": ("to people without hypnozoites", 1, 0),
    "courses_below_g6pd_threshold_per_1000_cumulative": ("below the safe G6PD level", 1, 1),
}
_IF_ANY = {
    "fallback_courses_below_g6pd_threshold_per_1000_cumulative": ("as a fallback", 1, 1),
    "qualitative_g6pd_tests_per_1000_cumulative": ("qualitative G6PD tests", 1, 0),
}
_COSTS = {
    "cost_per_1000_cumulative": ("cost per 1,000 people", 1, 0),
    "extra_cost_per_1000_cumulative": ("extra cost", 1, 0),
    costs.PER_CASE: ("per clinical case averted", 1, 2),
}
_INTERRUPTION = {"interruption_probability": ("chance (%)", 100, 0)}


def _print_columns(title: str, summary: Any, columns: dict[str, tuple[str, int, int]]) -> None:
    def cell(values: Any, digits: int) -> str:
        median, lower, upper = (f"{value:z,.{digits}f}" for value in values)
        return "-" if median == "nan" else median if lower in ("nan", upper) else f"{median} ({lower} to {upper})"

    rows = {
        name: [
            cell(scale * summary.loc[(name, quantity), ["median", "lower", "upper"]], digits)
            for quantity, (_, scale, digits) in columns.items()
        ]
        for name in summary.index.unique("regimen")
    }
    say(title)
    output.print_table(pd.DataFrame(list(rows.values()), list(rows), [heading for heading, *_ in columns.values()]))


def _any_of(summary: pd.DataFrame, columns: dict[str, tuple[str, int, int]]) -> dict[str, tuple[str, int, int]]:
    return {name: each for name, each in columns.items() if summary["mean"].xs(name, level="quantity").any()}


def _before_the_change(result: "vx.community.Simulation", summary: pd.DataFrame, target: Target | None) -> str:
    # Rounded, since mosquitoes keep a trace of a malaria that has died out
    before = summary.loc[summary.index[0][0], "median"].round(8)
    asked = f"an EIR of {before['target_eir']:.3g}"
    if first_intervention_day(assumptions.setting_of(result.settings)) < 0:
        asked += " before the current interventions"
    treated = 1000 * result.yearly().query("year == 0")["treated_incidence"].median()
    reported = (
        f", of which {target.reported_fraction:.0%} are reported" if target and target.reported_fraction < 1 else ""
    )
    return (
        f"You asked for {asked if target is None else f'a {target}'}. In the year before the change, PCR prevalence "
        f"was {before['pcr_prevalence_before']:.2%}, with {treated:,.1f} treated episodes per 1,000 people{reported}. "
        f"The EIR was {before['eir_before']:.3g} infectious bites, and the force of infection "
        f"{before['force_of_infection_per_year_before']:.3g} local infections, per person per year."
    )


def print_summary(
    result: "vx.community.Simulation", summary: pd.DataFrame, target: Target | None, prices: Mapping[str, float] | None
) -> None:
    """The episodes averted come first. What is not printed, such as who is reached, is in summary.csv."""
    settings, year = result.settings, int(summary["median"].xs("year", level="quantity").iloc[0])
    start_date = settings["setting"].get("start_date")
    period, comparator = years_in_words(1, year, start_date), assumptions.comparator_in_words(settings)
    _print_columns(
        f"Clinical episodes per 1,000 people in all of {period}, compared with {comparator}:", summary, _AVERTED
    )
    if prices:
        _print_columns(f"Costs in {period}, at your prices; inf means that no case is averted:", summary, _COSTS)
    last = year_in_words(year, start_date)
    _print_columns(f"In {last} alone, with episodes per 1,000 people:", summary, _IN_YEAR)
    if used := _any_of(summary, _USED):
        _print_columns(f"Used in {period}, per 1,000 people:", summary, used)
    if _any_of(summary, _COURSES):
        _print_columns(f"Radical cure in {period}, per 1,000 people:", summary, _COURSES | _any_of(summary, _IF_ANY))
    if year >= 3 and not assumptions.is_mean_field(settings):
        title = f"Interruption (no local infection in {years_in_words(year - 2, year, start_date)})"
        if _any_of(summary, _INTERRUPTION):
            _print_columns(f"{title}, with its 95% confidence interval:", summary, _INTERRUPTION)
        else:
            say(f"{title} occurred in no replicate, under any policy.")
    more = (
        " So few give too narrow an interval: for one to quote, use --replicates 100."
        if 1 < settings["replicates"] < 40
        else ""
    )
    say(assumptions.about_the_intervals(settings) + more + " summary.csv also says who is reached.")
    say(_before_the_change(result, summary, target))
    print()


def print_idle_options(result: "vx.community.Simulation", options: argparse.Namespace) -> None:
    if not assumptions.is_mean_field(result.settings) or assumptions.is_drawn(result.settings):
        return
    typed = {"--replicates": options.replicates not in (None, 1), "--seed": options.seed != 0}
    if idle := [flag for flag, is_typed in typed.items() if is_typed]:
        say(
            f"Note: {' and '.join(idle)} changed nothing, since the mean field has no chance and nothing was drawn. "
            "For intervals, give --parameter-draws or --radical-cure-fit."
        )
        print()


def print_sensitivity(varied: "vx.Tables") -> None:
    medians, year = 100 * varied.summary()["median"], varied.settings["years"]
    when = year_in_words(year, varied.settings["setting"].get("start_date"))
    table = medians.xs("pcr_reduction", level="quantity").unstack(sort=False)
    alone = medians.xs("is_comparator", level="quantity").idxmax()[-1]
    table = table.drop(columns=alone)
    table.insert(
        0, "prevalence without policy (%)", medians.xs((alone, "pcr_prevalence"), level=("regimen", "quantity"))
    )
    what = "Median reduction" if varied.settings["replicates"] > 1 else "Reduction"
    print()
    say(
        f"{what} in PCR prevalence (%) in {when} alone. "
        "Each row changes one assumption. "
        "The target EIR stays unless it is the thing changed, so the prevalence without the policy can differ."
    )
    output.print_table(table)
