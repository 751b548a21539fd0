"""The shape of a run: all that is compiled into the kernel. It follows from no number that could be traced."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.interventions import BedNets, DrugCampaign, Intervention, ScreenAndTreat, Spraying, searches_of
from vivax_jax.community.plan import MEAN_FIELD_STEP
from vivax_jax.community.practice import has_named_drug
from vivax_jax.community.setting import Setting, has_long_latency, liver_latency
from vivax_jax.errors import InputError

AGE, COVER, REACH, CURABILITY, EXPOSURE = range(5)  # the axes of `Layout.shape`
NARROWEST_AGE_GROUP = 1.0  # years

_AGES = (0, 2, 5, 15, 30)  # at which the groups begin, in years


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """People are divided by age, vector control, reach by drug campaigns, curability, exposure and broods.

    A division that a run cannot need has one part. Adding it changes nothing until it is needed.
    """

    first_year: int  # the run begins with day 365 times this
    years: int  # after day 0
    resolution: int
    age_bands: tuple[float, ...]
    max_broods: int
    sporogony_duration: int
    liver_latency: int
    has_tools: bool = False
    has_campaigns: bool = False
    has_serology: bool = False
    has_named_drug: bool = False
    has_searches: bool = False
    has_long_latency: bool = False

    def __post_init__(self) -> None:
        if self.has_serology and self.has_long_latency:
            raise InputError(
                "The mean field cannot represent serology with long latency, since it does not know that those with a "
                "sleeping brood have had a recent infection. Use the individual engine."
            )

    @property
    def step(self) -> float:
        """In days."""
        return MEAN_FIELD_STEP / self.resolution

    @property
    def times(self) -> np.ndarray:
        """At which the reported steps begin and end. Day d lasts from time d to time d + 1."""
        first, last = (round(DAYS_PER_YEAR * year / self.step) for year in (self.first_year, self.years))
        return np.arange(first, last + 1) * MEAN_FIELD_STEP / self.resolution

    @property
    def lead(self) -> float:
        """The days by which the steps that are taken come before those that are reported.

        A result has a slight corner where a round crosses the end of a step. This keeps those off the whole days.
        """
        return 0.0874 * self.step

    @property
    def ages(self) -> np.ndarray:
        """At which the groups begin, in days. Every band begins a group."""
        parts = np.arange(0, len(_AGES), 1 / self.resolution)
        usual = np.interp(parts, np.arange(len(_AGES) + 1), [*_AGES, 2 * _AGES[-1]])
        kept = [age for age in usual[1:] if all(abs(age - band) >= NARROWEST_AGE_GROUP / 2 for band in self.age_bands)]
        return DAYS_PER_YEAR * np.array(sorted([0, *kept, *self.age_bands]), float)

    @property
    def bands(self) -> np.ndarray:
        """Whether each age group (rows) is in each band."""
        band = np.searchsorted(DAYS_PER_YEAR * np.array(self.age_bands), self.ages, side="right")
        return 1.0 * (band[:, None] == np.arange(len(self.age_bands) + 1))

    @property
    def broods(self) -> np.ndarray:
        """The numbers of broods that are told apart. Above the first few they rise geometrically to the most."""
        exact = min(3 * self.resolution, self.max_broods)
        further = min(3 * self.resolution, self.max_broods - exact)
        rising = np.maximum(np.geomspace(exact, self.max_broods, further + 1), exact + np.arange(further + 1))
        return np.append(np.arange(exact), np.floor(rising + 1e-9))

    @property
    def exposures(self) -> int:
        return 4 + 3 * self.resolution

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the columns, each of which is a kind of person who may have any number of broods."""
        return len(self.ages), 1 + self.has_tools, 1 + self.has_campaigns, 2, self.exposures

    @property
    def columns(self) -> int:
        return math.prod(self.shape)

    def by_column(self, values: Any, *axes: int) -> Float[Array, "... columns"]:
        """Spread over the columns an array whose last axes are these."""
        leading = jnp.shape(values)[: jnp.ndim(values) - len(axes)]
        sizes = [size if axis in axes else 1 for axis, size in enumerate(self.shape)]
        spread = jnp.broadcast_to(jnp.reshape(values, (*leading, *sizes)), (*leading, *self.shape))
        return spread.reshape(*leading, self.columns)

    @property
    def clock_stages(self) -> int:
        """Of the time since a person's last infection, which serology detects."""
        return 4 * self.resolution * self.has_serology

    @property
    def sleep_stages(self) -> int:
        """Of the time that a brood of long latency has still to sleep."""
        return 64 * self.resolution * self.has_long_latency

    def stages(self, delay: int) -> int:
        """The most stages into which a delay can be divided, since none is shorter than a step."""
        return max(int(delay / self.step), 1)

    def before_interventions(self) -> "Layout":
        """For one year of the steady state, which needs none of their divisions."""
        return dataclasses.replace(
            self, first_year=0, years=1, has_tools=False, has_campaigns=False, has_searches=False
        )


def layout_for(
    setting: Setting,
    interventions: Sequence[Intervention],
    *,
    years: int,
    burn_in_years: int,
    resolution: int,
    age_bands: Sequence[float] = (),
) -> Layout:
    """For runs that between them have these interventions, the current ones included."""
    return Layout(
        first_year=-burn_in_years if setting.current_interventions else 0,
        years=years,
        resolution=resolution,
        age_bands=tuple(age_bands),
        max_broods=setting.max_broods,
        sporogony_duration=setting.sporogony_duration,
        liver_latency=liver_latency(setting),
        has_tools=any(isinstance(each, BedNets | Spraying) for each in interventions),
        has_campaigns=any(isinstance(each, DrugCampaign) for each in interventions),
        has_serology=any(isinstance(each, ScreenAndTreat) and each.test == "serology" for each in interventions),
        has_named_drug=has_named_drug(setting, interventions),
        has_searches=bool(searches_of(interventions)),
        has_long_latency=has_long_latency(setting),
    )
