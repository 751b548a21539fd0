"""A run's interventions as tables of one size, so that other days and coverages need no new compilation."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import STATES
from vivax_jax.community.courses import DrugRow, chances_of_finding, chances_of_treatment, daily_capacity
from vivax_jax.community.forcing import Forcing
from vivax_jax.community.individual.clocks import Care
from vivax_jax.community.individual.infection import Practice
from vivax_jax.community.individual.people import NEVER, NEVER_INFECTED
from vivax_jax.community.individual.searches import Search
from vivax_jax.community.individual.treatment import CourseRow, course_table, with_drug
from vivax_jax.community.interventions import (
    BedNets,
    Campaign,
    DrugCampaign,
    Intervention,
    ScreenAndTreat,
    Spraying,
    campaigns_of,
    each_round,
    regimens_of,
)
from vivax_jax.community.practice import coverage_on, delay_on, factor_on, latest, searches
from vivax_jax.community.setting import Setting
from vivax_jax.errors import InputError
from vivax_jax.scenario.regimens import Regimen

MOST_ROUNDS = 512
# Each has its own lifelong disposition to be reached. Rapid tests share microscopy's.
NETS, SPRAYING, MASS_TREATMENT, MICROSCOPY, PCR_SCREENING, SEROLOGY = range(6)

_PATIENTS_PROPHYLAXES = 5  # chloroquine alone, and the first choice and the fallback up to day 0 and after it
_PROPHYLAXES = 64
_CoursesOf = Callable[[Regimen], tuple[np.ndarray, list[int]]]
_SCREENING = {"microscopy": MICROSCOPY, "rapid_test": MICROSCOPY, "pcr": PCR_SCREENING, "serology": SEROLOGY}


class Rounds(NamedTuple):
    """One round, or a table of them. The current interventions come first, so they keep their rows in every policy."""

    day: Any = NEVER
    kind: Any = NETS
    youngest: Any = 0  # ages in days; the oldest is no longer eligible
    oldest: Any = NEVER
    threshold: Any = -math.inf  # a person is reached if their standard normal score is below this
    correlation: Any = 0.0
    # Nets and spraying
    lasting_repellency: Any = 0.0
    waning_repellency: Any = 0.0
    killing: Any = 0.0
    waning_rate: Any = 0.0  # per day
    mean_life: Any = 0.0  # of a net; the whole life of a coat of spray
    # Drugs
    chance_by_state: Any = (0.0,) * len(STATES)  # of being treated, once reached
    chance_if_recent: Any = 0.0
    recent_days: Any = -1
    courses: Any = ((0.0,) * len(CourseRow._fields),) * 3
    prophylaxes: Any = (0, 0, 0)  # the row of `prophylaxis_rates` for each course
    drug: Any = tuple(DrugRow())


def age_in_days(years: float) -> int:
    return math.ceil(round(min(years * DAYS_PER_YEAR, NEVER), 6))


def _tool(tool: BedNets | Spraying) -> dict[str, Any]:
    if isinstance(tool, BedNets):
        kind, lasting, life = NETS, tool.lasting_repellency, tool.retention_half_life / math.log(2)
    else:
        kind, lasting, life = SPRAYING, 0.0, tool.duration
    return {
        "kind": kind,
        "lasting_repellency": lasting,
        "waning_repellency": tool.repellency - lasting,
        "killing": tool.killing,
        "waning_rate": math.log(2) / tool.insecticide_half_life,
        "mean_life": min(life, 1e30),
    }


def _who_is_treated(campaign: DrugCampaign) -> dict[str, Any]:
    found = {"kind": MASS_TREATMENT, "chance_by_state": chances_of_treatment(campaign)}
    if isinstance(campaign, ScreenAndTreat):
        found["kind"] = _SCREENING[campaign.test]
        if campaign.test == "serology":
            found["chance_if_recent"] = campaign.sensitivity
            found["recent_days"] = int(min(campaign.recent_days, NEVER_INFECTED - 1))
    return found


def _as_table(rows: Sequence[Rounds]) -> Rounds:
    return Rounds._make(
        np.array(column, np.int32 if np.asarray(blank).dtype.kind == "i" else np.float32)
        for column, blank in zip(zip(*rows, strict=True), Rounds(), strict=True)
    )


def _rounds(setting: Setting, given: Sequence[Intervention], courses_of: _CoursesOf) -> Rounds:
    def fields_of(each: Campaign) -> dict[str, Any]:
        youngest, oldest = map(age_in_days, each.age_range or (0, math.inf))
        fields: dict[str, Any] = {"youngest": youngest, "oldest": oldest, "correlation": each.correlation}
        if isinstance(each, BedNets | Spraying):
            return fields | _tool(each)
        assert isinstance(each, DrugCampaign)
        (courses, prophylaxes), drug = (
            courses_of(each.regimen),
            DrugRow.of(each.blood_stage_drug or setting.blood_stage_drug),
        )
        fields |= {"courses": with_drug(courses, drug), "prophylaxes": prophylaxes, "drug": drug}
        return fields | _who_is_treated(each)

    shared = {id(each): fields_of(each) for each in campaigns_of(given)}
    rows = [Rounds(day=day, threshold=ndtri(share), **shared[id(each)]) for each, day, share in each_round(given)]
    blank = Rounds._make(np.asarray(each) for each in Rounds())
    return _as_table([*rows, *[blank] * (MOST_ROUNDS - len(rows))])


class Needs(NamedTuple):
    """The parts of the kernel that any run of a plan has a use for. All its runs share one kernel."""

    rounds: bool  # which also import infections
    clocks: bool
    searches: bool


class Schedule:
    """All that is `given` in one run. The current interventions come first, as in `Arm.with_current`.

    Each rate of leaving prophylaxis has a place in `prophylaxis_rates`, in the order of first mention. People therefore
    keep their places when a policy adds to their history. The first is chloroquine's, which a slip gives to everyone.
    """

    def __init__(self, setting: Setting, given: Sequence[Intervention], needs: Needs) -> None:
        self.setting, self.given, self._needs = setting, given, needs
        places: dict[float, int] = {}

        def courses_of(regimen: Regimen) -> tuple[np.ndarray, list[int]]:
            table = course_table(regimen, setting)
            alone, *rates = CourseRow(*table.T).prophylaxis_rate
            return table, [0, *(0 if rate == alone else places.setdefault(rate, 1 + len(places)) for rate in rates)]

        courses = {id(each): courses_of(each) for each in (setting.current_regimen, *regimens_of(given))}
        size = _PROPHYLAXES if needs.rounds else _PATIENTS_PROPHYLAXES
        if len(places) >= size:
            raise InputError(f"A policy's regimens may have at most {size - 1} different protection_days.")
        self.prophylaxis_rates = np.pad(np.array(list(places), np.float32), (1, size - 1 - len(places)))
        self._courses_of: _CoursesOf = lambda regimen: courses[id(regimen)]
        self.rounds = _rounds(setting, given, self._courses_of) if needs.rounds else None
        patients = [courses[id(each)] for each in latest(given, "regimen", setting.current_regimen, ())[0]]
        self._tables, self._prophylaxes = map(np.array, zip(*patients, strict=True))

    def _search(self, days: np.ndarray, drug: DrugRow) -> Search:
        phases, begun = searches(self.given, days)
        numbers, rows = [(0.0,) * 4], [Rounds()]
        for each, coverage in phases:
            capacity = self.setting.population * daily_capacity(each)
            numbers.append((coverage, each.tested_per_case, each.targeting_ratio, capacity))
            courses, prophylaxes = self._courses_of(each.regimen)
            rows.append(Rounds(chance_by_state=chances_of_finding(each), courses=courses, prophylaxes=prophylaxes))
        daily = Rounds._make(column[begun] for column in _as_table(rows))
        daily = daily._replace(
            day=days.astype(np.int32), courses=with_drug(daily.courses, drug), drug=np.transpose(drug)
        )
        return Search._make([*np.array(numbers)[begun].T, daily])

    def practice(self, first_day: int, forcing: Forcing | None = None) -> Practice:
        """For each day of a year. A `forcing` is for the same days, and its abundance is a factor."""
        setting, given, days = self.setting, self.given, first_day + np.arange(DAYS_PER_YEAR)
        which = latest(given, "regimen", setting.current_regimen, days)[1]
        rates = CourseRow(*self._tables[which, 0].T).prophylaxis_rate
        importation: Any = setting.imported_per_1000_per_year / (1000 * DAYS_PER_YEAR)
        abundance, importation = (1.0, importation) if forcing is None else (forcing.abundance, forcing.importation)
        drugs, which_drug = latest(given, "blood_stage_drug", setting.blood_stage_drug, days)
        drug = DrugRow(*np.array(list(map(DrugRow.of, drugs)), np.float32)[which_drug].T)
        return Practice(
            care=Care(drug, delay_on(days, setting, given).astype(np.float32)) if self._needs.clocks else None,
            search=self._search(days, drug) if self._needs.searches else None,
            courses=with_drug(self._tables[which], drug),
            prophylaxes=self._prophylaxes[which].astype(np.int32),
            fastest_chloroquine=np.maximum.accumulate(rates[::-1])[::-1],
            treatment_coverage=coverage_on(days, setting, given).astype(np.float32),
            importation_rate=(importation * factor_on(days, "importation", given)).astype(np.float32),
            transmission=abundance * factor_on(days, "transmission", given),
            eir=np.full(DAYS_PER_YEAR, np.nan) if forcing is None else forcing.eir.astype(float),
        )
