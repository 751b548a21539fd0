"""A person's day: brood clearance, and at most one of progression, a bite's infection and a relapse."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32

from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, LM, PCR, PROTECTED, SUSCEPTIBLE, TREATED
from vivax_jax.community.individual import clocks
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.people import (
    Health,
    Traits,
    as_float32,
    as_integer,
    biting_reduction,
    maternal_share,
    pick,
)
from vivax_jax.community.individual.randomness import Purpose, as_uniform, random_bits, uniform
from vivax_jax.community.individual.selection import take
from vivax_jax.community.individual.treatment import case_management, course_rows

_MARGIN = 1.0001  # keeps a bound above its chance whatever the rounding
_MOST_TO_PICK_FROM = 8  # among more, looking up is quicker


class Practice(NamedTuple):
    """What is in force on one day, or on each."""

    courses: Any  # the patients' course table
    prophylaxes: Any  # the place in `prophylaxis_rates` of each course
    fastest_chloroquine: Any  # the highest rate of leaving its prophylaxis, from this day to the year's end
    treatment_coverage: Any
    importation_rate: Any  # per person per day
    transmission: Any  # the factor on the mosquitoes
    eir: Any  # the infectious bites per person that are imposed; NaN if the mosquitoes give their own
    care: Any = None  # a `clocks.Care`, if there are clocks
    search: Any = None  # a `Search`, if there is reactive detection


class Today(NamedTuple):
    day: Array
    keys: Array
    bite_hazard: Array  # per unit of biting weight, one latency ago
    practice: Practice
    prophylaxis_rates: Array
    feeding: Array | None  # each person's share of attempts to feed that succeeded, one latency ago
    clock_keys: Any = None


class Events(NamedTuple):
    bite_infections: Any  # local ones
    relapses: Any
    new_pcr_infections: Any
    new_lm_infections: Any
    untreated_episodes: Any
    treated_bite_infections: Any
    treated_relapses: Any
    g6pd_tests: Any
    first_choice_courses: Any
    first_choice_successes: Any
    first_choice_below_threshold: Any
    fallback_courses: Any
    fallback_successes: Any
    fallback_below_threshold: Any
    imported_infections: Any
    courses_without_hypnozoites: Any


class Outcome(NamedTuple):
    """A person's day. The first two are below 8, and the rest are true or false."""

    state: Any
    course: Any  # that would be taken, if treated
    brood_lost: Any
    brood_gained: Any
    cured: Any
    parasite_boost: Any
    clinical_boost: Any
    events: Events


# The lowest bit of each part of an outcome in a word, and then the first bit not used
_BITS = np.cumsum([0, 3, 3] + [1] * (len(Outcome._fields) - 3 + len(Events._fields))).tolist()


def packed(outcome: Outcome) -> Int32[Array, " people"]:
    parts = (part.astype(jnp.int32) << bit for part, bit in zip(jax.tree.leaves(outcome), _BITS, strict=False))
    return sum(parts, jnp.int32(0))


def unpacked(words: Int32[Array, " people"]) -> Outcome:
    parts = [(words >> bit) & (2 ** (end - bit) - 1) for bit, end in itertools.pairwise(_BITS)]
    return Outcome._make([*parts[: -len(Events._fields)], Events._make(parts[-len(Events._fields) :])])


def event_table(words: Int32[Array, " people"]) -> Int32[Array, "events people"]:
    return (words >> (_BITS[-1] - len(Events._fields) + jnp.arange(len(Events._fields), dtype=jnp.int32)[:, None])) & 1


def _immunities(traits: Traits, health: Health, values: Constants) -> tuple[Array, Array]:
    share = maternal_share(health.updated - traits.born, values)
    return (
        health.parasite_immunity + share * health.maternal_parasite_immunity,
        health.clinical_immunity + share * health.maternal_clinical_immunity,
    )


def _progression_rate(traits: Traits, health: Health, prophylaxis_rates: Array, values: Constants) -> Array:
    few = len(prophylaxis_rates) <= _MOST_TO_PICK_FROM
    rates = biology.progression_rates(values, _immunities(traits, health, values)[0]) | {
        SUSCEPTIBLE: jnp.float32(0),
        PROTECTED: pick(health.prophylaxis, *prophylaxis_rates) if few else take(prophylaxis_rates, health.prophylaxis),
    }
    return pick(health.state, *(rates[state] for state in sorted(rates)))


def rate_bounds(traits: Traits, health: Health, prophylaxis_rates: Array, values: Constants) -> Int32[Array, " people"]:
    """Bounds that hold until a person's next event, in one word.

    From the top: the progression rate, rounded up, which can only fall as immunity wanes;
    the most broods that can relapse; and the broods.
    """
    rate = lax.bitcast_convert_type(_progression_rate(traits, health, prophylaxis_rates, values) * _MARGIN, jnp.int32)
    return ((rate + 0xFFFF) & ~0xFFFF) | ((health.broods + lax.population_count(health.losses)) << 8) | health.broods


def can_progress(bounds: Array) -> Bool[Array, " people"]:
    """True for everyone who is not susceptible."""
    return (bounds & ~0xFFFF) != 0


def may_change(bounds: Array, exposure: Array, today: Today, values: Constants) -> Bool[Array, " people"]:
    """True for everyone whom `daily_outcome` would change, and a few more: it reads the same random numbers."""
    people = jnp.arange(len(bounds), dtype=jnp.int32)
    event = random_bits(today.keys, Purpose.EVENT, people)
    bites = exposure * today.bite_hazard
    if today.feeding is not None:
        bites = bites * today.feeding + jnp.where(
            exposure > 0, today.practice.importation_rate, 0
        )  # not in an empty row
    infection = bites + as_float32((bounds >> 8) & 0xFF) * values.reciprocal("relapse_interval")
    clearance = as_float32(bounds & 0xFF) * values.reciprocal("brood_lifetime")
    return (
        (as_uniform(event) < infection * _MARGIN)
        | (as_uniform(~event) < lax.bitcast_convert_type(bounds & ~0xFFFF, jnp.float32))
        | (uniform(today.keys, Purpose.CLEARANCE, people) < clearance * _MARGIN)
    )


def _event(traits: Traits, health: Health, people: Array, today: Today, values: Constants) -> tuple[Array, ...]:
    """Whether a bite's infection occurs, whether it was imported, and whether a relapse or progression occurs.

    Infections take the low end of one random number and progression the high end, so that a change in the chance of
    one moves few of the other between regimens.
    """
    age_when_bitten = today.day - as_integer(values["liver_latency"]) - traits.born
    weight = traits.exposure * (1 - biting_reduction(age_when_bitten, values))
    bites = weight * today.bite_hazard
    if today.feeding is not None:
        bites = bites * take(today.feeding, people) + today.practice.importation_rate
    bites = jnp.where(today.day >= health.bitten_from, bites, 0)
    delayed_broods = health.broods + lax.population_count(health.losses) - lax.population_count(health.gains)
    infections = bites + as_float32(delayed_broods) * values.reciprocal("relapse_interval")
    progression = _progression_rate(traits, health, today.prophylaxis_rates, values)
    total = jnp.maximum(infections + progression, 1e-20)
    scale, event = -jnp.expm1(-total) / total, random_bits(today.keys, Purpose.EVENT, people)
    bitten, infected = as_uniform(event) < bites * scale, as_uniform(event) < infections * scale
    imported = bitten & (as_uniform(event) < today.practice.importation_rate * scale)
    return bitten, imported, infected & ~bitten, ~infected & (as_uniform(~event) < progression * scale)


def daily_outcome(traits: Traits, health: Health, people: Array, today: Today, values: Constants) -> Outcome:
    """`health` has been caught up to today."""
    day, state = today.day, health.state
    clearance = -jnp.expm1(-as_float32(health.broods) * values.reciprocal("brood_lifetime"))
    lost = (uniform(today.keys, Purpose.CLEARANCE, people) < clearance).astype(jnp.int32)
    bitten, imported, relapsed, progressed = _event(traits, health, people, today, values)
    infected, has_room = bitten | relapsed, health.broods - lost < as_integer(values["max_broods"])
    gained = carried = (bitten & has_room).astype(jnp.int32)
    is_repeat = relapsed
    if health.sleeping is not None:
        # A brood that wakes is like a bite, but is counted as a relapse. It takes the place of any other event.
        woke, (sleeps, is_silent) = clocks.wakes(health, people), clocks.kind_of_bite(today.clock_keys, people, values)
        bitten, imported, is_repeat, progressed = (each & ~woke for each in (bitten, imported, relapsed, progressed))
        relapsed = is_repeat | woke
        infected, gained = relapsed | (bitten & ~is_silent), ((woke | (bitten & ~sleeps)) & has_room).astype(jnp.int32)

    # One number settles how far an infection goes: each stage is a share of the one before.
    parasite, clinical = _immunities(traits, health, values)
    detection = biology.lm_probability(values, parasite) * jnp.where(is_repeat, values["relapse_lm_factor"], 1)
    detection = jnp.where(state == LM, 1, detection)
    illness = biology.clinical_probability(values, clinical)
    illness *= jnp.where(is_repeat, values["relapse_clinical_factor"], 1)
    severity, takes_hold = uniform(today.keys, Purpose.SEVERITY, people), infected & (state <= LM)
    detected = takes_hold & (severity < detection)
    ill = takes_hold & (severity < detection * illness)
    treated = takes_hold & (severity < detection * illness * today.practice.treatment_coverage)

    case = case_management(traits, people, day, today.keys, today.practice.courses, values)
    after = jnp.where(progressed, jnp.where(state == TREATED, PROTECTED, state - 1), state)
    after = jnp.where(progressed & (state == PROTECTED), SUSCEPTIBLE, after)
    after = jnp.where(ill, CLINICAL, jnp.where(detected, LM, jnp.where(takes_hold, PCR, after)))
    after = jnp.where(treated, jnp.where(case.blood_cleared, TREATED, LM), after)

    def past_refractory_period(kind: str, boosted: Array) -> Array:
        return day - boosted > as_integer(values[f"{kind}_immunity_refractory_period"])

    new = infected & ((after != state) | treated)
    events = Events(
        bite_infections=bitten & ~imported,
        imported_infections=imported,
        relapses=relapsed,
        new_pcr_infections=new,
        new_lm_infections=new & detected,
        untreated_episodes=ill & ~treated,
        treated_bite_infections=treated & bitten,
        treated_relapses=treated & relapsed,
        **case.counts(treated, health.all_broods - lost + carried),
    )
    return Outcome(
        state=after,
        course=case.taken,
        brood_lost=lost,
        brood_gained=gained,
        cured=treated & case.cured,
        parasite_boost=infected & past_refractory_period("parasite", health.parasite_boosted),
        clinical_boost=infected & past_refractory_period("clinical", health.clinical_boosted),
        events=events,
    )


def after_cure(health: Health, cured: Array, protected_until: Array, values: Constants) -> Health:
    """A cure erases the broods, and the bites and relapses on their way to the blood."""
    bitten_from = jnp.maximum(health.bitten_from, protected_until + as_integer(values["liver_latency"]) + 1)
    return health._replace(
        broods=jnp.where(cured, 0, health.broods),
        gains=jnp.where(cured, 0, health.gains),
        losses=jnp.where(cured, 0, health.losses),
        bitten_from=jnp.where(cured, bitten_from, health.bitten_from),
        sleeping=None if health.sleeping is None else jnp.where(cured, 0, health.sleeping),
    )


def after_outcome(health: Health, outcome: Outcome, people: Array, today: Today, values: Constants) -> Health:
    day, events, relapsed = today.day, outcome.events, outcome.events.relapses > 0
    treated = (events.treated_bite_infections | events.treated_relapses) > 0
    bitten = (events.bite_infections | events.imported_infections) > 0
    takes_hold = (bitten | relapsed) & (health.state <= LM)
    prophylaxis = pick(outcome.course, *today.practice.prophylaxes)
    protection = pick(outcome.course, *(as_integer(row.protection_days) for row in course_rows(today.practice.courses)))
    if health.sleeping is not None:
        relapsed &= ~clocks.wakes(health, people)
    parasite_boost = jnp.where(relapsed, values["relapse_parasite_boost"], 1) * as_float32(outcome.parasite_boost)
    clinical_boost = jnp.where(relapsed, values["relapse_clinical_boost"], 1) * as_float32(outcome.clinical_boost)
    after = health._replace(
        state=outcome.state,
        prophylaxis=jnp.where(treated, prophylaxis, health.prophylaxis),
        broods=health.broods - outcome.brood_lost + outcome.brood_gained,
        days_uninfected=jnp.where(takes_hold, 0, health.days_uninfected),
        gains=health.gains | outcome.brood_gained,
        losses=health.losses | outcome.brood_lost,
        parasite_boosted=jnp.where(outcome.parasite_boost > 0, day, health.parasite_boosted),
        clinical_boosted=jnp.where(outcome.clinical_boost > 0, day, health.clinical_boosted),
        parasite_immunity=health.parasite_immunity + parasite_boost,
        clinical_immunity=health.clinical_immunity + clinical_boost,
    )
    if health.sleeping is None:
        return after_cure(after, outcome.cured > 0, day + protection, values)
    sleeps, is_silent = clocks.kind_of_bite(today.clock_keys, people, values)
    after = after._replace(days_uninfected=jnp.where(bitten & is_silent, health.days_uninfected, after.days_uninfected))
    after = clocks.after_sleep(after, bitten & sleeps, today.clock_keys, people, values)
    after = after_cure(after, outcome.cured > 0, day + protection, values)
    return clocks.after_care(health, after, treated, protection, today.practice.care, today.clock_keys, people)
