"""Cumulative incidence of a first recurrence, in a trial and in routine care."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import as_float, is_traced, require_choice, require_non_negative
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.numerics.bounds import larger
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.likelihood import assumptions_of
from vivax_jax.radical_cure.parameters import (
    CHLOROQUINE_DAYS,
    Parameters,
    efficacy_of,
    require_known_efficacies,
    require_one_point,
    warn_of_follow_up,
    warn_of_prophylaxis,
)
from vivax_jax.scenario.population import Population, eligibility, fallback_share
from vivax_jax.scenario.regimens import NO_DRUG, PUBLISHED_KEYS, Regimen, as_regimens, with_fallbacks
from vivax_jax.scenario.regimens import regimen as as_regimen

Conditions = Literal["trial", "operational"]
Chosen: TypeAlias = Sequence[str | Regimen] | Mapping[str, Regimen] | None


def _groups(
    parameters: Parameters, course: Regimen, conditions: Conditions, population: Population | None, as_printed: bool
) -> tuple[Array, Array, Array]:
    """For each treatment that patients end up with: their share, its effect e and its own protection."""
    require_choice("as_printed", as_printed, (False, True))
    groups: list[tuple[Any, Any, Any]] = []

    def add(share: Any, given: Regimen, adherence: Any) -> None:
        efficacy = efficacy_of(parameters, given) * adherence
        effect = survival.effect(efficacy, given.needs_cyp2d6, assumptions_of(parameters))
        groups.append((share, effect, given.protection_days))

    if conditions == "trial":
        add(1.0, course, 1.0)
    else:
        add(eligibility(course, population=population), course, course.adherence)
        if course.fallback is not None:
            add(
                fallback_share(course, course.fallback, population, as_printed),
                course.fallback,
                course.fallback.adherence,
            )
        groups.append((1 - sum(group[0] for group in groups), 0.0, 0.0))
    shares, effects, protection = (jnp.array(values) for values in zip(*groups, strict=True))
    return shares, effects, protection


def _check(parameters: Parameters, courses: Sequence[Regimen], prophylaxis_days: Any) -> None:
    require_one_point(parameters)
    if isinstance(parameters.relapse_rate, dict) or isinstance(parameters.infection_rate, dict):
        raise InputError("Incidence is for one site: give relapse_rate and infection_rate as single numbers.")
    used = with_fallbacks(courses)
    if any(each.pathway != "none" and each.name not in parameters.efficacies for each in used):
        require_known_efficacies(parameters, [*PUBLISHED_KEYS, *(each.name for each in used)])
    if isinstance(prophylaxis_days, Mapping) or as_float(prophylaxis_days).ndim:
        raise InputError(f"prophylaxis_days must be one number here, the blood-stage drug's; got {prophylaxis_days!r}.")
    require_non_negative("prophylaxis_days", prophylaxis_days)
    warn_of_prophylaxis("prophylaxis_days", prophylaxis_days)


@jax.jit
def _mixture(parameters: Parameters, groups: tuple[Array, Array, Array], days: Array, prophylaxis_days: Array) -> Array:
    shares, effects, protection = groups
    protected = larger(protection, prophylaxis_days)
    rates = parameters.relapse_rate, parameters.infection_rate
    return (
        survival.incidence(survival.curve(*rates, effects, protected, assumptions_of(parameters)), days[..., None])
        @ shares
    )


def cumulative_incidence(
    parameters: Parameters,
    regimen: str | Regimen,
    days: ArrayLike | Sequence[float],
    *,
    conditions: Conditions = "trial",
    prophylaxis_days: float = CHLOROQUINE_DAYS,
    population: Population | None = None,
    as_printed: bool = False,
) -> Float[Array, "..."]:
    """Compute the share of patients who have had a recurrence by some days after treatment.

    This is I(t) of Ciavarella et al. 2025. Every patient starts with hypnozoites, and a recurrence may be a relapse or
    a new infection.

    Args:
        parameters: The parameters of one site, so that each rate is a single number.
        regimen: A `Regimen`, or a key of `regimens()` such as "tq_5".
        days: The time since treatment, in days. Give one number or an array.
        conditions: In a "trial" everyone is eligible and takes the whole course. Under "operational" conditions
            adherence multiplies efficacy, and those who are not eligible get the fallback if they may, or else no
            radical cure.
        prophylaxis_days: The days for which the blood-stage drug prevents a recurrence. The default is chloroquine's.
        population: The ages and G6PD activity of the patients. By default, `Population()`.
        as_printed: Whether to follow the formula in the paper's supplement, which takes eligibility for the fallback to
            be independent of eligibility for the first choice.

    Returns:
        The shares, from 0 to 1, in an array of the same shape as `days`.

    Examples:
        >>> import vivax_jax as vx
        >>> parameters = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
        >>> round(float(vx.radical_cure.cumulative_incidence(parameters, "tq_5", 180)), 3)
        0.512
    """
    course = as_regimen(regimen)
    with Verdict(course, population) as verdict:
        _check(parameters, [course], prophylaxis_days)
        require_choice("conditions", conditions, get_args(Conditions))
        require_non_negative("days", days)
    if not is_traced(days):
        warn_if_implausible("The last of days", np.max(np.asarray(days, float), initial=0), "days", least=1)
    groups = _groups(parameters, course, conditions, population, as_printed)
    return verdict.on(_mixture(parameters, groups, as_float(days), as_float(prophylaxis_days)))


def by_regimen(
    parameters: Parameters,
    regimens: Chosen,
    days: Any,
    prophylaxis_days: float,
    population: Population | None,
    as_printed: bool,
) -> list[tuple[Regimen, dict[str, Array]]]:
    """Each regimen's `effectiveness_` and `incidence_` under both conditions."""
    courses = as_regimens(PUBLISHED_KEYS if regimens is None else regimens)
    if not courses:
        raise InputError("Give at least one regimen, or leave regimens out for the published ones.")
    _check(parameters, courses, prophylaxis_days)
    require_non_negative("days", days)
    found = []
    for course in courses:
        groups = {each: _groups(parameters, course, each, population, as_printed) for each in get_args(Conditions)}
        columns = {f"effectiveness_{each}": own[0] @ own[1] for each, own in groups.items()}
        for each, own in groups.items():
            columns[f"incidence_{each}"] = _mixture(parameters, own, as_float(days), as_float(prophylaxis_days))
        found.append((course, columns))
    return found


def without_radical_cure(parameters: Parameters, days: Any, prophylaxis_days: float) -> Array:
    """The comparator of every regimen: the incidence after the blood-stage drug alone."""
    groups = _groups(parameters, as_regimen(NO_DRUG), "trial", None, False)
    return _mixture(parameters, groups, as_float(days), as_float(prophylaxis_days))


def yearly_rates(parameters: Parameters) -> dict[str, float]:
    names = ("relapse_rate", "infection_rate")
    return {f"{name}_per_year": DAYS_PER_YEAR * float(getattr(parameters, name)) for name in names}


def compare_regimens(
    parameters: Parameters,
    regimens: Chosen = None,
    *,
    day: float = 180,
    prophylaxis_days: float = CHLOROQUINE_DAYS,
    population: Population | None = None,
    as_printed: bool = False,
) -> pd.DataFrame:
    """Tabulate what each regimen achieves in a trial and in routine care.

    In a trial everyone is eligible and takes the whole course. In routine care, which the columns call operational,
    only those who are eligible and who adhere benefit.

    Args:
        parameters: The parameters of one site, so that each rate is a single number.
        regimens: A list of keys and `Regimen`s, or a dictionary such as `regimens(fit)`. By default, the published
            ones. Those of a fit need `parameters` with that fit's `mechanism`.
        day: The end of follow-up, in days since treatment.
        prophylaxis_days: The days for which the blood-stage drug prevents a recurrence. The default is chloroquine's.
        population: The ages and G6PD activity of the patients. By default, `Population()`.
        as_printed: Whether to follow the formula in the paper's supplement, which takes eligibility for the fallback to
            be independent of eligibility for the first choice.

    Returns:
        A table with a row for each regimen, whose results are fractions. After `efficacy` and the share `eligible` come
        `effectiveness_trial` and `effectiveness_operational`, the mean effect on hypnozoites with the fallback's
        included. Then `incidence_trial` and `incidence_operational` are the shares of patients with a recurrence by
        `day`. Beside them are `incidence_no_radical_cure`, the same share after the blood-stage drug alone, and the
        differences from it, `averted_trial` and `averted_operational`. The last columns hold what was assumed, namely
        `adherence`, `cumulative_to_day`, `relapse_rate_per_year`, `infection_rate_per_year` and `prophylaxis_days`.

    Examples:
        >>> import vivax_jax as vx
        >>> parameters = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
        >>> table = vx.radical_cure.compare_regimens(parameters, ["none", "tq_5"])
        >>> table["incidence_operational"].round(2).to_dict()
        {'none': 0.89, 'tq_5': 0.56}
    """
    if as_float(day).ndim:
        raise InputError("day must be one number; use cumulative_incidence for many.")
    table, adherence = {}, []
    for course, columns in by_regimen(parameters, regimens, day, prophylaxis_days, population, as_printed):
        own = {"efficacy": efficacy_of(parameters, course), "eligible": eligibility(course, population=population)}
        table[course.name] = {name: float(value) for name, value in (own | columns).items()}
        adherence.append(float(course.adherence))
    warn_of_follow_up("day", day)
    found = pd.DataFrame.from_dict(table, orient="index").rename_axis("regimen")
    untreated = float(without_radical_cure(parameters, day, prophylaxis_days))
    return found.assign(
        incidence_no_radical_cure=untreated,
        **{
            f"averted_{each}": (untreated - found[f"incidence_{each}"]).round(15) + 0.0 for each in get_args(Conditions)
        },
        adherence=adherence,
        cumulative_to_day=float(day),
        **yearly_rates(parameters),
        prophylaxis_days=float(prophylaxis_days),
    )
