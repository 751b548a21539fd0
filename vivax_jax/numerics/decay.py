"""Exponential decay without cancellation, in forms that vectorise. XLA's `expm1` is a library call per number."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_SMALL = 0.03  # below this the series is good to 1e-16, and above it the subtraction to 1e-14


def _series(exponent: Array) -> Array:
    total = jnp.zeros_like(exponent)
    for degree in range(8, 0, -1):
        total = 1 / math.factorial(degree) - exponent * total
    return total


@jax.custom_jvp
def fraction_lost(exponent: Float[Array, "..."]) -> Float[Array, "..."]:
    """1 − exp(−x), for x ≥ 0."""
    return jnp.where(exponent < _SMALL, exponent * _series(jnp.minimum(exponent, _SMALL)), 1 - jnp.exp(-exponent))


@fraction_lost.defjvp
def _fraction_lost_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return fraction_lost(primals[0]), tangents[0] * jnp.exp(-primals[0])


def mean_remaining(exponent: Float[Array, "..."]) -> Float[Array, "..."]:
    """(1 − exp(−x)) / x, the mean of exp(−u) from 0 to x ≥ 0. Its derivatives are right at 0 too."""
    small = exponent < _SMALL
    large = jnp.where(small, 1.0, exponent)
    return jnp.where(small, _series(jnp.where(small, exponent, 0.0)), (1 - jnp.exp(-large)) / large)


def decaying_sums(
    factors: Float[Array, "*batch steps"], additions: Float[Array, "*batch steps"], longest: int
) -> Float[Array, "*batch steps"]:
    """x[i] = factors[i] x[i − 1] + additions[i], for runs laid end to end.

    Each run begins with a factor of 0 and has at most `longest` steps. Every pass doubles the steps
    combined, so the loop takes log₂(longest) passes.
    """

    def double(pair: tuple[Array, Array], shift: Array) -> tuple[tuple[Array, Array], None]:
        factors, sums = pair
        return (factors * jnp.roll(factors, shift, -1), sums + factors * jnp.roll(sums, shift, -1)), None

    return lax.scan(double, (factors, additions), 2 ** jnp.arange((longest - 1).bit_length()))[0][1]
