"""A population of patients, and the share who may have a regimen (Ciavarella et al. 2025, Table S7)."""

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from vivax_jax._checks import Converted, as_float, require_non_negative, require_positive, require_probability
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.numerics.bounds import larger
from vivax_jax.scenario import g6pd
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.scenario.regimens import regimen as as_regimen

_CHILDBEARING_AGES = (16, 45)
_MOST_YEARS = 1000  # far above any age, since a long scale gives even ages and a late cut gives none


class Population(eqx.Module):
    """The ages and G6PD activity of patients, which decide how many of them may have radical cure.

    G6PD is an enzyme of red blood cells. Primaquine and tafenoquine can destroy those cells in people who have too
    little of it. Half of the patients are female, and the defaults are those of Ciavarella et al. 2025.

    Attributes:
        age_scale: The scale of the exponential distribution of ages, in years.
        oldest_age: The age at which that distribution is cut off, in years.
        pregnant_fraction: The share of women aged 16 to 45 who are pregnant or breastfeeding, from 0 to 1.
        g6pd_deficiency: The frequency of the deficient allele, from 0 to 1, which is also the share of males who are
            deficient (q in the paper).
        g6pd_means: The mean G6PD activity of normal, heterozygous and deficient people, in units per gram of
            haemoglobin (U/g Hb). Activity is normally distributed within each group.
        g6pd_deviations: The standard deviations of that activity, in U/g Hb and in the same order.
    """

    age_scale: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=22.5)
    oldest_age: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=80.0)
    pregnant_fraction: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=0.125)
    g6pd_deficiency: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=g6pd.ALLELE_FREQUENCY)
    g6pd_means: Converted[Float[Array, "3"]] = eqx.field(converter=as_float, default=g6pd.MEANS)
    g6pd_deviations: Converted[Float[Array, "3"]] = eqx.field(converter=as_float, default=g6pd.DEVIATIONS)

    def __check_init__(self) -> None:
        require_positive("age_scale", self.age_scale)
        require_positive("oldest_age", self.oldest_age)
        require_probability("pregnant_fraction", self.pregnant_fraction)
        require_probability("g6pd_deficiency", self.g6pd_deficiency)
        require_non_negative("g6pd_means", self.g6pd_means)
        require_positive("g6pd_deviations", self.g6pd_deviations)
        if self.g6pd_means.shape != (3,) or self.g6pd_deviations.shape != (3,):
            raise InputError("g6pd_means and g6pd_deviations need three values: normal, heterozygous and deficient.")
        if any(each.ndim for each in (self.age_scale, self.oldest_age, self.pregnant_fraction, self.g6pd_deficiency)):
            raise InputError("The other values of a Population must each be one number; use jax.vmap for many.")
        for name in ("age_scale", "oldest_age"):
            warn_if_implausible(name, getattr(self, name), "years", most=_MOST_YEARS)


def _eligible_share(population: Population | None, minimum_age_days: Array, pathway: str) -> Float[Array, ""]:
    """Old enough, not pregnant or breastfeeding, and passed by the pathway's G6PD test if it has one."""
    people = Population() if population is None else population
    if not isinstance(people, Population):
        raise InputError(f"population must be a vx.radical_cure.Population; got {people!r}.")
    youngest = minimum_age_days / DAYS_PER_YEAR

    def older_than(age: float) -> Array:
        """Return the share older than both `age` and the minimum age."""
        years = jnp.minimum(larger(age, youngest), people.oldest_age)
        return 1 - jnp.expm1(-years / people.age_scale) / jnp.expm1(-people.oldest_age / people.age_scale)

    passed = jnp.ones(3)
    if pathway in g6pd.THRESHOLDS:
        passed = ndtr((people.g6pd_means - g6pd.THRESHOLDS[pathway]) / people.g6pd_deviations)
    if pathway == "qualitative":
        passed = g6pd.QUALITATIVE_SPECIFICITY * passed + (1 - g6pd.QUALITATIVE_SENSITIVITY) * (1 - passed)
    males, females = g6pd.mean_by_sex(people.g6pd_deficiency, passed)
    pregnant = people.pregnant_fraction * (older_than(_CHILDBEARING_AGES[0]) - older_than(_CHILDBEARING_AGES[1]))
    return ((older_than(0) - pregnant) * females + older_than(0) * males) / 2


def eligibility(regimen: str | Regimen, *, population: Population | None = None) -> Float[Array, ""]:
    """Compute the share of patients who may be given a regimen.

    They must be old enough, must not be pregnant or breastfeeding, and must have a true G6PD activity above the
    threshold of the regimen's pathway. This is u in Table S7 of Ciavarella et al. 2025. An untested pathway has no
    threshold, and a qualitative one has the errors of its test.

    Args:
        regimen: A `Regimen`, or a key of `regimens()` such as "tq_5".
        population: The ages and G6PD activity of the patients. By default, `Population()`.

    Returns:
        The share, from 0 to 1, without those who may have only the fallback. It is 1 for the pathways "universal" and
        "none".

    Examples:
        >>> import vivax_jax as vx
        >>> round(float(vx.radical_cure.eligibility("tq_5")), 3)
        0.751
    """
    course = as_regimen(regimen)
    verdict = Verdict(course, population)
    if course.pathway in ("none", "universal"):
        return verdict.on(jnp.ones(()))
    return verdict.on(_eligible_share(population, course.minimum_age_days, course.pathway))


def fallback_share(course: Regimen, fallback: Regimen, population: Population | None, as_printed: bool) -> Array:
    """Those who may have the fallback but not the first choice."""
    second = eligibility(fallback, population=population)
    if as_printed:
        return (1 - eligibility(course, population=population)) * second
    both_ages = larger(course.minimum_age_days, fallback.minimum_age_days)
    return second - _eligible_share(population, both_ages, course.pathway)
