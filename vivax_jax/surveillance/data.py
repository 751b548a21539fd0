"""Routine counts of cases by month or week."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_one_number, require_positive
from vivax_jax.errors import InputError, warn
from vivax_jax.io.columns import Table
from vivax_jax.io.mapping import Form, read_stated, stated
from vivax_jax.io.tables import Sheets, Source
from vivax_jax.surveillance.periods import YEAR, Unit, following, label, month_of, read_periods

PERIODS_PER_YEAR = {"month": 12, "week": 52}
_LONGEST_YEARS = 60
_LARGEST_LEAP = 2  # of the population, from one row to the next


def _lacking(names: Collection[str]) -> list[str]:
    return ["date"] * (not {"date", "month", "week"} & set(names)) + ["cases"] * ("cases" not in names)


_CASES = Form("case", ("place", "date", "year", "month", "week", "cases", "imported", "population"), _lacking)


@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries:
    """Checked counts of cases in one place or several, as `read_cases` returns them."""

    _rows: pd.DataFrame  # place, start, end, cases, imported and population, for every period from first to last
    _unit: Unit
    _is_one_of_several: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """A row for each place and period: its first `date`, `cases`, `imported` and `population`. A gap has NaN."""
        rows = self._rows
        dates = pd.to_datetime(rows["start"], unit="D")
        return rows.assign(date=dates)[["place", "date", "cases", "imported", "population"]]

    @property
    def places(self) -> dict[str, "CaseSeries"]:
        """Each place's own series, by name. The name is empty if the table has no column of places."""
        groups = self._rows.groupby("place", sort=False)
        several = self._is_one_of_several or len(groups) > 1
        return {str(name): CaseSeries(own.reset_index(drop=True), self._unit, several) for name, own in groups}

    @property
    def _digest(self) -> str:
        return hashlib.sha256(self._rows.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    def __repr__(self) -> str:
        rows, places = self._rows, self._rows["place"].nunique()
        first, last = (label(day, self._unit) for day in (rows["start"].min(), rows["start"].max()))
        return (
            f"CaseSeries({f'{places:,} places, ' * (places > 1)}{rows['cases'].sum():,.0f} cases in "
            f"{rows['cases'].count():,} {self._unit}s from {first} to {last}, {rows['cases'].isna().sum():,} missing)"
        )


def read_cases(
    source: Source,
    *,
    population: float | Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    refuse_cumulative: bool = True,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> CaseSeries:
    """Read and check a table of reported vivax cases by month or by week.

    A period with no row, or with an empty count, is a gap and not a zero. The rows may be in any order.

    Args:
        source: The path of a CSV, TSV or .xlsx file, or a DataFrame. It needs `cases` and either a `date` (such as
            2018-04, 2018-W07 or 2018-04-01) or a `year` with a `month` or `week`. Optional columns are `place`,
            `population` and `imported`, which counts those of the cases that were caught elsewhere.
        population: The number of people at risk, if the table has no such column. Give one number, or a dictionary
            with one for each place.
        columns: Your own header for each plain name that the table lacks, such as `{"cases": "Pv"}`.
        refuse_cumulative: Whether to refuse counts that never fall, or fall only once a year, as running totals do.
        date_order: How to read a date like 01/04/2018, "day-first" or "month-first", if no other date shows it.
        sheet: The name of a workbook's sheet, or several names to look among.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The checked series, ready for `fit`.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> months = pd.period_range("2020-01", "2022-12", freq="M").astype(str)
        >>> table = pd.DataFrame({"date": months, "cases": [30, 45, 20] * 12}).drop(index=7)
        >>> vx.surveillance.read_cases(table, population=10_000)
        CaseSeries(1,095 cases in 35 months from 2020-01 to 2022-12, 1 missing)
    """
    statement = stated(columns, date_order=date_order)
    cells, _ = read_stated(source, [_CASES], statement, sheet=sheet, encoding=encoding, decimal=decimal)
    starts, unit, period = read_periods(cells, date_order)
    places = cells.categories("place") if cells.has_optional("place") else np.full(len(cells), "", object)
    rows = pd.DataFrame({"place": places, "start": starts, "cases": counts(cells, "cases"), "imported": np.nan})
    problem = (
        f"this {unit} has an earlier row. Add the two up or, if they are different places, name their column with "
    )
    cells.refuse(rows.duplicated(["place", "start"]).to_numpy(), period, problem + "--column place=HEADER (columns=).")
    if cells.has_optional("imported"):
        rows["imported"] = counts(cells, "imported")
        problem = "{value} is more than all the cases of that row. The cases must include the imported ones."
        cells.refuse((rows["imported"] > rows["cases"]).to_numpy(), "imported", problem)
    rows["population"] = _population(cells, places, population)
    parts = [_every_period(cells, own, unit, refuse_cumulative) for _, own in rows.groupby("place", sort=False)]
    series = CaseSeries(pd.concat(parts, ignore_index=True), unit)
    if len(parts) == 1:  # among many places, one that cannot be fitted fails alone
        require_enough(series, cells.name)
    return series


def counts(cells: Table, column: str) -> np.ndarray:
    """With NaN for an empty cell."""
    values = cells.numbers(column, optional=True)
    cells.refuse(values < 0, column, "{value} is negative. Give a count, or leave the cell empty if it is unknown.")
    cells.refuse(values % 1 > 0, column, "{value} is not a whole number. Give counts, and not rates or estimates.")
    return values


def _population(cells: Table, places: np.ndarray, given: Any) -> np.ndarray:
    if cells.has_optional("population"):
        if given is not None:
            raise InputError(f"{cells.name} has a column of populations, so leave out --population (population=).")
        values = cells.numbers("population", optional=True)
        cells.refuse(values <= 0, "population", "{value} is not a number of people.")
        return values
    if given is None:
        raise InputError(
            f"{cells.name} has no column 'population'. Give the people at risk with --population (population=)."
        )
    by_place = given if isinstance(given, Mapping) else dict.fromkeys(places, given)
    for place in dict.fromkeys(places):
        if place not in by_place:
            raise InputError(f"population has no value for the place {place!r}. Add one.")
        require_one_number("population", by_place[place])
        require_positive("population", by_place[place])
    if len(set(places)) > 1 and not isinstance(given, Mapping):
        warn(f"All {len(set(places))} places are given a population of {given:,.0f}. Add a column of their own.")
    return np.array([by_place[place] for place in places], float)


def _every_period(cells: Table, rows: pd.DataFrame, unit: Unit, refuse_cumulative: bool) -> pd.DataFrame:
    """One place's rows from its first count to its last, with the gaps and the population filled in."""
    rows, place = rows.sort_values("start"), rows["place"].iloc[0]
    name = cells.name + f", place {place!r}" * bool(place)
    known, counted = rows.dropna(subset="population"), rows.dropna(subset="cases")
    if known.empty:
        raise InputError(f"{name} has no population in any row. Fill in at least one.")
    leaps = np.abs(np.log(known["population"]).diff()) > np.log(_LARGEST_LEAP) * np.maximum(
        known["start"].diff() / YEAR, 1
    )
    if leaps.any():
        warn(
            f"{cells.place(int(leaps.idxmax()), 'population')}: the population more than doubles or halves here. "
            "Check it."
        )
    first, last = (rows if counted.empty else counted)["start"].iloc[[0, -1]]
    if last - first > _LONGEST_YEARS * YEAR:
        raise InputError(
            f"{name} runs from {label(first, unit)} to {label(last, unit)}, over {_LONGEST_YEARS} years. Check the "
            "dates."
        )
    edges = following(
        first, unit, np.arange((month_of(last) - month_of(first) if unit == "month" else (last - first) // 7) + 2)
    )
    people = np.interp(rows["start"], known["start"], known["population"])
    for row in rows.index[rows["cases"] > people]:
        raise InputError(
            f"{cells.place(row, 'cases')}: there are more cases in one {unit} than people. Check that the population "
            "is in people, and not in thousands."
        )
    table = rows.set_index("start").reindex(edges[:-1]).rename_axis("start").reset_index()
    if len(counted) > 2 and table["cases"].diff().isna().all():
        raise InputError(f"{name} has no two consecutive {unit}s. Counts by quarter or by year cannot be fitted.")
    if refuse_cumulative and _looks_cumulative(table["cases"].to_numpy(), PERIODS_PER_YEAR[unit]):
        raise InputError(
            f"{name}: the cases look cumulative, since they never fall, or fall only once a year. Give each {unit}'s "
            "own count. If these are that, add --not-cumulative (refuse_cumulative=False)."
        )
    return table.assign(
        place=place, end=edges[1:], population=np.interp(edges[:-1], known["start"], known["population"])
    )


def _looks_cumulative(cases: np.ndarray, per_year: int) -> bool:
    at = np.flatnonzero(~np.isnan(cases))
    changes = np.diff(cases[at])
    falls = np.flatnonzero(changes < 0)
    if len(changes) < 12 or (changes > 0).sum() < max(10, len(changes) / 4):
        return False
    restarts = (np.diff(at[falls]) >= per_year - 1).all() and (cases[at][falls + 1] < 0.5 * cases[at][falls]).all()
    return bool(restarts and np.nanmax(cases) > 3 * np.nanmin(cases))


def require_enough(series: CaseSeries, name: str) -> None:
    cases, unit = series._rows["cases"], series._unit
    if cases.count() < (needed := 2 * PERIODS_PER_YEAR[unit]):
        raise InputError(
            f"{name} has counts for {cases.count()} {unit}s, and a fit needs two years ({needed}) to tell the season "
            "from the trend. For one year's total, use vx.surveillance.steady_state."
        )
    if not cases.any():
        raise InputError(f"{name} has no cases at all, which says nothing about how fast vivax would spread there.")
