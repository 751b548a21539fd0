"""Whether a posterior has left the range of its prior, which shows that the prior, the model or the data are wrong."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions import Distribution

from vivax_jax.inference.draws import Interval, interval
from vivax_jax.inference.priors import hard_limits, prior_range

# Shares of a posterior that lie beyond one end of the prior's 95% range. No posterior can pass a hard limit of its
# prior, so a smaller share is telling there.
_LEFT, _PRESSED = 0.8, 0.25
_NATURAL_LIMITS = (0, 1)  # where a rate or a share may really lie

USUAL_CAUSE = (
    "The data and the prior disagree, so the estimate is a compromise between them. Most likely the prior is in "
    "another unit or from another setting: check it, and see whether the results change with a wider one."
)


class Departure(NamedTuple):
    """One element of a quantity, such as the `row` infection_rate[A] of `name` infection_rate."""

    name: str
    row: str
    is_above: bool
    is_at_limit: bool
    posterior: Interval
    prior: tuple[float, float]


def prior_doubts(
    draws: Mapping[str, Any],
    priors: Mapping[str, Distribution],
    cause: Callable[[Departure], str | None] = lambda _: USUAL_CAUSE,
    *,
    sampled: Mapping[str, np.ndarray] | None = None,
    labels: Mapping[str, Sequence[Any]] | None = None,
    scales: Mapping[str, float] | None = None,
) -> list[str]:
    """Return a warning for each cause of a posterior that has left its prior's range.

    Args:
        draws: The posterior's arrays by name, whose first two axes are the chain and the draw.
        priors: The prior of each name to check. One that cannot be sampled, such as a flat one, is passed over.
        cause: It gives the likeliest cause and its remedy, or None if another warning has said enough.
        sampled: Draws from priors, along the first axis, which then give their ranges. A prior that depends on other
            parameters has no distribution of its own, and is given here alone.
        labels: The names of a vector's elements. By default they are numbered.
        scales: The factors that take a prior to the unit of its draws, if the two differ.
    """
    by_cause: dict[str, list[str]] = {}
    sampled, labels, scales = sampled or {}, labels or {}, scales or {}
    for name in {**priors, **sampled}:
        if (ends := np.array(interval(sampled[name])[1:]) if name in sampled else prior_range(priors[name])) is None:
            continue
        ends = scales.get(name, 1.0) * ends
        for departure in _departures(name, np.asarray(draws[name]), priors.get(name), ends, labels.get(name)):
            if (reason := cause(departure)) is not None:
                by_cause.setdefault(reason, []).append(_in_words(departure))
    return [" ".join([*findings, reason]) for reason, findings in by_cause.items()]


def _departures(
    name: str, draws: np.ndarray, prior: Distribution | None, ends: np.ndarray, labels: Sequence[Any] | None
) -> Iterator[Departure]:
    shape = draws.shape[2:]
    lower, upper = (np.broadcast_to(end, shape) for end in ends)
    for is_above, beyond in ((False, draws < lower), (True, draws > upper)):
        shares = beyond.mean(axis=(0, 1))
        for at in map(tuple, np.argwhere(shares > _PRESSED)):
            limit = np.nan if prior is None else np.broadcast_to(hard_limits(prior)[int(is_above)], shape)[at]
            is_at_limit = bool(np.isfinite(limit))
            if limit in _NATURAL_LIMITS or not (is_at_limit or shares[at] > _LEFT):
                continue
            row = f"{name}[{labels[at[0]] if labels else ', '.join(map(str, at))}]" if at else name
            yield Departure(name, row, is_above, is_at_limit, interval(draws[..., *at], None), (lower[at], upper[at]))


def _in_words(departure: Departure) -> str:
    median, lower, upper, lowest, highest = (
        f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in (*departure.posterior, *departure.prior)
    )
    if departure.is_at_limit:
        where = f"presses against the {'top' if departure.is_above else 'bottom'} of"
    else:
        where = "lies above" if departure.is_above else "lies below"
    return (
        f"The posterior of {departure.row}, {median} (95% interval {lower} to {upper}), {where} its prior's 95% range "
        f"of {lowest} to {highest}."
    )
