"""Case management: who is tested, who gets which course, and what it does."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.people import NEVER, Traits, as_float32, is_pregnant, pick
from vivax_jax.community.individual.randomness import Purpose, uniform
from vivax_jax.community.setting import Setting, has_slip
from vivax_jax.scenario.g6pd import DEFICIENT, INTERMEDIATE, LOWEST_SAFE_ACTIVITY, NORMAL
from vivax_jax.scenario.regimens import Regimen

NO_COURSE, FIRST_CHOICE, FALLBACK = range(3)
TIERS = {"first_choice": FIRST_CHOICE, "fallback": FALLBACK}


class CourseRow(NamedTuple):
    """A row of a regimen's course table. The rows are chloroquine alone, the first choice and the fallback."""

    blood_efficacy: Any
    prophylaxis_rate: Any  # of leaving the protected state
    youngest: Any = NEVER  # age in days
    needs_test: Any = 0  # and so is not for the pregnant
    lowest_reading: Any = DEFICIENT
    lowest_safe_activity: Any = DEFICIENT
    adherence: Any = 0
    success: Any = 0
    cyp2d6_below_age: Any = 0  # it fails in poor metabolisers younger than this
    protection_days: Any = 0


class CaseManagement(NamedTuple):
    """What would become of each person if treated today."""

    tested: Array
    given: Array
    taken: Array
    unsafe: Array
    cured: Array
    blood_cleared: Array

    def counts(self, treated: Array, broods: Array) -> dict[str, Array]:
        """What each person adds to the counts of tests and courses, for patients and campaigns alike."""
        found = {
            "g6pd_tests": treated & self.tested,
            "courses_without_hypnozoites": treated & (self.given != NO_COURSE) & (broods == 0),
        }
        for tier, number in TIERS.items():
            found[f"{tier}_courses"] = given = treated & (self.given == number)
            found[f"{tier}_successes"] = given & self.cured
            found[f"{tier}_below_threshold"] = given & self.unsafe
        return found


def course_table(regimen: Regimen, setting: Setting) -> np.ndarray:
    two_tier, prophylaxis = regimen.pathway == "two_tier", setting.blood_stage_prophylaxis
    for_all = has_slip(setting, "prophylaxis_for_all")
    if for_all and two_tier:
        prophylaxis = max(prophylaxis, float(regimen.protection_days))
    alone = CourseRow(setting.blood_stage_efficacy, 1 / prophylaxis)

    def row(course: Regimen | None) -> CourseRow:
        if course is None or course.pathway == "none":
            return alone
        age, protection = float(course.minimum_age_days), float(course.protection_days)
        youngest, reading, blood_efficacy = {
            "universal": (0, DEFICIENT, setting.blood_stage_efficacy),
            "one_tier": (
                math.ceil(age) if two_tier else math.floor(age) + 1,
                INTERMEDIATE,
                setting.blood_stage_efficacy_with_primaquine,
            ),
            "two_tier": (math.ceil(age), NORMAL, 1.0),
        }[course.pathway]
        slipped = course is regimen.fallback and has_slip(setting, "fallback_ignores_cyp2d6")
        return CourseRow(
            blood_efficacy=blood_efficacy,
            prophylaxis_rate=1 / (prophylaxis if for_all else max(prophylaxis, protection)),
            youngest=min(youngest, NEVER),
            needs_test=course.pathway != "universal",
            lowest_reading=reading,
            lowest_safe_activity=LOWEST_SAFE_ACTIVITY[str(course.drug)],
            adherence=float(course.adherence),
            success=float(course.adherence) * float(np.asarray(course.efficacy)),
            cyp2d6_below_age=course.needs_cyp2d6 * (float(regimen.minimum_age_days) if slipped else NEVER),
            protection_days=min(protection, NEVER),
        )

    return np.array([alone, row(regimen), row(regimen.fallback)], np.float32)


def course_rows(table: Array) -> list[CourseRow]:
    return [CourseRow(*row) for row in table]


def case_management(
    traits: Traits, people: Array, day: Array, keys: Array, table: Array, values: Constants
) -> CaseManagement:
    rows, age, pregnant = course_rows(table), as_float32(day - traits.born), is_pregnant(traits, day, values)
    variate = uniform(keys, Purpose.READING, people)
    reading = sum(
        as_float32(variate >= pick(traits.g6pd, *(values[f"reads_{label}_{truth}"] for truth in range(3))))
        for label in ("deficient", "below_normal")
    )
    tested, given = jnp.zeros(people.shape, bool), jnp.full(people.shape, NO_COURSE, jnp.int32)
    for number in (FALLBACK, FIRST_CHOICE):
        row = rows[number]
        considered = (age >= row.youngest) & ~(pregnant & (row.needs_test > 0))
        tested |= considered & (row.needs_test > 0)
        given = jnp.where(considered & (reading >= row.lowest_reading), number, given)

    course = CourseRow(*(pick(given, *options) for options in zip(*rows, strict=True)))
    variate = uniform(keys, Purpose.COURSE, people)
    return CaseManagement(
        tested=tested,
        given=given,
        taken=jnp.where(variate < course.adherence, given, NO_COURSE),
        unsafe=as_float32(traits.g6pd) < course.lowest_safe_activity,
        cured=(variate < course.success) & ~((traits.poor_metaboliser > 0) & (age < course.cyp2d6_below_age)),
        blood_cleared=uniform(keys, Purpose.CHLOROQUINE, people) < course.blood_efficacy,
    )
