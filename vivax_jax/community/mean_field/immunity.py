"""Means over people whose immunities differ, from the first two moments of each immunity.

Each immunity is taken to be log-normal within a cell. The mean of a Hill curve over it is then nearly a logistic curve
in the logarithm of the median, made less steep by the variance.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.community.mean_field.inputs import Numbers

PARASITE, CLINICAL = range(2)
HILLS = ("pcr_duration", "lm_probability", "clinical_probability")

_NOBODY = 1e-30  # so many people with one boost are added to a cell, which may be empty
_LOGISTIC_AS_NORMAL = 0.346  # 1/1.7², by which a logistic curve best matches a normal one
_CORRELATION = 0.9  # of the logarithms of the two immunities, which come from the same infections
_LEAST_VARIANCE, _LARGEST_POWER = 1e-6, 40


class Immunity(NamedTuple):
    """Of each cell."""

    pcr_duration: Array
    lm_probability: Array
    clinical_probability: Array  # of an infection that microscopy detects
    both_probability: Array  # of being detected and clinical, which go together in those with little immunity
    mean: Float[Array, "kinds broods columns"]
    mean_if_ill: Float[Array, "kinds broods columns"]  # those who fall ill, and so those who are cured, have less
    square_if_ill: Float[Array, "kinds broods columns"]


def _exp(power: Array) -> Array:
    return jnp.exp(jnp.minimum(power, _LARGEST_POWER))


class Hill(NamedTuple):
    """One of `biology`'s curves, in the terms that its mean needs."""

    full: Array
    height: Array
    log_half: Array
    width_squared: Array

    @classmethod
    def of(cls, numbers: Numbers, name: str) -> "Hill":
        parts = ("full_immunity", "no_immunity", "half_immunity", "hill_exponent")
        full, none, half, exponent = (getattr(numbers, f"{name}_{part}") for part in parts)
        return cls(full, none - full, jnp.log(half), exponent**-2)

    def over(self, log_median: Array, variance: Array) -> "_Curve":
        slope = lax.rsqrt(self.width_squared + _LOGISTIC_AS_NORMAL * variance)
        return _Curve(self.full, self.height, slope, _exp(slope * (log_median - self.log_half)))


class _Curve(NamedTuple):
    """The mean of a Hill curve is `full + height / (1 + odds)`."""

    full: Array
    height: Array
    slope: Array
    odds: Array

    def mean(self, factor: Any = 1) -> Array:
        return self.full + self.height / (1 + self.odds * factor)


def immunity_of(hills: dict[str, Hill], people: Array, totals: Array, squares: Array, treated: Array) -> Immunity:
    each = 1 / (jnp.abs(people) + _NOBODY)
    mean, square = ((jnp.abs(moment) + _NOBODY) * each for moment in (totals, squares))
    log_mean = jnp.log(mean)
    variance = jnp.maximum(jnp.log(square) - 2 * log_mean, _LEAST_VARIANCE)
    log_median = log_mean - variance / 2
    detection = hills["lm_probability"].over(log_median[PARASITE], variance[PARASITE])
    illness = hills["clinical_probability"].over(log_median[CLINICAL], variance[CLINICAL])
    # Weighting one log-normal by a power of another shifts its logarithm by so many times their covariance.
    covariance = jnp.sqrt(variance * variance[CLINICAL]) * jnp.array([_CORRELATION, 1])[:, None, None]
    shift = _exp(illness.slope * covariance)
    can_fall_ill = 1 / (1 + illness.odds)
    ill, detected = illness.full + illness.height * can_fall_ill, detection.mean()
    # By Stein's lemma, this is how much lower the logarithm of parasite immunity is in those who can fall ill.
    lower = covariance[PARASITE] * illness.slope * (1 - can_fall_ill)
    detected_if_so = detection.mean(jnp.exp(-detection.slope * lower))
    both = illness.full * detected + illness.height * can_fall_ill * detected_if_so
    # An infection that is treated never comes to be seen by PCR alone, so those that do are in the more immune.
    higher = lower * treated * both / (1.01 - treated * both)
    duration = hills["pcr_duration"].over(log_median[PARASITE] + higher, variance[PARASITE])
    return Immunity(
        pcr_duration=duration.mean(),
        lm_probability=detected,
        clinical_probability=ill,
        both_probability=both,
        mean=mean,
        mean_if_ill=mean * illness.mean(shift) / (ill + _NOBODY),
        square_if_ill=square * illness.mean(shift**2) / (ill + _NOBODY),
    )
