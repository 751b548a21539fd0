"""The years, months or weeks of a table of cases, from whichever columns give them."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import (
    CALENDARS,
    GREGORIAN,
    WEEK_SYSTEMS,
    day_number,
    first_week,
    month_named,
    month_of,
    month_starts,
    today,
)
from vivax_jax.io.cells import parse_number, stored_text
from vivax_jax.io.columns import Table
from vivax_jax.io.dates import read_spans
from vivax_jax.io.periods import Written, parse_period
from vivax_jax.io.proposal import guesses
from vivax_jax.io.statement import Statement
from vivax_jax.io.vocabulary import TOTAL, has_word, words_of
from vivax_jax.observations.periods import YEAR, Unit, following
from vivax_jax.observations.years import (
    Numbering,
    calendar_years,
    is_year,
    read_years,
    require_calendar_years,
    with_years_of_neighbours,
)

_QUARTER = re.compile(r"(\d{4}[- ]?)?(q|t|quarter ?|trim\w* ?)[1-4]([- /]\d{4})?", re.IGNORECASE)
_ETHIOPIAN_LAG = 7  # years, or for part of the year eight


class Periods(NamedTuple):
    """Each row's period by its first day, and the plain columns that were read. A message names the first of those."""

    starts: np.ndarray
    unit: Unit
    columns: list[str]
    days: np.ndarray | None = None  # if the rows are of single days, to be added up
    extra: np.ndarray | None = None  # the rows of an empty week 53 in a year without one, or of Pagume


def read_periods(cells: Table, statement: Statement, numbering: Numbering) -> Periods:
    column = next(name for name in ("date", "week", "month", "year") if name in cells)
    if numbering.calendar is None:
        _refuse_other_calendars(cells)
    distinct = set(cells.columns[column])
    if column == "year" or (column == "date" and sum(map(is_year, distinct)) > 0.75 * len(distinct)):
        _refuse_parts_of_years(cells, column, statement)
        require_calendar_years(cells, column, numbering)
        years = read_years(cells.with_columns(column, year=cells.columns[column]), column, numbering)
        return Periods(following(0, "year", years - 1970), "year", [column])
    cells.reject(cells.missing(column), column, "the period is missing. Fill it in.")
    problem = "{value} is a quarter. Counts by quarter cannot be fitted, so give them by month, by week or by year."
    cells.refuse_cells(set(filter(_QUARTER.fullmatch, distinct)), column, problem)
    written = {
        text: parse_period(stored_text(parse_number(text, "point") or text), statement.calendar) for text in distinct
    }
    numbered = {
        text: each._replace(year=each.year or each.short_year, day=None)
        for text, each in written.items()
        if each and not each.pair and (each.day is None or (each.short_year and not each.year))
    }
    if 2 * cells.among(numbered, column).sum() > len(cells):
        periods = _from_numbers(cells, column, numbered, statement.calendar, numbering)
    else:
        periods = _from_dates(cells, column, statement)
        if numbering.fiscal_year is not None:
            raise InputError(f"{cells.name} has full dates, so leave out --fiscal-year (fiscal_year=).")
    if column == "date":
        _require_agreement(cells, periods, statement.calendar)
    return periods


def _refuse_other_calendars(cells: Table) -> None:
    """DHIS2 numbers the months of every calendar alike, so only their names show which one it is."""
    for column, texts in cells.columns.items():
        names = {re.sub(r"[\d\s,/-]+", "", text) for text in set(texts[:5000])} - {""}
        for calendar in CALENDARS[1:] if len(names) <= 40 else ():
            months = {name: month_named(name, calendar) for name in names if not month_named(name)}
            if len(set(months.values()) - {None}) >= 6 and sum(map(bool, months.values())) >= 0.8 * len(names):
                raise InputError(
                    f"{cells.name}: the column {cells.headers[column]!r} names months of the {calendar.title()} "
                    f"calendar. If the periods are in it, give --calendar {calendar} (calendar=). If they are already "
                    "Gregorian, give --calendar gregorian."
                )


def _refuse_parts_of_years(cells: Table, column: str, statement: Statement) -> None:
    """A table of months whose column of months was not recognised must not pass for one of years."""
    if column in cells.unfolded:  # each year may head several columns, of which only the first is read
        top = np.equal(cells.row_numbers, cells.row_numbers[0]) & ~cells.missing("cases")
        is_unnamed = cells.among({""}, "place") if any(cells.columns.get("place", ())) else False
        is_heading = cells.among({text for text in cells.columns["cases"] if text[:1].isalpha()}, "cases") | is_unnamed
        problem = "{value} looks like a second row of headers. Give each column one header, such as 2018 or 2018-04."
        cells.refuse(top & is_heading, "cases", problem)
    counts = ("place", "cases", "local", "imported", "population")
    others = {cells.headers[key]: each for key, each in cells.columns.items() if key.partition(" ")[0] not in counts}
    for header, texts in (dict(statement.where) | others).items():
        values = set(texts) - {""}
        if header == cells.headers[column] or all(is_year(each) or TOTAL.fullmatch(words_of(each)) for each in values):
            continue
        written = [parse_period(text) or Written() for text in values]
        parts = sum(bool(each.month or each.week or each.pair or (each.year and each.number)) for each in written)
        parts += sum(bool(_QUARTER.fullmatch(text)) for text in values)
        numbers = {each.number for each in written} - {None}
        # Small counts may run from 1 to 12 too, but they do not make a year's rows differ.
        is_numbered = statement.rows is not None and numbers in [set(range(1, last + 1)) for last in (12, 13, 52, 53)]
        named = guesses(("month", "week", "date") if statement.rows else ("month", "week"), [header])
        if named or is_numbered or 2 * parts > len(values) or has_word(header, "quarters? qtr trimest[a-z]*"):
            name = next(iter(named), "month")
            year = f" --column 'year={cells.headers[column]}'" if column != "year" and name != "date" else ""
            raise InputError(
                f"{cells.name}: {cells.headers[column]!r} gives only years, but the column {header!r} seems to divide "
                f"them, with values like {min(values)!r}. If it has the periods, name it as the month, week or date, "
                f"as in --column '{name}={header}'{year} (columns=). If the counts are for whole years, or are to be "
                f"added into them, give --ignore {header!r} (ignore=)."
            )


def _from_numbers(
    cells: Table, column: str, written: Mapping[str, Written], calendar: str, numbering: Numbering
) -> Periods:
    """Months or weeks that have a name or a number, and a year in the same cell or beside it."""
    texts = cells.columns[column]
    unit = _unit(column, [written[text] for text in texts if text in written])
    numbers_by_text = {text: getattr(each, unit) or each.number for text, each in written.items()}
    if not any(numbers_by_text.values()):
        raise InputError(
            f"{cells.place(0, column)}: {texts[0]!r} is not a date. Write months like 2018-04, or add a column of "
            "months. For yearly totals, head the column 'year'."
        )
    numbers = np.array([numbers_by_text.get(text) or 0 for text in texts])
    problem = {
        "month": "{value} is not a month. Write it like 2018-04 or, beside a year, like 4 or April.",
        "week": "{value} is not a week from 1 to 53, as others are. Write it like 2018-W07 or, beside a year, like 7.",
    }
    if unit == "month" and (numbers == 13).sum() > 1:
        problem[unit] += " For Ethiopia's thirteen months, give --calendar ethiopian (calendar=)."
    most = 53 if unit == "week" else 13 if calendar == "ethiopian" else 12
    cells.reject((numbers < 1) | (numbers > most), column, problem[unit])
    years, used = np.array([written[text].year or 0 for text in texts]), [column]
    if not years.all():
        years, used = np.where(years, years, read_years(cells, column, numbering)), [column, "year"]
    elif "year" in cells:
        shortened = cells.among({text for text, each in written.items() if each.short_year}, column)
        differs = "{value} is read as a month and a year, but the column of years has another. Write it like 2018-04."
        cells.refuse(shortened & (years.astype(str) != np.array(cells.columns["year"])), column, differs)
    if unit == "week":
        years = with_years_of_neighbours(cells, column, years, numbers)
    years = calendar_years(cells, used[-1], years, numbers, unit, numbering)
    if unit == "month":
        starts, extra = _month_starts(cells, column, years, numbers, calendar), numbers == 13
    elif calendar != GREGORIAN:
        raise InputError(f"{cells.name}: weeks numbered in the {calendar.title()} calendar need their first dates.")
    else:
        named = {each.weekday for each in written.values()} - {None}
        starts, extra = _week_starts(cells, column, years, numbers, named, numbering.week_system)
    is_old = starts.max() < today() - _ETHIOPIAN_LAG * YEAR
    if numbering.calendar is None and is_old and all(len(text) == 6 and text.isdigit() for text in written):
        cells.report.note(
            f"{cells.name}: the periods have six digits and end in {years.max()}, as those of a recent export in the "
            "Ethiopian calendar would. They are read as Gregorian. Give --calendar ethiopian or --calendar gregorian "
            "(calendar=).",
            doubtful=True,
        )
    return Periods(starts, unit, used, extra=extra)


def _unit(column: str, written: Sequence[Written]) -> Unit:
    votes = Counter("week" if each.week else "month" for each in written if each.week or each.month)
    if votes.total() > len(written) / 4:
        return "week" if votes["week"] > votes["month"] else "month"
    is_weekly = column == "week" or (column == "date" and np.mean([(each.number or 0) > 13 for each in written]) > 0.25)
    return "week" if is_weekly else "month"


def _month_starts(cells: Table, column: str, years: np.ndarray, months: np.ndarray, calendar: str) -> np.ndarray:
    """Another calendar's month stands for the Gregorian one in which it starts. Pagume goes with Nehase."""
    if calendar == GREGORIAN:
        return month_starts(12 * (years - 1970) + months - 1)
    pairs = list(zip(years.tolist(), np.minimum(months, 12).tolist(), strict=True))
    firsts = {pair: day_number(*pair, 1, calendar) for pair in set(pairs)}
    days = np.array([firsts[pair] for pair in pairs], float)
    cells.reject(np.isnan(days), column, f"{{value}} is not a month of the {calendar.title()} calendar.")
    starts = month_starts(month_of(days))
    cells.report.note(
        f"Each {calendar.title()} month stands for the Gregorian month in which it starts, so the dates of results are "
        f"about {np.mean(days - starts):.0f} days early."
    )
    return starts


def _week_starts(
    cells: Table, column: str, years: np.ndarray, weeks: np.ndarray, named: Collection[Any], system: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The systems have week 53 in different years, which shows the system unless a cell or the user names it."""
    counts = [name for name in cells.columns if name.partition(" ")[0] in ("cases", "local")]
    has_cases = np.any([~cells.missing(name) & ~cells.among({"0", "0.0"}, name) for name in counts] or True, axis=0)
    distinct, at = np.unique(years, return_inverse=True)

    def placed(weekday: int) -> tuple[tuple[int, int], int, np.ndarray, np.ndarray]:
        firsts, nexts = (np.array([first_week(year + on, weekday) for year in distinct.tolist()]) for on in (0, 1))
        days = firsts[at] + 7 * (weeks - 1)
        beyond = days >= nexts[at]
        gaps = np.ptp(days[~beyond]) // 7 - len(np.unique(days[~beyond])) if not beyond.all() else 0
        return ((beyond & has_cases).sum(), gaps), weekday, days, beyond

    if len(named) > 1:
        raise InputError(f"{cells.name} has weeks that start on different days. Keep one kind of week.")
    weekdays = [WEEK_SYSTEMS[system]] if system else named or WEEK_SYSTEMS.values()
    _, weekday, days, beyond = min(map(placed, weekdays), key=lambda found: found[0])
    cells.reject(beyond & has_cases, column, "that year has no week 53. Add its cases to the week before or after.")
    day = (
        "Monday, as ISO weeks do",
        "Tuesday",
        "Wednesday",
        "Thursday",
        "Friday",
        "Saturday",
        "Sunday, as CDC weeks do",
    )
    cells.report.note(f"Weeks start on {day[weekday]} (--week-system).")
    return days - 7 * beyond, beyond


def _from_dates(cells: Table, column: str, statement: Statement) -> Periods:
    """Any day stands for its month, and a week is taken to start on its date."""
    ((days, ends),) = read_spans(cells, [column], statement.date_order, statement.calendar)
    distinct, months, length = np.unique(days), month_starts(month_of(days)), np.median(ends - days)
    weekday, new_years = np.bincount(days % 7).argmax(), following(0, "year", month_of(days) // 12)
    is_first, is_last = (days == new_years).all(), (ends == following(new_years, "year", 1)).all()
    is_each_year = len(distinct) > 2 and np.diff(distinct).max() <= 366 and (ends - days == 1).all()
    if (is_first and is_last) or ((is_first or is_last) and is_each_year):
        _refuse_parts_of_years(cells, column, statement)
        cells.report.note("Each date stands for its whole calendar year.")
        return Periods(new_years, "year", [column])
    if length > 1:
        is_whole = (
            (ends - days == 7) & (days % 7 == weekday) if length < 28 else (ends - days >= 28) & (ends - days <= 36)
        )
        cells.reject(~is_whole, column, "{value} is not a whole week or month like the others. Correct it.")
        return (
            Periods(days, "week", [column])
            if length < 28
            else Periods(month_starts(month_of(days + 7)), "month", [column])
        )
    per_month = len(distinct) / len(np.unique(months))
    years = month_of(distinct) // 12
    is_weekly = len(distinct) > 12 and np.median(np.diff(distinct)) == 7
    if is_weekly and len(set(zip(years, distinct % 7, strict=True))) == len(set(years)) and len(set(distinct % 7)) > 1:
        cells.report.note("The weeks start afresh each year, so they are moved by up to three days to follow on.")
        return Periods(days + (weekday - days + 3) % 7 - 3, "week", [column])
    # With few cases and no row for a zero, weeks may be as far apart as months.
    if (is_weekly and statement.rows != "count") or (
        (distinct % 7 == weekday).mean() > 0.9 and (per_month > 1.1 or np.ptp(days - months) > 10)
    ):
        cells.reject(days % 7 != weekday, column, "{value} is not a whole number of weeks from the other dates.")
        return Periods(days, "week", [column])
    if per_month < 4 / 3 and statement.rows != "count":
        return Periods(months, "month", [column])
    if statement.rows is None:
        problem = (
            "{value} is not a whole number of weeks from the other dates. Add the cases up by week or by month; "
            "--rows add (rows='add') adds days into months."
        )
        cells.refuse(days % 7 != weekday, column, problem)
    return Periods(months, "month", [column], days)


def _require_agreement(cells: Table, periods: Periods, calendar: str) -> None:
    """A date beside a month or a week may be that of the report. The year is not compared, since it may be fiscal."""
    beside = guesses(("month", "week"), [name for name in cells.columns if name != "date"])
    for unit, column in beside.items() if calendar == GREGORIAN else ():
        written = {text: parse_period(text) or Written() for text in set(cells.columns[column])}
        by_text = {text: getattr(each, unit) or each.number or 0 for text, each in written.items()}
        numbers = np.array([by_text[text] for text in cells.columns[column]])
        if not numbers.all() or numbers.max() > (12 if unit == "month" else 53):
            continue
        days = periods.starts if periods.days is None else periods.days
        if unit == "month":
            slack = (-6, 0, 6) if periods.unit == "week" else (0,)
            differ = np.all([month_of(days + each) % 12 + 1 != numbers for each in slack], axis=0)
        elif periods.unit == "week":
            into_year = days - month_starts(month_of(days) // 12 * 12)
            differ = np.abs((into_year - 7 * (numbers - 1) + YEAR / 2) % YEAR - YEAR / 2) > 11
        else:
            continue
        header = cells.headers[column]
        problem = (
            f"{{value}} is not in the {unit} that the column {header!r} gives, as if it were the date of the report. "
            f"Say which is wrong, with --ignore {cells.headers['date']!r} or --ignore {header!r} (ignore=)."
        )
        (cells.refuse if differ.mean() > 0.5 and column == unit else cells.doubt)(differ, "date", problem)
