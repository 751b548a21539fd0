"""Find the header among title rows, and refuse rows around it that are not what they seem."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING, column_key

MOST_ROWS = 5_000_000
MOST_COLUMNS = 16_384
SEARCHED_ROWS = 100

Row: TypeAlias = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells
Lacking: TypeAlias = Callable[[Collection[str]], int]  # how many needed columns are not among these keys

_TOTAL = re.compile(r"(grand |sub-?)?total[se]?( g[eé]n[eé]ral| geral)?:?", re.IGNORECASE)
_STATISTIC = re.compile(r"(sum|mean|median|average|count):?", re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]|(in )?(days?|weeks?|months?|years?|count|date|units?|%|-)", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """A header, and under it the rows that are not empty, none shorter than the header."""

    name: str
    header: list[str]
    rows: list[Row]
    separator: str = ""


def require_size(name: str, rows: int, columns: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{name} has more than the limit of {MOST_ROWS:,} rows. Split it.")
    if columns > MOST_COLUMNS:
        raise InputError(f"{name} has more than the limit of {MOST_COLUMNS:,} columns. Remove the unused ones.")


def unfitness(cells: Sequence[str], lacking: Lacking) -> tuple[int, bool]:
    """The header is the first row with the least of this. A lone name is more likely a title."""
    keys = {column_key(cell) for cell in cells[: MOST_COLUMNS + 1]} - {""}
    return lacking(keys), sum(not key[0].isdigit() for key in keys) < 2


def check_surroundings(grid: Grid, above: Sequence[Row]) -> None:
    """Nothing above the header is data, and nothing under it is a header or a unit."""
    named = [at for at, label in enumerate(grid.header) if label]
    sample = [cells for _, cells in grid.rows[:SEARCHED_ROWS]]
    numeric = [at for at in named if all(cells[at][:1].isdigit() or cells[at].lower() in MISSING for cells in sample)]
    numeric = [at for at in numeric if not sample or any(cells[at][:1].isdigit() for cells in sample)]
    for number, cells in above:
        digits = sum(cells[at][:1].isdigit() for at in numeric if at < len(cells))
        if 2 * digits > len(numeric) and 2 * sum(map(bool, cells)) > len(named):
            raise InputError(
                f"{grid.name}, row {number} looks like data but is above the header. Move the header to the top, "
                "or remove the row."
            )
    last, heading = named[-1], grid.header[named[-1]].lower()
    for number, cells in grid.rows:
        if cells[last].lower() == heading and all(cells[at].lower() == grid.header[at].lower() for at in named):
            raise InputError(
                f"{grid.name}, row {number} repeats the header. Remove it if the rows under it are of the same table."
            )
    for number, cells in grid.rows[:1]:
        if all(_UNIT.fullmatch(cell) for cell in cells if cell):
            raise InputError(
                f"{grid.name}, row {number} looks like a row of units. Remove it, after checking that times are in "
                "days and ages in years."
            )


def summary_rows(grid: Grid) -> dict[int, str]:
    """The last rows that look like totals of those above, each with the word that shows it."""
    named, found = [at for at, label in enumerate(grid.header) if label], {}
    for number, cells in grid.rows[-3:]:
        first = next((cells[at] for at in named if cells[at]), "")
        if _TOTAL.fullmatch(first) or (_STATISTIC.fullmatch(first) and not all(cells[at] for at in named)):
            found[number] = first
    return found
