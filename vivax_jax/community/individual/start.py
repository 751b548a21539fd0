"""The first day's community, drawn from the equilibrium or from the mean field's steady state."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import biology
from vivax_jax.community.equilibrium import Grid
from vivax_jax.community.individual import demography
from vivax_jax.community.individual.constants import Constants, as_vector
from vivax_jax.community.individual.mosquitoes import starting_adults
from vivax_jax.community.individual.people import Traits, as_integer, as_rows, biting_reduction, from_columns
from vivax_jax.community.individual.randomness import Purpose, daily_keys, uniform
from vivax_jax.community.individual.selection import WORD, count_at_most, search_tree
from vivax_jax.community.individual.year import Calendar, Community
from vivax_jax.community.setting import LONGEST_LATENCY, MOST_BROODS, Setting


@functools.partial(jax.jit, static_argnums=0)
def _people(rows: int, key: Array, constants: Array, grid: Grid, calendar: Calendar) -> tuple[Array, Array, Array]:
    """Their records on the eve of the first day, and their mean biting weight."""
    values, day = Constants(constants.astype(jnp.float32)), calendar.first_day - 1
    people = jnp.arange(rows, dtype=jnp.int32)
    keys, spare = daily_keys(key, jnp.stack([day, day - 1]))

    within_life = -jnp.expm1(-values["max_age"] * values.reciprocal("mean_lifespan"))
    age = -jnp.log1p(-uniform(spare, Purpose.LIFESPAN, people) * within_life) * values["mean_lifespan"]
    age = as_integer(jnp.minimum(age, values["max_age"]))
    traits = demography.random_traits(day - age, people, day, keys, values)

    kind, age_bin, node = grid.cell_of(traits, age, jnp.log(traits.exposure))
    _, age_bins, nodes, _, size = grid.shares.shape
    cell = (kind * age_bins + age_bin) * nodes + node
    # Cell c's cumulative shares run from c to c + 1, so that one search serves all cells.
    shares = jnp.maximum(grid.shares.reshape(-1, grid.shares.shape[-2] * size), 0)
    cumulative = jnp.cumsum(shares / shares.sum(axis=1, keepdims=True))
    drawn = (
        count_at_most(search_tree(cumulative), cell + uniform(spare, Purpose.EVENT, people).astype(float))
        - cell * shares.shape[1]
    )
    state, broods = jnp.divmod(jnp.clip(drawn, 0, shares.shape[1] - 1), size)
    immunity = grid.immunity[:, kind, age_bin, node, broods]
    if grid.immunity_log_sd is not None:  # the same infections gave both kinds, so one number serves
        spread = jnp.asarray(grid.immunity_log_sd)[:, kind, age_bin, node, broods]
        immunity *= jnp.exp(spread * (ndtri(uniform(spare, Purpose.SEVERITY, people)) - spread / 2))

    first, last = demography.childbearing_days(traits, values)
    pregnant = uniform(spare, Purpose.SEX, people) < values["pregnant_fraction"]
    variate, inherited = uniform(keys, Purpose.PREGNANCY, people), values["maternal_immunity_fraction"] > 0
    traits = traits._replace(
        conceives=jnp.where(
            pregnant & (first <= day) & (day <= last),
            day - as_integer(variate * values["pregnancy_duration"]),
            demography.next_conception(traits, day + 1, variate, values),
        ),
        band=demography.band_of(age, calendar.band_edges),
    )
    health = demography.newborn_health(traits.born, values)._replace(
        updated=day,
        state=state,
        broods=jnp.minimum(broods, as_integer(values["max_broods"])),
        parasite_immunity=immunity[0],
        clinical_immunity=immunity[1],
        maternal_parasite_immunity=inherited * grid.newborn_immunity[0, node],
        maternal_clinical_immunity=inherited * grid.newborn_immunity[1, node],
    )
    present = people < values["population"]
    weight = jnp.mean(traits.exposure * (1 - biting_reduction(age, values)), where=present, dtype=float)
    trait_rows, health_rows = (jnp.where(present[:, None], as_rows(record), 0) for record in (traits, health))
    return trait_rows, health_rows, weight


def biting_weights(setting: Setting, community: Community, day: int) -> tuple[Traits, np.ndarray]:
    """Everyone's traits and biting weight on a day, in NumPy. An empty row has no weight."""
    traits = jax.device_get(_traits(community.traits))
    return traits, traits.exposure * (1 - biology.biting_reduction(setting, np.maximum(day - traits.born, 0)))


@jax.jit
def _traits(rows: Array) -> Traits:
    return from_columns(Traits, rows.T)


def starting_community(setting: Setting, grid: Grid, key: np.ndarray, calendar: Calendar) -> Community:
    rows, more = WORD * -(-setting.population // WORD), (0, MOST_BROODS - setting.max_broods)
    by_broods = {name: getattr(grid, name) for name in ("shares", "immunity", "immunity_log_sd")}
    grid = grid._replace(**jax.tree.map(lambda each: np.pad(each, [(0, 0)] * (each.ndim - 1) + [more]), by_broods))
    traits, health, weight = jax.device_get(_people(rows, key, as_vector(setting), grid, calendar))
    hazard = setting.infection_probability_per_bite * setting.target_eir / DAYS_PER_YEAR / max(weight, 1e-12)
    adults = starting_adults(setting, grid.mosquitoes_per_person, grid.mosquito_infection_rate)
    return Community(traits, health, adults, np.full(LONGEST_LATENCY, hazard, np.float32))
