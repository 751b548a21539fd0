"""The schedules that are allowed, and the bounds that they put on each round."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vivax_jax._checks import as_float, require_non_negative, require_one_number, require_positive
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.scenario.calendar import MONTH_LENGTHS, days_of, have_years, yearly_span
from vivax_jax.transmission.parameters import LAST_DAY, Setting

Spans = Float[np.ndarray, "spans 2"]

_ROUNDING = 1e-9


class ScheduleLimits(NamedTuple):
    """Every round also falls within `horizon` of the first."""

    rounds: Any
    earliest: Any
    latest_first: Any
    latest: Any
    gap: Any
    horizon: Any


class Window(NamedTuple):
    """The first and last days on which a round may fall, and whether they come round each year."""

    first: float
    last: float
    recurs: bool


def _dry_season(setting: Setting) -> tuple[float, float]:
    """The longest run of days on which emergence is below its mean. A monthly season has whole months."""
    assert setting.season is not None
    levels = np.asarray(setting.season.level(np.arange(DAYS_PER_YEAR) + 0.5))
    if setting.season.monthly_values is not None:
        levels = np.repeat(np.asarray(setting.season.monthly_values), MONTH_LENGTHS)
    dry = levels < levels.mean() * (1 - _ROUNDING)
    if not dry.any():
        raise InputError("This season is the same all year, so window='dry' has no days. Give its months instead.")
    begins, ends = (np.flatnonzero(dry & ~np.roll(dry, shift)) for shift in (1, -1))
    lengths = ((ends - begins[:, None]) % DAYS_PER_YEAR).min(axis=1)
    return begins[lengths.argmax()], begins[lengths.argmax()] + lengths.max()


def read_window(window: Any, recurs: bool | None, setting: Setting) -> Window | None:
    if window is None:
        if recurs:
            raise InputError("window_recurs needs a window. Give its first and last days.")
        return None
    words = [window] if isinstance(window, str) else list(window) if isinstance(window, list | tuple) else []
    named = bool(words) and all(isinstance(each, str) for each in words)
    if named and setting.season is None:
        raise InputError(
            "A window of months or dates needs a setting with a season (--wet-season), since day 0 is otherwise not "
            "1 January. Give a season, or give the window in days."
        )
    if named and len(words) == 2 and have_years(words) and not recurs:
        window, recurs = days_of(words), False
    elif named and len(words) == 2:
        window = yearly_span(*words)
    elif named and words == ["dry"]:
        window = _dry_season(setting)
    elif named or np.shape(window) != (2,):
        raise InputError(
            f"window must be its first and last days, like (150, 330); its first and last months; or 'dry'. "
            f"Got {window!r}."
        )
    first, last = np.asarray(as_float(window)).tolist()
    require_non_negative("window", [first, last])
    warn_if_implausible("The end of the window", last, "days", least=1)
    return Window(first, last, named if recurs is None else bool(recurs))


def schedule_limits(
    rounds: int, gap: float, window: Window | None, horizon: float, earliest: float, periodic: bool
) -> tuple[ScheduleLimits, Spans | None]:
    """With a window that recurs, also its spans in each year. If all years are alike, one start is enough."""
    require_one_number("minimum_gap", gap)
    require_positive("minimum_gap", gap)
    warn_if_implausible("minimum_gap", gap, "days", least=1)
    gap, horizon = float(gap), float(horizon)
    needed = (rounds - 1) * gap
    if needed > horizon:
        raise InputError(
            f"{rounds} rounds at least {gap:g} days apart do not fit in the horizon of {horizon:g} days. "
            "Lengthen it, or shorten minimum_gap."
        )
    if window is None:
        return ScheduleLimits(rounds, earliest, earliest + DAYS_PER_YEAR, float(LAST_DAY), gap, horizon), None
    first, last, recurs = window
    if not (0 if recurs else earliest) <= first <= last <= LAST_DAY:
        raise InputError(
            f"window must run forwards, between days {earliest:g} and {LAST_DAY:,}; got {first:g} to {last:g}. "
            f"For one that passes the end of the year, add {DAYS_PER_YEAR} to its last day."
        )
    if recurs:
        return _recurring(ScheduleLimits(rounds, earliest, None, float(LAST_DAY), gap, horizon), window, periodic)
    if needed > last - first:
        raise InputError(
            f"{rounds} rounds at least {gap:g} days apart need {needed:g} days, but the window has "
            f"{last - first:g}. Widen it, shorten minimum_gap, or let it recur each year."
        )
    return ScheduleLimits(rounds, first, last - needed, last, gap, horizon), None


def _recurring(limits: ScheduleLimits, window: Window, periodic: bool) -> tuple[ScheduleLimits, Spans]:
    if window.last - window.first >= DAYS_PER_YEAR:
        raise InputError(f"A window that recurs must be shorter than a year; got {window.last - window.first:g} days.")
    years = np.arange(0 if periodic else -1, math.ceil((limits.earliest + limits.horizon) / DAYS_PER_YEAR) + 2)
    spans = DAYS_PER_YEAR * years[:, None] + window.first % DAYS_PER_YEAR + np.array([0, window.last - window.first])
    spans = _within(spans, limits.earliest, limits.latest)
    opening = [
        at
        for at in np.flatnonzero(spans[:, 0] < limits.earliest + DAYS_PER_YEAR)
        if _latest_days(_usable(spans, int(at), limits), limits) is not None
    ]
    if not opening:
        raise InputError(
            f"{limits.rounds} rounds at least {limits.gap:g} days apart do not fit in the window of each year within "
            f"the horizon of {limits.horizon:g} days. Widen it, or shorten minimum_gap."
        )
    return limits._replace(earliest=spans[opening[0], 0], latest_first=spans[opening[-1], 1]), spans[opening[0] :]


def _within(spans: Spans, first: float, last: float) -> Spans:
    return np.clip(spans[(spans[:, 1] >= first - _ROUNDING) & (spans[:, 0] <= last + _ROUNDING)], first, last)


def _usable(spans: Spans, opening: int, limits: ScheduleLimits) -> Spans:
    """The spans of a campaign that opens in this one. They end within the horizon, whichever day it opens on."""
    return _within(spans, spans[opening, 0], spans[opening, 0] + limits.horizon)


def _latest_days(spans: Spans, limits: ScheduleLimits) -> list[float] | None:
    """The latest schedule that opens in the first span, or None if the rounds do not fit."""
    days = [np.inf]
    for number in reversed(range(limits.rounds)):
        if not len(left := _within(spans if number else spans[:1], -np.inf, days[-1] - limits.gap)):
            return None
        days.append(left[-1, 1])
    return days[:0:-1]


def _nearest(spans: Spans, day: float) -> int:
    return int(np.abs(np.clip(day, *spans.T) - day).argmin())


def _spans_of_rounds(days: np.ndarray, spans: Spans, limits: ScheduleLimits) -> Float[np.ndarray, "rounds 2"]:
    """The span of each round, once it has moved to the nearest day that leaves room for the rest."""
    spans = _usable(spans, _nearest(spans[spans[:, 0] <= limits.latest_first], days[0]), limits)
    chosen, previous = [], -np.inf
    for day, latest in zip(days, _latest_days(spans, limits) or [], strict=True):
        room = _within(spans, previous + limits.gap, latest)
        previous = np.clip(day, *room[_nearest(room, day)])
        chosen.append(spans[_nearest(spans, previous)])
    return np.array(chosen)


def round_bounds(
    days: Float[np.ndarray, "schedules rounds"], limits: ScheduleLimits, spans: Spans | None
) -> Float[np.ndarray, "2 schedules rounds"]:
    """The earliest and latest day for each round. A window that recurs keeps each round in the year nearest `days`."""
    if spans is None:
        bounds = np.tile([limits.earliest, limits.latest], (*days.shape, 1))
    else:
        bounds = np.array([_spans_of_rounds(each, spans, limits) for each in days])
    gaps = limits.gap * np.arange(limits.rounds)
    earliest = np.maximum.accumulate(bounds[..., 0] - gaps, axis=1) + gaps
    latest = np.minimum.accumulate((bounds[..., 1] - gaps)[:, ::-1], axis=1)[:, ::-1] + gaps
    latest[:, 0] = np.minimum(latest[:, 0], limits.latest_first)
    return np.stack([earliest, np.maximum(latest, earliest)])
