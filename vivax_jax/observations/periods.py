"""The months or weeks of a series. Days count from 1970-01-01."""

from typing import Any, Literal, TypeAlias

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import date_text, month_of, month_starts
from vivax_jax.io.cells import stored_text
from vivax_jax.io.periods import parse_span

Unit: TypeAlias = Literal["month", "week"]

YEAR = 365.25
PERIODS_PER_YEAR = {"month": 12, "week": 52}


def span_of(date: Any, what: str) -> tuple[int, int]:
    """The first day of a date, a week, a month or a year, and the day after its last."""
    if (found := parse_span(stored_text(date))) is None:
        raise InputError(f"{what}: {date!r} is not a date. Write it like 2018-04 or 2018-04-15.")
    return found


def day_of(date: Any, what: str) -> int:
    return span_of(date, what)[0]


def label(day: float, unit: Unit) -> str:
    return date_text(day)[: 7 if unit == "month" else 10]


def following(day: Any, unit: Unit, steps: Any) -> Any:
    """The starts of the periods that are so many `steps` after the one that starts on `day`."""
    return month_starts(month_of(day) + steps) if unit == "month" else day + 7 * np.asarray(steps)


def steps_to(day: Any, first: int, unit: Unit) -> Any:
    """From the period that starts on `first` to the one that holds `day`."""
    return month_of(day) - month_of(first) if unit == "month" else (day - first) // 7
