"""The people of the exact method: how a load of parasites is stored, and the loads they start with."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int32

from vivax_jax.numerics.random import Stream, substream, uniform
from vivax_jax.numerics.random_counts import POISSON_TRIALS, binomial_quantile, geometric
from vivax_jax.transmission.equilibrium import Equilibrium
from vivax_jax.transmission.parameters import Setting
from vivax_jax.transmission.within_host import NEW_BITE, aged, integrands

# A person's load is one integer: hypnozoites × HYPNOZOITE + blood-stage infections.
HYPNOZOITE_BIT = 14
HYPNOZOITE = 2**HYPNOZOITE_BIT
MOST_HYPNOZOITES = 2**31 // HYPNOZOITE

_AGES = 2048
_LIFETIMES = 25  # of the longest-lived stage. Older bites are left out.
_BITES_AT_ONCE = 512


def for_each(counts: Array, at_once: int, work: Callable[[Array, Array, Array, Any], Any], carry: Any) -> Any:
    """Visit `counts[i]` things of each owner i, in time proportional to their total.

    `work(owner, rank, real, carry)` gets `at_once` of them, of which the last few may not be `real`.
    """
    counts = counts.astype(int)
    ends = jnp.cumsum(counts)
    method = "compare_all" if len(counts) <= 32 else "scan"

    def visit(number: Array, carry: Any) -> Any:
        index = number * at_once + jnp.arange(at_once)
        owner = jnp.minimum(jnp.searchsorted(ends, index, side="right", method=method), len(counts) - 1)
        return work(owner, index - (ends[owner] - counts[owner]), index < ends[-1], carry)

    return lax.fori_loop(0, (ends[-1] + at_once - 1) // at_once, visit, carry)


def initial_loads(
    streams: Stream, in_blood: Array, in_liver: Array, initial: Equilibrium, day: Array, setting: Setting
) -> Int32[Array, " people"]:
    """Draw each person's load from the within-host distribution, given their compartment.

    The past bites that still leave a blood-stage infection, and those that leave only hypnozoites, are independent
    Poisson processes. Someone in I has had at least one of the first kind; someone in L none, and one of the second.
    """
    slowest = jnp.minimum(setting.activation_rate + setting.hypnozoite_death_rate, setting.recovery_rate)
    grid = (np.arange(_AGES) + 0.5) / _AGES
    ages, widths = _LIFETIMES / slowest * grid**2, _LIFETIMES / slowest * 2 * grid / _AGES
    chances = aged(NEW_BITE, ages, setting)
    reached = jnp.cumsum(jnp.stack(integrands(chances, setting)[:2]) * initial.bite_rate(day - ages) * widths, axis=1)
    means = reached[:, -1:]
    # With no past bites, everyone has only just had their first.
    shares = jnp.where(means > 0, reached / means, 1.0) + np.arange(2)[:, None]

    streams = substream(streams, np.arange(2)[:, None])
    some, none = jnp.stack([in_blood, in_liver]), jnp.exp(-means)
    levels = uniform(substream(streams, 0))
    levels = jnp.minimum(jnp.where(some, none + levels * (1 - none), levels), 1 - 2.0**-52)
    allowed = jnp.stack([in_blood, in_blood | in_liver]) & (means > 1e-12)
    bites = binomial_quantile(jnp.where(allowed, levels, 0.5), POISSON_TRIALS, allowed * means / POISSON_TRIALS)

    def add(owner: Array, rank: Array, real: Array, loads: Array) -> Array:
        stream, latent = substream(streams.ravel()[owner], rank + 1), owner >= len(loads)
        age = jnp.searchsorted(shares.ravel(), uniform(substream(stream, 0)) + latent)
        dormant, relapsing, primary = (chance[age % _AGES] for chance in chances)
        dormant, relapsing = setting.hypnozoites_per_bite * dormant, setting.hypnozoites_per_bite * relapsing
        # A geometric batch leaves a geometric number of relapses, and given k of those, k + 1 geometrics dormant.
        has_primary = uniform(substream(stream, 1)) * (primary + relapsing) < primary * (1 + relapsing)
        relapses = jnp.where(latent | ~real, 0, geometric(substream(stream, 2), relapsing) + ~has_primary)
        hypnozoites = latent + _geometric_sum(substream(stream, 3), relapses + 1, dormant / (1 + relapsing))
        load = hypnozoites * HYPNOZOITE + relapses + (has_primary & ~latent)
        return loads.at[owner % len(loads)].add(jnp.where(real, load, 0).astype(np.int32))

    return for_each(jnp.maximum(bites, some).ravel(), _BITES_AT_ONCE, add, jnp.zeros(len(in_blood), np.int32))


def _geometric_sum(stream: Stream, terms: Array, mean: Array) -> Float[Array, " bites"]:
    def add(term: Array, total: Array) -> Array:
        return total + jnp.where(term < terms, geometric(substream(stream, term), mean), 0)

    return lax.fori_loop(0, terms.max().astype(int), add, jnp.zeros_like(mean))
