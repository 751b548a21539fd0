"""Split text into rows, by whichever separator gives the header that is wanted."""

import csv
import io
import itertools
import re
from collections import Counter
from typing import NamedTuple

from vivax_jax.errors import InputError
from vivax_jax.io.cells import clean, column_key, unguarded
from vivax_jax.io.header import SEARCHED_ROWS, Grid, Lacking, Row, check_surroundings, require_size, unfitness

_SEPARATORS = ",\t;| "
_NOT_DATA = re.compile(r"sep=.?|```\w*")  # Excel's hint, and a code fence
_UNTIDY = re.compile(r"""[^ -~\t\n]|  |'|=\"""")


class _Header(NamedTuple):
    rank: tuple[int, ...]
    separator: str
    cells: list[str]
    above: list[Row]
    number: int
    lines: int  # down to its end


def read_delimited(text: str, name: str, lacking: Lacking) -> Grid:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    require_size(name, text.count("\n") - SEARCHED_ROWS)
    top = list(itertools.islice(io.StringIO(text[:2_000_000]), SEARCHED_ROWS))
    candidates = [found for separator in _SEPARATORS if (found := _find_header(top, separator, lacking))]
    if not candidates:
        return Grid(name, [], [])
    header = min(candidates, key=lambda found: found.rank)
    require_size(name, 0, len(header.cells))
    if header.rank[0]:
        return Grid(name, header.cells, [])
    body, separator = text[sum(map(len, top[: header.lines])) :], header.separator
    require_size(name, body.strip("\n").count("\n") + 1)
    if len(header.cells) == 1 and not re.match(r'"?1"?,.*\n"?2"?,', body):
        separator = "\t"  # in a lone column a comma is a decimal one, unless it follows row numbers
    rows = _split(body, name, separator, header)
    named = max(at for at, label in enumerate(header.cells, 1) if label)
    if _has_row_names(rows, len(header.cells), separator, body):
        rows = [(number, cells[1:]) for number, cells in rows]
    # Separators left after the last column are harmless, unless a decimal comma may have pushed a cell out.
    last_is_needed = lacking({column_key(label) for label in header.cells[: named - 1]}) > 0
    _check_widths(rows, name, len(header.cells), named, may_trail=separator != "," or last_is_needed)
    grid = Grid(name, header.cells[:named], rows, separator)
    check_surroundings(grid, header.above)
    return grid


def _find_header(lines: list[str], separator: str, lacking: Lacking) -> _Header | None:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    best, above = None, list[Row]()
    try:
        for number, raw in enumerate(reader, 1):
            cells = [unguarded(clean(cell)) for cell in raw]
            if not any(cells) or _NOT_DATA.fullmatch(cells[0]):
                continue
            lacks, lone = unfitness(cells, lacking)
            # Spaces also part the words of titles and headers, so they separate only when nothing else will do.
            rank = (lacks, separator == " ", lone, number, -len(cells))
            is_torn = separator == " " and lacks and any(mark in cell for cell in cells for mark in ",;")
            if not is_torn and (best is None or rank < best.rank):
                best = _Header(rank, separator, cells, above.copy(), number, reader.line_num)
            if not lacks and not lone:
                break
            above.append((number, cells))
    except csv.Error:
        pass  # a cell too long for a header
    return best


def _split(body: str, name: str, separator: str, header: _Header) -> list[Row]:
    quoted = '"' in body
    if quoted and separator != " ":
        body = re.sub(rf'" +(?=[{separator}\n]|$)', '"', body)
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    tidy = not _UNTIDY.search(body) and (separator == "\t" or "\t" not in body)
    rows, number, lines = [], header.number, 0
    try:
        for number, raw in enumerate(reader, header.number + 1):
            spans_lines, lines = reader.line_num > lines + 1, reader.line_num
            if spans_lines and any("\n" in cell and cell.count(separator) >= len(header.cells) - 1 for cell in raw):
                raise InputError(
                    f"{name}, row {number}: a quoted cell runs on over what looks like another row. Check its "
                    "quotation marks, or remove the line break."
                )
            cells = list(map(str.strip, raw)) if tidy and not spans_lines else [unguarded(clean(cell)) for cell in raw]
            if any(cells):
                rows.append((number, cells))
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number + 1}: {error}. Check its quotation marks, and that the file is whole."
        ) from None
    return rows[:-1] if rows and rows[-1][1] == ["```"] else rows


def _has_row_names(rows: list[Row], width: int, separator: str, body: str) -> bool:
    """R's write.table gives its row numbers no header. A stray comma or space could mimic that, but not in quotes."""
    return (
        (separator in "\t;" or body.startswith('"'))
        and all(len(cells) == width + 1 and cells[0].isdigit() for _, cells in rows)
        and any(cells[-1] for _, cells in rows)
        and len({cells[0] for _, cells in rows}) == len(rows)
    )


def _check_widths(rows: list[Row], name: str, width: int, named: int, may_trail: bool) -> None:
    """Every row is as wide as the header, give or take empty cells that all rows end with."""
    widths = Counter(len(cells) for _, cells in rows)
    usual = max(widths, key=widths.__getitem__, default=width)
    if usual < named or (usual > width and not may_trail):
        usual = width
    for number, cells in rows:
        if len(cells) != usual or any(cells[width:]):
            short = len(cells) < usual
            remedy = (
                "The row may be cut short. Give it every cell, even empty ones, or remove it if it is a note."
                if short
                else "Put quotes around any cell that holds the separator, such as a number with a comma."
            )
            others = f" and beside rows of {usual}" if usual != width else ""
            raise InputError(f"{name}, row {number}: {len(cells)} cell(s) under a header of {width}{others}. {remedy}")
