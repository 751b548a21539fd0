"""Slips that a trial's table betrays before any model is fitted. Each check returns what to tell the user, if anything.

The checks are those of docs/table_checks.md, which gives how often each is right.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from vivax_jax._units import DAYS_PER_YEAR

# A treatment takes days to clear the blood, and a new brood about a week more to be seen.
_TOO_SOON_DAYS = 10
_SOON_BY_CHANCE = 0.05  # the share of recurrences that may come sooner all the same, as failures of treatment
_LONGEST_TRIAL_DAYS = 3 * DAYS_PER_YEAR
_UNITS = {"weeks": 7.0, "months": 30.4, "years": float(DAYS_PER_YEAR)}
_LEVEL = 0.002


class Outcomes(NamedTuple):
    """First recurrences. A row stands for `patients` whose follow-up ended at `time`, `recurred` of them by one."""

    site: np.ndarray
    radical_cure: np.ndarray
    time: np.ndarray
    recurred: np.ndarray
    patients: np.ndarray

    def where(self, chosen: np.ndarray) -> "Outcomes":
        return Outcomes(*(column[chosen] for column in self))


def said_by(check: Callable[..., None], *arguments: Any) -> list[str]:
    """The warnings of a check on typed values, as text that a fit can keep with its result."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        check(*arguments)
    return [str(each.message) for each in raised or ()]


def slips(outcomes: Outcomes) -> list[str]:
    """Reversed coding, and times in another unit than days."""
    if reversed_events := _reversed_events(outcomes):
        swapped = outcomes._replace(recurred=outcomes.patients - outcomes.recurred)
        return reversed_events + _other_unit(swapped)
    return _other_unit(outcomes) + _reversed_arms(outcomes)


def _more_than_chance(count: float, total: float, chance: float) -> bool:
    return bool(count > 0 and bdtrc(int(count) - 1, int(total), chance) < _LEVEL)


def _other_unit(outcomes: Outcomes) -> list[str]:
    """Site by site, since tables from several sites are often pasted together."""
    sites, at = np.unique(outcomes.site, return_inverse=True)
    longest = np.zeros(len(sites))
    np.maximum.at(longest, at, outcomes.time)
    short = longest * _UNITS["weeks"] <= _LONGEST_TRIAL_DAYS
    own = outcomes.where(short[at])
    total, soon = own.recurred.sum(), own.recurred[own.time <= _TOO_SOON_DAYS].sum()
    if not _more_than_chance(soon, total, _SOON_BY_CHANCE):
        return []
    middle = np.median(np.repeat(own.time, own.recurred.astype(int)))
    unit = next((name for name, days in _UNITS.items() if middle * days > 3 * _UNITS["weeks"]), "years")
    otherwise = ""
    if unit != "years" and own.time.max() <= 12.5:  # a year in months, or a short trial in weeks
        months = unit == "months" or own.recurred[own.time <= 2].sum() > _SOON_BY_CHANCE * total
        unit, other = ("months", "weeks") if months else ("weeks", "months")
        otherwise = f" (or by {_UNITS[other]:g} if they are {other})"
    named = np.unique(own.site[own.time <= _TOO_SOON_DAYS]) if not short.all() else ()
    place = f" at {', '.join(map(str, named))}" if len(named) else ""
    return [
        f"The times{place} look like {unit}, not days: {soon:,.0f} of {total:,.0f} first recurrences come by day "
        f"{_TOO_SOON_DAYS}, sooner than P. vivax returns after treatment, and follow-up ends by day "
        f"{own.time.max():g}. If so, multiply them by {_UNITS[unit]:g}{otherwise}, or give --time-unit {unit} "
        "(time_unit=), and fit again. If they are days, "
        "these are failures to clear the first infection, which the model does not describe."
    ]


def _reversed_events(outcomes: Outcomes) -> list[str]:
    """Recurrences thin out with time, and follow-up ends in censoring. A reversed table shows the opposite."""
    time, recurred, patients = outcomes.time, outcomes.recurred, outcomes.patients
    censored, every = patients - recurred, np.sort(np.repeat(time, patients.astype(int)))
    if not recurred.any() or (
        censored.any() and np.average(time, weights=censored) > np.average(time, weights=recurred)
    ):
        return []
    # Follow-up may end over its last quarter, or on one day that few reach. Visits bunch a narrow window's events.
    for quantile, share, leap in ((0.95, 0.75, 2), (0.99, 0.95, 4)):
        end = every[int(quantile * (len(every) - 1))]
        start, last = share * end, time > share * end
        late, before = recurred[last].sum(), recurred[(time > 0.5 * end) & ~last].sum()
        if late < max(5, 0.5 * patients[last].sum()):
            continue
        # Where nearly everyone recurs the last rows are recurrences too, but their hazard does not leap.
        late_days = leap * patients @ (np.clip(time, start, end) - start)
        days_before = patients @ (np.clip(time, 0.5 * end, start) - 0.5 * end)
        if _more_than_chance(late, late + before, late_days / (late_days + days_before)):
            return [
                f"The event column looks reversed: {late:,.0f} of the {patients[last].sum():,.0f} patients followed "
                f"beyond day {start:.3g} are marked as recurring, though follow-up should end in censoring. Write 1 "
                "for a recurrence and 0 for censoring, or give --event-code 0 (event_code=0) for a column such as "
                "CDISC's CNSR, and fit again."
            ]
    return []


def _reversed_arms(outcomes: Outcomes) -> list[str]:
    cured = outcomes.radical_cure
    days = outcomes.time * outcomes.patients
    site = np.unique(outcomes.site, return_inverse=True)[1]
    ratio = rate_ratio(site, outcomes.recurred * cured, days * cured, outcomes.recurred * ~cured, days * ~cured)
    if ratio.score < 3.5 or ratio.value < 1.5:
        return []
    return [
        "The arms look swapped: at the same site, patients recur faster with radical cure than without it. Check "
        "that radical_cure is 1 for those who had it. If it is, the arms differ in something else, such as who "
        "was chosen for treatment, and their difference is not the drug's effect."
    ]


class RateRatio(NamedTuple):
    """Mantel and Haenszel's ratio, and the score of the test that it is 1, which is then standard normal."""

    value: float
    score: float


def rate_ratio(
    stratum: np.ndarray, events: np.ndarray, days: np.ndarray, other_events: np.ndarray, other_days: np.ndarray
) -> RateRatio:
    """Of `events` in `days` to the others, within strata that are numbered from 0."""
    sums = np.array([np.bincount(stratum, each) for each in (events, days, other_events, other_days)], float)
    events, days, other_events, other_days = sums[:, (sums[1] > 0) & (sums[3] > 0)]
    share, total = days / (days + other_days), events + other_events
    if not total.any():
        return RateRatio(1.0, 0.0)
    above, below = events @ (1 - share), other_events @ share
    score = (above - below - 0.5 * np.sign(above - below)) / np.sqrt(total @ (share * (1 - share)))
    return RateRatio(above / below if below else np.inf, score)


def counted_from_enrolment(patient: np.ndarray, episode: np.ndarray, time: np.ndarray, event: np.ndarray) -> list[str]:
    """Days since enrolment rise from each of a patient's rows to the next; days since treatment often fall."""
    order = np.lexsort((episode, patient))
    patient, episode, time, event = patient[order], episode[order], time[order], event[order]
    later = np.flatnonzero(episode > 1)
    falls = time[later] < time[later - 1]
    if not len(later) or falls.mean() > 0.02:
        return []
    # A second recurrence is as likely to take less time than the first as more. A censored interval is not.
    rises = (time[later] > time[later - 1])[event[later]]
    always_longer = _more_than_chance(rises.sum(), len(rises), 0.5)
    # With few second recurrences: those who had one are censored as late as those who had none.
    never, after_one = time[(episode == 1) & ~event], time[(episode > 1) & ~event]
    overrun = min(len(never), len(after_one)) >= 5 and np.median(after_one) >= np.median(never)
    if not always_longer and not (overrun and rises.all() and _adds_up_to_more(patient, time, never)):
        return []
    return [
        f"The times look counted from enrolment: in {(~falls).sum():,} of {len(later):,} later episodes the time is "
        "at least that of the episode before. The models need days since the latest treatment. Subtract from each "
        "time that of the patient's previous row, or fit first recurrences alone with --episodes 1 (episodes=1)."
    ]


def _adds_up_to_more(patient: np.ndarray, time: np.ndarray, never: np.ndarray) -> bool:
    """Whether most patients with several rows would have been followed for longer than those with one."""
    totals = np.bincount(patient, time)[np.bincount(patient) > 1]
    return bool(np.median(totals) > 1.05 * np.quantile(never, 0.95))
