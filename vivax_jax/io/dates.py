"""Columns of dates or day numbers. The order of day and month is read from evidence, never guessed."""

import contextlib
import datetime
import re
from collections.abc import Mapping, Sequence

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.cells import StoredDate, parse_number
from vivax_jax.io.columns import Table

DATE_ORDERS = ("day-first", "month-first")

_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_TIME = r"(?:(?:,? |T|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})\.?"
_CLEAR_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",  # with the year last, its month would be 19 or 20
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?(?P<year>\d{{4}}|\d\d)",
        rf"{_WEEKDAY}{_MONTH}[-/ ]{_DAY},?[-/ ](?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    )
]
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)" + _TIME, re.IGNORECASE)
_BUDDHIST_YEARS = range(2400, 2700)  # their leap days fall elsewhere, so even intervals would be wrong
_MOST_DAYS = 1e6  # eight digits would be a date without its dashes
_ASK_ORDER = "Give --date-order (date_order=) as day-first or month-first, or write dates like 1994-03-25."


def read_days(
    table: Table, columns: Sequence[str], order: str | None = None
) -> tuple[dict[str, np.ndarray], bool | None]:
    """The columns as days, with NaN for missing cells, and whether they held dates (None if all are missing).

    Dates count from 1970-01-01, and lose any time of day. Without an `order`, a cell such as 25/03/1994
    settles it for the whole table.
    """
    cells = [(row, column) for column in columns for row in np.flatnonzero(~table.missing(column)).tolist()]
    days = {column: np.full(len(table), np.nan) for column in columns}
    if not cells:
        return days, None
    texts = [table.columns[column][row] for row, column in cells]
    first = dict(zip(reversed(texts), reversed(cells), strict=True))
    places = {text: table.place(*first[text]) for text in dict.fromkeys(texts)}
    for column in columns:
        table.refuse_errors(column, places.keys() - {"#N/A"})
    numeric = {text for text in places if _is_day_number(text)}
    if 2 * sum(text in numeric for text in texts) > len(texts):
        for text in (text for text in places if text not in numeric):
            raise InputError(
                f"{places[text]}: {text!r} is not a day number, as the others in this table are. Use dates or day "
                "numbers throughout."
            )
        return {column: table.numbers(column, optional=True) for column in columns}, False
    _refuse_half_converted(places)
    order = order or _evident_order(places)
    parsed = {text: parse_date(text, order) for text in places}
    for text in (text for text, day in parsed.items() if day is None):
        raise InputError(f"{places[text]}: {text!r} {_fault(text, order)}")
    for (row, column), text in zip(cells, texts, strict=True):
        days[column][row] = parsed[text]
    return days, True


def _is_day_number(text: str) -> bool:
    values = (parse_number(text, decimal) for decimal in ("point", "comma"))
    return any(value is not None and abs(value) < _MOST_DAYS for value in values)


def _fault(text: str, order: str | None) -> str:
    if any(int(year) in _BUDDHIST_YEARS for year in re.findall(r"\d{4}", text)) and not _is_day_number(text):
        return "seems to be in the Buddhist era. Take 543 from the years."
    if (found := _YEAR_LAST.fullmatch(text)) and order:
        return f"is not a date when read {order}, as this table is. Correct it, or write dates like 1994-03-25."
    if found and len(found[3]) == 2:
        return f"has no four-digit year, so its year could be first or last. {_ASK_ORDER}"
    if _is_day_number(text):
        return "is a number among dates. If it is a spreadsheet's serial date, format the cell as a date."
    return "is not a date. Write it like 1994-03-25, with a four-digit year after 1900."


def _refuse_half_converted(places: Mapping[str, str]) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    stored = [text for text in places if isinstance(text, StoredDate)]
    left = [text for text in places if (found := _YEAR_LAST.fullmatch(text)) and max(int(found[1]), int(found[2])) > 12]
    if stored and left and all(text[8:] <= "12" for text in stored):
        raise InputError(
            f"{places[left[0]]}: {left[0]!r} is text among stored dates, none of them after the 12th of its month. "
            "The spreadsheet has probably swapped their days and months. Use the original file, or retype them."
        )


def _evident_order(places: Mapping[str, str]) -> str | None:
    """Dates with two-digit years are no evidence, and cannot rely on any: 25/03/04 may be in 2025."""
    found = {text: match for text in places if (match := _YEAR_LAST.fullmatch(text))}
    for text in (text for text, match in found.items() if len(match[3]) == 2):
        raise InputError(f"{places[text]}: {text!r} {_fault(text, None)}")
    doubtful = None
    for text in found:
        readings = {order: day for order in DATE_ORDERS if (day := parse_date(text, order)) is not None}
        if len(readings) == 1:
            return next(iter(readings))
        if doubtful is None and len(set(readings.values())) == 2:
            doubtful = text
    if doubtful:
        raise InputError(
            f"{places[doubtful]}: day and month cannot be told apart in {doubtful!r}, and no other date in the table "
            f"settles it. {_ASK_ORDER}"
        )
    return None


def parse_day_number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"[+-]?\d{1,6}(\.\d*)?", text) else None


def parse_date(text: str, order: str | None = None) -> float | None:
    """Days since 1970-01-01, or None if the text is not exactly one date."""
    for form in _CLEAR_FORMS:
        if found := form.fullmatch(text):
            name = found["month"].lower()
            named = (at for at, month in enumerate(_MONTHS, 1) if month.startswith(name))
            return _day(_year(found["year"]), int(name) if name.isdigit() else next(named, 0), int(found["day"]))
    if (found := _YEAR_LAST.fullmatch(text)) and (order or len(found[3]) == 4):
        first, second, year = int(found[1]), int(found[2]), _year(found[3])
        readings = {"day-first": _day(year, second, first), "month-first": _day(year, first, second)}
        possible = {day for name, day in readings.items() if day is not None and order in (None, name)}
        return possible.pop() if len(possible) == 1 else None
    return None


def _year(digits: str) -> int:
    """Two digits are a year from 1969 to 2068, as in POSIX and R."""
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def _day(year: int, month: int, day: int) -> float | None:
    if year > 1900 and year not in _BUDDHIST_YEARS:  # spreadsheets show an empty or small number as a date by 1900
        with contextlib.suppress(ValueError):
            return float((datetime.date(year, month, day) - _EPOCH).days)
    return None


def date_text(day: float) -> str:
    return (_EPOCH + datetime.timedelta(days=day)).isoformat()
