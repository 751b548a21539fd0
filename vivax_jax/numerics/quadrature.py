"""Gaussian quadrature rules."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.numerics.roots import bisect


def legendre_rule(count: int) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, " count"]]:
    """Nodes and weights for integrals over (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gamma_rule(shape: Float[Array, ""], count: int) -> tuple[Float[Array, " count"], Float[Array, " count"]]:
    """Nodes and log weights for means over a Gamma(shape, rate 1) variable; differentiable in shape.

    The nodes are eigenvalues of the Laguerre recurrence (Golub and Welsch 1969). The weights come
    from the recurrence itself, since eigenvectors lose the relative accuracy of the smallest.
    """
    degrees = jnp.arange(count)
    diagonal = 2.0 * degrees  # centred on the mean, so that a large shape costs no digits
    beside = jnp.sqrt(degrees[1:] * (degrees[1:] - 1 + shape))
    centred = jnp.linalg.eigvalsh(jnp.diag(diagonal) + jnp.diag(beside, 1) + jnp.diag(beside, -1))

    return shape + centred, _log_weights(centred, diagonal, beside)


def gauss_rule(
    points: Float[Array, " points"], masses: Float[Array, " points"], count: int
) -> tuple[Float[Array, " count"], Float[Array, " count"]]:
    """The few nodes and weights that keep most moments of a distribution on many points; differentiable in both.

    The recurrence of its orthogonal polynomials is from Stieltjes' procedure. Their roots are found by bisection, since
    a batch of LAPACK's eigenvalues can hang a processor (see `linear`).
    """

    def next_row(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        previous, current, below = state
        middle = jnp.sum(points * current**2)
        following = (points - middle) * current - below * previous
        above = jnp.sqrt(jnp.sum(following**2))
        return (current, following / above, above), (middle, below)

    first = (jnp.zeros_like(points), jnp.sqrt(masses / masses.sum()), jnp.zeros(()))
    diagonal, beside = lax.scan(next_row, first, length=count)[1]

    def polynomials(at: Array) -> Array:
        found = [jnp.zeros_like(at), jnp.ones_like(at)]
        for degree in range(count):
            found.append((at - diagonal[degree]) * found[-1] - beside[degree] ** 2 * found[-2])
        return jnp.stack(found[1:])

    def is_below(at: Array) -> Array:
        """By Sturm's theorem, the changes of sign count the roots above."""
        return jnp.diff(polynomials(at) > 0, axis=0).sum(axis=0) >= count - np.arange(count)

    rough = bisect(is_below, jnp.full(count, points.min()), jnp.full(count, points.max()), steps=45)
    value, slope = jax.jvp(lambda at: polynomials(at)[-1], (rough,), (jnp.ones(count),))
    nodes = rough - value / slope  # this step of Newton's gives the derivatives
    return nodes, jnp.exp(_log_weights(nodes, diagonal, beside[1:]))


def _log_weights(nodes: Array, diagonal: Array, beside: Array) -> Array:
    def next_polynomial(pair: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (previous, current), (middle, below, above) = pair, row
        following = ((nodes - middle) * current - below * previous) / above
        return (current, following), following

    rows = (diagonal[:-1], jnp.concatenate([jnp.zeros(1), beside])[:-1], beside)
    polynomials = lax.scan(next_polynomial, (jnp.zeros_like(nodes), jnp.ones_like(nodes)), rows)[1]
    return -jnp.log1p(jnp.sum(polynomials**2, axis=0))
