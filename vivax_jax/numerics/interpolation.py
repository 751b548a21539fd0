"""A smooth function over a span, from a polynomial through its values at a few points."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

SAMPLED = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2  # Chebyshev's points, as shares of the span


def between_samples(
    values: Float[Array, "samples ..."], shares: Float[ArrayLike, " points"]
) -> Float[Array, "points ..."]:
    """From its values at the `SAMPLED` shares of the span."""
    return jnp.tensordot(jnp.vander(jnp.asarray(shares), len(SAMPLED)) @ np.linalg.inv(np.vander(SAMPLED)), values, 1)
