"""The number of patients that gives a trial its power."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vivax_jax._checks import require_one_number, require_open_probability, takes_whole_floats
from vivax_jax.errors import InputError, warn
from vivax_jax.io.results import Tables
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.trials.design import MOST_PATIENTS, Design, Test, check_design
from vivax_jax.trials.truth import Place, Truth

_FEWEST = 10  # in smaller arms the tests do not hold their level
_RUNGS = np.geomspace(_FEWEST, MOST_PATIENTS, 21).round().astype(int).tolist()
_AT_ONCE = 4
_PRECISION = 0.002  # of the size, far below what the Monte Carlo error leaves open
_SAME = 1e-9


@takes_whole_floats
def sample_size(
    truth: Truth,
    regimens: Sequence[str | Regimen],
    *,
    power: float = 0.9,
    days: int | Sequence[int] = 180,
    test: Test = "proportions",
    margin: float | None = None,
    alpha: float = 0.05,
    allocation: float = 1.0,
    loss: float | Sequence[float] = 0.0,
    site: str | None = None,
    drug: str | None = None,
    prophylaxis_days: float | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    progress: bool | None = None,
) -> Tables:
    """Find how many patients a trial needs to reach a given power.

    Sizes from 10 to a million in the control arm are searched by simulation, as in `power`. The size found reaches the
    power, and so does every larger one that was tried.

    Args:
        truth: The `Parameters` of `vx.radical_cure` or `vx.washout`, or a fit of either. With a posterior, each
            simulated trial takes its own draw, and the power is an assurance.
        regimens: The two arms, with the control first. Each is a `Regimen`, a key such as "none" or "tq_5", or the name
            of a regimen in the fit. A key takes the truth's efficacy if it has one, and otherwise the published one.
        power: The power that is wanted, from 0 to 1.
        days: The days of follow-up, as one whole number or several.
        test: The analysis. "proportions" is the pooled z test of the shares with a recurrence by the last day or, with
            losses, the z test of the Kaplan-Meier risks. "log_rank" is the test of times to first recurrence.
        margin: For a trial of non-inferiority, the excess risk of a recurrence that must be ruled out, such as 0.1. The
            upper one-sided limit of that excess, at half of `alpha`, must be below it, whichever the `test`.
        alpha: The two-sided level of the test.
        allocation: The number of patients on the treatment for each one in the control arm.
        loss: The share of patients who would be lost by the last day, at a constant rate and alike in both arms. Give
            one share, or one for each length of follow-up.
        site: The site whose rates hold. It is needed only if the truth has several.
        drug: The blood-stage drug of both arms. For the PvRM it is chloroquine by default, and a washout model needs it
            only if it has several. There is a warning if tafenoquine's efficacy is used with another drug.
        prophylaxis_days: For the PvRM, the days for which the blood-stage drug protects, in place of the `drug`'s.
        replicates: The number of trials to simulate for each design.
        seed: The seed of the random numbers. Every design uses the same ones.
        progress: Whether to show a progress bar. By default it appears only on a terminal.

    Returns:
        Tables whose summary has a row for each length of follow-up, with the columns of `power`. The control arm needs
        `patients`, and the other `patients_treatment`. `table("tried")` has every size that was tried.

    Raises:
        InputError: No size reaches the power.

    Examples:
        >>> import vivax_jax as vx
        >>> truth = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
        >>> needed = vx.trials.sample_size(truth, ["none", "tq_5"], power=0.9, days=180).summary()
        >>> print(25 < needed["patients"].item() < 32)
        True
    """
    require_one_number("power", power)
    require_open_probability("power", power)
    place = Place(site, drug, prophylaxis_days)
    design = check_design(
        truth, regimens, place, days, loss, test, margin, alpha, allocation, replicates, seed, progress
    )
    if power <= alpha:
        raise InputError(f"A power of {power:g} is no more than the test's level. Give one such as 0.9.")
    for at in range(len(design.days)):
        _require_reachable(design, at, power)
    searches = [_search(design, at, power) for at in range(len(design.days))]
    summary = pd.concat([_beyond_last_failure(tried, power).head(1) for tried in searches], ignore_index=True)
    if (summary["patients"] == _FEWEST).any():
        warn(
            f"The smallest size that is tried, {_FEWEST}, is already enough. Plan so small a trial with an exact test."
        )
    tables = {"summary": summary, "tried": pd.concat(searches, ignore_index=True)}
    return design.result("trial size", tables, power=power)


def _require_reachable(design: Design, at: int, power: float) -> None:
    """However large a trial is, it succeeds only where the truth is as it means to show."""
    day, (control, treatment) = design.days[at], design.curves.names
    free = design.curves.free[: day + 1]
    excess = (free[-1, 0] - free[-1, 1])[design.draw_of_trial]
    if design.margin is not None:
        if (most := np.mean(excess < design.margin - _SAME)) > power:
            return
        cause = f"the risk with {treatment} exceeds that with {control} by {np.median(excess):.3f}, and the margin is"
        cause += f" {design.margin:g}"
        if np.ptp(excess):
            cause = f"the fit gives only a {most:.0%} chance that the excess risk with {treatment} is within the margin"
        raise InputError(f"No size reaches a power of {power:g} by day {day}: {cause}.")
    if np.abs(free[:, 0] - free[:, 1]).max() < _SAME:
        raise InputError(
            f"No size reaches a power of {power:g}: {control} and {treatment} have the same risk up to day {day}. To "
            "show that one is as good as the other, give a --margin (margin=)."
        )


def _beyond_last_failure(tried: pd.DataFrame, power: float) -> pd.DataFrame:
    """A test of counts loses a little power at some larger sizes, so the first success may be a fluke."""
    return tried[tried["patients"] > np.max(tried["patients"][tried["power"] < power].to_numpy(), initial=0)]


def _search(design: Design, at: int, power: float) -> pd.DataFrame:
    """Climb until the power is reached, and then narrow the gap below that size."""
    found: list[pd.DataFrame] = []
    sizes = _RUNGS[:_AT_ONCE]
    while sizes:
        found.append(design.simulate(sizes, [at] * len(sizes)))
        tried = pd.concat(found).sort_values("patients", ignore_index=True)
        enough = _beyond_last_failure(tried, power)["patients"]
        if enough.empty:
            sizes = [rung for rung in _RUNGS if rung > tried["patients"].max()][:_AT_ONCE]
            continue
        upper, lower = enough.iloc[0], tried["patients"][max(enough.index[0] - 1, 0)]
        between = np.linspace(lower, upper, _AT_ONCE + 2).round().astype(int).tolist()
        sizes = sorted(set(between) - {lower, upper}) if upper - lower > _PRECISION * upper else []
    if enough.empty:
        last = tried.iloc[-1]
        raise InputError(
            f"No size up to {MOST_PATIENTS:,} in an arm reaches a power of {power:g} by day {design.days[at]}: "
            f"that many give {last['power']:.2f}. The arms' risks are "
            f"{last['risk_control']:.4f} and {last['risk_treatment']:.4f}."
        )
    return tried
