"""Read and check a study's people, consultations and absences."""

import datetime
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice
from vivax_jax.cohort.data import OLDEST_AGE, check_size, warn_of_old_ages
from vivax_jax.cohort.records import drugs
from vivax_jax.cohort.records.columns import checked_mapping, read_plain
from vivax_jax.errors import InputError
from vivax_jax.io.calendars import date_text
from vivax_jax.io.columns import matching_ids
from vivax_jax.io.dates import parse_day_number, read_days
from vivax_jax.io.periods import DATE_ORDERS, parse_date
from vivax_jax.io.reading import Reading, tally, understood
from vivax_jax.io.report import Entry, Report
from vivax_jax.io.tables import Sheets, Source, Table, column_key

# Each table's file in a folder: its plain name, then SPf66's
_FILES = {
    "people": ("people", "patient_metadata"),
    "consultations": ("consultations", "malaria_consultations"),
    "absences": ("absences", "camp_absences"),
    "prophylaxis": ("prophylaxis", "prophylactic_periods"),
}
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")  # the last two to be refused by name
_OPTIONAL_STEMS = {"absences": "absen", "prophylaxis": "prophyla"}
_FIRST_SERIAL = 20_000  # a spreadsheet's number for a day in 1954, and longer than any study
_DATES = {"people": ["enrolment", "withdrawal"], "consultations": ["date"], "absences": ["left", "returned"]}


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """A study's checked clinic records, with times in days from its start. Make them with `read_records`.

    The first three tables also give the `file` and `row` from which each record came.

    Attributes:
        people: A table of each person's `id`, `age` in years, and days of `enrolment` and `withdrawal`. The withdrawal
            is infinite if there was none.
        consultations: A table of each consultation's `id` and `day`, whether it found `vivax` and `falciparum`, the
            `drug` given, and that drug's days of masking and bunching.
        absences: A table of each absence's `id`, and the days on which the person `left` and `returned`. The return is
            infinite if they never came back.
        prophylaxis: A table of the days of masking and bunching, indexed by treatment.
        start: The date, or the day number, that became day 0.
    """

    people: pd.DataFrame
    consultations: pd.DataFrame
    absences: pd.DataFrame
    prophylaxis: pd.DataFrame
    start: str | float
    _entries: tuple[Entry, ...]
    _is_spf66: bool
    _readings: tuple[Reading, ...] = ()

    @property
    def readings(self) -> list[Reading]:
        """What the reader understood of each table: its totals, and the columns used and ignored."""
        return list(self._readings)

    def __repr__(self) -> str:
        return (
            f"Records({len(self.people):,} people, {len(self.consultations):,} consultations, "
            f"{len(self.absences):,} absences, day 0 is {str(self.start).removesuffix('.0')})"
        )


def read_records(
    folder: str | os.PathLike[str] | None = None,
    *,
    people: Source | None = None,
    consultations: Source | None = None,
    absences: Source | None = None,
    prophylaxis: Source | None = None,
    columns: Mapping[str, str] | None = None,
    start: str | float | datetime.date | None = None,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Records:
    """Read and check a study's clinic records, from a folder, from single files or DataFrames, or from both.

    Times may be dates or day numbers, but must be of one kind in all the tables.

    Args:
        folder: A folder that holds people.csv and consultations.csv and, optionally, absences.csv and prophylaxis.csv.
            They may also be .tsv, .txt or .xlsx files. The public folder of the SPf66 trial works as released. A table
            given by one of the next four arguments takes the place of its file.
        people: A file or DataFrame with a row for each person, and the columns `id`, `age` (in years at enrolment),
            `enrolment` and `withdrawal`.
        consultations: A file or DataFrame with a row for each consultation, and the columns `id`, `date` (or `day`),
            `vivax` (yes or no) and `drug`. The columns `falciparum` and `second_drug` are optional.
        absences: A file or DataFrame with a row for each absence, and the columns `id`, `left` and `returned`. Without
            it, everyone is present from enrolment to withdrawal.
        prophylaxis: A file or DataFrame of the days for which each treatment protects. It replaces
            `default_prophylaxis()`, and has the same columns.
        columns: A dictionary from the column names above to your own headers, such as `{"id": "subject"}`. A key such
            as "absences.id" applies to one table only.
        start: The date or day number on which the first window begins. By default it is the first date of enrolment, or
            day number 0.
        date_order: The order of dates such as 03/04/1994, either "day-first" or "month-first". It is needed only if the
            dates themselves do not show it.
        sheet: The name of a workbook's sheet, or several names to look among. By default, the sheet that has the
            required columns is read.
        encoding: The encoding of a text file, such as "cp1251". It is needed only if the file is not in UTF-8, UTF-16
            or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only where a number such as 1,234 could be read
            either way.

    Returns:
        The checked `Records`, ready for `prepare`.
    """
    require_choice("date_order", date_order, (None, *DATE_ORDERS))
    mapping = checked_mapping({} if columns is None else columns)
    report = Report()
    sources = _sources(folder, dict(zip(_FILES, (people, consultations, absences, prophylaxis), strict=True)))
    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    tables = {what: read_plain(source, what, mapping, **reading) for what, source in sources.items()}
    check_size(tables["people"].name, len(tables["people"]), 0)
    if "absences" not in tables:
        report.note("There is no table of absences, so everyone is taken as present from enrolment to withdrawal.")
        tables["absences"] = read_plain(pd.DataFrame(columns=["id", "left", "returned"]), "absences", {})
    if "prophylaxis" not in tables:
        report.note("There is no table of prophylaxis, so the built-in periods of the SPf66 trial are used.")
        tables["prophylaxis"] = read_plain(drugs.default_prophylaxis(), "prophylaxis", {})
    if "falciparum" in tables["consultations"] and "falciparum_masking" not in tables["prophylaxis"]:
        raise InputError(
            f"{tables['prophylaxis'].name} has no column 'falciparum_masking', which is needed because the "
            "consultations record falciparum. Add it, in days."
        )

    days, origin = _study_days(tables, start, date_order)
    periods = drugs.read_periods(tables["prophylaxis"], report)
    if "prophylaxis" not in sources:
        periods = drugs.with_assumed_periods(periods, drugs.treatments(tables["consultations"]), report)
    persons = _people(tables["people"], days, report)
    visits = _consultations(tables["consultations"], days, persons, periods)
    away = _absences(tables["absences"], days, persons, report)
    is_spf66 = list(map(column_key, tables["people"].headers.values())) == ["vin", "age", "ex_date", "with_dat"]
    totals: dict[str, dict] = {what: {"rows": len(tables[what])} for what in sources}
    totals["consultations"] |= {name: visits[name].sum() for name in ("vivax", "falciparum")}
    negative = {"consultations": tally(tables["consultations"], "vivax", ~visits["vivax"].to_numpy())}
    readings = tuple(
        understood(tables[what], tables[what].columns, totals[what], negative=negative.get(what, {}))
        for what in sources
    )
    return Records(persons, visits, away, periods, origin, tuple(report.entries), is_spf66, readings)


def _sources(folder: str | os.PathLike[str] | None, given: Mapping[str, Source | None]) -> dict[str, Source]:
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.path.isdir(os.path.expanduser(folder))):
        shown = folder if isinstance(folder, str | os.PathLike) else f"A {type(folder).__name__}"
        raise InputError(f"{shown} is not a folder. Give the folder of records, or each table by name.")
    files = [] if folder is None else sorted(Path(folder).expanduser().iterdir())
    # Names that start with ~ or a dot are the lock files and forks that Office and macOS leave behind.
    files = [path for path in files if path.suffix.lower() in _SUFFIXES and not path.name.startswith(("~", "."))]
    sources = {}
    for what, source in given.items():
        found = [path for path in files if column_key(path.stem.removesuffix(path.suffix)) in _FILES[what]]
        if source is not None:
            sources[what] = source
        elif len(found) > 1:
            raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Choose with --{what} ({what}=).")
        elif found:
            sources[what] = found[0]
        elif what in ("people", "consultations"):
            raise InputError(
                f"There is no {what}.csv in {folder or 'a folder, since none was given'}. "
                f"Add it, or name the file with --{what} ({what}=)."
            )
        elif similar := [path.name for path in files if _OPTIONAL_STEMS[what] in path.name.lower()]:
            raise InputError(
                f"{folder} has no {what}.csv, but has {similar[0]}. Name it with --{what} ({what}=), or move it away."
            )
    return sources


def _study_days(
    tables: Mapping[str, Table], start: object, order: str | None
) -> tuple[dict[str, np.ndarray], str | float]:
    """Every date column in days from the start, and that start."""
    days: dict[str, np.ndarray] = {}
    kinds: dict[bool, str] = {}
    for what, names in _DATES.items():
        found, dated = read_days(tables[what], names, order)
        days |= found
        if dated is not None:
            kinds[dated] = tables[what].name
    tables["consultations"].refuse(np.isnan(days["date"]), "date", "the date is missing. Fill it in.")
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} has dates but {kinds[False]} has day numbers. Use one kind throughout. If the numbers "
            "are a spreadsheet's serial dates, format them as dates."
        )
    dated, first = True in kinds, np.fmin.reduce(days["enrolment"])
    if not dated:
        _refuse_serial_dates(tables, days, parse_day_number(str(start).strip()) or 0.0)
    if start is not None:
        origin = parse_date(str(start).strip(), order) if dated else parse_day_number(str(start).strip())
        if origin is None:
            kind = "a date like 1993-10-01" if dated else "a day number"
            raise InputError(f"start must be {kind}, to match the records; got {start!r}.")
    elif dated and np.isnan(first):
        raise InputError(f"{tables['people'].name} has no enrolment dates. Give the first day with --start (start=).")
    elif not dated and first > 365:
        raise InputError(
            f"{tables['people'].name}: the first enrolment is on day {first:g}, long after day 0. "
            "Give the day on which the first window opens with --start (start=)."
        )
    else:
        origin = float(first) if dated else 0.0
    return {name: values - origin for name, values in days.items()}, date_text(origin) if dated else origin


def _refuse_serial_dates(tables: Mapping[str, Table], days: Mapping[str, np.ndarray], origin: float) -> None:
    problem = (
        f"day {{value}} is over {_FIRST_SERIAL:,} days from the start. If it is a spreadsheet's serial date, format "
        "the column as dates, or give --start (start=) as such a number too (34243 is 1993-10-01)."
    )
    for what, names in _DATES.items():
        for name in names:
            tables[what].refuse(np.abs(days[name] - origin) > _FIRST_SERIAL, name, problem)


def _frame(table: Table, known_ids: Iterable[str] = (), **columns: np.ndarray) -> pd.DataFrame:
    place = {"file": Path(table.name).name, "row": np.array(table.row_numbers, int)}
    return pd.DataFrame({"id": matching_ids(table.labels("id"), known_ids), **columns, **place})


def _people(table: Table, days: Mapping[str, np.ndarray], report: Report) -> pd.DataFrame:
    people = _frame(table, age=table.numbers("age"), enrolment=days["enrolment"], withdrawal=days["withdrawal"])
    table.refuse(people["id"].duplicated(), "id", "{value} is repeated. Give each person one row.")
    problem = (
        f"{{value}} is not an age from 0 to {OLDEST_AGE} years. If the ages are in months or days, convert them all."
    )
    table.refuse(~people["age"].between(0, OLDEST_AGE), "age", problem)
    warn_of_old_ages(people["age"].tolist())
    table.refuse(
        people["withdrawal"] < people["enrolment"],
        "withdrawal",
        "withdrawal on {value} is before enrolment. Correct one of them.",
    )
    table.refuse(
        people["enrolment"].isna() & (people["withdrawal"] < 0),
        "withdrawal",
        "withdrawal on {value} is before day 0, which stands in for the missing enrolment. Fill that in.",
    )
    report.add_all(people[people["enrolment"].isna()], "altered", "No enrolment date: followed from day 0.")
    report.add_all(
        people[people["withdrawal"].isna()], "altered", "No withdrawal date: followed to the end of the study."
    )
    return people.fillna({"enrolment": 0.0, "withdrawal": np.inf})


def _require_known(table: Table, records: pd.DataFrame, people: pd.DataFrame) -> None:
    problem = "{value} is not in the table of people. Add that person, or correct the id (and any lost leading zeros)."
    table.refuse(~records["id"].isin(people["id"]), "id", problem)


def _consultations(
    table: Table, days: Mapping[str, np.ndarray], people: pd.DataFrame, periods: pd.DataFrame
) -> pd.DataFrame:
    vivax, given = table.yes_no("vivax"), drugs.treatments(table)
    falciparum = table.yes_no("falciparum") if "falciparum" in table else np.zeros(len(table), bool)
    table.refuse(
        (given == "") & (vivax | falciparum),
        "drug",
        "the drug is missing. Fill it in, or write none if none was given.",
    )
    visits = _frame(
        table,
        people["id"].tolist(),
        day=days["date"],
        vivax=vivax,
        falciparum=falciparum,
        drug=np.where(given == "", drugs.UNTREATED, given),
    )
    _require_known(table, visits, people)
    if (unknown := ~visits["drug"].isin(periods.index)).any():
        spelt = " with ".join(
            repr(table.columns[name][unknown.argmax()])
            for name in ("drug", "second_drug")
            if name in table and not table.missing(name)[unknown.argmax()]
        )
        table.refuse(
            unknown,
            "drug",
            f"unknown drug {spelt}. Correct it, or give its periods in a table with --prophylaxis (prophylaxis=). "
            f"The known treatments are {', '.join(periods.index)}.",
        )
    return visits.join(periods, on="drug")


def _absences(table: Table, days: Mapping[str, np.ndarray], people: pd.DataFrame, report: Report) -> pd.DataFrame:
    absences = _frame(table, people["id"].tolist(), left=days["left"], returned=days["returned"])
    _require_known(table, absences, people)
    table.refuse(absences["left"].isna(), "left", "the date is missing. Fill it in.")
    table.refuse(
        absences["returned"] < absences["left"],
        "returned",
        "the return on {value} is before leaving. Correct one of them.",
    )
    report.add_all(absences[absences["returned"].isna()], "altered", "No return date: absent to the end of the study.")
    return absences.fillna({"returned": np.inf})
