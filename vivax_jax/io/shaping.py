"""Shape a table of cases, surveys or a trial: unfold it, choose its rows, and leave out bad ones."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.cells import column_key, comparable
from vivax_jax.io.columns import BadRows, Table, listed
from vivax_jax.io.mapping import read_stated, wide_part
from vivax_jax.io.reading import LEFT_OUT, tallied
from vivax_jax.io.report import Entry, Report
from vivax_jax.io.statement import Form, Statement
from vivax_jax.io.tables import Source
from vivax_jax.io.vocabulary import resembles

Read = TypeVar("Read")


def read_shaped(
    source: Source, forms: Sequence[Form], statement: Statement, read: Callable[[Table, Form], Read]
) -> Read:
    """Give the shaped table to `read`, again and again without the rows that it rejects if the user allows that."""
    cells, form = _preferred(source, forms, statement)
    cells = replace(cells, places=set(cells.columns.get("place", ())))
    cells = _chosen_rows(_unfolded(cells, form), form, statement)
    entries, whole = list(cells.report.entries), len(cells)
    while True:
        try:
            cells.reject_summaries()
            return read(replace(cells, report=Report(entries)), form)
        except BadRows as error:
            faulty = {_origin(error.table, row): row for row in error.rows[: whole // 2 + 1]}
            bad = np.array([_origin(cells, row) in faulty for row in range(len(cells))])
            if 2 * (len(cells) - bad.sum()) < whole:  # a fault of most rows is no slip
                raise InputError(str(error)) from None
            if not statement.leave_out_bad:
                offer = "To leave out such rows and list them, add --leave-out-bad (leave_out_bad=True)."
                raise InputError(f"{error} {offer}") from None
            reasons = {
                origin: f"In the column {error.table.header_at(row, error.column)!r}, "
                + error.table.about(row, error.column, error.problem)
                for origin, row in faulty.items()
            }
        bad = form.spoilt(cells, bad) if form.spoilt else bad
        for row in np.flatnonzero(bad).tolist():
            reason = reasons.get(_origin(cells, row), "It depends on a row of the same patient that is left out.")
            whose = next((cells.columns[name][row] for name in ("id", "place") if name in cells), "")
            entries.append(Entry(cells.name, cells.row_numbers[row], whose, LEFT_OUT, reason))
        cells = cells.take(np.flatnonzero(~bad))


def _preferred(source: Source, forms: Sequence[Form], statement: Statement) -> tuple[Table, Form]:
    try:
        return read_stated(source, forms, statement)
    except InputError:
        if forms[0].narrower:
            with contextlib.suppress(InputError):
                return read_stated(source, [forms[0].narrower], statement)
        raise


def _origin(cells: Table, row: int) -> tuple[int, str]:
    return cells.row_numbers[row], cells.origins[row] if cells.origins else ""


def _chosen_rows(cells: Table, form: Form, statement: Statement) -> Table:
    by_header = {name: name for name in cells.columns} | {
        column_key(each): name for name, each in cells.headers.items()
    }
    kept, wanted, unwanted = np.ones(len(cells), bool), dict[str, Any](), dict[str, Any]()
    for given, by_column in ((statement.where, wanted), (statement.leave_out, unwanted)):
        for header, values in given.items():
            if (column := by_header.get(column_key(header))) is None:
                raise InputError(
                    f"{cells.name} has no column {header!r} to choose rows by. Its columns are "
                    f"{cells.listed_headers()}."
                )
            by_column[column] = holding(cells, column, values)
            kept &= cells.among(by_column[column], column) == (by_column is wanted)
    if kept.all() and not wanted:
        return cells
    if not kept.any():
        raise InputError(f"{cells.name} has no row that meets all of {form.flag}where and {form.flag}leave-out.")
    for column in wanted | unwanted:
        counts = Counter(cells.columns[column])
        gone = {each: counts[each] for each in counts if each not in wanted.get(column, counts)}
        gone |= {each: counts[each] for each in sorted(unwanted.get(column, ()))}
        header = cells.headers[column]
        cells.report.note(f"Rows are chosen by {header!r}, which leaves out {tallied(gone) or 'none'}.")
        near = [each for each in gone if each not in unwanted.get(column, ()) and resembles(each, wanted[column])]
        problem = (
            f"{{value}} is like a value that is chosen, but is left out. Name it too with {form.flag}where (where=), "
            f"or confirm it with {form.flag}leave-out (leave_out=)."
        )
        cells.doubt(cells.among(near, column), column, problem)
    return _without(cells, (wanted | unwanted).keys() - set(form.names)).take(np.flatnonzero(kept))


def holding(cells: Table, column: str, values: Sequence[str], remedy: str = "") -> set[str]:
    """The column's cells that are one of these values, each of which must be there."""
    found = {cell: comparable(cell) for cell in set(cells.columns[column])}
    for value in (value for value in values if comparable(value) not in found.values()):
        raise InputError(
            f"{cells.name} has no {value!r} in its column {cells.headers[column]!r}, only "
            f"{listed(sorted(found)[:20])}{' and more' if len(found) > 20 else ''}. {remedy}".strip()
        )
    wanted = set(map(comparable, values))
    return {cell for cell in found if found[cell] in wanted}


def _without(cells: Table, names: Collection[str]) -> Table:
    columns = {name: each for name, each in cells.columns.items() if name not in names}
    return replace(cells, columns=columns, headers={name: cells.headers[name] for name in columns})


def _unfolded(cells: Table, form: Form) -> Table:
    """A row for each cell of a wide table."""
    if (wide := wide_part(form, cells.columns, [name for name in cells.columns if name in form.names])) is None:
        return cells
    keys, headers = list(cells.columns), [cells.headers[key] for key in wide.times]
    span = f"{headers[0]} to {headers[-1]}"
    cells.report.note(f"The {len(headers)} columns from {span} are unfolded, and each cell is read as a row.")
    for name in (name for name in form.counts if name in cells):
        raise InputError(
            f"{cells.name}: {cells.headers[name]!r} is one count for a whole row of periods. Give a row for each "
            f"period, or {form.flag}ignore {cells.headers[name]!r} (ignore=)."
        )
    first, *_, last = map(keys.index, wide.times)
    for at, key in enumerate(keys):
        is_alike = first < at < last or (at > last and re.search(r"\d", key))
        if is_alike and key not in (*wide.times, *form.names) and not re.search(r"total|sum|^q\d", key):
            cells.report.note(
                f"{cells.name}: the column {cells.headers[key]!r} stands among those of times, but is not understood "
                f"and is ignored. Head it like them, or confirm that with {form.flag}ignore (ignore=).",
                doubtful=True,
            )
    # In the order of time, which may show fiscal years.
    cell_at = [(row, key) for row in range(len(cells)) for key in wide.times]
    cell_at = sorted(cell_at, key=lambda cell: keys.index(cell[1])) if wide.time == "year" else cell_at
    long = _without(cells, wide.times).take(np.array([row for row, _ in cell_at]))
    columns = {
        wide.time: [wide.times[key] for _, key in cell_at],
        wide.value: [cells.columns[key][row] for row, key in cell_at],
    }
    names = {wide.time: "the headers", wide.value: span}
    if wide.headings:
        columns["heading"], names["heading"] = [wide.headings[key] for _, key in cell_at], "heading"
    return replace(
        long,
        columns={**long.columns, **columns},
        headers={**long.headers, **names},
        unfolded=list(columns),
        origins=[cells.headers[key] for _, key in cell_at],
    )
