"""Warn of a value in a setting that was probably typed in another unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vivax_jax._plausibility import warn_if_implausible

# No duration is too long, since that turns a process off.
_FEWEST_DAYS = {
    "season_peak_day": 1,
    "relapse_interval": 10,
    "brood_lifetime": 14,
    "lm_infection_duration": 1,
    "clinical_duration": 0.5,
    "treatment_duration": 0.1,
    "blood_stage_prophylaxis": 0.5,
    "pcr_duration_no_immunity": 1,
    "pcr_duration_full_immunity": 1,
    "parasite_immunity_refractory_period": 0.5,
    "clinical_immunity_refractory_period": 0.5,
    "parasite_immunity_duration": 90,
    "clinical_immunity_duration": 90,
    "maternal_immunity_duration": 1,
    "pregnancy_duration": 28,
    "biting_age_scale": 50,
    "early_larva_duration": 0.5,
    "late_larva_duration": 0.5,
    "pupa_duration": 0.05,
}
_MOST_PER_DAY = {"egg_laying_rate": 500, "early_larva_death_rate": 2, "late_larva_death_rate": 2, "pupa_death_rate": 2}
_NO_PROPHYLAXIS = 0.001  # days; zero is not allowed, so a value this small stands for it


def warn_of_units(typed: Mapping[str, Any]) -> None:
    """Each value is one number, or the draws of one."""
    for name, value in typed.items():
        if name in _MOST_PER_DAY:
            warn_if_implausible(name, value, "per day", most=_MOST_PER_DAY[name])
        elif name in _FEWEST_DAYS and not (name == "blood_stage_prophylaxis" and np.max(value) <= _NO_PROPHYLAXIS):
            warn_if_implausible(name, value, "days", least=_FEWEST_DAYS[name])
