"""A policy, and the arms of a simulation: each regimen or policy that it runs after day 0."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from vivax_jax._pytrees import keep, pytree, static
from vivax_jax.community import interventions
from vivax_jax.community.interventions import (
    CARE,
    FACTORS,
    Change,
    Intervention,
    as_interventions,
    campaigns_of,
    regimens_of,
    searches_of,
    with_regimens,
)
from vivax_jax.community.practice import care_doubts, factor_doubts, kept_regimen, steps
from vivax_jax.community.setting import Setting, require_known
from vivax_jax.errors import InputError
from vivax_jax.scenario.regimens import CURRENT, NO_DRUG, Regimen, as_regimens, record, regimen, with_fallbacks


@pytree
@dataclasses.dataclass(frozen=True)
class Policy:
    """A programme from day 0 on: a regimen for patients, and any mix of interventions.

    It comes on top of the setting's `current_interventions`, which every policy keeps. Like a `Setting`, it is a JAX
    pytree, whose leaves are the numbers of its regimen and its interventions.

    Attributes:
        name: The policy's name in figures, and in the column `regimen` of tables.
        regimen: The radical cure for patients, as a key such as "tq_5" or a `vx.radical_cure.Regimen`. By default the
            current one stays in use. With "none" they get chloroquine alone.
        interventions: A list of `BedNets`, `Spraying`, `MassTreatment`, `ScreenAndTreat`, `ReactiveDetection` and
            `Change`, on day 0 or later. Those that share a day act in the order given.

    Examples:
        >>> import vivax_jax as vx
        >>> nets = vx.community.BedNets(days=[0, 1095], coverage=0.8)
        >>> policy = vx.community.Policy("nets and tafenoquine", regimen="tq_5", interventions=[nets])
        >>> policy.regimen.drug
        'tafenoquine'
    """

    name: str = static()
    regimen: Any = None
    interventions: Sequence[Intervention] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A policy's name must be some text; got {self.name!r}.")
        keep(self, regimen=None if self.regimen is None else regimen(self.regimen))
        keep(self, interventions=as_interventions("interventions", self.interventions))
        meanings = {
            CURRENT: ("the current practice", self.regimen is None),
            NO_DRUG: ("chloroquine alone", self.regimen is not None and self.regimen.pathway == "none"),
        }
        meaning, fits = meanings.get(self.name, ("", False))
        if meaning and (self.interventions or not fits):
            raise InputError(f"The name {self.name!r} means {meaning}, and this policy differs from that. Rename it.")

    def __check_init__(self) -> None:
        """It has no number of its own, but this makes a `Verdict` check those that it holds."""


@dataclasses.dataclass(frozen=True)
class Arm:
    """A regimen or a policy, as it is run. Without a regimen of its own, it keeps the current one."""

    name: str
    regimen: Regimen | None
    interventions: tuple[Intervention, ...] = ()
    is_policy: bool = True

    @classmethod
    def of_regimen(cls, course: Regimen) -> "Arm":
        return cls(course.name, course, is_policy=False)

    @classmethod
    def unchanged(cls, setting: Setting) -> "Arm":
        """The comparator, for when it is not among those asked for."""
        later = [course for day, course in steps(setting.current_interventions, "regimen") if day > 0]
        no_drug = all(course.pathway == "none" for course in (kept_regimen(setting), *later))
        return cls.of_regimen(regimen(NO_DRUG)) if no_drug else cls(CURRENT, None)

    def changes_nothing(self, setting: Setting) -> bool:
        no_drug = self.regimen is not None and self.regimen.pathway == kept_regimen(setting).pathway == "none"
        return not self.interventions and (self.regimen is None or no_drug)

    def with_current(self, setting: Setting) -> tuple[Intervention, ...]:
        """All that is done, in the order in which it acts within a day. The arm's regimen is a change on day 0."""
        switch = [] if self.regimen is None else [Change([0], regimen=self.regimen)]
        return (*setting.current_interventions, *switch, *self.interventions)

    def courses(self) -> list[Regimen]:
        return [*([] if self.regimen is None else [self.regimen]), *regimens_of(self.interventions)]

    def known(self, start_date: str | None) -> "Arm":
        """With plain numbers, and with days for any dates."""
        require_known(self.regimen, *self.interventions)
        given = interventions.on_known_days(self.interventions, start_date, f"Policy {self.name!r}")
        return dataclasses.replace(self, interventions=given)

    def edited(self, edit: Callable[[Regimen], Regimen]) -> "Arm":
        own = None if self.regimen is None else edit(self.regimen)
        return dataclasses.replace(self, regimen=own, interventions=with_regimens(self.interventions, edit))


def as_arms(chosen: Any) -> list[Arm]:
    """From one key, regimen or policy, a list of them, or a mapping that names them. Names must differ."""

    def one(each: Any, name: str | None = None) -> Arm:
        if isinstance(each, Arm):
            return each
        if isinstance(each, str) and each == CURRENT:
            each = Policy(CURRENT)
        if not isinstance(each, Policy):
            return Arm.of_regimen(as_regimens(each if name is None else {name: each})[0])
        each = each if name is None else dataclasses.replace(each, name=name)
        return Arm(each.name, each.regimen, tuple(each.interventions))

    if isinstance(chosen, Mapping):
        arms = [one(each, name) for name, each in chosen.items()]
    else:
        arms = list(map(one, chosen if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]))
    names = [arm.name for arm in arms]
    for name in (name for name in names if names.count(name) > 1):
        if any(arm.is_policy for arm in arms if arm.name == name):
            raise InputError(f"Two policies are named {name!r}. Rename one.")
        raise InputError(
            f"Two regimens are named {name!r}. Rename one, as NAME=KEY in --regimens (regimen(..., name=...))."
        )
    return arms


def comparator_of(arms: Sequence[Arm], setting: Setting, named: str | None) -> Arm | None:
    """The arm that the user named, or else the first that keeps to the current practice."""
    keeping = [arm for arm in arms if arm.changes_nothing(setting)]
    return next(iter([arm for arm in arms if arm.name == named] + keeping), None)


def regimen_doubts(regimens: Sequence[Regimen]) -> list[str]:
    """Where a regimen would reach more people than a programme could, probably without the user meaning it to."""
    found = []
    for course in (each for each in with_fallbacks(regimens) if each.pathway not in ("none", "universal")):
        if float(course.adherence) == 1 and float(course.minimum_age_days) == 0:
            found.append(
                f"Regimen {course.name!r} is given from birth and everyone completes it, which flatters it. These are "
                "the defaults of a Regimen, and suit a trial. Give it an adherence and a minimum_age_days."
            )
        if course.drug == "tafenoquine" and course.pathway != "two_tier":
            whom = "without a G6PD test" if course.pathway == "untested" else "from a G6PD activity of 30%"
            found.append(
                f"Regimen {course.name!r} gives tafenoquine {whom}, though its threshold is 70%. "
                "Give it pathway='two_tier' and a fallback, or drug='primaquine' if that is what it is."
            )
    return list(dict.fromkeys(found))


def _repeated_rounds(arms: Sequence[Arm], current: Sequence[Intervention]) -> list[str]:
    """A policy that lists a current round again was probably meant to replace it."""
    return [
        f"Policy {arm.name!r} has {each.kind} on day {min(shared)}, and so do the current interventions, which every "
        "policy keeps. Both are delivered and counted."
        for arm in arms
        for each in campaigns_of(arm.interventions)
        for kept in campaigns_of(current)
        if (each.kind, each.age_range) == (kept.kind, kept.age_range) and (shared := set(each.days) & set(kept.days))
    ]


def _undone_changes(arm: Arm, setting: Setting) -> list[str]:
    """A policy's regimen or coverage was probably meant to last."""
    own, found = arm.with_current(setting)[len(setting.current_interventions) :], []
    for name in CARE:
        days, current = ([day for day, _ in steps(each, name)] for each in (own, setting.current_interventions))
        if days and (undoing := [day for day in current if day > days[0] and day not in days]):
            found.append(
                f"The {name} of {arm.name!r} lasts only up to day {undoing[0]}, when it is replaced by a change among "
                "the current interventions, which every policy keeps. To keep it, repeat it in a change on that day."
            )
    days, current = (
        [day for each in searches_of(given) for day in each.days] for given in (own, setting.current_interventions)
    )
    if days and (undoing := [day for day in current if day > min(days) and day not in days]):
        found.append(f"The reactive detection of {arm.name!r} is replaced on day {min(undoing)} by the current one.")
    return found


def doubts(arms: Sequence[Arm], setting: Setting, has_imports: bool) -> list[str]:
    found = _repeated_rounds(arms, setting.current_interventions)
    for arm in arms:
        found += _undone_changes(arm, setting) + factor_doubts(arm.with_current(setting), has_imports)
        found += care_doubts(setting, arm.with_current(setting))
    return list(dict.fromkeys(found))


def unpriced_doubts(arms: Sequence[Arm]) -> list[str]:
    return [
        f"Policy {arm.name!r} lowers {name} by a change, which has no price. Its costs leave out whatever that takes."
        for arm in arms
        for name in FACTORS
        if any(level < 1 for _, level in steps(arm.interventions, name))
    ]


def records(arms: Sequence[Arm], setting: Setting) -> dict[str, Any]:
    """For a result's settings. Every arm has its regimen for patients under its own name, and a policy has more."""
    return {
        "regimens": [record(regimen(arm.regimen or kept_regimen(setting), name=arm.name)) for arm in arms],
        "policies": {
            arm.name: {
                "regimen": arm.regimen and record(arm.regimen),
                "interventions": list(map(interventions.record, arm.interventions)),
            }
            for arm in arms
            if arm.is_policy
        },
    }


def from_records(settings: Mapping[str, Any]) -> list[Arm]:
    """The inverse of `records`. A result from an earlier release has no policies."""

    def one(course: dict[str, Any]) -> Arm:
        if (policy := settings.get("policies", {}).get(course["name"])) is None:
            return Arm.of_regimen(interventions.as_regimen(course))
        own = policy["regimen"] and interventions.as_regimen(policy["regimen"])
        return Arm(course["name"], own, as_interventions("interventions", policy["interventions"]))

    return list(map(one, settings["regimens"]))
