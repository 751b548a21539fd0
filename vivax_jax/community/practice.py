"""What is in force on each day, as `Change`s leave it. The days must be known, and not be dates or traced.

Of the interventions that are `given`, the current ones come first, as `Arm.with_current` lists them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vivax_jax.community.interventions import (
    CARE,
    FACTORS,
    Intervention,
    ReactiveDetection,
    changes_of,
    each_round,
    on_known_days,
    searches_of,
)
from vivax_jax.community.setting import CURRENT_INTERVENTIONS, Setting, has_long_latency, value_of
from vivax_jax.scenario.regimens import Regimen, record


def steps(given: Sequence[Intervention], name: str) -> list[tuple[int, Any]]:
    """Each day on which a change gives this field, with the value. On one day they keep the order given."""
    found = [
        (day, value[at] if isinstance(value, tuple) else value)
        for change in changes_of(given)
        if (value := getattr(change, name)) is not None
        for at, day in enumerate(change.days)
    ]
    return sorted(found, key=lambda step: step[0])


def latest(given: Sequence[Intervention], name: str, before: Any, days: ArrayLike) -> tuple[list[Any], Any]:
    """All the values of a field, beginning with the one `before` any change, and which holds on each of these days."""
    found = steps(given, name)
    return [before, *(value for _, value in found)], np.searchsorted([day for day, _ in found], days)


def coverage_on(days: ArrayLike, setting: Setting, given: Sequence[Intervention]) -> np.ndarray:
    return np.take(*latest(given, "treatment_coverage", setting.treatment_coverage, days))


def delay_on(days: ArrayLike, setting: Setting, given: Sequence[Intervention]) -> np.ndarray:
    return np.take(*latest(given, "treatment_delay", value_of(setting, "treatment_delay"), days))


def searches(given: Sequence[Intervention], days: ArrayLike) -> tuple[list[tuple[ReactiveDetection, float]], Any]:
    """Each phase of reactive detection with its coverage, and how many have begun before each of these days."""
    found = [
        (day, each, float(coverage))
        for each in searches_of(given)
        for day, coverage in zip(each.days, np.broadcast_to(each.coverage, len(each.days)), strict=True)
    ]
    found.sort(key=lambda phase: phase[0])
    return [phase[1:] for phase in found], np.searchsorted([phase[0] for phase in found], days)


def days_of_change(given: Sequence[Intervention]) -> np.ndarray:
    """The first days under anything that lasts."""
    return 1 + np.array([day for each in (*changes_of(given), *searches_of(given)) for day in each.days], int)


def in_force(days: ArrayLike, setting: Setting, given: Sequence[Intervention]) -> list[tuple[Any, ...]]:
    """For each day, values that are equal if the days are alike. Care counts only while it reaches anyone."""
    courses, course = latest(given, "regimen", setting.current_regimen, days)
    drugs, drug = latest(given, "blood_stage_drug", setting.blood_stage_drug, days)
    phases, begun = searches(given, days)
    searching = [None, *(phase if phase[1] else None for phase in phases)]
    care = [
        (share, record(courses[own[0]]) | {"name": ""}, drugs[own[1]], own[2], searching[own[3]]) if share else ()
        for share, *own in zip(
            coverage_on(days, setting, given), course, drug, delay_on(days, setting, given), begun, strict=True
        )
    ]
    return list(zip(care, *(factor_on(days, name, given) for name in FACTORS), strict=True))


def has_named_drug(setting: Setting, given: Sequence[Intervention]) -> bool:
    return any(getattr(each, "blood_stage_drug", None) is not None for each in (setting, *given))


def goes_beyond_the_paper(setting: Setting, given: Sequence[Intervention]) -> bool:
    """Whether there is a named drug, a delay or long latency, none of which the paper's equilibrium has."""
    has_delay = any(getattr(each, "treatment_delay", None) is not None for each in (setting, *given))
    return has_delay or has_named_drug(setting, given) or has_long_latency(setting)


def factor_on(days: ArrayLike, name: str, given: Sequence[Intervention]) -> np.ndarray:
    """The product of every change's own level of "transmission" or "importation"."""
    levels = (np.take(*latest([change], name, 1.0, days)) for change in changes_of(given))
    return np.prod([np.ones(np.shape(days)), *levels], axis=0)


def kept_regimen(setting: Setting) -> Regimen:
    """What patients get after day 0 under the current practice, once the changes up to then have acted."""
    courses, which = latest(setting.current_interventions, "regimen", setting.current_regimen, 1)
    return courses[which]


def first_intervention_day(setting: Setting) -> int:
    """The first day on which a current intervention does anything, or 0 if none does so before the change."""
    given = on_known_days(setting.current_interventions, setting.start_date, CURRENT_INTERVENTIONS)
    days, compared = days_of_change(given), slice(None if setting.imported_per_1000_per_year > 0 else -1)
    (usual,), now = in_force([0], setting, ()), in_force(days, setting, given)
    changed = [int(day) - 1 for day, own in zip(days, now, strict=True) if own[compared] != usual[compared]]
    return min([0, *changed, *(day for _, day, coverage in each_round(given) if coverage > 0)])


def care_doubts(setting: Setting, given: Sequence[Intervention]) -> list[str]:
    found, days = [], np.append(0, days_of_change(given))
    if (delay := delay_on(days, setting, given).max()) > setting.clinical_duration:
        found.append(
            f"A treatment_delay of {delay:g} days is longer than an untreated episode, whose clinical_duration is "
            f"{setting.clinical_duration:g} days. So a patient is highly infectious for longer than someone who is "
            "never treated. Raise clinical_duration too."
        )
    first_days = [day for each in searches_of(given) for day in each.days]
    if shared := [day for day in first_days if first_days.count(day) > 1]:
        found.append(
            f"Reactive detection is set twice on day {shared[0]}, and only the last holds. To search both households "
            "and neighbours, give one with all the people tested and their mean targeting_ratio."
        )
    if (tested := max((each.tested_per_case for each in searches_of(given)), default=0)) > setting.population / 2:
        found.append(
            f"Reactive detection tests {tested:g} people for each case, of only {setting.population:,} in all."
        )
    if searches_of(given) and not coverage_on(days[searches(given, days)[1] > 0], setting, given).any():
        found.append("Reactive detection follows up treated episodes, but none are treated, so it does nothing.")
    return found


def factor_doubts(given: Sequence[Intervention], has_imports: bool) -> list[str]:
    found = []
    if not has_imports and steps(given, "importation"):
        found.append(
            "A change has a factor on importation, but the setting imports no infections, so it does nothing. "
            "Give the setting an imported_per_1000_per_year."
        )
    for name in FACTORS:
        for change in changes_of(given):
            day, is_one = change.days[0], {level for _, level in steps([change], name)} == {1}
            if is_one and (level := float(factor_on(day + 1, name, given))) != 1:
                found.append(
                    f"The change with {name}=1 on day {day} restores nothing: the factors of separate changes "
                    f"multiply, so the factor stays at {level:.3g}. To end a change, give it a second day, like "
                    f"days=[0, 365], {name}=[0.5, 1]."
                )
    return found


def replaced_doubts(setting: Setting, varied: Sequence[str]) -> list[str]:
    """Where a field of the setting is varied or drawn, though the current practice soon replaces it."""
    fields = {"current_regimen": "regimen", **{name: name for name in CARE[1:]}}
    return [
        f"The values of {name} hold only up to day {found[0][0]}, when a change among the current interventions "
        "replaces them. What follows therefore understates how much they matter."
        for name, field in fields.items()
        if name in varied and (found := steps(setting.current_interventions, field))
    ]
