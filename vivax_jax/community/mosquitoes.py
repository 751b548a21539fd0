"""Mosquitoes per person. Larvae do not depend on infection and are solved in advance; adults advance day by day."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import integrate, optimize, special

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.constants import Constants
from vivax_jax.community.setting import LONGEST_SPOROGONY, Setting
from vivax_jax.errors import InputError

_TIMES, _WEIGHTS = special.roots_sh_legendre(4)  # within a day


class _Ecology(NamedTuple):
    """The part of a setting that larvae depend on, so that settings which share it share a solution."""

    egg_laying_rate: float
    early_larva_duration: float
    late_larva_duration: float
    pupa_duration: float
    early_larva_death_rate: float
    late_larva_death_rate: float
    pupa_death_rate: float
    late_larva_crowding_factor: float
    mosquito_death_rate: float
    dry_season_level: float
    high_season_fraction: float
    season_peak_day: float


class Breeding(NamedTuple):
    """By day, for one adult female per person at equilibrium."""

    immature: np.ndarray  # early larvae, late larvae and pupae at the day's end
    emergence: np.ndarray  # new adult females per day, at the quadrature's times


class Adults(NamedTuple):
    susceptible: Any
    exposed: Any
    infectious: Any
    infected: Any  # in a ring by day: those infected that day and alive at its end


def _log_peak(sharpness: float) -> float:
    return math.log(math.pi) - special.betaln(0.5, sharpness + 0.5)


def season_sharpness(high_season_fraction: float) -> float:
    """κ, with which the larval capacity is above its mean for this share of the year."""
    edge = 2 * math.log(math.cos(math.pi * high_season_fraction / 2))
    return optimize.brentq(lambda sharpness: _log_peak(sharpness) + sharpness * edge, 1e-3, 1e4, xtol=1e-13)


@functools.lru_cache(maxsize=8)
def _breed(ecology: _Ecology, first_day: int, days: int) -> Breeding:
    eggs, early_days, late_days, pupa_days, early_death, late_death, pupa_death, crowding, death = ecology[:9]
    dry, sharpness = ecology.dry_season_level, season_sharpness(ecology.high_season_fraction)
    peak = math.exp(_log_peak(sharpness))

    late = 2 * death * late_days * (1 + pupa_days * pupa_death)
    linear = crowding * late_death / early_death - early_days / late_days + (crowding - 1) * late_death * early_days
    constant = crowding * eggs * late_death * early_days / (early_death * late)
    ratio = -linear / 2 + math.sqrt(linear**2 / 4 + constant)
    surplus = ratio / (late_death * early_days) - 1 / (late_death * late_days) - 1
    if surplus <= 0:
        raise InputError("These mosquitoes die faster than they breed. Raise egg_laying_rate, or lower a death rate.")
    capacity = late * crowding * (ratio + 1) / surplus

    def change(day: float, state: np.ndarray) -> tuple[float, ...]:
        early, late, pupae, adults = state.tolist()
        wave = math.cos(math.pi * (day - ecology.season_peak_day) / DAYS_PER_YEAR) ** 2
        density = (early + late) / (capacity * (dry + (1 - dry) * peak * wave**sharpness))
        return (
            eggs * adults - early / early_days - early_death * early * (1 + density),
            early / early_days - late / late_days - late_death * late * (1 + crowding * density),
            late / late_days - pupae / pupa_days - pupa_death * pupae,
            pupae / (2 * pupa_days) - death * adults,
        )

    times = np.append(first_day, (first_day + np.arange(days))[:, None] + np.append(_TIMES, 1))
    start = [ratio * late, late, 2 * pupa_days * death, 1]
    path, report = integrate.odeint(change, start, times, tfirst=True, rtol=1e-8, atol=1e-12, hmax=5, full_output=True)
    if report["message"] != "Integration successful.":
        raise InputError("The larval equations could not be solved. Check the larvae's durations and death rates.")
    path = path[1:].reshape(days, len(_TIMES) + 1, -1)
    return Breeding(path[:, -1, :3], path[:, :-1, 2] / (2 * pupa_days))


def breeding(setting: Setting, first_day: int, days: int) -> Breeding:
    return _breed(_Ecology(*(getattr(setting, name) for name in _Ecology._fields)), first_day, days)


def starting_adults(setting: Setting, per_person: float, infection_rate: float) -> Adults:
    death = setting.mosquito_death_rate
    susceptible = per_person * death / (infection_rate + death)
    infectious = (per_person - susceptible) * math.exp(-death * setting.sporogony_duration)
    infected = np.full(LONGEST_SPOROGONY, infection_rate * susceptible * -math.expm1(-death) / death)
    exposed = per_person - susceptible - infectious
    return Adults(np.float64(susceptible), np.float64(exposed), np.float64(infectious), infected)


def advance(adults: Adults, day: Array, rate: Array, emergence: Float[Array, " times"], values: Constants) -> Adults:
    """One day, solved in closed form: the infection rate is constant within it, and sporogony takes whole days."""
    death, delay = values["mosquito_death_rate"], values["sporogony_duration"]
    spans = np.append(1 - _TIMES, 1)
    survivors = jnp.append(_WEIGHTS * emergence, adults.susceptible) * jnp.exp(-death * spans)
    infected = jnp.sum(survivors * -jnp.expm1(-rate * spans))
    matured = adults.infected[(day - delay.astype(day.dtype)) % LONGEST_SPOROGONY] * jnp.exp(-death * delay)
    return Adults(
        jnp.sum(survivors) - infected,
        jnp.maximum(adults.exposed * jnp.exp(-death) + infected - matured, 0),
        adults.infectious * jnp.exp(-death) + matured,
        jnp.where(jnp.arange(LONGEST_SPOROGONY) == day % LONGEST_SPOROGONY, infected, adults.infected),
    )
