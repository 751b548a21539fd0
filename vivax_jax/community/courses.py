"""A regimen as a table of the courses that its pathway gives, for every engine. Its numbers may be traced."""

from typing import Any, NamedTuple

from vivax_jax._pytrees import as_numbers
from vivax_jax.community.biology import LM, PCR, PROTECTED, STATES, library
from vivax_jax.community.interventions import DrugCampaign, ScreenAndTreat
from vivax_jax.community.setting import Setting, has_slip
from vivax_jax.scenario.g6pd import DEFICIENT, INTERMEDIATE, LOWEST_SAFE_ACTIVITY, NORMAL
from vivax_jax.scenario.regimens import Regimen

NEVER = 2**29  # a day or an age; its negative is long ago
NO_COURSE, FIRST_CHOICE, FALLBACK = range(3)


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


def _longer(first: Any, second: Any) -> Any:
    """On a tie the derivative is all the first's, so that chloroquine's 28 days keep theirs beside a drug's 28."""
    return library(first, second).where(second > first, second, first)


def rows_of(regimen: Regimen, setting: Setting) -> list[CourseRow]:
    prophylaxis, for_all = setting.blood_stage_prophylaxis, has_slip(setting, "prophylaxis_for_all")
    if for_all and regimen.pathway == "two_tier":
        prophylaxis = _longer(prophylaxis, as_numbers(regimen.protection_days))
    alone = CourseRow(setting.blood_stage_efficacy, 1 / prophylaxis)

    def row(course: Regimen | None) -> CourseRow:
        if course is None or course.pathway == "none":
            return alone
        protection, adherence = as_numbers(course.protection_days), as_numbers(course.adherence)
        reading, blood_efficacy = {
            "universal": (DEFICIENT, setting.blood_stage_efficacy),
            "one_tier": (INTERMEDIATE, setting.blood_stage_efficacy_with_primaquine),
            "two_tier": (NORMAL, 1.0),
        }[course.pathway]
        slipped = course is regimen.fallback and has_slip(setting, "fallback_ignores_cyp2d6")
        return CourseRow(
            blood_efficacy=blood_efficacy,
            prophylaxis_rate=1 / (prophylaxis if for_all else _longer(prophylaxis, protection)),
            youngest=as_numbers(course.minimum_age_days),
            needs_test=course.pathway != "universal",
            lowest_reading=reading,
            lowest_safe_activity=LOWEST_SAFE_ACTIVITY[str(course.drug)],
            adherence=adherence,
            success=adherence * as_numbers(course.efficacy),
            cyp2d6_below_age=course.needs_cyp2d6 * (as_numbers(regimen.minimum_age_days) if slipped else NEVER),
            protection_days=protection,
        )

    return [alone, row(regimen), row(regimen.fallback)]


def chances_of_treatment(campaign: DrugCampaign) -> list[Any]:
    """By state, the chance that a campaign treats someone whom it reaches and who has had no recent infection."""
    states = range(len(STATES))
    if not isinstance(campaign, ScreenAndTreat):
        return [1.0 for _ in states]
    if campaign.test == "serology":
        return [1.0 if state > LM else 1 - campaign.specificity for state in states]
    sought = range(PCR if campaign.test == "pcr" else LM, PROTECTED)
    return [campaign.sensitivity if state in sought else 1 - campaign.specificity for state in states]
