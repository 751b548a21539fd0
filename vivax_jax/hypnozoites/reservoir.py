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

from vivax_jax._checks import Range, takes_whole_floats
from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.batches import (
    LARGEST_BATCH,
    Scalar,
    batch_shape,
    batch_tail,
    lifetime,
    log_mean_with_lifetime,
)
from vivax_jax.hypnozoites.parameters import Hypnozoites, mean_batch
from vivax_jax.hypnozoites.quantity import quantity
from vivax_jax.numerics import compound

_QUANTILE_SIZES = tuple(2**power for power in range(9, 20, 2))
_HUGE_BATCHES = (
    f"Bites that leave over {LARGEST_BATCH:,} hypnozoites are left out, and they matter at the highest counts. "
    "Lower max_count, or check the parameters."
)
_require_resolvable = Range(
    lambda x: abs(x - 0.5) <= 0.5 - 0.99e-9, "from 1e-9 to 1 − 1e-9 (for the far tails use reservoir_pmf)"
)


def _left_per_bite(parasite: Hypnozoites, days: ArrayLike) -> Array:
    return mean_batch(parasite) * jnp.exp(-parasite.activation_rate * days)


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
    mean = mean_batch(parasite)
    waiting = lifetime(parasite, mean) * bite_rate > allowed
    target = jnp.where(waiting, allowed, 1.0) / jnp.where(waiting, bite_rate, 1.0)
    fall = jnp.log(jnp.where(waiting, mean, 1.0)) - log_mean_with_lifetime(parasite, target)
    return jnp.where(waiting, fall / parasite.activation_rate, 0.0)


@takes_whole_floats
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
    """Compute the distribution of the number of hypnozoites in one person or in a population.

    People have been bitten at a constant rate all their lives, until the bites stopped. No entry depends on
    `max_count`: the chance of a higher count is left out, not added to the last entry.

    For geometric batches the generating function is (1 + (λ/(ηκ)) ln(1 + b e^(−ηt) (1 − z)))^(−κN), where λ is
    `bite_rate`, η the activation rate, κ `exposure_shape`, b the hypnozoites per bite, t `days_without_bites` and N
    `people`. This is equation E.4 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        max_count: The highest number of hypnozoites whose chance is returned.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.
        days_without_bites: The number of days since bites stopped.

    Returns:
        An array whose last axis has the chances of 0, 1, ... `max_count` hypnozoites in all the people together. Given
        a fit, the result is a table of medians and 95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> chances = vx.hypnozoites.reservoir_pmf(parasite, 0.5 / 365, max_count=2)
        >>> [round(float(chance), 3) for chance in chances]
        [0.733, 0.126, 0.057]
    """
    weights, total = _batches(parasite, days_without_bites, _jumps(max_count))
    rate = jnp.asarray(bite_rate) * people
    return _pmf(compound.Compound(rate * weights, rate * total, _pooled(exposure_shape, people)), max_count)


@takes_whole_floats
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
    """Compute the distribution of the number of hypnozoites after periods that each have their own bite rate.

    See section E.2 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rates: The mean force of infection in each of the consecutive periods, from the earliest to the latest, in
            bites that infect per person per day.
        period_days: The length of the periods in days, as one number or one for each period.
        max_count: The highest number of hypnozoites whose chance is returned.
        earlier_bite_rate: The force of infection through all the time before the first period, in the same unit as
            `bite_rates`. The default of 0 starts from an empty liver, as at birth.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.
        days_without_bites: The number of days without bites that follow the last period.

    Returns:
        An array whose last axis has the chances of 0, 1, ... `max_count` hypnozoites in all the people together. Entry
        0 is the chance that all have cleared within `days_without_bites`. Given a fit, the result is a table of medians
        and 95% intervals instead.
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
    """Compute quantiles of the number of hypnozoites in one person or in a population.

    People have been bitten at a constant rate all their lives, until the bites stopped. The distribution is that of
    `reservoir_pmf`.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        probabilities: The levels of the quantiles, each from 1e-9 to 1 − 1e-9.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.
        days_without_bites: The number of days since bites stopped.

    Returns:
        An array whose last axis has, for each probability, the smallest count that is not exceeded with at least that
        probability. The counts are whole numbers, so their derivatives are zero. Given a fit, the result is a table of
        medians and 95% intervals instead.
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
    """Compute the mean number of hypnozoites in one person or in a population.

    People have been bitten at a constant rate all their lives, until the bites stopped. The mean does not depend on how
    uneven exposure is, or on the shape of the batches.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        people: The number of people whose hypnozoites are counted together.
        days_without_bites: The number of days since bites stopped.

    Returns:
        The mean number of hypnozoites in all the people together. Given a fit, the result is a table of medians and 95%
        intervals instead.
    """
    return mean_per_person(parasite, bite_rate, days_without_bites) * people


@quantity()
def carrier_share(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    *,
    exposure_shape: ArrayLike | None = None,
    days_without_bites: ArrayLike = 0,
) -> Float[Array, "*batch"]:
    """Compute the share of people who carry at least one hypnozoite.

    People have been bitten at a constant rate all their lives, until the bites stopped.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        days_without_bites: The number of days since bites stopped.

    Returns:
        The share of people who are carriers, from 0 to 1. Given a fit, the result is a table of medians and 95%
        intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> round(float(vx.hypnozoites.carrier_share(parasite, 0.5 / 365)), 3)
        0.267
    """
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
    """Compute the chance that no hypnozoite is left, a given time after bites stop.

    People have been bitten at a constant rate all their lives, until the bites stopped. This is equation E.7 of Mehra
    et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        days: The number of days since bites stopped.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.

    Returns:
        The chance that none of the people has a hypnozoite. Given a fit, the result is a table of medians and 95%
        intervals instead.
    """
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
    """Find how long bites must stop before no hypnozoite is left, with a given probability.

    People have been bitten at a constant rate all their lives, until the bites stopped. This is equation E.8 of Mehra
    et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        probability: The wanted chance that no hypnozoite is left, above 0 and below 1.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        people: The number of people whose hypnozoites are counted together.

    Returns:
        The number of days without bites at which `clearance_probability` reaches `probability`, or 0 if it already has.
        Given a fit, the result is a table of medians and 95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> round(float(vx.hypnozoites.days_to_clearance(parasite, 0.5 / 365, 0.95)))
        414
    """
    return clearance_days(parasite, bite_rate, probability, exposure_shape, people)
