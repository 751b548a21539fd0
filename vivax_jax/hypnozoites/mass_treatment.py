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
    """Compute what is left of a population's hypnozoites after rounds of mass treatment with chloroquine.

    Everyone takes every round, the rounds follow without a gap, and transmission has stopped, so this is a best case.
    Chloroquine kills no hypnozoite, but clears the blood while they activate. Before the campaign, people have been
    bitten at a constant rate all their lives. `reservoir_pmf` gives the whole distribution, with
    `days_without_bites=rounds * round_days`.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        rounds: The number of rounds. With 0, the result is the comparator: the hypnozoites that stay if there is no
            campaign and bites go on.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.
        round_days: The number of days for which each round protects, which is also the time from one round to the next.

    Returns:
        A named tuple of the `mean_hypnozoites` in the whole population, the `carrier_share` of people who have any, the
        `chance_none_left` in anyone, and its logarithm `log_chance_none_left` for where that underflows. Given a fit,
        the result is a table of medians and 95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> after = vx.hypnozoites.chloroquine(parasite, 0.5 / 365, rounds=12, people=1000)
        >>> print(f"{after.mean_hypnozoites:.0f} hypnozoites are left, in {after.carrier_share:.1%} of people")
        79 hypnozoites are left, in 6.6% of people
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
    """Find the fewest rounds of chloroquine after which no hypnozoite is left, with a given probability.

    Everyone takes every round, the rounds follow without a gap, and transmission has stopped, so this is a best case.
    Chloroquine kills no hypnozoite, but clears the blood while they activate. Before the campaign, people have been
    bitten at a constant rate all their lives.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        probability: The wanted chance that no hypnozoite is left, above 0 and below 1.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.
        round_days: The number of days for which each round protects, which is also the time from one round to the next.

    Returns:
        The number of rounds. It is a whole number, so its derivative is zero; `days_to_clearance` is the smooth form.
        Given a fit, the result is a table of medians and 95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> int(vx.hypnozoites.chloroquine_rounds(parasite, 0.5 / 365, 0.95, people=1000))
        54
    """
    return jnp.ceil(clearance_days(parasite, bite_rate, probability, exposure_shape, people) / round_days)
