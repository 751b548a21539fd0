"""What the counts of one place show about how they were kept. Each check takes a count, or NaN, for every period."""

import itertools
from typing import NamedTuple

import numpy as np

from vivax_jax.io.calendars import month_of
from vivax_jax.observations.periods import PERIODS_PER_YEAR, Unit, label

_SMALL = 5  # a count beside which a zero is no surprise
_LARGE = 10  # and one beside which it is


class Finding(NamedTuple):
    kind: str
    text: str
    is_fatal: bool = False


def _beside(cases: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The lesser of the nearest counts before and after each of these periods."""
    counted = np.flatnonzero(~np.isnan(cases))
    after = np.searchsorted(counted, at)
    return np.minimum(*(cases[counted[np.clip(each, 0, len(counted) - 1)]] for each in (after - 1, after)))


def of_spacing(cases: np.ndarray, starts: np.ndarray, unit: Unit) -> Finding | None:
    """Totals for quarters, each under its first month, would pass for months with gaps between."""
    at = np.flatnonzero(~np.isnan(cases))
    if unit == "year":
        return None
    if len(at) > 2 and np.diff(at).min() > 1 and (np.ptp(np.diff(at)) == 0 or np.median(cases[at]) > _SMALL):
        text = (
            f"there are no two consecutive {unit}s. Counts by quarter cannot be fitted. If they are totals from "
            "January to December, write each year like 2018."
        )
        return Finding("spacing", text, True)
    at, first = np.flatnonzero(cases > 0), 0
    for step, run in itertools.groupby(np.diff(at)):
        own = np.arange(first, first := first + len(list(run)))
        if step == 1 or len(own) == 1 or (usual := np.median(cases[at[own]])) < _LARGE:
            continue
        # Could gaps, as common as elsewhere in the series, fall so by chance?
        elsewhere = 1 - (len(at) - len(own)) / (len(cases) - step * len(own))
        if len(cases) * max(elsewhere, 0.1) ** ((step - 1) * len(own)) < 1e-4 and (
            step < 4 or len(own) > 3 or usual > 3 * np.median(cases[at])
        ):
            span = " to ".join(label(starts[at[each]], unit) for each in (own[0], own[-1]))
            text = (
                f"from {span} there is a count only every {step} {unit}s, as if each were the total of {step}. Keep "
                f"only single {unit}s, with --start or --end (start=, end=). If these are single {unit}s, give --gaps "
                "missing (gaps='missing')."
            )
            has_gaps = np.isnan(cases[at[own] + 1]).all()  # zeros that are written may be true
            return Finding("spacing", text, bool(has_gaps and usual > 1.5 * np.median(np.delete(cases[at], own))))
    return None


def of_running_totals(cases: np.ndarray, unit: Unit) -> Finding | None:
    """They rise all year and start again, but for a few corrections."""
    at, per_year = np.flatnonzero(~np.isnan(cases)), PERIODS_PER_YEAR[unit]
    counts = cases[at]
    changes = np.diff(counts)
    if len(changes) < 12 or (changes > 0).sum() < max(10, len(changes) / 4) or counts.max() <= 3 * counts.min():
        return None
    falls, drops = np.flatnonzero(changes < 0), np.flatnonzero(counts[1:] < 0.5 * counts[:-1])
    if unit == "year" and len(falls):
        return None
    phases = at[drops + 1] % per_year
    in_step = np.abs((phases[:, None] - phases + per_year / 2) % per_year - per_year / 2) <= (unit == "week")
    is_yearly = bool((np.diff(at[drops]) >= per_year - 1).all())
    restarts = len(drops) if is_yearly else in_step.sum(axis=1).max()
    if (corrections := len(falls) - restarts) > 0.1 * (changes != 0).sum():
        return None
    # With corrections it takes more: each year's first count, or the very first, is about one period's rise.
    usual_rise = changes[changes > 0][:per_year].mean()
    if corrections and np.median(counts[drops + 1] if restarts else counts[0]) > 3 * usual_rise:
        return None
    text = (
        f"the cases look cumulative, since they hardly fall, or fall only once a year. Give each {unit}'s own count. "
        "If these are that, add --not-cumulative (refuse_cumulative=False)."
    )
    return Finding("cumulative", text, bool(restarts or not corrections))  # steady growth can look so too


def of_one_running_year(cases: np.ndarray, starts: np.ndarray, unit: Unit) -> Finding | None:
    years = month_of(starts + 3) // 12 + 1970
    for year in np.unique(years):
        own, others = (cases[(years == year) == inside] for inside in (True, False))
        rises = np.diff(own)
        if (
            (rises >= 0).all()
            and (rises > 0).sum() >= 10
            and others.size
            and own[-1] > max(6 * own[0], 3 * np.nanmax(others))
        ):
            return Finding("cumulative", f"the cases of {year} look cumulative. If they are not, add --not-cumulative.")
    return None


def lacks_zeros(counts: np.ndarray) -> bool:
    """Whether zeros are hardly ever written, compared with how often a count is empty."""
    return bool((counts == 0).sum() <= np.isnan(counts).sum() / 5)


def of_gaps(cases: np.ndarray, unit: Unit) -> Finding | None:
    """For a table whose owner has not said what a gap means."""
    gaps, counted = np.flatnonzero(np.isnan(cases)), np.flatnonzero(~np.isnan(cases))
    if len(gaps) < 2 or len(gaps) == len(cases):
        return None
    remedy = (
        "They are read as unknown. If they had no cases, give --gaps zero (gaps='zero'), and the last period that the "
        "table covers with --end (end=). If they were not reported, give --gaps missing."
    )
    if lacks_zeros(cases) and np.median(_beside(cases, gaps)) <= _SMALL:
        text = f"{len(gaps):,} {unit}s have no count, among small counts, as if zeros were left out."
        return Finding("zeros", f"{text} {remedy}")
    if unit == "month" and len(counted) >= 24 and len(set(counted % 12)) < 12:
        return Finding("gaps", f"some months have no count in any year. {remedy}")
    if len(gaps) > len(cases) / 3:
        return Finding("gaps", f"{len(gaps):,} of {len(cases):,} {unit}s have no count. {remedy}")
    return None


def of_zeros(cases: np.ndarray, filled: np.ndarray, starts: np.ndarray, unit: Unit) -> Finding | None:
    """For gaps that are about to be `filled` with zeros."""
    if np.isnan(cases).all() or not (odd := _beside(cases, at := np.flatnonzero(filled)) >= _LARGE).any():
        return None
    text = (
        f"{odd.sum():,} {unit}s, from {label(starts[at[odd][0]], unit)}, are read as 0 between counts of {_LARGE} or "
        "more. If they were not reported, write NA there; otherwise write 0."
    )
    return Finding("false zeros", text)


def of_imported(imported: np.ndarray) -> Finding | None:
    """For the counted periods of a table whose owner has not said what an empty cell means."""
    blank = np.isnan(imported)
    if blank.sum() < 2 or blank.all() or not lacks_zeros(imported) or np.nanmin(imported) > _SMALL:
        return None
    text = (
        f"the imported cases are empty in {blank.sum():,} periods and seldom or never 0. Empty cells are read as "
        "unknown, which makes importation too high and R_c too low if they mean none. Give --blank zero or --blank "
        "missing (blank=)."
    )
    return Finding("imported", text)
