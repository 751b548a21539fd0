"""The kernel: a community from its steady state through a schedule of interventions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import STATES, Behaviour
from vivax_jax.community.mean_field import mosquitoes, rounds, searches, tools
from vivax_jax.community.mean_field.care import Patients, patients
from vivax_jax.community.mean_field.dynamics import Constants, constants_of
from vivax_jax.community.mean_field.inputs import Community, Schedule
from vivax_jax.community.mean_field.layout import AGE, COVER, CURABILITY, EXPOSURE, REACH, Layout
from vivax_jax.community.mean_field.mosquitoes import Breeding, Infection
from vivax_jax.community.mean_field.reproduction import Hosts, reproduction_number
from vivax_jax.community.mean_field.start import Start
from vivax_jax.community.mean_field.step import (
    TALLIED,
    Conditions,
    State,
    advance,
    all_episodes,
    daily_eir,
    susceptibility,
    tally,
)
from vivax_jax.community.mean_field.timeline import in_order, practice_of, timeline_of
from vivax_jax.numerics.fusion import once

HIGHEST_EIR = 100 / DAYS_PER_YEAR  # per day, that episodes can call for
_TRACE = 1e-100


class Drive(NamedTuple):
    """A place's own course, in place of the steady one. Each is linear between the `times`, and before any `Change`.

    If episodes are given, the bites are whatever causes them, and the mosquitoes are as many as would give those bites.
    """

    times: Float[Any, " times"]
    importation: Float[Any, " times"]  # the hazard per day
    abundance: Any = None  # as in `Start`
    episodes: Any = (
        None  # clinical, per person per day, that bites cause at once: local ones, and further imported ones
    )


class Transmission(NamedTuple):
    """In each step of a run that has a `Drive`."""

    drive: Drive  # the abundance and importation that would give this run
    imported_episodes: Float[Array, " steps"]  # clinical, per person per day
    susceptibility: Float[Array, " steps"]  # the local ones for each unit of hazard
    reproduction_number: Float[Array, " steps"]
    end: Start


class Steps(NamedTuple):
    """What happens in each step, by age band and as shares of all people. A total that is always 0 is left out."""

    times: Float[Array, " steps+1"]
    during: dict[str, Float[Array, "steps bands"]]  # means, and counts per day
    at_end: dict[str, Float[Array, "steps bands"]]  # the counts of a round
    mosquitoes: Float[Array, "steps MOSQUITOES"]  # per person
    transmission: Any = None  # a `Transmission`


class _Given(NamedTuple):
    """What is known of each step in advance. A count is of those made or held before the step, and after it."""

    length: Array
    adults: Array
    abundance: Array
    behaviour: Behaviour
    importation: Array
    changes: tuple[Array, Array]
    rounds: tuple[Array, Array]
    cover: Any  # a `tools.Division`, if there are tools
    protection: Any  # a `rounds.Protection`, if there are campaigns
    episodes: Any  # as in `Drive`


class _Tables(NamedTuple):
    constants: Constants
    shares: Float[Array, " columns"]  # by age and exposure alone
    biting: Float[Array, " columns"]
    patients: Patients  # before any change, and after each
    rounds: Any  # a table of `rounds.Round`
    searching: Any  # like `patients`, if there is reactive detection
    wanted: Sequence[str]


class _Seen(NamedTuple):
    """In one step. Whatever is not used is never worked out."""

    tallies: Array
    at_end: Array
    mosquitoes: Infection
    abundance: Array
    importation: Array
    susceptibility: Array
    hosts: Hosts


def _divided(start: Start, layout: Layout) -> State:
    """The state, for each part of any further divisions that interventions make."""

    def spread(values: Array) -> Array:
        leading = values.shape[:-1]
        return jnp.broadcast_to(values.reshape(*leading, *start.layout.shape), (*leading, *layout.shape)).reshape(
            *leading, -1
        )

    people, bites = jax.tree.map(spread, (start.state.people, start.state.bites))
    if layout.has_campaigns and not start.layout.has_campaigns:
        people = people._replace(campaign_protected=0 * people.pcr, campaign_cured=0 * people.cured)
    return State(people, start.state.mosquitoes, bites)


def _mixed(state: State, axis: int, shares: Float[Array, " columns"], layout: Layout) -> State:
    """With these shares of each column having come from the other part of an axis."""
    inner = math.prod(layout.shape[axis + 1 :])

    def mix(values: Array) -> Array:
        other = jnp.flip(values.reshape(*values.shape[:-1], -1, 2, inner), -2).reshape(values.shape)
        return values + shares * (other - values)

    return state._replace(people=jax.tree.map(mix, state.people), bites=mix(state.bites))


def _row(table: Any, number: Array) -> Any:
    return jax.tree.map(lambda column: lax.dynamic_index_in_dim(column, number, keepdims=False), table)


def _one_step(last: tuple[State, Any], given: _Given, tables: _Tables) -> tuple[tuple[State, Any], _Seen]:
    state, susceptible = last
    layout, cared_for = tables.constants.layout, _row(tables.patients, given.changes[0])
    now = Conditions(*given[:5], cared_for, tables.shares * cared_for.share, tables.biting)
    if layout.has_tools:
        mixing, shares, feeding = (layout.by_column(each, AGE, COVER) for each in given.cover)
        state = once(lambda: _mixed(state, COVER, mixing, layout))
        now = now._replace(shares=now.shares * shares, biting=now.biting * feeding)
    all_reaches, in_band = now.shares, layout.by_column(layout.bands.T, AGE)

    def by_reach(rounds_held: Array) -> Array:
        hard = jnp.append(0.5, tables.rounds.hard)[rounds_held]
        return all_reaches * layout.by_column(jnp.stack([hard, 1 - hard]), REACH)

    if layout.has_campaigns:
        protection = given.protection
        state = state._replace(people=protection.thinned(state.people))
        now = now._replace(
            shares=by_reach(given.rounds[0]),
            campaign_lapsed=protection.lapsed,
            campaign_prophylactic=protection.prophylactic,
        )
    if given.episodes is not None:
        local, imported = given.episodes / susceptible
        wanted = local / tables.constants.numbers.infection_probability_per_bite
        abundance = wanted / jnp.hypot(1, wanted / HIGHEST_EIR) / (daily_eir(state, now._replace(abundance=1)) + _TRACE)
        now = now._replace(abundance=abundance, importation=now.importation + imported)
    eir = daily_eir(state, now)
    after, rates = advance(state, now, eir, tables.constants)
    tallies = tally(tables.wanted, state, rates, now, eir, tables.constants)
    if layout.has_searches:
        search, cases = _row(tables.searching, given.changes[0]), cared_for.treated * all_episodes(rates)
        stepped = once(lambda: after.people)
        people, counts = searches.after_search(search, stepped, cases, now.shares, now.length)
        after, tallies = after._replace(people=people), jnp.concatenate([tallies, counts])
    during = tallies @ (now.shares * in_band).T
    nothing = jnp.zeros((len(rounds.OF_A_ROUND) * layout.has_campaigns, len(in_band)))

    def change(state: State) -> tuple[State, Array]:
        """A new regimen may cure those whom the old one could not, or fail them."""
        new = _row(tables.patients.share, given.changes[1])
        return _mixed(state, CURABILITY, jnp.maximum(1 - cared_for.share / new, 0), layout), nothing

    def hold(state: State) -> tuple[State, Array]:
        this = _row(tables.rounds, given.rounds[0])
        state = _mixed(state, REACH, layout.by_column(this.mixing, REACH), layout)
        people, counts = rounds.hold(this, state.people, (cared_for.cure_prophylactic, now.campaign_prophylactic))
        return state._replace(people=people), counts @ (by_reach(given.rounds[1]) * in_band).T

    at_end = nothing
    if len(tables.patients.share) > 1 or layout.has_campaigns:
        event = given.changes[1] - given.changes[0] + 2 * (given.rounds[1] - given.rounds[0])
        after, at_end = lax.switch(
            event, [lambda state: (state, nothing), change, hold][: 2 + layout.has_campaigns], after
        )
    seen = _Seen(
        during,
        at_end,
        state.mosquitoes,
        now.abundance,
        now.importation,
        susceptibility(rates, now, tables.constants),
        Hosts.of(state.people, now, tables.constants),
    )
    return (after, None if given.episodes is None else seen.susceptibility), seen


def run(
    community: Community,
    schedule: Schedule,
    start: Start,
    layout: Layout,
    drive: Drive | None = None,
    wanted: Sequence[str] = TALLIED,
) -> Steps:
    """`wanted` is as for `tally`."""
    numbers, grid, schedule = community.numbers, start.grid, in_order(schedule)
    timeline, practice = timeline_of(schedule, layout), practice_of(community, schedule)
    held, lengths, in_bands = timeline.held, timeline.lengths, grid.ages.shares[:, None] * layout.bands
    behaviour = jax.tree.map(lambda each: jnp.full(len(lengths), each), mosquitoes.usual_behaviour(numbers))
    cover = table = protection = searching = None
    during, at_end = {}, {}
    if layout.has_tools:
        behaviour, cover, users = tools.cover_of(schedule, timeline, grid, numbers)
        during["net_users"] = users @ in_bands
        at_end["nets_delivered"] = tools.delivered(schedule.nets, held.nets, grid.ages) @ in_bands
        at_end["people_sprayed"] = tools.delivered(schedule.sprays, held.sprays, grid.ages) @ in_bands
    if layout.has_campaigns:
        table, protection = rounds.rounds_of(schedule.drugs, practice, timeline, start, numbers, layout)
    if layout.has_searches:
        searching = jax.vmap(searches.Searching.of, (0, 0, None, None))(practice.search, practice.courses, grid, layout)

    def breed(before: Breeding, today: tuple[Array, Behaviour, Array]) -> tuple[Breeding, Breeding]:
        after = mosquitoes.bred(before, *today, numbers, layout)
        return after, after._replace(adults=before.adults)

    capacities = mosquitoes.capacities(community.habitat, numbers, timeline.times)
    last_breeding, breeding = lax.scan(breed, start.breeding, (capacities, behaviour, lengths))
    factors = jnp.stack([practice.transmission, practice.importation])[:, held.changes[:-1]]
    abundance, importation, episodes = start.abundance, numbers.importation_rate, None
    if drive is not None:
        factors += _TRACE  # so that what a change brings to 0 can still be told

        def in_steps(values: Array, later: float = 0) -> Array:
            return jnp.interp(timeline.middles + later, drive.times, values)

        importation = in_steps(drive.importation)
        if drive.episodes is None:
            abundance = in_steps(drive.abundance)
        else:
            local, imported = drive.episodes
            episodes = jnp.stack([in_steps(local, layout.liver_latency), factors[1] * in_steps(imported)], axis=1)
    given = _Given(
        length=lengths,
        adults=breeding.adults,
        abundance=abundance * factors[0],
        behaviour=behaviour,
        importation=importation * factors[1],
        changes=(held.changes[:-1], held.changes[1:]),
        rounds=(held.drugs[:-1], held.drugs[1:]),
        cover=cover,
        protection=protection,
        episodes=episodes,
    )
    tables = _Tables(
        constants=constants_of(numbers, grid, layout, start.recent_days),
        shares=layout.by_column(grid.shares, AGE, EXPOSURE),
        biting=layout.by_column(grid.biting, AGE, EXPOSURE),
        patients=jax.vmap(patients, (0, 0, 0, None, None, None))(
            practice.courses, practice.treatment_coverage, practice.treatment_delay, grid, numbers, layout
        ),
        rounds=table,
        searching=searching,
        wanted=wanted,
    )
    # A gradient works each step out again, which is quicker than storing it all, and takes a tenth of the memory.
    one_step = jax.checkpoint(lambda last, given: _one_step(last, given, tables), prevent_cse=False)
    (end, _), seen = lax.scan(one_step, (_divided(start, layout), None if episodes is None else jnp.ones(2)), given)

    names = *wanted, *(searches.OF_A_SEARCH if layout.has_searches else ())
    for name, each in zip(names, jnp.unstack(seen.tallies, axis=1), strict=True):
        during[name] = during[name] + each if name in during else each
    if set(STATES[1:]) <= set(wanted):
        during[STATES[0]] = in_bands.sum(axis=0) - sum(during[name] for name in STATES[1:])
    if layout.has_campaigns:
        at_end |= zip(rounds.OF_A_ROUND, jnp.unstack(seen.at_end, axis=1), strict=True)
    adults = mosquitoes.by_stage(seen.mosquitoes, breeding.adults, behaviour.death_rate, layout)
    stages = jnp.column_stack([*breeding[:3], adults])
    found = Steps(timeline.times, during, at_end, seen.abundance[:, None] * stages)
    if drive is None:
        return found
    unchanged = jnp.stack([seen.abundance, seen.importation]) / factors
    cared_for = jax.tree.map(lambda each: each[held.changes[:-1]], tables.patients)
    transmission = Transmission(
        drive=Drive(timeline.middles, abundance=unchanged[0], importation=unchanged[1]),
        imported_episodes=seen.importation * seen.susceptibility[:, 1],
        susceptibility=seen.susceptibility[:, 0],
        reproduction_number=reproduction_number(
            seen.hosts, cared_for, seen.abundance * breeding.adults, behaviour, tables.constants
        ),
        end=start._replace(layout=layout, state=end, breeding=last_breeding),
    )
    return found._replace(transmission=transmission)
