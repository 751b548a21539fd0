"""Routine counts of cases by month, week or year."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice, require_count, takes_whole_floats
from vivax_jax.errors import InputError
from vivax_jax.io.calendars import WEEK_SYSTEMS
from vivax_jax.io.columns import Table
from vivax_jax.io.reading import Reading, counted, understood
from vivax_jax.io.shaping import read_shaped
from vivax_jax.io.statement import Choice, Headers, Ignored, Statement, stated
from vivax_jax.io.sums import added_rows, total_labels
from vivax_jax.io.tables import Sheets, Source
from vivax_jax.observations.case_columns import CASES, case_counts, pooled_population, read_population, refuse_repeats
from vivax_jax.observations.period_columns import read_periods
from vivax_jax.observations.periods import PERIODS_PER_YEAR, Unit, following, label
from vivax_jax.observations.timeline import Coverage, every_period
from vivax_jax.observations.years import Numbering


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries:
    """Checked counts of cases in one place or several, as `read_cases` returns them."""

    _rows: pd.DataFrame  # place, start, end, cases, imported and population, for every period from first to last
    _unit: Unit
    _reading: Reading  # of the whole table
    _doubts: Mapping[str, list[str]]  # by place, for every place that was read
    _named_places: frozenset[str] = frozenset()  # all that the table names, even in rows that were left out
    _options: Mapping[str, Any] = field(default_factory=dict)  # which a file of surveys shares

    @property
    def reading(self) -> Reading:
        """What the reader understood: the periods, the totals, the gaps, and the columns used and ignored."""
        places = self._rows["place"].unique()
        if len(places) == len(self._doubts):
            return self._reading
        source = f"{self._reading.source}, place {places[0]!r}"
        notes = [f"Of all places together: {note}" for note in self._reading.notes]
        return replace(
            self._reading,
            source=source,
            notes=notes,
            warnings=self._doubts[places[0]],
            **_facts(self._rows, self._unit),
        )

    @property
    def _is_one_of_several(self) -> bool:
        return len(self._doubts) > self._rows["place"].nunique()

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
        return {str(name): replace(self, _rows=own.reset_index(drop=True)) for name, own in groups}

    @property
    def _digest(self) -> str:
        return hashlib.sha256(self._rows.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    def __repr__(self) -> str:
        rows, places = self._rows, self._rows["place"].nunique()
        first, last = (label(day, self._unit) for day in (rows["start"].min(), rows["start"].max()))
        several = f"{places:,} places, " if places > 1 else ""
        return (
            f"CaseSeries({several}{rows['cases'].sum():,.0f} cases in "
            f"{rows['cases'].count():,} {self._unit}s from {first} to {last}, {rows['cases'].isna().sum():,} missing)"
        )


@takes_whole_floats
def read_cases(
    source: Source,
    *,
    population: float | Mapping[str, float] | None = None,
    columns: Headers = None,
    where: Choice = None,
    leave_out: Choice = None,
    leave_out_bad: bool = False,
    ignore: Ignored = None,
    rows: str | None = None,
    gaps: str | None = None,
    blank: str | None = None,
    start: Any = None,
    end: Any = None,
    leave_out_last: int = 0,
    calendar: str | None = None,
    week_system: str | None = None,
    fiscal_year: Mapping[Any, Any] | None = None,
    refuse_cumulative: bool = True,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> CaseSeries:
    """Read and check a table of reported vivax cases by month, by week or by year.

    Yearly totals must be for calendar years. `vx.district.fit` takes them, and `vx.surveillance.fit` does not.

    A period with no row, or with an empty count, is a gap and not a zero, unless `gaps` says otherwise. The rows may
    be in any order. What is ambiguous is refused or raises a `vx.ResultWarning`, which names the option to give.

    Args:
        source: The path of a CSV, TSV or .xlsx file, or a DataFrame. It needs `cases` and either a `date` (such as
            2018-04, 2018-W07, 2018-04-01 or 2018) or a `year`, alone or with a `month` or `week`. Optional columns are
            `place`, `population` and `imported`, which counts those of the cases that were caught elsewhere. A column
            `local` may stand for `cases`, and is then added to `imported`. A table with a column for each month, week
            or year is unfolded.
        population: The number of people at risk, if the table has no such column. Give one number, or a dictionary
            with one for each place.
        columns: Your own header for each plain name that the table lacks, such as `{"cases": "Pv"}`. A list of
            headers for a count is added up.
        where: The value, or the list of values, that a row must have in each of these columns, such as
            `{"species": "vivax"}`.
        leave_out: The values, in the same form, whose rows are left out, such as `{"place": "Unknown"}`.
        leave_out_bad: Whether to leave out a faulty row or place, and list it in `reading`.
        ignore: The headers of columns that are not to be used or warned of.
        rows: With "add", the rows of one place and period are added up, and days are added into months. With "count",
            each row is one patient, for whom `imported` is yes or no.
        gaps: What a period with no row, an empty cell or a dash means: "zero" or "missing". NA is always missing,
            unless `blank` is "zero". For rows that are counted the default is "zero".
        blank: What an empty cell means beside a count, in `imported` or in a part of a sum: "zero" or "missing". By
            default it is the same as `gaps`, unless the column has zeros of its own.
        start: The first year, month, week or date to keep, in the Gregorian calendar. With `gaps="zero"` it may be
            before the first row.
        end: The last such period to keep, such as "2024-12". With `gaps="zero"` it may be after the last row.
        leave_out_last: The number of last periods to leave out, because their reports are still coming in.
        calendar: The calendar of the table: "gregorian", which is the default, "ethiopian" or "nepali". A month of
            another calendar stands for the Gregorian month in which it starts.
        week_system: How weeks are numbered: "iso", from Monday, or "cdc", from Sunday. By default it is the system
            that agrees with the table's weeks 53, or else "iso".
        fiscal_year: One of the table's years and the month or week in which it starts, such as `{2020: "2019-07"}`, if
            the years do not start in January.
        refuse_cumulative: Whether to refuse counts that never fall, or fall only once a year, as running totals do.
        date_order: How to read a date like 01/04/2018, "day-first" or "month-first", if no other date shows it.
        sheet: The name of a workbook's sheet, or several names to look among.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The checked series, ready for `fit`. Its `reading` says what was understood.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> months = pd.period_range("2020-01", "2022-12", freq="M").astype(str)
        >>> table = pd.DataFrame({"date": months, "cases": [30, 45, 20] * 12}).drop(index=7)
        >>> vx.surveillance.read_cases(table, population=10_000)
        CaseSeries(1,095 cases in 35 months from 2020-01 to 2022-12, 1 missing)
    """
    for name, value in {"gaps": gaps, "blank": blank}.items():
        require_choice(name, value, (None, "zero", "missing"))
    require_choice("week_system", week_system, (None, *WEEK_SYSTEMS))
    require_count("leave_out_last", leave_out_last, least=0)
    statement = stated(locals())
    numbering = Numbering(calendar, week_system, fiscal_year)
    coverage = Coverage(
        gaps or ("zero" if rows == "count" else None), blank, start, end, leave_out_last, refuse_cumulative
    )

    def read(cells: Table, _: object) -> CaseSeries:
        return _series(cells, statement, population, numbering, coverage)

    series = read_shaped(source, [CASES], statement, read)
    return replace(series, _options={"date_order": date_order, "encoding": encoding, "decimal": decimal})


def _series(
    cells: Table, statement: Statement, population: Any, numbering: Numbering, coverage: Coverage
) -> CaseSeries:
    periods, keys = read_periods(cells, statement, numbering), ["place", "start"]
    places = np.full(len(cells), "", object)
    if cells.has_optional("place"):
        places = cells.categories("place", once_each=None if statement.rows else periods.starts)
    cells, counts = case_counts(cells, statement)
    extra = False if periods.extra is None else periods.extra
    rows = pd.DataFrame({"place": places, "start": periods.starts, "extra": extra, **counts})
    if statement.rows is None:
        refuse_repeats(cells, rows, [*keys, "extra"], periods.columns[0], periods.unit)
    rows["population"], main = read_population(cells, places, population), next(iter(counts))
    for total in total_labels(places, rows[main])[:1]:
        problem = f"{{value}} looks like the total of the other places. If so, give --leave-out 'place={total}'."
        cells.doubt(places == total, "place", problem)
    is_kept = ~rows["extra"] | (rows[main] > 0)
    if not is_kept.any():
        raise InputError(f"{cells.name} has no week that is in its year.")
    cells, rows = cells.take(np.flatnonzero(is_kept)), rows[is_kept].reset_index(drop=True)
    if statement.rows or rows["extra"].any():
        rows["population"] = pooled_population(
            cells, rows.assign(day=0 if periods.days is None else periods.days), keys
        )
        if statement.rows == "add":
            rows["parts"] = _parts(rows, periods.days)
        rows = added_rows(cells, rows, keys, CASES, replace(statement, rows=statement.rows or "add"))
    if main == "local":
        rows["cases"] = _with_imported(rows, coverage)
    rows = rows.reindex(columns=[*keys, "cases", "imported", "population"])
    table, doubts = every_period(
        cells, rows, places[is_kept], periods._replace(starts=periods.starts[is_kept]), coverage
    )
    if len(doubts) == 1:  # among many places, one that cannot be fitted fails alone
        require_enough(table["cases"], periods.unit, cells.name)
    facts = _facts(table, periods.unit)
    reading = understood(cells, ["place", *periods.columns[::-1], *counts, "population"], **facts)
    return CaseSeries(table, periods.unit, reading, doubts, frozenset(cells.places))


def _parts(rows: pd.DataFrame, days: np.ndarray | None) -> pd.Series:
    """How many rows each row's period would have if all the parts of its place had reported, on all its days."""
    usual = rows.assign(day=0 if days is None else days).groupby(["place", "start", "day", "extra"]).size()
    length = 1
    if days is not None:  # the first and last months are judged apart
        length = np.minimum(following(rows["start"], "month", 1), days.max() + 1) - np.maximum(
            rows["start"], days.min()
        )
    return rows["place"].map(usual.groupby("place").max()) * length


def _with_imported(rows: pd.DataFrame, coverage: Coverage) -> pd.Series:
    """All the cases, from the local ones. An empty count of imported cases adds none by default."""
    if "imported" not in rows:
        return rows["local"]
    local = rows["local"].mask(
        rows["local"].isna() & rows["imported"].notna() & ((coverage.blank or coverage.gaps) == "zero"), 0
    )
    return local + (rows["imported"] if coverage.blank == "missing" else rows["imported"].fillna(0))


def _facts(rows: pd.DataFrame, unit: Unit) -> dict[str, Any]:
    places, gaps = rows.groupby("place", sort=False), rows[rows["cases"].isna()]
    totals = {"places": len(places)} if len(places) > 1 else {}
    totals |= {name: int(rows[name].sum()) for name in ("cases", "imported") if rows[name].notna().any()}
    if "imported" in totals and (unknown := (rows["imported"].isna() & rows["cases"].notna()).sum()):
        totals[f"{unit}s_with_imported_unknown"] = int(unknown)
    totals |= {f"{unit}s_counted": int(rows["cases"].count()), f"{unit}s_missing": len(gaps)}
    return {
        "totals": totals | {"people_at_the_end": round(places["population"].last().sum())},
        "periods": {"unit": unit, "first": label(rows["start"].min(), unit), "last": label(rows["start"].max(), unit)},
        "gaps": {str(place): [label(day, unit) for day in own] for place, own in gaps.groupby("place")["start"]},
    }


def require_enough(cases: pd.Series, unit: Unit, name: str) -> None:
    if cases.count() < (needed := 2 * PERIODS_PER_YEAR[unit]):
        zeros = " If the gaps had no cases, give --gaps zero (gaps='zero')." if cases.isna().any() else ""
        why = "" if unit == "year" else f" ({needed}) to tell the season from the trend"
        raise InputError(
            f"{name} has counts for {counted(cases.count(), f'{unit}s')}, and a fit needs two years{why}.{zeros} "
            "For one year's total, use vx.surveillance.steady_state."
        )
