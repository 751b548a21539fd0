"""What is in force on each day, as `Change`s leave it. The days must be known, and not be dates or traced.

Of the interventions that are `given`, the current ones come first, as `Arm.with_current` lists them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vivax_jax.community.interventions import FACTORS, Intervention, changes_of, each_round, on_known_days
from vivax_jax.community.setting import CURRENT_INTERVENTIONS, Setting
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
    days = np.array([day for change in changes_of(given) for day in change.days], int)
    courses, which = latest(given, "regimen", setting.current_regimen, days + 1)
    differs = (
        np.array([record(courses[at]) != record(courses[0]) for at in which], bool)
        | (coverage_on(days + 1, setting, given) != setting.treatment_coverage)
        | (factor_on(days + 1, "transmission", given) != 1)
        | ((factor_on(days + 1, "importation", given) != 1) & (setting.imported_per_1000_per_year > 0))
    )
    return min([0, *days[differs].tolist(), *(day for _, day, coverage in each_round(given) if coverage > 0)])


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
    fields = {"current_regimen": "regimen", "treatment_coverage": "treatment_coverage"}
    return [
        f"The values of {name} hold only up to day {found[0][0]}, when a change among the current interventions "
        "replaces them. What follows therefore understates how much they matter."
        for name, field in fields.items()
        if name in varied and (found := steps(setting.current_interventions, field))
    ]
