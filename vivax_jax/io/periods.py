"""The one parser of dates, weeks, months and years, for tables, options and files of policies."""

import functools
import re
from typing import NamedTuple

from vivax_jax.io.calendars import GREGORIAN, WEEK_SYSTEMS, day_number, first_week, month_named, month_of, month_starts

DATE_ORDERS = ("day-first", "month-first")


class Written(NamedTuple):
    """The parts that a text spells out, whether or not there is such a date."""

    year: int | None = None
    month: int | None = None
    day: int | None = None
    week: int | None = None
    number: int | None = None  # of a month or of a week, as in 2021-04
    weekday: int | None = None  # on which the week starts, from 0 for Monday
    pair: tuple[int, int] | None = None  # a day and a month in either order, as in 03/04/2021
    short_year: int | None = None  # if it has two digits. In Feb-27 they may be the day instead.


_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TIME = r"(?:(?:,? |t|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
_WEEKDAY = rf"(?:(?:{'|'.join(_WEEKDAYS)})[a-z]*,? )?"
_YEAR, _ANY_YEAR = r"(?P<year>(?:19|20)\d\d)", r"(?P<year>\d{4}|\d\d)"
_NAME, _DAY = r"(?P<name>[^\W\d_][^\d\s,/'_-]*)", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_WEEK = (
    rf"(?:(?P<weekday>{'|'.join(_WEEKDAYS)})?w|wk|(?:epi[- _]?)?week|sem(?:ana|aine)?|minggu|(?P<cdc>se|ew))"
    r"\.?[- _]?(?P<week>\d\d?)"
)
_APART, _WHOLE = "[-/ ,._]*", r"(?:\.0+)?"
_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME,
        _YEAR + r"(?P<month>\d\d)(?P<day>\d\d)" + _TIME,  # with the year last, its month would be 19 or 20
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY},?[-/ ](?P<year>\d{{4}}){_TIME}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}",
        rf"(?:{_YEAR}{_APART})?{_WEEK}",
        rf"{_WEEK}[-/ ,._]+{_YEAR}",
        rf"{_YEAR}-?m(?P<month>\d\d?)",
        rf"{_YEAR}{_APART}{_NAME}",
        rf"{_NAME}{_APART}{_YEAR}",
        rf"{_YEAR}[-/ _](?P<number>\d\d?)",
        rf"{_YEAR}(?P<number>\d\d)?{_WHOLE}",
        rf"(?P<number>\d\d?)[-/ .]{_YEAR}",
        rf"(?P<number>\d\d?){_WHOLE}",
        rf"{_DAY}[ -]?{_NAME}",
        rf"{_NAME}[-/ ']?(?P<day>(?P<short_year>\d\d)|\d)",
        r"(?P<name>\D+|\D+ \d\d?|\d\d?\D)",  # Vietnamese and Korean number their months
    )
]
_RANGE = re.compile(r"(?:[^\d/]+\d\d? )?(.{8,}?)(?: (?:-|to|al?|au) | ?[–—] ?|/(?=\d{4}-))(.{8,})", re.IGNORECASE)


@functools.lru_cache(maxsize=65_536)
def parse_period(text: str, calendar: str = GREGORIAN) -> Written | None:
    text = re.sub(" (?:del?|of) ", " ", text.strip().lower())
    for form in _FORMS:
        if not (found := form.fullmatch(text)):
            continue
        words = {name: word for name, word in found.groupdict().items() if word is not None}
        parts: dict = {name: int(word) for name, word in words.items() if word.isdecimal() and name != "name"}
        if "name" in words:
            parts["month"] = month_named(words["name"], calendar)
            if parts["month"] is None:
                continue
        if "first" in parts:
            parts["pair"] = parts.pop("first"), parts.pop("second")
        if "weekday" in words or "cdc" in words:
            parts["weekday"] = WEEK_SYSTEMS["cdc"] if "cdc" in words else _WEEKDAYS.index(words["weekday"])
        if len(words.get("year", "")) == 2:
            parts["year"] = parts["short_year"] = _full_year(parts["year"], calendar)
        elif "short_year" in parts:
            parts["short_year"] = _full_year(parts["short_year"], calendar)
        return Written(**parts)
    return None


def _full_year(digits: int, calendar: str) -> int:
    """Two digits are a year from 1969 to 2068, as in POSIX and R. Nepal's calendar is 57 years ahead."""
    first = 2026 if calendar == "nepali" else 1969
    return first + (digits - first) % 100


def parse_date(text: str, order: str | None = None, calendar: str = GREGORIAN) -> int | None:
    """Days since 1970-01-01, or None if the text is not exactly one date."""
    found = parse_period(text, calendar)
    if found is None or found.year is None:
        return None
    if found.pair is None:
        return day_number(found.year, found.month, found.day, calendar) if found.month and found.day else None
    if found.short_year and not order:  # 25/03/04 may be in 2025
        return None
    readings = dict(zip(DATE_ORDERS, (found.pair[::-1], found.pair), strict=True))
    days = {day_number(found.year, *each, calendar) for name, each in readings.items() if order in (None, name)}
    return max(days - {None}) if len(days - {None}) == 1 else None  # type: ignore[type-var]


def parse_range(text: str) -> tuple[str, str] | None:
    """The two dates of a text such as 2021-01-04/2021-01-10, or DHIS2's Week 1 2021-01-04 - 2021-01-10."""
    found = _RANGE.fullmatch(text)
    ends = [parse_period(each) for each in found.groups()] if found else [None]
    return (found[1], found[2]) if found and all(each and (each.day or each.pair) for each in ends) else None


def parse_span(text: str, order: str | None = None, calendar: str = GREGORIAN) -> tuple[int, int] | None:
    """The first day of a date, a week, a month or a year, and the day after its last."""
    if (day := parse_date(text, order, calendar)) is not None:
        return day, day + 1
    found = parse_period(text, calendar)
    if found is None or found.year is None or found.day is not None or found.pair:
        return None
    if found.week is not None:
        start = first_week(found.year, found.weekday or 0) + 7 * (found.week - 1)
        return (start, start + 7) if 1 <= found.week <= 53 and calendar == GREGORIAN else None
    month = found.number if found.month is None else found.month
    if (first := day_number(found.year, 1 if month is None else month, 1, calendar)) is None:
        return None
    after = month_starts(month_of(first) + (1 if month else 12))
    return first, int(after + first - month_starts(month_of(first)))
