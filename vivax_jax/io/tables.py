"""The one table reader, for delimited text, .xlsx workbooks and DataFrames."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import DECIMALS, column_key, stored_text
from vivax_jax.io.columns import Table, listed
from vivax_jax.io.delimited import read_delimited
from vivax_jax.io.header import Grid, Lacking, require_size, summary_rows
from vivax_jax.io.text import decode, read_bytes, require_encoding
from vivax_jax.io.workbook import read_workbook

__all__ = ["Sheets", "Source", "Table", "column_key", "read_table"]

Source: TypeAlias = str | os.PathLike | pd.DataFrame
Sheets: TypeAlias = str | Sequence[str] | None


def read_table(
    source: Source,
    required: Sequence[str],
    what: str,
    *,
    allow_empty: bool = False,
    lacking: Lacking | None = None,
    allow_summaries: bool = False,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a file or a DataFrame. Public readers pass on the last three options under the same names.

    Args:
        source: The table.
        required: Columns that must be there. They also tell the header from titles, and the sheet from others.
        what: Names a DataFrame in messages.
        allow_empty: Whether a header alone will do.
        lacking: Counts the needed columns that a header lacks, where those go by several names. The caller
            then refuses a table that lacks any, which may come back without its rows.
        allow_summaries: Whether the caller will reject rows of totals, once it has chosen its rows.
        sheet: The sheet of a workbook, or several to look among.
        encoding: Of a text file without a byte-order mark.
        decimal: "point" or "comma".
    """
    require_encoding(encoding)
    if decimal not in (None, *DECIMALS):
        raise InputError(f"decimal must be 'point' or 'comma'; got {decimal!r}.")
    sheets: list = [] if sheet is None else list(sheet) if isinstance(sheet, list | tuple) else [sheet]
    if not all(isinstance(title, str) for title in sheets):
        raise InputError(f"sheet must be a sheet's name, or a list of names; got {sheet!r}.")
    lacking = lacking or (lambda keys: sum(column not in keys for column in required))

    if isinstance(source, pd.DataFrame):
        grid = _from_frame(source, f"The {what} table")
    elif isinstance(source, str | os.PathLike):
        name, data = str(source), read_bytes(Path(os.path.expanduser(source)))
        if data.startswith(b"PK\x03\x04"):
            grid = read_workbook(data, name, lacking, sheets)
        else:
            grid = read_delimited(decode(data, name, encoding), name, lacking)
        if not grid.header:
            needed = f" with {listed(required)}" if required else ""
            raise InputError(f"{grid.name} is empty. It needs a header row{needed}, and rows under it.")
    else:
        raise InputError(f"The {what} must be a file's path or a DataFrame; got a {type(source).__name__}.")

    keys = [column_key(label) for label in grid.header]
    table = Table(
        grid.name,
        {key: [cells[at] for _, cells in grid.rows] for at, key in enumerate(keys) if key},
        {key: str(label) for key, label in zip(keys, grid.header, strict=True) if key},
        [number for number, _ in grid.rows],
        decimal,
        grid.separator == ",",
        {} if isinstance(source, pd.DataFrame) else summary_rows(grid),
    )
    table.require(required)
    if lacking(keys):
        return table
    if not allow_summaries:
        table.reject_summaries()
    if repeated := [key for key, count in Counter(keys).items() if key and count > 1]:
        raise InputError(f"{grid.name} has two columns named {repeated[0]!r}. Rename or remove one.")
    if not grid.rows and not allow_empty:
        raise InputError(f"{grid.name} has a header but no rows.")
    return table


def _from_frame(frame: pd.DataFrame, name: str) -> Grid:
    """Named levels of the index count as columns. Rows are numbered from 1."""
    require_size(name, *frame.shape)
    keys = {column_key(label) for label in frame.columns}
    if levels := [level for level in frame.index.names if level is not None and column_key(level) not in keys]:
        frame = frame.reset_index(levels, allow_duplicates=True)
    texts: dict[tuple, str] = {}

    def text(value: object) -> str:
        """Most plain values come many times."""
        if type(value) not in (str, int, float, bool):
            return stored_text(value)
        if (key := (type(value), value)) not in texts:
            texts[key] = stored_text(value)
        return texts[key]

    rows = ((number, list(map(text, row))) for number, row in enumerate(frame.to_numpy(object).tolist(), 1))
    return Grid(name, [str(label) for label in frame.columns], [row for row in rows if any(row[1])])
