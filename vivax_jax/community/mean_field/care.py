"""What a regimen's pathway gives to those who are treated, on average, by age and curability.

Those whom the patients' regimen never cures relapse again and again, and so have columns of their own. Each column is
followed as if it were everyone, and is then weighed by its share. So a woman counts among the incurable only at the
ages at which she may be pregnant.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float

from vivax_jax.community.courses import FALLBACK, FIRST_CHOICE, NEVER, NO_COURSE, CourseRow, DrugRow
from vivax_jax.community.mean_field.grid import Grid
from vivax_jax.community.mean_field.inputs import Courses, Numbers
from vivax_jax.community.mean_field.layout import AGE, CURABILITY, Layout
from vivax_jax.community.totals import COUNTS, DRUGS, OF_COURSES
from vivax_jax.scenario.g6pd import DEFICIENT

_ILL_AGAIN = 0.5  # about the chance that a patient's next relapse is clinical
_BY_DRUG = [(drug, part) for drug in DRUGS for part in OF_COURSES if f"{drug}_{part}" in COUNTS]
OF_TREATMENT = (
    *("g6pd_tests", "qualitative_g6pd_tests", "fallback_below_threshold"),
    *(f"{drug}_{part}" for drug, part in _BY_DRUG),
)
OF_PATIENTS = (*OF_TREATMENT, "fallback_courses")


class Outcomes(NamedTuple):
    """Chances for one person who is treated. Those with a course have a first axis for the rows of `Courses`."""

    given: Float[Array, "3 groups curabilities"]
    cured: Float[Array, "3 groups curabilities"]
    protected: Float[Array, "3 groups curabilities"]  # not cured, but with the blood cleared and this prophylaxis
    cured_and_cleared: Float[Array, "3 groups curabilities"]
    counts: Float[Array, "OF_TREATMENT groups curabilities"]


class Patients(NamedTuple):
    """What becomes of a clinical episode, by column."""

    share: Array  # of the age group who have this curability
    treated: Array
    waiting: Array  # the days for which an episode waits for treatment, times the chance that it has any
    cured: Array  # and cleared of blood stages
    cured_but_infected: Array
    protected: Array  # cleared of blood stages alone
    protection_rate: Array  # at which that protection ends
    cure_rate: Array  # at which the protection that follows a cure ends
    cure_lapsed: Array  # the share of that time in which a bite leaves a brood
    cure_prophylactic: Array  # the share of it in which the blood is protected
    given: Array  # any course of radical cure, if treated
    counts: Float[Array, "OF_PATIENTS columns"]  # if treated


def daily_chance(duration: Any) -> Array:
    """The rate of leaving a state. The model's days lengthen every stay by about half a day, and so must we."""
    return -jnp.expm1(-1 / duration)


def by_curability(courses: Courses, grid: Grid) -> Float[Array, "groups curabilities 2 3 2"]:
    """The grid's traits, parted into those of the people whom this regimen for patients can cure, and of the others.

    Without a drug the others are those whom a campaign with primaquine could not cure.
    """
    pregnant, activity, poor = np.indices((2, 3, 2))
    rows = courses.rows
    is_given = rows.youngest < NEVER
    cures_poor = is_given[FIRST_CHOICE] & (rows.cyp2d6_below_age[FIRST_CHOICE] == 0)
    is_untested = (is_given & (rows.spares_pregnant > rows.needs_test)).any()
    incurable = (pregnant == 1) | ((activity == DEFICIENT) & ~is_untested) | ((poor == 1) & ~cures_poor)
    return grid.traits[:, None] * jnp.stack([~incurable, incurable])


def curability_shares(traits: Array) -> Float[Array, "groups curabilities"]:
    shares = traits.sum(axis=(2, 3, 4))
    return shares / shares.sum(axis=1, keepdims=True)


def _pathway(rows: CourseRow, grid: Grid) -> tuple[Array, Array]:
    """By traits, the chances of a G6PD test, and of each course in those below the first choice's age and above it."""
    old_enough, for_fallback = grid.ages.older_than(rows.youngest[FIRST_CHOICE:])
    for_both = jnp.minimum(old_enough, for_fallback)
    # These have axes for pregnancy and G6PD activity.
    allowed = 1 - rows.spares_pregnant[:, None, None] * np.array([[0], [1]])
    passes = 1 - jnp.stack(rows.barred, axis=1)
    first, fallback = (allowed[row] * passes[row] for row in (FIRST_CHOICE, FALLBACK))
    after_first = (
        fallback - jnp.minimum(passes[FIRST_CHOICE], passes[FALLBACK]) * allowed[FIRST_CHOICE] * allowed[FALLBACK]
    )

    def by_age(share: Array, chance: Any) -> Array:
        return share[:, None, None] * chance

    tests = jnp.maximum(rows.needs_test[FIRST_CHOICE] * old_enough, rows.needs_test[FALLBACK] * for_fallback)
    older = jnp.stack([by_age(old_enough, first), by_age(for_both, after_first)])
    younger = jnp.stack([jnp.zeros_like(older[0]), by_age(for_fallback - for_both, fallback)])
    return by_age(tests, np.outer([1, 0], np.ones(3))), jnp.stack([younger, older])


def _fails(rows: CourseRow) -> Bool[Array, "2 2"]:
    """Whether each drug (columns) fails in a poor metaboliser who is below the first choice's age, or above it."""
    return jnp.stack([rows.cyp2d6_below_age > 0, rows.cyp2d6_below_age >= NEVER])[:, FIRST_CHOICE:]


def outcomes(courses: Courses, traits: Array, grid: Grid) -> Outcomes:
    """`traits` are from `by_curability`."""
    traits = traits / traits.sum(axis=(2, 3, 4), keepdims=True)
    rows, drugs = courses.rows, slice(FIRST_CHOICE, None)
    tests, by_age = _pathway(rows, grid)

    def with_none(values: Array, none: Any = 0) -> Array:
        return jnp.concatenate([jnp.broadcast_to(none, values.shape[1:])[None], values])

    def of_rows(values: Array) -> Array:
        return values[:, None, None]

    by_traits = jnp.einsum("ycapg,aspgm->ycasgm", by_age, traits)
    given = by_traits.sum(axis=(0, 4, 5))
    fails = _fails(rows)[..., None, None]
    cured = with_none(of_rows(rows.success[drugs]) * (given - (fails * by_traits[..., 1].sum(axis=-1)).sum(axis=0)))
    unsafe = with_none(jnp.einsum("ycasgm,cg->cas", by_traits, np.arange(3) < rows.lowest_safe_activity[drugs, None]))
    given = with_none(given, 1 - given.sum(axis=0))

    cleared, adherence = of_rows(courses.blood_stage.blood_efficacy(rows)), of_rows(rows.adherence)
    untaken = (cleared * given * (1 - adherence)).sum(axis=0)
    by_drug = {
        part: jnp.tensordot(courses.drugs.T, each, 1)
        for part, each in zip(OF_COURSES, (given, cured, unsafe), strict=True)
    }
    tests = jnp.einsum("apg,aspgm->as", tests, traits)
    by_test = (1 - courses.is_qualitative) * tests, courses.is_qualitative * tests
    return Outcomes(
        given=given,
        cured=cured,
        protected=(cleared * (given * adherence - cured)).at[NO_COURSE].set(untaken),
        cured_and_cleared=cleared * cured,
        counts=jnp.stack([*by_test, unsafe[FALLBACK], *(by_drug[part][DRUGS.index(drug)] for drug, part in _BY_DRUG)]),
    )


def _among_patients(courses: Courses, coverage: Array, traits: Array, grid: Grid, numbers: Numbers) -> Array:
    """Within a column, those who are cured less often come back more, as with intermediate G6PD and tafenoquine."""
    rows = courses.rows
    works = 1 - _fails(rows)[..., None, None, None, None] * np.array([0, 1])
    given = _pathway(rows, grid)[1][..., None]
    cured = coverage * jnp.tensordot(rows.success[FIRST_CHOICE:], (given * works).sum(axis=0), 1)
    between = numbers.relapse_interval / _ILL_AGAIN + 1 / rows.prophylaxis_rate[NO_COURSE]
    again = numbers.brood_lifetime / (numbers.brood_lifetime + between)
    return traits / (1 - again * (1 - cured[:, None]))


def _days_beyond(days: Array, drug: DrugRow) -> Array:
    """The mean time for which a named drug protects after so many days."""
    median, spread = (jnp.where(drug.median_days > 0, each, 1) for each in drug[:2])
    score = jnp.log(median / (days + 1e-9)) / spread
    return median * jnp.exp(spread**2 / 2) * ndtr(score + spread) - days * ndtr(score)


def patients(courses: Courses, coverage: Array, delay: Array, grid: Grid, numbers: Numbers, layout: Layout) -> Patients:
    """A cure keeps off every infection for a fixed time, and the blood-stage drug may then protect for longer.

    Patients come at all times, so only the mean of a drug's protection matters. Their wait for it is added to that.
    """
    traits, rows, drug = by_curability(courses, grid), courses.rows, courses.blood_stage
    found = outcomes(courses, _among_patients(courses, coverage, traits, grid, numbers), grid)
    stay = 1 / daily_chance(numbers.treatment_duration) + 1 / daily_chance(1 / rows.prophylaxis_rate)
    blocked = rows.protection_days + layout.liver_latency
    beyond = stay * jnp.exp(-blocked / stay)
    if layout.has_named_drug:
        stay = jnp.where(drug.median_days > 0, rows.protection_days + _days_beyond(rows.protection_days, drug), stay)
        beyond = jnp.where(drug.median_days > 0, _days_beyond(blocked, drug), beyond)
    stay, blocked = stay + delay, blocked + delay

    def mean(values: Array, chances: Array) -> Array:
        chances = chances + 1e-4  # where nobody has a course, any will do
        return jnp.tensordot(values, chances, 1) / chances.sum(axis=0)

    cured = found.cured_and_cleared.sum(axis=0)
    after_cure, lapsed, prophylactic = mean(jnp.stack([blocked + beyond, beyond, stay]), found.cured_and_cleared)
    by_group = Patients(
        share=curability_shares(traits),
        treated=jnp.full_like(cured, coverage),
        waiting=jnp.full_like(cured, coverage * delay),
        cured=coverage * cured,
        cured_but_infected=coverage * (found.cured.sum(axis=0) - cured),
        protected=coverage * found.protected.sum(axis=0),
        protection_rate=1 / mean(stay, found.protected),
        cure_rate=1 / after_cure,
        cure_lapsed=lapsed / after_cure,
        cure_prophylactic=prophylactic / after_cure,
        given=1 - found.given[NO_COURSE],
        counts=jnp.concatenate([found.counts, found.given[FALLBACK:]]),
    )
    return jax.tree.map(lambda each: layout.by_column(each, AGE, CURABILITY), by_group)
