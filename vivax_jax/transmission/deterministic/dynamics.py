"""The deterministic model as one ODE with doses, integrated by the classical Runge-Kutta method.

Time is cut into spans of a few steps, and a dose splits the span that it falls in, so that results are smooth in the
days of the rounds. The bites since the last dose are part of the ODE (see `history`). A dose closes that stretch of
history, whose weights then never change, so that its share of the within-host integrals is known a span ahead.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from vivax_jax.numerics.bounds import moved_within
from vivax_jax.numerics.interpolation import SAMPLED, between_samples
from vivax_jax.transmission import history
from vivax_jax.transmission.equilibrium import Equilibrium
from vivax_jax.transmission.parameters import Setting, State, VectorControl
from vivax_jax.transmission.rates import (
    birth_rate,
    daily_density,
    force_of_infection,
    force_on_mosquitoes,
    importation_rate,
    reference_density,
    relative_density,
    unprevented_share,
)
from vivax_jax.transmission.strata import Regrouping, Strata
from vivax_jax.transmission.within_host import (
    NEW_BITE,
    Chances,
    DoseIntegrals,
    Integrals,
    aged,
    dose_effect,
    dose_integrands,
    dosed,
    integrands,
    terms,
)

# For each stage: its weight in the step, how far ahead it sends the next, and whether it ends the step.
# A loop over stages compiles four times faster than the step written out.
_STAGES = np.array([[1 / 6, 1 / 2, 0], [1 / 3, 1 / 2, 0], [1 / 3, 1, 0], [1 / 6, 0, 1]])
_LATENT_NOISE = 1e-4  # days of bites
_SURVIVING_A_CURE = 1e-4  # the share of hypnozoites below which a radical cure counts as perfect


class Rounds(NamedTuple):
    """The first `number` days are rounds. The others pad campaigns to a shared shape."""

    days: Float[Array, " slots"]
    number: Int[ArrayLike, ""]


class Interventions(NamedTuple):
    """What is done to the people of one draw. `regrouping` is None if nobody is missed."""

    groups: Strata
    regrouping: Regrouping | None
    controls: VectorControl | None


class Solution(NamedTuple):
    """At the start of each span, after any dose, and after each of its steps. People are shares of their stratum."""

    days: Float[Array, "spans points"]
    blood_stage: Float[Array, "spans points strata"]
    liver_only: Float[Array, "spans points strata"]
    exposed: Float[Array, "spans points"]
    infectious: Float[Array, "spans points"]
    share: Float[Array, "spans strata"]  # of all people
    unprevented: Float[Array, "spans points"]  # the share of local infections that vector control leaves
    stiffness: Float[Array, ""]  # the largest product of a step and a rate


class _Variables(NamedTuple):
    recent: Float[Array, " nodes"]
    blood_stage: Float[Array, " strata"]
    liver_only: Float[Array, " strata"]
    exposed: Float[Array, ""]
    infectious: Float[Array, ""]


class _Closed(NamedTuple):
    """The stretches of history that doses closed, and what has since become of a fresh bite at each closing."""

    weights: Float[Array, "slots nodes"]
    since: Chances  # each of shape (strata, slots)


def _packed(variables: _Variables) -> Float[Array, " variables"]:
    return jnp.hstack(variables)


def _compartments(values: Array) -> tuple[Array, Array, Array, Array]:
    strata = values.shape[-1] // 2 - 1
    return values[..., :strata], values[..., strata:-2], values[..., -2], values[..., -1]


def _unpacked(values: Float[Array, " variables"]) -> _Variables:
    return _Variables(values[: history.NODES], *_compartments(values[history.NODES :]))


def _initial(setting: Setting, start: Equilibrium | State, day: Array, strata: int) -> _Variables:
    if isinstance(start, State):
        recent = start.past_bite_rate * history.steady_weights(setting)
        present = relative_density(daily_density(setting), day)
        mosquitoes = present * start.exposed_mosquitoes, present * start.infectious_mosquitoes
        shares: Any = start.blood_stage, start.liver_only, *mosquitoes
    else:
        recent, shares = start.weights(day, setting), start.compartments(day)
    return _Variables(recent, jnp.full(strata, shares[0]), jnp.full(strata, shares[1]), shares[2], shares[3])


def _at_nodes(since: Chances, nodes: Chances) -> Chances:
    """Ageing and dosing are linear, and treat A and P alike, so one fresh bite tells what they do to any other."""
    dormant, relapsing, primary = (each[..., None] for each in since)
    return Chances(
        dormant * nodes.dormant, relapsing * nodes.dormant + primary * nodes.relapsing, primary * nodes.primary
    )


def _summed(values: Any, weights: Float[Array, "slots nodes"]) -> Array:
    return jnp.stack([(each * weights).sum((-2, -1)) for each in values], axis=-1)


def _regrouped(
    now: _Variables, closed: _Closed, share: Array, slot: Bool[Array, " slots"], regrouping: Regrouping
) -> tuple[_Variables, _Closed, Array]:
    """Move people to their new strata for the round in `slot`. If no slot is chosen, nothing changes."""
    given, moves = slot.any(), regrouping.of_round(slot.argmax())
    mixing = jnp.where(given, moves.mixing(), np.eye(len(share)))
    return (
        now._replace(blood_stage=mixing @ now.blood_stage, liver_only=mixing @ now.liver_only),
        closed._replace(since=Chances(*(mixing @ jnp.stack(closed.since)))),
        jnp.where(given, moves.moved(share), share),
    )


def _dose(
    now: _Variables, closed: _Closed, slot: Bool[Array, " slots"], setting: Setting, groups: Strata, nodes: Chances
) -> tuple[_Variables, _Closed]:
    """Close the recent history into `slot`, and treat. If no slot is chosen, nothing changes."""
    given = slot.any()
    weights = jnp.where(slot[:, None], now.recent, closed.weights)
    since = Chances(*(jnp.where(slot, fresh, old) for fresh, old in zip(NEW_BITE, closed.since, strict=True)))
    blood, liver = given * groups.blood_efficacy, given * groups.liver_efficacy
    each = dose_integrands(_at_nodes(since, nodes), setting, blood[:, None, None], liver[:, None, None])
    effect = dose_effect(DoseIntegrals(*_summed(each, weights).T), setting, blood, liver)
    to_liver, freed = now.blood_stage * effect.blood_to_liver, now.blood_stage * effect.blood_to_susceptible
    after = now._replace(
        recent=jnp.where(given, 0.0, now.recent),
        blood_stage=now.blood_stage - given * (to_liver + freed),
        liver_only=now.liver_only + given * (to_liver - now.liver_only * effect.liver_to_susceptible),
    )
    return after, _Closed(weights, dosed(since, blood[:, None], liver[:, None]))


def _slope(
    now: _Variables, integrals: Float[Array, "strata 6"], season: Array, setting: Setting, share: Array, cured: Array
) -> tuple[_Variables, Array]:
    """The rates of Table 1 of Anwar et al. (2024), and the fastest at which any compartment empties."""
    births, biting_density, *present = season
    bite_rate = force_of_infection(setting, biting_density, now.infectious) + importation_rate(setting)
    susceptible = (present[0] if present else 1) - now.exposed - now.infectious
    sums = Integrals(*integrals.T)
    # Just after a perfect radical cure `latent` is only the error of interpolation, and its ratios would be noise.
    latent = jnp.where(sums.latent < _LATENT_NOISE * bite_rate, moved_within(sums.latent, 0, 0), sums.latent)
    own = terms(sums._replace(latent=latent), setting, cured)
    relapse_rate, recovering = setting.activation_rate * own.mean_hypnozoites, setting.recovery_rate * now.blood_stage
    leaving_liver = bite_rate + relapse_rate + setting.hypnozoite_death_rate * own.last_hypnozoite
    infections = bite_rate * (1 - now.blood_stage) + relapse_rate * now.liver_only
    force = force_on_mosquitoes(setting, (share * now.blood_stage).sum())
    slope = _Variables(
        recent=history.rate_of_change(now.recent, bite_rate, setting),
        blood_stage=infections - recovering * (own.recovery_without + own.recovery_with),
        liver_only=recovering * own.recovery_with - leaving_liver * now.liver_only,
        exposed=force * susceptible - (setting.sporogony_rate + births) * now.exposed,
        infectious=setting.sporogony_rate * now.exposed - births * now.infectious,
    )
    for_mosquitoes = births + jnp.maximum(force, setting.sporogony_rate)
    return slope, jnp.maximum(leaving_liver.max() + setting.recovery_rate, for_mosquitoes)


def integrate(
    setting: Setting,
    interventions: Interventions,
    rounds: Rounds,
    start: Equilibrium | State,
    lead: Array,
    grid: Array,
    steps: int,
    control_entries: Int[ArrayLike, " controls"],
) -> Solution:
    """Take `steps` steps between neighbouring days of `lead`, the rounds and `grid`, in that order on a tie.

    Each vector control begins at its entry of `lead`. Going by the order and not by the day keeps the derivative right
    when days are equal.
    """
    groups, regrouping, controls = interventions
    slots, strata, daily = len(rounds.days), len(groups.share), daily_density(setting)
    real = (jnp.arange(slots) < rounds.number) & (rounds.days < grid[-1])
    times = jnp.concatenate([lead, jnp.where(real, rounds.days, grid[-1]), grid])
    order = jnp.argsort(times, stable=True)
    times = times[order]
    nodes = aged(NEW_BITE, history.ages(setting), setting)
    node_integrands = jnp.stack(integrands(nodes, setting), axis=-1)
    halves = np.arange(2 * steps + 1) / (2 * steps)
    # With many strata the closed stretches are most of the work. They change smoothly, so a few days stand for all.
    sampled = halves if regrouping is None else SAMPLED
    stage_halves = (2 * np.arange(steps)[:, None] + [0, 1, 1, 2]).ravel()

    def span(state: tuple[Array, _Closed, Array], row: tuple[Any, ...]) -> tuple[Any, Any]:
        first, length, slot, begun = row
        initial, closed, share = _unpacked(state[0]), state[1], groups.share
        if regrouping is not None:
            initial, closed, share = _regrouped(initial, closed, state[2], slot, regrouping)
        initial, closed = _dose(initial, closed, slot, setting, groups, nodes)
        cured = closed.weights.any() & (closed.since.dormant.max(axis=1) < _SURVIVING_A_CURE)
        since = aged(closed.since, length * sampled[:, None, None], setting)
        older = _summed(integrands(_at_nodes(since, nodes), setting), closed.weights)
        if regrouping is not None:
            older = between_samples(older, halves)
        days, size = first + length * halves, length / steps
        unprevented = unprevented_share(controls, days, begun)
        present = [] if daily is None else [relative_density(daily, days)]
        seasons = jnp.stack([birth_rate(setting, days), unprevented * reference_density(setting, days), *present], -1)

        def stage(carry: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            (total, base, trial), (weight, ahead, last), precomputed = carry, row[0], row[1]
            now = _unpacked(trial)
            season, earlier = jnp.split(precomputed, [seasons.shape[1]])
            integrals = earlier.reshape(strata, -1) + now.recent @ node_integrands
            slope, rate = _slope(now, integrals, season, setting, share, cured)
            change = size * _packed(slope)
            total = total + weight * change
            base = jnp.where(last, total, base)
            return jnp.stack([total, base, base + ahead * change]), (total[history.NODES :], lax.stop_gradient(rate))

        precomputed = jnp.concatenate([seasons, older.reshape(len(halves), -1)], axis=1)[stage_halves]
        first_carry = jnp.stack([_packed(initial)] * 3)
        carry, (later, rates) = lax.scan(
            jax.checkpoint(stage, prevent_cse=False), first_carry, (np.tile(_STAGES, (steps, 1)), precomputed)
        )
        values = jnp.concatenate([first_carry[:1, history.NODES :], later[3::4]])
        closed = closed._replace(since=Chances(*(each[-1] for each in since)))
        return (carry[0], closed, share), (values, share, (unprevented * jnp.ones_like(days))[::2], rates[::4].max())

    # A bite's first relapses come at rate να, which sets how fast the integrands change.
    integrand_rate = (1 + setting.hypnozoites_per_bite) * setting.activation_rate + setting.hypnozoite_death_rate
    least_rate = jnp.maximum(history.fastest_rate(setting) / 2, integrand_rate)
    used = slots if regrouping is None else len(regrouping.flows)
    chosen = (order[:-1, None] == len(lead) + jnp.arange(used)) & real[:used]
    nothing = _Closed(jnp.zeros((used, history.NODES)), Chances(*jnp.zeros((3, strata, used))))
    state = _packed(_initial(setting, start, times[0], strata)), nothing, groups.share
    passed = jnp.cumsum(order[:-1, None] == control_entries, axis=0) > 0
    begun = None if controls is None else passed & (controls.day <= times[:-1, None])
    spans = times[:-1], jnp.diff(times), chosen, begun
    values, shares, unprevented, rates = lax.scan(jax.checkpoint(span, prevent_cse=False), state, spans)[1]
    stiffness = (jnp.maximum(rates, least_rate) * jnp.diff(times) / steps).max()
    days = times[:-1, None] + jnp.diff(times)[:, None] * halves[::2]
    return Solution(days, *_compartments(values), shares, unprevented, lax.stop_gradient(stiffness))
