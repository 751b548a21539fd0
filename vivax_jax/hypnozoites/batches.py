"""The number of hypnozoites in one bite, geometric or negative binomial, and the time they take to leave."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.hypnozoites.parameters import Hypnozoites, chance_of_any, mean_batch
from vivax_jax.numerics.quadrature import legendre_rule

Scalar = Float[Array, ""]

LARGEST_BATCH = 16_384

_TAIL_TERMS = 4096
_NODES = 64
_TINY = 1e-150  # stands in for a mean of 0 under a logarithm


def batch_shape(parasite: Hypnozoites) -> Scalar:
    return jnp.ones(()) if parasite.batch_shape is None else parasite.batch_shape


def batch_log_pmf(parasite: Hypnozoites, mean: Scalar, max_count: int) -> Float[Array, " counts"]:
    """ln P(0) ... ln P(max_count) for a batch thinned to this mean."""
    shape, counts = batch_shape(parasite), jnp.arange(1.0, max_count + 1)
    steps = jnp.log((shape + counts - 1) / (shape + mean) * (mean + _TINY) / counts)
    return jnp.pad(jnp.cumsum(steps), (1, 0)) - shape * jnp.log1p(mean / shape)


def batch_tail(parasite: Hypnozoites, mean: Scalar, max_count: int) -> Float[Array, " counts"]:
    """P(at least 1) ... P(at least max_count), each to a small relative error."""
    if parasite.batch_shape is None:
        return jnp.exp(jnp.arange(1, max_count + 1) * (jnp.log(mean + _TINY) - jnp.log1p(mean)))
    chances = jnp.exp(batch_log_pmf(parasite, mean, max_count + _TAIL_TERMS))
    # What lies past the last term: by subtraction if that leaves enough digits, else as a geometric series.
    missing = 1 - chances.sum()
    beyond = jnp.where(missing > 1e-7, missing, chances[-1] * mean / parasite.batch_shape)
    return lax.cumsum(chances, reverse=True)[1 : max_count + 1] + beyond


def lifetime(parasite: Hypnozoites, mean: Scalar) -> Scalar:
    """The expected time until a batch of this mean is spent, in mean dormancies: ∫₀^mean (1 − Φ(s)) / s ds."""
    if parasite.batch_shape is None:
        return jnp.log1p(mean)
    # Even in ln(scale + s), the nodes keep clear of Φ's singularity and follow its decay.
    scale = lax.stop_gradient(parasite.batch_shape / (1 + parasite.batch_shape))
    nodes, weights = legendre_rule(_NODES)
    span = jnp.log1p((mean + _TINY) / scale)
    return weights @ (chance_of_any(parasite, scale * jnp.expm1(span * nodes)) * (span / -jnp.expm1(-span * nodes)))


def log_mean_with_lifetime(parasite: Hypnozoites, target: Scalar) -> Scalar:
    """The logarithm of the inverse of `lifetime`, for a target no higher than a whole bite's."""
    geometric = jnp.log(jnp.expm1(target))
    if parasite.batch_shape is None:
        return geometric
    highest = jnp.log(mean_batch(parasite) + _TINY) + 1

    def newton(_: int, log_mean: Scalar) -> Scalar:  # converges from anywhere, the function being convex
        mean = jnp.exp(log_mean)
        return jnp.minimum(log_mean - (lifetime(parasite, mean) - target) / chance_of_any(parasite, mean), highest)

    return lax.fori_loop(0, 24, newton, geometric)
