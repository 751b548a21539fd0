"""Broods of long latency, which sleep for a time with little spread.

A chain of stages with a random stay in each would spread that time too widely. So a stage lasts about one step, which
makes the chain a conveyor, and a new brood is put on it at a random distance from its end. Within a column, whether
someone has a sleeping brood is taken to say nothing else about them, except that its first attack may get it cured.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax.community.biology import library
from vivax_jax.community.mean_field.inputs import Numbers
from vivax_jax.community.mean_field.layout import Layout
from vivax_jax.community.mean_field.people import from_younger, shifted

_NARROWEST = 0.6  # stages; a narrower kernel would make the mean wait ripple


def stay_and_variance(mean: Any, spread: Any, layout: Layout) -> tuple[Any, Any]:
    """The days in a stage, and the variance that the stages add to a wait of this mean and SD."""
    stay = library(mean, spread).maximum((mean + 3 * spread) / layout.sleep_stages, layout.step)
    return stay, mean * (stay - layout.step)


class Conveyor(NamedTuple):
    """Broods leave it from the first stage."""

    speed: Array  # stages per day
    entering: Float[Array, "stages 1"]  # the share of new broods

    @classmethod
    def of(cls, numbers: Numbers, layout: Layout) -> "Conveyor":
        mean, spread = numbers.long_latency, numbers.long_latency_sd
        stay, of_chain = stay_and_variance(mean, spread, layout)
        variance = jnp.maximum(spread**2 - of_chain, (_NARROWEST * stay) ** 2)
        waits = stay * np.arange(1, layout.sleep_stages + 1)
        return cls(1 / stay, jax.nn.softmax(-((waits - mean) ** 2) / (2 * variance))[:, None])

    def waking(self, sleeping: Float[Array, "stages columns"]) -> Float[Array, " columns"]:
        return self.speed * sleeping[0]

    def change(self, sleeping: Array, new: Array, cure: Array, ageing: Array, layout: Layout) -> Array:
        """Per day. Losses are taken where a whole step leaves the broods, or it would swing."""
        moving = self.speed * (shifted(sleeping, 0, -1) - sleeping)
        moved = sleeping + layout.step * moving
        return moving + self.entering * new - _loss(cure, ageing, layout) * moved + ageing * from_younger(moved, layout)

    def balance(self, cure: Array, ageing: Array, layout: Layout) -> tuple[Array, Array]:
        """At rest, a stage has this share of what the next has, and what is added to it in a day stays this long."""
        loss = _loss(cure, ageing, layout)
        stay = 1 / (self.speed + loss * (1 - layout.step * self.speed))
        return self.speed * (1 - layout.step * loss) * stay, stay


def _loss(cure: Array, ageing: Array, layout: Layout) -> Array:
    return cure / (1 + layout.step * cure / 2) + ageing
