"""Reactive case detection: how many cases are followed up each day, and whom that brings to a test."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from vivax_jax.community.biology import CLINICAL, PCR
from vivax_jax.community.courses import finding_rate
from vivax_jax.community.individual.randomness import RoundPurpose, uniform

_DAYS_KEPT = 6  # for which a case can wait, since the capacity is that of a week


class Search(NamedTuple):
    """On one day, or on each."""

    coverage: Any
    tested_per_case: Any
    targeting_ratio: Any
    capacity: Any  # cases per day
    treatment: Any  # as a round


def followed_up(search: Search, backlog: Array, cases: Array) -> tuple[Array, Array]:
    """The cases that are followed up today, and those left for later. Neither need be whole."""
    waiting = backlog + search.coverage * cases
    followed = jnp.minimum(waiting, search.capacity)
    return followed, jnp.minimum(waiting - followed, jnp.maximum(_DAYS_KEPT * search.capacity, 1))


def who_is_tested(
    search: Search, followed: Array, stocks: Array, population: Array, keys: Array, rows: int
) -> Bool[Array, " people"]:
    """Of those who are infected. The others are tested at another rate, and nothing comes of it."""
    prevalence = stocks[PCR : CLINICAL + 1].sum() / population
    rate = finding_rate(followed * search.tested_per_case / population, search.targeting_ratio, prevalence)
    return uniform(keys, RoundPurpose.REACH, jnp.arange(rows, dtype=jnp.int32)) < -jnp.expm1(-rate).astype(jnp.float32)
