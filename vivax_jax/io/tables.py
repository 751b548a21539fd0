"""The one table reader. Every cell stays text until a column is asked for as something else."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.files import FORMULA_STARTS

Source: TypeAlias = str | os.PathLike | pd.DataFrame

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "."}
_YES, _NO = (
    {"1", "1.0", "y", "yes", "t", "true", "pos", "positive"},
    {"0", "0.0", "n", "no", "f", "false", "neg", "negative"},
)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def column_key(name: object) -> str:
    """Headers match whatever their letter case and spacing."""
    return re.sub(r"[\s_]+", "_", str(name).strip().lower())


@dataclass(frozen=True)
class Table:
    """Columns of text that know where they came from, so that every refusal can name its cell."""

    name: str
    columns: Mapping[str, Sequence[str]]
    headers: Mapping[str, str]  # each column as the user spelt it
    row_numbers: Sequence[int]  # as a spreadsheet shows them

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, row {self.row_numbers[row]}, column {self.headers.get(column, column)!r}"

    def refuse(self, bad: np.ndarray, column: str, problem: str) -> None:
        """Raise for the first bad row. `{value}` in the problem stands for its cell."""
        rows = np.flatnonzero(bad)
        if len(rows):
            message = problem.replace("{value}", repr(self.columns[column][rows[0]]))
            others = f" ({len(rows) - 1:,} more like it.)" if len(rows) > 1 else ""
            raise InputError(f"{self.place(rows[0], column)}: {message}{others}")

    def missing(self, column: str) -> np.ndarray:
        return np.array([cell.lower() in _MISSING for cell in self.columns[column]], bool)

    def labels(self, column: str) -> np.ndarray:
        """Text that may not be empty. NA and 007 are labels like any other."""
        cells = np.array(self.columns[column], object)
        self.refuse(cells == "", column, "the cell is empty. Fill it in.")
        return cells

    def numbers(self, column: str, *, optional: bool = False) -> np.ndarray:
        """Finite numbers, with NaN for missing ones if those are `optional`."""
        missing = self.missing(column)
        if not optional:
            self.refuse(missing, column, "the value is missing. Fill it in.")
        values = np.array([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in self.columns[column]])
        self.refuse(~np.isfinite(values) & ~missing, column, "{value} is not a number. Write it like 12 or 0.5.")
        return values

    def yes_no(self, column: str) -> np.ndarray:
        """Booleans. An empty cell is refused, since it may mean no or may mean not tested."""
        cells = [cell.lower() for cell in self.columns[column]]
        yes, no = (np.array([cell in words for cell in cells], bool) for words in (_YES, _NO))
        self.refuse(~yes & ~no, column, "{value} is neither yes nor no. Write 1 or 0, or yes or no.")
        return yes


def read_table(source: Source, required: Sequence[str], what: str, *, allow_empty: bool = False) -> Table:
    """Read a delimited text file or a DataFrame. `what` names a DataFrame in messages."""
    if isinstance(source, pd.DataFrame):
        name, header = f"The {what} table", [str(label) for label in source.columns]
        rows = [(number, [_cell_text(cell) for cell in row]) for number, row in enumerate(source.to_numpy(object), 1)]
    elif isinstance(source, str | os.PathLike):
        name = str(source)
        rows = _file_rows(Path(source).expanduser())
        if not rows:
            raise InputError(f"{name} is empty. It needs a header row with {_listed(required)}, and rows under it.")
        header = rows.pop(0)[1]
    else:
        raise InputError(f"The {what} must be a file's path or a DataFrame; got a {type(source).__name__}.")

    keys = [column_key(label) for label in header]
    if absent := [column for column in required if column not in keys]:
        raise InputError(f"{name} has no column {_listed(absent)}. Its columns are {_listed(header[:30])}.")
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{name} has two columns named {repeated[0]!r}. Rename or remove one.")
    if not rows and not allow_empty:
        raise InputError(f"{name} has a header but no rows.")
    for number, cells in rows:
        if any(cells[len(keys) :]):
            raise InputError(
                f"{name}, row {number}: {len(cells)} cells under a header of {len(keys)}. "
                "Put quotes around any cell that holds the separator."
            )
        cells.extend([""] * (len(keys) - len(cells)))
    columns = {key: [cells[index] for _, cells in rows] for index, key in enumerate(keys)}
    return Table(name, columns, dict(zip(keys, header, strict=True)), [number for number, _ in rows])


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))  # a missing value turns a column of whole numbers into floats
    return "" if pd.isna(cell) is True else str(cell).strip()


def _unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a label such as =A1 from being a formula."""
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def _file_rows(path: Path) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with its number."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as 'CSV UTF-8'.") from None
    separator = max(",\t;", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        rows = [(number, [_unguarded(cell.strip()) for cell in cells]) for number, cells in enumerate(reader, 1)]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Check its quotation marks.") from None
    return [(number, cells) for number, cells in rows if any(cells)]
