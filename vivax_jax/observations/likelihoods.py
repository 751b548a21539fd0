"""How counts scatter about what a model expects. Terms that hold only the counts are left out."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax.scipy.special import gammaln
from jaxtyping import Array
from scipy import special

from vivax_jax.io.results import log_likelihood_group
from vivax_jax.observations.periods import Unit, label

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


def pointwise_group(
    rows: pd.DataFrame,
    unit: Unit,
    surveys: pd.DataFrame,
    expected: np.ndarray,
    imported_share: np.ndarray,
    prevalence: np.ndarray,
    overdispersion: np.ndarray,
) -> xr.Dataset:
    """The whole log likelihood of each counted period and each survey, from arrays of chains by draws by those."""

    def log_ways(some: Any, others: Any) -> np.ndarray:
        return special.gammaln(some + others + 1) - special.gammaln(some + 1) - special.gammaln(others + 1)

    def binomial(some: np.ndarray, among: np.ndarray, chance: np.ndarray) -> np.ndarray:
        return log_ways(some, among - some) + special.xlogy(some, chance) + special.xlog1py(among - some, -chance)

    cases, imported, size = rows["cases"].to_numpy(float), rows["imported"].to_numpy(float), size_of(overdispersion)
    odds, counted = expected / size, ~np.isnan(cases)
    periods = log_ways(cases, size - 1) + special.xlogy(cases, odds) - (cases + size) * np.log1p(odds)
    if not np.isnan(imported).all():
        periods += np.where(np.isnan(imported), 0, binomial(imported, cases, imported_share))
    tested = binomial(surveys["positive"].to_numpy(float), surveys["tested"].to_numpy(float), prevalence)
    labels = [label(day, unit) for day in rows["start"][counted]] + [f"survey {at + 1}" for at in range(len(surveys))]
    return log_likelihood_group("records", "record", labels, np.concatenate([periods[..., counted], tested], axis=-1))


def noisy_counts(expected: np.ndarray, overdispersion: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """`expected` has the draws on its first axis."""
    size = size_of(overdispersion)[:, None]
    return generator.poisson(expected * generator.gamma(size, 1 / size, expected.shape))
