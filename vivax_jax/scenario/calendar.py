"""Months and dates in the models' year, which has 365 days and starts with day 0 on 1 January."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn
from vivax_jax.io.periods import Written, parse_period

MONTHS = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)
MONTH_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_STARTS = np.cumsum(MONTH_LENGTHS) - MONTH_LENGTHS

_LEAST_YEAR_DIGITS = 20  # nobody plans for a year before 2020


def month_index(month: Any) -> int:
    """From 0 for January. A month is a name, its first three letters or more, or a number from 1 to 12."""
    found = parse_period(str(month)) or Written()
    number = found.month or found.number
    if number is None or not 1 <= number <= 12 or found.year or found.day:
        raise InputError(f"{month!r} is not a month. Give a name such as 'May' or 'Oct', or a number from 1 to 12.")
    return number - 1


def _parsed(date: str) -> tuple[int | None, int]:
    """The year, if the date has one, and the day of the year."""
    found = parse_period(date) or Written()
    if found.month is None or found.day is None or (found.year and found.short_year):
        raise InputError(f"{date!r} is not a date. Write it like 15-Feb or 2027-02-15.")
    if not 1 <= found.day <= MONTH_LENGTHS[month := month_index(found.month)]:
        raise InputError(f"{date!r} is not a date: the model's {MONTHS[month]} has {MONTH_LENGTHS[month]} days.")
    return found.year, int(MONTH_STARTS[month]) + found.day - 1


def _warn_of_short_years(dates: Sequence[str], year_1: int | None) -> None:
    """Feb-27 is how a spreadsheet writes February 2027. With a space it is doubted only near the plan's own years."""
    for date in dates:
        _, month, day, *_, year = parse_period(date) or Written()
        if not (month and day and year) or day < _LEAST_YEAR_DIGITS:
            continue
        if " " not in date.strip() or (year_1 is not None and 0 <= year - year_1 < 10):
            name = MONTHS[month - 1]
            warn(
                f"{date!r} is read as {day} {name}, and not as {name} {year}. Write {day}-{name[:3]} for the one, or "
                f"{year}-{month:02}-01 for the other."
            )
            return


def first_year(dates: Sequence[str]) -> int | None:
    """The earliest year that any of the dates names."""
    return min((year for year, _ in map(_parsed, dates) if year is not None), default=None)


def days_of(dates: Sequence[str], year_1: int | None = None) -> list[int]:
    """Days from 1 January of `year_1`. A date without a year is its first occurrence after the date before it."""
    year_1, days = year_1 or first_year(dates), [-1]
    _warn_of_short_years(dates, year_1)
    for year, day in map(_parsed, dates):
        if year is None or year_1 is None:
            days.append(day + DAYS_PER_YEAR * ((days[-1] - day) // DAYS_PER_YEAR + 1))
        else:
            days.append(day + DAYS_PER_YEAR * (year - year_1))
    return days[1:]


def have_years(words: Sequence[str]) -> bool:
    """Whether they are all dates, and at least one names its year."""
    return all(re.search(r"\d", word) for word in words) and first_year(words) is not None


def yearly_span(first: str, last: str) -> tuple[int, int]:
    """The first and last days of a part of the year, given by months or dates. The last may pass the year's end."""

    def day_of(text: str, end: bool) -> int:
        if any(letter.isdigit() for letter in text):
            return _parsed(text)[1]
        month = month_index(text)
        return int(MONTH_STARTS[month] + end * (MONTH_LENGTHS[month] - 1))

    _warn_of_short_years((first, last), None)
    begin, end = day_of(first, False), day_of(last, True)
    return begin, end + DAYS_PER_YEAR * (end < begin)


def day_and_month(day: float) -> str:
    """Such as "15 February", for the nearest whole day."""
    within = round(day) % DAYS_PER_YEAR
    month = int(np.searchsorted(MONTH_STARTS, within, side="right")) - 1
    return f"{within - MONTH_STARTS[month] + 1} {MONTHS[month]}"


def date_of(day: float, *, short: bool = False) -> str:
    """Such as "15 February of year 2", or "15 Feb, year 2", for the nearest whole day."""
    (number, month), year = day_and_month(day).split(), round(day) // DAYS_PER_YEAR + 1
    return f"{number} {month[:3]}, year {year}" if short else f"{number} {month} of year {year}"
