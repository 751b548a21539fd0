"""What a programme does, and when: nets, spraying and drug campaigns (White et al. 2018), and lasting changes."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from vivax_jax._checks import (
    Range,
    between,
    breaks,
    is_traced,
    require_choice,
    require_non_negative,
    require_probability,
)
from vivax_jax._plausibility import computed_values, warn_if_implausible
from vivax_jax._pytrees import (
    Check,
    array,
    as_numbers,
    checks_of,
    given_fields,
    keep,
    number,
    optional,
    pytree,
    require_not_above,
    require_numbers,
    static,
)
from vivax_jax.community.drugs import as_drug
from vivax_jax.errors import InputError, at
from vivax_jax.scenario import calendar, regimens
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.scenario.rounds import check_typed_days, require_in_order, require_rounds

TESTS = ("microscopy", "rapid_test", "pcr", "serology")
CARE = ("regimen", "blood_stage_drug", "treatment_coverage", "treatment_delay")  # of which the latest holds
FACTORS = ("transmission", "importation")

_OLDEST = 150  # years
_SHORTEST_LIFE = 14  # days; fewer were probably meant as months or years
_SEROLOGY_ACCURACY = 0.8  # Obadia et al. 2022
_LARGEST_FACTOR = 20  # more was probably meant as a percentage


_require_duration = Range(lambda x: x > 0, "a positive number of days, or inf")
require_delay = Range(between(0, 30).holds, "from 0 to 30 days")
_require_ratio = Range(between(1, 1000).holds, "from 1, if those near a case are like anyone else, to 1,000")
_require_tested = Range(between(1, 2000).holds, "a number of people from 1 to 2,000")


def _share(default: float) -> Any:
    return number(default, require_probability)


def _duration(default: float) -> Any:
    return number(default, _require_duration)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Intervention:
    """Something that is done in one or more rounds, each at the end of its day.

    Give either their `days` or their `dates`. Any number may be traced, and traced days need not be whole or in order.

    Attributes:
        days: The whole days of the rounds in increasing order, counted from the change of policy as day 0. There is
            a warning if they look like years.
        dates: The dates of the rounds in increasing order, such as ["2027-04-01"], for a setting with a `start_date`.
            One without a year, such as "1-Apr", is its next occurrence. The model's year has no 29 February.
    """

    kind: ClassVar[str]
    _shortest_gap: ClassVar[int] = _SHORTEST_LIFE  # days between rounds; fewer were probably meant as months or years

    days: Any = array(None)
    _: dataclasses.KW_ONLY
    dates: Any = static(None, optional=True)

    def __post_init__(self) -> None:
        if self.days is None and self.dates is None:
            raise InputError("Give the rounds' days, like days=[0, 1095], or their dates, like dates=['2027-04-01'].")
        if self.days is not None and self.dates is not None:
            raise InputError("Give the rounds' days or their dates, not both.")
        if self.dates is not None:
            keep(self, dates=_checked_dates(self.dates))
        elif not is_traced(self.days) and any(map(_may_be_a_date, np.asarray(self.days, object).flat)):
            raise InputError(f"days must be numbers; got {self.days!r}. If these are dates, give them as dates=.")
        self.__check_init__()
        if self.days is not None:
            keep(self, days=self._checked_days())
        arrays = [
            field.name for field in dataclasses.fields(self) if "array" in field.metadata and field.name != "days"
        ]
        keep(self, **{name: as_numbers(getattr(self, name)) for name in (*checks_of(self), *arrays)})
        for name in (name for name, check in checks_of(self).items() if check is _require_duration):
            warn_if_implausible(name, getattr(self, name), "days", least=_SHORTEST_LIFE)

    def __check_init__(self) -> None:
        require_rounds(self._days_or_blanks(), None)
        require_numbers(self)

    def _days_or_blanks(self) -> Any:
        return self.days if self.dates is None else np.zeros(len(self.dates))

    def _require_one_or_each(self, name: str, check: Check) -> None:
        check(name, value := getattr(self, name))
        count = len(self._days_or_blanks())
        if isinstance(value, bool) or np.shape(as_numbers(value)) not in ((), (count,)):
            raise InputError(f"{name} must be one number, or one for each of the days ({count}); got {value!r}.")

    def _checked_days(self) -> Any:
        days = as_numbers(self.days)
        if is_traced(days):
            return days
        if not days or any(day % 1 for day in days):
            raise InputError(f"days must be a list of whole days, like [0, 1095]; got {self.days!r}.")
        check_typed_days(self.days, name=f"the days of {self.kind}", shortest_gap=self._shortest_gap)
        return tuple(map(int, days))

    def __repr__(self) -> str:
        fields = vars(self) if is_traced(self) else given_fields(self)
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and given_fields(self) == given_fields(other)

    def __hash__(self) -> int:
        return hash(tuple(given_fields(self).values()))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Campaign(Intervention):
    """Rounds that each reach some of the people.

    Attributes:
        coverage: The share of people in the age range whom a round reaches, from 0 to 1. It is one number or one for
            each round.
        correlation: How far the same people are missed in each round, from 0 for not at all to 1 for wholly.
        age_range: The ages in years at which eligibility begins and ends, such as (5, 15). By default it is all ages.
    """

    coverage: float | Sequence[float] = array()
    correlation: float = _share(0.5)
    age_range: Sequence[float] | None = array(None)

    def __check_init__(self) -> None:
        if self.coverage is None or isinstance(self.coverage, bool):
            raise InputError(f"coverage must be a share from 0 to 1; got {self.coverage!r}.")
        super().__check_init__()
        require_rounds(self._days_or_blanks(), self.coverage)
        if self.age_range is not None:
            _require_ages(self.age_range)


def _may_be_a_date(day: Any) -> bool:
    """NumPy would take one of its own dates for the days since 1970."""
    is_word = isinstance(day, str) and not day.lstrip("-").replace(".", "", 1).isdecimal()
    return is_word or isinstance(day, datetime.date | np.datetime64)


def _checked_dates(given: Any) -> tuple[str, ...]:
    with at("dates"):
        dates = calendar.as_dates(given)
    if not dates:
        raise InputError("dates is empty. Give the date of each round, like ['2027-04-01'].")
    if calendar.first_year(dates[:1]):  # otherwise their order depends on the start date
        require_in_order(calendar.days_of(dates), dates)
    return dates


def _are_rising_ages(ages: Any) -> Any:
    return (ages[0] >= 0) & (ages[0] < ages[1]) & ((ages <= _OLDEST) | (ages == math.inf)).all()


def _require_ages(given: Any) -> None:
    try:
        ages = as_numbers(given)
    except (TypeError, ValueError):
        ages = ()
    if np.shape(ages) != (2,) or breaks(_are_rising_ages, ages):
        raise InputError(f"age_range must be two rising ages in years, like (5, 15) or (15, inf); got {given!r}.")


def _is_one_outcome(repellency: Any, killing: Any) -> Any:
    return repellency + killing <= 1 + 1e-12


def _require_one_outcome(tool: "BedNets | Spraying") -> None:
    repellency, killing = as_numbers(tool.repellency), as_numbers(tool.killing)
    if breaks(_is_one_outcome, repellency, killing):
        raise InputError(
            "A mosquito is repelled or killed but not both, so repellency and killing must add to at most 1; got "
            f"{repellency:g} and {killing:g}."
        )


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BedNets(Campaign):
    """Distributions of insecticide-treated nets, one to a person. A new net replaces an old one.

    A net acts on the share of bites that the setting's `in_bed_biting` gives, and is used until it is lost. The
    defaults are those of White et al. 2018. Lower `killing` for mosquitoes that resist the insecticide.

    Attributes:
        repellency: The chance that a new net turns a mosquito away, from 0 to 1.
        lasting_repellency: That chance once the insecticide has gone, since a net is still a barrier.
        killing: The chance that a new net kills a mosquito, from 0 to 1.
        insecticide_half_life: The days in which the effects of the insecticide halve.
        retention_half_life: The days in which half of the nets are lost or go out of use.
    """

    kind = "bed_nets"

    repellency: float = _share(0.6)
    lasting_repellency: float = _share(0.2)
    killing: float = _share(0.3)
    insecticide_half_life: float = _duration(912.5)
    retention_half_life: float = _duration(1095.0)

    def __check_init__(self) -> None:
        super().__check_init__()
        _require_one_outcome(self)
        require_not_above(self, "lasting_repellency", "repellency")


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spraying(Campaign):
    """Rounds of indoor residual spraying. A new coat replaces an old one.

    It acts on the share of bites that the setting's `indoor_biting` gives. The model has no households, so coverage is
    of people. The defaults are those of White et al. 2018, in which the correlation between rounds is 0.8.

    Attributes:
        repellency: The chance that a freshly sprayed house turns a mosquito away, from 0 to 1.
        killing: The chance that a freshly sprayed house kills a mosquito, from 0 to 1.
        insecticide_half_life: The days in which both chances halve.
        duration: The days after which the coat has no effect at all.
    """

    kind = "spraying"

    correlation: float = _share(0.8)
    repellency: float = _share(0.5)
    killing: float = _share(0.4)
    insecticide_half_life: float = _duration(182.5)
    duration: float = _duration(1095.0)

    def __check_init__(self) -> None:
        super().__check_init__()
        _require_one_outcome(self)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DrugCampaign(Campaign):
    """Rounds of the blood-stage drug, with radical cure for those whom a regimen's pathway allows.

    Attributes:
        regimen: The radical cure, as a key such as "pq_7_14d" or a `vx.radical_cure.Regimen`. Its adherence, G6PD test
            and exclusions apply as they do to patients. With "none" the blood-stage drug is given alone.
        blood_stage_drug: A name such as "DP", or a `BloodStageDrug`. By default it is the setting's.
    """

    _shortest_gap = 7  # a drug may be given weekly

    regimen: Any
    blood_stage_drug: Any = optional()

    def __post_init__(self) -> None:
        super().__post_init__()
        keep(self, regimen=as_regimen(self.regimen), blood_stage_drug=as_drug(self.blood_stage_drug))


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MassTreatment(DrugCampaign):
    """Rounds of mass drug administration, which treat everyone whom they reach, infected or not."""

    kind = "mass_treatment"


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScreenAndTreat(DrugCampaign):
    """Rounds that test everyone whom they reach, and treat those who test positive.

    Attributes:
        test: The kind of test. "microscopy" and "rapid_test" look for the infections that microscopy detects, and "pcr"
            for any blood-stage infection. "serology" looks for a recent infection, and so for likely carriers of
            hypnozoites. It also treats everyone who is ill or has just been treated.
        sensitivity: The chance that someone with what the test looks for is positive. By default it is 0.8 for serology
            and 1 for the others.
        specificity: The chance that anyone else is negative. By default it is 0.8 for serology and 1 for the others.
        recent_days: For serology, the most days free of infection for which an infection still counts as recent.
    """

    kind = "screen_and_treat"

    test: str = static()
    sensitivity: Any = number(None, require_probability)
    specificity: Any = number(None, require_probability)
    recent_days: float = _duration(270.0)

    def __post_init__(self) -> None:
        require_choice("test", self.test, TESTS)
        usual = _SEROLOGY_ACCURACY if self.test == "serology" else 1.0
        keep(self, **{name: usual for name in ("sensitivity", "specificity") if getattr(self, name) is None})
        super().__post_init__()


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReactiveDetection(Intervention):
    """Reactive case detection: from its day on, people near each case are tested (Chitnis et al. 2019).

    Those who are found are treated at once with the patients' blood-stage drug, and start no further search. The test
    has no false positives. A later day, or a later `ReactiveDetection`, replaces an earlier one, so a coverage of 0
    ends it.

    Attributes:
        coverage: The share of treated episodes that are followed up, from 0 to 1. It is one number or one for each day.
        tested_per_case: The number of people who are tested around each of those.
        targeting_ratio: The prevalence among them, as a multiple of the community's. In Zanzibar, for falciparum, it
            was 3 to 10 in the household and about 1 among neighbours. It is lowered where it would exceed 100%.
        test: "microscopy" or "rapid_test", which look for the infections that microscopy detects, or "pcr".
        regimen: The radical cure for those who are found, as a key such as "pq_3.5_14d" or a `vx.radical_cure.Regimen`.
        sensitivity: The chance that someone with what the test looks for is positive.
        capacity_per_10000_per_week: The most cases that can be followed up in a week, for each 10,000 people. By
            default there is no limit.

    Examples:
        >>> import vivax_jax as vx
        >>> search = vx.community.ReactiveDetection(
        ...     days=[0], coverage=0.8, tested_per_case=10, targeting_ratio=3, test="rapid_test", regimen="pq_3.5_14d"
        ... )
        >>> search.coverage
        0.8
    """

    kind = "reactive_detection"

    coverage: float | Sequence[float] = array()
    tested_per_case: float = number(dataclasses.MISSING, _require_tested)
    targeting_ratio: float = number(dataclasses.MISSING, _require_ratio)
    test: str = static()
    regimen: Any
    sensitivity: float = _share(1.0)
    capacity_per_10000_per_week: Any = number(None, require_non_negative, optional=True)

    def __post_init__(self) -> None:
        require_choice("The test for reactive detection", self.test, TESTS[:-1])
        super().__post_init__()
        keep(self, regimen=as_regimen(self.regimen))

    def __check_init__(self) -> None:
        super().__check_init__()
        self._require_one_or_each("coverage", require_probability)


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Change(Intervention):
    """A lasting change in the care of patients, in transmission or in importation.

    It acts at the end of its day, so the next day is the first under it. What is not given stays as it was. Each
    number is one value, or one for each of the days: `Change([0, 365], transmission=[0.5, 1])` halves transmission for
    a year. The factors of separate changes multiply. Of anything else the latest holds, and on one day the last listed:
    the setting's changes come first, then the policy's `regimen`, and then its changes.

    Attributes:
        regimen: The radical cure for patients, as a key such as "tq_5" or a `vx.radical_cure.Regimen`.
        treatment_coverage: The share of clinical episodes that are treated, from 0 to 1, in place of the setting's.
        treatment_delay: The mean days from the start of a clinical episode to its treatment, from 0 to 30.
        blood_stage_drug: The blood-stage drug for patients, as a name such as "DP" or a `BloodStageDrug`.
        transmission: The factor on the number of mosquitoes, and so at once on the bites. With 0.7 there are 30% fewer.
        importation: The factor on the setting's `imported_per_1000_per_year`.

    Examples:
        >>> import vivax_jax as vx
        >>> vx.community.Change(days=[0, 365], treatment_coverage=[0.7, 0.8])
        Change(days=(0, 365), treatment_coverage=(0.7, 0.8))
    """

    kind = "change"
    _shortest_gap = 7  # a factor may be given for each week

    regimen: Any = optional()
    treatment_coverage: Any = array(None, optional=True)
    treatment_delay: Any = array(None, optional=True)
    blood_stage_drug: Any = optional()
    transmission: Any = array(None, optional=True)
    importation: Any = array(None, optional=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        keep(self, regimen=None if self.regimen is None else as_regimen(self.regimen))
        keep(self, blood_stage_drug=as_drug(self.blood_stage_drug))
        for name in FACTORS:
            if (factor := getattr(self, name)) is not None and not is_traced(factor):
                warn_if_implausible(name, np.max(factor), "times its level", most=_LARGEST_FACTOR)

    def __check_init__(self) -> None:
        super().__check_init__()
        if all(getattr(self, name) is None for name in (*CARE, *FACTORS)):
            raise InputError(f"A change must change something. Give one or more of {', '.join((*CARE, *FACTORS))}.")
        ranges = {"treatment_coverage": require_probability, "treatment_delay": require_delay}
        for name, check in (ranges | dict.fromkeys(FACTORS, require_non_negative)).items():
            if getattr(self, name) is not None:
                self._require_one_or_each(name, check)


KINDS: dict[str, Any] = {
    each.kind: each for each in (BedNets, Spraying, MassTreatment, ScreenAndTreat, ReactiveDetection, Change)
}


def as_regimen(given: Any) -> Regimen:
    """From a key, a `Regimen`, or the record of one in a saved result."""
    return regimens.from_record(dict(given)) if isinstance(given, Mapping) else regimens.regimen(given)


def record(intervention: Intervention) -> dict[str, Any]:
    """As plain values, for a saved result."""
    fields = {"type": intervention.kind, **given_fields(intervention)}
    parts: dict[str, Any] = {"regimen": regimens.record, "blood_stage_drug": given_fields}
    return fields | {name: as_record(fields[name]) for name, as_record in parts.items() if name in fields}


def as_interventions(name: str, given: Any) -> tuple[Intervention, ...]:
    """From one, a list of them, or a list of their records."""

    def one(each: Any) -> Intervention:
        if isinstance(each, Mapping) and each.get("type") in KINDS:
            with computed_values():
                return KINDS[each["type"]](**{key: value for key, value in each.items() if key != "type"})
        if not isinstance(each, tuple(KINDS.values())):
            names = ", ".join(kind.__name__ for kind in KINDS.values())
            raise InputError(f"{name} must be a list of vx.community's {names}; got {each!r:.200}.")
        return cast(Intervention, each)

    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return tuple(map(one, given if several else [given]))


def days_of_rounds(intervention: Intervention, start_date: str | None) -> Any:
    """Its days, or those of its dates."""
    if intervention.dates is None:
        return intervention.days
    if start_date is None:
        raise InputError(
            "dates need to know the date of day 0. Give the setting one, like start_date='2027-01-01', or give days."
        )
    days = calendar.days_from(start_date, intervention.dates)
    require_in_order(days, intervention.dates)
    return tuple(days)


def on_known_days(given: Sequence[Intervention], start_date: str | None, place: str) -> tuple[Intervention, ...]:
    """Copies with days in place of dates, checked afresh and with plain numbers, whatever JAX has done to them."""
    found = []
    for position, each in enumerate(given, 1):
        with at(f"{place}, intervention {position} ({each.kind})"), computed_values():
            found.append(dataclasses.replace(each, days=days_of_rounds(each, start_date), dates=None))
    return tuple(found)


def _regimen_of(intervention: Intervention) -> Any:
    return getattr(intervention, "regimen", None)


def with_regimens(given: Sequence[Intervention], edit: Callable[[Regimen], Regimen]) -> tuple[Intervention, ...]:
    def edited(each: Any) -> Intervention:
        return each if _regimen_of(each) is None else dataclasses.replace(each, regimen=edit(each.regimen))

    with computed_values():
        return tuple(map(edited, given))


def regimens_of(given: Sequence[Intervention]) -> list[Regimen]:
    return [course for course in map(_regimen_of, given) if course is not None]


def campaigns_of(given: Sequence[Intervention]) -> list[Campaign]:
    return [each for each in given if isinstance(each, Campaign)]


def changes_of(given: Sequence[Intervention]) -> list[Change]:
    return [each for each in given if isinstance(each, Change)]


def searches_of(given: Sequence[Intervention]) -> list[ReactiveDetection]:
    return [each for each in given if isinstance(each, ReactiveDetection)]


def each_round(given: Sequence[Intervention]) -> list[tuple[Campaign, int, float]]:
    """Each round's campaign, day and coverage, in the order given. A change has no rounds."""
    return [
        (each, day, float(coverage))
        for each in campaigns_of(given)
        for day, coverage in zip(each.days, np.broadcast_to(each.coverage, len(each.days)), strict=True)
    ]
