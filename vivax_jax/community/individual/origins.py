"""Where each infection came from, which WHO's criterion of elimination asks.

A person has the origin of their latest brood, and so do their relapses and the mosquitoes that they infect.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.infection import Events, Today
from vivax_jax.community.individual.mosquitoes import Adults, infectious_after
from vivax_jax.community.individual.people import as_integer, biting_reduction, write
from vivax_jax.community.individual.randomness import Purpose, uniform
from vivax_jax.community.individual.selection import take
from vivax_jax.community.individual.vector_control import Hosts
from vivax_jax.community.setting import LONGEST_LATENCY
from vivax_jax.community.totals import ORIGINS

IMPORTED, INTRODUCED, INDIGENOUS = range(len(ORIGINS))


class Origins(NamedTuple):
    labels: Any  # of each person
    episodes: Any  # today's, of each origin
    # The parts of these fields of `Adults` that imported infections infected
    infected: Any
    infectious: Any
    past_shares: Any  # that part of the infectious mosquitoes, in a ring by day


def starting_origins(weights: np.ndarray, hazard: float, importation: float, adults: Adults, key: Any) -> Origins:
    """As where infections are few, so that each leaves the same mark. `hazard` is per unit of biting weight."""
    total = importation + hazard * weights.astype(float) + 1e-300
    share = np.average(importation / total, weights=weights * total)
    first, second = np.random.default_rng(key).random((2, len(weights)))
    labels = np.where(first < importation / total, IMPORTED, np.where(second < share, INTRODUCED, INDIGENOUS))
    return Origins(
        labels=labels.astype(np.int32),
        episodes=np.zeros(len(ORIGINS), np.int32),
        infected=share * adults.infected,
        infectious=share * adults.infectious,
        past_shares=np.full(LONGEST_LATENCY, share),
    )


def after_infections(
    origins: Origins, people: Array, real: Array, events: Events, today: Today, values: Constants
) -> Origins:
    share = origins.past_shares[(today.day - as_integer(values["liver_latency"])) % LONGEST_LATENCY]
    # Only a newborn, whom no bite can have reached, has another use for this number.
    local = jnp.where(uniform(today.keys, Purpose.EXPOSURE, people) < share, INTRODUCED, INDIGENOUS)
    labels = jnp.where(events.bite_infections > 0, local, take(origins.labels, people))
    labels = jnp.where(events.imported_infections > 0, IMPORTED, labels).astype(jnp.int32)
    ill = real & ((events.untreated_episodes | events.treated_bite_infections | events.treated_relapses) > 0)
    episodes = (ill & (labels == np.arange(len(ORIGINS))[:, None])).sum(axis=1, dtype=jnp.int32)
    return origins._replace(labels=write(origins.labels, people, real, labels), episodes=origins.episodes + episodes)


def imported_share(origins: Origins, hosts: Hosts, exposure: Array, day: Array, values: Constants) -> Array:
    """Of the mosquitoes that are infected today. `exposure` is after any nets."""
    weights = exposure * (1 - biting_reduction(day - hosts.born, values))
    imported, everyone = (
        jnp.dot(hosts.groups[-1], each, precision="highest")
        for each in (jnp.where(origins.labels == IMPORTED, weights, 0), weights)
    )
    return imported / jnp.maximum(everyone, 1e-30)


def after_bites(
    origins: Origins, share: Array, before: Adults, after: Adults, day: Array, death: Array, values: Constants
) -> Origins:
    """`before` and `after` are all the mosquitoes, at the day's two ends."""
    slot = day % len(origins.infected)
    return origins._replace(
        infected=origins.infected.at[slot].set(share * after.infected[slot]),
        infectious=infectious_after(origins.infectious, origins.infected, day, death, values)[0],
        past_shares=origins.past_shares.at[day % LONGEST_LATENCY].set(
            origins.infectious / jnp.maximum(before.infectious, 1e-300)
        ),
    )
