"""Each replicate's own history of bites, at a cost that does not grow with its length.

The bites between two rounds are a few weights at fixed ages (see `history`). The weights belong to a replicate, but
their chances (H, A, P) do not, so the within-host integrals of all replicates are one matrix product.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.transmission import history
from vivax_jax.transmission.parameters import MOST_ROUNDS, Setting
from vivax_jax.transmission.stochastic.counts import concatenated
from vivax_jax.transmission.strata import Strata
from vivax_jax.transmission.within_host import NEW_BITE, Chances, aged, dosed


class BiteHistory(NamedTuple):
    """One spell of bites before each of the `rounds` given so far, and then the spell that is still open.

    `chances` are as they were on each spell's day of `as_of`: the last round, or today for the open spell.
    """

    weights: Float[Array, "spells nodes replicates"]
    chances: Float[Array, "spells 3 strata nodes"]
    as_of: Float[Array, " spells"]
    rounds: Array


def initial_history(
    weights: Float[Array, "nodes replicates"], day: Array, setting: Setting, groups: Strata
) -> BiteHistory:
    spells, nodes = MOST_ROUNDS + 1, len(weights)
    fresh = jnp.stack(aged(NEW_BITE, history.ages(setting, nodes), setting))[:, None]
    return BiteHistory(
        jnp.zeros((spells, *weights.shape)).at[0].set(weights),
        jnp.broadcast_to(fresh, (spells, 3, len(groups.share), nodes)),
        jnp.full(spells, day),
        jnp.zeros((), int),
    )


def integrals_on(
    integrands: Callable[[Chances], Any], bites: BiteHistory, days: Float[Array, " days"], setting: Setting
) -> Float[Array, "days integrals strata replicates"]:
    """⟨f⟩ over the bites so far, as it will be on each of `days`. `integrands` gets arrays of (days, strata, nodes)."""

    def over(spell: Array) -> Array:
        chances = aged(Chances(*bites.chances[spell]), (days - bites.as_of[spell])[:, None, None], setting)
        return concatenated([each[:, None] for each in integrands(chances)], axis=1) @ bites.weights[spell]

    blank = jnp.zeros(jax.eval_shape(over, bites.rounds).shape)
    return lax.fori_loop(0, bites.rounds + 1, lambda spell, total: total + over(spell), blank)


def after_round(bites: BiteHistory, day: Array, setting: Setting, groups: Strata) -> BiteHistory:
    """Dose every spell so far, which closes the open one."""
    chances = aged(Chances(*bites.chances.swapaxes(0, 1)), (day - bites.as_of)[:, None, None], setting)
    chances = dosed(chances, groups.blood_efficacy[:, None], groups.liver_efficacy[:, None])
    begun = (jnp.arange(len(bites.as_of)) <= bites.rounds)[:, None, None, None]
    treated = jnp.where(begun, jnp.stack(chances, axis=1), bites.chances)
    return BiteHistory(bites.weights, treated, jnp.full_like(bites.as_of, day), bites.rounds + 1)


def extended(
    bites: BiteHistory,
    recent: Float[Array, "steps replicates"],
    days: Float[Array, " steps"],
    today: Array,
    setting: Setting,
) -> BiteHistory:
    """Age the open spell to `today`, and add the bites per person that fell on `days`."""
    nodes = bites.weights.shape[1]
    ages = jnp.concatenate([history.ages(setting, nodes) + (today - bites.as_of[bites.rounds]), today - days])
    transfer = lax.optimization_barrier(history.bite_weights(ages, setting, nodes).T)  # a transposed product is slow
    weights = transfer @ jnp.concatenate([bites.weights[bites.rounds], recent])
    return bites._replace(
        weights=bites.weights.at[bites.rounds].set(weights), as_of=bites.as_of.at[bites.rounds].set(today)
    )
