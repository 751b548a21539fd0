"""Months and dates in the models' year, which has 365 days and starts with day 0 on 1 January."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError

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

_ISO_DATE = re.compile(r"(?P<year>\d{4})-(?P<month>\d\d?)-(?P<day>\d\d?)")
_NAMED_DATES = (
    re.compile(r"(?P<day>\d\d?)[ -]?(?P<month>[a-z]+)"),
    re.compile(r"(?P<month>[a-z]+)[ -]?(?P<day>\d\d?)"),
)


def month_index(month: Any) -> int:
    """From 0 for January. A month is an English name, its first three letters or more, or a number from 1 to 12."""
    text = str(month).strip().lower().removesuffix(".0")
    for index, name in enumerate(MONTHS):
        if (len(text) >= 3 and name.lower().startswith(text)) or text.lstrip("0") == str(index + 1):
            return index
    raise InputError(
        f"{month!r} is not a month. Give an English name such as 'May' or 'Oct', or a number from 1 to 12."
    )


def _parsed(date: str) -> tuple[int | None, int]:
    """The year, if the date has one, and the day of the year."""
    text = date.strip().lower()
    found = next(filter(None, (form.fullmatch(text) for form in (_ISO_DATE, *_NAMED_DATES))), None)
    if found is None:
        raise InputError(f"{date!r} is not a date. Write it like 15-Feb or 2027-02-15.")
    month, day = month_index(found["month"]), int(found["day"])
    if not 1 <= day <= MONTH_LENGTHS[month]:
        raise InputError(f"{date!r} is not a date: the model's {MONTHS[month]} has {MONTH_LENGTHS[month]} days.")
    year = found.groupdict().get("year")
    return None if year is None else int(year), int(MONTH_STARTS[month]) + day - 1


def first_year(dates: Sequence[str]) -> int | None:
    """The earliest year that any of the dates names."""
    return min((year for year, _ in map(_parsed, dates) if year is not None), default=None)


def days_of(dates: Sequence[str], year_1: int | None = None) -> list[int]:
    """Days from 1 January of `year_1`. A date without a year is its first occurrence after the date before it."""
    year_1, days = year_1 or first_year(dates), [-1]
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
