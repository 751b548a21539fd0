"""Mosquitoes per person. Adults advance day by day.

Larvae do not depend on infection, so without vector control they are solved in advance. The daily step then follows
only the factor by which vector control changes them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy import integrate, interpolate, special

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import Behaviour, larval_equilibrium
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.setting import LONGEST_SPOROGONY, LOWEST_CAPACITY, SEASON_NUMBERS, Setting
from vivax_jax.errors import InputError
from vivax_jax.scenario.calendar import day_of_year
from vivax_jax.scenario.season import Season, curve

_TIMES, _WEIGHTS = special.roots_sh_legendre(4)  # within a day
_LARVAL_STEPS = 8  # in a day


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
    monthly_values: tuple[float, ...] | None


class Breeding(NamedTuple):
    """By day, for one adult female per person at equilibrium."""

    immature: np.ndarray  # early larvae, late larvae and pupae at the day's end
    emergence: np.ndarray  # new adult females per day, at the quadrature's times
    at_dawn: np.ndarray  # the immature stages and all adult females at the day's start
    capacity: np.ndarray  # of the larval habitat, at the middle of each of the day's larval steps


def usual_behaviour(values: Constants) -> Behaviour:
    return Behaviour(values["biting_rate"], values["mosquito_death_rate"], values["egg_laying_rate"])


class Adults(NamedTuple):
    susceptible: Any
    exposed: Any
    infectious: Any
    infected: Any  # in a ring by day: those infected that day and alive at its end


def _seasonal_level(ecology: _Ecology) -> Callable[[float], float]:
    """The capacity as a multiple of its mean, in plain Python, which the solver calls a million times."""
    if ecology.monthly_values is None:
        return curve(ecology.dry_season_level, ecology.high_season_fraction, ecology.season_peak_day)
    days = np.arange(DAYS_PER_YEAR + 1)
    levels = np.asarray(Season.monthly(ecology.monthly_values).level(days))
    cubics = interpolate.CubicSpline(days, levels, bc_type="periodic").c.T.tolist()

    def of_months(day: float) -> float:
        whole, part = divmod(day, 1)
        third, second, first, level = cubics[int(whole) % DAYS_PER_YEAR]
        return math.hypot(level + part * (first + part * (second + part * third)), LOWEST_CAPACITY)

    return of_months


@functools.lru_cache(maxsize=8)
def _breed(ecology: _Ecology, first_day: int, days: int) -> Breeding:
    eggs, death, crowding = ecology.egg_laying_rate, ecology.mosquito_death_rate, ecology.late_larva_crowding_factor
    early_days, early_death = ecology.early_larva_duration, ecology.early_larva_death_rate
    late_days, late_death = ecology.late_larva_duration, ecology.late_larva_death_rate
    pupa_days, pupa_death = ecology.pupa_duration, ecology.pupa_death_rate
    season = _seasonal_level(ecology)
    *immature, capacity = map(float, larval_equilibrium(ecology))

    def change(day: float, state: np.ndarray) -> tuple[float, ...]:
        early, late, pupae, adults = state.tolist()
        density = (early + late) / (capacity * season(day))
        return (
            eggs * adults - early / early_days - early_death * early * (1 + density),
            early / early_days - late / late_days - late_death * late * (1 + crowding * density),
            late / late_days - pupae / pupa_days - pupa_death * pupae,
            pupae / (2 * pupa_days) - death * adults,
        )

    times = np.append(first_day, (first_day + np.arange(days))[:, None] + np.append(_TIMES, 1))
    start = [*immature, 1]
    path, report = integrate.odeint(change, start, times, tfirst=True, rtol=1e-8, atol=1e-12, hmax=5, full_output=True)
    if report["message"] != "Integration successful.":
        raise InputError("The larval equations could not be solved. Check the larvae's durations and death rates.")
    path = path[1:].reshape(days, len(_TIMES) + 1, -1)
    middles = first_day + (np.arange(DAYS_PER_YEAR * _LARVAL_STEPS) + 0.5) / _LARVAL_STEPS
    capacities = np.resize([capacity * season(day) for day in middles.tolist()], (days, _LARVAL_STEPS))
    return Breeding(
        immature=path[:, -1, :3],
        emergence=path[:, :-1, 2] / (2 * pupa_days),
        at_dawn=np.vstack([start, path[:-1, -1]]),
        capacity=capacities,
    )


def breeding(setting: Setting, first_day: int, days: int) -> Breeding:
    values: dict[str, Any] = vars(setting) | {"monthly_values": None}
    season = setting.season
    if season is not None:  # which counts days from 1 January
        first_day += day_of_year(setting.start_date)
    if season is not None and season.monthly_values is not None:
        values["monthly_values"] = tuple(season.monthly_values.tolist())
    elif season is not None:
        numbers = np.maximum(
            np.array([season.dry_season_level, season.high_season_fraction, season.peak_day]), [LOWEST_CAPACITY, 0, 0]
        )
        values |= dict(zip(SEASON_NUMBERS, numbers.tolist(), strict=True))
    return _breed(_Ecology(*(values[name] for name in _Ecology._fields)), first_day, days)


def larval_response(
    response: Float[Array, "4"], today: Breeding, behaviour: Behaviour, values: Constants
) -> tuple[Float[Array, "4"], Float[Array, " times"]]:
    """The factors by which vector control has changed each stage at the day's end, and emergence during the day.

    The same steps are taken with and without control, so their errors nearly cancel. They are Patankar's: implicit in
    the losses, which keeps stiff larvae positive, and of second order.
    """
    controlled = np.array([True, False])
    _, death, eggs = (jnp.where(controlled, *pair) for pair in zip(behaviour, usual_behaviour(values), strict=True))
    maturing = [values.reciprocal(f"{stage}_duration") for stage in ("early_larva", "late_larva", "pupa")]
    length = 1 / _LARVAL_STEPS

    def rates(state: list[Array], capacity: Array) -> list[tuple[Array, Array]]:
        """Each stage's gain, and its rate of loss."""
        early, late, pupae, adults = state
        density = (early + late) / capacity
        crowding = values["late_larva_crowding_factor"] * density
        return [
            (eggs * adults, maturing[0] + values["early_larva_death_rate"] * (1 + density)),
            (maturing[0] * early, maturing[1] + values["late_larva_death_rate"] * (1 + crowding)),
            (maturing[1] * late, maturing[2] + values["pupa_death_rate"]),
            (maturing[2] * pupae / 2, death),
        ]

    def step(state: list[Array], capacity: Any) -> tuple[list[Array], None]:
        first = rates(state, capacity)
        trial = [(now + length * gain) / (1 + length * loss) for now, (gain, loss) in zip(state, first, strict=True)]
        stages = zip(state, trial, first, rates(trial, capacity), strict=True)
        return [
            (now + length * (gain + later_gain) / 2) / (1 + length * (loss * now / tried + later_loss) / 2)
            for now, tried, (gain, loss), (later_gain, later_loss) in stages
        ], None

    start = jnp.maximum(today.at_dawn[:, None] * jnp.where(controlled, response[:, None], 1), 1e-100)
    after = jnp.divide(*jnp.stack(lax.scan(step, list(start), today.capacity)[0], axis=1))
    return after, response[2] + _TIMES * (after[2] - response[2])


def starting_adults(setting: Setting, per_person: float, infection_rate: float) -> Adults:
    death = setting.mosquito_death_rate
    susceptible = per_person * death / (infection_rate + death)
    infectious = (per_person - susceptible) * math.exp(-death * setting.sporogony_duration)
    infected = np.full(LONGEST_SPOROGONY, infection_rate * susceptible * -math.expm1(-death) / death)
    exposed = per_person - susceptible - infectious
    return Adults(np.float64(susceptible), np.float64(exposed), np.float64(infectious), infected)


def infectious_after(
    infectious: Array, infected: Array, day: Array, death: Array, values: Constants
) -> tuple[Array, Array]:
    """Those at the day's end, and the part of them whose sporogony has just ended."""
    delay = values["sporogony_duration"]
    matured = infected[(day - delay.astype(day.dtype)) % LONGEST_SPOROGONY] * jnp.exp(-death * delay)
    return infectious * jnp.exp(-death) + matured, matured


def advance(
    adults: Adults, day: Array, rate: Array, emergence: Float[Array, " times"], death: Array, values: Constants
) -> Adults:
    """One day, solved in closed form: the infection rate is constant within it, and sporogony takes whole days."""
    spans = np.append(1 - _TIMES, 1)
    survivors = jnp.append(_WEIGHTS * emergence, adults.susceptible) * jnp.exp(-death * spans)
    infected = jnp.sum(survivors * -jnp.expm1(-rate * spans))
    infectious, matured = infectious_after(adults.infectious, adults.infected, day, death, values)
    return Adults(
        jnp.sum(survivors) - infected,
        jnp.maximum(adults.exposed * jnp.exp(-death) + infected - matured, 0),
        infectious,
        jnp.where(jnp.arange(LONGEST_SPOROGONY) == day % LONGEST_SPOROGONY, infected, adults.infected),
    )
