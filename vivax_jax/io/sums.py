"""Add up the counts in several columns or rows, or count rows of people."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import DASHES
from vivax_jax.io.columns import Table
from vivax_jax.io.reading import counted
from vivax_jax.io.statement import Form, Statement
from vivax_jax.io.unused import unused
from vivax_jax.io.vocabulary import TOTAL, words_of

UNKNOWN = np.inf  # a count that is written as missing where gaps are zeros. It makes any sum of it unknown too.


def read_counts(
    cells: Table, name: str, form: Form, statement: Statement, words: Mapping[str, str] | None = None
) -> np.ndarray:
    """Each row's count, with NaN if it is empty. In a table of people it is `read_answers`."""
    parts = [key for key in cells.columns if key.partition(" ")[0] == name]
    if statement.rows == "count" and name != form.counts[0]:
        return read_answers(cells, name, words or {})
    if statement.rows == "count":
        if parts:
            raise InputError(
                f"{cells.name} has the counts {cells.headers[name]!r}, so its rows are not people. Use "
                f"{form.flag}rows add (rows='add')."
            )
        return np.ones(len(cells))
    values = pd.DataFrame({key: cells.counts(key, optional=True) for key in parts})
    for key in parts if statement.gaps == "zero" and statement.blank != "zero" else ():
        values.loc[cells.missing(key) & ~cells.among({"", *DASHES}, key), key] = UNKNOWN
    return _sums(cells, name, values.sum(axis=1), values.count(axis=1), len(parts), statement).to_numpy()


def read_answers(cells: Table, name: str, words: Mapping[str, str]) -> np.ndarray:
    """1 for yes, 0 for no and NaN for neither. `words` gives the meaning of other words, by pattern."""
    meant = {
        cell: next((to for word, to in words.items() if re.search(word, words_of(cell))), cell)
        for cell in set(cells.columns[name])
    }
    answers = cells.with_columns(name, answer=[meant[cell] for cell in cells.columns[name]])
    filled, found = np.flatnonzero(~answers.missing("answer")), np.full(len(cells), np.nan)
    found[filled] = answers.take(filled).yes_no("answer")
    return found


def _sums(cells: Table, name: str, sums: pd.Series, filled: pd.Series, parts: Any, statement: Statement) -> pd.Series:
    partial, blank = (filled > 0) & (filled < parts), statement.blank or statement.gaps
    if blank is None and partial.any():
        cells.report.note(
            f"{cells.name}: {partial.sum():,} of the sums for {name} take an empty or absent part as 0, and are too "
            "low if it was not reported. Write 0 there or, in a table of cases, give --blank zero or --blank missing "
            "(blank=).",
            doubtful=True,
        )
    return sums.mask((filled == 0) | (partial & (blank == "missing"))).astype(float)


def added_rows(cells: Table, rows: pd.DataFrame, keys: list[str], form: Form, statement: Statement) -> pd.DataFrame:
    """One row for each value of the `keys`, with the sums of its counts, and the first row's index and other values.

    A column `parts`, if there is one, gives the number of rows in a whole sum.
    """
    if statement.rows is None:
        return rows
    names = [name for name in form.counts if name in rows]
    if statement.rows == "add":
        _check_for_doubles(cells, rows, keys, names[0], form)
    groups, first = rows.groupby(keys, sort=False), rows.drop_duplicates(keys).copy()
    sizes = groups.size()
    for name in names:
        parts = groups["parts"].max() if "parts" in rows and name == names[0] else sizes
        first[name] = _sums(cells, name, groups[name].sum(), groups[name].count(), parts, statement).to_numpy()
    each = counted(sizes.max(), "rows") if sizes.min() == sizes.max() else f"{sizes.min():,} to {sizes.max():,} rows"
    done = "counted, as one person each," if statement.rows == "count" else "added"
    cells.report.note(f"{len(rows):,} rows are {done} into {counted(len(first), 'totals')}, of {each} each.")
    return first


def _check_for_doubles(cells: Table, rows: pd.DataFrame, keys: list[str], name: str, form: Form) -> None:
    for column in (apart := dividers(cells, rows, keys, form)):
        if totals := total_labels(np.array(cells.columns[column], object), rows[name]):
            problem = (
                f"{{value}} looks like the total of other rows, and would count twice. Give {form.flag}leave-out "
                f"'{cells.headers[column]}={totals[0]}' (leave_out=), or {form.flag}where for it alone."
            )
            cells.refuse_cells(totals, column, problem)
    # Small counts are often equal by chance.
    copies = pd.DataFrame(cells.columns).duplicated().to_numpy() & (rows[name] > 2).to_numpy()
    if copies.sum() > (2 if apart else max(2, rows.duplicated(keys).sum() / 2)):
        cells.doubt(copies, next(iter(cells.columns)), "this row is a copy of an earlier one, and is added to it.")


def total_labels(labels: np.ndarray, counts: pd.Series) -> list[str]:
    """Those that are words for a total, or whose counts equal the sum of two or more others."""
    sums = counts.replace(UNKNOWN, 0).groupby(labels).sum()
    is_sum = (2 * sums == sums.sum()) & (sums >= 100) & ((sums > 0).sum() > 2)
    return [label for label in sums.index if len(sums) > 1 and (is_sum[label] or TOTAL.fullmatch(words_of(label)))]


def dividers(cells: Table, rows: pd.DataFrame, keys: list[str], form: Form) -> list[str]:
    """The unused columns that tell apart rows with the same `keys`, from the one that tells most."""
    alike = rows.duplicated(keys).sum()
    left = {name: rows[keys].assign(_other=cells.columns[name]).duplicated().sum() for name in unused(cells, form)}
    return sorted(
        (name for name in left if left[name] < alike), key=lambda name: (left[name], len(set(cells.columns[name])))
    )
