"""Columns of dates or day numbers. The order of day and month is read from evidence, never guessed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import BUDDHIST_YEARS, GREGORIAN
from vivax_jax.io.cells import StoredDate, parse_number
from vivax_jax.io.columns import Table
from vivax_jax.io.periods import DATE_ORDERS, Written, parse_date, parse_period, parse_range, parse_span

_MOST_DAYS = 1e6  # eight digits would be a date without its dashes
_ASK_ORDER = "Give --date-order (date_order=) as day-first or month-first, or write dates like 1994-03-25."


def read_days(
    table: Table, columns: Sequence[str], order: str | None = None, calendar: str = GREGORIAN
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
        problem = "{value} is not a day number, as the others in this table are. Use dates or day numbers throughout."
        for column in columns:
            table.reject(table.among(places.keys() - numeric, column), column, problem)
        return {column: table.numbers(column, optional=True) for column in columns}, False
    _refuse_half_converted(places)
    order = order or _evident_order(places, calendar)
    parsed = {text: parse_date(text, order, calendar) for text in places}
    if faults := {text: _fault(text, order) for text, day in parsed.items() if day is None}:
        text, fault = next(iter(faults.items()))
        alike, column = {each for each in faults if faults[each] == fault}, first[text][1]
        table.reject(table.among(alike, column), column, f"{{value}} {fault}")
    for (row, column), text in zip(cells, texts, strict=True):
        days[column][row] = parsed[text]
    return days, True


def read_spans(
    table: Table, columns: Sequence[str], order: str | None, calendar: str
) -> list[tuple[np.ndarray, np.ndarray]]:
    """By column, the first day of each cell's date, range of dates, week, month or year, and the day after its last."""
    spans = {text: parse_span(text, order, calendar) for column in columns for text in set(table.columns[column])}
    periods = {text: span for text, span in spans.items() if span and span[1] - span[0] > 1}
    ends = {text: ("", "") if text in periods else parse_range(text) or (text, text) for text in spans}
    for column in columns:
        table.reject(table.missing(column), column, "the date is missing. Fill it in.")
        cells = table.columns[column]
        table = table.with_columns(column, **{f"{column} {at}": [ends[text][at] for text in cells] for at in (0, 1)})
    days, are_dates = read_days(table, [f"{column} {at}" for column in columns for at in (0, 1)], order, calendar)
    found = []
    for column in columns:
        is_period, own = table.among(periods, column), np.column_stack([days[f"{column} 0"], days[f"{column} 1"] + 1])
        if are_dates is False:
            table.refuse(~is_period, column, "{value} is not a date. Write it like 2018-06 or 2018-06-15.")
        own[is_period] = np.reshape([periods[text] for text in table.columns[column] if text in periods], (-1, 2))
        table.reject(own[:, 1] <= own[:, 0], column, "{value} ends before it starts. Correct it.")
        found.append((own[:, 0].astype(int), own[:, 1].astype(int)))
    return found


def _is_day_number(text: str) -> bool:
    values = (parse_number(text, decimal) for decimal in ("point", "comma"))
    return any(value is not None and abs(value) < _MOST_DAYS for value in values)


def _fault(text: str, order: str | None) -> str:
    if any(int(year) in BUDDHIST_YEARS for year in re.findall(r"\d{4}", text)) and not _is_day_number(text):
        return "seems to be in the Buddhist era. Take 543 from the years."
    if (parse_period(text) or Written()).pair and order:
        return f"is not a date when read {order}, as this table is. Correct it, or write dates like 1994-03-25."
    if _is_day_number(text):
        return "is a number among dates. If it is a spreadsheet's serial date, format the cell as a date."
    return "is not a date. Write it like 1994-03-25, with a four-digit year after 1900."


def _in_either_order(places: Mapping[str, str]) -> dict[str, Written]:
    return {text: found for text in places if (found := parse_period(text)) and found.pair}


def _refuse_half_converted(places: Mapping[str, str]) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    stored = [text for text in places if isinstance(text, StoredDate)]
    left = [text for text, found in _in_either_order(places).items() if found.pair and max(found.pair) > 12]
    if stored and left and all(text[8:] <= "12" for text in stored):
        raise InputError(
            f"{places[left[0]]}: {left[0]!r} is text among stored dates, none of them after the 12th of its month. "
            "The spreadsheet has probably swapped their days and months. Use the original file, or retype them."
        )


def _evident_order(places: Mapping[str, str], calendar: str) -> str | None:
    """Dates with two-digit years are no evidence, and cannot rely on any: 25/03/04 may be in 2025."""
    found = _in_either_order(places)
    for text in (text for text, written in found.items() if written.short_year):
        raise InputError(
            f"{places[text]}: {text!r} has no four-digit year, so its year could be first or last. {_ASK_ORDER}"
        )
    doubtful = None
    for text in found:
        readings = {order: day for order in DATE_ORDERS if (day := parse_date(text, order, calendar)) is not None}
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
