"""Convergence diagnostics: the rank-normalised R-hat and effective sample size of Vehtari et al. 2021."""

import functools

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

Chains = Float[np.ndarray, "chains draws"]

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


def _split(draws: Chains) -> Chains:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


@functools.lru_cache(maxsize=4)
def _scores_by_doubled_rank(count: int) -> np.ndarray:
    return ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normal_scores(draws: Chains) -> Chains:
    """Of the split chains."""
    # Ties share their mean rank. scipy.stats would do this, and add a third to the time it takes to import a model.
    halves = _split(draws)
    _, places, ties = np.unique(halves, return_inverse=True, return_counts=True)
    return _scores_by_doubled_rank(halves.size)[2 * np.cumsum(ties) - ties + 1][places].reshape(halves.shape)


def convergence(draws: Chains) -> tuple[float, float]:
    """The bulk effective sample size, and the worse R-hat of location and of spread. NaN if the draws never vary."""
    return _convergence(np.asarray(draws, float).tobytes(), len(draws))


@functools.lru_cache(maxsize=64)  # a fit asks several times about the same draws
def _convergence(content: bytes, chains: int) -> tuple[float, float]:
    draws = np.frombuffer(content).reshape(chains, -1)
    if np.ptp(draws) == 0:
        return np.nan, np.nan
    location, spread = map(_normal_scores, (draws, np.abs(draws - np.median(draws))))
    ess = float(effective_sample_size(location))
    # Anticorrelated draws can drive the estimate through infinity; Stan's cap holds it.
    most = draws.size * np.log10(draws.size)
    with np.errstate(divide="ignore", invalid="ignore"):
        return ess if 0 < ess < most else most, float(np.nanmax([gelman_rubin(location), gelman_rubin(spread)]))


def has_mixed(draws: Float[np.ndarray, "chains draws ..."]) -> bool:
    """Whether every element passes both checks."""
    elements = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    return not any(spread > HIGHEST_R_HAT or ess < LOWEST_ESS for ess, spread in map(convergence, elements))
