"""A column that says whether there was vivax, or a recurrence."""

import shlex
from collections.abc import Collection

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.cells import comparable
from vivax_jax.io.columns import NO, Table, listed
from vivax_jax.io.shaping import holding
from vivax_jax.io.statement import Statement
from vivax_jax.io.vocabulary import (
    CENSORING,
    MAYBE_POSITIVE,
    OTHER_SPECIES,
    has_word,
    is_denial,
    names_vivax,
    resembles,
    words_of,
)


def read_events(cells: Table, column: str, statement: Statement, *, of_tests: bool = False) -> np.ndarray:
    """Whether each row holds one of the event codes or, if none were stated, says yes."""
    distinct = set(cells.columns[column])
    cells.refuse_errors(column, distinct)
    empty = cells.missing(column) & np.array([cell.lower() != "none" for cell in cells.columns[column]], bool)
    unknown = "the value is missing. If the outcome is unknown, censor the patient on the day they were last seen."
    cells.reject(empty & ~cells.among({"-"} if "+" in distinct else statement.negative_code, column), column, unknown)
    if statement.event_code:
        remedy = "Give --event-code (event_code=) the value that means a recurrence."
        positive = holding(cells, column, statement.event_code, remedy)
        negative = holding(cells, column, statement.negative_code)
        if both := sorted(positive & negative):
            raise InputError(f"{both[0]!r} is given both as an event code and as a negative code. Keep one.")
        _check_negatives(cells, column, distinct - positive - negative, positive, of_tests)
        return cells.among(positive, column)
    if statement.negative_code:
        raise InputError("--negative-code (negative_code=) needs --event-code (event_code=) as well.")
    if has_word(cells.headers[column], CENSORING):
        raise InputError(
            f"{cells.name}: the column {cells.headers[column]!r} seems to mark censoring, as CDISC's CNSR does, "
            "where 0 is the event. "
            "Say which value means a recurrence, with --event-code 0 (event_code=0) or another."
        )
    if 2 in (values := set(map(comparable, distinct))) and values <= {1, 2}:
        cells.refuse_cells(
            {cell for cell in distinct if comparable(cell) == 2},
            column,
            "{value} is the event in R's 1/2 coding, but means no on many forms. Say which value means a recurrence, "
            "with --event-code 2 (event_code=2) or --event-code 1.",
        )
    return cells.yes_no(column, "Or name the values that mean a recurrence with --event-code (event_code=).")


def _check_negatives(cells: Table, column: str, others: set[str], positive: Collection[str], of_tests: bool) -> None:
    """A trial's outcomes may be told apart on purpose, as a likely from a sure relapse, so those are only doubted."""
    words = {cell: words_of(cell) for cell in others if not is_denial(cell)}
    coded, is_of_vivax = set(map(words_of, positive)), of_tests or any(map(names_vivax, positive))
    surely = {cell for cell, own in words.items() if own in coded or (is_of_vivax and names_vivax(cell))}
    maybe = {cell for cell, own in words.items() if resembles(cell, positive) or MAYBE_POSITIVE.search(own)}
    if of_tests and not surely | maybe:
        known = {cell for cell, own in words.items() if NO.fullmatch(own) or OTHER_SPECIES.search(own) or not own}
        unknown = sorted(cell for cell in words.keys() - known if isinstance(comparable(cell), str))
        # The commonest result of a trial is surely the negative one.
        commonest = max(others, key=cells.columns[column].count, default="")
        problem = "{value} is read as negative. Confirm that with --negative-code (negative_code=), or empty the cell."
        cells.doubt(cells.among(set(unknown) - {commonest}, column), column, problem)
    if doubtful := sorted(surely | maybe):
        flags = shlex.join(word for cell in doubtful[:6] for word in ("--event-code", cell))
        problem = (
            f"{listed(doubtful)} would be read as negative. If that is wrong, add {flags} (event_code=), or empty the "
            "cells of unknown results. If it is right, say so with --negative-code (negative_code=)."
        )
        (cells.refuse if surely or of_tests else cells.doubt)(cells.among(doubtful, column), column, problem)
