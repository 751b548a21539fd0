"""A plan's numbers and names in a manager's words, and its answer, for both the page and the terminal."""

import calendar
from collections.abc import Sequence
from typing import Any

import numpy as np

from vivax_jax.community.policy import CURRENT
from vivax_jax.district.allocation import Allocation
from vivax_jax.io.labels import rounded_percent
from vivax_jax.scenario.appearance import regimen_label

_NAMES = {
    CURRENT: "Current practice",
    "extra_cost": "Extra cost",
    "net": "Nets",
    "person_sprayed": "People sprayed for",
    "microscopy_test": "Screening slides",
    "rapid_test": "Screening rapid tests",
    "pcr_test": "PCR tests",
    "serology_test": "Serological tests",
    "g6pd_test": "Quantitative G6PD tests",
    "qualitative_g6pd_test": "Qualitative G6PD tests",
    "case_followed": "Cases followed up",
    "treated_episode": "Patients treated",
    "campaign_treatment": "Treatments in campaigns and searches",
    "primaquine_course": "Primaquine courses",
    "tafenoquine_course": "Tafenoquine courses",
    "ideal_drug_course": "Courses of the ideal drug",
}
_ASSUMED = {
    "treatment_coverage": "the share of episodes that are treated",
    "reported_fraction": "the share of treated episodes that are reported",
    "imported_share_assumed": "the share of cases that are imported",
    "relapse_interval": "the time between relapses",
    "brood_lifetime": "the time for which liver parasites last",
}
_SKEWED = 0.75  # a median below this share of the mean is worth saying


def number(value: float) -> str:
    """To three figures, since none is known better, and in whole units from 10 on."""
    if not np.isfinite(value):
        return "–"
    digits = 0 if abs(value) >= 10 else 1 if abs(value) >= 1 else 2
    return f"{round(float(f'{value:.3g}'), digits) + 0:,.15g}".replace("-", "−")


def percent(share: float) -> str:
    return rounded_percent(round(share, 3)).replace("-", "−") if np.isfinite(share) else "–"


def between(lower: float, upper: float, form: Any = number) -> str:
    """In brackets, or nothing if the ends look the same."""
    return "" if form(lower) == form(upper) else f"({form(lower)} to {form(upper)})"


def month(text: str) -> str:
    return f"{calendar.month_name[int(text[5:7])]} {text[:4]}"


def year(text: str) -> str:
    """A calendar year, or a part of one such as "2020-04 to 2020-12"."""
    if len(text) == 4:
        return text
    return f"{'–'.join(dict.fromkeys(calendar.month_abbr[int(each[5:7])] for each in text.split(' to ')))} {text[:4]}"


def package(name: str) -> str:
    return _NAMES[CURRENT] if name == CURRENT else name


def item(name: str) -> str:
    return _NAMES.get(name, name)


def price(name: str) -> str:
    is_fixed = name.startswith("fixed[")
    words = item(name[6:-1] if is_fixed else name)
    return f"the fixed cost of “{words}”" if is_fixed else f"the price of “{words}”"


def assumption(name: str) -> str:
    return _ASSUMED.get(name) or f"the efficacy of {regimen_label(name.removeprefix('efficacy[')[:-1])}"


def listed(names: Sequence[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def money(value: float, currency: str) -> str:
    return f"{currency} {number(value)}".strip()


def _exactly(value: float, currency: str) -> str:
    return f"{currency} {value:,.15g}".strip()


def steps(plan: Allocation) -> list[tuple[str, list[str]]]:
    """A heading for each package and the places that do the same under it, with their actions."""
    actions, groups = plan.table("actions").groupby("place")["action"].agg(tuple), dict[Any, list[str]]()
    choices = plan.table("choices").sort_values("cases_averted", ascending=False, kind="stable")
    for place, name in choices["package"].items():
        groups.setdefault((name, actions.get(place, ())), []).append(place)
    return [
        (f"In {listed(places)}: {'keep to the current practice' if name == CURRENT else name}", list(own))
        for (name, own), places in sorted(groups.items(), key=lambda each: each[0][0] == CURRENT)
    ]


def outcome(plan: Allocation) -> list[str]:
    """What the plan averts and costs."""
    summary, settings = plan.summary(), plan.settings
    budget, currency, period = settings["budget"], settings["currency"], " to ".join(map(month, settings["period"]))
    averted, cost, cases = (summary.loc[name] for name in ("cases_averted", "extra_cost", "clinical_cases"))
    if (plan.table("choices")["package"] == CURRENT).all():
        helps = (plan.table("options")["cases_averted"] > 0).any()
        why = (
            f"No package that averts episodes fits the budget of {_exactly(budget, currency)}."
            if helps
            else "No package averts episodes."
        )
        return [
            why,
            f"From {period}, expect about {number(cases['mean'])} episodes of vivax malaria "
            f"{between(cases['lower'], cases['upper'])}.",
        ]
    usual = cases["mean"] + averted["mean"]
    found = [
        f"From {period}, this plan is expected to avert about {number(averted['mean'])} episodes of vivax malaria "
        f"(95% interval {number(averted['lower'])} to {number(averted['upper'])}). That is "
        f"{percent(averted['mean'] / usual)} of the {number(usual)} expected under current practice, reported or not."
    ]
    if averted["median"] < _SKEWED * averted["mean"]:
        half = number(averted["median"])
        found[0] += f" Possible outbreaks raise that average: in half of the futures it averts under {half}."
    spread = between(*(cost[["lower", "upper"]] if cost["mean"] >= 0 else -cost[["upper", "lower"]]))
    amount = f"{money(abs(cost['mean']), currency)} {spread}".strip()
    if cost["mean"] < 0:
        found.append(f"It is expected to cost {amount} less than current practice.")
    else:
        each = money(summary.loc["cost_per_case_averted", "mean"], currency)
        found.append(f"It is expected to cost {amount} more than current practice, or {each} for each episode averted.")
    if rate := settings["discount_rate"]:
        found[-1] += f" Costs after the first year are discounted by {percent(rate)} a year."
    if budget is None:
        found[-1] += " No budget was set, so this is whatever averts the most, at any cost."
    else:
        over = summary.loc["over_budget", "mean"]
        found[-1] += f" The budget is {_exactly(budget, currency)}" + (
            f", and it is exceeded in {percent(over)} of the futures." if over else "."
        )
    return found


def _ties(plan: Allocation) -> list[str]:
    """A cheaper package that may do as well matters most, so each has a sentence. The dearer ones share one."""
    alike, chosen = plan.table("options").query("like_chosen").reset_index(), plan.table("choices")["extra_cost"]
    alike["saving"] = alike["place"].map(chosen) - alike["extra_cost"]

    def tie(rows: Any) -> str:
        within = f"In {listed(list(rows['place'].unique()))}, the" if len(plan.table("places")) > 1 else "The"
        names = [f"“{package(name)}”" for name in rows["package"].unique()]
        others = f"one or more of {listed(names)}" if names[1:] else names[0]
        return f"{within} chosen package cannot be told apart from {others} by the episodes that it averts."

    cheaper, dearer = alike[alike["saving"] > 0].groupby("package", sort=False), alike[alike["saving"] <= 0]
    found = [
        f"{tie(rows)} That would cost {money(rows['saving'].sum(), plan.settings['currency'])} less."
        for _, rows in sorted(cheaper, key=lambda each: -each[1]["saving"].sum())
    ]
    return [*found, f"{tie(dearer)} The chosen one costs no more."] if len(dearer) else found


def cautions(plan: Allocation) -> list[str]:
    """What a reader of the answer alone must still be told."""
    places, found = plan.table("places")["outcome"], _ties(plan)
    if len(harmed := plan.table("choices").query("cases_averted < 0").index):
        found.append(f"This plan adds episodes in {listed(list(harmed))}, to save money that averts more elsewhere.")
    for kind, wording in {
        "doubtful": "The fit is doubtful in {}, so read the warnings before you rely on the advice there.",
        "failed": "No advice can be given for {}. The warnings say why, and the totals leave that out.",
    }.items():
        found += [wording.format(listed(names))] if (names := list(places.index[places == kind])) else []
    return found + plan.settings["cautions"]
