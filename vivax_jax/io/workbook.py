"""Read the one sheet of an .xlsx workbook that holds the table. openpyxl loads only here."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MERGED, UNCALCULATED, StoredNumber, column_key, stored_text, unguarded
from vivax_jax.io.formulas import Formula, uncalculated_cells
from vivax_jax.io.header import SEARCHED_ROWS, Grid, Lacking, Row, check_surroundings, require_size, unfitness
from vivax_jax.io.text import MOST_BYTES


def read_workbook(data: bytes, name: str, lacking: Lacking, sheets: Sequence[str]) -> Grid:
    """`sheets` are the only ones to look at, if there are any."""
    try:
        _check_archive(data, name)
        with warnings.catch_warnings(action="ignore"), _opened(data, values=True) as book:  # of styles that it drops
            sheet = _choose(book.worksheets, name, lacking, sheets)
            name = f"{name}, sheet {sheet.title!r}"
            rows = _whole_sheet(sheet, data)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails anywhere in zip, XML or openpyxl
        raise InputError(
            f"{name} is damaged, or not an .xlsx workbook ({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None
    if not rows:
        return Grid(name, [], [])
    at = min(range(min(len(rows), SEARCHED_ROWS)), key=lambda row: unfitness(rows[row][1], lacking))
    header = rows[at][1]
    require_size(name, len(rows), len(header))
    grid = Grid(name, header, [(number, cells + [""] * (len(header) - len(cells))) for number, cells in rows[at + 1 :]])
    if not unfitness(header, lacking)[0]:
        check_surroundings(grid, rows[:at])
    return grid


def _check_archive(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{name} is a zip archive but not an .xlsx workbook (perhaps .ods, .xlsb or .numbers). Unpack it, "
                "or save it as .xlsx or CSV."
            )
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise InputError(f"{name} unpacks to over the limit of {MOST_BYTES // 10**6} MB. Save the sheet as CSV.")


def _opened(data: bytes, *, values: bool) -> contextlib.closing[Any]:
    import openpyxl

    return contextlib.closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values))


def _choose(available: Sequence[Any], name: str, lacking: Lacking, wanted: Sequence[str]) -> Any:
    keys = {column_key(title) for title in wanted}
    sheets = [sheet for sheet in available if not keys or column_key(sheet.title) in keys]
    if not sheets:
        raise InputError(f"{name} has no sheet {' or '.join(map(repr, wanted))}. Its sheets are {_titles(available)}.")
    lacks = {}
    for sheet in sheets:
        if top := [cells for _, cells in itertools.islice(_rows(sheet), SEARCHED_ROWS) if any(cells)]:
            lacks[sheet] = min(unfitness(cells, lacking)[0] for cells in top)
    best = min(lacks, key=lacks.__getitem__, default=sheets[0])
    # A sheet with one misspelt header may well be the one that is meant.
    rivals = [sheet for sheet, count in lacks.items() if count <= (lacking(()) > 2)]
    if len(rivals) > 1 and not lacks[best]:
        raise InputError(f"{name}: the table could be in sheets {_titles(rivals)}. Choose with --sheet (sheet=).")
    if best.sheet_state != "visible" and not keys:
        raise InputError(f"{name}: the likeliest sheet, {best.title!r}, is hidden. Choose with --sheet (sheet=).")
    return best


def _titles(sheets: Sequence[Any]) -> str:
    return ", ".join(repr(sheet.title) + (" (hidden)" if sheet.sheet_state != "visible" else "") for sheet in sheets)


def _cells(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # some programs state too few rows
    return enumerate(sheet.iter_rows(), 1)


def _rows(sheet: Any) -> Iterator[Row]:
    return ((number, [_text(cell) for cell in cells]) for number, cells in _cells(sheet))


def _text(cell: Any) -> str:
    """The stored value, except where the format shows that a number is or was an identifier."""
    text = stored_text(cell.value)
    if isinstance(text, StoredNumber):
        shown = cell.number_format or ""
        if re.fullmatch("00+", shown) and text.isdigit():
            return StoredNumber(text.zfill(len(shown)))
        return StoredNumber(f"{cell.value:.16E}") if "E+" in shown else text
    return unguarded(text)


def _formulas(sheet: Any, data: bytes) -> list[Formula]:
    with _opened(data, values=False) as book:
        return [
            Formula(number, at, written.value, stored)
            for (number, formulas), (_, values) in zip(_cells(book[sheet.title]), _cells(sheet), strict=True)
            for at, (written, stored) in enumerate(zip(formulas, values, strict=True))
            if written.data_type == "f"
        ]


def _whole_sheet(sheet: Any, data: bytes) -> list[Row]:
    """The rows that are not empty. Merged cells and uncalculated formulas would pass for empty cells or zeros."""
    from openpyxl.utils import range_boundaries

    rows = dict(_rows(sheet))
    with sheet._get_source() as part:  # the streaming reader has no public way to the merged ranges
        xml = part.read()
    if re.search(rb"<(\w+:)?f[ >/]", xml):
        for number, at in list(uncalculated_cells(_formulas(sheet, data), rows, data)):
            rows[number].extend([""] * (at + 1 - len(rows[number])))
            rows[number][at] = UNCALCULATED
    filled = {number: cells for number, cells in rows.items() if any(cells)}
    for merged in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        column, first, _, last = range_boundaries(merged.decode())
        value = next(iter(filled.get(first, [])[column - 1 : column]), "")
        for number in filled.keys() & range(first + 1, min(last, len(rows)) + 1):
            filled[number].extend([""] * (column - len(filled[number])))
            filled[number][column - 1] = MERGED if isinstance(value, StoredNumber) else value
    return list(filled.items())
