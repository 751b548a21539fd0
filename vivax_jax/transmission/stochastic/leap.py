"""The tau-leap simulator of Anwar et al. (2024): compartments of people, with mean-field within-host terms.

Steps come in blocks. At the start of one, the integrals over all earlier bites are found for each of its steps at
once. A step then adds only the few bites of its own block.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int32

from vivax_jax.numerics.interpolation import SAMPLED, between_samples
from vivax_jax.numerics.random import Stream, substream
from vivax_jax.numerics.random_counts import binomial
from vivax_jax.transmission import within_host
from vivax_jax.transmission.parameters import Setting, changed
from vivax_jax.transmission.rates import daily_density, importation_rate, infections_in_step
from vivax_jax.transmission.stochastic import leap_history
from vivax_jax.transmission.stochastic.counts import (
    SPARE_STREAMS,
    BatchCounts,
    Exits,
    ReplicateBatch,
    SharedInputs,
    blank_record,
    counts_against_interruption,
    draw_exits,
    initial_counts,
    local_surprise,
    mosquito_exits,
    moved_mosquitoes,
    recorded,
    replicate_streams,
    unprevented_in_step,
    was_interrupted,
)
from vivax_jax.transmission.stochastic.leap_history import BiteHistory
from vivax_jax.transmission.strata import Regrouping, Strata, group_of_strata, regrouping, strata

BLOCK_STEPS = 16
BATCH_REPLICATES = 128


class _Counts(NamedTuple):
    people: Float[Array, "3 strata replicates"]
    mosquitoes: Float[Array, "3 replicates"]
    record: Int32[Array, "days compartments replicates"]
    largest_exit_chance: Float[Array, "strata replicates"]
    surprise: Float[Array, "strata replicates"]  # minus the log of the chance that transmission was interrupted


def _over_strata(counts: Float[Array, "*rows strata replicates"]) -> Float[Array, "*rows replicates"]:
    return functools.reduce(jnp.add, jnp.unstack(counts, axis=-2))


def _regrouped(people: Array, bites: BiteHistory, moves: Regrouping, streams: Stream) -> tuple[Array, BiteHistory]:
    """Draw who attends a round, and move everyone to their new stratum."""
    rows = np.arange(people.shape[0] * people.shape[1]).reshape(*people.shape[:2], 1)
    attending, (missed, attended) = (
        binomial(substream(streams, rows), people, moves.attending()[:, None]),
        moves.routes(),
    )
    return missed @ (people - attending) + attended @ attending, bites._replace(chances=moves.mixing() @ bites.chances)


def _dose_effect(
    bites: BiteHistory, day: Array, setting: Setting, groups: Strata, per_person: Array
) -> Float[Array, "3 strata replicates"]:
    efficacies = (groups.blood_efficacy[:, None], groups.liver_efficacy[:, None])
    integrals = leap_history.integrals_on(
        lambda chances: within_host.dose_integrands(chances, setting, *efficacies), bites, day[None], setting
    )[0]

    def effect(clearance: str) -> Array:
        with_clearance = changed(setting, blood_clearance=clearance)
        return jnp.stack(within_host.dose_effect(within_host.DoseIntegrals(*integrals), with_clearance, *efficacies))

    return jnp.where(per_person, effect("per_person"), effect("per_infection"))


def _human_exits(
    people: Array, integrals: Array, bitten: Array, length: Array, dose: Array, setting: Setting
) -> list[Exits]:
    """From S to I; from I to L or S; from L to I or S. A dose is a step of no length, and otherwise `dose` is 0."""
    terms = within_host.terms(within_host.Integrals(*integrals), setting)
    effect, recovery = within_host.DoseEffect(*dose), setting.recovery_rate * length
    return [
        Exits(people[0], bitten),
        Exits(
            people[1],
            recovery * terms.recovery_with + effect.blood_to_liver,
            recovery * terms.recovery_without + effect.blood_to_susceptible,
        ),
        Exits(
            people[2],
            bitten + setting.activation_rate * length * terms.mean_hypnozoites,
            setting.hypnozoite_death_rate * length * terms.last_hypnozoite + effect.liver_to_susceptible,
        ),
    ]


def run_batch(batch: ReplicateBatch, shared: SharedInputs) -> BatchCounts:
    """Run one batch of replicates."""
    setting, campaign, initial = batch[:3]
    steps, groups, start = shared.steps, strata(setting, campaign, shared.coverage), shared.steps.times[0]
    streams, daily = replicate_streams(batch, shared, BATCH_REPLICATES), daily_density(setting)

    def for_all(values: Array) -> Array:
        return jnp.broadcast_to(values[..., None], (*values.shape, BATCH_REPLICATES))

    def integrands(chances: within_host.Chances) -> within_host.Integrals:
        return within_host.integrands(chances, setting)

    def run_block(number: Array, state: tuple[_Counts, BiteHistory]) -> tuple[_Counts, BiteHistory]:
        block, (counts, bites) = jax.tree.map(lambda leaf: leaf[number], steps.blocks), state

        def give_round() -> tuple[Array, Array, tuple]:
            people, before = counts.people, bites
            if shared.coverage is not None:
                moves = regrouping(setting, shared.coverage).of_round(block.round)
                people, before = _regrouped(people, bites, moves, substream(streams, SPARE_STREAMS + 1 + block.round))
            effect = _dose_effect(before, block.begin, setting, groups, shared.per_person)
            return people, effect, leap_history.after_round(before, block.begin, setting, groups)[1:]

        people, dose, dosed = lax.cond(
            block.dosed, give_round, lambda: (counts.people, jnp.zeros_like(counts.people), bites[1:])
        )
        counts = counts._replace(people=people)
        bites = BiteHistory(bites.weights, *dosed)  # the weights stay out of the branches, which would copy them
        times = jnp.minimum(lax.dynamic_slice_in_dim(steps.times, block.first, BLOCK_STEPS + 1), block.end)
        middles = (times[:-1] + times[1:]) / 2
        if shared.coverage is None:
            earlier = leap_history.integrals_on(integrands, bites, times[:-1], setting)
        else:  # with many strata this is much of the work, and a few days stand for all
            span = jnp.maximum(times[-2] - times[0], 1e-9)
            sampled = leap_history.integrals_on(integrands, bites, times[0] + span * SAMPLED, setting)
            earlier = between_samples(sampled, (times[:-1] - times[0]) / span)
        ages = jnp.maximum(times[:-1, None] - middles, 0)
        recent_integrands = jnp.stack(integrands(within_host.aged(within_host.NEW_BITE, ages, setting)), axis=1)

        def run_step(at: Array, state: tuple[_Counts, Array]) -> tuple[_Counts, Array]:
            (people, mosquitoes, record, largest_so_far, surprise), recent = state
            begin, end = times[at], times[at + 1]
            local = infections_in_step(setting, mosquitoes[2], end - begin, shared_among=setting.population)
            local *= unprevented_in_step(shared.controls, begin, end)
            imported = importation_rate(setting) * (end - begin)
            bitten = local + imported
            integrals = earlier[at] + (recent_integrands[at] @ recent)[:, None]
            human = _human_exits(people, integrals, bitten, end - begin, dose * (at == 0), setting)
            vector = mosquito_exits(mosquitoes, _over_strata(people[1]), begin, end, setting, daily, shared.regulated)
            moves = draw_exits(substream(streams, block.first + at), human + vector)
            (infected, _), (to_liver, freed), (returned, emptied) = moves[:3]
            largest_exit_chance = jnp.where(people[2] > 0, human[2].first + human[2].second, bitten * (people[0] > 0))
            # A bite on someone with blood-stage infection moves nobody, so only its chance is known.
            from_liver = local_surprise(returned, local, human[2].first - local)
            surprise += counts_against_interruption(steps, end) * (
                local_surprise(infected, local, imported) + from_liver + local * people[1]
            )
            people += jnp.stack(
                [freed + emptied - infected, infected + returned - to_liver - freed, to_liver - returned - emptied]
            )
            mosquitoes = moved_mosquitoes(mosquitoes, moves[3:])
            record = recorded(record, steps.row[block.first + at], _over_strata(people), mosquitoes)
            largest_so_far = jnp.maximum(largest_so_far, largest_exit_chance)
            return _Counts(people, mosquitoes, record, largest_so_far, surprise), recent.at[at].set(bitten)

        counts, recent = lax.fori_loop(0, block.steps, run_step, (counts, jnp.zeros((BLOCK_STEPS, BATCH_REPLICATES))))
        return counts, leap_history.extended(bites, recent, middles, block.end, setting)

    people, mosquitoes = map(for_all, initial_counts(setting, strata(setting, campaign), daily, initial, start))
    group = group_of_strata(setting, shared.coverage)
    people = people[:, group] * (np.diff(group, prepend=-1) > 0)[:, None]  # everyone starts with the first record
    counts = _Counts(people, mosquitoes, blank_record(steps, BATCH_REPLICATES), *jnp.zeros_like(people[:2]))
    bites = leap_history.initial_history(for_all(initial.weights(start, setting)), start, setting, groups)
    counts = lax.fori_loop(0, steps.block_count, run_block, (counts, bites))[0]
    interrupted = was_interrupted(streams, counts.surprise.sum(axis=0))
    return BatchCounts(counts.record, counts.largest_exit_chance.max(axis=0), interrupted)
