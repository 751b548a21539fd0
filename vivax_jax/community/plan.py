"""All that a simulation is asked for, checked before any engine runs it."""

import dataclasses
import functools
import hashlib
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from vivax_jax._checks import breaks, is_traced, require_choice, require_count, require_non_negative, require_seed
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._resources import available_memory
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import conversion, policy, practice, uncertainty
from vivax_jax.community.forcing import Forcing, require_forcing
from vivax_jax.community.interventions import Intervention, on_known_days, regimens_of
from vivax_jax.community.policy import Arm
from vivax_jax.community.setting import (
    CURRENT_INTERVENTIONS,
    Setting,
    copy_with,
    has_long_latency,
    known_setting,
    record,
    with_regimens,
)
from vivax_jax.community.totals import MOSQUITOES, TOTALS
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.io.tables import Source
from vivax_jax.scenario.calendar import date_of
from vivax_jax.scenario.regimens import PUBLISHED_KEYS, Regimen, require_mechanism, with_fallbacks

_MOST_YEARS, _MOST_REPLICATES, _MOST_REGIMENS, _MOST_BANDS = 200, 100_000, 100, 100
_MOST_RESOLUTION = 4
METHODS = ("individual", "mean_field")
MEAN_FIELD_STEP = 5  # days, at a resolution of 1
_OLDEST_BAND = 150  # years
_YEARS_TO_WAKE = 4
_RECORDED_YEARS = 5  # before the change of policy


@dataclasses.dataclass(frozen=True)
class Plan:
    setting: Setting
    arms: list[Arm]
    years: int
    burn_in_years: int
    replicates: int
    seed: int
    age_bands: list[float]
    daily: bool
    parameters: pd.DataFrame  # by replicate; without columns if nothing is drawn
    efficacies: pd.DataFrame
    input_hash: str = ""
    comparator: str | None = None  # if the user named one
    across_machines: bool = True
    method: str = "individual"
    resolution: int = 1  # of the mean field
    forcings: Sequence[Forcing] | None = None  # by replicate
    tracks_origins: bool = False

    def __post_init__(self) -> None:
        if self.method != "individual" and (self.forcings is not None or self.tracks_origins):
            raise InputError("Only the individual engine can be driven by forcings, or track origins.")
        if self.forcings is not None and len(self.forcings) != self.replicates:
            raise InputError(f"Each of {self.replicates} replicates needs a forcing; got {len(self.forcings)}.")
        for forcing in self.forcings or ():
            require_forcing(forcing, DAYS_PER_YEAR * (self.burn_in_years + self.years))

    @property
    def simulated(self) -> list[Arm]:
        """The arms, and last the current practice if it is not among them, since each is compared with it."""
        has_comparator = policy.comparator_of(self.arms, self.setting, self.comparator) is not None
        return self.arms if has_comparator else [*self.arms, Arm.unchanged(self.setting)]

    @property
    def courses(self) -> list[Regimen]:
        """Every regimen that anyone is given."""
        own = [course for arm in self.arms for course in arm.courses()]
        current = [self.setting.current_regimen, *regimens_of(self.setting.current_interventions)]
        return [*own, *(course for course in current if course.pathway != "none")]

    @property
    def history_years(self) -> int:
        return min(self.burn_in_years, _RECORDED_YEARS)

    @functools.cached_property
    def has_imports(self) -> bool:
        if self.forcings is not None:
            return any(forcing.importation.any() for forcing in self.forcings)
        return self.setting.imported_per_1000_per_year > 0 or "imported_per_1000_per_year" in self.parameters

    @property
    def band_labels(self) -> list[str]:
        starts = [0, *self.age_bands]
        return [f"{start:g}-{end:g}" for start, end in zip(starts, self.age_bands, strict=False)] + [f"{starts[-1]:g}+"]

    def doubts(self, fit: Posterior | None) -> list[str]:
        found = uncertainty.doubts(fit, self.courses, self.parameters, self.efficacies)
        found += policy.regimen_doubts(self.courses) + policy.doubts(self.arms, self.setting, self.has_imports)
        if "treatment_delay" in self.parameters:
            found += practice.care_doubts(
                copy_with(self.setting, treatment_delay=self.parameters["treatment_delay"].max()), ()
            )
        if self.method == "individual" and self.burn_in_years < _YEARS_TO_WAKE and has_long_latency(self.setting_of(0)):
            found.append(
                f"The people start with no sleeping broods, so with a burn-in of under {_YEARS_TO_WAKE} years they "
                "have too few relapses at first. Raise burn_in_years."
            )
        return found + practice.replaced_doubts(self.setting, list(self.parameters))

    def _with_efficacies(self, replicate: int) -> Callable[[Regimen], Regimen]:
        return functools.partial(conversion.with_efficacies, efficacies=self.efficacies.iloc[replicate].to_dict())

    def setting_of(self, replicate: int) -> Setting:
        setting = copy_with(self.setting, **self.parameters.iloc[replicate].drop("draw", errors="ignore"))
        return with_regimens(setting, self._with_efficacies(replicate)) if len(self.efficacies.columns) else setting

    def arm_of(self, number: int, replicate: int) -> Arm:
        return self.simulated[number].edited(self._with_efficacies(replicate))

    def settings(self) -> dict[str, Any]:
        names = ("years", "burn_in_years", "replicates", "seed", "age_bands", "comparator")
        engine = ("method", "resolution") if self.method == "mean_field" else ()  # earlier results name none
        return {name: getattr(self, name) for name in (*names, *engine)} | {
            "setting": record(self.setting),
            **policy.records(self.arms, self.setting),
            "drawn_parameters": [name for name in self.parameters if name != "draw"],
            "drawn_efficacies": list(self.efficacies),
        }


def checked_bands(age_bands: Any, setting: Setting) -> list[float]:
    if age_bands is None:
        return []
    if is_traced(age_bands):
        raise InputError("age_bands set the shape of the result, and cannot be traced. Give them as plain numbers.")
    require_non_negative("age_bands", age_bands)
    ages, oldest = np.asarray(age_bands, float), setting.max_age / DAYS_PER_YEAR
    ages = ages[1:] if ages.ndim == 1 and len(ages) and ages[0] == 0 else ages
    if ages.ndim != 1 or len(ages) >= _MOST_BANDS or (np.diff(ages, prepend=0) * DAYS_PER_YEAR < 1 - 1e-9).any():
        raise InputError(
            f"age_bands must list, in years, up to {_MOST_BANDS - 1} rising ages at which a new band begins, "
            f"such as [5, 15]; got {age_bands!r}."
        )
    if breaks(operator.lt, ages, oldest):
        raise InputError(f"age_bands are in years, and must be below the oldest age, {oldest:g}; got {ages[-1]:g}.")
    warn_if_implausible("The last of age_bands", ages[-1:], "years", most=_OLDEST_BAND)
    return ages.tolist()


def chosen_arms(chosen: Any, fit: Posterior | None) -> list[Arm]:
    """A key may also name a regimen of the fit's own."""
    chosen = PUBLISHED_KEYS if chosen is None else chosen
    if fit is not None and not isinstance(chosen, Mapping):
        known = conversion.fitted_regimens(fit)
        several = chosen if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
        chosen = [known.get(each, each) if isinstance(each, str) else each for each in several]
    arms = policy.as_arms(chosen)
    require_count("The number of regimens", len(arms), most=_MOST_REGIMENS)
    return arms


def require_days_in_run(
    given: Sequence[Intervention], place: str, years: int, burn_in_years: int | None, start_date: str | None = None
) -> None:
    """Only the current interventions may fall in the `burn_in_years`, which all policies share."""
    first, last = -DAYS_PER_YEAR * (burn_in_years or 0), DAYS_PER_YEAR * years - 1

    def dated(day: int) -> str:
        return str(day) if start_date is None else f"{day} ({date_of(day, start_date=start_date)})"

    for number, each in enumerate(on_known_days(given, start_date, place), 1):
        begins, ends = each.days[0], each.days[-1]
        if ends > last:
            fault = f"day {dated(ends)} is after the run's last day, {dated(last)}. Remove it, or simulate more years"
        elif begins >= first:
            continue
        elif burn_in_years is None:
            fault = (
                f"day {dated(begins)} is before the change of policy on day {dated(0)}. What is already in place goes "
                "in the setting's current_interventions, which every policy keeps"
            )
        else:
            fault = f"day {dated(begins)} is before the run's first day, {dated(first)}. "
            fault += "Remove it, or lengthen the burn-in"
        raise InputError(f"{place}, intervention {number} ({each.kind}): {fault}.")


def _require_schedules(plan: Plan) -> None:
    current, start_date = plan.setting.current_interventions, plan.setting.start_date
    require_days_in_run(current, CURRENT_INTERVENTIONS, plan.years, plan.burn_in_years, start_date)
    for arm in plan.simulated:
        require_days_in_run(arm.interventions, f"Policy {arm.name!r}", plan.years, None, start_date)


def require_lengths(years: int, burn_in_years: int, resolution: int) -> None:
    require_count("years", years, most=_MOST_YEARS)
    require_count("burn_in_years", burn_in_years, most=_MOST_YEARS)
    require_count("resolution", resolution, most=_MOST_RESOLUTION)
    if not jax.config.read("jax_enable_x64"):
        raise InputError("The community model needs double precision. Unset JAX_ENABLE_X64, or set it to 1.")


def require_efficacies(courses: Sequence[Regimen], fitted: Collection[str] = ()) -> None:
    for course in with_fallbacks(courses):
        require_mechanism(course, "all_or_nothing")
        if course.pathway != "none" and course.efficacy is None and course.name not in fitted:
            raise InputError(
                f"Regimen {course.name!r} has no efficacy. Give it one, or give a fit with --radical-cure-fit "
                "(efficacies=)."
            )


def require_memory(plan: Plan, daily_is_optional: bool, people: int = 0) -> None:
    """For the results, and for the bytes that an engine needs for its `people`."""
    runs, bands = len(plan.simulated) * plan.replicates, len(plan.age_bands) + 1
    cells = runs * (plan.history_years + plan.years) * (bands * len(TOTALS) + len(MOSQUITOES))
    # A table in double precision takes several times what is stored.
    outputs = 5 * cells * (8 + 4 * DAYS_PER_YEAR * plan.daily)
    if people + outputs > available_memory():
        can_drop_days = plan.daily and daily_is_optional
        remedy = "Keep only yearly results (daily=False), or use fewer" if can_drop_days else "Use fewer"
        remedy = "Use a smaller population" if people > outputs else f"{remedy} replicates, years or age bands"
        raise InputError(
            f"This run needs about {(people + outputs) / 1e9:,.1f} GB of memory, and there are "
            f"{available_memory() / 1e9:,.1f} GB. {remedy}."
        )


def checked_plan(
    setting: Setting,
    arms: list[Arm],
    *,
    years: int,
    burn_in_years: int,
    replicates: int,
    seed: int,
    age_bands: Any,
    daily: bool,
    comparator: str | None,
    method: str = "individual",
    resolution: int = 1,
) -> Plan:
    """One that has drawn nothing yet."""
    setting = known_setting(setting)
    require_lengths(years, burn_in_years, resolution)
    require_choice("method", method, METHODS)
    if resolution != 1 and method != "mean_field":
        raise InputError(
            "resolution is that of the mean field's grid. Give --method mean_field (method='mean_field'), or leave it "
            "out."
        )
    require_count("replicates", replicates, most=_MOST_REPLICATES)
    require_seed(seed)
    require_choice("daily", daily, (True, False))
    plan = Plan(
        setting=setting,
        arms=[arm.known(setting.start_date) for arm in arms],
        years=int(years),
        burn_in_years=int(burn_in_years),
        replicates=int(replicates),
        seed=int(seed),
        age_bands=checked_bands(age_bands, setting),
        daily=bool(daily),
        parameters=pd.DataFrame(index=range(replicates)),
        efficacies=pd.DataFrame(index=range(replicates)),
        comparator=comparator,
        method=method,
        resolution=int(resolution),
    )
    if comparator is not None:
        require_choice("comparator", comparator, dict.fromkeys([*(arm.name for arm in arms), policy.CURRENT]))
    _require_schedules(plan)
    return plan


def with_draws(plan: Plan, parameter_draws: Source | None, efficacies: Posterior | None) -> Plan:
    """A copy in which each replicate has its own parameters and efficacies."""
    parameters, fitted, courses = plan.parameters, plan.efficacies, plan.courses
    if parameter_draws is not None:
        draws = uncertainty.read_parameter_draws(parameter_draws)
        parameters = uncertainty.parameters_by_replicate(draws, plan.setting, plan.replicates, plan.seed)
    if efficacies is not None:
        fitted = conversion.efficacies_by_replicate(efficacies, courses, plan.replicates, plan.seed)
    require_efficacies(courses, list(fitted))
    digest = hashlib.sha256(pd.concat([parameters, fitted], axis=1).to_csv(lineterminator="\n").encode()).hexdigest()
    return dataclasses.replace(plan, parameters=parameters, efficacies=fitted, input_hash=digest)
