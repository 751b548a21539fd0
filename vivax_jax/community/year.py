"""The kernel: a year of one community, as a scan over days.

On most days nothing happens to most people. One cheap pass over everyone compares the day's random numbers with
bounds on each person's chances, and only those who may change are looked at in full. The outcome is the same as if
all had been.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import census, demography, mosquitoes
from vivax_jax.community.constants import Constants
from vivax_jax.community.infection import (
    Events,
    Today,
    after_outcome,
    daily_outcome,
    event_table,
    may_change,
    packed,
    rate_bounds,
    unpacked,
)
from vivax_jax.community.people import (
    NEVER,
    Health,
    Traits,
    as_integer,
    as_rows,
    from_columns,
    read,
    read_many,
    updated_to,
    write,
)
from vivax_jax.community.randomness import Purpose, daily_keys, uniform
from vivax_jax.community.selection import WORD, computed_once, for_each_chosen
from vivax_jax.community.setting import LONGEST_LATENCY


class Community(NamedTuple):
    """All that one year hands to the next. Rows past the population are empty, and fill the last word."""

    traits: Any
    health: Any
    adults: mosquitoes.Adults
    bite_hazards: Any  # in a ring by day, per unit of biting weight


class YearInputs(NamedTuple):
    community: Community
    constants: Any
    key: Any
    course_tables: Any  # up to day 0, and after it
    emergence: Any


class Calendar(NamedTuple):
    first_day: Any
    band_edges: Any


class DailyRecords(NamedTuple):
    stocks: Any  # day, stock, band
    events: Any
    adults: Any  # day, compartment


class _People(NamedTuple):
    """The records, the columns that are read for everyone daily, and the day's totals."""

    traits: Array
    health: Array
    next_changes: Array  # the day of each person's next demographic change
    exposure: Array
    bounds: Array  # from `rate_bounds`
    stocks: Array
    events: Array


def _batch_sizes(rows: int) -> tuple[int, int]:
    """For demographic changes and for infections: about a quiet day's worth. They affect the speed, and rounding."""
    return min(8 * (1 + rows // 25_000), 64), min(WORD * (1 + rows // 4000), 1024)


def _update_demography(
    everyone: _People,
    people: Array,
    real: Array,
    today: Today,
    women: demography.Women,
    edges: Array,
    values: Constants,
) -> _People:
    day, traits = today.day, read(Traits, everyone.traits, people)
    health, dead = updated_to(read(Health, everyone.health, people), day, values), traits.dies == day

    baby = demography.random_traits(day, people, day, today.keys, values)
    inherits = real & dead & (values["maternal_immunity_fraction"] > 0)
    mothers, found = demography.find_mothers(baby.exposure, inherits, women, day)
    mother = updated_to(read(Health, everyone.health, mothers), day, values)
    share = jnp.where(found, values["maternal_immunity_fraction"], 0)
    newborn = demography.newborn_health(day, values)._replace(
        maternal_parasite_immunity=share * mother.parasite_immunity,
        maternal_clinical_immunity=share * mother.clinical_immunity,
    )
    now, well = jax.tree.map(lambda new, old: jnp.where(dead, new, old), (baby, newborn), (traits, health))
    conceives = demography.next_conception(now, day + 1, uniform(today.keys, Purpose.PREGNANCY, people), values)
    renewed = dead | (demography.pregnancy_ends(traits, values) == day)
    now = now._replace(
        conceives=jnp.where(renewed, conceives, traits.conceives), band=demography.band_of(day - now.born, edges)
    )

    leaving = census.by_band(census.stocks(traits, health, values), traits.band, real, len(edges))
    joining = census.by_band(census.stocks(now, well, values), now.band, real, len(edges))
    return everyone._replace(
        traits=write(everyone.traits, people, real, as_rows(now)),
        health=write(everyone.health, people, real, as_rows(well)),
        next_changes=write(everyone.next_changes, people, real, demography.next_demographic_change(now, edges, values)),
        exposure=write(everyone.exposure, people, real, now.exposure),
        bounds=write(everyone.bounds, people, real & dead, jnp.zeros_like(people)),
        stocks=everyone.stocks + joining - leaving,
    )


def _update_infections(everyone: _People, people: Array, real: Array, today: Today, values: Constants) -> _People:
    traits = read_many(Traits, everyone.traits, people)
    before = updated_to(read_many(Health, everyone.health, people), today.day, values)
    words = computed_once(packed(daily_outcome(traits, before, people, today, values)), real[0])
    after, bands = after_outcome(before, unpacked(words), today, values), everyone.stocks.shape[1]
    changes = census.stocks(traits, after, values) - census.stocks(traits, before, values)
    return everyone._replace(
        health=write(everyone.health, people, real, as_rows(after)),
        bounds=write(everyone.bounds, people, real, rate_bounds(traits, after, today.course_table, values)),
        stocks=everyone.stocks + census.by_band(changes, traits.band, real, bands),
        events=everyone.events + census.by_band(event_table(words), traits.band, real, bands),
    )


def run_year(year: YearInputs, calendar: Calendar) -> tuple[Community, DailyRecords]:
    """People are in single precision; totals and mosquitoes are in double."""
    values, precise = Constants(year.constants.astype(jnp.float32)), Constants(year.constants)
    edges, start, decay = calendar.band_edges, year.community, census.daily_decay(precise)
    days = calendar.first_day + jnp.arange(DAYS_PER_YEAR, dtype=jnp.int32)
    few, many = _batch_sizes(len(start.traits))

    traits, health = from_columns(Traits, start.traits.T), from_columns(Health, start.health.T)
    health = updated_to(health, days[0] - 1, values)
    present, women = (
        jnp.arange(len(start.traits)) < precise["population"],
        demography.list_women(traits, days[0], values),
    )
    everyone = _People(
        traits=start.traits,
        health=start.health,
        next_changes=jnp.where(present, demography.next_demographic_change(traits, edges, values), NEVER),
        exposure=traits.exposure,
        bounds=rate_bounds(traits, health, year.course_tables[(days[0] > 0).astype(int)], values),
        stocks=census.by_band(census.stocks(traits, health, values), traits.band, present, len(edges), float),
        events=jnp.zeros((len(Events._fields), len(edges))),
    )

    def one_day(state: tuple[_People, mosquitoes.Adults, Array], inputs: tuple[Array, ...]) -> tuple[Any, DailyRecords]:
        (everyone, adults, hazards), (day, keys, emergence) = state, inputs
        hazard = hazards[(day - as_integer(values["liver_latency"])) % LONGEST_LATENCY]
        today = Today(day, keys, hazard, jnp.where(day > 0, year.course_tables[1], year.course_tables[0]))
        everyone = everyone._replace(stocks=everyone.stocks * decay, events=jnp.zeros_like(everyone.events))
        demographic = functools.partial(_update_demography, today=today, women=women, edges=edges, values=values)
        everyone = for_each_chosen(everyone.next_changes == day, few, demographic, everyone)
        chosen = may_change(everyone.bounds, everyone.exposure, today, values)
        infections = functools.partial(_update_infections, today=today, values=values)
        everyone = for_each_chosen(chosen, many, infections, everyone)

        weights, infectious = census.biting_weights(everyone.stocks)
        per_weight = precise["biting_rate"] / jnp.maximum(weights.sum(), 1e-12)
        hazard = precise["infection_probability_per_bite"] * adults.infectious * precise["population"] * per_weight
        hazards = jnp.where(jnp.arange(LONGEST_LATENCY) == day % LONGEST_LATENCY, hazard.astype(hazards.dtype), hazards)
        adults = mosquitoes.advance(adults, day, infectious * per_weight, emergence, precise)
        return (everyone, adults, hazards), DailyRecords(everyone.stocks, everyone.events, jnp.stack(adults[:3]))

    inputs = (days, daily_keys(year.key, days), year.emergence)
    (everyone, adults, hazards), recorded = lax.scan(one_day, (everyone, start.adults, start.bite_hazards), inputs)
    return Community(everyone.traits, everyone.health, adults, hazards), recorded
