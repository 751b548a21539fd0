"""The account of every record that was not used exactly as written."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd


class Entry(NamedTuple):
    file: str
    row: int  # 0 for the study as a whole
    id: str
    action: str
    reason: str


class Report:
    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries = list(entries)

    def add(self, record: Any, action: str, reason: str) -> None:
        """`record` is anything with a file, a row and an id."""
        self.entries.append(Entry(record.file, int(record.row), record.id, action, reason))

    def add_all(self, records: pd.DataFrame, action: str, reason: str) -> None:
        for record in records.itertuples():
            self.add(record, action, reason)

    def note(self, reason: str, *, doubtful: bool = False) -> None:
        self.entries.append(Entry("", 0, "", "warning" if doubtful else "note", reason))

    def doubts(self) -> list[str]:
        return [entry.reason for entry in self.entries if entry.action == "warning"]

    def table(self) -> pd.DataFrame:
        ordered = sorted(self.entries, key=lambda entry: (entry.file, entry.row))
        return pd.DataFrame(ordered, columns=Entry._fields).astype({"row": int})
