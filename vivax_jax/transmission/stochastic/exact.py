"""The same model without the mean field: every hypnozoite and infection of every person, in continuous time.

Parasites do not interact, so each one's whole fate is drawn when it appears, and its changes to its host's load are
entered in a calendar of the steps ahead. The calendar covers one block of steps. All waiting times are exponential,
so what outlasts the block is drawn afresh in the next. Mosquitoes move by the same leaps as in the tau-leap.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32

from vivax_jax.numerics.random import Stream, exponential, substream, uniform
from vivax_jax.numerics.random_counts import geometric
from vivax_jax.transmission.parameters import Setting, strata
from vivax_jax.transmission.rates import infections_in_step
from vivax_jax.transmission.stochastic.counts import (
    Batch,
    Outcome,
    Study,
    blank_record,
    draw_exits,
    initial_counts,
    mosquito_exits,
    moved_mosquitoes,
    poisson_arrivals,
    recorded,
    replicate_streams,
)
from vivax_jax.transmission.stochastic.exact_people import HYPNOZOITE, HYPNOZOITE_BIT, for_each, initial_loads
from vivax_jax.transmission.stochastic.steps import Blocks

BLOCK_STEPS = 128

_PEOPLE_IN_A_BATCH = 32_768  # so that its calendar takes 17 MB
_LEAST_PLACES = 1024
_BUNDLE = 8  # parasites of one source that share one search for their owner
_BUNDLES_AT_ONCE = 512
_BITES_AT_ONCE = 32

Calendar = Int32[Array, " steps*people"]


class _Sources(NamedTuple):
    """A load of parasites, present in `person` at `time`."""

    stream: Stream
    person: Array
    time: Array
    load: Array


def places_for(population: int) -> int:
    """The population rounded up by at most a quarter, so that similar ones share compiled code."""
    unit = max(2 ** (population.bit_length() - 3), 1)
    return max(-(-population // unit) * unit, _LEAST_PLACES)


def replicates_in_a_batch(places: int) -> int:
    return max(_PEOPLE_IN_A_BATCH // places, 1)


def _place(calendar: Calendar, slot: Array, person: Array, real: Array) -> Array:
    """What falls after the block, or is not real, goes past the end of the calendar."""
    row = jnp.where(real, slot, BLOCK_STEPS).astype(np.int32)
    return row * (len(calendar) // BLOCK_STEPS) + person.astype(np.int32)


def _enter(calendar: Calendar, places: Array, changes: Any) -> Calendar:
    return calendar.at[places.ravel()].add(jnp.ravel(changes), mode="drop", wrap_negative_indices=False)


def _plan_fates(
    calendar: Calendar, sources: _Sources, slot_of: Callable, setting: Setting, killing: Any = None
) -> Calendar:
    """`killing` holds, for each source, the chances that a dose at its `time` ends an infection and a hypnozoite."""
    leaving = setting.activation_rate + setting.hypnozoite_death_rate

    def fates(source: _Sources, killing: Any, bundle: Array, real: Array) -> tuple[Array, Array, Array]:
        """Where in the calendar a parasite first changes, by how much, and where its infection ends."""
        rank = bundle * _BUNDLE + np.arange(_BUNDLE)[:, None]
        stream, dormant = substream(source.stream, rank), rank < source.load >> HYPNOZOITE_BIT
        real &= rank < _parasites(source.load)
        killed = (
            np.False_ if killing is None else uniform(substream(stream, 0)) < jnp.where(dormant, killing[1], killing[0])
        )
        in_blood = ~killed & (~dormant | (uniform(substream(stream, 1)) * leaving < setting.activation_rate))
        woken = source.time + jnp.where(dormant, exponential(substream(stream, 2)) * (1 / leaving), 0)
        recovered = woken + exponential(substream(stream, 3)) * (1 / setting.recovery_rate)
        return (
            _place(calendar, slot_of(jnp.where(killed, -jnp.inf, woken)), source.person, real),
            (in_blood - jnp.where(dormant, HYPNOZOITE, 1)).astype(np.int32),
            _place(calendar, slot_of(recovered), source.person, real & in_blood),
        )

    def plan(owner: Array, bundle: Array, real: Array, calendar: Calendar) -> Calendar:
        owned = jax.tree.map(lambda each: each[owner], (sources, killing))
        # The branch is always taken. It stops XLA from fusing look-ups into the arithmetic, which would not vectorise.
        blank = (jnp.zeros((_BUNDLE, len(owner)), np.int32),) * 3
        first, change, last = lax.cond(real[0], fates, lambda *_: blank, *owned, bundle, real)
        return _enter(_enter(calendar, first, change), last, np.int32(-1))

    bundles = (_parasites(sources.load) + _BUNDLE - 1) // _BUNDLE
    return for_each(bundles, min(2 * len(bundles), _BUNDLES_AT_ONCE), plan, calendar)


def _parasites(load: Array) -> Array:
    return (load >> HYPNOZOITE_BIT) + (load & (HYPNOZOITE - 1))


def _plan_bites(
    calendar: Calendar, streams: Stream, bites: Array, begin: Array, end: Array, slot_of: Callable, setting: Setting
) -> Calendar:
    """Each falls on anyone, at any time in the step, and brings a primary infection and a batch of hypnozoites."""
    places = len(calendar) // BLOCK_STEPS // len(streams)

    def plan(replicate: Array, rank: Array, real: Array, calendar: Calendar) -> Calendar:
        stream = substream(streams[replicate], rank)
        person = replicate * places + (uniform(substream(stream, 0)) * setting.population).astype(int)
        time = begin + uniform(substream(stream, 1)) * (end - begin)
        load = real * (geometric(substream(stream, 2), setting.hypnozoites_per_bite).astype(int) * HYPNOZOITE + 1)
        calendar = _enter(calendar, _place(calendar, slot_of(time), person, real), load.astype(np.int32))
        return _plan_fates(calendar, _Sources(substream(stream, 3), person, time, load), slot_of, setting)

    return for_each(bites, _BITES_AT_ONCE, plan, calendar)


def _slot(time: Array, block: Blocks, lead: Array, per_day: Array, earliest: Any) -> Array:
    """The step of the block in which `time` falls. `lead` is 1 if the block begins with a step of no length."""
    nearest = jnp.round(block.begin * per_day)
    slot = lead + jnp.floor(time * per_day) - nearest + (nearest / per_day > block.begin)
    return jnp.where(time < block.end, jnp.clip(slot, earliest, block.steps - 1), BLOCK_STEPS)


def _census(loads: Int32[Array, "replicates places"], population: Array) -> Array:
    ones = jnp.ones(loads.shape[1], np.float32)  # a product is faster than a sum, and exact up to 16 million
    infected, carrying = (
        jnp.dot(flags.astype(np.float32), ones, precision="highest").astype(float)
        for flags in (loads & (HYPNOZOITE - 1) != 0, loads != 0)
    )
    return jnp.stack([population - carrying, infected, carrying - infected])


@functools.cache
def exact(places: int) -> Callable[[Batch, Study], Outcome]:
    """The function that runs one batch of replicates of at most `places` people."""
    return functools.partial(_run, places=places)


def _run(batch: Batch, study: Study, places: int) -> Outcome:
    setting, campaign, origin = batch[:3]
    steps, groups, replicates = study.steps, strata(setting, campaign), replicates_in_a_batch(places)
    streams = replicate_streams(batch, study, replicates)
    for_start, for_blocks, for_leaps, for_bites = substream(streams, np.arange(4)[:, None])

    def per_person(streams: Stream) -> Stream:
        return substream(streams[:, None], jnp.arange(places)).ravel()

    # People are in order of stratum, and within one in the order S, I, L. Spare places come last and stay empty.
    people, mosquitoes = initial_counts(setting, campaign, origin, steps.times[0])
    group = jnp.tile((jnp.arange(places) >= jnp.cumsum(people.T.ravel())[:, None]).sum(axis=0), replicates)
    loads = initial_loads(per_person(for_start), group % 3 == 1, group % 3 == 2, origin, steps.times[0], setting)
    blood_efficacy, liver_efficacy = (each.at[group // 3].get(mode="clip") for each in groups[1:])

    def run_block(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        block, (loads, people, mosquitoes, record) = jax.tree.map(lambda leaf: leaf[number], steps.blocks), state
        lead = steps.times[block.first + 1] == block.begin
        slot_of = functools.partial(_slot, block=block, lead=lead, per_day=steps.per_day)
        own = per_person(substream(for_blocks, number))
        clearing = jnp.where(study.per_person, uniform(substream(own, 0)) < blood_efficacy, blood_efficacy)
        calendar = _plan_fates(
            jnp.zeros(BLOCK_STEPS * len(loads), np.int32),
            _Sources(substream(own, 1), jnp.arange(len(loads)), jnp.full(len(loads), block.begin), loads),
            functools.partial(slot_of, earliest=0),
            setting,
            (block.dosed * clearing, block.dosed * liver_efficacy),
        )

        def run_step(at: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            calendar, loads, people, mosquitoes, record = state
            step = block.first + at
            begin, end = steps.times[step], steps.times[step + 1]
            biting = infections_in_step(setting, mosquitoes[2], end - begin)
            vector = mosquito_exits(mosquitoes, people[1], begin, end, setting, study.regulated)
            (bites, _), *moves = draw_exits(substream(for_leaps, step), [poisson_arrivals(biting), *vector])
            from_now = functools.partial(slot_of, earliest=at)
            calendar = _plan_bites(calendar, substream(for_bites, step), bites[0], begin, end, from_now, setting)
            loads += lax.dynamic_slice_in_dim(calendar, at * len(loads), len(loads))
            people = _census(loads.reshape(replicates, places), setting.population)
            mosquitoes = moved_mosquitoes(mosquitoes, moves)
            return (calendar, loads, people, mosquitoes, recorded(record, steps.row[step], people, mosquitoes))

        return lax.fori_loop(0, block.steps, run_step, (calendar, loads, people, mosquitoes, record))[1:]

    totals = (jnp.broadcast_to(each[:, None], (3, replicates)) for each in (people.sum(axis=1), mosquitoes))
    state = (loads, *totals, blank_record(steps, replicates))
    return Outcome(lax.fori_loop(0, steps.block_count, run_block, state)[-1], jnp.zeros(replicates))
