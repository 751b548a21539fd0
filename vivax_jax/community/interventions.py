"""What a programme does besides treating patients: nets, spraying, mass treatment and screening (White et al. 2018)."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from vivax_jax._checks import (
    is_traced,
    require_choice,
    require_finite,
    require_non_negative,
    require_one_number,
    require_probability,
)
from vivax_jax._plausibility import computed_values, warn_if_days_are_years, warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.scenario import regimens
from vivax_jax.scenario.coverage import require_coverage
from vivax_jax.scenario.regimens import Regimen

TESTS = ("microscopy", "rapid_test", "pcr", "serology")

_OLDEST = 150  # years
_SHORTEST_LIFE = 14  # days; fewer were probably meant as months or years
_SEROLOGY_ACCURACY = 0.8  # Obadia et al. 2022


@dataclasses.dataclass(frozen=True)
class Intervention:
    """Rounds that each reach some of the people, at the end of their day.

    Attributes:
        days: The whole days of the rounds in increasing order, counted from the change of policy as day 0. There is
            a warning if they look like years.
        coverage: The share of people in the age range whom a round reaches, from 0 to 1. It is one number or one for
            each round.
        correlation: How far the same people are missed in each round, from 0 for not at all to 1 for wholly.
        age_range: The ages in years at which eligibility begins and ends, such as (5, 15). By default it is all ages.
    """

    kind: ClassVar[str]
    _shortest_gap: ClassVar[int] = _SHORTEST_LIFE  # days between rounds; fewer were probably meant as months or years

    days: Sequence[int]
    _: dataclasses.KW_ONLY
    coverage: float | Sequence[float]
    correlation: float = 0.5
    age_range: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if is_traced(vars(self)):
            raise InputError("An intervention takes plain numbers, and cannot be traced.")
        days = _checked_days(self.days)
        _require_coverage_of_rounds(self.coverage, len(days))
        warn_if_days_are_years(self.days, name=f"the days of {self.kind}", shortest_gap=self._shortest_gap)
        self._keep("days", days)
        coverage = np.asarray(self.coverage, float)
        self._keep("coverage", tuple(coverage.tolist()) if coverage.ndim else float(coverage))
        self._keep_shares("correlation")
        if self.age_range is not None:
            self._keep("age_range", _checked_ages(self.age_range))

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _keep_shares(self, *names: str) -> None:
        for name in names:
            require_one_number(name, getattr(self, name))
            require_probability(name, getattr(self, name))
            self._keep(name, float(getattr(self, name)))

    def _keep_durations(self, *names: str) -> None:
        for name in names:
            require_one_number(name, value := getattr(self, name))
            if not isinstance(value, int | float | np.number) or not value > 0:
                raise InputError(f"{name} must be a positive number of days, or inf; got {value!r}.")
            warn_if_implausible(name, value, "days", least=_SHORTEST_LIFE)
            self._keep(name, float(value))


def _checked_days(days: Any) -> tuple[int, ...]:
    require_finite("days", days)
    values = np.asarray(days, float)
    if values.ndim != 1 or not len(values) or (values % 1).any() or (np.diff(values) <= 0).any():
        raise InputError(f"days must be a list of whole days in increasing order, like [0, 1095]; got {days!r}.")
    return tuple(map(int, values))


def _require_coverage_of_rounds(coverage: Any, rounds: int) -> None:
    require_non_negative("coverage", coverage)
    require_coverage(np.asarray(coverage, float))
    if isinstance(coverage, bool) or np.shape(coverage) not in ((), (rounds,)):
        raise InputError(f"coverage must be one number, or one for each of the {rounds} days; got {coverage!r}.")


def _checked_ages(ages: Any) -> tuple[float, float]:
    try:
        youngest, oldest = map(float, ages)
    except (TypeError, ValueError):
        youngest = oldest = math.nan
    if (
        isinstance(ages, str)
        or not 0 <= youngest < oldest
        or any(_OLDEST < age < math.inf for age in (youngest, oldest))
    ):
        raise InputError(f"age_range must be two rising ages in years, like (5, 15) or (15, inf); got {ages!r}.")
    return youngest, oldest


def _require_one_outcome(tool: "BedNets | Spraying") -> None:
    if tool.repellency + tool.killing > 1 + 1e-12:
        raise InputError(
            "A mosquito is repelled or killed but not both, so repellency and killing must add to at most 1; got "
            f"{tool.repellency:g} and {tool.killing:g}."
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class BedNets(Intervention):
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

    repellency: float = 0.6
    lasting_repellency: float = 0.2
    killing: float = 0.3
    insecticide_half_life: float = 912.5
    retention_half_life: float = 1095.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_shares("repellency", "lasting_repellency", "killing")
        self._keep_durations("insecticide_half_life", "retention_half_life")
        _require_one_outcome(self)
        if self.lasting_repellency > self.repellency:
            raise InputError(
                f"lasting_repellency ({self.lasting_repellency:g}) may not be above repellency ({self.repellency:g})."
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spraying(Intervention):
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

    correlation: float = 0.8
    repellency: float = 0.5
    killing: float = 0.4
    insecticide_half_life: float = 182.5
    duration: float = 1095.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_shares("repellency", "killing")
        self._keep_durations("insecticide_half_life", "duration")
        _require_one_outcome(self)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DrugCampaign(Intervention):
    """Rounds of the blood-stage drug, with radical cure for those whom a regimen's pathway allows.

    Attributes:
        regimen: The radical cure, as a key such as "pq_7_14d" or a `vx.radical_cure.Regimen`. Its adherence, G6PD test
            and exclusions apply as they do to patients. With "none" the blood-stage drug is given alone.
    """

    _shortest_gap = 7  # a drug may be given weekly

    regimen: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep("regimen", as_regimen(self.regimen))


@dataclasses.dataclass(frozen=True, kw_only=True)
class MassTreatment(DrugCampaign):
    """Rounds of mass drug administration, which treat everyone whom they reach, infected or not."""

    kind = "mass_treatment"


@dataclasses.dataclass(frozen=True, kw_only=True)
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

    test: str
    sensitivity: Any = None
    specificity: Any = None
    recent_days: float = 270.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("test", self.test, TESTS)
        for name in ("sensitivity", "specificity"):
            if getattr(self, name) is None:
                self._keep(name, _SEROLOGY_ACCURACY if self.test == "serology" else 1.0)
        self._keep_shares("sensitivity", "specificity")
        self._keep_durations("recent_days")


KINDS: dict[str, Any] = {each.kind: each for each in (BedNets, Spraying, MassTreatment, ScreenAndTreat)}


def as_regimen(given: Any) -> Regimen:
    """From a key, a `Regimen`, or the record of one in a saved result."""
    return regimens.from_record(dict(given)) if isinstance(given, Mapping) else regimens.regimen(given)


def record(intervention: Intervention) -> dict[str, Any]:
    """As plain values, for a saved result."""
    fields = {"type": intervention.kind, **vars(intervention)}
    return fields | ({"regimen": regimens.record(fields["regimen"])} if "regimen" in fields else {})


def as_interventions(name: str, given: Any) -> tuple[Intervention, ...]:
    """From one, a list of them, or a list of their records."""

    def one(each: Any) -> Intervention:
        if isinstance(each, Mapping) and each.get("type") in KINDS:
            with computed_values():
                return KINDS[each["type"]](**{key: value for key, value in each.items() if key != "type"})
        if not isinstance(each, BedNets | Spraying | MassTreatment | ScreenAndTreat):
            names = ", ".join(kind.__name__ for kind in KINDS.values())
            raise InputError(f"{name} must be a list of vx.community's {names}; got {each!r:.200}.")
        return each

    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return tuple(map(one, given if several else [given]))


def with_regimens(given: Sequence[Intervention], edit: Callable[[Regimen], Regimen]) -> tuple[Intervention, ...]:
    with computed_values():
        return tuple(
            dataclasses.replace(each, regimen=edit(each.regimen)) if isinstance(each, DrugCampaign) else each
            for each in given
        )


def regimens_of(given: Sequence[Intervention]) -> list[Regimen]:
    return [each.regimen for each in given if isinstance(each, DrugCampaign)]


def each_round(given: Sequence[Intervention]) -> list[tuple[Intervention, int, float]]:
    """Each round's intervention, day and coverage, in the order given."""
    return [
        (each, day, float(coverage))
        for each in given
        for day, coverage in zip(each.days, np.broadcast_to(each.coverage, len(each.days)), strict=True)
    ]
