"""One round of an intervention, for everyone at once: whom it reaches, and what it does to them."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool

from vivax_jax.community.biology import CLINICAL, LM, PROTECTED, SUSCEPTIBLE, TREATED
from vivax_jax.community.courses import DrugRow
from vivax_jax.community.individual import clocks
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.infection import after_cure
from vivax_jax.community.individual.people import NEVER, Health, Traits, as_float32, as_integer, pick
from vivax_jax.community.individual.randomness import Purpose, RoundPurpose, random_bits, round_keys, uniform
from vivax_jax.community.individual.schedule import MASS_TREATMENT, NETS, SEROLOGY, SPRAYING, Rounds
from vivax_jax.community.individual.selection import take
from vivax_jax.community.individual.treatment import case_management, course_rows
from vivax_jax.community.individual.vector_control import Tool, Tools

_OWN_PARTS = 4  # the stream of the first kind's own part of a disposition


class RoundCounts(NamedTuple):
    reached: Any
    treated: Any
    g6pd_tests: Any
    courses_without_hypnozoites: Any
    first_choice_courses: Any
    first_choice_successes: Any
    first_choice_below_threshold: Any
    fallback_courses: Any
    fallback_successes: Any
    fallback_below_threshold: Any


class RoundKeys(NamedTuple):
    lifelong: Any  # for who a person is, and then for each part of their dispositions
    by_round: Any


def keys_of_rounds(key: Array, table: Rounds) -> RoundKeys:
    """All in one call, which is compiled once."""
    streams = jnp.arange(_OWN_PARTS + SEROLOGY + 1, dtype=jnp.int32)
    days, kinds = jnp.append(jnp.full_like(streams, -NEVER), table.day), jnp.append(streams, table.kind)
    return RoundKeys(*jnp.split(jax.vmap(round_keys, (None, 0, 0))(key, days, kinds), [len(streams)]))


def who_is_reached(
    this: Rounds, traits: Traits, people: Array, lifelong: Array, keys: Array, values: Constants
) -> Bool[Array, " people"]:
    """A person's lifelong disposition to a kind of intervention follows from who they are, so it is not stored.

    One part of it is common to all kinds, one to vector control or to drug campaigns, and the rest is the kind's own.
    """
    is_drug, common = this.kind >= MASS_TREATMENT, values["vector_control_drug_correlation"]
    within = jnp.where(is_drug, values["drug_campaign_correlation"], values["nets_spraying_correlation"])
    person = random_bits(lifelong[0], RoundPurpose.BIRTH, people) + traits.born.astype(jnp.uint32)
    streams = jnp.stack([lifelong[1], lifelong[2 + is_drug.astype(jnp.int32)], lifelong[_OWN_PARTS + this.kind], keys])
    variances = jnp.append(this.correlation * jnp.stack([common, within - common, 1 - within]), 1 - this.correlation)
    parts = ndtri(jax.vmap(lambda stream: uniform(stream, RoundPurpose.REACH, person))(streams))
    score, age = jnp.dot(jnp.sqrt(variances), parts, precision="highest"), this.day - traits.born
    return (score < this.threshold) & (age >= this.youngest) & (age < this.oldest)


def equipped(tools: Tools, this: Rounds, reached: Array, traits: Traits, people: Array, keys: Array) -> Tools:
    """A tool's last day is known when it is given: it ends with its owner's life, if not before."""
    life = jnp.where(this.kind == NETS, -jnp.log(uniform(keys, Purpose.LIFESPAN, people)), 1) * this.mean_life
    until = jnp.minimum(this.day + as_integer(life), traits.dies - 1)
    new = Tool(until=until, **{name: getattr(this, name) for name in Tool._fields if name != "until"})
    net, spray = (
        jax.tree.map(functools.partial(jnp.where, reached & (this.kind == kind)), new, old)
        for kind, old in ((NETS, tools.net), (SPRAYING, tools.spray))
    )
    return tools._replace(net=net, spray=spray, begun=tools.begun | (reached.any() & (this.kind < MASS_TREATMENT)))


def treated_by(
    this: Rounds,
    reached: Array,
    traits: Traits,
    health: Health,
    people: Array,
    keys: Array,
    rates: Array,
    values: Constants,
) -> tuple[Health, RoundCounts]:
    """What each person's health would be if they were treated, and what they add to each count."""
    state = health.state
    recent = (state <= LM) & (health.days_uninfected <= this.recent_days)
    chance = jnp.where(recent, this.chance_if_recent, pick(state, *this.chance_by_state))
    treated = reached & (uniform(keys, RoundPurpose.TEST, people) < chance)
    case = case_management(traits, people, this.day, keys, this.courses, values)

    cleared = jnp.where((state == CLINICAL) | (state == TREATED), TREATED, PROTECTED)
    works = case.blood_cleared | (state == SUSCEPTIBLE)
    prophylaxis = pick(case.taken, *this.prophylaxes)
    protection = pick(case.taken, *(as_integer(row.protection_days) for row in course_rows(this.courses)))
    after = health._replace(state=jnp.where(works, cleared, jnp.where(state == CLINICAL, LM, state)))
    lasts_longer = (state >= TREATED) & (take(rates, health.prophylaxis) < take(rates, prophylaxis))
    if health.washout is not None:

        def days_left(washout: Array, prophylaxis: Array) -> Array:
            return jnp.where(washout < NEVER, as_float32(washout - this.day), 1 / take(rates, prophylaxis))

        washout = clocks.washout_day(DrugRow(*this.drug), this.day, protection, keys, people)
        lasts_longer = (state >= TREATED) & (
            days_left(health.washout, health.prophylaxis) > days_left(washout, prophylaxis)
        )
        washout = jnp.where(after.state < TREATED, NEVER, jnp.where(lasts_longer, health.washout, washout))
        after = after._replace(washout=washout, waiting=jnp.full_like(washout, clocks.UNSET["waiting"]))
    after = after._replace(prophylaxis=jnp.where(lasts_longer, health.prophylaxis, prophylaxis))

    counts = RoundCounts(reached=reached, treated=treated, **case.counts(treated, health.all_broods))
    return after_cure(after, case.cured, this.day + protection, values), counts
