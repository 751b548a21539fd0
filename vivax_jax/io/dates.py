"""Columns of dates or day numbers. The order of day and month is read from evidence, never guessed."""

import contextlib
import datetime
import re
from collections.abc import Sequence

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.tables import Table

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
_TIME = r"(?:[ T]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M|Z|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})" + _TIME)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})" + _TIME)
_NAMED_MONTH = re.compile(r"(\d{1,2})[-/ ]?([A-Za-z]{3,9})[-/ ]?(\d{4})" + _TIME)
_DAY_NUMBER = re.compile(r"[+-]?\d{1,6}(\.\d*)?")  # eight digits would be a date without its dashes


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
    dated = 2 * sum(bool(_DAY_NUMBER.fullmatch(text)) for text in texts) <= len(texts)
    if dated and order is None:
        order = _evident_order(table, cells, texts)
    for (row, column), text in zip(cells, texts, strict=True):
        day = parse_date(text, order) if dated else parse_day_number(text)
        if day is None:
            raise InputError(f"{table.place(row, column)}: {text!r} {_fault(text, dated, order)}")
        days[column][row] = day
    return days, dated


def _fault(text: str, dated: bool, order: str | None) -> str:
    if not dated:
        return "is not a day number, as the others in this table are. Use dates or day numbers throughout."
    if _YEAR_LAST.fullmatch(text) and order:
        return f"is not a date when read {order}, as this table is. Correct it, or write dates like 1994-03-25."
    return "is not a date. Write it like 1994-03-25, with a four-digit year."


def _evident_order(table: Table, cells: Sequence[tuple[int, str]], texts: Sequence[str]) -> str | None:
    doubtful = None
    for cell, text in zip(cells, texts, strict=True):
        if _YEAR_LAST.fullmatch(text):
            readings = {order: day for order in DATE_ORDERS if (day := parse_date(text, order)) is not None}
            if len(readings) == 1:
                return next(iter(readings))
            if doubtful is None and len(set(readings.values())) == 2:
                doubtful = f"{table.place(*cell)}: day and month cannot be told apart in {text!r}"
    if doubtful:
        raise InputError(
            f"{doubtful}, and no other date in the table settles it. "
            "Give --date-order (date_order) as day-first or month-first, or write dates like 1994-03-25."
        )
    return None


def parse_day_number(text: str) -> float | None:
    return float(text) if _DAY_NUMBER.fullmatch(text) else None


def parse_date(text: str, order: str | None = None) -> float | None:
    """Days since 1970-01-01, or None if the text is not exactly one date."""
    if found := _YEAR_FIRST.fullmatch(text):
        return _day(*map(int, found.groups()))
    if found := _NAMED_MONTH.fullmatch(text):
        month = next((at for at, name in enumerate(_MONTHS, 1) if name.startswith(found[2].lower())), 0)
        return _day(int(found[3]), month, int(found[1]))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, found.groups())
        readings = {"day-first": _day(year, second, first), "month-first": _day(year, first, second)}
        possible = {day for name, day in readings.items() if day is not None and order in (None, name)}
        return possible.pop() if len(possible) == 1 else None
    return None


def _day(year: int, month: int, day: int) -> float | None:
    with contextlib.suppress(ValueError):
        return float((datetime.date(year, month, day) - _EPOCH).days)
    return None


def date_text(day: float) -> str:
    return (_EPOCH + datetime.timedelta(days=day)).isoformat()
