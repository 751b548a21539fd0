"""Find the plain columns of a table that its owner keeps under other headers, with some left unsaid."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.cells import column_key
from vivax_jax.io.columns import Table, listed
from vivax_jax.io.dates import read_days
from vivax_jax.io.proposal import propose
from vivax_jax.io.statement import TIME_UNITS, Form, Statement, Wide
from vivax_jax.io.tables import Source, read_table
from vivax_jax.io.vocabulary import UNIT_WORDS, has_word


def read_stated(source: Source, forms: Sequence[Form], statement: Statement) -> tuple[Table, Form]:
    """The table under its plain names, and which of the forms it has. Messages still show the user's headers.

    Columns that are to be added up are named like "cases", "cases 2" and "cases 3". No header's key has a space.
    """
    known = list(dict.fromkeys(name for form in forms for name in (*form.names, *form.spellings)))
    for name in (*statement.columns, *statement.constants):
        if name not in known:
            plain = dict.fromkeys(name for form in forms for name in form.names)
            raise InputError(
                f"There is no plain column {name!r}; they are {', '.join(plain)}. Put the plain name first, as in "
                f"{forms[0].flag}column {known[0]}=HEADER."
            )

    def lacks(form: Form, keys: Collection[str]) -> list[str]:
        names = {*_chosen(form, statement, keys), *(form.spellings.get(name, name) for name in statement.constants)}
        if statement.rows == "count":
            names |= set(form.counts[:1])
        if wide := wide_part(form, keys, names):
            names |= {wide.time, wide.value}
        return form.lacking(names)

    def lacking(keys: Collection[str]) -> int:
        mapped = {key for headers in statement.columns.values() for key in _keys(headers, keys)}
        return len(mapped - set(keys)) + min(len(lacks(form, keys)) for form in forms)

    reading: dict[str, Any] = {name: getattr(statement, name) for name in ("sheet", "encoding", "decimal")}
    table = read_table(
        source, (), forms[0].what, lacking=lacking, allow_empty=forms[0].may_be_empty, allow_summaries=True, **reading
    )
    for use, given in (*statement.columns.items(), *(("ignore", [each]) for each in statement.ignore)):
        if absent := [key for key in _keys(given, table.columns) if key not in table]:
            shown = given[0] if len(given) == 1 and "+" not in given[0] else absent[0]
            raise InputError(
                f"{table.name} has no column {shown!r}, which was given for {use}. Its columns are "
                f"{table.listed_headers()}."
            )
    form = min(
        forms, key=lambda each: (bool(lacks(each, table.columns)), -len(_chosen(each, statement, table.columns)))
    )
    chosen = _chosen(form, statement, table.columns)
    unused = [key for key in table.columns if key not in chosen.values()]
    aside = [key for key in unused if key in form.names or key in map(column_key, statement.ignore)]
    others = {key: key for key in unused if key not in aside}
    if absent := lacks(form, table.columns):
        proposal = propose(absent, form, [table.headers[key] for key in others], chosen)
        raise InputError(
            f"{table.name} has no column {listed(absent)}. Its columns are {table.listed_headers()}. {proposal}"
        )
    for name in (name.split()[0] for name in chosen if " " in name and name.split()[0] not in form.counts):
        raise InputError(f"Only counts can be added up, so give {name} one column.")
    columns = {name: table.columns[key] for name, key in (others | chosen).items()}
    headers = {name: table.headers[key] for name, key in (others | chosen).items()}
    for spelling, value in statement.constants.items():
        if (name := form.spellings.get(spelling, spelling)) in chosen:
            raise InputError(f"{table.name} has the column {headers[name]!r}, and {name} is a constant too. Keep one.")
        columns[name], headers[name] = [value] * len(table), f"{name} (a constant)"
    return replace(table, columns=columns, headers=headers, set_aside=[table.headers[key] for key in aside]), form


def wide_part(form: Form, keys: Collection[str], names: Collection[str]) -> Wide | None:
    wide = form.wide([key for key in keys if key not in names], names) if form.wide and form.lacking(names) else None
    return wide if wide and wide.value not in names and wide.time not in names else None


def _keys(headers: Sequence[str], keys: Collection[str]) -> list[str]:
    """A + joins headers, unless it is part of one."""
    found = []
    for header in headers:
        parts = header.split("+")
        while parts:
            size = next((size for size in range(len(parts), 0, -1) if column_key("+".join(parts[:size])) in keys), 1)
            found.append(column_key("+".join(parts[:size])))
            parts = parts[size:]
    return list(dict.fromkeys(found))


def _chosen(form: Form, statement: Statement, keys: Collection[str]) -> dict[str, str]:
    """The key of the header for each plain name. A header that is mapped no longer stands for its own name."""
    mapped: dict[str, str] = {}
    for spelling, headers in statement.columns.items():
        name, (first, *more) = form.spellings.get(spelling, spelling), _keys(headers, keys)
        mapped |= {name: first} | {f"{name} {at}": key for at, key in enumerate(more, 2)}
    taken = {*mapped.values(), *map(column_key, statement.ignore)}
    own = [key for key in keys if key not in taken]
    found = {form.spellings[key]: key for key in own if key in form.spellings} | {key: key for key in own}
    return {name: key for name, key in (found | mapped).items() if name.partition(" ")[0] in form.names}


def days_per_unit(cells: Table, column: str, statement: Statement) -> float:
    for unit, words in UNIT_WORDS.items():
        if statement.time_unit is None and has_word(cells.headers[column], words):
            raise InputError(
                f"{cells.name}: the column {cells.headers[column]!r} seems to be in {unit}. State its unit with "
                f"--time-unit {unit} (time_unit=), or --time-unit days."
            )
    return TIME_UNITS[statement.time_unit or "days"]


def read_times(cells: Table, columns: Sequence[str], statement: Statement) -> tuple[dict[str, np.ndarray], bool]:
    """Columns of dates, or of numbers in the stated unit, as days; and whether they held dates."""
    days, are_dates = read_days(cells, columns, statement.date_order, statement.calendar)
    if are_dates and statement.time_unit not in (None, "days"):
        raise InputError(f"{cells.name} has dates, which need no unit. Leave out --time-unit (time_unit=).")
    unit = 1.0 if are_dates else max(days_per_unit(cells, name, statement) for name in columns)
    return {name: unit * values for name, values in days.items()}, bool(are_dates)
