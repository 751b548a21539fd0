"""The months or weeks of a table of cases, however they are written. Days count from 1970-01-01."""

import datetime
import re
import unicodedata
from typing import Any, Literal, TypeAlias

import numpy as np
from jaxtyping import Int

from vivax_jax.errors import InputError
from vivax_jax.io.cells import stored_text
from vivax_jax.io.columns import Table
from vivax_jax.io.dates import parse_date, read_days
from vivax_jax.scenario.calendar import MONTHS

Unit: TypeAlias = Literal["month", "week"]

YEAR = 365.25
_MONTH_NAMES = [
    [name.lower() for name in MONTHS],
    [
        "enero",
        "febrero",
        "marzo",
        "abril",
        "mayo",
        "junio",
        "julio",
        "agosto",
        "septiembre",
        "octubre",
        "noviembre",
        "diciembre",
    ],
    [
        "janeiro",
        "fevereiro",
        "marco",
        "abril",
        "maio",
        "junho",
        "julho",
        "agosto",
        "setembro",
        "outubro",
        "novembro",
        "dezembro",
    ],
    [
        "janvier",
        "fevrier",
        "mars",
        "avril",
        "mai",
        "juin",
        "juillet",
        "aout",
        "septembre",
        "octobre",
        "novembre",
        "decembre",
    ],
]
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?:[-/ ]|-?m)(?P<month>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)",
        rf"{_YEAR}[-/ ](?P<month>[^\W\d]{{3,}}\.?)",
        rf"(?P<month>\d\d?|[^\W\d]{{3,}}\.?)[-/ ]{_YEAR}",
    )
]
_WEEK_FORM = re.compile(rf"{_YEAR}[- ]?w(?P<week>\d\d?)", re.IGNORECASE)


def _month_index(text: str) -> int | None:
    """From 0, for a number or a name in English, Spanish, Portuguese or French."""
    bare = unicodedata.normalize("NFD", text.lower().rstrip(".")).encode("ascii", "ignore").decode()
    if bare.isdigit():
        return int(bare) - 1 if 1 <= int(bare) <= 12 else None
    found = {at for names in _MONTH_NAMES for at, name in enumerate(names) if len(bare) >= 3 and name.startswith(bare)}
    return found.pop() if len(found) == 1 else None


def month_starts(months: Any) -> Any:
    """Of months that are counted from January 1970."""
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(int)


def month_of(days: Any) -> Any:
    return np.asarray(days).astype(int).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def month_start(text: str) -> int | None:
    """The first day of a month that is written like 2018-04 or Apr 2018."""
    found = next(filter(None, (form.fullmatch(text) for form in _MONTH_FORMS)), None)
    if found is None or (month := _month_index(found["month"])) is None:
        return None
    return int(month_starts(12 * (int(found["year"]) - 1970) + month))


def day_of(date: Any, what: str) -> int:
    """A date, or the first day of a month or a year."""
    text = stored_text(date)
    found = month_start(f"{text}-01" if re.fullmatch(_YEAR, text) else text)
    if found is None and (parsed := parse_date(text)) is not None:
        found = int(parsed)
    if found is None:
        raise InputError(f"{what}: {date!r} is not a date. Write it like 2018-04 or 2018-04-15.")
    return found


def label(day: float, unit: Unit) -> str:
    return str(np.datetime64(int(day), "D"))[: 7 if unit == "month" else 10]


def following(day: int, unit: Unit, steps: Any) -> Any:
    """The starts of the periods that are so many `steps` after the one that starts on `day`."""
    return month_starts(month_of(day) + steps) if unit == "month" else day + 7 * np.asarray(steps)


def read_periods(cells: Table, date_order: str | None) -> tuple[Int[np.ndarray, " rows"], Unit, str]:
    """The first day of each row's period, its unit, and the column to name in a message."""
    column = next(name for name in ("date", "week", "month") if name in cells)
    cells.refuse(cells.missing(column), column, "the period is missing. Fill it in, or remove the row.")
    texts = cells.columns[column]
    if column != "date" and "year" in cells and (column == "month" or all(text.isdigit() for text in texts)):
        years = cells.numbers("year")
        cells.refuse((years < 1901) | (years > 2099) | (years % 1 != 0), "year", "{value} is not a year like 2018.")
        if column == "week":
            return _week_starts(cells, column, years.astype(int).tolist(), list(map(int, texts))), "week", column
        texts = [
            text if month_start(text) is not None else f"{year:.0f} {text}"
            for year, text in zip(years, texts, strict=True)
        ]
    weeks = [_WEEK_FORM.fullmatch(text) for text in texts]
    if any(weeks):
        cells.refuse(
            np.array([not each for each in weeks]), column, "{value} is not a week like 2018-W07, as others are."
        )
        numbers = ([int(each[part]) for each in weeks if each] for part in ("year", "week"))
        return _week_starts(cells, column, *numbers), "week", column
    starts = [month_start(text) for text in texts]
    if any(each is not None for each in starts) or (column == "month" and "year" in cells):
        problem = "{value} is not a month. Write it like 2018-04 or, beside a year, like 4 or April."
        cells.refuse(np.array([each is None for each in starts]), column, problem)
        return np.array(starts), "month", column
    days, are_dates = read_days(cells, [column], date_order)
    if not are_dates:
        raise InputError(
            f"{cells.place(0, column)}: {texts[0]!r} is not a date. Write months like 2018-04, or add a column of "
            "years. For yearly totals, use vx.surveillance.steady_state."
        )
    return *_from_dates(cells, column, days[column].astype(int)), column


def _from_dates(cells: Table, column: str, days: np.ndarray) -> tuple[np.ndarray, Unit]:
    """Any day stands for its month, and a week is taken to start on its date."""
    distinct = np.unique(days)
    if len(np.unique(month_of(distinct))) > 0.75 * len(distinct):
        return month_starts(month_of(days)), "month"
    weekday = np.bincount(days % 7).argmax()
    problem = "{value} is not a whole number of weeks from the other dates. Add the cases up by week or by month."
    cells.refuse(days % 7 != weekday, column, problem)
    return days, "week"


def _week_starts(cells: Table, column: str, years: list[int], weeks: list[int]) -> np.ndarray:
    """ISO weeks start on Monday, and epidemiological weeks on Sunday. They have week 53 in different years."""
    cells.refuse(np.array([not 1 <= week <= 53 for week in weeks]), column, "{value} is not a week from 1 to 53.")

    def starts(first_weekday: int) -> tuple[np.ndarray, np.ndarray]:
        def week_1(year: int) -> int:
            fourth = datetime.date(year, 1, 4)
            return (fourth - datetime.date(1970, 1, 1)).days - (fourth.weekday() - first_weekday) % 7

        days = np.array([week_1(year) + 7 * (week - 1) for year, week in zip(years, weeks, strict=True)])
        return days, days >= [week_1(year + 1) for year in years]

    days, beyond = min(starts(0), starts(6), key=lambda found: found[1].sum())
    cells.refuse(beyond, column, "that year has no week 53. Add its cases to the week before or after.")
    return days
