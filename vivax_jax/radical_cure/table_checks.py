"""Compare a PvRM fit with its tables and with what is plausible, and name the likeliest cause of a disagreement.

All of it is NumPy, so that a fit compiles nothing more.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.inference.draws import spaced_indices
from vivax_jax.io.recurrence_slips import said_by
from vivax_jax.numerics.kaplan_meier import Comparison, compare_with_curve, worst_gap
from vivax_jax.radical_cure.model import Specification, warn_of_options
from vivax_jax.radical_cure.parameters import HIGHEST_RATES
from vivax_jax.radical_cure.stated_rates import RATES
from vivax_jax.radical_cure.steps import Step
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.radical_cure.trials import patient_slips

_LONGEST_DELAY_DAYS = 30
_REVERSED_SCORE = 3.1  # one-sided, 1 in 1,000
_NEAR_BOUND = 0.8  # of the priors' range, for a rate's median
_DRAWS = 100

Columns = dict[str, np.ndarray]


class _Arm(NamedTuple):
    site: str
    regimen: str
    drug: str
    by_arm: bool


def table_slips(specification: Specification) -> list[str]:
    """The likely mistakes that the tables show, whatever the fit."""
    return patient_slips(specification.table, specification.trials.regimens) + _reversed_counts(specification)


def table_doubts(
    specification: Specification,
    steps: Sequence[Step],
    quantities: Mapping[str, np.ndarray],
    labels: Mapping[str, list[str]],
) -> list[str]:
    """`quantities` are the summary's arrays of chains by draws by `labels`."""
    found = said_by(warn_of_options, specification)
    if found := found + table_slips(specification):  # a slip explains whatever else is odd
        return found
    draws = {}
    for name in labels:
        flat = np.concatenate(list(quantities[name]))
        thinned = flat[spaced_indices(len(flat), _DRAWS, "floor")]
        draws[name] = dict(zip(labels[name], thinned.T, strict=True))
    return _implausible(draws) + _misfit(specification, steps, draws)


def _reversed_counts(specification: Specification) -> list[str]:
    table, courses = specification.table, specification.trials.regimens
    counts: dict[tuple[str, float], np.ndarray] = {}
    names = ("site", "day", "regimen", "recurred", "enrolled")
    by_arm = table["by_arm"].to_numpy()
    for site, day, regimen, *own in zip(*(table[name].to_numpy()[by_arm] for name in names), strict=True):
        counts.setdefault((site, day), np.zeros((2, 2)))[int(courses[regimen].pathway != "none")] += own
    for (site, day), (recurred, enrolled) in ((key, each.T) for key, each in counts.items() if each[:, 1].all()):
        without, treated = shares = recurred / enrolled
        if 2 * np.diff(np.arcsin(np.sqrt(shares)))[0] > _REVERSED_SCORE * np.sqrt((1 / enrolled).sum()):
            return [
                f"The counts of {site} look reversed: by day {day:g}, {treated:.0%} recurred with radical cure and "
                f"only {without:.0%} without it. Check that `recurred` counts the patients with a recurrence, not "
                "those free of one, and that each row names the right regimen."
            ]
    return []


def _implausible(draws: Mapping[str, Columns]) -> list[str]:
    """Only a raised `max_rate` lets a rate get here."""
    return [
        f"{name}_per_year[{site}] is implausibly high, at {np.median(values):,.0f}. Check that the times of {site} "
        "are in days, and that its days of prophylaxis are not too long."
        for name in RATES
        for site, values in draws[f"{name}_per_year"].items()
        if np.median(values) > HIGHEST_RATES[name] * DAYS_PER_YEAR
    ]


def recurred_by(
    relapse_rate: Float[np.ndarray, " draws"],
    infection_rate: Float[np.ndarray, " draws"],
    effect: Float[np.ndarray, " draws"],
    prophylaxis_days: float,
    assumptions: Assumptions,
    days: Float[np.ndarray, " days"],
) -> Float[np.ndarray, " days"]:
    """1 − Q of `survival`, averaged over the draws, since their medians may lie off a ridge."""
    loss_rate, at_risk = 1 / assumptions.carriage_days, np.maximum(days - prophylaxis_days, 0)[:, None]
    carriers, rate = (1.0, (1 - effect) * relapse_rate) if assumptions.leaky else (1 - effect, relapse_rate)
    relapsing = carriers * np.exp(-loss_rate * prophylaxis_days) * rate / (rate + loss_rate)
    free = np.exp(-infection_rate * at_risk) * (1 + relapsing * np.expm1(-(rate + loss_rate) * at_risk))
    return 1 - free.mean(axis=1)


def _misfit(specification: Specification, steps: Sequence[Step], draws: Mapping[str, Columns]) -> list[str]:
    table, assumptions, courses = specification.table, specification.assumptions, specification.trials.regimens
    kept = table["kept"].to_numpy()
    names = (*_Arm._fields, "day", "prophylaxis_days", "enrolled", "recurred")
    rows = {name: table[name].to_numpy()[kept] for name in names}
    arms: dict[_Arm, list[int]] = {}
    for at, arm in enumerate(zip(*(rows[name] for name in _Arm._fields), strict=True)):
        arms.setdefault(_Arm(*arm), []).append(at)
    compared = []
    for arm, own in arms.items():
        efficacy = np.full(_DRAWS, specification.fixed.get(arm.regimen, 0.0))
        if arm.regimen in specification.estimated:
            estimated = draws["efficacy"][arm.regimen]
            efficacy[:] = np.median(estimated) if _from_earlier_step(arm, steps) else estimated
        effect = efficacy * (1 - assumptions.poor_metaboliser_fraction * courses[arm.regimen].needs_cyp2d6)
        relapse, infection = (draws[f"{name}_per_year"][arm.site] / DAYS_PER_YEAR for name in RATES)
        fitted = partial(recurred_by, relapse, infection, effect, rows["prophylaxis_days"][own[0]], assumptions)
        day, recurred, enrolled = (rows[name][own].astype(float) for name in ("day", "recurred", "enrolled"))
        if arm.by_arm:
            compared.append(Comparison(day, recurred / enrolled, fitted(day), enrolled))
        else:
            compared.append(compare_with_curve(day, recurred, enrolled, fitted, _LONGEST_DELAY_DAYS))
    if (worst := worst_gap(compared)) is None:
        return []
    arm, comparison, at = list(arms)[worst[0]], compared[worst[0]], worst[1]
    return [
        f"The fit misses its data: at {arm.site}, after {arm.drug} with regimen {arm.regimen}, "
        f"{comparison.observed[at]:.0%} had a recurrence by day {comparison.times[at]:.0f}"
        f"{'' if arm.by_arm else ' (Kaplan-Meier)'}, and the fit has {comparison.fitted[at]:.0%}. "
        + _remedy(specification, steps, draws, arm, list(arms))
    ]


def _from_earlier_step(arm: _Arm, steps: Sequence[Step]) -> bool:
    return any(arm.regimen in step.regimens and arm.site not in step.sites for step in steps)


def _remedy(
    specification: Specification, steps: Sequence[Step], draws: Mapping[str, Columns], missed: _Arm, arms: list[_Arm]
) -> str:
    """A site's arms share its rates, so whatever holds back one of them can make the fit miss another."""
    own = [missed, *(arm for arm in arms if arm.site == missed.site)]
    highest = specification.max_rate * DAYS_PER_YEAR
    for name in (name for name in RATES if (name, missed.site) in specification.rates):
        return f"What you stated of the {name} there may not hold. Check its unit, or leave it to be estimated."
    if any(np.median(draws[f"{name}_per_year"][missed.site]) > _NEAR_BOUND * highest for name in RATES):
        return (
            f"A rate there is held back by the priors' bound of {highest:g} a year. Fit again with a higher "
            "--max-rate-per-year (max_rate)."
        )
    for arm in own:
        if arm.regimen in specification.fixed:
            return (
                f"The efficacy of {arm.regimen} is fixed at {specification.fixed[arm.regimen]:g}, which may not hold "
                f"there. Free it with --efficacy {arm.regimen}=estimate (efficacies)."
            )
    for arm in own if missed.by_arm else [missed]:  # times by patient pin a control arm's own rates down
        others = {each.site for each in arms if each.regimen == arm.regimen} - {arm.site}
        if others and arm.regimen in specification.estimated:
            return (
                f"One efficacy of {arm.regimen} has to serve {arm.site} and {', '.join(sorted(others))}, but dose, "
                "adherence or the parasite may differ. Fit that site alone, or give its regimen a name of its own "
                "with --regimen (regimens in read_trials)."
            )
    return (
        "No slip in the table explains it. The model gives all at a site one relapse rate and one constant rate of "
        f"infection, so check the days of prophylaxis after {missed.drug} (--prophylaxis) and of hypnozoite "
        "carriage (--carriage-days)"
        + (", and that the arms of this study are alike." if missed.by_arm else ", and try `vivax fit washout`.")
    )
