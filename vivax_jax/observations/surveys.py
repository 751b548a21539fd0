"""Surveys of the prevalence of blood-stage infection."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd

from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.cells import column_key
from vivax_jax.io.columns import Table
from vivax_jax.io.dates import read_spans
from vivax_jax.io.reading import Reading, counted, understood
from vivax_jax.io.report import Report
from vivax_jax.io.shaping import read_shaped
from vivax_jax.io.statement import Choice, Form, Headers, Ignored, Statement, stated
from vivax_jax.io.sums import added_rows, read_counts
from vivax_jax.io.tables import Sheets, Source
from vivax_jax.io.unused import check_counts_of_species, check_labels_of_species
from vivax_jax.io.vocabulary import NO_TEST, OTHER_SPECIES, VIVAX
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.observations.periods import label
from vivax_jax.observations.survey_columns import NAMES, USUAL, doubts_of_unused, note_ages, tests_and_ages

COLUMNS = ["place", "start", "end", "tested", "positive"]
_RESULTS = {r"\bneg": "0", VIVAX.pattern: "1", OTHER_SPECIES.pattern: "0", f"^({NO_TEST.pattern})$": ""}


def _lacking(names: Collection[str]) -> list[str]:
    is_dated = "date" in names or {"start", "end"} <= set(names) or {"year", "month"} <= set(names)
    return [name for name in ("date", "tested", "positive") if name not in names and not (name == "date" and is_dated)]


_SURVEYS = Form(
    "survey", ("date", "year", "month", *COLUMNS, *NAMES), _lacking, counts=("tested", "positive"), flag="--survey-"
)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class Surveys:
    """Checked surveys of prevalence, as `read_surveys` returns them."""

    _rows: pd.DataFrame  # by their positions in `_cells`. A survey's `end` is the day after its last.
    _cells: Table
    _reading: Reading
    _pooled: pd.DataFrame | str  # the rows for a model without tests or ages, or why they cannot be added up
    _fault: str  # why the tests or ages could not be read, if so

    @property
    def table(self) -> pd.DataFrame:
        """A row for each survey: its `place`, its `start` and `end` dates, and the numbers `tested` and `positive`.

        Unless every survey is by PCR and of all ages, there are also its `detection`, which is "pcr" or "lm", and the
        ages in years from `youngest` up to but not including `oldest`.
        """
        dates = {name: pd.to_datetime(self._rows[name] - back, unit="D") for name, back in (("start", 0), ("end", 1))}
        return self._rows.assign(**dates).reset_index(drop=True)

    @property
    def reading(self) -> Reading:
        """What the reader understood: the dates, the totals, and the columns used and ignored."""
        return self._reading

    @property
    def _digest(self) -> str:
        return hashlib.sha256(self._rows.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    def __repr__(self) -> str:
        surveys, tested, positive = self._reading.totals.values()
        return f"Surveys({positive:,} positive of {tested:,} tested, in {counted(surveys, 'surveys')})"


def read_surveys(
    source: Source,
    *,
    columns: Headers = None,
    where: Choice = None,
    leave_out: Choice = None,
    leave_out_bad: bool = False,
    ignore: Ignored = None,
    rows: str | None = None,
    calendar: str | None = None,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Surveys:
    """Read and check a table of surveys of blood-stage infection with vivax.

    Args:
        source: The path of a CSV, TSV or .xlsx file, or a DataFrame. It needs `tested`, `positive`, and a `date` or a
            `start` and an `end`, each of which is a day, a week, a month or a year. It needs a `place` if the cases do.
            An optional `test` is PCR, which is the default, or microscopy, as which a rapid test is also read. The
            optional ages, in completed years, are a `min_age` and a `max_age`, or `ages` such as "2-10", "<5", "15+"
            or "all". Both "2-10" and a `max_age` of 10 include ten-year-olds, and "2-<10" does not. Only
            `vx.district.fit` uses the tests and ages, so those that cannot be read are refused there, and warned of
            here.
        columns: Your own header for each plain name that the table lacks, such as `{"positive": "Pv by PCR"}`. A list
            of headers for a count is added up.
        where: The value, or the list of values, that a row must have in each of these columns, such as
            `{"test": "PCR"}`.
        leave_out: The values, in the same form, whose rows are left out.
        leave_out_bad: Whether to leave out a faulty row, and list it in `reading`.
        ignore: The headers of columns that are not to be used or warned of.
        rows: With "add", the rows of one place, date, test and range of ages are added up. With "count", each row is
            one person, for whom `positive` is yes or no.
        calendar: The calendar of the dates: "gregorian", which is the default, "ethiopian" or "nepali".
        date_order: How to read a date like 01/04/2018, "day-first" or "month-first", if no other date shows it.
        sheet: The name of a workbook's sheet, or several names to look among.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The checked surveys, for the argument `surveys` of `fit`. Their `reading` says what was understood.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> people = pd.DataFrame({"date": "2021-06", "PCR": ["neg", "neg", "pos", "neg"]})
        >>> vx.surveillance.read_surveys(people, columns={"positive": "PCR"}, rows="count")
        Surveys(1 positive of 4 tested, in 1 survey)
    """
    statement = stated(locals())
    return read_shaped(source, [_SURVEYS], statement, lambda cells, _: _surveys(cells, statement))


def _surveys(cells: Table, statement: Statement) -> Surveys:
    years = [] if "date" in cells or ("start" in cells and "end" in cells) else ["year"]
    if years:
        months = zip(cells.columns["year"], cells.columns["month"], strict=True)
        cells = cells.with_columns("month", date=[f"{year} {month}" for year, month in months])
    dated = ["start", "end"] if "start" in cells and "end" in cells else ["date"]
    spans = read_spans(cells, dated, statement.date_order, statement.calendar)
    table = pd.DataFrame({"place": "", "start": spans[0][0], "end": spans[-1][1]})
    cells.reject((table["end"] <= table["start"]).to_numpy(), dated[-1], "{value} is before the survey's start.")
    # The fingerprints in saved checkpoints have days as floats, and months as whole numbers.
    table = table.astype(
        {name: float for name, span in (("start", spans[0]), ("end", spans[-1])) if (span[1] - span[0] == 1).all()}
    )
    if "place" in cells:
        table["place"] = cells.labels("place")  # the table of cases will judge their spelling
    for name in _SURVEYS.counts:
        table[name] = read_counts(cells, name, _SURVEYS, statement, _RESULTS)
        cells.reject(table[name].isna().to_numpy(), name, "the count is missing. Fill it in.")
    cells.reject((table["tested"] == 0).to_numpy(), "tested", "nobody was tested. Remove the row.")
    cells.reject((table["positive"] > table["tested"]).to_numpy(), "positive", "{value} is more than were tested.")
    # Tests and ages may name a species or a total, as unused columns may, unless the user has chosen among them.
    chosen = set(map(column_key, [*statement.where, *statement.leave_out]))
    unchosen = {name for name in NAMES if not chosen & {name, column_key(cells.headers.get(name, name))}}
    form = replace(_SURVEYS, names=[name for name in _SURVEYS.names if name not in unchosen])
    check_counts_of_species(cells, "positive", table["positive"].to_numpy(), _SURVEYS, statement)
    remedy = (
        "Give --survey-column 'positive=HEADER' (columns=) if it has the results."
        if statement.rows == "count"
        else None
    )
    check_labels_of_species(cells, (table["positive"] > 0).to_numpy(), form, remedy)
    try:
        kinds, fault = tests_and_ages(cells), ""
    except InputError as error:  # a model without tests or ages can still use the table
        kinds, fault = pd.DataFrame(), str(error)
        cells.report.note(fault, doubtful=True)
    try:
        pooled: pd.DataFrame | str = added_rows(replace(cells, report=Report()), table, COLUMNS[:3], form, statement)
    except InputError as error:
        pooled = str(error)
    if not kinds.empty:
        note_ages(cells, table.join(kinds))
    if (kinds != pd.Series(USUAL)[kinds.columns]).any(axis=None):  # the usual ones stay out of the digest
        table = table.join(kinds)
    keys = [name for name in table if name not in form.counts]
    if statement.rows == "add":
        problem = (
            "as many were tested in an earlier row of this place and date. If they are the same people, keep one row."
        )
        cells.doubt(table.duplicated([*keys, "tested"]).to_numpy(), "tested", problem)
    table = added_rows(cells, table, keys, form, statement)
    totals = {"surveys": len(table), "tested": table["tested"].sum(), "positive": table["positive"].sum()}
    days = {"first": table["start"].min(), "last": table["end"].max() - 1}
    periods = {"unit": "day"} | {name: label(day, "week") for name, day in days.items()}
    used = ["place", *dated, *years, *form.counts, *(() if fault else NAMES)]
    return Surveys(table, cells, understood(cells, used, totals, periods=periods), pooled, fault)


def as_surveys(surveys: Source | Surveys | None, series: CaseSeries) -> Surveys | None:
    """A file is read with the same options as the cases."""
    return surveys if surveys is None or isinstance(surveys, Surveys) else read_surveys(surveys, **series._options)


def surveys_of(surveys: Source | Surveys | None, series: CaseSeries, *, in_full: bool = False) -> pd.DataFrame:
    """Those of the series' places.

    `in_full` adds the `detection`, "pcr" or "lm", and the ages in years from `youngest` up to but not including
    `oldest`. Without it, rows that are added up or counted are pooled over their tests and ages.
    """
    columns = [*COLUMNS, *USUAL] if in_full else COLUMNS
    if (surveys := as_surveys(surveys, series)) is None:
        return pd.DataFrame(columns=columns)
    rows = (surveys._fault or surveys._rows) if in_full else surveys._pooled
    if isinstance(rows, str):
        raise InputError(rows)
    if in_full:
        warn_of(doubts_of_unused(surveys._cells, _SURVEYS))
    return _of_places(surveys._cells, rows, series)[columns].reset_index(drop=True)


def doubts_of_pooling(surveys: Surveys | None, series: CaseSeries) -> list[str]:
    """For a model that takes every survey to be by PCR and of all ages."""
    if surveys is None:
        return []
    own = _of_places(surveys._cells, surveys._rows, series)
    faults = {
        "by microscopy or a rapid test, which miss many infections": own["detection"] == "lm",
        "of a limited range of ages": (own["youngest"] > 0) | (own["oldest"] < 100),
        "of a test or ages that were not understood": pd.Series(bool(surveys._fault), own.index),
    }
    return [
        f"{surveys._cells.name}, row {surveys._cells.row_numbers[rows.idxmax()]}: the survey is {kind}. This model "
        "takes it as one by PCR of all ages, which biases the prevalence and the share reported. Leave such surveys "
        "out with --survey-leave-out HEADER=VALUE, or use vivax fit district (vx.district.fit), which allows for both."
        for kind, rows in faults.items()
        if rows.any()
    ]


def _of_places(cells: Table, rows: pd.DataFrame, series: CaseSeries) -> pd.DataFrame:
    table = rows.assign(**{name: usual for name, usual in USUAL.items() if name not in rows})
    spans = series._rows.groupby("place").agg(first=("start", "min"), last=("end", "max"))

    def refuse(bad: pd.Series, column: str, problem: str) -> None:
        cells.refuse(np.isin(np.arange(len(cells)), bad.index[bad]), column, problem)

    if "place" in cells and spans.index[0]:
        named = table["place"].map(str.casefold)
        problem = "{value} is not a place in the table of cases. Correct it, or give --survey-leave-out place=VALUE."
        refuse(~named.isin(set(map(str.casefold, series._named_places))), "place", problem)
        table["place"] = named.map({place.casefold(): place for place in spans.index})
    elif len(series._doubts) > 1 or table["place"].map(str.casefold).nunique() > 1:
        raise InputError(f"{cells.name} and the table of cases must both have a column 'place', to match them by.")
    else:
        table["place"] = spans.index[0]
    own = table.dropna(subset="place").join(spans, on="place")
    if (outside := (own["end"] <= own["first"]) | (own["start"] >= own["last"])).any():
        first, last = (label(day, "week") for day in own[outside].iloc[0][["first", "last"]] - [0, 1])
        problem = (
            f"the survey is outside the cases, which run from {first} to {last}. Correct its date or its calendar "
            "(--survey-calendar), or leave it out with --survey-leave-out HEADER=VALUE."
        )
        refuse(outside, "start" if "start" in cells and "end" in cells else "date", problem)
    return own
