"""The hypnozoites in one liver or in a population (Mehra et al. 2024, E.2).

A bite's batch spends an expected P(at least k) / (kη) days with exactly k hypnozoites left. So the
reservoir is compound Poisson, with λ P(at least k) / (kη) batches of size k.
"""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import is_traced, require_open_probability
from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.batches import (
    LARGEST_BATCH,
    Scalar,
    batch_shape,
    batch_tail,
    lifetime,
    log_mean_with_lifetime,
)
from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.hypnozoites.quantity import quantity
from vivax_jax.numerics import compound

_QUANTILE_SIZES = tuple(2**power for power in range(9, 20, 2))
_HUGE_BATCHES = (
    f"Bites that leave over {LARGEST_BATCH:,} hypnozoites are left out, and they matter at the highest counts. "
    "Lower max_count, or check the parameters."
)


def _left_per_bite(parasite: Hypnozoites, days: ArrayLike) -> Array:
    return parasite.hypnozoites_per_bite * jnp.exp(-parasite.activation_rate * days)


def _pooled(exposure_shape: ArrayLike | None, people: ArrayLike) -> Array | None:
    """The shape of the mean exposure of several people."""
    return None if exposure_shape is None else jnp.asarray(exposure_shape) * people


def _batches(parasite: Hypnozoites, days: ArrayLike, jumps: int) -> tuple[Array, Scalar]:
    """Per unit of bite rate, the batches of each size and of any size that remain from bites over `days` ago."""
    mean, rate = _left_per_bite(parasite, days), parasite.activation_rate
    return batch_tail(parasite, mean, jumps) / (rate * jnp.arange(1, jumps + 1)), lifetime(parasite, mean) / rate


def _jumps(max_count: int) -> int:
    return min(max(max_count, 1), LARGEST_BATCH)


def _pmf(counts: compound.Compound, max_count: int) -> Array:
    chances = compound.pmf(counts, max_count)
    if max_count <= LARGEST_BATCH:
        return chances
    # However rare, a huge batch may be the likeliest way to a count in the far tail. A count is sound only if
    # the largest batch that is kept, of size L, makes no difference to it: w_L P(n − L) ≪ P(n).
    through_largest = counts.weights[-1] * jnp.pad(chances[1:-LARGEST_BATCH], (LARGEST_BATCH + 1, 0))
    sound = (counts.weights[-1] < 1e-15) & (through_largest <= 1e-15 * chances)
    return jnp.where(sound, chances, jnp.nan)


def log_chance_of_none(
    parasite: Hypnozoites, bite_rate: ArrayLike, days: ArrayLike, exposure_shape: ArrayLike | None
) -> Scalar:
    batches = bite_rate * lifetime(parasite, _left_per_bite(parasite, days)) / parasite.activation_rate
    return compound.log_laplace(jnp.asarray(batches), _pooled(exposure_shape, 1))


def mean_per_person(parasite: Hypnozoites, bite_rate: ArrayLike, days: ArrayLike) -> Scalar:
    return _left_per_bite(parasite, days) * bite_rate / parasite.activation_rate


def clearance_days(
    parasite: Hypnozoites, bite_rate: ArrayLike, probability: ArrayLike, shape: ArrayLike | None, people: ArrayLike
) -> Scalar:
    allowed = -jnp.log(probability) / people
    if shape is not None:
        allowed = jnp.expm1(jnp.minimum(allowed / shape, 300.0)) * shape
    allowed *= parasite.activation_rate
    mean = parasite.hypnozoites_per_bite
    waiting = lifetime(parasite, mean) * bite_rate > allowed
    target = jnp.where(waiting, allowed, 1.0) / jnp.where(waiting, bite_rate, 1.0)
    fall = jnp.log(jnp.where(waiting, mean, 1.0)) - log_mean_with_lifetime(parasite, target)
    return jnp.where(waiting, fall / parasite.activation_rate, 0.0)


@quantity(axis=("count", None), in_turn=True, limit=_HUGE_BATCHES)
def reservoir_pmf(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    max_count: int,
    *,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
    days_without_bites: ArrayLike = 0,
) -> Float[Array, "*batch counts"]:
    """P(0) ... P(max_count) hypnozoites in all, after lifelong bites at a constant rate (E.4).

    For geometric batches the generating function is (1 + (λ/(ηκ)) ln(1 + b e^(−ηt) (1 − z)))^(−κN).
    No entry depends on `max_count`: the chance of more is left out, not folded in.

    Args:
        parasite: The parameters, or a cohort fit for a table of medians and 95% intervals.
        bite_rate: λ, the mean force of infection, in bites that infect per person per day. It is not the EIR.
        max_count: The last count returned.
        exposure_shape: κ, the shape of a lifelong Gamma factor on each person's bite rate. Left out,
            everyone is equally exposed, even if a fit estimated a shape.
        people: N.
        days_without_bites: t, the time since bites stopped.
    """
    weights, total = _batches(parasite, days_without_bites, _jumps(max_count))
    rate = jnp.asarray(bite_rate) * people
    return _pmf(compound.Compound(rate * weights, rate * total, _pooled(exposure_shape, people)), max_count)


@quantity(axis=("count", None), in_turn=True, limit=_HUGE_BATCHES)
def reservoir_pmf_after(
    parasite: Hypnozoites,
    bite_rates: ArrayLike,
    period_days: ArrayLike,
    max_count: int,
    *,
    earlier_bite_rate: ArrayLike = 0,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
    days_without_bites: ArrayLike = 0,
) -> Float[Array, "*batch counts"]:
    """`reservoir_pmf` after consecutive periods, each with its own bite rate (E.2).

    `bite_rates` run from the earliest period to the latest, and `period_days` is one length or one for
    each. `earlier_bite_rate` held for ever before them; 0 starts from an empty liver, as at birth.
    Entry 0 is the chance of clearance within `days_without_bites` (E.6).
    """
    rates, lengths = jnp.atleast_1d(bite_rates), jnp.asarray(period_days)
    if rates.ndim != 1 or lengths.shape not in ((), rates.shape):
        raise InputError(
            "bite_rates must be a list, and period_days one number or a list as long; "
            f"got shapes {rates.shape} and {lengths.shape}."
        )

    def add_period(state: tuple, period: tuple[Array, Array]) -> tuple[tuple, None]:
        (days, later, sums), (rate, length) = state, period
        earlier = _batches(parasite, days + length, _jumps(max_count))
        sums = tuple(total + rate * (new - old) for total, new, old in zip(sums, later, earlier, strict=True))
        return (days + length, earlier, sums), None

    latest = _batches(parasite, days_without_bites, _jumps(max_count))
    start = (days_without_bites, latest, tuple(map(jnp.zeros_like, latest)))
    _, earliest, sums = lax.scan(add_period, start, (rates, jnp.broadcast_to(lengths, rates.shape)), reverse=True)[0]
    weights, total = ((each + old * earlier_bite_rate) * people for each, old in zip(sums, earliest, strict=True))
    return _pmf(compound.Compound(weights, total, _pooled(exposure_shape, people)), max_count)


def _require_resolvable(name: str, value: ArrayLike) -> None:
    require_open_probability(name, value)
    if not is_traced(value) and (np.abs(np.asarray(value, float) - 0.5) > 0.5 - 0.99e-9).any():
        raise InputError(f"{name} must be from 1e-9 to 1 − 1e-9; got {value}. For the far tails use reservoir_pmf.")


@quantity(
    axis=("probability", "probabilities"),
    in_turn=True,
    whole=True,
    limit="The count is spread over more than half a million values. Use fewer people, or sum reservoir_pmf.",
    probabilities=_require_resolvable,
)
def reservoir_quantiles(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    probabilities: ArrayLike | Sequence[float] = (0.025, 0.5, 0.975),
    *,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
    days_without_bites: ArrayLike = 0,
) -> Float[Array, "*batch probabilities"]:
    """The smallest counts that the hypnozoites of `reservoir_pmf` stay within with at least these probabilities.

    They are whole numbers, so their derivatives are zero.
    """
    levels = jnp.ravel(jnp.asarray(probabilities))
    parasite, rate, shape, days = lax.stop_gradient(
        (parasite, jnp.asarray(bite_rate) * people, _pooled(exposure_shape, people), days_without_bites)
    )
    mean, left = mean_per_person(parasite, rate, days), _left_per_bite(parasite, days)
    clumping, unevenness = left * (1 + 1 / batch_shape(parasite)), 0.0 if shape is None else mean / shape
    spread = jnp.sqrt(mean * (1 + clumping / 2 + unevenness))
    # The lower tail is no heavier than a normal's, and the upper falls by e within 1 + clumping + unevenness.
    lowest = jnp.floor(jnp.maximum(mean - 8 * spread, 0))
    width = mean + 8 * spread + 32 * (1 + clumping + unevenness) - lowest

    def with_size(size: int) -> Array:
        wrapped = compound.wrapped_pmf(rate * _batches(parasite, days, _jumps(size))[0], shape, size)
        chances = jnp.roll(wrapped, -(lowest % size).astype(int))
        # Any chance that wrapped around or was left out would move the mean.
        intact = jnp.abs(lowest + chances @ jnp.arange(size) - mean) < 1e-10 * (size + mean)
        return jnp.where(intact, lowest + jnp.sum(jnp.cumsum(chances) < levels[:, None], axis=1), jnp.nan)

    choice = jnp.sum(width > np.array(_QUANTILE_SIZES[:-1]))
    return lax.switch(choice, [partial(with_size, size) for size in _QUANTILE_SIZES])


@quantity()
def reservoir_mean(
    parasite: Hypnozoites, bite_rate: ArrayLike, *, people: ArrayLike = 1, days_without_bites: ArrayLike = 0
) -> Float[Array, "*batch"]:
    """The mean of `reservoir_pmf`, N λ b e^(−ηt) / η, whatever the shapes of exposure and batches."""
    return mean_per_person(parasite, bite_rate, days_without_bites) * people


@quantity()
def carrier_share(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    *,
    exposure_shape: ArrayLike | None = None,
    days_without_bites: ArrayLike = 0,
) -> Float[Array, "*batch"]:
    """The share of people with any hypnozoite. Arguments as in `reservoir_pmf`."""
    return -jnp.expm1(log_chance_of_none(parasite, bite_rate, days_without_bites, exposure_shape))


@quantity()
def clearance_probability(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    days: ArrayLike,
    *,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
) -> Float[Array, "*batch"]:
    """The chance that none of the people has a hypnozoite left, `days` after bites stop (E.7)."""
    return jnp.exp(log_chance_of_none(parasite, bite_rate, days, exposure_shape) * people)


@quantity()
def days_to_clearance(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    probability: ArrayLike = 0.95,
    *,
    exposure_shape: ArrayLike | None = None,
    people: ArrayLike = 1,
) -> Float[Array, "*batch"]:
    """The days without bites at which `clearance_probability` reaches `probability`, or 0 if it has (E.8)."""
    return clearance_days(parasite, bite_rate, probability, exposure_shape, people)
