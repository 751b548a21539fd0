"""The years of a table of cases, which may be fiscal, and what the order of its rows shows about them."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import BUDDHIST_YEARS, GREGORIAN
from vivax_jax.io.cells import stored_text
from vivax_jax.io.columns import Table
from vivax_jax.io.periods import Written, parse_period
from vivax_jax.io.proposal import guesses
from vivax_jax.io.vocabulary import has_word
from vivax_jax.observations.periods import Unit

FISCAL_LABEL = re.compile(r"(?:e?fy ?)?(\d{4})(?: ?[-/–] ?(?:\d\d)?\d\d)?", re.IGNORECASE)
_OTHER_CALENDARS = "ec efy bs ethiopian nepali"  # in a header
_FISCAL_MONTHS = {GREGORIAN: 7, "ethiopian": 11, "nepali": 4}  # July, Hamle and Shrawan


class Numbering(NamedTuple):
    """What the user says of how periods are numbered."""

    calendar: str | None
    week_system: str | None
    fiscal_year: Mapping[Any, Any] | None


def read_years(cells: Table, column: str, numbering: Numbering) -> np.ndarray:
    if "year" not in cells:
        header = guesses(["year"], list(cells.headers.values())).get("year", "HEADER")
        raise InputError(
            f"{cells.place(0, column)}: {cells.columns[column][0]!r} has no year. Write it like 2018-04, or name the "
            f"column of years with --column 'year={header}' (columns=)."
        )
    labels = {text: found[1] for text in set(cells.columns["year"]) if (found := FISCAL_LABEL.fullmatch(text))}
    for text in (
        text for text in cells.columns["year"] if numbering.fiscal_year is None and labels.get(text, text) != text
    ):
        cells.refuse_cells(
            {text}, "year", f"{{value}} is a fiscal year. {_ask_fiscal(text, int(labels[text]), numbering)}"
        )
    if numbering.calendar is None and has_word(cells.headers["year"], _OTHER_CALENDARS):
        doubt = f"{cells.headers['year']!r} is read as Gregorian years. Give their --calendar (calendar=)."
        cells.report.note(f"{cells.name}: {doubt}", doubtful=True)
    texts = pd.Series([labels.get(text, text) for text in cells.columns["year"]])
    if (blank := texts == "").mean() > 0.5:  # a pivot table writes each year once
        cells.report.note("An empty year is that of the row above.")
        texts = texts.mask(blank).ffill().fillna("")
    years = cells.with_columns("year", first=texts.tolist()).numbers("first")
    cells.refuse(np.isin(years, BUDDHIST_YEARS), "year", "{value} seems to be in the Buddhist era. Take 543 from it.")
    cells.reject((years < 1901) | (years > 2099) | (years % 1 != 0), "year", "{value} is not a year like 2018.")
    return years.astype(int)


def is_year(text: str) -> bool:
    """As 2018 and the fiscal 2018-19 are, and the month 2018-04 is not."""
    found = FISCAL_LABEL.fullmatch(text.removesuffix(".0"))
    return bool(found and (found.end(1) == found.end() or int(found[0][-2:]) == (int(found[1]) + 1) % 100))


def require_calendar_years(cells: Table, column: str, numbering: Numbering) -> None:
    """For yearly totals, which cannot be shared out among the calendar years that they straddle."""
    remedy = "Yearly totals must run from January to December. For any other years, give the counts by month or week."
    if numbering.fiscal_year is not None or numbering.calendar not in (None, GREGORIAN):
        raise InputError(f"{cells.name} has yearly totals, which take no --fiscal-year or other --calendar. {remedy}")
    if has_word(header := cells.headers[column], f"fiscal financial fy {_OTHER_CALENDARS}"):
        raise InputError(
            f"{cells.name}: {header!r} seems to hold fiscal years, or those of another calendar. {remedy} If these "
            "are calendar years, head the column 'year'."
        )
    fiscal = {text for text in set(cells.columns[column]) if is_year(text) and not text.replace(".", "").isdigit()}
    cells.refuse_cells(fiscal, column, f"{{value}} is a fiscal year. {remedy}")
    problem = "{value} is not a year like 2018. If the rows are months or weeks, head this column 'date'."
    cells.reject(~cells.among(set(filter(is_year, set(cells.columns[column]))), column), column, problem)


def _ask_fiscal(label: object, start: int, numbering: Numbering) -> str:
    month = _FISCAL_MONTHS[numbering.calendar or GREGORIAN]
    example = f"--fiscal-year '{label}={start}-{month:02}'"
    return f"Say when it starts, in the table's own calendar, as in {example} (fiscal_year=)."


def calendar_years(
    cells: Table, column: str, years: np.ndarray, numbers: np.ndarray, unit: Unit, numbering: Numbering
) -> np.ndarray:
    if numbering.fiscal_year is not None:
        named, year, first = _fiscal_year(numbering, unit)
        if column != "year" and first > 1 and _fiscal_start(years, numbers) != first:
            raise InputError(f"{cells.name} has the year in each period, so leave out --fiscal-year (fiscal_year=).")
        cells.report.note(f"The years are fiscal: {named} starts in {unit} {first} of {year}.")
        return years + year - named + (numbers < first)
    if evident := _fiscal_start(years, numbers):
        named, start = years[0], f"W{evident:02}" if unit == "week" else f"{evident:02}"
        raise InputError(
            f"{cells.name}: the order of the rows shows that the years in {cells.headers[column]!r} start in {unit} "
            f"{evident}, as fiscal years do. Say when one starts, with --fiscal-year {named}={named - 1}-{start} "
            f"or --fiscal-year {named}={named}-{start} (fiscal_year={{{named}: ...}})."
        )
    if has_word(cells.headers[column], "fiscal|financial|e?fy"):
        cells.report.note(
            f"{cells.name}: {cells.headers[column]!r} is read as calendar years, from {years[0]}. "
            + _ask_fiscal(years[0], years[0] - 1, numbering),
            doubtful=True,
        )
    return years


def _fiscal_year(numbering: Numbering, unit: Unit) -> tuple[int, int, int]:
    """The number of one fiscal year, and the calendar year and the month or week in which it starts."""
    given = numbering.fiscal_year
    for named, start in given.items() if isinstance(given, Mapping) and len(given) == 1 else ():
        label = FISCAL_LABEL.fullmatch(stored_text(named))
        found = parse_period(stored_text(start), numbering.calendar or GREGORIAN) or Written()
        first = found.week if unit == "week" else found.month or found.number
        if (
            label
            and found.year
            and first
            and first <= (53 if unit == "week" else 12)
            and abs(int(label[1]) - found.year) < 2
        ):
            return int(label[1]), found.year, first
    example = "2019-W27" if unit == "week" else "2019-07"
    raise InputError(
        f"fiscal_year must name one year and its first {unit}, in the table's calendar, like {{2020: {example!r}}}; "
        f"got {given!r}."
    )


def _fiscal_start(years: np.ndarray, numbers: np.ndarray) -> int | None:
    """The month or week in which a year would have to start for the rows to be in order, if they are not otherwise."""

    def disorder(first: int) -> int:
        steps = np.diff(100 * (years + (numbers < first)) + numbers)
        return int(min((steps < 0).sum(), (steps > 0).sum()))

    if (as_written := disorder(1)) < 2:
        return None
    first = min(np.unique(numbers).tolist(), key=disorder)
    return first if 2 * disorder(first) < as_written else None


def with_years_of_neighbours(cells: Table, column: str, years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """A week around New Year is often given the year of one of its days, and not the year in which it is numbered."""
    steps = np.diff(100 * years + weeks)
    order = slice(None, None, -1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    is_new = np.r_[True, steps[order] != 0]
    year, week = years[order][is_new], weeks[order][is_new]
    before, after = np.r_[year[0] - 1, year[:-1]] - year, np.r_[year[1:], year[-1] + 1] - year
    earlier, later = np.r_[52, week[:-1]], np.r_[week[1:], 0]
    at_the_turn = (earlier >= 51) & (later <= 2)
    too_late = at_the_turn & (week >= 52) & (before == -1) & (after == 0)
    too_early = at_the_turn & (week == 1) & (before == 0) & (after == 1) & (earlier >= 52)
    shift = (too_early.astype(int) - too_late)[is_new.cumsum() - 1][order]
    problem = (
        "by the order of the rows, week {value} has the wrong year, and is read as the week between its neighbours. "
        "Correct its year."
    )
    cells.doubt(shift != 0, column, problem)
    return years + shift
