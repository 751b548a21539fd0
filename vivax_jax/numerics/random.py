"""Random numbers addressed by a path of counters, such as (replicate, step, event).

A stream is one 64-bit number. `substream` steps the SplitMix64 generator (Steele, Lea and Flood 2014) straight
to a given position, at a small part of the cost of JAX's own generator on a CPU. Nothing depends on the shape
of an array or a place in it. A stream is for one use: draw from it once, or branch from it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, UInt64

from vivax_jax.numerics.logarithm import positive_log

Stream = UInt64[Array, "..."]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def seeded(seed: int) -> Stream:
    """The root of all the streams of one seed."""
    return jax.random.bits(jax.random.key(seed), dtype=np.uint64)


def substream(stream: Stream, counter: ArrayLike) -> Stream:
    """Branch number `counter` of a stream. The two broadcast."""
    bits = stream + (jnp.asarray(counter).astype(np.uint64) + 1) * _GOLDEN
    for shift, multiplier in _MIXERS:
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)


def uniform(stream: Stream) -> Float[Array, "..."]:
    """An odd multiple of 2⁻⁵² between 0 and 1, so never 0, ½ or 1."""
    return lax.bitcast_convert_type((stream >> 12) | (_BITS_OF_ONE | np.uint64(1)), np.float64) - 1


def exponential(stream: Stream) -> Float[Array, "..."]:
    """Exponential with mean 1."""
    return -positive_log(uniform(stream))
