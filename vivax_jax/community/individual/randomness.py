"""Random numbers that depend on the replicate, the day, the purpose and the person, and on nothing else.

So every regimen sees the same ones, whatever has happened to whom. Threefry gives each day and purpose its own keys,
which makes days and purposes independent; a cheap keyed permutation then spreads them over people.
"""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float32, Int, UInt32


class Purpose(enum.IntEnum):
    EVENT = 0
    CLEARANCE = 1
    SEVERITY = 2
    READING = 3
    COURSE = 4
    CHLOROQUINE = 5
    LIFESPAN = 6
    EXPOSURE = 7
    SEX = 8
    G6PD = 9
    CYP2D6 = 10
    PREGNANCY = 11


class RoundPurpose(enum.IntEnum):
    """A round of an intervention has keys of its own, for these and for the purposes above."""

    REACH = 12
    TEST = 13
    BIRTH = 14


# The multipliers and shifts of Wellons's public-domain integer hash "triple32"
_ROUNDS = ((17, 0xED5AD4BB), (11, 0xAC4C1B51), (15, 0x31848BAB))
FOR_CLOCKS, FOR_SEARCHES = 1, 2
_FIRST_KIND = 2**16  # beyond the counters that give a day's own keys


def daily_keys(key: UInt32[Array, "2"], days: Int[Array, " days"]) -> UInt32[Array, "days purposes 2"]:
    root = jax.random.wrap_key_data(key, impl="threefry2x32")
    return jax.vmap(lambda day: jax.random.bits(jax.random.fold_in(root, day), (len(Purpose), 2), jnp.uint32))(days)


def round_keys(key: UInt32[Array, "2"], day: ArrayLike, kind: ArrayLike) -> UInt32[Array, "purposes 2"]:
    """They do not depend on the policy, so two that hold the same kind of round on one day reach the same people."""
    of_day = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), day)
    return jax.random.bits(jax.random.fold_in(of_day, _FIRST_KIND + kind), (max(RoundPurpose) + 1, 2), jnp.uint32)


def more_keys(key: UInt32[Array, "2"], days: Int[Array, " days"], use: int) -> UInt32[Array, "days purposes 2"]:
    """Further keys for each day, whose use changes none of the others."""
    return jax.vmap(round_keys, (None, 0, None))(key, days, -use)


def random_bits(
    keys: UInt32[Array, "purposes 2"], purpose: Purpose | RoundPurpose, person: Int[Array, "*people"]
) -> UInt32[Array, "*people"]:
    mixed = person.astype(jnp.uint32) + keys[int(purpose), 0]
    for number, (shift, multiplier) in enumerate(_ROUNDS):
        mixed = (mixed ^ (mixed >> shift)) * np.uint32(multiplier)
        if number == 0:
            mixed ^= keys[int(purpose), 1]
    return mixed ^ (mixed >> 14)


def as_uniform(bits: UInt32[Array, "*people"]) -> Float32[Array, "*people"]:
    """Above 0 and below 1, in steps of 2⁻³¹ near 0, where the chances of rare events are."""
    scaled = ((bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    return jnp.minimum(scaled, 1 - 2.0**-24)


def uniform(
    keys: UInt32[Array, "purposes 2"], purpose: Purpose | RoundPurpose, person: Int[Array, "*people"]
) -> Float32[Array, "*people"]:
    return as_uniform(random_bits(keys, purpose, person))
