"""Rounds of chloroquine, given back to back to everyone while transmission is stopped.

Chloroquine kills no hypnozoite. It clears the blood while they activate, so m rounds that each protect
for T days leave the reservoir of mT days without bites.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.hypnozoites.quantity import quantity
from vivax_jax.hypnozoites.reservoir import clearance_days, log_chance_of_none, mean_per_person


class AfterRounds(NamedTuple):
    mean_hypnozoites: Float[Array, "*batch"]
    carrier_share: Float[Array, "*batch"]
    chance_none_left: Float[Array, "*batch"]
    log_chance_none_left: Float[Array, "*batch"]


@quantity()
def chloroquine(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    rounds: ArrayLike,
    *,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
    round_days: ArrayLike = 30,
) -> AfterRounds:
    """What is left in the whole population after `rounds` rounds that each protect for `round_days`.

    The other arguments are those of `reservoir_pmf`, which gives the whole distribution with
    `days_without_bites=rounds * round_days`. With `rounds=0` this gives the comparator: the reservoir that
    stays if there is no campaign and bites go on.

    Returns:
        `mean_hypnozoites`, `carrier_share`, `chance_none_left`, and `log_chance_none_left` for where
        that underflows.
    """
    days = jnp.asarray(rounds) * round_days
    log_none = log_chance_of_none(parasite, bite_rate, days, exposure_shape)
    mean = mean_per_person(parasite, bite_rate, days) * people
    return AfterRounds(mean, -jnp.expm1(log_none), jnp.exp(log_none * people), log_none * people)


@quantity(whole=True)
def chloroquine_rounds(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    probability: ArrayLike = 0.95,
    *,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
    round_days: ArrayLike = 30,
) -> Float[Array, "*batch"]:
    """The fewest rounds after which no hypnozoite is left, with at least this probability.

    It is a whole number, so its derivative is zero; `days_to_clearance` is the smooth form.
    """
    return jnp.ceil(clearance_days(parasite, bite_rate, probability, exposure_shape, people) / round_days)
