"""Adjust the number of mosquitoes during the burn-in, until the community has its target EIR.

The equilibrium that gives the first number has no seasons, daily steps, limits on age and exposure, or chance. Left
with that number, a community drifts for decades to an EIR that can be a third too low.
"""

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import biting_rate
from vivax_jax.community.individual.census import STOCKS
from vivax_jax.community.individual.year import DailyRecords
from vivax_jax.community.practice import first_intervention_day
from vivax_jax.community.setting import Setting, has_slip

_GAIN = 0.6  # the share of a year's gap that is closed; less lags behind the drift, and more copies the year's chance
_FEW_INFECTIONS = 100  # a year with so few from bites is mostly chance, and has half the weight
_LARGEST_STEP = 2.0
# Below this EIR a community is so near its threshold that the mosquitoes set the EIR's growth rather than its level.
# Closing the gap then overshoots, in cycles that last a decade, unless a brake that lasts one year damps them.
LOW_EIR, _LOW_GAIN, _BRAKE = 0.05, 0.2, 0.45
_FLOOR, _WIDEST_GAP = 0.25, 1.5  # so that a year with hardly any bites is not taken as a boundless gap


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
    ratio = biting_rate(setting) * days.adults[:, -1].sum() / setting.target_eir
    if setting.target_eir < LOW_EIR:
        gap = np.clip((1 + _FLOOR) * np.log((ratio + _FLOOR) / (1 + _FLOOR)), -_WIDEST_GAP, _WIDEST_GAP)
        next_brake = 0.0 if is_last else float(_BRAKE * gap)
        return float(np.exp(brake - next_brake - _LOW_GAIN * gap)), next_brake
    infections = setting.population * setting.infection_probability_per_bite * setting.target_eir
    gain = _GAIN * infections / (infections + _FEW_INFECTIONS)
    return float(np.clip(1 / (1 + gain * (ratio - 1)), 1 / _LARGEST_STEP, _LARGEST_STEP)), 0.0
