"""Radical cure regimens: what a course does, and who may have it."""

import dataclasses
import operator
from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._checks import (
    Converted,
    as_float,
    as_optional_float,
    breaks,
    is_traced,
    require_choice,
    require_non_negative,
    require_probability,
)
from vivax_jax._plausibility import computed_values, warn_if_implausible
from vivax_jax.errors import InputError, warn

Pathway = Literal["none", "universal", "untested", "qualitative", "one_tier", "two_tier"]
Drug = Literal["primaquine", "tafenoquine", "ideal_drug"]

NO_DRUG = "none"
CURRENT = "current"  # the name of the policy that changes nothing
UNNAMED = "pq"
REFIT = "Fit the trials again with --mechanism all_or_nothing (mechanism='all_or_nothing')."
_FALLBACK = "pq_3.5_7d"
_NUMBERS = ("efficacy", "adherence", "protection_days", "minimum_age_days")
_FIELDS = (*_NUMBERS, "needs_cyp2d6", "pathway")
# Ciavarella et al. 2025: posterior medians, and Table S8
_PUBLISHED = {
    NO_DRUG: (0.0, 1.0, 0, 0, False, "none"),
    "magic_bullet": (1.0, 1.0, 28, 0, False, "universal"),
    "pq_3.5_7d": (0.723, 0.67, 8, 180, True, "one_tier"),
    "pq_3.5_14d": (0.723, 0.57, 15, 180, True, "one_tier"),
    "pq_7_14d": (0.991, 0.57, 15, 180, True, "one_tier"),
    "pq_7_7d": (0.963, 0.67, 8, 180, True, "two_tier"),
    "tq_5": (0.624, 1.0, 45, 730, False, "two_tier"),
    "tq_7.5": (0.875, 1.0, 60, 730, False, "two_tier"),
}
PUBLISHED_KEYS = tuple(_PUBLISHED)
# 0.75 mg/kg a week for eight weeks, for the G6PD-deficient. We have no fit of it, so it has the low dose's efficacy.
WEEKLY = "pq_weekly"
_WEEKLY = (0.723, None, 50, 180, True, "untested")
_FALLBACK_PATHWAYS = {"two_tier": "one_tier", "one_tier": "untested", "qualitative": "untested"}
# Trials may pool courses of any length. Where one of these is prescribed, the 14-day course stands for it.
POOLED = {UNNAMED: (), "pq_3.5": ("pq_3.5_7d", "pq_3.5_14d"), "pq_7": ("pq_7_14d", "pq_7_7d")}
COURSE_OF_POOLED = {UNNAMED: "pq_3.5_14d", "pq_3.5": "pq_3.5_14d", "pq_7": "pq_7_14d"}
_DRUG_OF_KEY: dict[str, Drug] = {
    **dict.fromkeys((*POOLED, *POOLED["pq_3.5"], *POOLED["pq_7"], WEEKLY), "primaquine"),
    **dict.fromkeys(("tq_5", "tq_7.5"), "tafenoquine"),
    "magic_bullet": "ideal_drug",
}
# A minimum age below four weeks is likelier to be in months or years.
_FEWEST_DAYS = {"protection_days": 0.5, "minimum_age_days": 28}


@dataclasses.dataclass(frozen=True)
class EfficacyDraws:
    """A fit's draws of an efficacy, and the median that it gave to a regimen.

    They compare by mechanism alone, so the draws change neither a regimen's equality nor the code compiled for it.
    """

    values: Float[np.ndarray, " draws"] | None = dataclasses.field(default=None, compare=False, repr=False)
    median: float | None = dataclasses.field(default=None, compare=False)
    is_leaky: bool = False


class Regimen(eqx.Module):
    """A course of radical cure, which is a drug against hypnozoites that is given with a blood-stage drug.

    Use `regimen` to take a published regimen, or to make an edited copy of one.

    Attributes:
        name: The regimen's name in tables and figures.
        needs_cyp2d6: Whether the drug fails in people with low activity of the liver enzyme CYP2D6 (poor metabolisers),
            as primaquine does.
        efficacy: The effect of a whole course on the hypnozoites of a normal metaboliser, from 0 to 1 (ε in the paper).
            It may be None if a fit or a `Parameters` supplies it. A fit does not read it.
        adherence: The share of patients who complete the course outside a trial, from 0 to 1 (v in the paper).
        protection_days: The days for which the drug itself prevents a recurrence. A patient has the longer of this and
            the blood-stage drug's prophylaxis.
        minimum_age_days: The age, in days, below which patients are not given the regimen.
        pathway: The rule for who is given it. With "none" there is no drug, and with "universal" everyone has it. With
            "untested" it goes to those who are old enough and are not pregnant or breastfeeding, with no G6PD test.
            With "one_tier" they also need G6PD activity above 30% of normal, and with "two_tier" above 70%.
            "qualitative" is "one_tier" by a test that misses 4% of the deficient, and bars 5% of the others.
        fallback: The regimen for those whom the G6PD test or the minimum age bars. A two-tier regimen needs a one-tier
            one. A one-tier or qualitative regimen may have an untested one, such as weekly primaquine.
        drug: One of "primaquine", "tafenoquine" and "ideal_drug". Courses are counted under this name, and are unsafe
            below this drug's G6PD threshold: 30% for primaquine and 70% for tafenoquine. An edited copy keeps it. If it
            is left out, a published name gives its own drug. Any other regimen is then primaquine if it needs CYP2D6,
            else the ideal drug if it is universal, else tafenoquine. It is None if there is no drug.
    """

    name: str = eqx.field(static=True)
    _: dataclasses.KW_ONLY
    needs_cyp2d6: bool = eqx.field(static=True)
    efficacy: Converted[Float[Array, ""] | None] = eqx.field(converter=as_optional_float, default=None)
    adherence: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=1.0)
    protection_days: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=0.0)
    minimum_age_days: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=0.0)
    pathway: Pathway = eqx.field(static=True, default="one_tier")
    fallback: "Regimen | None" = None
    drug: Drug | None = eqx.field(static=True, default=None)
    _draws: EfficacyDraws = eqx.field(static=True, default=EfficacyDraws(), metadata={"in_fingerprint": False})

    def __post_init__(self) -> None:
        if self.pathway == "none":
            self.drug = None
        elif self.drug is None:
            self.drug = _implied_drug(self)

    def __check_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A regimen's name must be some text; got {self.name!r}.")
        require_choice("needs_cyp2d6", self.needs_cyp2d6, (True, False))
        require_choice("pathway", self.pathway, get_args(Pathway))
        if self.drug is not None:
            require_choice("drug", self.drug, get_args(Drug))
        if self.efficacy is not None:
            require_probability("efficacy", self.efficacy)
        require_probability("adherence", self.adherence)
        require_non_negative("protection_days", self.protection_days)
        require_non_negative("minimum_age_days", self.minimum_age_days)
        if any(np.ndim(leaf) for leaf in jax.tree.leaves(self)):
            raise InputError(f"Each value of regimen {self.name!r} must be one number; use jax.vmap for many.")
        if self.pathway == "universal" and breaks(operator.le, self.minimum_age_days, 0):
            raise InputError(f"A universal regimen is for every age; give {self.name!r} minimum_age_days=0.")
        _require_fallback(self)
        _warn_of_units({name: getattr(self, name) for name in _FEWEST_DAYS})

    @property
    def _implied_fields(self) -> tuple[str, ...]:
        """Fields that the others imply. Records leave them out, and so match those that format 1 holds."""
        return ("drug",) if self.drug == _implied_drug(self) else ()

    def __repr__(self) -> str:
        if is_traced(self):
            return f"Regimen({self.name!r})"
        fields = record(self) | {"drug": self.drug, "fallback": self.fallback}
        shown = (f"{key}={fields[key]!r}" for key in ("drug", *_FIELDS, "fallback"))
        return f"Regimen({self.name!r}, {', '.join(shown)})"


def _require_fallback(course: Regimen) -> None:
    fallback, suits = course.fallback, _FALLBACK_PATHWAYS.get(course.pathway)
    if fallback is None and course.pathway != "two_tier":
        return
    if isinstance(fallback, str) and course.pathway != "two_tier":
        raise InputError(f"A fallback must be a regimen and not its key, such as regimen({WEEKLY!r}, adherence=0.5).")
    if not isinstance(fallback, Regimen) or fallback.pathway != suits:
        if course.pathway == "two_tier":
            raise InputError(f"A two-tier regimen needs a one-tier fallback, such as regimen({_FALLBACK!r}).")
        raise InputError(
            "Only a two-tier regimen has a fallback, unless that is an untested one for those whom a G6PD test bars, "
            f"such as regimen({WEEKLY!r}, adherence=0.5). Otherwise give {course.name!r} fallback=None."
        )
    if fallback.fallback is not None:
        raise InputError(f"The fallback of {course.name!r} has a fallback of its own. A pathway has at most two drugs.")


def _implied_drug(course: Regimen) -> Drug | None:
    if course.pathway == "none":
        return None
    if isinstance(course.name, str) and course.name in _DRUG_OF_KEY:
        return _DRUG_OF_KEY[course.name]
    return "primaquine" if course.needs_cyp2d6 else "ideal_drug" if course.pathway == "universal" else "tafenoquine"


def _warn_of_units(typed: Mapping[str, Any]) -> None:
    for name, least in _FEWEST_DAYS.items():
        warn_if_implausible(name, typed.get(name), "days", least=least)


def record(course: Regimen, *, with_drug: bool = True) -> dict[str, Any]:
    """As plain values, for a saved result. The drug is written only if the rest does not imply it.

    A fit does not read the drug, so its checkpoint need not be `with_drug`.
    """
    names = ("name", *_FIELDS, *(["drug"] if with_drug and "drug" not in course._implied_fields else []))
    fields = {key: getattr(course, key) for key in names}
    numbers = {key: np.asarray(fields[key]).tolist() for key in _NUMBERS}
    return fields | numbers | {"fallback": course.fallback and record(course.fallback, with_drug=with_drug)}


def from_record(fields: dict[str, Any]) -> Regimen:
    fields = fields | {"fallback": fields["fallback"] and from_record(fields["fallback"])}
    with computed_values():
        return Regimen(**fields)


def regimen(base: str | Regimen, /, **changes: Any) -> Regimen:
    """Take a published regimen by its key, or copy any regimen, with some of its fields changed.

    Args:
        base: A `Regimen`, or a key of `regimens()` such as "tq_5". "pq_weekly" is primaquine once a week for eight
            weeks, as a fallback for the G6PD-deficient. It needs an `adherence`, and has the low dose's efficacy. A
            trial's "pq_3.5", "pq_7" or "pq" is taken as a 14-day course, with a warning unless you give its adherence.
        **changes: New values for fields of `Regimen`, in the units given there.

    Returns:
        The regimen with those changes. The original is left as it was.

    Examples:
        >>> import vivax_jax as vx
        >>> supervised = vx.radical_cure.regimen("pq_7_14d", name="supervised", adherence=0.95)
        >>> supervised.drug, round(float(supervised.efficacy), 3)
        ('primaquine', 0.991)
    """
    if isinstance(base, str) and base in COURSE_OF_POOLED:
        like = regimen(COURSE_OF_POOLED[base])
        if "adherence" not in changes:
            warn(f"{base!r} names no length of course, so it is taken as 14 days, which {like.adherence:.0%} complete.")
        base = regimen(like, name=base, efficacy=like.efficacy if POOLED[base] else None)
    if not isinstance(base, Regimen):
        known = _PUBLISHED | {WEEKLY: _WEEKLY}
        require_choice("regimen", base, known)
        fields: dict[str, Any] = dict(zip(_FIELDS, known[base], strict=True))
        if fields["adherence"] is None:
            if "adherence" not in changes:
                raise InputError(f"{base!r} needs an adherence: the share who complete its eight weeks in your place.")
            fields["adherence"] = changes["adherence"]
        base = Regimen(base, **fields, fallback=regimen(_FALLBACK) if fields["pathway"] == "two_tier" else None)
    for name in changes:
        require_choice("A regimen's field", name, ("name", *_FIELDS, "fallback", "drug"))
    with computed_values():  # the base's own values were judged when it was made
        edited = dataclasses.replace(base, **changes) if changes else base
    _warn_of_units(changes)
    return edited


def with_efficacy_draws(course: Regimen, draws: Float[np.ndarray, " draws"], mechanism: str) -> Regimen:
    """A copy whose efficacy is the median of these draws. It carries them, and so do its own copies."""
    median = float(np.median(draws))
    with computed_values():
        return dataclasses.replace(course, efficacy=median, _draws=EfficacyDraws(draws, median, mechanism == "leaky"))


def carried_draws(course: Regimen) -> Float[np.ndarray, " draws"] | None:
    """The draws behind a regimen's efficacy, unless it has none or has been given another efficacy since."""
    if course.efficacy is None or course._draws.median is None:
        return None
    efficacy = np.asarray(course.efficacy)
    return course._draws.values if efficacy == efficacy.dtype.type(course._draws.median) else None


def require_mechanism(course: Regimen, mechanism: str, remedy: str = REFIT) -> None:
    """A fitted efficacy means what its fit's mechanism says. The `remedy` may have a place for that mechanism."""
    fitted = course._draws
    if fitted.values is None or (not is_traced(course.efficacy) and carried_draws(course) is None):
        return
    if fitted.is_leaky and mechanism != "leaky":
        raise InputError(
            f"The efficacy of {course.name!r} is from a leaky fit, where it cuts everyone's relapse rate. Here it "
            f"would be read as the share of patients who are wholly cured, which flatters it. {remedy.format('leaky')}"
        )
    if mechanism == "leaky" and not fitted.is_leaky:
        warn(
            f"The efficacy of {course.name!r} is from an all-or-nothing fit, but is used here as a leaky one, which "
            f"understates it. {remedy.format('all_or_nothing')}"
        )


def is_from_others_trials(course: Regimen) -> bool:
    """Whether its efficacy is a published or a fitted one, and not a number that the user gave."""
    if course.efficacy is None or is_traced(course.efficacy):
        return False
    published = [efficacy for key, (efficacy, *_) in _PUBLISHED.items() if _DRUG_OF_KEY.get(key) == course.drug]
    return carried_draws(course) is not None or bool(np.isclose(published, float(course.efficacy), rtol=1e-6).any())


def as_regimens(chosen: Any) -> list[Regimen]:
    """From one regimen or key, a list of them, or a mapping such as `regimens()`. Names must differ."""
    if isinstance(chosen, Mapping):
        chosen = [regimen(course, name=key) for key, course in chosen.items()]
    several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
    courses = [regimen(each) for each in (chosen if several else [chosen])]
    names = [course.name for course in courses]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two regimens are named {repeated[0]!r}. Rename one, as NAME=KEY in --regimen (regimen(..., name=...))."
        )
    return courses


def with_fallbacks(courses: Iterable[Regimen]) -> list[Regimen]:
    """Each regimen, followed by its fallback if it has one."""
    return [each for course in courses for each in (course, course.fallback) if each is not None]
