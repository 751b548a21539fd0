"""Month names, week systems and calendars. Days count from 1970-01-01."""

import contextlib
import datetime
import functools
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

GREGORIAN = "gregorian"
CALENDARS = (GREGORIAN, "ethiopian", "nepali")
WEEK_SYSTEMS = {"iso": 0, "cdc": 6}  # the weekday on which a week starts, from 0 for Monday
BUDDHIST_YEARS = range(2400, 2700)  # their leap days fall elsewhere, so even intervals would be wrong

_EPOCH = datetime.date(1970, 1, 1)
_ETHIOPIAN_EPOCH = 2796 - _EPOCH.toordinal()  # 1 Meskerem of year 1
_LANGUAGES = "en es es_PE pt fr id ms fil vi th ko zh hi ar ru tr sw nl de it"
# Babel has only Gregorian months. These have no agreed spelling in Latin letters, so each is known by how it begins.
_BEGINNINGS = {
    "ethiopian": "m[ae]sk|መስ t[ie][kq]|ጥቅ h[ie]d|[ኅህሕ]ዳ tah?[aie]?s|ታ t[ie]rr?$|ጥር yek|የካ meg|መጋ miy?a|ሚያ "
    "g[ie]nb|ግን s[ea]n|ሰኔ ham|[ሐሀሃ]ም neh|ነ pw?ag|ጳ",
    "nepali": "[bv]ai?s|[वब]ैश j[ey]|जे ash?a|असा|आषा sh?ra|sa[uw]|श्रा|साउ bha|भ ash?[wov]|असो|आश्व kart|का "
    "man|marg|मं|मङ|मार् p[oa]?u|पौ|पु magh|माघ (f|ph)a|फा chai|चै",
}


def bare(text: str) -> str:
    """Without letter case or accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold()))


@functools.cache
def _month_names(language: str) -> dict[str, int]:
    from babel.dates import get_month_names

    lists = [
        get_month_names(width, context, language)
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
    ]
    return {bare(name).rstrip("."): number for names in lists for number, name in names.items()}


@functools.lru_cache(maxsize=4096)
def month_named(text: str, calendar: str = GREGORIAN) -> int | None:
    """From 1, for a month's name, its usual abbreviation, or its first three letters or more."""
    name = bare(text).rstrip(".")
    if calendar != GREGORIAN:
        return next((at for at, each in enumerate(_BEGINNINGS[calendar].split(), 1) if re.match(each, name)), None)
    for language in _LANGUAGES.split():
        names = _month_names(language)
        found = {number for each, number in names.items() if len(name) >= 3 and each.startswith(name)}
        if name in names or len(found) == 1:
            return names.get(name) or found.pop()
    return None


def day_number(year: int, month: int, day: int, calendar: str = GREGORIAN) -> int | None:
    """None if there is no such date. Spreadsheets show an empty cell or a small number as a date by 1900."""
    if year <= 1900 or year in BUDDHIST_YEARS:
        return None
    if calendar == "ethiopian":  # twelve months of 30 days, and one of five or six
        days = 30 if month < 13 else 5 + (year % 4 == 3)
        exists = 1 <= month <= 13 and 1 <= day <= days
        return _ETHIOPIAN_EPOCH + 365 * (year - 1) + year // 4 + 30 * (month - 1) + day - 1 if exists else None
    with contextlib.suppress(ValueError, OverflowError):
        if calendar == "nepali":
            import nepali_datetime

            return (nepali_datetime.date(year, month, day).to_datetime_date() - _EPOCH).days
        return (datetime.date(year, month, day) - _EPOCH).days
    return None


@functools.cache
def first_week(year: int, weekday: int) -> int:
    """The first day of week 1, which in every system is the first week with four of its days in the year."""
    years = pd.offsets.FY5253(weekday=(weekday - 1) % 7, startingMonth=12, variation="nearest")
    return (years.get_year_end(datetime.datetime(year - 1, 6, 1)).date() - _EPOCH).days + 1


def month_starts(months: Any) -> Any:
    """The first days of months that are counted from January 1970."""
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(int)


def month_of(days: Any) -> Any:
    return np.asarray(days).astype(int).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def date_text(day: float) -> str:
    return (_EPOCH + datetime.timedelta(days=float(day))).isoformat()


def today() -> int:
    return (datetime.date.today() - _EPOCH).days
