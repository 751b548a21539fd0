"""A regimen as a table of the courses that its pathway gives, for every engine. Its numbers may be traced."""

from typing import Any, NamedTuple

from vivax_jax._pytrees import as_numbers
from vivax_jax.community.biology import LM, PCR, PROTECTED, STATES, TREATED, library
from vivax_jax.community.drugs import BloodStageDrug
from vivax_jax.community.interventions import DrugCampaign, ReactiveDetection, ScreenAndTreat
from vivax_jax.community.setting import Setting, has_slip, value_of
from vivax_jax.scenario.g6pd import DEFICIENT, INTERMEDIATE, LOWEST_SAFE_ACTIVITY, NORMAL, THRESHOLDS
from vivax_jax.scenario.regimens import Regimen

NEVER = 2**29  # a day or an age; its negative is long ago
NO_COURSE, FIRST_CHOICE, FALLBACK = range(3)


class CourseRow(NamedTuple):
    """A row of a regimen's course table. The rows are the blood-stage drug alone, the first choice and the fallback."""

    blood_efficacy: Any
    prophylaxis_rate: Any  # of leaving the protected state
    youngest: Any = NEVER  # age in days
    spares_pregnant: Any = 0
    needs_test: Any = 0
    # The chances that the G6PD test bars a person of each true activity
    bars_deficient: Any = 0
    bars_intermediate: Any = 0
    bars_normal: Any = 0
    lowest_safe_activity: Any = DEFICIENT
    adherence: Any = 0
    success: Any = 0
    cyp2d6_below_age: Any = 0  # it fails in poor metabolisers younger than this
    protection_days: Any = 0

    @property
    def barred(self) -> tuple[Any, Any, Any]:
        return self.bars_deficient, self.bars_intermediate, self.bars_normal


class DrugRow(NamedTuple):
    """A blood-stage drug. Without a name it has a median of 0, and a course's own efficacy and rate hold."""

    median_days: Any = 0.0
    log_sd: Any = 0.0
    efficacy: Any = -1.0

    @classmethod
    def of(cls, drug: BloodStageDrug | None) -> "DrugRow":
        if drug is None:
            return cls()
        return cls(drug.median_days, drug.log_sd, -1.0 if drug.efficacy is None else drug.efficacy)

    def blood_efficacy(self, course: CourseRow) -> Any:
        return library(self.efficacy, course.blood_efficacy).where(
            self.efficacy < 0, course.blood_efficacy, self.efficacy
        )


def _longer(first: Any, second: Any) -> Any:
    """On a tie the derivative is all the first's, so that chloroquine's 28 days keep theirs beside a drug's 28."""
    return library(first, second).where(second > first, second, first)


def _barred(pathway: str, setting: Setting) -> list[Any]:
    if pathway == "qualitative":
        found, passed = (value_of(setting, f"qualitative_g6pd_{name}") for name in ("sensitivity", "specificity"))
        return [found, 1 - passed, 1 - passed]
    lowest_reading = {"one_tier": INTERMEDIATE, "two_tier": NORMAL}.get(pathway, DEFICIENT)
    return [sum(row[reading] for reading in range(lowest_reading)) for row in setting.g6pd_test_readings]


def rows_of(regimen: Regimen, setting: Setting) -> list[CourseRow]:
    prophylaxis, for_all = setting.blood_stage_prophylaxis, has_slip(setting, "prophylaxis_for_all")
    if for_all and regimen.pathway == "two_tier":
        prophylaxis = _longer(prophylaxis, as_numbers(regimen.protection_days))
    alone = CourseRow(setting.blood_stage_efficacy, 1 / prophylaxis)

    def row(course: Regimen | None) -> CourseRow:
        if course is None or course.pathway == "none":
            return alone
        protection, adherence = as_numbers(course.protection_days), as_numbers(course.adherence)
        efficacies = {"universal": setting.blood_stage_efficacy, "two_tier": 1.0}
        slipped = (
            course is regimen.fallback
            and regimen.pathway == "two_tier"
            and has_slip(setting, "fallback_ignores_cyp2d6")
        )
        return CourseRow(
            efficacies.get(course.pathway, setting.blood_stage_efficacy_with_primaquine),
            1 / (prophylaxis if for_all else _longer(prophylaxis, protection)),
            as_numbers(course.minimum_age_days),
            course.pathway != "universal",
            course.pathway in THRESHOLDS,
            *_barred(course.pathway, setting),
        )._replace(
            lowest_safe_activity=LOWEST_SAFE_ACTIVITY[str(course.drug)],
            adherence=adherence,
            success=adherence * as_numbers(course.efficacy),
            cyp2d6_below_age=course.needs_cyp2d6 * (as_numbers(regimen.minimum_age_days) if slipped else NEVER),
            protection_days=protection,
        )

    return [alone, row(regimen), row(regimen.fallback)]


def _sought(test: str) -> range:
    return range(PCR if test == "pcr" else LM, PROTECTED)


def chances_of_finding(search: ReactiveDetection) -> list[Any]:
    """By state, of someone who is tested. Those under treatment are the cases themselves."""
    return [search.sensitivity * (state in _sought(search.test) and state != TREATED) for state in range(len(STATES))]


def daily_capacity(search: ReactiveDetection) -> Any:
    """In cases per person."""
    return 1.0 if search.capacity_per_10000_per_week is None else search.capacity_per_10000_per_week / (10_000 * 7)


def finding_rate(tested: Any, targeting_ratio: Any, prevalence: Any) -> Any:
    """At which an infected person is tested, when this share of all people are tested in a day."""
    return tested * targeting_ratio / library(prevalence).maximum(1, targeting_ratio * prevalence)


def chances_of_treatment(campaign: DrugCampaign) -> list[Any]:
    """By state, the chance that a campaign treats someone whom it reaches and who has had no recent infection."""
    states = range(len(STATES))
    if not isinstance(campaign, ScreenAndTreat):
        return [1.0 for _ in states]
    if campaign.test == "serology":
        return [1.0 if state > LM else 1 - campaign.specificity for state in states]
    return [campaign.sensitivity if state in _sought(campaign.test) else 1 - campaign.specificity for state in states]
