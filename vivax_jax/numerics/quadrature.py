"""Gaussian quadrature rules."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float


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

    def next_polynomial(pair: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (previous, current), (middle, below, above) = pair, row
        following = ((centred - middle) * current - below * previous) / above
        return (current, following), following

    rows = (diagonal[:-1], jnp.concatenate([jnp.zeros(1), beside])[:-1], beside)
    polynomials = lax.scan(next_polynomial, (jnp.zeros(count), jnp.ones(count)), rows)[1]
    return shape + centred, -jnp.log1p(jnp.sum(polynomials**2, axis=0))
