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
from vivax_jax.community.individual import (
    census,
    clocks,
    demography,
    mosquitoes,
    origins,
    rounds,
    searches,
    vector_control,
)
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.infection import (
    Events,
    Today,
    after_outcome,
    can_progress,
    daily_outcome,
    event_table,
    may_change,
    packed,
    rate_bounds,
    unpacked,
)
from vivax_jax.community.individual.people import (
    NEVER,
    Health,
    Traits,
    as_float32,
    as_integer,
    as_rows,
    from_columns,
    read,
    read_many,
    stacked,
    updated_to,
    write,
)
from vivax_jax.community.individual.randomness import FOR_CLOCKS, FOR_SEARCHES, Purpose, daily_keys, more_keys, uniform
from vivax_jax.community.individual.rounds import RoundKeys
from vivax_jax.community.individual.schedule import MOST_ROUNDS, Rounds
from vivax_jax.community.individual.selection import WORD, computed_once, for_each_chosen
from vivax_jax.community.individual.treatment import NO_COURSE, course_rows
from vivax_jax.community.individual.vector_control import Hosts, Tools
from vivax_jax.community.setting import LONGEST_LATENCY


class Community(NamedTuple):
    """All that one year hands to the next. Rows past the population are empty, and fill the last word."""

    traits: Any
    health: Any
    adults: mosquitoes.Adults
    bite_hazards: Any  # in a ring by day, per unit of biting weight
    tools: Tools | None = None
    origins: Any = None  # `Origins`, if they are tracked, which needs the tools


class YearInputs(NamedTuple):
    """A simulation with no intervention or importation has no `rounds` or `tools`, and a kernel without their work."""

    community: Community
    constants: Any
    key: Any
    practice: Any = None  # a `Practice` for each day
    prophylaxis_rates: Any = None  # the first, which is chloroquine's, is left to each day's practice
    breeding: Any = None
    rounds: Rounds | None = None


class Calendar(NamedTuple):
    first_day: Any
    band_edges: Any


class DailyRecords(NamedTuple):
    stocks: Any  # day, stock, band
    events: Any
    adults: Any  # day, compartment
    control: Any = None  # a `Control` for each day
    rounds: Any = None  # round, count, band
    origins: Any = None  # the clinical episodes of each, by day
    searches: Any = None  # the cases followed up, by day; and by day, count and band, what came of it


class _People(NamedTuple):
    """The records, the columns that are read for everyone daily, and the day's totals."""

    traits: Array
    health: Array
    next_changes: Array  # the day of each person's next demographic change
    exposure: Array
    bounds: Array  # from `rate_bounds`
    stocks: Array
    events: Array
    hosts: Any  # `Hosts`, if there are rounds
    origins: Any
    due: Any  # the day on which each person's next clock runs out, if there are clocks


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
        **({} if everyone.due is None else clocks.UNSET),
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
        hosts=everyone.hosts and everyone.hosts.with_people(people, real, now, well, values),
    )


def _with_health(
    everyone: _People,
    people: Array,
    real: Array,
    records: tuple[Traits, Health, Health],
    fastest: Array,
    values: Constants,
    precision: Any = jnp.float32,
) -> _People:
    """The `records` are these people's traits, and their health before and after."""
    traits, before, after = records
    changes = census.stocks(traits, after, values) - census.stocks(traits, before, values)
    return everyone._replace(
        health=write(everyone.health, people, real, as_rows(after)),
        bounds=write(everyone.bounds, people, real, rate_bounds(traits, after, fastest, values)),
        stocks=everyone.stocks + census.by_band(changes, traits.band, real, everyone.stocks.shape[1], precision),
        hosts=everyone.hosts and everyone.hosts.with_states(people, real, after.state, values),
        due=None if everyone.due is None else write(everyone.due, people, real, clocks.next_due(after, people)),
    )


def _update_infections(
    everyone: _People, people: Array, real: Array, today: Today, fastest: Array, values: Constants
) -> _People:
    traits = read_many(Traits, everyone.traits, people)
    before = updated_to(read_many(Health, everyone.health, people), today.day, values)
    words = computed_once(packed(daily_outcome(traits, before, people, today, values)), real[0])
    after, bands = after_outcome(before, unpacked(words), people, today, values), everyone.stocks.shape[1]
    if everyone.due is not None:
        after = computed_once(after, real[0])
    return _with_health(everyone, people, real, (traits, before, after), fastest, values)._replace(
        events=everyone.events + census.by_band(event_table(words), traits.band, real, bands),
        origins=everyone.origins
        and origins.after_infections(everyone.origins, people, real, unpacked(words).events, today, values),
    )


def _search(
    everyone: _People, backlog: Array, keys: Array, today: Today, fastest: Array, values: Constants
) -> tuple[_People, Array, tuple[Array, Array]]:
    """Reactive detection around today's cases. It returns the new backlog, and the day's records."""
    search, events, bands = today.practice.search, Events(*everyone.events), everyone.stocks.shape[1]
    followed, backlog = searches.followed_up(
        search, backlog, (events.treated_bite_infections + events.treated_relapses).sum()
    )

    def test(state: tuple[_People, Array], people: Array, real: Array) -> tuple[_People, Array]:
        everyone, counts = state
        traits = read(Traits, everyone.traits, people)
        before = updated_to(read(Health, everyone.health, people), today.day, values)
        if before.waiting is not None:  # such a patient is a case already
            real &= before.waiting == clocks.UNSET["waiting"]
        after, new = computed_once(
            rounds.treated_by(search.treatment, real, traits, before, people, keys, today.prophylaxis_rates, values),
            people[0] >= 0,
        )
        everyone = _with_health(everyone, people, new.treated, (traits, before, after), fastest, values)
        return everyone, counts + census.by_band(stacked(list(map(as_float32, new))), traits.band, real, bands)

    tested = searches.who_is_tested(search, followed, everyone.stocks, values["population"], keys, len(everyone.bounds))
    nothing = jnp.zeros((len(rounds.RoundCounts._fields), bands))
    size = _batch_sizes(len(tested))[0]
    everyone, counts = for_each_chosen(tested & can_progress(everyone.bounds), size, test, (everyone, nothing))
    return everyone, backlog, (followed, counts)


def _hold_round(
    this: Rounds, keys: RoundKeys, everyone: _People, tools: Tools, today: Today, fastest: Array, values: Constants
) -> tuple[_People, Tools, Array]:
    """Only those who are treated are written back, so a round that reaches nobody changes no rounding."""
    # If the people did not depend on the round, XLA would read them before the loop over rounds, on every day.
    people, own = computed_once(jnp.arange(len(everyone.traits), dtype=jnp.int32), this.kind >= 0), keys.by_round
    traits, bands = read_many(Traits, everyone.traits, people), everyone.stocks.shape[1]
    before = updated_to(read_many(Health, everyone.health, people), today.day, values)
    reached = (people < values["population"]) & rounds.who_is_reached(this, traits, people, keys.lifelong, own, values)
    reached = computed_once(reached, this.kind >= 0)
    after, counts = rounds.treated_by(this, reached, traits, before, people, own, today.prophylaxis_rates, values)
    everyone = _with_health(everyone, people, counts.treated, (traits, before, after), fastest, values, float)
    tools = rounds.equipped(tools, this, reached, traits, people, own)
    return everyone, tools, census.by_band(stacked(list(map(as_float32, counts))), traits.band, reached, bands)


def _hold_rounds(
    due: Array,
    everyone: _People,
    tools: Tools,
    counts: Array,
    table: Any,
    keys: RoundKeys,
    today: Today,
    fastest: Array,
    values: Constants,
) -> tuple[_People, Tools, Array]:
    """Each that is due, in the order of their table."""

    def next_round(state: tuple[Any, ...]) -> tuple[Any, ...]:
        due, everyone, tools, counts = state
        number = lax.argmax(due, 0, jnp.int32)
        this, own = jax.tree.map(lambda column: column[number], (table, keys.by_round))
        everyone, tools, counted = _hold_round(
            this, keys._replace(by_round=own), everyone, tools, today, fastest, values
        )
        return due.at[number].set(False), everyone, tools, counts.at[number].set(counted)

    return lax.while_loop(lambda state: state[0].any(), next_round, (due, everyone, tools, counts))[1:]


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

    def prophylaxis_rates(chloroquine: Array) -> Array:
        return jnp.where(jnp.arange(len(year.prophylaxis_rates)) == 0, chloroquine, year.prophylaxis_rates)

    everyone = _People(
        traits=start.traits,
        health=start.health,
        next_changes=jnp.where(present, demography.next_demographic_change(traits, edges, values), NEVER),
        exposure=traits.exposure,
        bounds=rate_bounds(traits, health, prophylaxis_rates(year.practice.fastest_chloroquine[0]), values),
        stocks=census.by_band(census.stocks(traits, health, values), traits.band, present, len(edges), float),
        events=jnp.zeros((len(Events._fields), len(edges))),
        hosts=start.tools and Hosts.of(traits, health, len(edges), values),
        origins=start.origins,
        due=year.practice.care and clocks.next_due(health, jnp.arange(len(start.traits), dtype=jnp.int32)),
    )

    table: Any = year.rounds
    round_keys = table and rounds.keys_of_rounds(year.key, table)

    def one_day(state: tuple[Any, ...], inputs: tuple[Any, ...]) -> tuple[Any, DailyRecords]:
        (everyone, adults, hazards, tools, counts, backlog), (day, keys, more, breeding, practice) = state, inputs
        latency = as_integer(values["liver_latency"])
        today = Today(
            day=day,
            keys=keys,
            bite_hazard=hazards[(day - latency) % LONGEST_LATENCY],
            feeding=tools and tools.past_feeding[day % latency],
            practice=practice,
            prophylaxis_rates=prophylaxis_rates(course_rows(practice.courses)[NO_COURSE].prophylaxis_rate),
            clock_keys=more[0],
        )
        fastest = prophylaxis_rates(practice.fastest_chloroquine)
        everyone = everyone._replace(stocks=everyone.stocks * decay, events=jnp.zeros_like(everyone.events))
        demographic = functools.partial(_update_demography, today=today, women=women, edges=edges, values=values)
        everyone = for_each_chosen(everyone.next_changes == day, few, demographic, everyone)
        chosen = may_change(everyone.bounds, everyone.exposure, today, values)
        if everyone.due is not None:
            chosen |= everyone.due == day
        infections = functools.partial(_update_infections, today=today, fastest=fastest, values=values)
        everyone = for_each_chosen(chosen, many, infections, everyone)
        searched = None
        if practice.search is not None:
            everyone, backlog, searched = _search(everyone, backlog, more[1], today, fastest, values)

        control = vector_control.no_control(*census.biting_weights(everyone.stocks), breeding.emergence, precise)
        if tools is not None:
            hosts = everyone.hosts, everyone.exposure
            control, tools = vector_control.one_day(control, tools, *hosts, breeding, day, values, precise)
        all_weights = jnp.maximum(control.weights.sum(), 1e-12)
        per_weight = control.behaviour.biting_rate / all_weights
        hazard = precise["infection_probability_per_bite"] * adults.infectious * precise["population"] * per_weight
        imposed = precise["infection_probability_per_bite"] * practice.eir * precise["population"] / all_weights
        hazard = jnp.where(jnp.isnan(practice.eir), hazard * practice.transmission, imposed)
        hazards = jnp.where(jnp.arange(LONGEST_LATENCY) == day % LONGEST_LATENCY, hazard.astype(hazards.dtype), hazards)
        rate, death, at_dawn = control.infectious_weight * per_weight, control.behaviour.death_rate, adults
        adults = mosquitoes.advance(adults, day, rate, control.emergence, death, precise)
        episodes = everyone.origins and everyone.origins.episodes
        if everyone.origins is not None:
            fed_on = everyone.exposure * tools.past_feeding[day % latency]
            share = origins.imported_share(everyone.origins, everyone.hosts, fed_on, day, values)
            traced = origins.after_bites(everyone.origins, share, at_dawn, adults, day, death, precise)
            everyone = everyone._replace(origins=traced._replace(episodes=jnp.zeros_like(episodes)))
        if tools is not None:
            # Unless the rounds visibly follow the day's reading of the tools, XLA copies those daily.
            due = (table.day == day) & ~(control.infectious_weight < 0)
            everyone, tools, counts = _hold_rounds(
                due, everyone, tools, counts, table, round_keys, today, fastest, values
            )
        records = DailyRecords(
            stocks=everyone.stocks,
            events=everyone.events,
            adults=jnp.stack(adults[:3]),
            control=tools and control,
            origins=episodes,
            searches=searched,
        )
        return (everyone, adults, hazards, tools, counts, backlog), records

    counts = start.tools and jnp.zeros((MOST_ROUNDS, len(rounds.RoundCounts._fields), len(edges)))
    first = (everyone, start.adults, start.bite_hazards, start.tools, counts, year.practice.search and jnp.zeros(()))
    uses = (year.practice.care, FOR_CLOCKS), (year.practice.search, FOR_SEARCHES)
    more = [needed and more_keys(year.key, days, use) for needed, use in uses]
    inputs = (days, daily_keys(year.key, days), more, year.breeding, year.practice)
    (everyone, adults, hazards, tools, counts, _), recorded = lax.scan(one_day, first, inputs)
    end = Community(everyone.traits, everyone.health, adults, hazards, tools, everyone.origins)
    return end, recorded._replace(rounds=counts)
