"""The tau-leap simulator of Anwar et al. (2024): compartments of people, with mean-field within-host terms.

Steps come in blocks. At the start of one, the integrals over all earlier bites are found for each of its steps at
once. A step then adds only the few bites of its own block.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.numerics.random import substream
from vivax_jax.transmission import within_host
from vivax_jax.transmission.parameters import Setting, Strata, changed, strata
from vivax_jax.transmission.rates import infections_in_step
from vivax_jax.transmission.stochastic import leap_history
from vivax_jax.transmission.stochastic.counts import (
    BatchCounts,
    Exits,
    ReplicateBatch,
    SharedInputs,
    blank_record,
    draw_exits,
    initial_counts,
    mosquito_exits,
    moved_mosquitoes,
    recorded,
    replicate_streams,
)
from vivax_jax.transmission.stochastic.leap_history import BiteHistory

BLOCK_STEPS = 16
BATCH_REPLICATES = 128


class _Counts(NamedTuple):
    people: Float[Array, "3 strata replicates"]
    mosquitoes: Float[Array, "3 replicates"]
    outcome: BatchCounts


def _over_strata(counts: Float[Array, "*rows strata replicates"]) -> Float[Array, "*rows replicates"]:
    return functools.reduce(jnp.add, jnp.unstack(counts, axis=-2))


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
    steps, groups, start = shared.steps, strata(setting, campaign), shared.steps.times[0]
    streams = replicate_streams(batch, shared, BATCH_REPLICATES)

    def for_all(values: Array) -> Array:
        return jnp.broadcast_to(values[..., None], (*values.shape, BATCH_REPLICATES))

    def integrands(chances: within_host.Chances) -> within_host.Integrals:
        return within_host.integrands(chances, setting)

    def run_block(number: Array, state: tuple[_Counts, BiteHistory]) -> tuple[_Counts, BiteHistory]:
        block, (counts, bites) = jax.tree.map(lambda leaf: leaf[number], steps.blocks), state
        dose, dosed = lax.cond(
            block.dosed,
            lambda: (
                _dose_effect(bites, block.begin, setting, groups, shared.per_person),
                leap_history.after_round(bites, block.begin, setting, groups)[1:],
            ),
            lambda: (jnp.zeros_like(counts.people), bites[1:]),
        )
        bites = BiteHistory(bites.weights, *dosed)  # the weights stay out of the branches, which would copy them
        times = jnp.minimum(lax.dynamic_slice_in_dim(steps.times, block.first, BLOCK_STEPS + 1), block.end)
        middles = (times[:-1] + times[1:]) / 2
        earlier = leap_history.integrals_on(integrands, bites, times[:-1], setting)
        ages = jnp.maximum(times[:-1, None] - middles, 0)
        recent_integrands = jnp.stack(integrands(within_host.aged(within_host.NEW_BITE, ages, setting)), axis=1)

        def run_step(at: Array, state: tuple[_Counts, Array]) -> tuple[_Counts, Array]:
            (people, mosquitoes, outcome), recent = state
            begin, end = times[at], times[at + 1]
            bitten = infections_in_step(setting, mosquitoes[2], end - begin, shared_among=setting.population)
            integrals = earlier[at] + (recent_integrands[at] @ recent)[:, None]
            human = _human_exits(people, integrals, bitten, end - begin, dose * (at == 0), setting)
            vector = mosquito_exits(mosquitoes, _over_strata(people[1]), begin, end, setting, shared.regulated)
            moves = draw_exits(substream(streams, block.first + at), human + vector)
            (infected, _), (to_liver, freed), (returned, emptied) = moves[:3]
            largest_exit_chance = jnp.where(people[2] > 0, human[2].first + human[2].second, bitten * (people[0] > 0))
            people += jnp.stack(
                [freed + emptied - infected, infected + returned - to_liver - freed, to_liver - returned - emptied]
            )
            mosquitoes = moved_mosquitoes(mosquitoes, moves[3:])
            record = recorded(outcome.counts, steps.row[block.first + at], _over_strata(people), mosquitoes)
            outcome = BatchCounts(record, jnp.maximum(outcome.largest_exit_chance, largest_exit_chance))
            return _Counts(people, mosquitoes, outcome), recent.at[at].set(bitten)

        counts, recent = lax.fori_loop(0, block.steps, run_step, (counts, jnp.zeros((BLOCK_STEPS, BATCH_REPLICATES))))
        return counts, leap_history.extended(bites, recent, middles, block.end, setting)

    people, mosquitoes = map(for_all, initial_counts(setting, campaign, initial, start))
    outcome = BatchCounts(blank_record(steps, BATCH_REPLICATES), jnp.zeros_like(people[0]))
    bites = leap_history.initial_history(for_all(initial.weights(start, setting)), start, setting, groups)
    outcome = lax.fori_loop(0, steps.block_count, run_block, (_Counts(people, mosquitoes, outcome), bites))[0].outcome
    return BatchCounts(outcome.counts, outcome.largest_exit_chance.max(axis=0))
