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


def _normal_scores(draws: Chains) -> Chains:
    # Ties share their mean rank. scipy.stats would do this, and add a third to the time it takes to import a model.
    ordered = np.sort(draws, axis=None)
    ranks = (np.searchsorted(ordered, draws, "left") + np.searchsorted(ordered, draws, "right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def bulk_ess(draws: Chains) -> float:
    """NaN for a quantity that never varies."""
    if np.ptp(draws) == 0:
        return np.nan
    ess = float(effective_sample_size(_normal_scores(_split(draws))))
    # Anticorrelated draws can drive the estimate through infinity; Stan's cap holds it.
    most = draws.size * np.log10(draws.size)
    return ess if 0 < ess < most else most


def r_hat(draws: Chains) -> float:
    """The worse of the values for location and for spread. NaN for a quantity that never varies."""
    if np.ptp(draws) == 0:
        return np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        both = [gelman_rubin(_normal_scores(_split(each))) for each in (draws, np.abs(draws - np.median(draws)))]
    return float(np.nanmax(both))


def convergence(draws: Chains) -> tuple[float, float]:
    """`bulk_ess` and `r_hat`. A fit asks several times for the same draws."""
    return _convergence(np.asarray(draws, float).tobytes(), len(draws))


@functools.lru_cache(maxsize=64)
def _convergence(content: bytes, chains: int) -> tuple[float, float]:
    draws = np.frombuffer(content).reshape(chains, -1)
    return bulk_ess(draws), r_hat(draws)


def has_mixed(draws: Float[np.ndarray, "chains draws ..."]) -> bool:
    """Whether every element passes both checks."""
    elements = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    return not any(spread > HIGHEST_R_HAT or ess < LOWEST_ESS for ess, spread in map(convergence, elements))
