"""Births, deaths, pregnancies and age bands. Each has a day known in advance, so nobody is asked daily."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float32, Int32

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import SUSCEPTIBLE
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.people import NEVER, NEVER_INFECTED, Health, Traits, as_integer
from vivax_jax.community.individual.randomness import Purpose, uniform
from vivax_jax.community.individual.selection import count_at_most, search_tree, take
from vivax_jax.community.individual.treatment import NO_COURSE


class Women(NamedTuple):
    """All who may be of child-bearing age during a year, by exposure. Others follow, with an infinite one."""

    exposures: list[Float32[Array, "rows 32"]]  # as a search tree
    records: Int32[Array, "people 4"]  # her exposure's bits, who she is, and her first and last days as a mother


def _wait(variate: Array, mean: Array) -> Array:
    """Whole days of failure before the first success, which has the daily chance 1 − exp(−1/mean)."""
    return as_integer(-jnp.log(variate) * mean)


def band_of(age: Array, edges: Int32[Array, " bands"]) -> Array:
    """`edges` are the ages, in days, at which each band ends."""
    return (age[:, None] >= edges).sum(axis=1, dtype=jnp.int32)


def next_conception(traits: Traits, earliest: Array, variate: Array, values: Constants) -> Array:
    first = jnp.maximum(earliest, traits.born + as_integer(values["pregnancy_min_age"]) + 1)
    day = first + _wait(variate, values["mean_wait_to_conceive"])
    return jnp.where((traits.female > 0) & (day - traits.born <= as_integer(values["pregnancy_max_age"])), day, NEVER)


def random_traits(born: Array, people: Array, day: Array, keys: Array, values: Constants) -> Traits:
    """Of people alive at the end of `day`, before any pregnancy."""
    death = day + 1 + _wait(uniform(keys, Purpose.LIFESPAN, people), values["mean_lifespan"])
    female, activity = uniform(keys, Purpose.SEX, people) < 0.5, uniform(keys, Purpose.G6PD, people)
    deficient = jnp.where(female, values["females_deficient"], values["males_deficient"])
    below_normal = jnp.where(female, values["females_below_normal"], values["males_below_normal"])
    score = ndtri(uniform(keys, Purpose.EXPOSURE, people) * values["uncut_exposure_share"])
    return Traits(
        born=born,
        dies=jnp.minimum(death, born + as_integer(values["max_age"]) + 1),
        conceives=NEVER,
        band=0,
        female=female.astype(jnp.int32),
        poor_metaboliser=(uniform(keys, Purpose.CYP2D6, people) < values["poor_metaboliser_fraction"]).astype(
            jnp.int32
        ),
        g6pd=(activity >= deficient).astype(jnp.int32) + (activity >= below_normal),
        exposure=jnp.exp(values["exposure_log_sd"] * (score - values["exposure_log_sd"] / 2)),
    )


def newborn_health(born: Array, values: Constants) -> Health:
    return Health(
        updated=born,
        state=SUSCEPTIBLE,
        prophylaxis=NO_COURSE,
        days_uninfected=NEVER_INFECTED,
        bitten_from=born + as_integer(values["liver_latency"]),
        parasite_boosted=-NEVER,
        clinical_boosted=-NEVER,
        **dict.fromkeys(("broods", "gains", "losses"), 0),
        **{name: 0.0 for name in Health._fields if name.endswith("immunity")},
    )


def pregnancy_ends(traits: Traits, values: Constants) -> Array:
    return traits.conceives + as_integer(values["pregnancy_duration"]) + 1


def next_demographic_change(traits: Traits, edges: Array, values: Constants) -> Array:
    """The next day on which a person dies, ends a pregnancy or changes age band."""
    return jnp.minimum(jnp.minimum(traits.dies, pregnancy_ends(traits, values)), traits.born + edges[traits.band])


def childbearing_days(traits: Traits, values: Constants) -> tuple[Array, Array]:
    """The first and the last; there are none for a man."""
    last = jnp.minimum(traits.born + as_integer(values["pregnancy_max_age"]), traits.dies - 1)
    return traits.born + as_integer(values["pregnancy_min_age"]) + 1, jnp.where(traits.female > 0, last, -NEVER)


def list_women(traits: Traits, first_day: Array, values: Constants) -> Women:
    """Nobody born during the year is old enough within it."""
    first, last = childbearing_days(traits, values)
    listed = (first < first_day + DAYS_PER_YEAR) & (last >= first_day)
    # Positive floats sort as their bits do, and XLA sorts one array of integers much faster than a pair.
    bits = lax.bitcast_convert_type(jnp.where(listed, traits.exposure, jnp.inf), jnp.int32)
    ordered = lax.sort((bits.astype(jnp.int64) << 32) | jnp.arange(len(bits)), is_stable=False)
    bits, person = (ordered >> 32).astype(jnp.int32), ordered.astype(jnp.int32)
    records = jnp.stack([bits, person, take(first, person), take(last, person)], axis=1)
    return Women(search_tree(lax.bitcast_convert_type(bits, jnp.float32)), records)


def find_mothers(exposure: Array, wanted: Array, women: Women, day: Array) -> tuple[Array, Array]:
    """The woman of child-bearing age today whose exposure is nearest each of these, and whether there is one."""
    steps = jnp.array([[-1], [1]], jnp.int32)

    def look(places: Array) -> tuple[Array, Array, Array]:
        inside = jnp.clip(places, 0, len(women.records) - 1)
        bits, person, first, last = jnp.unstack(take(women.records, inside), axis=-1)
        gap = jnp.abs(lax.bitcast_convert_type(bits, jnp.float32) - exposure)
        return person, jnp.where(places == inside, gap, jnp.inf), (first <= day) & (day <= last)

    def walk(state: tuple[Array, Array]) -> tuple[Array, Array]:
        places = state[0] + steps * state[1]
        _, gaps, suits = look(places)
        return places, wanted & ~suits & jnp.isfinite(gaps)

    above = count_at_most(women.exposures, exposure)
    start = (above - (steps > 0), jnp.broadcast_to(wanted, (2, len(wanted))))
    person, (down, up), _ = look(lax.while_loop(lambda state: state[1].any(), walk, start)[0])
    return jnp.where(down <= up, person[0], person[1]), wanted & jnp.isfinite(jnp.minimum(down, up))
