"""The seasons of the mosquitoes, and the rates at which they and people infect each other.

Every model of the package takes these from here. Each product keeps its order, since a change in the last digit can
change a seeded simulation.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.transmission.parameters import Setting

ANGULAR_FREQUENCY = 2 * np.pi / DAYS_PER_YEAR


def birth_rate(setting: Setting, day: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """θ(t), births per mosquito per day."""
    return setting.mosquito_death_rate * (1 + setting.seasonal_amplitude * jnp.cos(ANGULAR_FREQUENCY * day))


def _log_density_amplitude(setting: Setting) -> Float[Array, "..."]:
    return setting.mosquito_death_rate * setting.seasonal_amplitude / ANGULAR_FREQUENCY


def mosquito_density(setting: Setting, day: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Mosquitoes per person in the deterministic model: m₀ exp(g η sin(ωt)/ω)."""
    return setting.mosquitoes_per_person * jnp.exp(_log_density_amplitude(setting) * jnp.sin(ANGULAR_FREQUENCY * day))


def peak_mosquito_density(setting: Setting) -> Float[Array, "..."]:
    """The highest `mosquito_density` of the year. It is for checks of input, and cannot be traced."""
    return setting.mosquitoes_per_person * np.exp(_log_density_amplitude(setting))


def inoculation_rate(setting: Setting, density: Any, infectious_share: Any) -> Float[Array, "..."]:
    """The EIR, a m i: the bites of infectious mosquitoes per person per day, whether or not they infect."""
    return setting.biting_rate * density * infectious_share


def _infections_per_mosquito(setting: Setting) -> Float[Array, "..."]:
    """a b: the bites that infect, per infectious mosquito per day."""
    return setting.biting_rate * setting.transmission_to_human


def force_of_infection(setting: Setting, density: Any, infectious_share: Any) -> Float[Array, "..."]:
    """λ = a b m i: the bites that infect, per person per day, from `density` mosquitoes per person."""
    return _infections_per_mosquito(setting) * density * infectious_share


def infections_in_step(setting: Setting, infectious: Array, days: Array, shared_among: Any = 1) -> Float[Array, "..."]:
    """The expected bites that infect in `days`, from a count of `infectious` mosquitoes.

    Shared among the whole population, it is λ × `days`.
    """
    return _infections_per_mosquito(setting) * days / shared_among * infectious


def force_on_mosquitoes(setting: Setting, prevalence: Any) -> Float[Array, "..."]:
    """a c I/T_h: the infections per susceptible mosquito per day."""
    return setting.biting_rate * setting.transmission_to_mosquito * prevalence


def mosquito_infection_chance(setting: Setting, blood_stage: Array, days: Array) -> Float[Array, "..."]:
    """`force_on_mosquitoes` × `days`, from a count of people with blood-stage infection."""
    return force_on_mosquitoes(setting, 1.0) * days / setting.population * blood_stage
