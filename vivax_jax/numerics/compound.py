"""Distributions of compound Poisson and compound negative binomial counts.

Jumps of size k arrive in Poisson numbers with means w_k, all multiplied by one Gamma factor of mean 1
and shape α. The sum of the jumps has generating function (1 + Σ w_k (1 − z^k) / α)^(−α).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.numerics.roots import bisect

RECURSION_LIMIT = 2048  # the recursion is quadratic, so transforms take over beyond this count

_TILTS = 12
_DEEPEST = 38.5  # standard deviations at which a normal density underflows
_DAMPING = 30.0  # what wraps around a transform is scaled by exp(−30)
_SPREADS_PER_TRANSFORM = 64


class Compound(NamedTuple):
    """`weights` are w_1, w_2, ... and `total` is their sum with those left out. No `shape` means no factor."""

    weights: Float[Array, " jumps"]
    total: Float[Array, ""]
    shape: Float[Array, ""] | None


def log_laplace(exponent: Array, shape: Array | None) -> Array:
    """ln E exp(−G × exponent), for a Gamma factor G of mean 1, or for G = 1 if there is no shape."""
    return -exponent if shape is None else -shape * jnp.log1p(exponent / shape)


def pmf(counts: Compound, max_count: int) -> Float[Array, " counts"]:
    """P(0) ... P(max_count), each to a small relative error. Jumps left out must be rare or exceed max_count."""
    head = _recursion(counts, min(max_count, RECURSION_LIMIT))
    if max_count <= RECURSION_LIMIT:
        return head
    return jnp.concatenate([head, _transforms(counts, max_count)])


def wrapped_pmf(weights: Float[Array, " jumps"], shape: Array | None, size: int) -> Float[Array, " size"]:
    """The distribution of the count modulo `size`, to a small absolute error, if no jumps are left out."""
    # Σ w_k (1 − z^k) = (1 − z) Σ_j z^j Σ_(k>j) w_k, which keeps its digits near z = 1, where they matter.
    angles = 2 * jnp.pi / size * jnp.arange(size // 2 + 1)
    one_minus_z = lax.complex(2 * jnp.sin(angles / 2) ** 2, jnp.sin(angles))
    exponent = one_minus_z * jnp.fft.rfft(lax.cumsum(weights, reverse=True), size)
    return jnp.fft.irfft(jnp.exp(log_laplace(exponent, shape)), size)


def _recursion(counts: Compound, max_count: int) -> Float[Array, " counts"]:
    """Panjer's recursion. No term is negative, and rescaling carries it through counts whose chance underflows."""
    log_first = log_laplace(counts.total, counts.shape)
    if max_count == 0:
        return jnp.exp(log_first)[None]
    dispersion = 0.0 if counts.shape is None else 1 / counts.shape
    weights = counts.weights[:max_count] / (1 + dispersion * counts.total)
    jumps = jnp.arange(1.0, len(weights) + 1)

    def step(state: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], Array]:
        earlier, log_growth = state  # the latest first
        newest = (weights * (jumps + dispersion * (count - jumps))) @ earlier / count
        scale = lax.stop_gradient(jnp.maximum(newest, 1.0))
        earlier, log_growth = jnp.concatenate([newest[None], earlier[:-1]]) / scale, log_growth + jnp.log(scale)
        return (earlier, log_growth), earlier[0] * jnp.exp(log_first + log_growth)

    start = (jnp.zeros_like(weights).at[0].set(1.0), jnp.zeros(()))
    return jnp.concatenate([jnp.exp(log_first)[None], lax.scan(step, start, jnp.arange(1.0, max_count + 1))[1]])


class _Tilted(NamedTuple):
    """The distribution proportional to P(n) exp(tilt × n), which is again compound."""

    weights: Array
    log_scale: Array
    mean: Array
    variance: Array


def _tilt(counts: Compound, tilt: Array) -> _Tilted:
    jumps = jnp.arange(1.0, len(counts.weights) + 1)
    present = counts.weights > 1e-300
    weights = jnp.where(present, counts.weights, 1.0)
    weights = jnp.exp(jnp.where(present, jnp.log(weights) + tilt * jumps, -jnp.inf))
    # For a large total, the rounding in these differences would otherwise scale every chance alike.
    left_out = counts.total - counts.weights.sum()
    gains = jnp.where(
        tilt * jumps < 1, counts.weights * jnp.expm1(jnp.minimum(tilt * jumps, 1)), weights - counts.weights
    )
    exponent = jnp.where(left_out > 1e-13 * counts.total, left_out, 0) - gains.sum()
    dispersion = 0.0 if counts.shape is None else 1 / counts.shape
    weights /= 1 + dispersion * exponent
    mean = weights @ jumps
    return _Tilted(weights, log_laplace(exponent, counts.shape), mean, weights @ jumps**2 + dispersion * mean**2)


def _choose_tilts(counts: Compound, max_count: int) -> Float[Array, " tilts"]:
    """Evenly spaced in depth, the signed root of the deviance, over the counts whose chances do not underflow."""

    def depth_and_mean(tilt: Array) -> tuple[Array, Array]:
        tilted = _tilt(counts, tilt)
        return jnp.sign(tilt) * jnp.sqrt(2 * jnp.maximum(tilt * tilted.mean - tilted.log_scale, 0)), tilted.mean

    def reaching(depth: Array, mean: Array) -> Array:
        def is_below(tilt: Array) -> Array:  # false for the NaN of a tilt at which the sum diverges
            found = depth_and_mean(tilt)
            return (found[0] < -_DEEPEST) | ((found[0] <= depth) & (found[1] < mean))

        return bisect(is_below, -40.0, 40.0, steps=42)

    ends = jax.vmap(partial(reaching, jnp.array(_DEEPEST)))(jnp.array([RECURSION_LIMIT, max_count], float))
    depths = jax.vmap(depth_and_mean)(ends)[0]
    return jax.vmap(reaching, (0, None))(jnp.linspace(depths[0], depths[1], _TILTS), jnp.array(max_count, float))


def _transforms(counts: Compound, max_count: int) -> Float[Array, " counts"]:
    """The counts past the recursion's, each from the transform of the tilted distribution centred nearest to it."""
    fixed = lax.stop_gradient(counts)  # any tilt gives the same answer
    tilts = _choose_tilts(fixed, max_count)
    spread = jnp.sqrt(jax.vmap(partial(_tilt, fixed))(tilts).variance.max())
    wanted = jnp.arange(RECURSION_LIMIT + 1, max_count + 1)

    def with_size(size: int) -> Array:
        def transform(tilt: Array, best: Array, values: Array) -> tuple[Array, Array]:
            tilted = _tilt(counts, tilt)
            log_bound = tilted.log_scale - tilt * wanted
            wrapped = wrapped_pmf(tilted.weights, counts.shape, size)[wanted & (size - 1)]
            return jnp.minimum(log_bound, best), jnp.where(log_bound < best, wrapped, values)

        step = jax.checkpoint(lambda state, tilt: (transform(tilt, *state), None))
        start = (jnp.full(len(wanted), jnp.inf), jnp.zeros(len(wanted)))
        log_bound, values = lax.scan(step, start, tilts - _DAMPING / size)[0]
        return jnp.maximum(values, 0) * jnp.exp(log_bound)

    # A transform need only span the tilted distributions, or else all the counts with room for the damping.
    whole, short = (2 ** int(np.ceil(np.log2(each))) for each in (4 * max_count, 256 * np.sqrt(max_count)))
    if 4 * short > whole:
        return with_size(whole)
    return lax.cond(_SPREADS_PER_TRANSFORM * spread <= short, partial(with_size, short), partial(with_size, whole))
