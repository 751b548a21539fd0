"""The people's state, and the ways in which people move between its cells.

A cell is a column of the layout, and a row for the number of broods.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.community.mean_field.layout import Layout


class People(NamedTuple):
    """Shares of a column. Whoever is in none of the states is susceptible."""

    everyone: Float[Array, "broods columns"]
    pcr: Float[Array, "broods columns"]
    lm: Float[Array, "broods columns"]
    untreated: Float[Array, "broods columns"]
    protected: Float[Array, "broods columns"]  # patients who were not cured, with those still under treatment
    cured: Float[Array, " columns"]  # patients who are still protected, and so have no broods
    immunity: Float[Array, "kinds broods columns"]  # the share of people times their mean
    immunity_squared: Float[Array, "kinds broods columns"]
    # A campaign's protection ends by a clock that those treated in it share, and not at a constant rate.
    campaign_protected: Any = None
    campaign_cured: Any = None
    recent: Any = None  # for serology, by the stage of the time that they have been susceptible since an infection
    sleeping: Any = None  # the broods of long latency per person, by the stage of their wait

    def infected_or_patients(self) -> Float[Array, "broods columns"]:
        return self.pcr + self.lm + self.untreated + self.protected + in_row(0, self.cured, self.everyone)

    def susceptible(self) -> Float[Array, "broods columns"]:
        others = self.infected_or_patients()
        if self.campaign_protected is not None:
            others += self.campaign_protected + in_row(0, self.campaign_cured, self.everyone)
        return self.everyone - others

    def by_clock(self) -> tuple[Float[Array, "broods columns"], Float[Array, "stages broods columns"]]:
        """Those who are susceptible or protected by a campaign alone, and the part of `recent` who are such."""
        others = self.infected_or_patients()
        return self.everyone - others, self.recent - in_first_stage(others, self.recent)


def in_row(row: int, values: Float[Array, "... columns"], like: Array) -> Float[Array, "... broods columns"]:
    return jnp.where((np.arange(like.shape[-2]) == row)[:, None], values[..., None, :], 0)


def in_first_stage(values: Array, like: Array) -> Float[Array, "stages broods columns"]:
    return jnp.where((np.arange(len(like)) == 0)[:, None, None], values, 0)


def over_broods(values: Float[Array, "... broods columns"]) -> Float[Array, "... columns"]:
    """The sum of the rows. XLA vectorises this, and not a reduction."""
    first, *others = jnp.unstack(values, axis=-2)
    return sum(others, first)


def to_no_broods(leaving: Float[Array, "... broods columns"]) -> Array:
    """The change in each row when these go to the first."""
    return in_row(0, over_broods(leaving), leaving) - leaving


def shifted(values: Array, axis: int, by: int) -> Array:
    """Moved towards the end of an axis, with zeros behind."""
    widths = [(by, -by, 0) if each == axis % values.ndim else (0, 0, 0) for each in range(values.ndim)]
    return lax.pad(values, jnp.zeros((), values.dtype), widths)


def from_younger(values: Array, layout: Layout) -> Array:
    return shifted(values, -1, layout.columns // len(layout.ages))
