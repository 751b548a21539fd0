"""Mosquitoes, for each adult female that there would be without seasons or control, and the bites that they give.

Fixed delays become chains of stages with the same mean. A step of Euler's is itself a fixed delay, so a stage that
lasts about one step adds little spread.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax.community import biology
from vivax_jax.community.biology import Behaviour
from vivax_jax.community.mean_field.inputs import Habitat, Numbers
from vivax_jax.community.mean_field.layout import Layout
from vivax_jax.community.setting import LOWEST_CAPACITY
from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.scenario.season import level_on


class Breeding(NamedTuple):
    early_larvae: Array
    late_larvae: Array
    pupae: Array
    adults: Array


class Infection(NamedTuple):
    infected: Array
    incubating: Float[Array, " stages"]  # the flow out of each, per day, before any deaths
    infectious: Array


def usual_behaviour(numbers: Numbers) -> Behaviour:
    return Behaviour(biology.biting_rate(numbers), numbers.mosquito_death_rate, numbers.egg_laying_rate)


def capacities(habitat: Habitat, numbers: Numbers, times: Any) -> Float[Array, " steps"]:
    """The mean capacity of the larval habitat between each time and the next."""
    points, weights = legendre_rule(2)
    levels = level_on(habitat, habitat.day_0 + times[:-1, None] + jnp.diff(times)[:, None] * points) @ weights
    return biology.larval_equilibrium(numbers).capacity * jnp.maximum(levels, LOWEST_CAPACITY)


def steady_breeding(numbers: Numbers) -> Breeding:
    return Breeding(*biology.larval_equilibrium(numbers)[:3], jnp.ones(()))


def towards(value: Array, gain: Array, rate: Any, length: Any, layout: Layout) -> Array:
    """Euler's step, slowed if it would overshoot."""
    return value + length * (gain - rate * value) / jnp.maximum(rate * layout.step, 1)


def bred(
    before: Breeding, capacity: Array, behaviour: Behaviour, length: Any, numbers: Numbers, layout: Layout
) -> Breeding:
    """The immature stages last less than a step, so they take implicit ones, which also keep each mean delay."""
    early_days, late_days, pupa_days = numbers.early_larva_duration, numbers.late_larva_duration, numbers.pupa_duration
    crowding = (1 + before.late_larvae / before.early_larvae) / capacity  # for each early larva
    # Crowding makes their equation a quadratic.
    supply = before.early_larvae + length * behaviour.egg_laying_rate * before.adults
    linear = 1 + length * (1 / early_days + numbers.early_larva_death_rate)
    early = (
        2 * supply / (linear + jnp.sqrt(linear**2 + 4 * supply * length * numbers.early_larva_death_rate * crowding))
    )
    late_death = numbers.late_larva_death_rate * (1 + numbers.late_larva_crowding_factor * crowding * early)
    late = (before.late_larvae + length * early / early_days) / (1 + length * (1 / late_days + late_death))
    pupae = (before.pupae + length * late / late_days) / (1 + length * (1 / pupa_days + numbers.pupa_death_rate))
    adults = towards(before.adults, pupae / (2 * pupa_days), behaviour.death_rate, length, layout)
    return Breeding(jnp.maximum(early, 1e-100), late, pupae, adults)


def delayed(chain: Array, entering: Array, delay: int, length: Any, layout: Layout) -> Array:
    rate = len(chain) / delay
    return towards(chain, rate * jnp.concatenate([entering[None], chain[:-1]]), rate, length, layout)


def steady_infection(rate: Array, numbers: Numbers, layout: Layout) -> Infection:
    death = numbers.mosquito_death_rate
    infected = rate / (rate + death)
    incubating = jnp.full(layout.stages(layout.sporogony_duration), death * infected)
    return Infection(infected, incubating, infected * jnp.exp(-death * layout.sporogony_duration))


def infected(before: Infection, adults: Array, rate: Array, death: Array, length: Any, layout: Layout) -> Infection:
    """`rate` is that at which a susceptible mosquito is infected."""
    matured = before.incubating[-1] * jnp.exp(-death * layout.sporogony_duration)
    new = rate * jnp.maximum(adults - before.infected, 0)
    return Infection(
        infected=towards(before.infected, rate * adults, rate + death, length, layout),
        incubating=delayed(before.incubating, new, layout.sporogony_duration, length, layout),
        infectious=towards(before.infectious, matured, death, length, layout),
    )


def by_stage(infection: Infection, adults: Array, death: Array, layout: Layout) -> Float[Array, "... 3"]:
    """The susceptible, the exposed and the infectious.

    The exposed are those on their way through the delay. The infected less the infectious can fall below 0.
    """
    exposed = infection.incubating.mean(axis=-1) * -jnp.expm1(-death * layout.sporogony_duration) / death
    susceptible = jnp.maximum(adults - exposed - infection.infectious, 0)
    return jnp.stack([susceptible, exposed, infection.infectious], axis=-1)
