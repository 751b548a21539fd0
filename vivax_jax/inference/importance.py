"""What the ratios of a posterior to a surrogate, at the surrogate's own draws, say about a chain that proposes them."""

from typing import NamedTuple

import numpy as np

from vivax_jax.inference.mixture import PerPoint

_HIGHEST_PARETO_K = 0.7  # Vehtari et al. 2024
# Pareto k knows only the tail's shape. That is harmless while no one point holds much of the mass, or many draws.
_HARMLESS_SHARE, _HARMLESS_REPEATS = 0.005, 8


class Ratios(NamedTuple):
    """`shares` are the ratios in rising order, scaled to sum to 1. `acceptances` are the chances of leaving each."""

    shares: PerPoint
    acceptances: PerPoint

    @classmethod
    def of(cls, log_ratios: PerPoint) -> "Ratios":
        shares = np.sort(normalised(log_ratios))
        count = len(shares)
        # A proposal with a larger ratio is always accepted, and a smaller one in proportion.
        acceptances = (np.cumsum(shares) / np.maximum(shares, 1e-300) + np.arange(count)[::-1]) / count
        return cls(shares, np.maximum(acceptances, 1 / count))

    @property
    def acceptance(self) -> float:
        return float(self.shares @ self.acceptances)

    @property
    def largest(self) -> float:
        """Over the mean. A chain that reaches this point stays there for about so many proposals."""
        return float(self.shares[-1] * len(self.shares))

    def autocorrelation_time(self, thinning: int = 1) -> float:
        """About how many draws are worth one independent draw, if each takes `thinning` proposals."""
        staying = (1 - self.acceptances) ** thinning
        return float(self.shares @ ((1 + staying) / (1 - staying)))

    def has_safe_tail(self, thinning: int = 1) -> bool:
        """False if still larger ratios are to be expected, where the surrogate misses part of the posterior."""
        harmless = max(_HARMLESS_SHARE * len(self.shares), _HARMLESS_REPEATS * thinning)
        return bool(self.largest < harmless or self.pareto_k() < _HIGHEST_PARETO_K)

    def pareto_k(self) -> float:
        """The shape of a generalised Pareto law fitted to the largest ratios (Zhang and Stephens 2009)."""
        count = int(min(len(self.shares) / 5, 3 * np.sqrt(len(self.shares))))
        if count < 5:
            return np.nan
        excesses = self.shares[-count:] - self.shares[-count - 1]
        quartile, grid = excesses[int(count / 4 + 0.5) - 1], 30 + int(np.sqrt(count))
        if not quartile > 1e-100 * excesses[-1]:
            return np.inf if excesses[-1] > self.shares[-count - 1] else 0.0
        rates = 1 / excesses[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
        shapes = np.log1p(-np.outer(rates, excesses)).mean(axis=1)
        rate = normalised(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
        return float((count * np.log1p(-rate * excesses).mean() + 10 * 0.5) / (count + 10))


def normalised(log_weights: PerPoint) -> PerPoint:
    """Weights that sum to 1. They are equal if all are 0."""
    largest = log_weights.max()
    weights = np.exp(log_weights - largest) if largest > -np.inf else np.ones(len(log_weights))
    return weights / weights.sum()


def effective_size(weights: PerPoint) -> float:
    """Of weights that sum to 1."""
    return float(1 / (weights @ weights))
