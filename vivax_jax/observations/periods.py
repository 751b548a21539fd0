"""The years, months or weeks of a series. Days count from 1970-01-01."""

from typing import Any, Literal, TypeAlias

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import date_text, month_of, month_starts
from vivax_jax.io.cells import stored_text
from vivax_jax.io.periods import parse_span

Unit: TypeAlias = Literal["year", "month", "week"]

YEAR = 365.25
PERIODS_PER_YEAR = {"year": 1, "month": 12, "week": 52}


def span_of(date: Any, what: str) -> tuple[int, int]:
    """The first day of a date, a week, a month or a year, and the day after its last."""
    if (found := parse_span(stored_text(date))) is None:
        raise InputError(f"{what}: {date!r} is not a date. Write it like 2018-04 or 2018-04-15.")
    return found


def day_of(date: Any, what: str) -> int:
    return span_of(date, what)[0]


def label(day: float, unit: Unit) -> str:
    return date_text(day)[: {"year": 4, "month": 7, "week": 10}[unit]]


def following(day: Any, unit: Unit, steps: Any) -> Any:
    """The starts of the periods that are so many `steps` after the one that starts on `day`."""
    if unit == "week":
        return day + 7 * np.asarray(steps)
    return month_starts(month_of(day) + 12 // PERIODS_PER_YEAR[unit] * np.asarray(steps))


def steps_to(day: Any, first: int, unit: Unit) -> Any:
    """From the period that starts on `first` to the one that holds `day`."""
    if unit == "week":
        return (day - first) // 7
    return (month_of(day) - month_of(first)) // (12 // PERIODS_PER_YEAR[unit])
