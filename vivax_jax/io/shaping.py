"""Shape a table of cases, surveys or a trial: choose rows, unfold it, add or count, and leave out bad rows."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import column_key, comparable, resembles
from vivax_jax.io.columns import BadRows, Table, listed
from vivax_jax.io.mapping import read_stated, wide_part
from vivax_jax.io.reading import LEFT_OUT, tallied
from vivax_jax.io.report import Entry, Report
from vivax_jax.io.statement import Form, Statement
from vivax_jax.io.tables import Source

Read = TypeVar("Read")

_TOTAL = re.compile(r"(grand |sub-?)?total[se]?\b.*|all( \w+)?|both( sexes)?|tod[oa]s|tous|overall|national")


def read_shaped(
    source: Source, forms: Sequence[Form], statement: Statement, read: Callable[[Table, Form], Read]
) -> Read:
    """Give the shaped table to `read`, again and again without the rows that it rejects if the user allows that."""
    cells, form = read_stated(source, forms, statement)
    cells = replace(cells, places=set(cells.columns.get("place", ())))
    cells = _unfolded(_chosen_rows(cells, form, statement), form)
    entries, whole = list(cells.report.entries), len(cells)
    while True:
        try:
            cells.reject_summaries()
            return read(replace(cells, report=Report(entries)), form)
        except BadRows as error:
            reasons = {
                _origin(error.table, row): f"In the column {error.table.header_at(row, error.column)!r}, "
                + error.table.about(row, error.column, error.problem)
                for row in error.rows[: whole // 2 + 1]
            }
            bad = np.array([_origin(cells, row) in reasons for row in range(len(cells))])
            if 2 * (len(cells) - bad.sum()) < whole:  # a fault of most rows is no slip
                raise InputError(str(error)) from None
            if not statement.leave_out_bad:
                offer = "To leave out such rows and list them, add --leave-out-bad (leave_out_bad=True)."
                raise InputError(f"{error} {offer}") from None
        bad = form.spoilt(cells, bad) if form.spoilt else bad
        for row in np.flatnonzero(bad).tolist():
            reason = reasons.get(_origin(cells, row), "It depends on a row of the same patient that is left out.")
            whose = next((cells.columns[name][row] for name in ("id", "place") if name in cells), "")
            entries.append(Entry(cells.name, cells.row_numbers[row], whose, LEFT_OUT, reason))
        cells = cells.take(np.flatnonzero(~bad))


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
    first, *_, last = map(keys.index, wide.times)
    for key in keys[first:last]:
        if key not in wide.times and not re.search(r"total|sum|^q\d", key):
            cells.report.note(
                f"{cells.name}: the column {cells.headers[key]!r} stands among those of times, but is not understood "
                f"and is ignored. Head it like them, or confirm that with {form.flag}ignore (ignore=).",
                doubtful=True,
            )
    long = _without(cells, wide.times).take(np.repeat(np.arange(len(cells)), len(headers)))
    values = [cell for row in zip(*(cells.columns[key] for key in wide.times), strict=True) for cell in row]
    return replace(
        long,
        columns={**long.columns, wide.time: list(wide.times.values()) * len(cells), wide.value: values},
        headers={**long.headers, wide.time: "the headers", wide.value: span},
        unfolded=(wide.time, wide.value),
        origins=headers * len(cells),
    )


def read_counts(
    cells: Table, name: str, form: Form, statement: Statement, words: Mapping[str, str] | None = None
) -> np.ndarray:
    """Each row's count, with NaN if it is empty. In a table of people it is yes or no, or one of the other `words`."""
    parts = [key for key in cells.columns if key.partition(" ")[0] == name]
    if statement.rows == "count" and name == form.counts[0]:
        if parts:
            raise InputError(
                f"{cells.name} has the counts {cells.headers[name]!r}, so its rows are not people. Use "
                f"{form.flag}rows add (rows='add')."
            )
        return np.ones(len(cells))
    if statement.rows == "count":
        meant = {
            cell: next((to for word, to in (words or {}).items() if re.match(word, column_key(cell))), cell)
            for cell in set(cells.columns[name])
        }
        answers = cells.with_columns(name, answer=[meant[cell] for cell in cells.columns[name]])
        filled, found = np.flatnonzero(~answers.missing("answer")), np.full(len(cells), np.nan)
        found[filled] = answers.take(filled).yes_no("answer")
        return found
    values = pd.DataFrame({key: cells.counts(key, optional=True) for key in parts})
    return _sums(cells, name, values.sum(axis=1), values.count(axis=1), len(parts), statement).to_numpy()


def _sums(cells: Table, name: str, sums: pd.Series, filled: pd.Series, parts: Any, statement: Statement) -> pd.Series:
    partial = (filled > 0) & (filled < parts)
    if statement.blank is None and partial.any():
        cells.report.note(
            f"{cells.name}: {partial.sum():,} of the sums for {name} take an empty cell as 0, and are too low if it "
            "was not reported. Write 0 there or, in a table of cases, give --blank zero or --blank missing (blank=).",
            doubtful=True,
        )
    return sums.mask((filled == 0) | (partial & (statement.blank == "missing"))).astype(float)


def added_rows(cells: Table, rows: pd.DataFrame, keys: list[str], form: Form, statement: Statement) -> pd.DataFrame:
    """One row for each value of the `keys`, with the sums of its counts, and the first row's index and other values."""
    if statement.rows is None:
        return rows
    for column in dividers(cells, rows, keys, form) if statement.rows == "add" else ():
        totals = sorted(cell for cell in set(cells.columns[column]) if _TOTAL.fullmatch(cell.lower()))
        problem = (
            f"{{value}} looks like the total of other rows, which would be counted twice. Give {form.flag}leave-out "
            f"'{cells.headers[column]}={totals[0] if totals else ''}' (leave_out=), or {form.flag}where for it alone."
        )
        cells.refuse_cells(totals, column, problem)
    groups, first = rows.groupby(keys, sort=False), rows.drop_duplicates(keys).copy()
    sizes = groups.size()
    for name in (name for name in form.counts if name in rows):
        first[name] = _sums(cells, name, groups[name].sum(), groups[name].count(), sizes, statement).to_numpy()
    each = f"{sizes.min():,}" if sizes.min() == sizes.max() else f"{sizes.min():,} to {sizes.max():,}"
    done = "counted, as one person each," if statement.rows == "count" else "added"
    cells.report.note(f"{len(rows):,} rows are {done} into {len(first):,} totals, of {each} rows each.")
    return first


def dividers(cells: Table, rows: pd.DataFrame, keys: list[str], form: Form) -> list[str]:
    """The unused columns that tell apart rows with the same `keys`, from the one that tells most."""
    unused = [name for name in cells.columns if name.partition(" ")[0] not in form.names]
    alike = rows.duplicated(keys).sum()
    left = {name: rows[keys].assign(_other=cells.columns[name]).duplicated().sum() for name in unused}
    return sorted(
        (name for name in unused if left[name] < alike), key=lambda name: (left[name], len(set(cells.columns[name])))
    )
