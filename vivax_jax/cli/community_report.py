"""What `vivax community` prints."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

import vivax_jax as vx
from vivax_jax.cli import output
from vivax_jax.community.calibration import Target
from vivax_jax.community.results import assumptions, costs
from vivax_jax.community.setting import first_intervention_day

# By quantity: its heading, its scale and its decimal places
_IN_YEAR = {
    "pcr_prevalence": ("PCR prevalence (%)", 100, 2),
    "pcr_reduction": ("reduction (%)", 100, 1),
    "treated_cases_per_1000_in_year": ("treated episodes", 1, 0),
    "treated_cases_averted_per_1000_in_year": ("averted", 1, 0),
}
_CUMULATIVE = {
    "treated_cases_per_1000_cumulative": ("treated episodes", 1, 0),
    "treated_cases_averted_per_1000_cumulative": ("averted", 1, 0),
    "clinical_cases_per_1000_cumulative": ("all clinical episodes", 1, 0),
    "clinical_cases_averted_per_1000_cumulative": ("averted", 1, 0),
}
_REACH = {
    "eligible_share_of_treated_cumulative": ("given the regimen", 100, 0),
    "fallback_share_of_treated_cumulative": ("given its fallback", 100, 0),
    "cured_share_of_treated_cumulative": ("cleared of hypnozoites", 100, 0),
}
_USED = {
    "nets_delivered_per_1000_cumulative": ("nets", 1, 0),
    "people_sprayed_per_1000_cumulative": ("sprayed", 1, 0),
    "screening_tests_per_1000_cumulative": ("screening tests", 1, 0),
    "campaign_treatments_per_1000_cumulative": ("treated in campaigns", 1, 0),
    "g6pd_tests_per_1000_cumulative": ("G6PD tests", 1, 0),
}
_COURSES = {
    "radical_cure_courses_per_1000_cumulative": ("all", 1, 0),
    "courses_without_hypnozoites_per_1000_cumulative": ("to people without hypnozoites", 1, 0),
    "courses_below_g6pd_threshold_per_1000_cumulative": ("below the safe G6PD level", 1, 1),
}
_COSTS = {
    "cost_per_1000_cumulative": ("cost per 1,000 people", 1, 0),
    "extra_cost_per_1000_cumulative": ("extra cost", 1, 0),
    costs.PER_CASE: ("per clinical case averted", 1, 2),
}
_INTERRUPTION = {"interruption_probability": ("chance (%)", 100, 0)}


def _say(text: str, indent: str = "") -> None:
    print(textwrap.fill(text, 118, initial_indent=indent, subsequent_indent=2 * indent))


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
    print(title)
    output.print_table(pd.DataFrame(list(rows.values()), list(rows), [heading for heading, *_ in columns.values()]))


def _any_of(summary: pd.DataFrame, columns: dict[str, tuple[str, int, int]]) -> dict[str, tuple[str, int, int]]:
    return {name: each for name, each in columns.items() if summary["mean"].xs(name, level="quantity").any()}


def _opening(result: "vx.community.Simulation", summary: pd.DataFrame, target: Target | None) -> str:
    before = summary.loc[summary.index[0][0], "median"].round(
        8
    )  # mosquitoes keep a trace of a malaria that has died out
    asked = f"an EIR of {before['target_eir']:.3g}"
    asked += (
        " before the current interventions"
        if first_intervention_day(assumptions.setting_of(result.settings)) < 0
        else ""
    )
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


def stated(settings: Mapping[str, Any], prices: Mapping[str, float] | None) -> pd.DataFrame:
    """The assumptions in words."""
    lines = [
        ("Comparator", assumptions.about_the_comparator(settings)),
        ("Community", assumptions.about_the_community(settings)),
        *(("Policies", line) for line in assumptions.about_the_regimens(settings, keys=True)),
        *([("Costs", assumptions.about_the_prices(prices))] if prices else []),
    ]
    return pd.DataFrame(lines, columns=["topic", "assumption"]).set_index("topic")


def print_summary(
    result: "vx.community.Simulation", summary: pd.DataFrame, target: Target | None, prices: Mapping[str, float] | None
) -> None:
    settings, year = result.settings, int(summary["median"].xs("year", level="quantity").iloc[0])
    comparator, *others = stated(settings, prices)["assumption"]
    _say(f"{_opening(result, summary, target)} {comparator}")
    _print_columns(f"\nIn year {year} alone, with episodes per 1,000 people:", summary, _IN_YEAR)
    period = "year 1" if year == 1 else f"years 1 to {year}"
    _print_columns(f"Cumulative over {period}, per 1,000 people:", summary, _CUMULATIVE)
    if _any_of(summary, _REACH):
        _print_columns(f"Who is reached, as a percentage of the treated episodes of {period}:", summary, _REACH)
    if used := _any_of(summary, _USED):
        _print_columns(f"Used over {period}, per 1,000 people:", summary, used)
    if _any_of(summary, _COURSES):
        _print_columns(f"Courses of radical cure over {period}, per 1,000 people:", summary, _COURSES)
    if prices:
        _print_columns(f"Costs over {period}, at your prices; inf means that no case is averted:", summary, _COSTS)
    if year >= 3:
        title = f"Interruption (no local infection in years {year - 2} to {year})"
        if _any_of(summary, _INTERRUPTION):
            _print_columns(f"{title}, with its 95% confidence interval:", summary, _INTERRUPTION)
        else:
            print(f"{title} occurred in no replicate, under any policy.")
    print(assumptions.about_the_intervals(settings))
    if settings["replicates"] < 40:
        print("For an interval to quote, use --replicates 100.")
    print("\nAssumptions:")
    for line in others:
        _say(line, "  ")
    print()


def print_sensitivity(varied: "vx.Tables") -> None:
    medians, year = 100 * varied.summary()["median"], varied.settings["years"]
    table = medians.xs("pcr_reduction", level="quantity").unstack(sort=False)
    alone = medians.xs("is_comparator", level="quantity").idxmax()[-1]
    table = table.drop(columns=alone)
    table.insert(
        0, "prevalence without policy (%)", medians.xs((alone, "pcr_prevalence"), level=("regimen", "quantity"))
    )
    print()
    _say(
        f"Median reduction in PCR prevalence (%) in year {year} alone. Each row changes one of the assumptions above. "
        "The target EIR stays unless it is the thing changed, so the prevalence without the policy can differ."
    )
    output.print_table(table)
