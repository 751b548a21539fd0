"""Adjust the number of mosquitoes during the burn-in, until the community has its target EIR.

The equilibrium that gives the first number has no seasons, daily steps, limits on age and exposure, or chance. Left
with that number, a community drifts for decades to an EIR that can be a third too low.
"""

import numpy as np
from scipy import stats

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.census import STOCKS
from vivax_jax.community.setting import Setting, first_intervention_day, has_slip
from vivax_jax.community.year import DailyRecords

_GAIN = 0.6  # the share of a year's gap that is closed; less lags behind the drift, and more copies the year's chance
_FEW_INFECTIONS = 100  # a year with so few from bites is mostly chance, and has half the weight
_LARGEST_STEP = 2.0
_CLOSE_ENOUGH, _FALSE_ALARMS = 0.05, 0.01


def adjusted_years(setting: Setting, burn_in_years: int) -> range:
    """Those at whose end the number may change. The first starts out of season, and year 0 has the final number.

    It is final too once an intervention has begun, or it would make up for what the intervention does.
    """
    return range(2 - burn_in_years, min(first_intervention_day(setting) // DAYS_PER_YEAR + 1, 0))


def mosquito_factor(setting: Setting, days: DailyRecords) -> float:
    """By what to multiply the mosquitoes after a year of these days."""
    carriers = days.stocks[-1, STOCKS.index("hypnozoite_carriers")].sum()
    if has_slip(setting, "drifting_eir") or not carriers:  # no number of mosquitoes brings malaria back
        return 1.0
    eir = setting.human_blood_index / setting.gonotrophic_cycle * days.adults[:, -1].sum()
    infections = setting.population * setting.infection_probability_per_bite * setting.target_eir
    gain = _GAIN * infections / (infections + _FEW_INFECTIONS)
    return float(np.clip(1 / (1 + gain * (eir / setting.target_eir - 1)), 1 / _LARGEST_STEP, _LARGEST_STEP))


def misses_target(values: np.ndarray, target: float) -> bool:
    """Whether the mean of these replicates is further from the target than matters, and than chance explains."""
    if len(values) < 2:
        return False
    chance = stats.t.ppf(1 - _FALSE_ALARMS / 2, len(values) - 1) * stats.sem(values)
    return bool(abs(np.mean(values) - target) > max(_CLOSE_ENOUGH * target, chance))
