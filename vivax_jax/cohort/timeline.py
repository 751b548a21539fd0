"""Histories as spans, each with one letter and one bite rate.

A span is a window or the life before enrolment, either of which a second birthday may cut in two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, episode_ends, letters, window_periods
from vivax_jax.cohort.parameters import INFANCY_DAYS


class Timeline(NamedTuple):
    """Each array is people by spans."""

    days: np.ndarray
    observed: np.ndarray
    in_episode: np.ndarray
    episode: np.ndarray  # episodes begun so far
    seasonality: np.ndarray
    rate: np.ndarray  # twice the period, plus 1 during infancy


class Future(NamedTuple):
    """Further windows of any length."""

    letters: np.ndarray  # people by windows
    ends: Sequence[float]  # days after the cohort's last window
    seasonality: Sequence[float]
    period: Sequence[int]


def timeline(cohort: Cohort, grid: np.ndarray | None = None, future: Future | None = None) -> Timeline:
    """Of the cohort's people, with their own letters or those of `grid`."""
    future = future or Future(np.empty((len(cohort), 0), "U1"), (), (), ())
    # Window 0 is the life before enrolment.
    grid = np.hstack([np.full((len(cohort), 1), "M"), letters(cohort) if grid is None else grid, future.letters])
    calendar = np.arange(cohort.windows + 1) * cohort.window_days
    calendar = np.append(calendar, calendar[-1] + np.array(future.ends))
    seasonality = np.array([1.0, *cohort.seasonality, *future.seasonality])
    period = np.array([0, *window_periods(cohort), *future.period])

    births = -np.array(cohort.ages)[:, None] * DAYS_PER_YEAR
    infancy_ends = np.minimum(births + INFANCY_DAYS, calendar[-1])
    edges = np.sort(np.hstack([births, np.tile(calendar, (len(cohort), 1)), infancy_ends]), axis=1)
    window = np.searchsorted(calendar, edges[:, 1:])

    in_episode, ends = (grid != "N") & (grid != "M"), episode_ends(grid)
    by_window = (grid != "M", in_episode, np.cumsum(ends, axis=1) + (in_episode & ~ends))
    observed, in_episode, episode = (np.take_along_axis(values, window, axis=1) for values in by_window)
    return Timeline(
        days=np.diff(edges, axis=1).round(10),  # so that equal windows compare equal
        observed=observed,
        in_episode=in_episode,
        episode=episode,
        seasonality=seasonality[window],
        rate=2 * period[window] + (edges[:, 1:] <= infancy_ends),
    )
