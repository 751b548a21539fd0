"""The seasons of the mosquitoes, and the rates at which they and people infect each other.

Every model of the package takes these from here. Each product keeps its order, since a change in the last digit can
change a seeded simulation.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.scenario.season import ANGULAR_FREQUENCY, harmonics
from vivax_jax.transmission.parameters import Setting, VectorControl

_FREQUENCIES = ANGULAR_FREQUENCY * np.arange(DAYS_PER_YEAR // 2 + 1)

DailyDensity = Float[Array, "2 days"] | None


def birth_rate(setting: Setting, day: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """θ(t), the rate per day at which births dilute the infected share of `reference_density`."""
    if setting.season is not None:
        return setting.mosquito_death_rate * jnp.ones_like(day)
    return setting.mosquito_death_rate * (1 + setting.seasonal_amplitude * jnp.cos(ANGULAR_FREQUENCY * day))


def _log_density_amplitude(setting: Setting) -> Float[Array, "..."]:
    return setting.mosquito_death_rate * setting.seasonal_amplitude / ANGULAR_FREQUENCY


def reference_density(setting: Setting, day: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """The mosquitoes per person of which the deterministic model's exposed and infectious ones are shares.

    With the paper's seasons it is all of them, m₀ exp(g η sin(ωt)/ω). With a `Season` it is their yearly mean, since
    their number may fall to nearly 0, and shares of that would change too sharply to follow.
    """
    if setting.season is not None:
        return setting.mosquitoes_per_person * jnp.ones_like(day)
    return setting.mosquitoes_per_person * jnp.exp(_log_density_amplitude(setting) * jnp.sin(ANGULAR_FREQUENCY * day))


def daily_density(setting: Setting) -> DailyDensity:
    """The periodic solution of m' = g (m̄ s(t) − m) over m̄, and its slope, on each day of the year of a `Season`.

    A kernel finds it once, outside its loops.
    """
    if setting.season is None:
        return None
    death, turning = setting.mosquito_death_rate, 1j * _FREQUENCIES
    waves = jnp.append(1, harmonics(setting.season, len(turning) - 1) / 2) * death / (death + turning)
    return jnp.fft.irfft(jnp.stack([waves, turning * waves]), DAYS_PER_YEAR, norm="forward")


def relative_density(daily: DailyDensity, day: Float[ArrayLike, "..."]) -> Any:
    """All the mosquitoes as a multiple of `reference_density`, by a cubic between the days of their `daily_density`."""
    if daily is None:
        return 1.0
    whole = jnp.floor(day).astype(int)
    (first, leaving), (last, arriving), part = *(daily[:, (whole + at) % DAYS_PER_YEAR] for at in (0, 1)), day - whole
    bend = (1 - part) * (leaving - (last - first)) - part * (arriving - (last - first))
    return jnp.maximum(first + part * (last - first + (1 - part) * bend), 0)


@jax.jit
def mosquito_density(setting: Setting, day: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Mosquitoes per person in the deterministic model, for one draw."""
    return reference_density(setting, day) * relative_density(daily_density(setting), day)


def peak_mosquito_density(draws: Setting) -> Float[Array, "..."]:
    """The highest `mosquito_density` of the year in each draw. It is for checks of input, and cannot be traced."""
    if draws.season is None:
        return draws.mosquitoes_per_person * np.exp(_log_density_amplitude(draws))
    # Mosquitoes never outrun their emergence, and every draw has the same season.
    season = jax.tree.map(lambda leaf: leaf[0], draws.season)
    return draws.mosquitoes_per_person * np.max(np.asarray(season.level(np.arange(DAYS_PER_YEAR))))


def importation_rate(setting: Setting) -> Float[Array, "..."]:
    """δ, the infections that a person gets elsewhere per day."""
    return setting.imported_per_1000_per_year / (1000 * DAYS_PER_YEAR)


def unprevented_share(
    controls: VectorControl | None, day: Float[Array, "..."], begun: Bool[Array, "... controls"] | None
) -> Any:
    """ω(t), the share of local infections that vector control leaves. The caller says which have `begun`."""
    if controls is None or begun is None:
        return 1.0
    waned = jnp.exp2(-jnp.where(begun, day[..., None] - controls.day, 0) * (1 / controls.half_life))
    return jnp.prod(1 - begun * controls.reduction * waned, axis=-1)


def inoculation_rate(setting: Setting, density: Any, infectious_share: Any) -> Float[Array, "..."]:
    """The EIR, a m i: the bites of infectious mosquitoes per person per day, whether or not they infect."""
    return setting.biting_rate * density * infectious_share


def _infections_per_mosquito(setting: Setting) -> Float[Array, "..."]:
    """a b: the bites that infect, per infectious mosquito per day."""
    return setting.biting_rate * setting.transmission_to_human


def force_of_infection(setting: Setting, density: Any, infectious_share: Any) -> Float[Array, "..."]:
    """a b m i: the local bites that infect, per person per day, from `density` mosquitoes per person."""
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
