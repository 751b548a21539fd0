"""Check that a simulation began at the prevalence or the incidence that it was meant to have."""

import numpy as np
import pandas as pd

from vivax_jax.community.calibration import Target
from vivax_jax.community.results.assumptions import is_mean_field
from vivax_jax.community.results.simulation import Simulation
from vivax_jax.community.results.steadiness import is_far, misses_exactly, strays_from_target
from vivax_jax.errors import InputError, warn
from vivax_jax.scenario.place import Place


def check_target(
    result: Simulation,
    *,
    prevalence: float | None = None,
    detection: str = "pcr",
    cases_per_1000_per_year: float | None = None,
    reported_fraction: float = 1.0,
    place: Place | None = None,
) -> pd.DataFrame:
    """Set a simulation's year before the change beside what it was meant to match, and warn if it is far from that.

    A prevalence or an incidence is missed if the mean of the replicates is more than 5% from it, and further than
    chance explains, or if their median is out by a factor of 2. In the mean field it is missed if the median is more
    than 5% from it. A place's register is missed if the median is out by a factor of 1.5, and by more than small counts
    are by chance.

    Args:
        result: The result of `simulate`.
        prevalence: The share of people infected that was asked of `eir_for_prevalence`.
        detection: How that infection is detected, which is "pcr", or "lm" for light microscopy.
        cases_per_1000_per_year: The reported cases per 1,000 people in a year that were asked of `eir_for_incidence`.
        reported_fraction: The share of treated episodes that those cases are.
        place: The result of `vx.surveillance.hand_over`, whose register is compared with the simulated cases. The two
            models give different numbers of cases at one prevalence.

    Returns:
        A DataFrame with the `target`, and the `mean` and `median` of the replicates. Its rows are those of
        `prevalence`, `cases_per_1000_per_year` and the place's `register_cases_per_1000_per_year` that were given.
    """
    if not isinstance(result, Simulation):
        raise InputError(f"result must be from vx.community.simulate; got a {type(result).__name__}.")
    if place is not None and not isinstance(place, Place):
        raise InputError(f"place must be from vx.surveillance.hand_over; got a {type(place).__name__}.")
    if cases_per_1000_per_year is None and reported_fraction != 1:
        raise InputError("reported_fraction is for cases_per_1000_per_year. Give that too, or leave it out.")
    before, rows = result.yearly().query("year == 0").drop_duplicates("replicate"), {}
    if prevalence is not None:
        target = Target.of_prevalence(prevalence, detection)
        rows["prevalence"] = prevalence, _judged(result, before, target)
    if cases_per_1000_per_year is not None:
        treated = _judged(result, before, Target.of_cases(cases_per_1000_per_year, reported_fraction))
        rows["cases_per_1000_per_year"] = cases_per_1000_per_year, 1000 * reported_fraction * treated
    if place is not None:
        treated = 1000 * before["treated_incidence"].to_numpy()
        _judge_register(float(np.median(treated)), result.settings["setting"]["population"], place)
        rows["register_cases_per_1000_per_year"] = place.cases_per_1000_per_year, place.reported_fraction * treated
    if not rows:
        raise InputError("There is nothing to check. Give a prevalence, cases_per_1000_per_year or a place.")
    table = {name: (asked, found.mean(), np.median(found)) for name, (asked, found) in rows.items()}
    return pd.DataFrame.from_dict(table, "index", columns=["target", "mean", "median"]).rename_axis("quantity")


def _judged(result: Simulation, before: pd.DataFrame, target: Target) -> np.ndarray:
    """Return each replicate's value, with a warning if they stray."""
    found = before[target.column].to_numpy()
    strays, cause = strays_from_target, "The burn-in may be too short, or the population too small, to keep it."
    if is_mean_field(result.settings):
        strays, cause = misses_exactly, "Find the EIR with method='mean_field', and the same age_bands and resolution."
    if strays(found, target.value):
        if result.settings["drawn_parameters"]:
            cause = "The EIR was found for the medians of the parameter draws, and each draw has its own level."
        level = target.written(found.mean())
        if len(found) > 1:
            level += f" on average (median {target.written(np.median(found))})"
        warn(f"You asked for a {target}, but before the change it was {level}. {cause}")
    return found


def _judge_register(treated_per_1000: float, population: int, place: Place) -> None:
    reported, counted = treated_per_1000 * place.reported_fraction, place.cases_per_1000_per_year
    if not is_far(reported * population / 1000, counted * population / 1000):
        return
    simulated, remedy = f"{treated_per_1000:.3g} treated episodes", f"--cases-per-1000-per-year {counted:.3g}"
    if place.reported_fraction < 1:
        simulated = f"{reported:.3g} reported cases ({place.reported_fraction:.0%} of its {simulated})"
        remedy += f" --reported-fraction {place.reported_fraction:.2g}"
    if not counted:
        warn(f"The register has no case in its last year, but the simulation has {simulated} per 1,000 people.")
        return
    warn(
        f"The simulation has {simulated} per 1,000 people in the year before the change, and the register has "
        f"{counted:.3g}. That is {reported / counted:.2g} times the register's cases, so cases averted and costs are "
        f"not this place's. The two models give different numbers of cases at one prevalence. Add {remedy} to match "
        "the register in place of the prevalence (in Python, use eir_for_incidence), and give the place's own "
        "--treatment-coverage and --current-regimen."
    )
