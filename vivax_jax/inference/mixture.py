"""A mixture of Student t distributions, which covers a posterior with tails to spare."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from vivax_jax.inference.target import Mode

Points = Float[np.ndarray, "points dimensions"]
PerPoint = Float[np.ndarray, " points"]

_FREEDOM = 6.0  # degrees of freedom of every component
_WIDENING = 1.1  # of the variance of a normal approximation
_LEAST_SHARE, _NEGLIGIBLE = 0.05, 1e-6  # for a mode, whose mass the normal approximation may underrate
_NET_SHARE, _NET_WIDTH = 0.25, 2.5
_ITERATIONS = 12


class Mixture(NamedTuple):
    """Component k is `centres[k] + scales[k] @ t`, for a standard multivariate t."""

    shares: Float[np.ndarray, " components"]
    centres: Float[np.ndarray, "components dimensions"]
    scales: Float[np.ndarray, "components dimensions dimensions"]

    def draw(self, generator: np.random.Generator, count: int) -> Points:
        """Independent draws."""
        standard = generator.standard_normal((count, self.centres.shape[1]))
        standard *= np.sqrt(_FREEDOM / generator.chisquare(_FREEDOM, count))[:, None]
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], generator.random(count))
        for component, (centre, scale) in enumerate(zip(self.centres, self.scales, strict=True)):
            own = np.flatnonzero(chosen == component)
            standard[own] = centre + standard[own] @ scale.T
        return standard

    def log_density(self, points: Points) -> PerPoint:
        terms = self._log_terms(self._distances(points))
        largest = terms.max(axis=0)
        return largest + np.log(np.exp(terms - largest).sum(axis=0))

    def spread(self) -> tuple[Float[np.ndarray, " dimensions"], Float[np.ndarray, "dimensions dimensions"]]:
        """The centre and scale of one component that would stand for all."""
        centre = self.shares @ self.centres
        offsets = self.centres - centre
        within = np.einsum("k,kij,klj->il", self.shares, self.scales, self.scales)
        return centre, np.linalg.cholesky(within + (self.shares * offsets.T) @ offsets)

    def with_safety_net(self) -> "Mixture":
        """With a wide component added, for tails that curve away from the others."""
        centre, scale = self.spread()
        return Mixture(
            np.append((1 - _NET_SHARE) * self.shares, _NET_SHARE),
            np.vstack([self.centres, centre]),
            np.concatenate([self.scales, _NET_WIDTH * scale[None]]),
        )

    def _distances(self, points: Points) -> Float[np.ndarray, "components points"]:
        """Squared, in each component's own scale."""
        standard = np.linalg.inv(self.scales) @ (np.ascontiguousarray(points.T) - self.centres[..., None])
        return np.einsum("kdn,kdn->kn", standard, standard)

    def _log_terms(self, distances: np.ndarray) -> Float[np.ndarray, "components points"]:
        half = self.centres.shape[1] / 2
        constant = gammaln(_FREEDOM / 2 + half) - gammaln(_FREEDOM / 2) - half * np.log(_FREEDOM * np.pi)
        heights = constant + np.log(self.shares) - np.linalg.slogdet(self.scales)[1]
        return heights[:, None] - (_FREEDOM / 2 + half) * np.log(1 + distances / _FREEDOM)


def around(modes: Sequence[Mode]) -> Mixture:
    """A component for each distinct mode, with the share of the mass that its height and curvature suggest."""
    distinct: list[Mode] = []
    for mode in modes:
        if all(np.linalg.norm(np.linalg.solve(each.scale, mode.position - each.position)) > 1 for each in distinct):
            distinct.append(mode)
    centres, scales = np.array([mode.position for mode in distinct]), np.array([mode.scale for mode in distinct])
    log_masses = np.linalg.slogdet(scales)[1] - [mode.potential for mode in distinct]
    masses = np.exp(log_masses - log_masses.max())
    kept = masses > _NEGLIGIBLE
    shares = np.maximum(masses[kept], _LEAST_SHARE)
    return Mixture(shares / shares.sum(), centres[kept], np.sqrt(_WIDENING) * scales[kept])


def refitted(mixture: Mixture, points: Points, weights: PerPoint, components: int) -> Mixture:
    """Fit to weighted points by expectation-maximisation, after splitting the mixture into so many components.

    The weights sum to 1. Each component keeps a little of its old shape, so none collapses onto a few points.
    """
    while len(mixture.shares) < components:
        mixture = _split(mixture)
    dimensions, effective = points.shape[1], 1 / (weights @ weights)
    earlier, columns = mixture.scales @ mixture.scales.swapaxes(1, 2), np.ascontiguousarray(points.T)
    memory = (dimensions + 2) / effective
    for _ in range(_ITERATIONS):
        distances = mixture._distances(points)
        terms = mixture._log_terms(distances)
        belonging = np.exp(terms - terms.max(axis=0))
        belonging *= weights / belonging.sum(axis=0)
        masses, pulls = belonging.sum(axis=1) + memory, belonging * (_FREEDOM + dimensions) / (_FREEDOM + distances)
        centres = (pulls @ points + memory * mixture.centres) / (pulls.sum(axis=1) + memory)[:, None]
        offsets = columns - centres[..., None]
        scatter = (offsets * pulls[:, None]) @ offsets.swapaxes(1, 2) + memory * earlier
        mixture = Mixture(masses / masses.sum(), centres, np.linalg.cholesky(scatter / masses[:, None, None]))
    return mixture._replace(scales=np.sqrt(_WIDENING) * mixture.scales)


def _split(mixture: Mixture) -> Mixture:
    """Cut the component with the most mass and length in two, across its longest axis."""
    axes, lengths, _ = np.linalg.svd(mixture.scales)
    at = int(np.argmax(mixture.shares * lengths[:, 0]))
    axis = axes[at, :, 0] * np.sign(axes[at, np.abs(axes[at, :, 0]).argmax(), 0])  # a sign that rounding cannot flip
    shares, centres, scales = (np.concatenate([each, each[at : at + 1]]) for each in mixture)
    shares[[at, -1]] /= 2
    centres[[at, -1]] += np.outer([0.7, -0.7], lengths[at, 0] * axis)
    scales[[at, -1]] -= 0.3 * np.outer(axis, axis) @ mixture.scales[at]
    return Mixture(shares, centres, scales)
