"""The kernel: a community from its steady state through a schedule of interventions."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.community.biology import STATES, Behaviour
from vivax_jax.community.mean_field import mosquitoes, rounds, tools
from vivax_jax.community.mean_field.care import Patients, patients
from vivax_jax.community.mean_field.dynamics import Constants, constants_of
from vivax_jax.community.mean_field.inputs import Community, Schedule
from vivax_jax.community.mean_field.layout import AGE, COVER, CURABILITY, EXPOSURE, REACH, Layout
from vivax_jax.community.mean_field.mosquitoes import Breeding
from vivax_jax.community.mean_field.start import Start
from vivax_jax.community.mean_field.step import TALLIED, Conditions, State, advance, daily_eir, tally
from vivax_jax.community.mean_field.timeline import in_order, practice_of, timeline_of
from vivax_jax.numerics.fusion import once


class Steps(NamedTuple):
    """What happens in each step, by age band and as shares of all people. A total that is always 0 is left out."""

    times: Float[Array, " steps+1"]
    during: dict[str, Float[Array, "steps bands"]]  # means, and counts per day
    at_end: dict[str, Float[Array, "steps bands"]]  # the counts of a round
    mosquitoes: Float[Array, "steps MOSQUITOES"]  # per person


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


class _Tables(NamedTuple):
    constants: Constants
    shares: Float[Array, " columns"]  # by age and exposure alone
    biting: Float[Array, " columns"]
    patients: Patients  # before any change, and after each
    rounds: Any  # a table of `rounds.Round`


def _divided(state: State, layout: Layout) -> State:
    """The steady state, for each part of the divisions that interventions make."""
    axes = AGE, CURABILITY, EXPOSURE
    sizes = [layout.shape[axis] for axis in axes]
    people, bites = jax.tree.map(
        lambda each: layout.by_column(each.reshape(*each.shape[:-1], *sizes), *axes), (state.people, state.bites)
    )
    if layout.has_campaigns:
        people = people._replace(campaign_protected=0 * people.pcr, campaign_cured=0 * people.cured)
    return State(people, state.mosquitoes, bites)


def _mixed(state: State, axis: int, shares: Float[Array, " columns"], layout: Layout) -> State:
    """With these shares of each column having come from the other part of an axis."""
    inner = math.prod(layout.shape[axis + 1 :])

    def mix(values: Array) -> Array:
        other = jnp.flip(values.reshape(*values.shape[:-1], -1, 2, inner), -2).reshape(values.shape)
        return values + shares * (other - values)

    return state._replace(people=jax.tree.map(mix, state.people), bites=mix(state.bites))


def _row(table: Any, number: Array) -> Any:
    return jax.tree.map(lambda column: lax.dynamic_index_in_dim(column, number, keepdims=False), table)


def _one_step(state: State, given: _Given, tables: _Tables) -> tuple[State, Any]:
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
    eir = daily_eir(state, now)
    after, rates = advance(state, now, eir, tables.constants)
    during = tally(state, rates, now, eir, tables.constants) @ (now.shares * in_band).T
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
    return after, (during, at_end, state.mosquitoes)


def run(community: Community, schedule: Schedule, start: Start, layout: Layout) -> Steps:
    numbers, grid, schedule = community.numbers, start.grid, in_order(schedule)
    timeline, practice = timeline_of(schedule, layout), practice_of(community, schedule)
    held, lengths, in_bands = timeline.held, timeline.lengths, grid.ages.shares[:, None] * layout.bands
    behaviour = jax.tree.map(lambda each: jnp.full(len(lengths), each), mosquitoes.usual_behaviour(numbers))
    cover = table = protection = None
    during, at_end = {}, {}
    if layout.has_tools:
        behaviour, cover, users = tools.cover_of(schedule, timeline, grid, numbers)
        during["net_users"] = users @ in_bands
        at_end["nets_delivered"] = tools.delivered(schedule.nets, held.nets, grid.ages) @ in_bands
        at_end["people_sprayed"] = tools.delivered(schedule.sprays, held.sprays, grid.ages) @ in_bands
    if layout.has_campaigns:
        table, protection = rounds.rounds_of(schedule.drugs, practice, timeline, start, numbers, layout)

    def breed(before: Breeding, today: tuple[Array, Behaviour, Array]) -> tuple[Breeding, Breeding]:
        after = mosquitoes.bred(before, *today, numbers, layout)
        return after, after._replace(adults=before.adults)

    capacities = mosquitoes.capacities(community.habitat, numbers, timeline.times)
    breeding = lax.scan(breed, start.breeding, (capacities, behaviour, lengths))[1]
    given = _Given(
        length=lengths,
        adults=breeding.adults,
        abundance=start.abundance * practice.transmission[held.changes[:-1]],
        behaviour=behaviour,
        importation=numbers.importation_rate * practice.importation[held.changes[:-1]],
        changes=(held.changes[:-1], held.changes[1:]),
        rounds=(held.drugs[:-1], held.drugs[1:]),
        cover=cover,
        protection=protection,
    )
    tables = _Tables(
        constants=constants_of(numbers, grid, layout, start.recent_days),
        shares=layout.by_column(grid.shares, AGE, EXPOSURE),
        biting=layout.by_column(grid.biting, AGE, EXPOSURE),
        patients=jax.vmap(patients, (0, 0, None, None, None))(
            practice.courses, practice.treatment_coverage, grid, numbers, layout
        ),
        rounds=table,
    )
    # A gradient works each step out again, which is quicker than storing it all, and takes a tenth of the memory.
    one_step = jax.checkpoint(lambda state, given: _one_step(state, given, tables), prevent_cse=False)
    tallies, counts, infection = lax.scan(one_step, _divided(start.state, layout), given)[1]

    during |= zip(TALLIED, jnp.unstack(tallies, axis=1), strict=True)
    during[STATES[0]] = in_bands.sum(axis=0) - sum(during[name] for name in STATES[1:])
    if layout.has_campaigns:
        at_end |= zip(rounds.OF_A_ROUND, jnp.unstack(counts, axis=1), strict=True)
    adults = mosquitoes.by_stage(infection, breeding.adults, behaviour.death_rate, layout)
    stages = jnp.column_stack([*breeding[:3], adults])
    at_end = {name: timeline.in_run[:, None] * each for name, each in at_end.items()}
    return Steps(timeline.times, during, at_end, given.abundance[:, None] * stages)
