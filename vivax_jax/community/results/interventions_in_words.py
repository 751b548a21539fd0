"""An intervention in a sentence, for a result's assumptions."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vivax_jax.community.interventions import BedNets, DrugCampaign, Intervention, ScreenAndTreat, Spraying
from vivax_jax.scenario.calendar import date_of
from vivax_jax.scenario.regimens import Regimen

_MOST_LISTED = 6
_TESTS = {"microscopy": "microscopy", "rapid_test": "rapid test", "pcr": "PCR", "serology": "serology"}
_STATED = ("days", "coverage", "correlation", "age_range", "regimen", "test", "sensitivity", "specificity")


def percent(fraction: Any) -> str:
    return f"{100 * float(fraction):.3g}%"


def _when(each: Intervention, dated: bool) -> str:
    days = [date_of(day) if dated else str(day) for day in each.days]
    if len(days) > _MOST_LISTED:
        return f"in {len(days)} rounds from {'day ' if not dated else ''}{days[0]} to {days[-1]}"
    unit = "days " if len(days) > 1 else "day "
    return f"on {'' if dated else unit}{', '.join(days)}"


def _who(each: Intervention) -> str:
    least, most = percent(np.min(each.coverage)), percent(np.max(each.coverage))
    youngest, oldest = each.age_range or (0, math.inf)
    people = f"those aged {youngest:g} to under {oldest:g}"
    if oldest == math.inf:
        people = f"those aged {youngest:g} or more" if youngest else "people"
    again = f" (correlation {each.correlation:g})" if len(each.days) > 1 else ""
    return f"reaching {least if least == most else f'{least} to {most}'} of {people}{again}"


def in_words(each: Intervention, dated: bool, about_course: Callable[[Regimen], str]) -> str:
    what = "nets" if isinstance(each, BedNets) else "spraying" if isinstance(each, Spraying) else "mass treatment"
    if isinstance(each, ScreenAndTreat):
        accuracy = f"sensitivity {percent(each.sensitivity)}, specificity {percent(each.specificity)}"
        what = f"screening by {_TESTS[each.test]} ({accuracy})"
    words = f"{what} {_when(each, dated)}, {_who(each)}"
    constants = (field for field in dataclasses.fields(each) if field.name not in _STATED)
    if changed := [
        f"{field.name} {value:g}" for field in constants if (value := getattr(each, field.name)) != field.default
    ]:
        words += f", with {', '.join(changed)}"
    if isinstance(each, DrugCampaign):
        alone = each.regimen.pathway == "none"
        words += ", with the blood-stage drug alone" if alone else f", with {about_course(each.regimen)}"
    return words
