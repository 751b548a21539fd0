"""Compare a washout fit with its table and with what is plausible, and name the likeliest cause of a disagreement.

All of it is NumPy, so that a fit compiles nothing more.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import exprel, ndtri

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.inference.draws import spaced_indices
from vivax_jax.io.recurrence_slips import Outcomes, counted_from_enrolment, rate_ratio, said_by, slips
from vivax_jax.numerics.kaplan_meier import compare_with_curve, worst_gap
from vivax_jax.washout.data import warn_of_window
from vivax_jax.washout.model import SCALES, Specification
from vivax_jax.washout.parameters import HIGHEST_RATES, Arm, risk_scores

_LONGEST_WASHOUT_DAYS = 100  # tafenoquine, the slowest to wash out, protects for about 60
_FEWEST_RECURRENCES = 10  # with fewer an odd estimate is noise, and its interval says so
_LONGEST_DELAY_DAYS = 30
_PROPHYLAXIS_DAYS, _MOST_RELAPSES_BY_DAY = 28, 120
# A fall in the hazard after radical cure: its least ratio, and its score alone and where the fit bears it out
_LEAST_FALL, _FALL_SCORE, _SUPPORTED_FALL_SCORE = 1.5, 3.1, 1.64
_DRAWS, _MOST_GROUPS = 16, 20
_WASHOUT_SCORES = ndtri((np.arange(200) + 0.5) / 200)

Columns = dict[str, np.ndarray]


def estimate_doubts(specification: Specification, position: Float[np.ndarray, " dimensions"]) -> list[str]:
    """For the best point of a search."""
    values = [SCALES[name].value(np, x) for (name, _), x in zip(specification.slots, position, strict=True)]
    return _doubts(specification, np.array([values]))


def posterior_doubts(specification: Specification, draws: Mapping[str, np.ndarray]) -> list[str]:
    """For arrays of chains by draws, under the names in `Parameters`. Those left out are 0."""
    count = draws["relapse_rate"].shape[0] * draws["relapse_rate"].shape[1]
    chosen = spaced_indices(count, _DRAWS, "floor")
    columns = [
        np.reshape(draws[name], (count, -1))[chosen] if name in draws else np.zeros((_DRAWS, len(labels)))
        for name, labels in ((name, specification.labels[name]) for name in SCALES)
    ]
    return _doubts(specification, np.hstack(columns))


def _columns(specification: Specification) -> tuple[Columns, Columns]:
    """Of the intervals that are fitted, and of each patient's first."""
    names = ("site", "drug", "radical_cure", "episode", "time", "event", "arm", "patient")
    table = specification.trial.table
    rows = {name: table[name].to_numpy(str if name in ("site", "drug") else None) for name in names}
    return rows, {name: column[rows["episode"] == 1] for name, column in rows.items()}


def table_slips(specification: Specification) -> list[str]:
    """What the table and the options betray whatever the fit."""
    (rows, first), settings = _columns(specification), specification.settings
    ones = np.ones(len(first["time"]))
    found = slips(Outcomes(first["site"], first["radical_cure"], first["time"], first["event"] * ones, ones))
    found += counted_from_enrolment(rows["patient"], rows["episode"], rows["time"], rows["event"])
    found += said_by(warn_of_window, settings["window_days"], rows["time"])
    return found + _short_schedule(settings["visits"], rows)


def _doubts(specification: Specification, values: Float[np.ndarray, "draws dimensions"]) -> list[str]:
    if found := table_slips(specification):  # a slip explains whatever else is odd
        return found
    rows, first = _columns(specification)
    implausible = _implausible(specification, np.median(values, axis=0), rows)
    missed, misfit = _misfit(specification, values, first)
    findings = " ".join(implausible + misfit)
    shared = _shared_by_sites(specification, missed) if missed else ""
    if cause := _imperfect_cure(rows, supported=bool(implausible or (misfit and not shared))):
        return [f"{cause} {findings}".strip()]
    return [f"{findings} {shared or _general_advice(specification)}"] if findings else []


def _short_schedule(visits: Mapping[str, Any] | None, rows: Columns) -> list[str]:
    for site, days in (visits or {}).items():
        times = rows["time"][rows["event"] & (rows["site"] == site)]
        if len(times) >= _FEWEST_RECURRENCES and (late := (times > days[-1]).sum()) > len(times) / 2:
            return [
                f"The visits at {site} end on day {days[-1]:g}, yet {late:,} of its {len(times):,} recurrences come "
                "later. Give the visits in days, not weeks or months, and list them to the end of follow-up."
            ]
    return []


def _implausible(specification: Specification, values: np.ndarray, rows: Columns) -> list[str]:
    found = []
    for (name, label), value in zip(specification.slots, values, strict=True):
        if name == "washout_log_mean" and value > np.log(_LONGEST_WASHOUT_DAYS):
            if rows["event"][rows["drug"] == label].sum() >= _FEWEST_RECURRENCES:
                found.append(
                    f"The fit has {label} protect for a median of {np.exp(value):,.0f} days, and no antimalarial "
                    "protects for much over 60."
                )
        elif name == "infection_rate" and value > HIGHEST_RATES[name]:
            place = "" if label is None else f" at {label}"
            found.append(f"The fit has an implausible {value * DAYS_PER_YEAR:,.0f} new infections a year{place}.")
    return found


def recurred_by(rates: Float[np.ndarray, "draws parameters"], scores: np.ndarray, days: np.ndarray) -> np.ndarray:
    """1 − U, averaged over draws, risk groups and quantiles of the washout time. It is right to within 0.003."""
    log_mean, log_sd, infection, relapse, relapse_log_sd, decay = rates.T[..., None, None]
    with np.errstate(over="ignore"):
        start = np.minimum(np.exp(log_mean + log_sd * _WASHOUT_SCORES), days[:, None])
    at_risk = days[:, None] - start
    relapses = relapse * np.exp(-decay * start) * at_risk * exprel(-decay * at_risk)
    by_group = np.exp(relapse_log_sd * scores[:, None, None, None]) * relapses
    return 1 - np.exp(-infection * at_risk - by_group).mean(axis=(0, 1, 3))


def _misfit(specification: Specification, values: np.ndarray, first: Columns) -> tuple[Arm | None, list[str]]:
    """The arm that is missed by most. Arms with one curve, as when sites share all their rates, count as one."""
    arms, settings = specification.trial.arms, specification.settings
    scores = risk_scores(min(len(specification.arrays.scores), _MOST_GROUPS))
    gaps = [np.diff(days).max(initial=0) for days in (settings["visits"] or {}).values()]
    delay = max(_LONGEST_DELAY_DAYS, settings["window_days"], *gaps)
    curves: dict[tuple, list[int]] = {}
    for at, (arm, coordinates) in enumerate(zip(arms, specification.arrays.coordinates.T, strict=True)):
        curves.setdefault((arm.radical_cure, *coordinates[: 3 if arm.radical_cure else None]), []).append(at)
    compared = []
    for arm_numbers in curves.values():
        if (own := np.isin(first["arm"], arm_numbers)).any():
            cured, rates = (
                arms[arm_numbers[0]].radical_cure,
                values[:, specification.arrays.coordinates[:, arm_numbers[0]]],
            )
            rates[:, 3] *= not cured
            fitted = partial(recurred_by, rates, scores[:1] if cured else scores)
            events = first["event"][own].astype(float)
            compared.append(
                (arm_numbers, compare_with_curve(first["time"][own], events, np.ones(len(events)), fitted, delay))
            )
    if (worst := worst_gap([each for _, each in compared])) is None:
        return None, []
    (arm_numbers, comparison), at = compared[worst[0]], worst[1]
    arm, sites = arms[arm_numbers[0]], ", ".join(arms[number].site for number in arm_numbers)
    return arm, [
        f"The fit misses its data: at {sites}, after {arm.drug} {'with' if arm.radical_cure else 'without'} radical "
        f"cure, {comparison.observed[at]:.0%} had a first recurrence by day {comparison.times[at]:.0f} "
        f"(Kaplan-Meier), and the fit has {comparison.fitted[at]:.0%}."
    ]


def _imperfect_cure(rows: Columns, supported: bool) -> str:
    """After perfect cure only new infections are left, so the hazard cannot fall. Relapses make it fall."""
    time, event, arm = (rows[name][rows["radical_cure"]] for name in ("time", "event", "arm"))
    if not len(time) or (end := np.quantile(time, 0.95)) <= 2 * _PROPHYLAXIS_DAYS:
        return ""
    start, split = _PROPHYLAXIS_DAYS, min(_MOST_RELAPSES_BY_DAY, (_PROPHYLAXIS_DAYS + end) // 2)
    early = event & (time > start) & (time <= split), np.clip(time, start, split) - start
    late = event & (time > split), np.maximum(time - split, 0)
    fall = rate_ratio(arm, *early, *late)
    if fall.value < _LEAST_FALL or fall.score < (_SUPPORTED_FALL_SCORE if supported else _FALL_SCORE):
        return ""
    before, after = (DAYS_PER_YEAR * events.sum() / days.sum() for events, days in (early, late))
    return (
        "The table contradicts perfect radical cure, which the washout models assume: with radical cure, "
        f"recurrences fall from {before:.2g} a person-year in days {start + 1} to {split:.0f} to {after:.2g} later, "
        "as relapses do and steady new infections do not. Do not report this fit; estimate the efficacy with "
        "`vivax fit radical-cure` (vx.radical_cure.fit). A season that ends during follow-up can look the same."
    )


def _shared_by_sites(specification: Specification, missed: Arm) -> str:
    """The option that makes this arm share a rate with other sites, if there is one."""
    arms, settings = specification.trial.arms, specification.settings
    relapsing = {arm.site for arm in arms if not arm.radical_cure}
    if len(relapsing) > 1 and not missed.radical_cure and not settings["relapse_by_site"]:
        return "The sites share their relapse rates, which may differ. Add --relapse-by-site (relapse_by_site=True)."
    if len({arm.site for arm in arms}) > 1 and not settings["infection_by_site"]:
        return "The sites share one rate of infection. Leave out --pool-infection (infection_by_site=True)."
    return ""


def _general_advice(specification: Specification) -> str:
    arms = specification.trial.arms
    options = []
    if specification.model < 4 and not all(arm.radical_cure for arm in arms):
        options.append("fit model 4, in which relapses slow with time and differ between patients")
    if any(arm.radical_cure for arm in arms):
        options.append("see whether `vivax fit radical-cure`, which lets radical cure fail, fits better")
    options.append("check that each time starts at that patient's treatment, and that each arm had one treatment")
    return f"No slip in the table explains it. Before reporting anything, {'; or '.join(options)}."


def ways_to_identify(specification: Specification) -> str:
    """Advice for parameters that the data cannot identify, with only what this table and these options allow."""
    arms, labels = specification.trial.arms, specification.labels
    if all(arm.radical_cure for arm in arms):
        return "every patient had radical cure, so no washout model can learn about relapses from this table"
    ways = []
    if specification.confounded().any():
        ways.append("fit model 2, since without radical cure model 1 sees only the sum of its two rates")
    elif specification.model > 1:
        ways.append("fit a simpler model")
    if len(labels["relapse_rate"]) > 1:
        ways.append("leave out --relapse-by-site (relapse_by_site)")
    elif len(labels["infection_rate"]) > 1:
        ways.append("pool the sites with --pool-infection (infection_by_site=False)")
    return "; or ".join([*ways, "sample with informative priors"])
