"""How counts scatter about what a model expects. Terms that hold only the counts are left out."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

_LARGEST_SIZE = 1e6  # of the negative binomial, which is then Poisson


def size_of(overdispersion: Any) -> Any:
    """Return the negative binomial's size. The overdispersion is the coefficient of variation beyond chance."""
    return 1 / (overdispersion**2 + 1 / _LARGEST_SIZE)


def log_likelihood_of_cases(cases: Array, counted: Array, expected: Array, overdispersion: Array) -> Array:
    """The counts are negative binomial. A period that is not `counted` adds nothing."""
    size = size_of(overdispersion)
    odds = expected / size
    terms = gammaln(cases + size) - gammaln(size) + cases * jnp.log(odds) - (cases + size) * jnp.log1p(odds)
    return jnp.where(counted, terms, 0).sum()


def log_likelihood_of_shares(some: Array, among: Array, chance: Array) -> Array:
    """The positive among the tested are binomial, and so are the imported among the cases."""
    return (some * jnp.log(chance) + (among - some) * jnp.log1p(-chance)).sum()


def noisy_counts(expected: np.ndarray, overdispersion: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """`expected` has the draws on its first axis."""
    size = size_of(overdispersion)[:, None]
    return generator.poisson(expected * generator.gamma(size, 1 / size, expected.shape))
