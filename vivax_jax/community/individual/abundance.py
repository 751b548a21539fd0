"""Adjust the number of mosquitoes during the burn-in, until the community has its target EIR.

The equilibrium that gives the first number has no seasons, daily steps, limits on age and exposure, or chance. Left
with that number, a community drifts for decades to an EIR that can be a third too low.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.individual.census import STOCKS
from vivax_jax.community.individual.year import DailyRecords
from vivax_jax.community.setting import Setting, first_intervention_day, has_slip

_GAIN = 0.6  # the share of a year's gap that is closed; less lags behind the drift, and more copies the year's chance
_FEW_INFECTIONS = 100  # a year with so few from bites is mostly chance, and has half the weight
_LARGEST_STEP = 2.0
# Below this EIR a community is so near its threshold that the mosquitoes set the EIR's growth rather than its level.
# Closing the gap then overshoots, in cycles that last a decade, unless a brake that lasts one year damps them.
LOW_EIR, _LOW_GAIN, _BRAKE = 0.05, 0.2, 0.45
_FLOOR, _WIDEST_GAP = 0.25, 1.5  # so that a year with hardly any bites is not taken as a boundless gap
_CLOSE_ENOUGH, _FALSE_ALARMS = 0.05, 0.01
_FAR, _FAR_FOR_A_MEDIAN = 2.0, 1.5  # as ratios
_ROOTS_APART = 3  # by chance, two years' counts of clustered episodes seldom differ by more in their square roots


def adjusted_years(setting: Setting, burn_in_years: int) -> range:
    """Those at whose end the number may change. The first starts out of season, and year 0 has the final number.

    It is final too once an intervention has begun, or it would make up for what the intervention does.
    """
    return range(2 - burn_in_years, min(first_intervention_day(setting) // DAYS_PER_YEAR + 1, 0))


def mosquito_factor(setting: Setting, days: DailyRecords, brake: float, is_last: bool) -> tuple[float, float]:
    """By what to multiply the mosquitoes after a year of these days, and the next year's `brake` on their logarithm."""
    carriers = days.stocks[-1, STOCKS.index("hypnozoite_carriers")].sum()
    if has_slip(setting, "drifting_eir") or not carriers:  # no number of mosquitoes brings malaria back
        return float(np.exp(brake)), 0.0
    ratio = setting.human_blood_index / setting.gonotrophic_cycle * days.adults[:, -1].sum() / setting.target_eir
    if setting.target_eir < LOW_EIR:
        gap = np.clip((1 + _FLOOR) * np.log((ratio + _FLOOR) / (1 + _FLOOR)), -_WIDEST_GAP, _WIDEST_GAP)
        next_brake = 0.0 if is_last else float(_BRAKE * gap)
        return float(np.exp(brake - next_brake - _LOW_GAIN * gap)), next_brake
    infections = setting.population * setting.infection_probability_per_bite * setting.target_eir
    gain = _GAIN * infections / (infections + _FEW_INFECTIONS)
    return float(np.clip(1 / (1 + gain * (ratio - 1)), 1 / _LARGEST_STEP, _LARGEST_STEP)), 0.0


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


def drift_doubts(unchanged: pd.DataFrame, population: int) -> list[str]:
    """From the yearly rows of the current practice, in a setting where nothing should change after year 0."""
    rates = 1000 * unchanged.query("year >= 0").pivot(index="year", columns="replicate", values="clinical_incidence")
    counts, medians = rates.to_numpy() * population / 1000, rates.median(axis=1)
    strays = is_far(counts, counts[0], _FAR).sum(axis=1)
    typical = np.median(counts, axis=1)
    drifted = is_far(typical, typical[0]) | (4 * strays >= counts.shape[1])
    if not drifted.any():
        return []
    year = np.argmax(np.where(drifted, strays + np.abs(typical - typical[0]) / (typical.max() + 1), -1))
    changed = f" By then {strays[year]} of {counts.shape[1]} replicates had doubled or halved." if strays[year] else ""
    return [
        f"The community is not steady under unchanged practice. Its median was {medians[0]:.3g} clinical episodes per "
        f"1,000 people in year 0 and {medians[year]:.3g} in year {year}, when the replicates ran "
        f"from {rates.loc[year].min():.3g} to {rates.loc[year].max():.3g}.{changed} "
        "Cases averted and chances of interruption inherit that drift. Where infections are few it is chance: "
        "simulate more people, or give the place's imported infections. Otherwise lengthen the burn-in."
    ]
