"""A trial's table of times to recurrence, which the washout models and the PvRM both read."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING
from vivax_jax.io.columns import listed, matching_ids
from vivax_jax.io.events import read_events
from vivax_jax.io.reading import Reading, tally, understood
from vivax_jax.io.recurrence_columns import BY_PATIENT, COLUMNS, is_by_span, with_times, with_treatments
from vivax_jax.io.shaping import read_shaped
from vivax_jax.io.statement import Choice, EventCode, Ignored, Statement, stated
from vivax_jax.io.tables import Sheets, Source, Table
from vivax_jax.io.unused import check_labels_of_species, require_no_hidden_cure

MOST_PATIENTS = 1_000_000
MOST_EPISODES = 1000  # of one patient
LONGEST_DAYS = 36_525


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class Recurrences:
    """A trial's checked table of times to recurrence. Make one with `read_recurrences`.

    Each row is an interval, which runs from a patient's treatment to their next recurrence or to the end of their
    follow-up.
    """

    _table: pd.DataFrame
    _source: Table
    _reading: Reading

    @property
    def reading(self) -> Reading:
        """What the reader understood: the totals, the values read as negative, and the columns used and ignored."""
        return self._reading

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the checked rows, in the order of the source and numbered from 0."""
        return self._table.copy()

    @cached_property
    def _digest(self) -> str:
        """SHA-256 of the values, whatever file they came from."""
        return hashlib.sha256(self._table.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    def _place(self, row: int, column: str) -> str:
        """Where a cell of `table` stands in the source, for a message."""
        return self._source.place(row, column)

    def __repr__(self) -> str:
        table = self._table
        return (
            f"Recurrences({table['id'].nunique():,} patients, {len(table):,} intervals, "
            f"{table['event'].sum():,} recurrences)"
        )


def read_recurrences(
    source: Source | Recurrences,
    *,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, Any] | None = None,
    arms: Mapping[Any, str] | None = None,
    event_code: EventCode = None,
    negative_code: EventCode = None,
    where: Choice = None,
    leave_out: Choice = None,
    leave_out_bad: bool = False,
    ignore: Ignored = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Recurrences:
    """Read and check a trial's table of times to recurrence.

    The table has one row for each interval, from a patient's treatment to their next recurrence or to the end of their
    follow-up. The rows may be in any order.

    Args:
        source: The path of a CSV, TSV or .xlsx file, or a DataFrame. It needs the columns `id`, `site` and `drug`
            (labels), `radical_cure` (1 if the treatment included a drug against hypnozoites, and otherwise 0),
            `episode` (1, 2, ... within a patient), `time` (days since the latest treatment) and `event` (1 for a
            recurrence, and 0 if follow-up ended without one). A column `regimen` is optional. An `arm` such as
            "CQ+PQ" may stand for `drug` and `radical_cure`, and a `start` and a `stop` for `time`. The `episode` may
            be left out if they are given, or if each patient has one row. A `Recurrences` is returned as it is.
        columns: Your own header for each plain name that the table lacks, such as `{"id": "subject"}`.
        constants: The value of each column that is the same in every row and is not in the table, such as
            `{"drug": "CQ"}`.
        arms: The treatment that each label of an arm stands for, with its drugs joined by +, such as
            `{"Control": "CQ", "Active": "CQ+tq_5"}`. A label that is already written so needs no entry.
        event_code: The value that means a recurrence, or a list of such values: 2 for R's 1/2 status, and 0 for
            CDISC's CNSR. Every other value then means censoring.
        negative_code: Values that truly mean censoring, although they are like an event code.
        where: The value, or the list of values, that a row must have in each of these columns, such as
            `{"species": "Pv"}`.
        leave_out: The values, in the same form, whose rows are left out.
        leave_out_bad: Whether to leave out a patient who has a faulty row, and list the rows in `reading`.
        ignore: The headers of columns that are not to be used or warned of.
        time_unit: The unit of the table's times: "days", "weeks", "months", "years" or "hours". By default it is days.
        date_order: How to read a date like 03/04/2021, "day-first" or "month-first", if no other date shows it.
        sheet: The name of a workbook's sheet, or several names to look among. By default, the sheet that has the
            required columns is read.
        encoding: The encoding of a text file, such as "cp1251". It is needed only if the file is not in UTF-8, UTF-16
            or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only where a number such as 1,234 could be read
            either way.

    Returns:
        The checked intervals, ready for `maximum_likelihood`, `fit` or `log_likelihood`.

    Raises:
        InputError: A column is missing, a cell cannot be used, or a patient's rows contradict one another.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> rows = {"id": ["a", "a", "b"], "episode": [1, 2, 1], "time": [45, 135, 180], "event": [1, 0, 0]}
        >>> table = pd.DataFrame(rows).assign(site="A", drug="CQ", radical_cure=0)
        >>> vx.washout.read_recurrences(table)
        Recurrences(2 patients, 3 intervals, 1 recurrences)
    """
    if isinstance(source, Recurrences):
        return source
    statement = stated(locals())
    return read_shaped(source, [BY_PATIENT], statement, lambda cells, _: from_cells(cells, statement))


def drug_labels(cells: Table) -> np.ndarray:
    """A missing drug would otherwise be fitted as one more drug."""
    drugs = cells.categories("drug")
    missing = {cell for cell in set(cells.columns["drug"]) if cell.lower() in MISSING - {"none"}}
    cells.reject(cells.among(missing, "drug"), "drug", "{value} stands for a missing value. Name the drug.")
    return drugs


def from_cells(cells: Table, statement: Statement, also_used: Sequence[str] = ()) -> Recurrences:
    used = [*COLUMNS, "regimen", *also_used, *(("start",) if is_by_span(cells, statement) else ())]
    cells = with_times(with_treatments(cells, statement, by_patient=True), statement)
    labels = {"id": cells.labels("id"), "site": cells.categories("site"), "drug": drug_labels(cells)}
    radical_cure, event = cells.yes_no("radical_cure"), read_events(cells, "event", statement)
    episode, time = cells.numbers("episode"), cells.numbers("time")
    counted = (episode >= 1) & (episode % 1 == 0)
    cells.reject(~counted, "episode", "{value} is not an episode number. Number each patient's intervals 1, 2, 3, ...")
    cells.refuse(episode > MOST_EPISODES, "episode", f"{{value}} is over the limit of {MOST_EPISODES:,} a patient.")
    if (patients := int((episode == 1).sum())) > MOST_PATIENTS:
        raise InputError(f"{cells.name} has {patients:,} patients, over the limit of {MOST_PATIENTS:,}. Split it.")
    labels["id"] = matching_ids(labels["id"], labels["id"][episode == 1])
    cells.reject(
        time > LONGEST_DAYS,
        "time",
        "{value} days is over a century. Give the days since the latest treatment, not a date.",
    )
    _refuse_reversed(labels["id"], episode, event, cells, statement)
    cells.reject(time < 0, "time", "{value} is negative. Give the days since the latest treatment.")
    cells.reject(
        event & (time == 0),
        "time",
        "a recurrence at time 0 is on the day of treatment. Correct the time, or remove the row if it is the "
        "enrolment episode.",
    )
    table = pd.DataFrame(
        labels | {"radical_cure": radical_cure, "episode": episode.astype(int), "time": time, "event": event}
    )
    if cells.has_optional("regimen"):
        table["regimen"] = cells.categories("regimen", optional=True)
    _check_histories(table, cells)
    headers, rows = {cells.headers[name] for name in used if name in cells}, np.arange(len(cells))
    others = [name for name in cells.columns if name == "drug" or cells.headers[name] not in headers]
    remedy = "Correct the radical cure, or take it from this column with --column 'arm=HEADER' (columns=)."
    require_no_hidden_cure(cells, others, np.where(episode == 1, rows, np.nan), rows[radical_cure], remedy)
    remedy = "To count vivax alone, give --column 'event=HEADER' and --event-code (columns=, event_code=)."
    check_labels_of_species(cells, event, BY_PATIENT, remedy)
    totals = {"patients": patients, "intervals": len(table), "recurrences": event.sum()}
    totals["intervals_with_radical_cure"] = radical_cure.sum()
    return Recurrences(table, cells, understood(cells, used, totals, negative=tally(cells, "event", ~event)))


def _refuse_reversed(
    ids: np.ndarray, episode: np.ndarray, event: np.ndarray, cells: Table, statement: Statement
) -> None:
    """Only a recurrence leads to a later episode. Told of one such row, a user would mend it and meet the next."""
    followed = episode < pd.Series(episode).groupby(ids).transform("max").to_numpy()
    if followed.sum() >= 3 and not event[followed].any():
        remedy = (
            "Write 1 for a recurrence and 0 for censoring, or give --event-code 0 (event_code=0) for a column such as "
            "CDISC's CNSR."
        )
        if statement.event_code:
            theirs = listed(list(tally(cells, "event", followed)))
            remedy = f"They hold {theirs}, so give that to --event-code (event_code=) instead."
        raise InputError(
            f"{cells.place(int(followed.argmax()), 'event')}: the event column looks reversed. All {followed.sum():,} "
            f"intervals that are followed by a later episode are marked as censored. {remedy}"
        )


def _check_histories(table: pd.DataFrame, cells: Table) -> None:
    """Each patient has episodes 1, 2, ... at one site, and only the last may be censored."""
    ordered = table.sort_values("episode", kind="stable")
    patients = ordered.groupby("id", sort=False)
    expected = (patients.cumcount() + 1).sort_index()

    def refuse(bad: pd.Series, column: str, problem: str) -> None:
        def of_row(row: int) -> str:
            return (
                f"patient {table['id'][row]!r} {problem.format(episode=table['episode'][row], missing=expected[row])}"
            )

        cells.reject(bad.sort_index().to_numpy(), column, of_row)

    refuse(
        table.duplicated(["id", "episode"]),
        "episode",
        "has episode {episode} twice. Remove one row, or give different patients different ids.",
    )
    skipped = ordered["episode"] - patients["episode"].shift(fill_value=0) > 1
    refuse(
        skipped & (skipped.groupby(ordered["id"]).cumsum() == 1),
        "episode",
        "has episode {episode} but no episode {missing}. Add the missing row, or renumber from 1 without gaps.",
    )
    refuse(
        ordered["site"] != patients["site"].transform("first"),
        "site",
        "is at another site in episode 1. Keep one site for each patient.",
    )
    refuse(
        ~ordered["event"] & (ordered["episode"] < patients["episode"].transform("max")),
        "event",
        "is censored in episode {episode} but has a later one. Only a last interval can be censored: correct "
        "the event, or remove the later rows.",
    )
