"""A setting and its interventions as plain tables, so that no name, regimen or value needs a new compilation.

They are NumPy's where the numbers are known, and JAX's where any is traced.
"""

import collections
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from vivax_jax._pytrees import as_numbers
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import library
from vivax_jax.community.courses import (
    NEVER,
    CourseRow,
    DrugRow,
    chances_of_finding,
    chances_of_treatment,
    daily_capacity,
    rows_of,
)
from vivax_jax.community.drugs import BloodStageDrug
from vivax_jax.community.interventions import (
    FACTORS,
    BedNets,
    Campaign,
    Change,
    DrugCampaign,
    Intervention,
    MassTreatment,
    ReactiveDetection,
    ScreenAndTreat,
    Spraying,
    days_of_rounds,
)
from vivax_jax.community.setting import NUMBERS, Setting, numbers_as_run
from vivax_jax.community.totals import DRUGS, SCREENING_TESTS
from vivax_jax.scenario.calendar import day_of_year
from vivax_jax.scenario.regimens import NO_DRUG, Regimen

if TYPE_CHECKING:
    Numbers = Any
else:
    Numbers = collections.namedtuple("Numbers", [*NUMBERS, "importation_rate", "repelled_mosquitoes_survive"])
# Each has its own lifelong disposition to be reached. Rapid tests share microscopy's.
DISPOSITIONS = {None: 0, "microscopy": 1, "rapid_test": 1, "pcr": 2, "serology": 3}


class Courses(NamedTuple):
    """A regimen. The first two have the blood-stage drug alone, the first choice and the fallback along an axis."""

    rows: CourseRow
    drugs: Any  # whether each course is of each of `DRUGS`
    is_qualitative: Any  # of its G6PD test
    blood_stage: DrugRow


class Habitat(NamedTuple):
    """The season of the larval habitat, with the fields of a `Season`."""

    dry_season_level: Any
    high_season_fraction: Any
    peak_day: Any
    monthly_values: Any
    day_0: Any  # as a day of the season's year


class Community(NamedTuple):
    """A setting before any intervention."""

    numbers: Numbers
    habitat: Habitat
    courses: Courses


class Reach(NamedTuple):
    coverage: Any
    correlation: Any
    youngest: Any  # ages in days
    oldest: Any


class ToolRounds(NamedTuple):
    """Of nets, or of spraying."""

    day: Any
    reach: Reach
    lasting_repellency: Any
    waning_repellency: Any
    killing: Any
    waning_rate: Any  # per day
    loss_rate: Any
    duration: Any


class DrugRounds(NamedTuple):
    day: Any
    reach: Reach
    disposition: Any
    tests: Any  # whether each of `SCREENING_TESTS` is used
    chance_by_state: Any  # of being treated, once reached
    chance_if_recent: Any
    recent_days: Any  # 0 unless the test is serology
    courses: Courses


class Search(NamedTuple):
    """Reactive case detection."""

    coverage: Any
    tested_per_case: Any
    targeting_ratio: Any
    capacity: Any  # cases per person per day
    tests: Any
    chance_by_state: Any
    courses: Courses


class Changes(NamedTuple):
    """A row for each day of each change or search. A number that it leaves alone is -1, or 1 for a factor."""

    day: Any
    source: Any  # which change it is from
    has_regimen: Any
    courses: Courses  # with a blood-stage drug only if that changes
    treatment_coverage: Any
    treatment_delay: Any
    transmission: Any
    importation: Any
    search: Search


class Schedule(NamedTuple):
    """Each table has the rounds in the order given."""

    changes: Changes
    drugs: DrugRounds
    nets: ToolRounds
    sprays: ToolRounds

    @property
    def recent_days(self) -> Any:
        """The longest time since an infection that any serology looks for."""
        return self.drugs.recent_days.max(initial=0)


def _array(values: Any) -> Any:
    return library(*jax.tree.leaves(values)).asarray(values, float)


def _finite(days: Any) -> Any:
    return library(days).minimum(days, NEVER)


def _courses(course: Regimen, drug: BloodStageDrug | None, setting: Setting) -> Courses:
    tiers = None, course, course.fallback
    return Courses(
        rows=CourseRow(*map(_array, zip(*rows_of(course, setting), strict=True))),
        drugs=_array([[each is not None and each.drug == name for name in DRUGS] for each in tiers]),
        is_qualitative=_array(course.pathway == "qualitative"),
        blood_stage=DrugRow(*map(_array, DrugRow.of(drug))),
    )


def community_of(setting: Setting) -> Community:
    numbers = numbers_as_run(setting)
    curve: Any = setting.dry_season_level, setting.high_season_fraction, setting.season_peak_day, None, 0.0
    if (season := setting.season) is not None:
        curve = *(as_numbers(getattr(season, name)) for name in Habitat._fields[:-1]), day_of_year(setting.start_date)
    return Community(
        numbers=Numbers(**{name: _array(value) for name, value in numbers.items()}),
        habitat=Habitat(*(None if each is None else _array(each) for each in curve)),
        courses=_courses(setting.current_regimen, setting.blood_stage_drug, setting),
    )


def _for_each_round(days: Any, shared: Any) -> Any:
    def repeated(value: Any) -> Any:
        return library(value).broadcast_to(_array(value), (len(days), *np.shape(value)))

    return jax.tree.map(repeated, shared)


def _by_round(days: Any, values: Any) -> Any:
    return library(values).broadcast_to(_array(values), len(days))


def _reach(campaign: Campaign, days: Any) -> Reach:
    ages = _array((0, math.inf) if campaign.age_range is None else campaign.age_range)
    youngest, oldest = DAYS_PER_YEAR * _finite(ages)
    return Reach(*(_by_round(days, each) for each in (campaign.coverage, campaign.correlation, youngest, oldest)))


def _tool_rounds(tool: BedNets | Spraying, days: Any) -> ToolRounds:
    if isinstance(tool, BedNets):
        lasting, loss_rate, duration = tool.lasting_repellency, math.log(2) / tool.retention_half_life, NEVER
    else:
        lasting, loss_rate, duration = 0.0, 0.0, _finite(tool.duration)
    shared = (
        lasting,
        tool.repellency - lasting,
        tool.killing,
        math.log(2) / tool.insecticide_half_life,
        loss_rate,
        duration,
    )
    return ToolRounds(days, _reach(tool, days), *_for_each_round(days, shared))


def _drug_rounds(campaign: DrugCampaign, days: Any, setting: Setting) -> DrugRounds:
    test, recent = None, (0.0, 0.0)
    if isinstance(campaign, ScreenAndTreat):
        test = campaign.test
        recent = (campaign.sensitivity, _finite(campaign.recent_days)) if test == "serology" else recent
    tests, by_state = _array([each == test for each in SCREENING_TESTS]), _array(chances_of_treatment(campaign))
    courses = _courses(campaign.regimen, campaign.blood_stage_drug or setting.blood_stage_drug, setting)
    shared = DISPOSITIONS[test], tests, by_state, *recent, courses
    return DrugRounds(days, _reach(campaign, days), *_for_each_round(days, shared))


def _search(search: ReactiveDetection, days: Any, setting: Setting) -> Search:
    tests, by_state = _array([each == search.test for each in SCREENING_TESTS]), _array(chances_of_finding(search))
    numbers = search.tested_per_case, search.targeting_ratio, daily_capacity(search)
    shared = *numbers, tests, by_state, _courses(search.regimen, None, setting)
    return Search(_by_round(days, search.coverage), *_for_each_round(days, shared))


@functools.cache
def no_search() -> Search:
    with jax.ensure_compile_time_eval():
        idle = ReactiveDetection([0], coverage=0.0, tested_per_case=1, targeting_ratio=1, test="pcr", regimen=NO_DRUG)
        return jax.tree.map(lambda each: each[0], _search(idle, [0], Setting())._replace(coverage=np.array([-1.0])))


def _changes(change: Change | ReactiveDetection, days: Any, source: int, setting: Setting) -> Changes:
    unchanged = dict.fromkeys(("treatment_coverage", "treatment_delay"), -1.0) | dict.fromkeys(FACTORS, 1.0)
    numbers = (usual if (value := getattr(change, name, None)) is None else value for name, usual in unchanged.items())
    if isinstance(change, Change):
        course, drug, search = change.regimen, change.blood_stage_drug, _for_each_round(days, no_search())
    else:
        course, drug, search = None, None, _search(change, days, setting)
    shared = source, course is not None, _courses(course or setting.current_regimen, drug, setting)
    return Changes._make([days, *_for_each_round(days, shared), *(_by_round(days, each) for each in numbers), search])


@functools.cache
def _idle() -> Schedule:
    """A row of each table that does nothing, and comes after any run."""
    never = np.array([float(NEVER)])
    with jax.ensure_compile_time_eval():
        setting = Setting()
        return Schedule(
            changes=_changes(Change([0], transmission=1.0), never, -1, setting),
            drugs=_drug_rounds(MassTreatment([0], coverage=0.0, regimen=NO_DRUG), never, setting),
            nets=_tool_rounds(BedNets([0], coverage=0.0), never),
            sprays=_tool_rounds(Spraying([0], coverage=0.0), never),
        )


def _joined(tables: Sequence[Any], idle: Any, size: int) -> Any:
    """As one, filled up with idle rows to at least this size."""
    spare = max(size - sum(len(table.day) for table in tables), 0)
    filling = jax.tree.map(lambda column: np.repeat(column, spare, axis=0), idle)
    return jax.tree.map(lambda *columns: library(*columns).concatenate(columns), *tables, filling)


def schedule_of(setting: Setting, given: Sequence[Intervention], sizes: Any = (0, 0, 0, 0)) -> Schedule:
    """`given` are all that a run has, in order. Runs share a shape if their tables are filled to the same `sizes`."""
    changes, drugs, nets, sprays = tables = [], [], [], []  # type: ignore[var-annotated]
    for source, each in enumerate(given):
        days = _array(days_of_rounds(each, setting.start_date))
        if isinstance(each, Change | ReactiveDetection):
            changes.append(_changes(each, days, source, setting))
        elif isinstance(each, DrugCampaign):
            drugs.append(_drug_rounds(each, days, setting))
        elif isinstance(each, BedNets | Spraying):
            (nets if isinstance(each, BedNets) else sprays).append(_tool_rounds(each, days))
    return Schedule(*map(_joined, tables, _idle(), sizes))
