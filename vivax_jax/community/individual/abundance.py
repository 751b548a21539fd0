"""Find the number of mosquitoes that suits one replicate's people, during its burn-in.

A community that starts from the equilibrium has the number adjusted each year, until it has its target EIR. That
equilibrium has no seasons, daily steps, limits on age and exposure, or chance. Left with its number, a community drifts
for decades to an EIR that can be a third too low.

A community that is driven has the mean field's number, corrected for how well its own people infect mosquitoes.
"""

from typing import NamedTuple

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import biting_rate
from vivax_jax.community.equilibrium import Grid
from vivax_jax.community.individual.census import STOCKS
from vivax_jax.community.individual.infection import Practice
from vivax_jax.community.individual.outputs import own_eir
from vivax_jax.community.individual.start import biting_weights
from vivax_jax.community.individual.year import Community, DailyRecords
from vivax_jax.community.practice import first_intervention_day
from vivax_jax.community.setting import Setting, has_slip

_GAIN = 0.6  # the share of a year's gap that is closed; less lags behind the drift, and more copies the year's chance
_FEW_INFECTIONS = 100  # a year with so few from bites is mostly chance, and has half the weight
_LARGEST_STEP = 2.0

_MEMORY = 0.8  # the weight of a driven year, as a share of the next one's
_CHANCE = 4.0  # the relative variance of the bites that one infection leads to, as measured where infections are few
_USUAL_ERROR, _LARGE_ERROR = 0.03, 0.1  # of the mean field's mosquitoes; the second is as in very sharp seasons
_BEYOND_CHANCE = 3  # standard deviations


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
    ratio = biting_rate(setting) * days.adults[:, -1].sum() / setting.target_eir
    infections = setting.population * setting.infection_probability_per_bite * setting.target_eir
    gain = _GAIN * infections / (infections + _FEW_INFECTIONS)
    return float(np.clip(1 / (1 + gain * (ratio - 1)), 1 / _LARGEST_STEP, _LARGEST_STEP))


def infectiousness(setting: Setting, grid: Grid, community: Community, day: int) -> float:
    """How many mosquitoes these people can be expected to infect, as a multiple of what the grid's would.

    It follows from who they are, and not from who happens to be infected. Where infections are few it is nearly the
    mean square of their exposures, and elsewhere immunity lessens the part of the most bitten.
    """
    assert grid.relative_infectivity is not None
    assert grid.mean_biting_weight is not None
    traits, weights = biting_weights(setting, community, day)
    # The same bites are shared among all, so each person gets more if the others attract fewer.
    exposure = traits.exposure * grid.mean_biting_weight / weights[: setting.population].mean()
    cells = grid.cell_of(traits, day - traits.born, np.log(np.maximum(exposure, 1e-30)))
    return float(np.average(grid.relative_infectivity[cells], weights=weights))


class Correction(NamedTuple):
    """What is known of how a driven community differs from the mean field. The sums fade by `_MEMORY` each year."""

    infectiousness: float
    own_bites: float = 0.0  # that its mosquitoes would have given, uncorrected
    expected_bites: float = 0.0  # the same, if its people had differed in `infectiousness` alone
    infections: float = 0.0  # that could be expected

    @property
    def factor(self) -> float:
        """On the mean field's number of mosquitoes."""
        if not self.expected_bites:
            return 1 / self.infectiousness
        # The gap is part error and part chance. Only the first is made up for, in proportion to their variances.
        gap, chance = self.own_bites / self.expected_bites - 1, _CHANCE / self.infections
        error = float(np.clip(gap**2 - _BEYOND_CHANCE**2 * chance, _USUAL_ERROR**2, _LARGE_ERROR**2))
        return 1 / (self.infectiousness * (1 + gap * error / (error + chance)))

    def after(self, setting: Setting, days: DailyRecords, practice: Practice, infectiousness: float) -> "Correction":
        """After a driven year with this `factor`, whose people ended with this `infectiousness`."""
        imposed = practice.eir.sum()
        hazard = setting.infection_probability_per_bite * imposed + practice.importation_rate.sum(dtype=float)
        return Correction(
            infectiousness=infectiousness,
            own_bites=_MEMORY * self.own_bites + own_eir(days, setting, practice).sum() / self.factor,
            expected_bites=_MEMORY * self.expected_bites + imposed * (self.infectiousness + infectiousness) / 2,
            infections=_MEMORY * self.infections + setting.population * hazard,
        )
