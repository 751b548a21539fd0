"""Read a trial's table that has a row for each visit."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_non_negative, require_one_number, require_positive
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.cells import parse_number
from vivax_jax.io.columns import Table, matching_ids
from vivax_jax.io.dates import parse_date
from vivax_jax.io.mapping import EventCode, Form, Statement, read_events, read_stated, read_times, stated
from vivax_jax.io.recurrences import Recurrences, read_recurrences
from vivax_jax.io.report import Report
from vivax_jax.io.tables import Sheets, Source
from vivax_jax.io.treatments import Treatment, read_treatments
from vivax_jax.trials.intervals import Interval, Rules, Visit, intervals_of

_MANY_CUT = 0.1  # of the patients
_FEWEST_DENSITIES = 5  # distinct numbers, which codes would not have


def _lacking(names: Collection[str]) -> list[str]:
    return [
        name
        for name in ("id", "date", "vivax", "drug")
        if name not in names and not (name == "drug" and "arm" in names)
    ]


_VISITS = Form(
    "visit",
    ("id", "site", "date", "vivax", "drug", "arm", "radical_cure"),
    _lacking,
    {"subject": "id", "day": "date", "visit_date": "date", "visit_day": "date", "smear": "vivax", "treatment": "drug"},
)


@dataclass(frozen=True, eq=False, repr=False)
class PreparedTrial(Recurrences):
    """The intervals that `read_visits` made from a table of visits. Every fit of a trial takes it as it is."""

    _report: pd.DataFrame

    def report(self) -> pd.DataFrame:
        """Account for every visit that was not used exactly as written.

        Returns:
            A DataFrame with the `file`, `row` and `id` of each, the `action` ("merged" or "dropped") and the `reason`.
            Notes and warnings about the whole table have the row 0.
        """
        return self._report.copy()


def read_visits(
    source: Source,
    *,
    clearance_days: float = 7,
    longest_gap_days: float = 90,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, Any] | None = None,
    arms: Mapping[Any, str] | None = None,
    event_code: EventCode = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> PreparedTrial:
    """Turn a table with a row for each visit into intervals from treatment to recurrence.

    Follow-up starts at a patient's first episode of vivax. An interval runs from an episode's treatment to the visit
    that finds the next one. The last is censored at the last test, or sooner if there is a long gap between tests,
    an episode is not treated, or treatment is given without an episode.

    Args:
        source: The path of a CSV, TSV or .xlsx file, or a DataFrame, with each patient's visits in order. It needs the
            columns `id`, `date` (or `day`), `vivax` (the test's result) and `drug` (any treatment given, such as
            "CQ+PQ"). An `arm` may stand for `drug`, and is then given at every episode. `site` is optional, and so is
            `radical_cure`, for a table whose `drug` leaves it out.
        clearance_days: The most days by which a positive test may follow another and still be the same episode.
            Treatment within this many days of an episode's start is part of that episode's.
        longest_gap_days: The most days between two tests. Before a longer gap the patient is censored.
        columns: Your own header for each plain name that the table lacks, such as `{"vivax": "Pv result"}`.
        constants: The value of each column that is the same in every row and is not in the table, such as
            `{"site": "Mae Sot"}`.
        arms: The treatment that each label stands for, with its drugs joined by +, such as
            `{"Control": "CQ", "Active": "CQ+tq_5"}`. A label that is already written so needs no entry.
        event_code: The result that means vivax, or a list of such results, such as `["Pv", "mixed"]`. By default the
            results are yes and no, or parasite counts.
        time_unit: The unit of a column of numbered days: "days", "weeks", "months", "years" or "hours".
        date_order: How to read a date like 03/04/2021, "day-first" or "month-first", if no other date shows it.
        sheet: The name of a workbook's sheet, or several names to look among.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The checked intervals. Its `table` has them, and its `report()` lists every visit that was merged or dropped.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> visits = pd.DataFrame({"id": "a", "day": [0, 2, 28, 70, 150], "vivax": [1, 1, 0, 1, 0]})
        >>> trial = vx.trials.read_visits(visits.assign(drug=["CQ", "", "", "CQ+PQ", ""]))
        >>> trial.table[["episode", "radical_cure", "time", "event"]]
           episode  radical_cure  time  event
        0        1         False  70.0   True
        1        2          True  80.0  False
    """
    for name, value in {"clearance_days": clearance_days, "longest_gap_days": longest_gap_days}.items():
        require_one_number(name, value)
    require_non_negative("clearance_days", clearance_days)
    require_positive("longest_gap_days", longest_gap_days)
    warn_if_implausible("clearance_days", clearance_days, "days", most=21)
    statement, report = stated(columns, constants, arms, event_code, time_unit, date_order), Report()
    cells, _ = read_stated(source, [_VISITS], statement, sheet=sheet, encoding=encoding, decimal=decimal)
    treatments, is_label = _treatments(cells, statement, report)
    rules = Rules(float(clearance_days), float(longest_gap_days), is_label)
    found = [intervals_of(own, rules, report) for own in _patients(cells, statement, treatments, report)]
    table = pd.DataFrame([interval for own, _ in found for interval in own], columns=Interval._fields)
    if table.empty:
        raise InputError(
            f"{cells.name} has no patient with a treated episode of vivax. Check its results and treatments."
        )
    if (cut := sum(is_cut for _, is_cut in found)) > _MANY_CUT * len(found):
        first = next(
            each for each in report.entries if each.action == "dropped" and "no test result" not in each.reason
        )
        report.note(
            f"{cut:,} of {len(found):,} patients lost some or all of their follow-up to a rule; the report lists each "
            f"visit. Row {first.row}, for one, was dropped thus: {first.reason}",
            doubtful=True,
        )
    warn_of(report.doubts())
    checked = read_recurrences(table)
    return PreparedTrial(
        checked._table, replace(checked._source, name=f"The intervals of {cells.name}"), report.table()
    )


def _patients(cells: Table, statement: Statement, treatments: list[Treatment], report: Report) -> list[list[Visit]]:
    ids = cells.labels("id")
    ids = matching_ids(ids, pd.Series(ids).groupby(list(map(str.casefold, ids))).first())
    if not cells.has_optional("site"):
        report.note("There is no column of sites, so all patients are at one site, called A. Name one with --column.")
    sites = cells.categories("site") if "site" in cells else np.full(len(cells), "A", object)
    days = _days(cells, statement)
    before = pd.DataFrame({"day": days, "site": sites}).groupby(ids).shift()
    problem = "{value} is before this patient's previous visit. Correct it or, if it is right, sort the visits by date."
    cells.refuse((days < before["day"]).to_numpy(), "date", problem)
    moved = (before["site"].notna() & (before["site"] != sites)).to_numpy()
    cells.refuse(
        moved, "site", "this patient was at another site before. Give patients of different sites different ids."
    )
    patients: dict[str, list[Visit]] = {}
    for row in zip(
        cells.row_numbers, ids, sites, days.tolist(), _results(cells, statement, report), treatments, strict=True
    ):
        patients.setdefault(row[1], []).append(Visit(cells.name, *row))
    return list(patients.values())


def _days(cells: Table, statement: Statement) -> np.ndarray:
    cells.refuse(cells.missing("date"), "date", "the date is missing. Fill it in, or remove the row.")
    found, are_dates = read_times(cells, ["date"], statement)
    if not are_dates:
        return found["date"]
    tomorrow = parse_date((datetime.date.today() + datetime.timedelta(1)).isoformat())
    cells.refuse(
        found["date"] > tomorrow,
        "date",
        "{value} is in the future. Correct it, or remove a visit that is only planned.",
    )
    return found["date"]


def _results(cells: Table, statement: Statement, report: Report) -> list[bool | None]:
    """None where there was no test."""
    texts = np.array(cells.columns["vivax"], object)
    tested = (
        ~cells.missing("vivax")
        | np.array([text.lower() == "none" for text in texts])
        | ((texts == "-") & (texts == "+").any())
    )
    rows = np.flatnonzero(tested)
    own = replace(cells, columns={"vivax": list(texts[rows])}, row_numbers=np.array(cells.row_numbers)[rows].tolist())
    numbers = {parse_number(text, "point") for text in set(texts[rows])}
    if not statement.event_codes and None not in numbers and len(numbers) >= _FEWEST_DENSITIES:
        report.note(f"The column {cells.headers['vivax']!r} is read as parasite counts, and any above 0 is positive.")
        own.refuse(
            (counts := own.numbers("vivax")) < 0, "vivax", "{value} is not a count. Leave a missing result empty."
        )
        positive = counts > 0
    else:
        positive = read_events(own, "vivax", statement)
    return list(map(dict(zip(rows.tolist(), positive.tolist(), strict=True)).get, range(len(cells))))


def _treatments(cells: Table, statement: Statement, report: Report) -> tuple[list[Treatment], bool]:
    """Each row's, and whether they are labels that stand on every row."""
    if "arm" in cells and ("drug" not in cells or "drug" in statement.constants or "arm" in statement.columns):
        if "drug" in cells and "drug" not in statement.constants:
            raise InputError(
                f"{cells.name} has both an arm and a drug. Leave out the arm, so that each visit's drug is used."
            )
        column = "arm"
    else:
        column = "drug"
    found = read_treatments(cells, column, statement.arms)
    if column == "arm":
        found = [each._replace(drug=each.drug or statement.constants.get("drug", "")) for each in found]
    if is_label := column == "arm" or all(each.drug for each in found):
        report.note(
            f"The column {cells.headers[column]!r} is taken to be given at the start of each episode, and only then."
        )
    if cells.has_optional("radical_cure"):
        filled = [
            "0" if missing else cell
            for cell, missing in zip(cells.columns["radical_cure"], cells.missing("radical_cure"), strict=True)
        ]
        cured = replace(cells, columns={"radical_cure": filled}).yes_no("radical_cure")
        found = [
            each._replace(regimen=each.regimen or "pq" * bool(own)) for each, own in zip(found, cured, strict=True)
        ]
    return found, is_label
