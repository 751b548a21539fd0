"""The same model without the mean field: every hypnozoite and infection of every person, in continuous time.

Parasites do not interact, so each one's whole fate is drawn when it appears, and its changes to its host's load are
entered in a table of events for the steps ahead. It covers one block of steps. All waiting times are exponential,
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
from vivax_jax.scenario.coverage import attends
from vivax_jax.transmission.parameters import Setting
from vivax_jax.transmission.rates import daily_density, importation_rate, infections_in_step
from vivax_jax.transmission.stochastic.counts import (
    BatchCounts,
    ReplicateBatch,
    SharedInputs,
    blank_record,
    counts_against_interruption,
    draw_exits,
    initial_counts,
    local_surprise,
    mosquito_exits,
    moved_mosquitoes,
    poisson_arrivals,
    recorded,
    replicate_streams,
    unprevented_in_step,
    was_interrupted,
)
from vivax_jax.transmission.stochastic.exact_people import HYPNOZOITE, HYPNOZOITE_BIT, for_each, initial_loads
from vivax_jax.transmission.stochastic.steps import Blocks
from vivax_jax.transmission.strata import strata

BLOCK_STEPS = 128

_PEOPLE_IN_A_BATCH = 32_768  # so that its table of events takes 17 MB
_LEAST_CAPACITY = 1024
_CHUNK = 8  # parasites of one source that share one search for their owner
_CHUNKS_AT_ONCE = 512
_BITES_AT_ONCE = 32

Events = Int32[Array, " steps*people"]


class _Sources(NamedTuple):
    """A load of parasites, present in `person` at `time`."""

    stream: Stream
    person: Array
    time: Array
    load: Array


def capacity_for(population: int) -> int:
    """The population rounded up by at most a quarter, so that similar ones share compiled code."""
    unit = max(2 ** (population.bit_length() - 3), 1)
    return max(-(-population // unit) * unit, _LEAST_CAPACITY)


def replicates_in_a_batch(capacity: int) -> int:
    return max(_PEOPLE_IN_A_BATCH // capacity, 1)


def _event_index(events: Events, slot: Array, person: Array, real: Array) -> Array:
    """What falls after the block, or is not real, goes past the end of the table."""
    row = jnp.where(real, slot, BLOCK_STEPS).astype(np.int32)
    return row * (len(events) // BLOCK_STEPS) + person.astype(np.int32)


def _enter(events: Events, indices: Array, changes: Any) -> Events:
    return events.at[indices.ravel()].add(jnp.ravel(changes), mode="drop", wrap_negative_indices=False)


def _enter_parasites(
    events: Events, sources: _Sources, slot_of: Callable, setting: Setting, killing: Any = None
) -> Events:
    """`killing` holds, for each source, the chances that a dose at its `time` ends an infection and a hypnozoite."""
    leaving = setting.activation_rate + setting.hypnozoite_death_rate

    def fates(source: _Sources, killing: Any, chunk: Array, real: Array) -> tuple[Array, Array, Array]:
        """Where in the table a parasite first changes, by how much, and where its infection ends."""
        rank = chunk * _CHUNK + np.arange(_CHUNK)[:, None]
        stream, dormant = substream(source.stream, rank), rank < source.load >> HYPNOZOITE_BIT
        real &= rank < _parasites(source.load)
        killed = (
            np.False_ if killing is None else uniform(substream(stream, 0)) < jnp.where(dormant, killing[1], killing[0])
        )
        in_blood = ~killed & (~dormant | (uniform(substream(stream, 1)) * leaving < setting.activation_rate))
        activated = source.time + jnp.where(dormant, exponential(substream(stream, 2)) * (1 / leaving), 0)
        recovered = activated + exponential(substream(stream, 3)) * (1 / setting.recovery_rate)
        return (
            _event_index(events, slot_of(jnp.where(killed, -jnp.inf, activated)), source.person, real),
            (in_blood - jnp.where(dormant, HYPNOZOITE, 1)).astype(np.int32),
            _event_index(events, slot_of(recovered), source.person, real & in_blood),
        )

    def enter(owner: Array, chunk: Array, real: Array, events: Events) -> Events:
        owned = jax.tree.map(lambda each: each[owner], (sources, killing))
        # The branch is always taken. It stops XLA from fusing look-ups into the arithmetic, which would not vectorise.
        blank = (jnp.zeros((_CHUNK, len(owner)), np.int32),) * 3
        first, change, last = lax.cond(real[0], fates, lambda *_: blank, *owned, chunk, real)
        return _enter(_enter(events, first, change), last, np.int32(-1))

    chunks = (_parasites(sources.load) + _CHUNK - 1) // _CHUNK
    return for_each(chunks, min(2 * len(chunks), _CHUNKS_AT_ONCE), enter, events)


def _parasites(load: Array) -> Array:
    return (load >> HYPNOZOITE_BIT) + (load & (HYPNOZOITE - 1))


def _enter_bites(
    events: Events, streams: Stream, bites: Array, begin: Array, end: Array, slot_of: Callable, setting: Setting
) -> Events:
    """Each falls on anyone, at any time in the step, and brings a primary infection and a batch of hypnozoites."""
    capacity = len(events) // BLOCK_STEPS // len(streams)

    def enter(replicate: Array, rank: Array, real: Array, events: Events) -> Events:
        stream = substream(streams[replicate], rank)
        person = replicate * capacity + (uniform(substream(stream, 0)) * setting.population).astype(int)
        time = begin + uniform(substream(stream, 1)) * (end - begin)
        load = real * (geometric(substream(stream, 2), setting.hypnozoites_per_bite).astype(int) * HYPNOZOITE + 1)
        events = _enter(events, _event_index(events, slot_of(time), person, real), load.astype(np.int32))
        return _enter_parasites(events, _Sources(substream(stream, 3), person, time, load), slot_of, setting)

    return for_each(bites, _BITES_AT_ONCE, enter, events)


def _slot(time: Array, block: Blocks, lead: Array, per_day: Array, earliest: Any) -> Array:
    """The step of the block in which `time` falls. `lead` is 1 if the block begins with a step of no length."""
    nearest = jnp.round(block.begin * per_day)
    slot = lead + jnp.floor(time * per_day) - nearest + (nearest / per_day > block.begin)
    return jnp.where(time < block.end, jnp.clip(slot, earliest, block.steps - 1), BLOCK_STEPS)


def _count_compartments(loads: Int32[Array, "replicates capacity"], population: Array) -> Array:
    ones = jnp.ones(loads.shape[1], np.float32)  # a product is faster than a sum, and exact up to 16 million
    infected, carrying = (
        jnp.dot(flags.astype(np.float32), ones, precision="highest").astype(float)
        for flags in (loads & (HYPNOZOITE - 1) != 0, loads != 0)
    )
    return jnp.stack([population - carrying, infected, carrying - infected])


@functools.cache
def batch_runner(capacity: int) -> Callable[[ReplicateBatch, SharedInputs], BatchCounts]:
    """The function that runs one batch of replicates of at most `capacity` people."""
    return functools.partial(_run, capacity=capacity)


def _run(batch: ReplicateBatch, shared: SharedInputs, capacity: int) -> BatchCounts:
    setting, campaign, initial = batch[:3]
    steps, groups, replicates = shared.steps, strata(setting, campaign), replicates_in_a_batch(capacity)
    streams, daily = replicate_streams(batch, shared, replicates), daily_density(setting)
    for_start, for_blocks, for_leaps, for_bites, for_attendance = substream(streams, np.arange(5)[:, None])

    def per_person(streams: Stream) -> Stream:
        return substream(streams[:, None], jnp.arange(capacity)).ravel()

    # People are in order of stratum, and within one in the order S, I, L. The spare entries come last and stay empty.
    people, mosquitoes = initial_counts(setting, groups, daily, initial, steps.times[0])
    group = jnp.tile((jnp.arange(capacity) >= jnp.cumsum(people.T.ravel())[:, None]).sum(axis=0), replicates)
    loads = initial_loads(per_person(for_start), group % 3 == 1, group % 3 == 2, initial, steps.times[0], setting)
    blood_efficacy, liver_efficacy = (each.at[group // 3].get(mode="clip") for each in groups[1:])

    def dosed_people(block: Blocks) -> Array:
        if shared.coverage is None:
            return block.dosed
        (coverage, correlation), own = shared.coverage, per_person(for_attendance)
        lifelong, fresh = uniform(substream(own, 0)), uniform(substream(own, 1 + block.round))
        nobody = jnp.zeros(len(own), bool)
        return lax.cond(
            block.dosed, lambda: attends(lifelong, fresh, coverage[block.round], correlation), lambda: nobody
        )

    def run_block(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        block, loads = jax.tree.map(lambda leaf: leaf[number], steps.blocks), state[0]
        lead = steps.times[block.first + 1] == block.begin
        slot_of = functools.partial(_slot, block=block, lead=lead, per_day=steps.per_day)
        own, dosed = per_person(substream(for_blocks, number)), dosed_people(block)
        clearing = jnp.where(shared.per_person, uniform(substream(own, 0)) < blood_efficacy, blood_efficacy)
        events = _enter_parasites(
            jnp.zeros(BLOCK_STEPS * len(loads), np.int32),
            _Sources(substream(own, 1), jnp.arange(len(loads)), jnp.full(len(loads), block.begin), loads),
            functools.partial(slot_of, earliest=0),
            setting,
            (dosed * clearing, dosed * liver_efficacy),
        )

        def run_step(at: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            events, loads, people, mosquitoes, record, surprise = state
            step = block.first + at
            begin, end = steps.times[step], steps.times[step + 1]
            local = infections_in_step(setting, mosquitoes[2], end - begin)
            local *= unprevented_in_step(shared.controls, begin, end)
            imported = importation_rate(setting) * setting.population * (end - begin)
            vector = mosquito_exits(mosquitoes, people[1], begin, end, setting, daily, shared.regulated)
            (bites, _), *moves = draw_exits(substream(for_leaps, step), [poisson_arrivals(local + imported), *vector])
            surprise += counts_against_interruption(steps, end) * local_surprise(bites[0], local, imported)
            from_now = functools.partial(slot_of, earliest=at)
            events = _enter_bites(events, substream(for_bites, step), bites[0], begin, end, from_now, setting)
            loads += lax.dynamic_slice_in_dim(events, at * len(loads), len(loads))
            people = _count_compartments(loads.reshape(replicates, capacity), setting.population)
            mosquitoes = moved_mosquitoes(mosquitoes, moves)
            return events, loads, people, mosquitoes, recorded(record, steps.row[step], people, mosquitoes), surprise

        return lax.fori_loop(0, block.steps, run_step, (events, *state))[1:]

    totals = (jnp.broadcast_to(each[:, None], (3, replicates)) for each in (people.sum(axis=1), mosquitoes))
    state = (loads, *totals, blank_record(steps, replicates), jnp.zeros(replicates))
    *_, record, surprise = lax.fori_loop(0, steps.block_count, run_block, state)
    return BatchCounts(record, jnp.zeros(replicates), was_interrupted(streams, surprise))
