"""Case management: who is tested, who gets which course, and what it does."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vivax_jax.community.courses import FALLBACK, FIRST_CHOICE, NEVER, NO_COURSE, CourseRow, DrugRow, rows_of
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.people import Traits, as_float32, is_pregnant, pick
from vivax_jax.community.individual.randomness import Purpose, uniform
from vivax_jax.community.setting import Setting
from vivax_jax.scenario.regimens import Regimen

TIERS = {"first_choice": FIRST_CHOICE, "fallback": FALLBACK}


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
    """In whole days. As in the authors' program, a regimen of one tier begins on the day after its minimum age."""

    def whole(row: CourseRow) -> CourseRow:
        youngest = (
            math.ceil(row.youngest) if regimen.pathway in ("two_tier", "universal") else math.floor(row.youngest) + 1
        )
        return row._replace(youngest=min(youngest, NEVER), protection_days=min(row.protection_days, NEVER))

    return np.array(list(map(whole, rows_of(regimen, setting))), np.float32)


def with_drug(tables: np.ndarray, drug: DrugRow) -> np.ndarray:
    """`drug` has a number for each of the course tables."""
    rows = CourseRow(*tables.T)
    return np.array(rows._replace(blood_efficacy=drug.blood_efficacy(rows)), np.float32).T


def course_rows(table: Array) -> list[CourseRow]:
    return [CourseRow(*row) for row in table]


def case_management(
    traits: Traits, people: Array, day: Array, keys: Array, table: Array, values: Constants
) -> CaseManagement:
    rows, age, pregnant = course_rows(table), as_float32(day - traits.born), is_pregnant(traits, day, values)
    variate = uniform(keys, Purpose.READING, people)
    tested, given = jnp.zeros(people.shape, bool), jnp.full(people.shape, NO_COURSE, jnp.int32)
    for number in (FALLBACK, FIRST_CHOICE):
        row = rows[number]
        considered = (age >= row.youngest) & ~(pregnant & (row.spares_pregnant > 0))
        tested |= considered & (row.needs_test > 0)
        given = jnp.where(considered & (variate >= pick(traits.g6pd, *row.barred)), number, given)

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
