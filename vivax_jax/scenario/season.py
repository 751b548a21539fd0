"""A place's seasons by the calendar."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Complex, Float
from scipy.optimize import brentq
from scipy.special import betaln, comb

from vivax_jax._checks import (
    Converted,
    as_float,
    as_optional_float,
    between,
    breaks,
    is_traced,
    require_finite,
    require_non_negative,
    require_one_number,
    require_probability,
)
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.numerics.bounds import moved_within
from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.scenario.calendar import MONTH_LENGTHS, MONTH_STARTS, MONTHS, day_and_month, month_index

ANGULAR_FREQUENCY = 2 * np.pi / DAYS_PER_YEAR

_CURVE = {"dry_season_level": 0.1, "high_season_fraction": 0.5, "peak_day": 0.0}
_RANGES = {
    "dry_season_level": require_probability,
    "high_season_fraction": between(0.05, 0.6),
    "peak_day": between(0, DAYS_PER_YEAR),
}
_DEGREE = 12  # of each month's polynomial; a lower one must overshoot more to keep the mean after a jump
_NEWTON_STEPS = 8
_NEARLY_DRY = 1e-12


class Season(eqx.Module):
    """How the emergence of mosquitoes varies through the year, as a multiple of its yearly mean.

    Day 0 is 1 January, and a year has 365 days. The three numbers give the curve of White et al. (2018), which has one
    peak. `Season.wet` and `Season.monthly` make a season from months instead.

    Attributes:
        dry_season_level: The lowest value of the year, as a share of the mean, from 0 to 1. The default is 0.1, and
            with 1 there are no seasons.
        high_season_fraction: The share of the year that is above the mean, from 0.05 to 0.6. The default is 0.5.
        peak_day: The day of the highest value, counted from 1 January as day 0, which is the default.
        monthly_values: Twelve values from January on, in place of the three numbers. Only their ratios matter.

    Examples:
        >>> import vivax_jax as vx
        >>> season = vx.Season(dry_season_level=0.1, high_season_fraction=0.5, peak_day=200)
        >>> [f"{level:.1f}" for level in season.level([17.5, 200])]
        ['0.1', '1.9']
    """

    dry_season_level: Converted[Float[Array, ""] | None]
    high_season_fraction: Converted[Float[Array, ""] | None]
    peak_day: Converted[Float[Array, ""] | None]
    monthly_values: Converted[Float[Array, "12"] | None]

    def __init__(
        self,
        *,
        dry_season_level: Any = None,
        high_season_fraction: Any = None,
        peak_day: Any = None,
        monthly_values: Any = None,
    ) -> None:
        given = dict(zip(_CURVE, (dry_season_level, high_season_fraction, peak_day), strict=True))
        if monthly_values is None:
            given = {name: _CURVE[name] if value is None else value for name, value in given.items()}
            _require_curve(given)
        elif any(value is not None for value in given.values()):
            raise InputError("Give a season either its monthly values or the three numbers of its curve, not both.")
        self.dry_season_level, self.high_season_fraction, self.peak_day = map(as_optional_float, given.values())
        self.monthly_values = as_optional_float(monthly_values)

    def __check_init__(self) -> None:
        if self.monthly_values is None:
            _require_curve(vars(self))
        else:
            _require_monthly(self.monthly_values)

    @classmethod
    def monthly(cls, values: Any) -> "Season":
        """Make a season from a value for each month, such as catches of mosquitoes.

        The curve through the year is smooth and never negative, and keeps each month's mean.

        Args:
            values: Twelve values from January to December, in any unit, since they are scaled to a yearly mean of 1.
                They are levels per day, and not totals that grow with the length of the month.

        Returns:
            The season.
        """
        return cls(monthly_values=as_float(values))

    @classmethod
    def wet(cls, first: str | int, last: str | int, *, dry_to_wet_ratio: float = 0.1) -> "Season":
        """Make a season from the months in which it is wet.

        Args:
            first: The first wet month, as an English name such as "May" or "Oct", or as a number from 1 to 12.
            last: The last wet month, which is wet to its end. It may come earlier in the year than the first.
            dry_to_wet_ratio: The emergence of mosquitoes in a dry month as a share of that in a wet one, from 0 to 1.

        Returns:
            The season, with the same mean in every wet month and the same in every dry one.
        """
        require_one_number("dry_to_wet_ratio", dry_to_wet_ratio)
        with Verdict() as verdict:
            require_probability("dry_to_wet_ratio", dry_to_wet_ratio)
        begin, end = month_index(first), month_index(last)
        if is_traced(dry_to_wet_ratio):  # between two months of 0 the curve has a corner, and no derivative
            dry_to_wet_ratio = moved_within(as_float(dry_to_wet_ratio), _NEARLY_DRY, 1)  # type: ignore[assignment]
        is_wet = (np.arange(12) - begin) % 12 <= (end - begin) % 12
        return cls.monthly(verdict.on(jnp.where(is_wet, 1.0, dry_to_wet_ratio)))

    def level(self, days: Float[ArrayLike, "*days"] | Sequence[float]) -> Float[Array, "*days"]:
        """Evaluate the season's curve.

        Args:
            days: The days, counted from 1 January of any year as day 0.

        Returns:
            The emergence of mosquitoes on each day, as a multiple of its yearly mean.
        """
        with Verdict(self) as verdict:
            require_finite("days", days)
        return verdict.on(level_on(self, as_float(days)))


def _require_curve(numbers: dict[str, Any]) -> None:
    for name, require in _RANGES.items():
        require_one_number(name, numbers[name])
        require(name, numbers[name])


def _any_positive(values: Any) -> Any:
    return (values > 0).any()


def _require_monthly(values: Array) -> None:
    if values.shape != (12,):
        raise InputError(f"A monthly season needs a list of twelve values, from January on; got shape {values.shape}.")
    if breaks(require_non_negative.holds, values):
        for month, value in zip(MONTHS, np.asarray(values), strict=True):
            require_non_negative(f"The value for {month}", value)
    if breaks(_any_positive, values):
        raise InputError("Every monthly value is 0, so no mosquito would ever emerge. Make at least one positive.")


def _log_peak(sharpness: Any) -> Any:
    """ln(π / Beta(½, κ + ½)): the curve's peak over its mean, when the dry season's level is 0."""
    if isinstance(sharpness, float):
        return math.log(math.pi) - betaln(0.5, sharpness + 0.5)
    return np.log(np.pi) / 2 + gammaln(sharpness + 1) - gammaln(sharpness + 0.5)


def sharpness_for(high_season_fraction: Any) -> Any:
    """κ, with which the curve is above its mean for this share of the year. A float needs no compilation."""
    maths: Any = math if isinstance(high_season_fraction, float) else jnp
    edge = 2 * maths.log(maths.cos(np.pi * high_season_fraction / 2))

    def log_level_at_edge(sharpness: Any) -> Any:
        return _log_peak(sharpness) + sharpness * edge

    def improved(_: int, sharpness: Array) -> Array:
        value, slope = jax.value_and_grad(log_level_at_edge)(sharpness)
        return sharpness - value / slope

    if maths is math:
        return brentq(log_level_at_edge, 1e-3, 1e4, xtol=1e-13)
    # From above, Newton's method falls steadily to the positive root of a concave function.
    return lax.fori_loop(0, _NEWTON_STEPS, improved, -4 / edge)


def curve(dry_season_level: Any, high_season_fraction: Any, peak_day: Any) -> Callable[[Any], Any]:
    """White's curve as a function of the day. For floats it is plain Python, which a solver calls very often."""
    maths: Any = math if isinstance(high_season_fraction, float) else jnp
    sharpness = sharpness_for(high_season_fraction)
    peak = maths.exp(_log_peak(sharpness))

    def level(day: Any) -> Any:
        wave = maths.cos(math.pi * (day - peak_day) / DAYS_PER_YEAR) ** 2
        return dry_season_level + (1 - dry_season_level) * peak * wave**sharpness

    return level


def _monthly_coefficients(values: Float[Array, "12"]) -> Float[Array, "12 coefficients"]:
    """Each month's polynomial in Bernstein's basis, whose coefficients have the polynomial's own mean.

    Where two months meet, the curve has a value and a slope that lean to the lower month. That leaves every
    coefficient, and so the curve, at 0 or above.
    """
    after = values * DAYS_PER_YEAR / (values @ MONTH_LENGTHS)
    before = jnp.roll(after, 1)
    total = jnp.where(before + after > 0, before + after, 1.0)
    value = 2 * before * after / total
    slope = value * 4 * (after - before) / total / (MONTH_LENGTHS + np.roll(MONTH_LENGTHS, 1))
    last, step = jnp.roll(value, -1), MONTH_LENGTHS / _DEGREE
    outer = value, value + slope * step, last - jnp.roll(slope, -1) * step, last
    # Van Albada's limiter follows a steady trend through the month, and stays level beside a jump.
    early, late = after - value, last - after
    tilt = early * late * (early + late) / (early**2 + late**2 + 1e-4 * after**2 + 1e-30)
    level = ((_DEGREE + 1) * after - sum(outer)) / (_DEGREE - 3)
    inner = level + tilt * np.linspace(-1, 1, _DEGREE + 1)[2:-2, None]
    return jnp.stack([*outer[:2], *inner, *outer[2:]], axis=1)


def _bernstein(share: Any) -> Any:
    rising, falling = [1.0 + 0 * share], [1.0 + 0 * share]
    for _ in range(_DEGREE):
        rising, falling = [*rising, rising[-1] * share], [*falling, falling[-1] * (1 - share)]
    return [comb(_DEGREE, power) * rising[power] * falling[_DEGREE - power] for power in range(_DEGREE + 1)]


@jax.jit
def level_on(season: Any, days: Array) -> Array:
    """`Season.level` without its checks, for anything that has a season's fields."""
    if season.monthly_values is None:
        return curve(season.dry_season_level, season.high_season_fraction, season.peak_day)(days)
    within = days % DAYS_PER_YEAR
    month = jnp.searchsorted(MONTH_STARTS, within, side="right") - 1
    share = (within - jnp.asarray(MONTH_STARTS)[month]) / jnp.asarray(MONTH_LENGTHS)[month]
    return (_monthly_coefficients(season.monthly_values)[month] * jnp.stack(_bernstein(share), axis=-1)).sum(axis=-1)


@functools.cache
def _monthly_waves(count: int) -> Complex[np.ndarray, "coefficients count"]:
    points, weights = legendre_rule(count + _DEGREE)
    days = MONTH_STARTS[:, None] + MONTH_LENGTHS[:, None] * points
    waves = np.exp(-1j * ANGULAR_FREQUENCY * days[..., None] * np.arange(1, count + 1))
    integrals = np.einsum("m,p,bp,mpk->mbk", MONTH_LENGTHS, weights, _bernstein(points), waves)
    return 2 / DAYS_PER_YEAR * integrals.reshape(-1, count)


def harmonics(season: Any, count: int) -> Complex[Array, " count"]:
    """The first of the aₖ with which the curve is 1 + Re Σ aₖ exp(ikωt), from k = 1."""
    if season.monthly_values is not None:
        return _monthly_coefficients(season.monthly_values).ravel() @ _monthly_waves(count)
    sharpness, orders = sharpness_for(season.high_season_fraction), np.arange(1, count + 1)
    sizes = 2 * (1 - season.dry_season_level) * jnp.cumprod((sharpness + 1 - orders) / (sharpness + orders))
    return sizes * jnp.exp(-1j * ANGULAR_FREQUENCY * orders * season.peak_day)


def in_words(fields: dict[str, Any]) -> str:
    """Such as "highest in July", from the fields of a `Season` as plain numbers."""
    if fields["monthly_values"] is None:
        return (
            f"highest on {day_and_month(fields['peak_day'])}, above its mean for {fields['high_season_fraction']:.0%} "
            f"of the year, and at its lowest {fields['dry_season_level']:.0%} of that mean"
        )
    values = np.array(fields["monthly_values"])
    high = values == values.max()
    if high.all():
        return "the same all year"
    ratio = f"{values.min() / values.max():.0%}"
    firsts, lasts = (np.flatnonzero(high & ~np.roll(high, shift)) for shift in (1, -1))
    if len(set(values)) == 2 and len(firsts) == 1:
        return f"high from {MONTHS[firsts[0]]} to {MONTHS[lasts[0]]}, and {ratio} of that in the other months"
    return f"highest in {MONTHS[values.argmax()]}, and {ratio} of that in {MONTHS[values.argmin()]}"
