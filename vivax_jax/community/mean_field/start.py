"""The steady state under the current practice, and the number of mosquitoes that gives it the target EIR.

The equilibrium at the yearly mean of the bites is solved for. That settles what takes decades, which is age and
immunity. The season's ripple on it has little more than a brood's memory, and settles in four years at the same EIR.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.mean_field import mosquitoes
from vivax_jax.community.mean_field.care import patients
from vivax_jax.community.mean_field.dynamics import Constants, constants_of, rates_of
from vivax_jax.community.mean_field.equilibrium import equilibrium
from vivax_jax.community.mean_field.grid import Grid, make_grid
from vivax_jax.community.mean_field.inputs import Community
from vivax_jax.community.mean_field.layout import AGE, EXPOSURE, Layout
from vivax_jax.community.mean_field.mosquitoes import Breeding
from vivax_jax.community.mean_field.people import People, from_younger, over_broods
from vivax_jax.community.mean_field.step import (
    Conditions,
    State,
    advance,
    all_episodes,
    daily_eir,
    mosquito_infection_rate,
)

# For each year of settling, the share of `_extrapolated`. More overshoots, since the broods are still settling too.
_SETTLING = (0, 0.3, 0.3, 0)


class Start(NamedTuple):
    """As any year begins."""

    layout: Layout  # of the state
    grid: Grid
    state: State
    breeding: Breeding
    abundance: Array  # adult females per person, without seasons
    recent_days: Array  # the time since infection that the stages of `People.recent` span


def _extrapolated(before: People, after: People, share: Array, constants: Constants) -> People:
    """With this share of the change in immunity that would come if this year's drift went on until ageing met it."""
    old, new = (over_broods(jnp.stack([each.immunity, each.immunity_squared])) for each in (before, after))
    loss = jnp.stack([constants.immunity_exit + power * constants.waning for power in (1, 2)])[:, :, 0]
    drift = (new - old) / DAYS_PER_YEAR

    def by_age(_: int, more: Array) -> Array:
        return (drift + constants.immunity_entry[:, 0] * from_younger(more, constants.layout)) / loss

    to_come = lax.fori_loop(0, len(constants.layout.ages), by_age, 0 * drift)
    of_mean, of_square = jnp.exp(share * jnp.tanh(to_come / (new + 1e-30)))[:, :, None]
    return after._replace(immunity=of_mean * after.immunity, immunity_squared=of_square * after.immunity_squared)


def steady_start(community: Community, recent_days: Array, layout: Layout, *, has_seasons: bool = True) -> Start:
    """It is quicker if the habitat is known to have no seasons."""
    numbers, layout = community.numbers, layout.before_interventions()
    grid = make_grid(numbers, layout)
    constants, behaviour = constants_of(numbers, grid, layout, recent_days), mosquitoes.usual_behaviour(numbers)
    cared_for = patients(community.courses, numbers.treatment_coverage, numbers.treatment_delay, grid, numbers, layout)
    now = Conditions(
        length=layout.step,
        adults=1.0,
        abundance=1.0,
        behaviour=behaviour,
        importation=numbers.importation_rate,
        patients=cared_for,
        shares=cared_for.share * layout.by_column(grid.shares, AGE, EXPOSURE),
        biting=layout.by_column(grid.biting, AGE, EXPOSURE),
    )
    target = numbers.target_eir / DAYS_PER_YEAR
    local = numbers.infection_probability_per_bite * target * now.biting
    people = equilibrium(local + now.importation, now.patients, constants)
    episodes = all_episodes(rates_of(people, local + now.importation, cared_for, 0.0, constants))
    rate = mosquito_infection_rate(people, episodes, now, constants)
    bites = jnp.tile(local, (layout.stages(layout.liver_latency), 1))
    state = State(people, mosquitoes.steady_infection(rate, numbers, layout), bites)
    if not has_seasons:
        return Start(
            layout, grid, state, mosquitoes.steady_breeding(numbers), target / daily_eir(state, now), recent_days
        )

    def breed(before: Breeding, capacity: Array) -> tuple[Breeding, Array]:
        return mosquitoes.bred(before, capacity, behaviour, layout.step, numbers, layout), before.adults

    capacities = mosquitoes.capacities(community.habitat, numbers, layout.times - layout.lead)
    breeding, adults = lax.scan(breed, mosquitoes.steady_breeding(numbers), jnp.tile(capacities, 2))
    adults = adults[len(capacities) :]

    def one_step(last: Any, given: Any) -> tuple[Any, Array]:
        """The mosquitoes are as many as would have given the target in the last twelve months."""
        (state, mean), (adults, a_year_ago) = last, given
        today = now._replace(adults=adults)
        eir = daily_eir(state, today)
        mean += (eir - a_year_ago) / len(capacities)
        return (advance(state, today, target * eir / mean, constants)[0], mean), eir

    def one_year(last: Any, share: Any) -> tuple[Any, None]:
        state, eir = last
        (after, _), eir = lax.scan(jax.checkpoint(one_step, prevent_cse=False), (state, eir.mean()), (adults, eir))
        return (after._replace(people=_extrapolated(state.people, after.people, share, constants)), eir), None

    lag = round(layout.sporogony_duration / layout.step) + 1  # a first guess at the year before
    state, eir = lax.scan(one_year, (state, daily_eir(state, now) * jnp.roll(adults, lag)), jnp.array(_SETTLING))[0]
    return Start(layout, grid, state, breeding, target / eir.mean(), recent_days)
