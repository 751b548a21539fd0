"""Totals by age band. They are counted afresh each year, and in between follow the changes of those who change."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax.community.biology import STATES
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.people import Health, Traits, as_float32, biting_reduction, infectivity, stacked

# A biting weight is an exposure less a part that fades with age, and all such parts fade at one rate.
WEIGHTS = ("exposure", "spared_exposure", "infectious_exposure", "spared_infectious_exposure")
STOCKS = (*STATES, "hypnozoite_carriers", "broods", "parasite_immunity", "clinical_immunity", *WEIGHTS)


def stocks(traits: Traits, health: Health, values: Constants) -> Float[Array, "stocks people"]:
    """Each person's part in each total, on the day `health.updated`."""
    spared, infectious = (
        biting_reduction(health.updated - traits.born, values),
        infectivity(health.state, values) * traits.exposure,
    )
    counts = [*(health.state == state for state in range(len(STATES))), health.all_broods > 0, health.all_broods]
    weights = [traits.exposure, traits.exposure * spared, infectious, infectious * spared]
    return stacked([*map(as_float32, counts), health.parasite_immunity, health.clinical_immunity, *weights])


def daily_decay(values: Constants) -> Float[Array, "stocks 1"]:
    rates = {
        "parasite_immunity": values.reciprocal("parasite_immunity_duration"),
        "clinical_immunity": values.reciprocal("clinical_immunity_duration"),
        "spared_exposure": values.reciprocal("biting_age_scale"),
        "spared_infectious_exposure": values.reciprocal("biting_age_scale"),
    }
    return jnp.exp(-jnp.array([rates.get(name, 0.0) for name in STOCKS]))[:, None]


def by_band(parts: Array, band: Array, real: Array, bands: int, precision: Any = jnp.float32) -> Array:
    members = (band[:, None] == jnp.arange(bands)) & real[:, None]
    return jnp.matmul(parts.astype(precision), members.astype(precision), precision="highest").astype(float)


def biting_weights(totals: Float[Array, "stocks bands"]) -> tuple[Array, Array]:
    """Σ ψ by band, and Σ ψ c over everyone."""
    exposure, spared, infectious, spared_infectious = totals[-len(WEIGHTS) :]
    anyone_infected = totals[1 : len(STATES) - 1].sum() > 0  # else rounding would leave a trace to restart from
    return exposure - spared, jnp.where(anyone_infected, jnp.maximum((infectious - spared_infectious).sum(), 0), 0)
