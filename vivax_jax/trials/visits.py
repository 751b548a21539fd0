"""Read a trial's table that has a row for each visit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice, require_non_negative, require_one_number, require_positive
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.io.columns import Table, matching_ids
from vivax_jax.io.reading import understood
from vivax_jax.io.recurrences import Recurrences, read_recurrences
from vivax_jax.io.shaping import read_shaped
from vivax_jax.io.statement import Choice, EventCode, Ignored, Statement, stated
from vivax_jax.io.tables import Sheets, Source
from vivax_jax.trials.intervals import Interval, Rules, Visit, intervals_of
from vivax_jax.trials.plots import plot_first_recurrences
from vivax_jax.trials.visit_columns import VISITS, check_unused_arms, visit_days, visit_results, visit_treatments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MANY_CUT = 0.1  # of the patients


@dataclass(frozen=True, eq=False, repr=False)
class PreparedTrial(Recurrences):
    """The intervals that `read_visits` made from a table of visits. Every fit of a trial takes it as it is."""

    _report: pd.DataFrame

    def report(self) -> pd.DataFrame:
        """Account for every visit that was not used exactly as written.

        Returns:
            A DataFrame with the `file`, `row` and `id` of each, the `action` ("merged", "dropped" or "left out") and
            the `reason`. Notes and warnings about the whole table have the row 0.
        """
        return self._report.copy()

    def summary(self) -> pd.DataFrame:
        """Count the patients, the recurrences and the follow-up of each arm.

        Returns:
            A DataFrame by `site`, `drug` and `regimen`, with the patients `enrolled`, their `intervals` and
            `recurrences`, and the `days_followed`.
        """
        arms = self.table.astype({"event": int}).groupby(["site", "drug", "regimen"])
        return arms.agg(
            enrolled=("episode", lambda episodes: (episodes == 1).sum()),
            intervals=("id", "size"),
            recurrences=("event", "sum"),
            days_followed=("time", "sum"),
        )

    def plot_recurrences(self) -> "Figure":
        """Plot the share of each arm's patients who have had a first recurrence, by Kaplan and Meier's method.

        Returns:
            A matplotlib figure with a curve for each arm.
        """
        return plot_first_recurrences(self)


def read_visits(
    source: Source,
    *,
    clearance_days: float = 7,
    longest_gap_days: float = 90,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, Any] | None = None,
    arms: Mapping[Any, str] | None = None,
    event_code: EventCode = None,
    negative_code: EventCode = None,
    blank: str | None = None,
    where: Choice = None,
    leave_out: Choice = None,
    leave_out_bad: bool = False,
    ignore: Ignored = None,
    calendar: str | None = None,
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
            `radical_cure`, for a table whose `drug` leaves it out. A table with a row for each patient may have the
            results in columns headed like `day 0` and `day 28`.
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
        negative_code: Results that are truly negative, although they are like an event code.
        blank: What an empty result means at a visit without treatment: "negative", or "missing" for no test. By default
            it is no test, but a table with few negative results or none must say.
        where: The value, or the list of values, that a row must have in each of these columns, such as
            `{"site": "Bishoftu"}`.
        leave_out: The values, in the same form, whose rows are left out.
        leave_out_bad: Whether to leave out a faulty visit, such as one with no date, and list it in `reading`. If
            treatment was given at it, the patient's later rows go with it.
        ignore: The headers of columns that are not to be used or warned of.
        calendar: The calendar of the dates: "gregorian", which is the default, "ethiopian" or "nepali".
        time_unit: The unit of a column of numbered days: "days", "weeks", "months", "years" or "hours".
        date_order: How to read a date like 03/04/2021, "day-first" or "month-first", if no other date shows it.
        sheet: The name of a workbook's sheet, or several names to look among.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The checked intervals. Its `table` has them, its `reading` says what was understood, and its `report()` lists
        every visit that was merged or dropped.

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
    require_choice("blank", blank, (None, "negative", "missing"))
    statement = stated(locals())
    limits = float(clearance_days), float(longest_gap_days)
    return read_shaped(source, [VISITS], statement, lambda cells, _: _prepared(cells, statement, *limits))


def _prepared(cells: Table, statement: Statement, clearance_days: float, longest_gap_days: float) -> PreparedTrial:
    treatments, is_label, used = visit_treatments(cells, statement)
    ids = cells.labels("id")
    ids = matching_ids(ids, pd.Series(ids).groupby(list(map(str.casefold, ids))).first())
    sites, days = _sites(cells, ids), visit_days(cells, ids, statement)
    treated = np.array([bool(each.drug) and not is_label for each in treatments])
    results, negative = visit_results(cells, treated, statement)
    patients: dict[str, list[Visit]] = {}
    for row in zip(cells.row_numbers, ids, sites, days.tolist(), results, treatments, strict=True):
        patients.setdefault(row[1], []).append(Visit(cells.name, *row))
    rules, report = Rules(clearance_days, longest_gap_days, is_label), cells.report
    found = [intervals_of(sorted(own, key=lambda visit: visit.day), rules, report) for own in patients.values()]
    table = pd.DataFrame([interval for own, _ in found for interval in own], columns=Interval._fields)
    if table.empty:
        raise InputError(
            f"{cells.name} has no patient with a treated episode of vivax. Check its results and treatments."
        )
    check_unused_arms(cells, used, ids, table)
    if (cut := sum(is_cut for _, is_cut in found)) > _MANY_CUT * len(found):
        first = next(
            each for each in report.entries if each.action == "dropped" and "no test result" not in each.reason
        )
        report.note(
            f"{cut:,} of {len(found):,} patients lost some or all of their follow-up to a rule; the report lists each "
            f"visit. Row {first.row}, for one, was dropped thus: {first.reason}",
            doubtful=True,
        )
    checked = read_recurrences(table)
    totals = {"visits": len(cells), "positive": results.count(True), "negative": results.count(False)}
    totals |= checked.reading.totals | {"days_followed": round(table["time"].sum())}
    reading = understood(cells, ["id", "site", "date", "vivax", *used], totals, negative=negative)
    source = replace(checked._source, name=f"The intervals of {cells.name}")
    return PreparedTrial(checked._table, source, reading, report.table())


def _sites(cells: Table, ids: np.ndarray) -> np.ndarray:
    if not cells.has_optional("site"):
        cells.report.note(
            "There is no column of sites, so all patients are at one site, called A. Name one with --column."
        )
        return np.full(len(cells), "A", object)
    sites = cells.categories("site")
    moved = sites != pd.Series(sites).groupby(ids).transform("first").to_numpy()
    problem = "this patient was at another site before. Give patients of different sites different ids."
    cells.refuse(moved, "site", problem)
    return sites
