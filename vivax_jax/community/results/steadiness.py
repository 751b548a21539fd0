"""Whether a simulated community met its target, and stayed there under unchanged practice."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from vivax_jax.scenario.calendar import year_in_words

_CLOSE_ENOUGH, _FALSE_ALARMS = 0.05, 0.01
_FAR, _FAR_FOR_A_MEDIAN = 2.0, 1.5  # as ratios
_ROOTS_APART = 3  # by chance, two years' counts of clustered episodes seldom differ by more in their square roots


def misses_exactly(values: np.ndarray, target: float) -> bool:
    """For expected values, which owe nothing to chance."""
    return bool(abs(np.median(values) - target) > _CLOSE_ENOUGH * target)


def misses_target(values: np.ndarray, target: float) -> bool:
    """Whether the mean of these replicates is further from the target than matters, and than chance explains."""
    if len(values) < 2:
        return False
    chance = stats.t.ppf(1 - _FALSE_ALARMS / 2, len(values) - 1) * stats.sem(values)
    return bool(abs(np.mean(values) - target) > max(_CLOSE_ENOUGH * target, chance))


def strays_from_target(values: np.ndarray, target: float) -> bool:
    """As `misses_target`, or else the typical replicate is far from it, which their scatter does not excuse."""
    is_median_far = len(values) > 0 and not 1 / _FAR < np.median(values) / target < _FAR
    return is_median_far or misses_target(values, target)


def is_far(episodes: ArrayLike, others: ArrayLike, ratio: float = _FAR_FOR_A_MEDIAN) -> np.ndarray:
    """Whether counts of episodes differ by more than this ratio, and by more than small counts do by chance."""
    fewer, more = np.minimum(episodes, others), np.maximum(episodes, others)
    return (more > ratio * fewer) & (np.sqrt(more) - np.sqrt(fewer) > _ROOTS_APART)


def drift_doubts(unchanged: pd.DataFrame, population: int, start_date: str | None = None) -> list[str]:
    """From the yearly rows of the current practice, in a setting where nothing should change after year 0."""
    rates = 1000 * unchanged.query("year >= 0").pivot(index="year", columns="replicate", values="clinical_incidence")
    counts, medians = rates.to_numpy() * population / 1000, rates.median(axis=1)
    strays = is_far(counts, counts[0], _FAR).sum(axis=1)
    typical = np.median(counts, axis=1)
    drifted = is_far(typical, typical[0]) | (4 * strays >= counts.shape[1])
    if not drifted.any():
        return []
    year = np.argmax(np.where(drifted, strays + np.abs(typical - typical[0]) / (typical.max() + 1), -1))
    before, then = (year_in_words(int(each), start_date) for each in (0, year))
    changed = f" By then {strays[year]} of {counts.shape[1]} replicates had doubled or halved." if strays[year] else ""
    return [
        f"The community is not steady under unchanged practice. Its median was {medians[0]:.3g} clinical episodes per "
        f"1,000 people in {before} and {medians[year]:.3g} in {then}, when the replicates ran "
        f"from {rates.loc[year].min():.3g} to {rates.loc[year].max():.3g}.{changed} "
        "Cases averted and chances of interruption inherit that drift. Where infections are few it is chance: "
        "simulate more people, or give the place's imported infections. Otherwise lengthen the burn-in."
    ]
