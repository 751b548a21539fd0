"""Find the EIR at which a simulated community has a given prevalence, or a given number of cases."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from vivax_jax._checks import (
    require_choice,
    require_one_number,
    require_open_probability,
    require_positive,
    require_probability,
    takes_whole_floats,
)
from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import DETECTED
from vivax_jax.community.equilibrium import eir_at_equilibrium, equilibrium
from vivax_jax.community.handover import starts_from_mean_field
from vivax_jax.community.mean_field import engine as mean_field
from vivax_jax.community.plan import METHODS, Plan
from vivax_jax.community.policy import CURRENT
from vivax_jax.community.practice import coverage_on, first_intervention_day, goes_beyond_the_paper
from vivax_jax.community.results.steadiness import misses_target
from vivax_jax.community.setting import EIR_RANGE, Setting, copy_with, known_setting
from vivax_jax.community.simulate import make_plan, run_plan, total_years
from vivax_jax.community.totals import TOTALS, rates
from vivax_jax.community.uncertainty import read_parameter_draws
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference.draws import random_indices
from vivax_jax.io.tables import Source
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.place import Place

_PILOTS = (4, 12, 12, 12)  # in each round; the last two are needed only if the second misses
_FIRST_SEED = 2**32  # above any that a user may give, so that no pilot is also one of their replicates
_MOST_PEOPLE = 100_000
_YEARS_EACH_SIDE = 2  # of year 0, over which a pilot's prevalence is averaged
_LARGEST_STEP = 2.0
_FEW_BITES = 500  # infectious ones in a year, in the whole community

_MOST_ROUNDS, _FEW, _MANY = 12, 4, 12  # of a secant search, and its pilots far from the answer and near it
_NEAR = 0.15  # in the logarithm
_SLOPES = (0.15, 0.8, 4.0)  # of the log of the outcome in the log of the EIR: the least, the first guess and the most
_LARGEST_SECANT_STEP = 5.0
_LOW_EIR = 0.05
_PREVALENCE_OF_A_CASE = 0.25  # roughly, for each episode that a person has in a year; only for the first guess


@dataclasses.dataclass(frozen=True)
class Pilots:
    """How the pilot runs are made. They share a compiled kernel with a simulation that has the same age bands.

    In the mean field it must also have the same `regimens` and `years`, which change no answer.
    """

    burn_in_years: int = 15
    age_bands: Sequence[float] | None = None
    across_machines: bool = False
    progress: bool | None = None
    method: str = "individual"
    resolution: int = 1
    regimens: Any = CURRENT
    years: int = 1

    def plan(self, setting: Setting, regimens: Any, count: int) -> Plan:
        last_day = max((each.days[-1] for each in setting.current_interventions), default=0)
        plan = make_plan(
            setting,
            regimens,
            max(last_day // DAYS_PER_YEAR + 1, self.years),  # which no round may pass, though they are not all run
            self.burn_in_years,
            replicates=count,
            seed=0,
            age_bands=self.age_bands,
            parameter_draws=None,
            efficacies=None,
            daily=False,
            method=self.method,
            resolution=self.resolution,
        )
        return dataclasses.replace(plan, across_machines=self.across_machines)

    def outcomes(self, setting: Setting, column: str, number: int, count: int) -> tuple[np.ndarray, int]:
        """Each pilot's outcome around year 0 in one round, and how many had lost malaria by their end.

        Current interventions make the years differ, and then year 0 alone is taken. After a driven burn-in the later
        years would add only chance, and serve to show whether malaria lasts.
        """
        setting = copy_with(setting, population=min(setting.population, _MOST_PEOPLE))
        plan = self.plan(setting, CURRENT, count)
        span = 0 if setting.current_interventions else min(_YEARS_EACH_SIDE, plan.burn_in_years // 4)
        is_driven = starts_from_mean_field(setting)
        may_die_out = is_driven and not plan.has_imports and setting.population * setting.target_eir < _FEW_BITES
        years = plan.burn_in_years if may_die_out and not setting.current_interventions else span
        plan = dataclasses.replace(plan, years=years, seed=_FIRST_SEED + number)
        with progress_bar(total_years(plan), "Finding the EIR", self.progress) as bar:
            pilots = run_plan(plan, bar).yearly()
        taken = pilots[pilots["year"].between(-span, 0 if is_driven else span)]
        lost = pilots.groupby("replicate")["pcr_prevalence"].last() == 0
        return taken.groupby("replicate")[column].mean().to_numpy(), int(lost.sum())


@dataclasses.dataclass(frozen=True)
class Target:
    """A column of the yearly table, and the value that it is to have in year 0."""

    column: str
    value: float
    reported_fraction: float = 1.0

    @classmethod
    def of_prevalence(cls, prevalence: float, detection: str = "pcr") -> "Target":
        require_one_number("prevalence", prevalence)
        require_open_probability("prevalence, as a fraction,", prevalence)
        require_choice("detection", detection, DETECTED)
        return cls(f"{detection}_prevalence", float(prevalence))

    @classmethod
    def of_cases(cls, cases_per_1000_per_year: float, reported_fraction: float = 1.0) -> "Target":
        for name, value in {
            "cases_per_1000_per_year": cases_per_1000_per_year,
            "reported_fraction": reported_fraction,
        }.items():
            require_one_number(name, value)
            require_positive(name, value)
        require_probability("reported_fraction", reported_fraction)
        return cls("treated_incidence", cases_per_1000_per_year / 1000 / reported_fraction, float(reported_fraction))

    @property
    def is_prevalence(self) -> bool:
        return self.column.endswith("prevalence")

    def written(self, value: float) -> str:
        if self.is_prevalence:
            return f"{100 * value:.3g}%"
        return f"{float(f'{1000 * value * self.reported_fraction:.3g}'):,g} per 1,000 a year"

    def __str__(self) -> str:
        what = f"{self.column.partition('_')[0].upper()} prevalence" if self.is_prevalence else "reported incidence"
        return f"{what} of {self.written(self.value)}"


def _is_like_the_equilibrium(setting: Setting) -> bool:
    practice = setting.current_regimen.pathway != "none" or first_intervention_day(setting) < 0
    return not practice and setting.imported_per_1000_per_year == 0 and not goes_beyond_the_paper(setting, ())


def _by_scaling(setting: Setting, target: Target, pilots: Pilots) -> tuple[float, np.ndarray, int]:
    """The equilibrium gives the shape of the curve of prevalence against EIR. Pilots give its level near the answer."""
    prevalence, detection = target.value, target.column.partition("_")[0]
    eir = eir_at_equilibrium(setting, prevalence, detection)
    for number, count in enumerate(_PILOTS):
        tried = copy_with(setting, target_eir=eir)
        found, lost = pilots.outcomes(tried, target.column, number, count)
        if lost == len(found):
            break
        simulated = np.clip(found.mean(), prevalence / _LARGEST_STEP, prevalence * _LARGEST_STEP)
        eir = eir_at_equilibrium(setting, prevalence, detection, simulated / equilibrium(tried)[target.column])
        if number and not misses_target(found, prevalence):
            break
    return eir, found, lost


def _require_above(floor: float, setting: Setting, target: Target) -> None:
    """`floor` is the outcome at the lowest EIR."""
    if floor < target.value:
        return
    if not setting.imported_per_1000_per_year:
        raise InputError(f"No EIR gives a {target}: the lowest gives {target.written(floor)}.")
    raise InputError(
        f"No EIR gives a {target}: imported infections and their relapses alone give {target.written(floor)}. "
        "Check that imported_per_1000_per_year is per 1,000 people, and does not count relapses."
    )


def _by_importation_alone(setting: Setting, target: Target, pilots: Pilots) -> float:
    if not setting.imported_per_1000_per_year:
        return 0.0
    floor = pilots.outcomes(copy_with(setting, target_eir=EIR_RANGE[0]), target.column, _MOST_ROUNDS, _FEW)[0].mean()
    _require_above(floor, setting, target)
    return float(floor)


def _first_guess(setting: Setting, target: Target, wanted: float) -> float:
    """At the logarithm of the EIR that adds so much to the outcome."""
    prevalence = wanted
    if not target.is_prevalence:
        coverage = coverage_on(np.arange(-DAYS_PER_YEAR, 0), setting, setting.current_interventions).max()
        if not coverage:
            raise InputError("With a treatment_coverage of 0 no case is treated, so none is reported. Raise it.")
        prevalence = wanted / coverage * _PREVALENCE_OF_A_CASE
    return np.log(np.clip(10 * prevalence, *EIR_RANGE))


def _by_secant(setting: Setting, target: Target, pilots: Pilots) -> tuple[float, np.ndarray, int]:
    """The secant method in logarithms, for the part of the outcome that local transmission adds."""
    floor = _by_importation_alone(setting, target, pilots)
    wanted = target.value - floor
    log_eir, slope, count = _first_guess(setting, target, wanted), _SLOPES[1], _FEW
    earlier: tuple[float, float] | None = None
    for number in range(_MOST_ROUNDS):
        found, lost = pilots.outcomes(
            copy_with(setting, target_eir=_within_range(log_eir)), target.column, number, count
        )
        gap = np.log(max((found.mean() - floor) / wanted, 0.01))
        if np.exp(log_eir) < _LOW_EIR:  # the outcome is nearly proportional to it, and an estimate would be noise
            slope = 1.0
        elif earlier is not None and abs(log_eir - earlier[0]) > _NEAR:
            slope = np.clip((gap - earlier[1]) / (log_eir - earlier[0]), _SLOPES[0], _SLOPES[2])
        earlier, step = (log_eir, gap), np.clip(gap / slope, *np.log([1 / _LARGEST_SECANT_STEP, _LARGEST_SECANT_STEP]))
        log_eir = np.log(_within_range(log_eir - step))
        if (count == _MANY and not misses_target(found, target.value)) or abs(log_eir - earlier[0]) < 1e-9:
            break
        count = _MANY if abs(gap) < _NEAR or not misses_target(found, target.value) else count
    return _within_range(log_eir), found, lost


def _within_range(log_eir: float) -> float:
    return float(np.clip(np.exp(log_eir), *EIR_RANGE))


def _bracket(outcome: Callable[[float], float], guess: float, setting: Setting, target: Target) -> tuple[float, float]:
    """Two logarithms of the EIR, between which the outcome rises to the target."""
    least, most = np.log(EIR_RANGE)
    lower = min(guess, 0.0)  # below where an outcome may begin to fall again
    while outcome(lower) >= target.value and lower > least:
        lower = max(lower - np.log(_LARGEST_SECANT_STEP), least)
    _require_above(outcome(lower), setting, target)
    steps = [*np.arange(lower, most, np.log(_LARGEST_STEP)), most]
    for below, above in itertools.pairwise(steps):
        if outcome(above) >= target.value:
            return below, above
    raise InputError(
        f"No EIR gives a {target} in the mean field, where the most is about "
        f"{target.written(max(map(outcome, steps)))}. Check its unit, and the share of episodes that are treated."
    )


def _in_the_mean_field(setting: Setting, target: Target, pilots: Pilots) -> tuple[float, list[str]]:
    plan = pilots.plan(setting, pilots.regimens, 1)

    @functools.cache
    def outcome(log_eir: float) -> float:
        tried = dataclasses.replace(plan, setting=copy_with(setting, target_eir=_within_range(log_eir)))
        return rates(dict(zip(TOTALS, mean_field.year_0(tried), strict=True)), setting.population)[target.column]

    ends = _bracket(outcome, _first_guess(setting, target, target.value), setting, target)
    root = optimize.brentq(lambda log_eir: outcome(log_eir) - target.value, *ends, xtol=1e-8)
    eir, halved = _within_range(root), outcome(root - np.log(2))
    if halved < target.value / 2 ** _SLOPES[0]:
        return eir, []
    return eir, [
        f"A {target} says little about the EIR here. It needs an EIR of {eir:.3g}, but half of that gives "
        f"{target.written(halved)}, so a small error in your figure or in the model is a large one in the EIR."
    ]


def calibrated(setting: Setting, target: Target, pilots: Pilots) -> tuple[float, list[str]]:
    """The EIR, and any doubts about it."""
    setting = known_setting(setting)
    if pilots.method == "mean_field":
        return _in_the_mean_field(setting, target, pilots)
    search = _by_scaling if target.is_prevalence and _is_like_the_equilibrium(setting) else _by_secant
    eir, found, lost = search(setting, target, pilots)
    if lost and not setting.imported_per_1000_per_year:
        return eir, [
            f"A community of {setting.population:,} people cannot be relied on to keep a {target}: malaria died out by "
            f"chance in {lost} of {len(found)} pilot runs. Use a larger population."
        ]
    if misses_target(found, target.value):
        return eir, [
            f"The search for a {target} did not settle: its last pilot runs had {target.written(found.mean())}. That "
            "may hardly depend on the EIR here, or be out of reach. Check year 0 before you quote a result."
        ]
    return eir, []


def _at_median_draws(setting: Setting, target: Target, parameter_draws: Source | None) -> Setting:
    """One EIR serves every replicate, so it is found with the drawn parameters at their medians."""
    if parameter_draws is None:
        return setting
    with computed_values():  # `simulate` judges their units
        draws = read_parameter_draws(parameter_draws)
    if "target_eir" in draws:
        raise InputError(f"target_eir is both drawn and set by the {target}. Leave one out.")
    return copy_with(known_setting(setting), **draws.median())


def eir_for(setting: Setting, target: Target, pilots: Pilots, parameter_draws: Source | None) -> float:
    eir, doubts = calibrated(_at_median_draws(setting, target, parameter_draws), target, pilots)
    warn_of(doubts)
    return eir


def with_draws_of(
    place: Place, setting: Setting, target: Target | None, parameter_draws: pd.DataFrame | None, seed: int
) -> tuple[Setting, pd.DataFrame]:
    """A place's draws as parameter draws, beside any of the user's, and the setting at their medians.

    The setting has the EIR for the median prevalence. The draws' EIRs spread about it as at the paper's equilibrium.
    """
    draws = place.draws.copy()
    if target is not None and "prevalence" in draws:
        eirs = np.geomspace(*EIR_RANGE, 25)
        reached = np.maximum.accumulate(
            [equilibrium(copy_with(setting, target_eir=eir))[target.column] for eir in eirs]
        )
        logs = np.interp(np.log([target.value, *draws.pop("prevalence")]), np.log(reached), np.log(eirs))
        draws["target_eir"] = np.clip(setting.target_eir * np.exp(logs[1:] - logs[0]), *EIR_RANGE)
    setting = copy_with(setting, **draws.median())
    if parameter_draws is not None:
        own = parameter_draws.iloc[random_indices(len(parameter_draws), len(draws), [seed])].reset_index(drop=True)
        draws = draws.combine_first(own)
    return setting, draws


def _engine(method: str) -> str:
    return "individual" if method == "simulation" else method


@takes_whole_floats
def eir_for_prevalence(
    setting: Setting,
    prevalence: float,
    *,
    detection: str = "pcr",
    burn_in_years: int = 15,
    parameter_draws: Source | None = None,
    method: str = "simulation",
    age_bands: Sequence[float] | None = None,
    resolution: int = 1,
    progress: bool | None = None,
) -> float:
    """Find the `target_eir` that gives a community some prevalence in the year before a change of policy.

    The entomological inoculation rate (EIR) is found from 16 pilot simulations of the community, or up to 40 if those
    miss. With a current practice or importation it takes more. They have random numbers of their own, so the answer is
    the same on every call. There is a warning if the prevalence cannot be kept, as when malaria dies out by chance in a
    small community.

    Args:
        setting: The community, with its seasons, population and current practice. Its own `target_eir` is not used.
        prevalence: The share of people who are infected, between 0 and 1, as a mean over a year and over all ages.
        detection: How infection is detected, which is "pcr", or "lm" for light microscopy.
        burn_in_years: The years before the change. Give the value that you will give to `simulate`.
        parameter_draws: Any draws that you will give to `simulate`. The EIR is found for their medians.
        method: With "simulation", or "individual", the pilots are run. With "mean_field" that engine's year before the
            change is matched exactly, and no pilot is needed. With "equilibrium", `equilibrium` is inverted. That is
            quick, but a simulation can then miss the prevalence by a tenth or more.
        age_bands: Those that you will give to `simulate`. They matter only in the mean field, whose grid they divide.
        resolution: That of the mean field's grid, as you will give it to `simulate`.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The EIR, in infectious bites per person per year. If several give this prevalence, it is the lowest.
    """
    require_choice("method", method, ("simulation", *METHODS, "equilibrium"))
    setting = known_setting(setting)
    target = Target.of_prevalence(prevalence, detection)
    if method == "equilibrium":
        setting = _at_median_draws(setting, target, parameter_draws)
        if not _is_like_the_equilibrium(setting):
            raise InputError(
                "The equilibrium has no current practice or importation, and no named drug, delay or long latency. Use "
                "method='simulation'."
            )
        return eir_at_equilibrium(setting, target.value, detection)
    pilots = Pilots(burn_in_years, age_bands, progress=progress, method=_engine(method), resolution=resolution)
    return eir_for(setting, target, pilots, parameter_draws)


@takes_whole_floats
def eir_for_incidence(
    setting: Setting,
    cases_per_1000_per_year: float,
    *,
    reported_fraction: float = 1.0,
    burn_in_years: int = 15,
    parameter_draws: Source | None = None,
    method: str = "simulation",
    age_bands: Sequence[float] | None = None,
    resolution: int = 1,
    progress: bool | None = None,
) -> float:
    """Find the `target_eir` that gives a community its reported incidence in the year before a change of policy.

    It is found from pilot simulations under the current practice, as in `eir_for_prevalence`. Immunity makes incidence
    level off as transmission rises, so above a few hundred cases per 1,000 it says little about the EIR.

    Args:
        setting: The community, with its current practice. Its own `target_eir` is not used.
        cases_per_1000_per_year: The reported cases per 1,000 people in a year, with relapses and imported cases.
        reported_fraction: The share of treated episodes that are reported, above 0 and up to 1. The setting's
            `treatment_coverage` says what share of all clinical episodes are treated.
        burn_in_years: The years before the change. Give the value that you will give to `simulate`.
        parameter_draws: Any draws that you will give to `simulate`. The EIR is found for their medians.
        method: With "simulation", or "individual", the pilots are run. With "mean_field" that engine's year before the
            change is matched exactly, and no pilot is needed.
        age_bands: Those that you will give to `simulate`. They matter only in the mean field, whose grid they divide.
        resolution: That of the mean field's grid, as you will give it to `simulate`.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The EIR, in infectious bites per person per year.
    """
    target = Target.of_cases(cases_per_1000_per_year, reported_fraction)
    require_choice("method", method, ("simulation", *METHODS))
    pilots = Pilots(burn_in_years, age_bands, progress=progress, method=_engine(method), resolution=resolution)
    return eir_for(setting, target, pilots, parameter_draws)
