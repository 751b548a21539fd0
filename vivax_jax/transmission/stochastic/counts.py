"""What the two simulators share: their input and output, the initial counts, and a step of the mosquitoes.

Replicates lie along the last axis of every array. Counts are whole numbers held as floats.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int32

from vivax_jax.numerics.logarithm import positive_log
from vivax_jax.numerics.random import Stream, exponential, substream
from vivax_jax.numerics.random_counts import POISSON_TRIALS, binomial
from vivax_jax.transmission.equilibrium import POINTS, Equilibrium
from vivax_jax.transmission.parameters import INTERRUPTION_DAYS, Campaign, Setting, State, VectorControl
from vivax_jax.transmission.rates import (
    DailyDensity,
    mosquito_infection_chance,
    reference_density,
    relative_density,
    unprevented_share,
)
from vivax_jax.transmission.stochastic.steps import Steps
from vivax_jax.transmission.strata import Strata

COMPARTMENTS = (
    "susceptible",
    "blood_stage",
    "liver_only",
    "susceptible_mosquitoes",
    "exposed_mosquitoes",
    "infectious_mosquitoes",
)

SPARE_STREAMS = 2**40  # a replicate's substreams from here on are beyond any step's

Rows = Float[Array, "rows replicates"]


class ReplicateBatch(NamedTuple):
    """Consecutive replicates of one draw, from number `first`."""

    setting: Setting
    campaign: Campaign
    initial: Equilibrium
    draw: Any
    first: Any


class SharedInputs(NamedTuple):
    """What all batches share. The two model options are flags, so that they do not select the compiled code.

    `coverage` is what the method needs to know of who is missed, or None if nobody is.
    """

    steps: Steps
    stream: Stream
    per_person: Any
    regulated: Any
    coverage: Any = None
    controls: VectorControl | None = None


class BatchCounts(NamedTuple):
    """`largest_exit_chance` is the largest rate × step of leaving a compartment. Above 1, a leap was cut short."""

    counts: Int32[Array, "days compartments replicates"]
    largest_exit_chance: Float[Array, " replicates"]
    interrupted: Bool[Array, " replicates"]


def constant_history(state: State, present: Any = (1.0,)) -> Equilibrium:
    """A given state as a past that never changed, so that it shares the equilibrium's compiled code.

    It has a draw for each value of `present`, the `relative_density` of mosquitoes on the state's day.
    """
    shares = np.array([state.blood_stage, state.liver_only, state.exposed_mosquitoes, state.infectious_mosquitoes])
    shares = shares * np.where([False, False, True, True], np.asarray(present)[:, None], 1)
    bite_rates = np.full(len(shares), state.past_bite_rate)
    return Equilibrium(*(each[..., None] * np.ones(POINTS) for each in (bite_rates, shares)))


def replicate_streams(batch: ReplicateBatch, shared: SharedInputs, replicates: int) -> Stream:
    return substream(substream(shared.stream, batch.draw), batch.first + np.arange(replicates))


def initial_counts(
    setting: Setting, groups: Strata, daily: DailyDensity, initial: Equilibrium, day: Array
) -> tuple[Array, Array]:
    """(S, I, L) by group, and (S_m, E_m, I_m). Running totals are rounded, so that the parts add up."""

    def split(total: Array, *shares: Array) -> Array:
        ends = [jnp.minimum(jnp.round(total * sum(shares[: at + 1])), total) for at in range(len(shares))]
        return jnp.diff(jnp.stack([0 * total, *ends, total]), axis=0)

    blood, liver, exposed, infectious = initial.compartments(day)
    sizes = jnp.roll(split(setting.population, *groups.share[1:]), 1)
    present = jnp.maximum(relative_density(daily, day), 1e-300)
    mosquitoes = jnp.round(setting.population * reference_density(setting, day) * present)
    exposed, infectious = exposed / present, infectious / present
    return jnp.roll(split(sizes, blood, liver), 1, axis=0), jnp.roll(split(mosquitoes, exposed, infectious), 1)


def concatenated(parts: Sequence[Array], axis: int = 0) -> Array:
    """`jnp.concatenate`, which on a CPU would stop the arithmetic that feeds it from vectorising."""
    ends, shape = np.cumsum([part.shape[axis] for part in parts]), list(parts[0].shape)
    shape[axis] = ends[-1]
    whole = jnp.zeros(shape, parts[0].dtype)
    for part, end in zip(parts, ends, strict=True):
        whole = lax.dynamic_update_slice_in_dim(whole, part, int(end) - part.shape[axis], axis)
    return whole


class Exits(NamedTuple):
    """Each of `counts` leaves with chance `first` one way and `second` another. A row without `second` has one way."""

    counts: Any
    first: Any
    second: Any = None


def draw_exits(stream: Stream, groups: list[Exits]) -> list[tuple[Rows, Any]]:
    """How many take each way. All who leave are drawn first and then divided, so no count can go negative."""

    def draw(stage: int, pairs: list[tuple[Any, Any]]) -> list[Rows]:
        shapes = [jnp.broadcast_shapes(*map(jnp.shape, pair), (1, len(stream))) for pair in pairs]
        trials, chances = (
            concatenated([jnp.broadcast_to(value, shape) for value, shape in zip(column, shapes, strict=True)])
            for column in zip(*pairs, strict=True)
        )
        drawn = binomial(substream(stream, 2 * np.arange(len(trials))[:, None] + stage), trials, chances)
        return jnp.split(drawn, np.cumsum([shape[0] for shape in shapes])[:-1])

    totals = [group.first if group.second is None else group.first + group.second for group in groups]
    leaving = draw(0, [(group.counts, total) for group, total in zip(groups, totals, strict=True)])
    forked = [at for at, group in enumerate(groups) if group.second is not None]
    shares = [(leaving[at], groups[at].second / jnp.maximum(totals[at], 1e-300)) for at in forked]
    seconds = dict(zip(forked, draw(1, shares), strict=True))
    return [(gone - seconds[at], seconds[at]) if at in seconds else (gone, None) for at, gone in enumerate(leaving)]


def poisson_arrivals(mean: Array) -> Exits:
    return Exits(POISSON_TRIALS, mean * (1 / POISSON_TRIALS))


def mosquito_exits(
    mosquitoes: Rows,
    blood_stage: Array,
    begin: Array,
    end: Array,
    setting: Setting,
    daily: DailyDensity,
    regulated: Array,
) -> list[Exits]:
    """Births, and the exits from S_m, E_m and I_m (Table 1 of Anwar et al. 2024)."""
    length = end - begin
    death = setting.mosquito_death_rate * length
    days = jnp.stack([begin, end])
    before, after = reference_density(setting, days) * relative_density(daily, days)
    # θ × step would lose (gη)²/4 of a branching population a day. This keeps the mean on the deterministic curve.
    if daily is None:
        parents = jnp.where(regulated, before * setting.population, mosquitoes[0] + mosquitoes[1] + mosquitoes[2])
        births = parents * ((after - before) / before + death)
    else:
        births = setting.population * (after - before + death * before)
    return [
        poisson_arrivals(births),
        Exits(mosquitoes[0], death, mosquito_infection_chance(setting, blood_stage, length)),
        Exits(mosquitoes[1], death, setting.sporogony_rate * length),
        Exits(mosquitoes[2], death),
    ]


def moved_mosquitoes(mosquitoes: Rows, moves: list[tuple[Rows, Any]]) -> Rows:
    (born, _), (dead, exposed), (dead_exposed, became_infectious), (dead_infectious, _) = moves
    changes = [born - dead - exposed, exposed - dead_exposed - became_infectious, became_infectious - dead_infectious]
    return mosquitoes + jnp.concatenate(changes)


def unprevented_in_step(controls: VectorControl | None, begin: Array, end: Array) -> Any:
    """The share of local infections that vector control leaves, at the middle of the step."""
    middle = (begin + end) / 2
    return unprevented_share(controls, middle, None if controls is None else controls.day <= middle)


def local_surprise(events: Array, local: Array, others: Array) -> Array:
    """Minus the log of the chance that none of some `events` was a local bite, from its rate and the `others`."""
    return -events * positive_log(jnp.maximum((others + 1e-300) / (others + local + 1e-300), 1e-300))


def counts_against_interruption(steps: Steps, end: Array) -> Array:
    return end > steps.days[-1] - INTERRUPTION_DAYS + 1e-9


def was_interrupted(streams: Stream, surprise: Array) -> Bool[Array, " replicates"]:
    """Draw whether no local bite fell, given all that happened. This leaves the other random numbers as they are."""
    return exponential(substream(streams, SPARE_STREAMS)) > surprise


def blank_record(steps: Steps, replicates: int) -> Int32[Array, "days compartments replicates"]:
    return jnp.zeros((len(steps.days), len(COMPARTMENTS), replicates), np.int32)


def recorded(record: Array, row: Array, people: Rows, mosquitoes: Rows) -> Array:
    return lax.dynamic_update_index_in_dim(record, jnp.concatenate([people, mosquitoes]).astype(np.int32), row, 0)
