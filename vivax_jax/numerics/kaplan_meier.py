"""Kaplan-Meier curves in NumPy, and how far a fitted curve lies from them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

_FEWEST = 10  # subjects, for a curve to be worth comparing
_POINTS = np.array([0.25, 0.5, 0.75, 1.0])  # as shares of the follow-up
# A large trial shows every model to be a little wrong. In Cohen's h, this is 42% against 58%, or 5% against 15%.
_LEAST_GAP = 1 / 3
_LEVEL = 0.01


class Comparison(NamedTuple):
    """The shares with an event by each time, and the size of a binomial sample that would be as precise."""

    times: Float[np.ndarray, " times"]
    observed: Float[np.ndarray, " times"]
    fitted: Float[np.ndarray, " times"]
    subjects: Float[np.ndarray, " times"]


def kaplan_meier(
    times: Float[np.ndarray, " rows"], events: Float[np.ndarray, " rows"], subjects: Float[np.ndarray, " rows"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times, the share with an event by each, and Peto's effective sample size there.

    A row stands for `subjects` whose follow-up ended at its time, `events` of them with an event.
    """
    # Not scipy.stats.ecdf, which takes no weights, and whose import would add half a second to every fit of a trial.
    distinct, at = np.unique(times, return_inverse=True)
    at_risk = np.bincount(at, subjects)[::-1].cumsum()[::-1]
    free = np.cumprod(1 - np.bincount(at, events) / at_risk)
    return distinct, 1 - free, at_risk / np.r_[1, free[:-1]]


def greenwood_limits(recurred: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 95% limits of a curve from `kaplan_meier`, on the log-log scale. They are NaN where it is 0 or 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        free = np.where((recurred > 0) & (recurred < 1), 1 - recurred, np.nan)
        greenwood = np.cumsum(np.diff(1 / (1 - recurred), prepend=1) / sizes)
        spread = np.exp(ndtri(0.975) * np.sqrt(greenwood) / -np.log(free))
    return 1 - free ** (1 / spread), 1 - free**spread


def compare_with_curve(
    times: Float[np.ndarray, " rows"],
    events: Float[np.ndarray, " rows"],
    subjects: Float[np.ndarray, " rows"],
    fitted: Callable[[np.ndarray], np.ndarray],
    longest_delay: float,
) -> Comparison:
    """Set the Kaplan-Meier curve beside `fitted`, the share with an event by given times, at four points.

    Events that wait for a scheduled visit make the observed curve lag. So it may match the fitted one at any
    time since its own last step, up to `longest_delay` earlier.
    """
    distinct, observed, sizes = kaplan_meier(times, events, subjects)
    if sizes[0] < _FEWEST:
        return Comparison(*np.empty((4, 0)))
    points = _POINTS * distinct[sizes >= _FEWEST][-1]
    seen = np.r_[0, observed][np.searchsorted(distinct, points, "right")]
    steps = np.r_[0, np.unique(times[events > 0])]
    since = np.maximum(steps[np.searchsorted(steps, points, "right") - 1], points - longest_delay)
    lowest, highest = fitted(np.r_[since, points]).reshape(2, -1)
    return Comparison(points, seen, np.clip(seen, lowest, highest), sizes[np.searchsorted(distinct, points)])


def worst_gap(comparisons: Sequence[Comparison]) -> tuple[int, int] | None:
    """Which comparison, and which of its times, has the clearest gap that is both large and beyond chance.

    If every fitted curve is true, the chance of finding one is below about 1%, by Bonferroni's bound.
    """
    highest, found = -ndtri(_LEVEL / 2 / max(1, sum(len(each.times) for each in comparisons))), None
    for number, each in enumerate(comparisons):
        # Half a subject nearer, or a curve that reaches 0 or 1 by chance would pass for a gap.
        nearer = np.clip(each.fitted, each.observed - 0.5 / each.subjects, each.observed + 0.5 / each.subjects)
        observed, fitted = 2 * np.arcsin(np.sqrt(np.clip([nearer, each.fitted], 0, 1)))  # variance 1 / n
        gaps = np.abs(observed - fitted)
        scores = np.where(gaps > _LEAST_GAP, gaps * np.sqrt(each.subjects), 0)
        if scores.max(initial=0) > highest:
            highest, found = scores.max(), (number, int(scores.argmax()))
    return found
