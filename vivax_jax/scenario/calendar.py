"""Months and dates in the models' year, which has 365 days. Day 0 is 1 January, unless there is a start date.

There is no 29 February, so a date is the same number of days into every year, and the seasons never drift.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, at, warn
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


def days_of(dates: Sequence[str], year_1: int | None = None, *, earliest: int = 0) -> list[int]:
    """Days from 1 January of `year_1`. A date without a year is its first occurrence after the date before it.

    If such a date comes first, it is its first occurrence from the day `earliest` on.
    """
    year_1, days = year_1 or first_year(dates), [earliest - 1]
    _warn_of_short_years(dates, year_1)
    for year, day in map(_parsed, dates):
        if year is None or year_1 is None:
            days.append(day + DAYS_PER_YEAR * ((days[-1] - day) // DAYS_PER_YEAR + 1))
        else:
            days.append(day + DAYS_PER_YEAR * (year - year_1))
    return days[1:]


def as_dates(dates: Any) -> tuple[str, ...]:
    """Each as 2027-02-15, or as 15-Feb if it has no year, from text or any library's dates. One may stand alone."""
    texts = [str(each) for each in (dates if isinstance(dates, list | tuple) or np.ndim(dates) else [dates])]
    _warn_of_short_years(texts, None)
    found = []
    for year, day in map(_parsed, texts):
        month, number = _month_and_day(day)
        found.append(f"{number}-{MONTHS[month][:3]}" if year is None else f"{year:04}-{month + 1:02}-{number:02}")
    return tuple(found)


def as_start_date(date: Any) -> str:
    with at("start_date"):
        found = as_dates([date])
    if first_year(found) is None:
        raise InputError(f"start_date needs its year, like 2027-01-01; got {date!r}.")
    return found[0]


def day_of_year(start_date: str | None) -> int:
    """The days from 1 January to day 0."""
    return 0 if start_date is None else _parsed(start_date)[1]


def days_from(start_date: str, dates: Sequence[str]) -> list[int]:
    year, first = _parsed(start_date)
    return [day - first for day in days_of(dates, year, earliest=first)]


def dates_from(start_date: str, days: Any) -> Any:
    """The inverse of `days_from`, as NumPy's dates."""
    years, within = np.divmod(np.add(days, day_of_year(start_date)), DAYS_PER_YEAR)
    month, number = _month_and_day(within)
    return (np.datetime64(start_date[:4], "M") + 12 * years + month).astype("datetime64[D]") + (number - 1)


def calendar_year(start_date: str, year: Any) -> Any:
    """That in which a year of the run begins. Year 1 begins on the start date."""
    return int(start_date[:4]) + year - 1


def year_in_words(year: int, start_date: str | None) -> str:
    """Such as "year 3", or "2029", or "2029/30" for a year that does not begin on 1 January."""
    if start_date is None:
        return f"year {year}"
    first = calendar_year(start_date, year)
    return f"{first}/{(first + 1) % 100:02}" if day_of_year(start_date) else str(first)


def years_in_words(first: int, last: int, start_date: str | None) -> str:
    """Such as "years 1 to 5" or "2027 to 2031", with both ends included."""
    if first == last:
        return year_in_words(first, start_date)
    if start_date is None:
        return f"years {first} to {last}"
    return f"{year_in_words(first, start_date)} to {year_in_words(last, start_date)}"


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


def _month_and_day(day_of_year: Any) -> tuple[Any, Any]:
    """The month from 0, and the day within it from 1."""
    month = np.searchsorted(MONTH_STARTS, day_of_year, side="right") - 1
    return month, day_of_year - MONTH_STARTS[month] + 1


def day_and_month(day: float) -> str:
    """Such as "15 February", for the nearest whole day."""
    month, number = _month_and_day(round(day) % DAYS_PER_YEAR)
    return f"{number} {MONTHS[month]}"


def date_of(day: float, *, short: bool = False, start_date: str | None = None) -> str:
    """Such as "15 February of year 2", "15 Feb, year 2" or "15 February 2028", for the nearest whole day."""
    day = round(day) + day_of_year(start_date)
    (number, month), year = day_and_month(day).split(), day // DAYS_PER_YEAR + 1
    if start_date is not None:
        return f"{number} {month[:3] if short else month} {calendar_year(start_date, year)}"
    return f"{number} {month[:3]}, year {year}" if short else f"{number} {month} of year {year}"
