"""The transmission rate λ of the months ahead, which wanders about its recent level and stays near its fitted past."""

import numpy as np
from jaxtyping import Float
from scipy import linalg

from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import pooled_draws
from vivax_jax.observations.periods import YEAR
from vivax_jax.surveillance.results import log_season

_USUAL_DEVIATION = 0.15  # of a year's ln λ. It joins the past years' deviations, which are few.
_MEMORY_MONTHS = np.arange(3, 37)  # in which a deviation may fall to 1/e
_REVERSION_MONTHS = 6
_MOST_OVER_PEAK = 2


def drifting_rates(
    posterior: Posterior,
    past: Float[np.ndarray, "draws years"],
    sustaining: Float[np.ndarray, " draws"],
    edges: np.ndarray,
    seed: int,
) -> Float[np.ndarray, "months draws"]:
    """λ in the months between `edges`, from its `past` yearly means. At the rate `sustaining`, R_c is 1."""
    logs, months = np.log(past).T, np.arange(1, len(edges))[:, None]
    # Growth that is faster than the series' own average has not lasted, whereas a decline often has.
    excess = max(np.median(logs[-1] - np.maximum(logs.mean(axis=0), np.log(sustaining))), 0)
    level = logs[-1] + excess * np.expm1(-months / _REVERSION_MONTHS)
    season = np.exp(log_season(posterior, (edges[:-1] + edges[1:]) / 2 / YEAR))
    deviations = _deviations(logs - logs.mean(axis=0), len(months), np.random.default_rng([seed, 2]))
    return np.exp(level + deviations) * (season / season.mean())[:, None]


def _deviations(
    past: Float[np.ndarray, "years draws"], months: int, generator: np.random.Generator
) -> Float[np.ndarray, "months draws"]:
    """An autoregression from 0, whose yearly means come to vary as much as the `past` ones, and to last as long."""
    correlations = np.array([linalg.toeplitz(np.exp(-np.arange(24) / memory)) for memory in _MEMORY_MONTHS])
    within_year, between_years = (
        correlations[:, :12, :12].mean(axis=(1, 2)),
        correlations[:, :12, 12:].mean(axis=(1, 2)),
    )
    squares = (past**2).sum(axis=0) + _USUAL_DEVIATION**2
    chosen = np.abs(between_years / within_year - (past[1:] * past[:-1]).sum() / squares.sum()).argmin()
    kept, variance = np.exp(-1 / _MEMORY_MONTHS[chosen]), squares / len(past) / within_year[chosen]
    shocks = np.sqrt(variance * (1 - kept**2)) * generator.standard_normal((months, past.shape[1]))
    lasting = kept ** np.arange(months)
    # R_c is a mean of λ and not of its logarithm, so variation within a year would otherwise raise it.
    bias = variance * (1 - within_year[chosen]) * (1 - (kept * lasting[:, None]) ** 2) / 2
    return np.tril(linalg.toeplitz(lasting)) @ shocks - bias


def prevalence_ceiling(posterior: Posterior) -> Float[np.ndarray, " draws"]:
    """The prevalence beyond which more infected people no longer mean more local infections, for every draw.

    Cases grow as the exponential of the integral of λ, so a bounded λ alone would let them fill the population.
    """
    highest_year = pooled_draws(posterior, "prevalence").max(axis=1)
    peak = posterior.tree["periods"]["prevalence"].sel(level="median").max().item()
    return _MOST_OVER_PEAK * peak * highest_year / np.median(highest_year)
