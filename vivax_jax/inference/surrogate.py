"""A cheap stand-in for a posterior, fitted to a few of its values, from which exact draws are easy.

It is a mixture of Student t distributions times a bounded correction. The correction comes from a polynomial
fitted to the log density. Being bounded, it keeps the mixture's heavy tails and lets rejection sampling draw from it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_factor, cho_solve

from vivax_jax.inference.mixture import Mixture, PerPoint, Points

_HIGHEST_DEGREE = 4  # a quintic is no better, and swings more in the tails
_MOST_TERMS = 700
_POINTS_PER_TERM = 2
_LEAST_CORRECTION, _MOST_CORRECTION = np.log(0.15), np.log(3.0)
_UNTRUSTED = 0.02  # the outermost share of the fitted points, beyond which nothing is corrected
_BULK = 6.0  # points further than this below a typical log density count for less in the fit
_ROWS = 2048  # evaluated at once, which bounds the memory


class Polynomial(NamedTuple):
    """In the coordinates `whitening @ (position - centre)`. The last coefficient is of the mixture's log density."""

    centre: Float[np.ndarray, " dimensions"]
    whitening: Float[np.ndarray, "dimensions dimensions"]
    degree: int
    coefficients: Float[np.ndarray, " terms"]

    def terms(self, points: Points, log_mixture: PerPoint) -> Float[np.ndarray, "terms points"]:
        whitened = self.whitening @ (points - self.centre).T
        table = np.empty((_term_count(len(whitened), self.degree) + 1, len(points)))
        table[0], table[-1] = 1.0, log_mixture
        for first, last, coordinate, into in _products(len(whitened), self.degree):
            np.multiply(table[first:last], whitened[coordinate], out=table[into : into + last - first])
        return table

    def __call__(self, points: Points, log_mixture: PerPoint) -> PerPoint:
        blocks = (slice(start, start + _ROWS) for start in range(0, len(points), _ROWS))
        return np.concatenate([self.coefficients @ self.terms(points[rows], log_mixture[rows]) for rows in blocks])


class Surrogate(NamedTuple):
    """`polynomial` is the log of the correction, wherever the mixture's log density is at least `trusted_above`."""

    mixture: Mixture
    polynomial: Polynomial | None = None
    trusted_above: float = np.inf

    def log_density(self, points: Points) -> PerPoint:
        """Up to a constant."""
        log_mixture = self.mixture.log_density(points)
        return log_mixture + self._log_correction(points, log_mixture)

    def draw(self, generator: np.random.Generator, candidates: int) -> tuple[Points, PerPoint]:
        """The independent draws that rejection sampling keeps of so many candidates, and their log densities."""
        points = self.mixture.draw(generator, candidates)
        log_mixture = self.mixture.log_density(points)
        if self.polynomial is None:
            return points, log_mixture
        correction = self._log_correction(points, log_mixture)
        kept = generator.standard_exponential(candidates) > _MOST_CORRECTION - correction
        return points[kept], (log_mixture + correction)[kept]

    def _log_correction(self, points: Points, log_mixture: PerPoint) -> PerPoint:
        if self.polynomial is None:
            return np.zeros(len(points))
        bounded = np.clip(self.polynomial(points, log_mixture), _LEAST_CORRECTION, _MOST_CORRECTION)
        return np.where(log_mixture >= self.trusted_above, bounded, 0.0)


def points_needed(dimensions: int) -> int:
    """How many values the best polynomial that is affordable in so many dimensions should be fitted to."""
    return _POINTS_PER_TERM * _term_count(dimensions, _degree(dimensions, _MOST_TERMS))


def corrected(mixture: Mixture, points: Points, log_density: PerPoint, weights: PerPoint) -> Surrogate:
    """Fit the correction by weighted least squares.

    `log_density` is the posterior's, scaled to integrate to about 1, and `weights` are the points' shares of its mass.
    """
    possible = np.isfinite(log_density)
    points, log_density, weights = points[possible], log_density[possible], weights[possible]
    degree = _degree(points.shape[1], min(_MOST_TERMS, len(points) / (0.9 * _POINTS_PER_TERM)))
    if degree < 2:
        return Surrogate(mixture)
    (centre, scale), log_mixture = mixture.spread(), mixture.log_density(points)
    polynomial = Polynomial(centre, np.linalg.inv(scale), degree, np.zeros(0))

    importance = np.exp(np.minimum(log_density - weights @ log_density + _BULK, 0) / 2)
    terms = polynomial.terms(points, log_mixture) * importance
    normal = terms @ terms.T
    normal[np.diag_indices_from(normal)] *= 1 + 1e-8
    try:
        coefficients = cho_solve(cho_factor(normal), terms @ (importance * (log_density - log_mixture)))
    except np.linalg.LinAlgError:
        return Surrogate(mixture)
    return Surrogate(mixture, polynomial._replace(coefficients=coefficients), np.quantile(log_mixture, _UNTRUSTED))


def _term_count(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


def _degree(dimensions: int, most_terms: float) -> int:
    return max(
        degree for degree in range(_HIGHEST_DEGREE + 1) if not degree or _term_count(dimensions, degree) <= most_terms
    )


@functools.cache
def _products(dimensions: int, degree: int) -> list[tuple[int, int, int, int]]:
    """How each run of monomials comes from an earlier run: its rows, the coordinate to multiply by, and the new row.

    Within a degree, monomials are in order of their highest coordinate.
    """
    products, first, into = [], 0, 1
    for lower, coordinate in itertools.product(range(degree), range(dimensions)):
        first = _term_count(dimensions, lower - 1) if lower else 0
        count = math.comb(coordinate + lower, lower)
        products.append((first, first + count, coordinate, into))
        into += count
    return products
