"""A trial's table of times to recurrence, which the washout models and the PvRM both read."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.tables import Source, Table, read_table

COLUMNS = ("id", "site", "drug", "radical_cure", "episode", "time", "event")


@dataclass(frozen=True, eq=False, repr=False)
class Recurrences:
    """Checked intervals between treatments, from `read_recurrences`."""

    _table: pd.DataFrame
    _source: Table

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the rows, in the file's order and numbered from 0."""
        return self._table.copy()

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values, whatever file they came from."""
        return hashlib.sha256(self._table.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    def place(self, row: int, column: str) -> str:
        """Where a cell of `table` stands in the source, for a message."""
        return self._source.place(row, column)

    def __repr__(self) -> str:
        table = self._table
        return (
            f"Recurrences({table['id'].nunique():,} patients, {len(table):,} intervals, "
            f"{table['event'].sum():,} recurrences)"
        )


def read_recurrences(source: Source | Recurrences) -> Recurrences:
    """Read and check a table with one row for each interval between a patient's treatments.

    Args:
        source: A CSV file or a DataFrame, in any order of rows, with the columns `id`, `site` and `drug`
            (labels), `radical_cure` (1 or 0), `episode` (1, 2, ... within a patient), `time` (days since
            the latest treatment), `event` (1 for a recurrence, 0 if censored) and, optionally, `regimen`.
    """
    if isinstance(source, Recurrences):
        return source
    cells = read_table(source, COLUMNS, "recurrence")
    labels = {column: cells.labels(column) for column in ("id", "site", "drug")}
    radical_cure, event = cells.yes_no("radical_cure"), cells.yes_no("event")
    episode, time = cells.numbers("episode"), cells.numbers("time")
    counted = (episode >= 1) & (episode % 1 == 0) & (episode < 1e9)
    cells.refuse(~counted, "episode", "{value} is not an episode number. Number each patient's intervals 1, 2, 3, ...")
    cells.refuse(time < 0, "time", "{value} is negative. Give the days since the latest treatment.")
    cells.refuse(
        event & (time == 0),
        "time",
        "a recurrence at time 0 is on the day of treatment. Correct the time, or remove the row if it is the "
        "enrolment episode.",
    )
    table = pd.DataFrame(
        labels | {"radical_cure": radical_cure, "episode": episode.astype(int), "time": time, "event": event}
    )
    if "regimen" in cells:
        table["regimen"] = np.array(cells.columns["regimen"], object)
        cells.refuse(
            radical_cure & (table["regimen"] == "").to_numpy(),
            "regimen",
            "the cell is empty, but radical_cure is 1. Name the regimen.",
        )
    _check_histories(table, cells)
    return Recurrences(table, cells)


def _check_histories(table: pd.DataFrame, cells: Table) -> None:
    """Each patient has episodes 1, 2, ... at one site, and only the last may be censored."""
    ordered = table.sort_values("episode", kind="stable")
    patients = ordered.groupby("id", sort=False)
    expected = (patients.cumcount() + 1).sort_index()

    def refuse(bad: pd.Series, column: str, problem: str) -> None:
        if bad.any():
            row = int(bad.sort_index().idxmax())
            details = problem.format(episode=table["episode"][row], missing=expected[row])
            raise InputError(f"{cells.place(row, column)}: patient {table['id'][row]!r} {details}")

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
