"""A logarithm that vectorises. XLA's double-precision `log` calls the C library once per number."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_BITS_OF_ROOT_HALF = int(np.float64(np.sqrt(0.5)).view(np.int64))


@jax.custom_jvp
def positive_log(values: Float[Array, "..."]) -> Float[Array, "..."]:
    """ln of numbers from 1e-307 to 1e307, to within a few units in the last place."""
    if values.dtype != np.float64:
        return jnp.log(values)
    # values = m 2^n with m from √½ to √2, where ln m = 2 artanh((m − 1) / (m + 1)) converges fast.
    bits = lax.bitcast_convert_type(values, np.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    # By multiplication, because second derivatives through a loop bypass the rule below and pass here.
    mantissa = values * lax.bitcast_convert_type((_EXPONENT_BIAS - power) << _MANTISSA_BITS, np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    total = jnp.zeros_like(ratio)
    for degree in range(19, 0, -2):
        total = total * ratio**2 + 2 / degree
    return power * np.log(2) + ratio * total


@positive_log.defjvp
def _positive_log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return positive_log(primals[0]), tangents[0] / primals[0]
