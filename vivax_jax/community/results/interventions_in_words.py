"""An intervention and a regimen as phrases, for a result's assumptions."""

import dataclasses
import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from vivax_jax._pytrees import given_fields
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.drugs import BloodStageDrug
from vivax_jax.community.interventions import (
    BedNets,
    Campaign,
    Change,
    DrugCampaign,
    Intervention,
    ReactiveDetection,
    ScreenAndTreat,
    Spraying,
)
from vivax_jax.community.practice import steps
from vivax_jax.community.setting import Setting
from vivax_jax.io.assumptions import Phrase
from vivax_jax.scenario.calendar import date_of
from vivax_jax.scenario.g6pd import RELATIVE_THRESHOLDS
from vivax_jax.scenario.regimens import Regimen

_MOST_LISTED = 6
_TESTS = {"microscopy": "microscopy", "rapid_test": "rapid test", "pcr": "PCR", "serology": "serology"}
_STATED = (
    "days",
    "coverage",
    "correlation",
    "age_range",
    "regimen",
    "test",
    "sensitivity",
    "specificity",
    "blood_stage_drug",
)
_CHANGED = {  # the wording, and the form of a level
    "treatment_coverage": ("treatment reaches {} of clinical episodes", "percent"),
    "treatment_delay": ("treatment is delayed by {} days", "g"),
    "transmission": ("transmission is multiplied by {}", ".3g"),
    "importation": ("importation is multiplied by {}", ".3g"),
}


def drug_alone(setting: Setting) -> str:
    """What patients get without radical cure. It may be a user's own name, so it is a value and never wording."""
    return f"{setting.blood_stage_drug.name if setting.blood_stage_drug else 'chloroquine'} alone"


def _what(each: Intervention) -> Phrase:
    if isinstance(each, ScreenAndTreat):
        wording = "screening by {test} (sensitivity {sensitivity:percent}, specificity {specificity:percent})"
        return Phrase(wording, test=_TESTS[each.test], sensitivity=each.sensitivity, specificity=each.specificity)
    return Phrase(
        "nets" if isinstance(each, BedNets) else "spraying" if isinstance(each, Spraying) else "mass treatment"
    )


def _when(each: Intervention, setting: Setting, noun: str = "rounds") -> Phrase:
    is_dated = setting.season is not None or setting.start_date is not None
    days = [date_of(day, start_date=setting.start_date) if is_dated else int(day) for day in each.days]
    unit = "" if is_dated else "day "
    if len(days) > _MOST_LISTED:
        return Phrase(
            f"in {{rounds}} {noun} from {unit}" + "{first} to {last}", rounds=len(days), first=days[0], last=days[-1]
        )
    return Phrase("on days {days}" if unit and len(days) > 1 else "on " + unit + "{days}", days=days)


def _who(each: Campaign) -> Phrase:
    least, most = float(np.min(each.coverage)), float(np.max(each.coverage))
    youngest, oldest = each.age_range or (0, math.inf)
    wording = "reaching {least:percent}" if least == most else "reaching {least:percent} to {most:percent}"
    if oldest < math.inf:
        wording += " of those aged {youngest:g} to under {oldest:g}"
    else:
        wording += " of those aged {youngest:g} or more" if youngest else " of people"
    if len(each.days) > 1:
        wording += " (correlation {correlation:g})"
    return Phrase(wording, least=least, most=most, youngest=youngest, oldest=oldest, correlation=each.correlation)


def _change(each: Change, setting: Setting, name_of: Callable[[Regimen], str | Phrase]) -> Phrase:
    parts: list[str] = []
    values: dict[str, Any] = {"when": _when(each, setting, "steps")}
    if each.regimen is not None:
        parts.append("patients get {regimen}")
        values["regimen"] = (
            ("no radical cure" if each.blood_stage_drug else drug_alone(setting))
            if each.regimen.pathway == "none"
            else name_of(each.regimen)
        )
    if each.blood_stage_drug is not None:
        parts.append("their blood-stage drug is {drug}" if parts else "the patients' blood-stage drug is {drug}")
        values["drug"] = each.blood_stage_drug.name
    for name, (wording, form) in _CHANGED.items():
        if levels := [level for _, level in steps([each], name)]:
            if len(set(levels)) == 1 or len(levels) <= _MOST_LISTED:
                levels = levels[:1] if len(set(levels)) == 1 else levels
                template = " then ".join(f"{{{name}[{at}]:{form}}}" for at in range(len(levels)))
            else:
                levels = [min(levels), max(levels), levels[-1]]
                template = "between {} and {} (lastly {})".format(*(f"{{{name}[{at}]:{form}}}" for at in range(3)))
            parts.append(wording.format(template))
            values[name] = levels
    return Phrase("a change {when}, after which " + " and ".join(parts), **values)


def _search(each: ReactiveDetection, setting: Setting, name_of: Callable[[Regimen], str | Phrase]) -> Phrase:
    shares = [Phrase("{share:percent}", share=float(share)) for share in np.atleast_1d(each.coverage)]
    wording = "reactive case detection, set {when} to follow up {shares} of treated episodes"
    if each.capacity_per_10000_per_week is not None:
        wording += " (at most {capacity_per_10000_per_week:g} a week for 10,000 people)"
    wording += (
        ", testing {tested_per_case:g} people near each by {test} (sensitivity {sensitivity:percent}) at "
        "{targeting_ratio:g} times the general prevalence, with {drug}"
    )
    values = {name: value for name, value in given_fields(each).items() if f"{{{name}:" in wording}
    drug = "the blood-stage drug alone" if each.regimen.pathway == "none" else name_of(each.regimen)
    return Phrase(
        wording, when=_when(each, setting, "steps"), shares=shares, test=_TESTS[each.test], drug=drug, **values
    )


def drug_phrase(drug: BloodStageDrug) -> Phrase:
    wording = "{name} protects for a median of {median_days:.3g} days, with a log SD of {log_sd:.2g}"
    if drug.efficacy is not None:
        wording += ", and clears {efficacy:percent} of blood infections"
    return Phrase(wording, **given_fields(drug))


def intervention_phrase(each: Intervention, setting: Setting, name_of: Callable[[Regimen], str | Phrase]) -> Phrase:
    if isinstance(each, Change):
        return _change(each, setting, name_of)
    if isinstance(each, ReactiveDetection):
        return _search(each, setting, name_of)
    assert isinstance(each, Campaign)
    constants = (field for field in dataclasses.fields(each) if field.name not in _STATED)
    changed = {field.name: value for field in constants if (value := getattr(each, field.name)) != field.default}
    wording = "{what} {when}, {who}, with {changed:g}" if changed else "{what} {when}, {who}"
    values = {"what": _what(each), "when": _when(each, setting), "who": _who(each), "changed": changed}
    if isinstance(each, DrugCampaign):
        wording += ", with {drug}"
        values["drug"] = "the blood-stage drug alone" if each.regimen.pathway == "none" else name_of(each.regimen)
        if (named := each.blood_stage_drug) is not None:
            both = "{name} alone" if each.regimen.pathway == "none" else "{name} and {cure}"
            values["drug"] = Phrase(both, name=named.name, cure=values["drug"])
    return Phrase(wording, **values)


def efficacy_of(course: Regimen, fitted: Collection[str]) -> float | str:
    return "from the fit" if course.name in fitted else float(course.efficacy)  # type: ignore[arg-type]


def course_phrase(course: Regimen, fitted: Collection[str]) -> Phrase:
    """`fitted` names the regimens whose efficacy each replicate draws from a fit."""
    wording = "efficacy {efficacy:percent}" + (" (none in poor metabolisers)" if course.needs_cyp2d6 else "")
    wording += ", adherence {adherence:percent}; "
    values = {"efficacy": efficacy_of(course, fitted), "adherence": float(course.adherence)}
    if course.pathway in ("none", "universal"):
        return Phrase(wording + "for everyone, untested", **values)
    days = float(course.minimum_age_days)
    age = f"age {days:g} days" if days < 2 * DAYS_PER_YEAR else f"age {days / DAYS_PER_YEAR:.3g} years"
    values["age"] = age if days else "birth"
    if course.pathway == "untested":
        return Phrase(wording + "from {age}, with no G6PD test", **values)
    wording += "from {age}, G6PD above {g6pd_threshold:percent}"
    wording += " by a qualitative test" if course.pathway == "qualitative" else ""
    return Phrase(wording, g6pd_threshold=RELATIVE_THRESHOLDS[course.pathway], **values)
