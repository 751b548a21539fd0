"""Binomial, Poisson and geometric draws by exact inversion of one uniform. Counts are whole numbers held as floats.

Rejection samplers loop until the unluckiest element is done. Here nearly every element takes one pass: a small
mean sums the first probabilities, and a large one takes an expansion about the normal quantile, in the manner of
Giles (2016). The few elements that this leaves in doubt are then settled one by one, by a full sum.
"""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev
from scipy import special

from vivax_jax.numerics.logarithm import positive_log
from vivax_jax.numerics.random import Stream, exponential, uniform

POISSON_TRIALS = 2.0**100  # a binomial of this many trials is Poisson to far better than rounding

_LEAST_LARGE_MEAN = 10
_FIRST_TERMS = 22  # enough for all but 1 in 1,400 draws, at worst
_TERMS_AT_ONCE = 32
_SHORTEST_ROW = 64  # that is worth a pass of a loop
_IN_DOUBT = -1.0
_HALF_WIDTH = 1.2  # of the range of √(4 − ln 4u(1 − u)) that the normal quantile's polynomial covers
_NORMAL_ERROR = 1e-10


def binomial(stream: Stream, trials: ArrayLike, chance: ArrayLike) -> Float[Array, "..."]:
    """Successes in `trials` tries, one draw for each stream. A chance beyond 0 or 1 counts as that bound."""
    return binomial_quantile(uniform(stream), trials, chance)


def poisson(stream: Stream, mean: ArrayLike) -> Float[Array, "..."]:
    return binomial(stream, POISSON_TRIALS, jnp.asarray(mean) / POISSON_TRIALS)


def geometric(stream: Stream, mean: ArrayLike) -> Float[Array, "..."]:
    """On 0, 1, 2, ..."""
    return jnp.floor(exponential(stream) / _log1p(1 / jnp.maximum(mean, 1e-300)))


def binomial_quantile(level: Float[Array, "..."], trials: ArrayLike, chance: ArrayLike) -> Float[Array, "..."]:
    """The least count whose cumulative probability reaches `level`, which lies from 2⁻⁵² to 1 − 2⁻⁵²."""
    shape = level.shape
    level, trials, chance = (
        jnp.broadcast_to(jnp.asarray(each, float), shape).ravel() for each in (level, trials, chance)
    )
    mirrored = chance > 0.5
    problem = (jnp.where(mirrored, 1 - level, level), trials, jnp.maximum(jnp.minimum(chance, 1 - chance), 0))

    def settle(counts: Array) -> Array:
        at = jnp.where(counts < 0, jnp.arange(len(counts), dtype=np.uint32), 0).max()
        return counts.at[at].set(_full_sum(*(each[at] for each in problem)))

    if len(shape) > 1 and shape[-1] >= _SHORTEST_ROW:
        rows = (each.reshape(-1, shape[-1]) for each in problem)
        counts = lax.platform_dependent(*rows, cpu=_row_by_row, default=_either_way).ravel()
    else:
        counts = _either_way(*problem)
    counts = lax.while_loop(lambda counts: (counts < 0).any(), settle, counts)
    return jnp.where(mirrored, trials - counts, counts).reshape(shape)


def _either_way(level: Array, trials: Array, chance: Array) -> Array:
    problem = level, trials, chance
    return jnp.where(trials * chance < _LEAST_LARGE_MEAN, _first_terms(*problem), _expansion(*problem))


def _row_by_row(level: Array, trials: Array, chance: Array) -> Array:
    """The same, but the expansion, which is three quarters of the work, is only for rows that have a large mean."""

    def expand(state: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, counts = state
        row = waiting.max()
        own = [
            lax.dynamic_index_in_dim(each, row, allow_negative_indices=False)
            for each in (counts, level, trials, chance)
        ]
        expanded = jnp.where(own[2] * own[3] < _LEAST_LARGE_MEAN, own[0], _expansion(*own[1:]))
        counts = lax.dynamic_update_index_in_dim(counts, expanded, row, 0, allow_negative_indices=False)
        return jnp.where(waiting < row, waiting, -1), counts

    waiting = jnp.where((trials * chance < _LEAST_LARGE_MEAN).all(axis=1), -1, np.arange(len(level)))
    return lax.while_loop(lambda state: state[0].max() >= 0, expand, (waiting, _first_terms(level, trials, chance)))[1]


def _log1p(x: Array) -> Array:
    """ln(1 + x) to 1e-13 relative, in a form that vectorises."""
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6)))))
    return jnp.where(jnp.abs(x) < 0.004, series, positive_log(1 + x))


def _first_terms(level: Array, trials: Array, chance: Array) -> Array:
    odds = chance / (1 - chance)
    scale = (trials + 1) * odds
    mass = jnp.exp(trials * _log1p(-chance))
    count = jnp.zeros_like(mass)
    for successes in range(1, _FIRST_TERMS + 1):
        level = level - mass
        count = jnp.where(level > 0, successes, count)
        mass = mass * (scale * (1 / successes) - odds)
    return jnp.where(count < _FIRST_TERMS, jnp.minimum(count, trials), _IN_DOUBT)


def _continuous_quantile(normal: Array, trials: Array, chance: Array) -> tuple[Array, Array]:
    """The x at which I₁₋ₚ(n + 1 − x, x) = Φ(normal), whose floor is the count, and a bound on its error.

    It is the Cornish-Fisher series with Sheppard's corrections. The bound is empirical: about twice the largest
    error at any mean of 10 or more, which the tests scan.
    """
    pq, skew, square = chance * (1 - chance), 1 - 2 * chance, normal * normal
    variance = trials * pq
    inverse = lax.rsqrt(variance)
    first = skew * (square - 1) * (1 / 6)
    second = normal * (14 * pq - 2 - square * (1 + 2 * pq)) * (1 / 72)
    third = skew * (2 + pq) * (square * (3 * square + 7) - 16) * (1 / 1620)
    by_power = (2684 - pq * (5416 + 1732 * pq), pq * (1612 + 1024 * pq) - 548, pq * (468 + 36 * pq) - 207)
    fourth = normal * (by_power[0] + square * (by_power[1] + square * by_power[2])) * (1 / 155520)
    shift = 0.5 + first + inverse * (variance * normal + second + inverse * (third + inverse * fourth))
    return trials * chance + shift, (0.025 + 0.005 * square**3) * inverse**4 + _NORMAL_ERROR * variance * inverse


@functools.cache
def _normal_coefficients() -> list[Any]:
    def ratio(x: Any) -> Any:
        depth = (x * _HALF_WIDTH + _HALF_WIDTH + 2) ** 2 - 4
        centred = np.sqrt(-np.expm1(-depth))
        return -special.ndtri(np.exp(-depth) / (2 + 2 * centred)) / centred

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(ratio, 23)).tolist()


def _normal_quantile(level: Array) -> Array:
    """Φ⁻¹ to `_NORMAL_ERROR`, or NaN beyond the far tails (about 1 in 10 million). XLA's does not vectorise."""
    x = (jnp.sqrt(4 - positive_log(4 * level * (1 - level))) - 2) * (1 / _HALF_WIDTH) - 1
    terms, power = [*_normal_coefficients()], x
    while len(terms) > 1:  # Estrin's scheme, whose steps need not wait for each other
        terms = [low + power * high for low, high in itertools.zip_longest(terms[::2], terms[1::2], fillvalue=0.0)]
        power = power * power
    return jnp.where(x <= 1, (2 * level - 1) * terms[0], jnp.nan)


def _expansion(level: Array, trials: Array, chance: Array) -> Array:
    estimate, error = _continuous_quantile(_normal_quantile(level), trials, chance)
    count = jnp.floor(estimate + error)
    return jnp.where((estimate - error >= count) & (count >= 1) & (count < trials), count, _IN_DOUBT)


def _full_sum(level: Array, trials: Array, chance: Array) -> Array:
    """One count, from every probability that matters. They are built from their ratios and then normalised."""
    odds, reach = chance / (1 - chance), 9 * jnp.sqrt(trials * chance) + 24
    least = jnp.maximum(jnp.floor(trials * chance - reach), 0)
    most = jnp.minimum(trials * chance + reach, trials)
    up_to = np.tri(_TERMS_AT_ONCE)

    def add(state: Any) -> Any:
        """The first sweep finds the total. The second counts the partial sums short of `level` times that."""
        first, log_mass, total, target, count, sweep = state
        counts = first + np.arange(_TERMS_AT_ONCE)
        ratios = jnp.where(counts == least, 1, jnp.maximum(trials + 1 - counts, 0) * odds / counts)
        log_masses = log_mass + (up_to * jnp.log(jnp.maximum(ratios, 1e-300))).sum(axis=1)
        sums = total + (up_to * jnp.exp(log_masses)).sum(axis=1)
        count += (sums < target).sum()
        going = (first + _TERMS_AT_ONCE, log_masses[-1], sums[-1], target, count, sweep)
        again = (least, 0.0, 0.0, level * sums[-1], count, sweep + 1)
        return jax.tree.map(functools.partial(jnp.where, counts[-1] < most), going, again)

    zero = jnp.zeros(())
    return lax.while_loop(lambda state: state[5] < 2, add, (least, zero, zero, zero, least, zero))[4]
