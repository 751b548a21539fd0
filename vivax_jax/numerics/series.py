"""Arithmetic on batches of truncated power series.

Coefficients run along the first axis, so that each loop step works on a whole contiguous batch.
Reverse mode through these loops would store every step. The adjoints written here cost one more
product each. They allow `grad` and `hessian`, but not `jvp` on its own.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.special import comb

Series = Float[Array, "terms batch"]

_UNROLL = 4  # more compiles slowly and runs no faster


def _degrees(terms: int) -> Float[np.ndarray, "terms 1"]:
    return np.arange(terms, dtype=float)[:, None]


def _row(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def _rows(values: Array, start: Array, count: int) -> Array:
    return lax.dynamic_slice_in_dim(values, start, count, allow_negative_indices=False)


def powers(base: Float[Array, "*rows 1 batch"], terms: int) -> Float[Array, "*rows terms batch"]:
    """`base` to each degree, by repeated squaring, which is several times quicker than `exp`."""
    found = jnp.ones((terms, 1))
    for bit in range((terms - 1).bit_length()):
        base = base * base if bit else lax.optimization_barrier(base)
        found *= jnp.where(np.arange(terms)[:, None] >> bit & 1, base, 1.0)
    return found * jnp.ones_like(base)


def _product(left: Series, right: Series) -> Series:
    terms = len(left)
    padded = jnp.concatenate([jnp.zeros_like(right), right])

    def add_term(degree: Array, total: Series) -> Series:
        return total + _row(left, degree) * _rows(padded, terms - degree, terms)

    return lax.fori_loop(0, terms, add_term, jnp.zeros_like(left), unroll=_UNROLL)


def _correlation(weights: Series, values: Series) -> Series:
    """Σ_k weights[k] values[n + k]: the transpose of multiplying by `weights`."""
    terms = len(weights)
    padded = jnp.concatenate([values, jnp.zeros_like(values)])

    def add_term(degree: Array, total: Series) -> Series:
        return total + _row(weights, degree) * _rows(padded, degree, terms)

    return lax.fori_loop(0, terms, add_term, jnp.zeros_like(weights), unroll=_UNROLL)


@jax.custom_vjp
def multiply(left: Series, right: Series) -> Series:
    return _product(left, right)


multiply.defvjp(
    lambda left, right: (_product(left, right), (left, right)),
    lambda saved, cotangent: (_correlation(saved[1], cotangent), _correlation(saved[0], cotangent)),
)


@jax.custom_vjp
def exponential(exponent: Series) -> Series:
    """exp(a), from g_n = Σ_k k a_k g_(n−k) / n."""
    return _exponential_forward(exponent)[0]


def _exponential_forward(exponent: Series) -> tuple[Series, Series]:
    terms = len(exponent)
    padded = jnp.concatenate([jnp.zeros_like(exponent), exponent * _degrees(terms)])

    # Carrying the newest coefficient, rather than reading it from the sums, lets them update in place.
    def pass_on(degree: Array, state: tuple[Series, Array]) -> tuple[Series, Array]:
        sums, newest = state
        sums += newest * _rows(padded, terms - degree, terms)
        return sums, _row(sums, degree + 1) / (degree + 1)

    first = jnp.exp(exponent[0])
    sums, _ = lax.fori_loop(0, terms - 1, pass_on, (jnp.zeros_like(exponent), first))
    result = jnp.where(_degrees(terms) == 0, first, sums / np.maximum(_degrees(terms), 1))
    return result, result


exponential.defvjp(_exponential_forward, lambda result, cotangent: (_correlation(result, cotangent),))


def _shift_matrix(shift: float, terms: int) -> Float[np.ndarray, "rows terms"]:
    new, old = np.indices((terms, terms))
    both = [comb(old, new) * each ** np.maximum(old - new, 0) for each in (shift, -shift)]
    return np.stack(both, axis=1).reshape(2 * terms, terms)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def shift_both_ways(series: Series, shift: float) -> Float[Array, "terms 2*batch"]:
    """The batch of F(z + shift), followed by the batch of F(z − shift)."""
    return _shift_forward(series, shift)[0]


def _shift_forward(series: Series, shift: float) -> tuple[Series, None]:
    return (_shift_matrix(shift, len(series)) @ series).reshape(len(series), -1), None


def _shift_backward(shift: float, _: None, cotangent: Series) -> tuple[Series]:
    # Left to itself XLA multiplies by the transpose in place, twenty times slower.
    terms = len(cotangent)
    return (_shift_matrix(shift, terms).T.copy() @ cotangent.reshape(2 * terms, -1),)


shift_both_ways.defvjp(_shift_forward, _shift_backward)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def power_sums(
    weights: Float[Array, "parts batch"], ratios: Float[Array, "parts batch"], count: int
) -> Float[Array, "count batch"]:
    """Σ over parts of weight × ratio^k, for k = 1 ... count."""
    return _power_sums_forward(weights, ratios, count)[0]


def _power_sums_forward(weights: Array, ratios: Array, count: int) -> tuple[Series, tuple[Array, Array]]:
    def next_power(powered: Array, _: None) -> tuple[Array, Array]:
        powered *= ratios
        return powered, jnp.ones(len(ratios)) @ powered

    return lax.scan(next_power, weights, length=count)[1], (weights, ratios)


def _power_sums_backward(count: int, saved: tuple[Array, Array], cotangent: Series) -> tuple[Array, Array]:
    weights, ratios = saved

    def horner(coefficients: Series) -> Array:
        def step(done: Array, total: Array) -> Array:
            return total * ratios + _row(coefficients, count - 1 - done)

        return lax.fori_loop(0, count, step, jnp.zeros_like(ratios), unroll=_UNROLL)

    return ratios * horner(cotangent), weights * horner(cotangent * (_degrees(count) + 1))


power_sums.defvjp(_power_sums_forward, _power_sums_backward)
