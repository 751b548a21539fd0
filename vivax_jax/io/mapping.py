"""Read a trial's table as its owner keeps it: under other headers, and with some columns left unsaid."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from vivax_jax._checks import require_choice
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.io.cells import column_key, parse_number, stored_text
from vivax_jax.io.columns import Table, listed
from vivax_jax.io.dates import DATE_ORDERS, read_days
from vivax_jax.io.proposal import propose
from vivax_jax.io.tables import Source, read_table

EventCode: TypeAlias = float | str | Sequence[float | str] | None

TIME_UNITS = {"days": 1.0, "weeks": 7.0, "months": DAYS_PER_YEAR / 12, "years": float(DAYS_PER_YEAR), "hours": 1 / 24}

_OTHER_UNIT = re.compile(
    r"(?<![a-z])(?:(?P<weeks>weeks?|wks?)|(?P<months>months?)|(?P<years>years?|yrs?)|(?P<hours>hours?))(?![a-z])"
)
_CENSORING = re.compile(r"cnsr|cens(or(ed|ing)?)?")


@dataclass(frozen=True)
class Form:
    """A kind of table: its plain names, other `spellings` of those, and which names a set of them still lacks."""

    what: str
    names: Sequence[str]
    lacking: Callable[[Collection[str]], list[str]]
    spellings: Mapping[str, str] = field(default_factory=dict)
    remedy: str = ""  # for a table whose headers no option can map


@dataclass(frozen=True)
class Statement:
    """What the user says about their table. The readers' docstrings explain each field."""

    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    arms: Mapping[str, str] = field(default_factory=dict)
    event_codes: tuple[str, ...] = ()
    time_unit: str | None = None
    date_order: str | None = None


def stated(
    columns: Any = None,
    constants: Any = None,
    arms: Any = None,
    event_code: Any = None,
    time_unit: str | None = None,
    date_order: str | None = None,
) -> Statement:
    def texts(name: str, given: Any, example: str) -> dict[str, str]:
        if given is not None and not (isinstance(given, Mapping) and not any(map(np.ndim, given.values()))):
            raise InputError(f"{name} must be like {example}; got {given!r}.")
        return {stored_text(key): stored_text(value) for key, value in (given or {}).items()}

    require_choice("time_unit", time_unit, (None, *TIME_UNITS))
    require_choice("date_order", date_order, (None, *DATE_ORDERS))
    codes = () if event_code is None else event_code if np.ndim(event_code) else [event_code]
    return Statement(
        texts("columns", columns, "{'id': 'subject'}"),
        texts("constants", constants, "{'drug': 'CQ'}"),
        texts("arms", arms, "{'Control': 'CQ', 'Active': 'CQ+tq_5'}"),
        tuple(map(stored_text, codes)),
        time_unit,
        date_order,
    )


def read_stated(source: Source, forms: Sequence[Form], statement: Statement, **reading: Any) -> tuple[Table, Form]:
    """The table under its plain names, and which of the forms it has. Messages still show the user's headers."""
    known = list(dict.fromkeys(name for form in forms for name in (*form.names, *form.spellings)))
    for name in (*statement.columns, *statement.constants):
        if name not in known:
            raise InputError(
                f"There is no plain column {name!r}; they are {', '.join(known)}. Put the plain name first, as in "
                "--column id=subject."
            )
    mapped = {column_key(header) for header in statement.columns.values()}

    def lacks(form: Form, keys: Collection[str]) -> list[str]:
        constants = [form.spellings.get(name, name) for name in statement.constants]
        return form.lacking({*_chosen(form, statement, keys), *constants})

    def lacking(keys: Collection[str]) -> int:
        return len(mapped - set(keys)) + min(len(lacks(form, keys)) for form in forms)

    table = read_table(source, (), forms[0].what, lacking=lacking, **reading)
    for name, header in statement.columns.items():
        if column_key(header) not in table:
            raise InputError(
                f"{table.name} has no column {header!r}, which was given for {name}. Its columns are "
                f"{table.listed_headers()}."
            )
    form = min(
        forms, key=lambda each: (bool(lacks(each, table.columns)), -len(_chosen(each, statement, table.columns)))
    )
    chosen = _chosen(form, statement, table.columns)
    others = {key: key for key in table.columns if key not in chosen.values() and key not in form.names}
    if absent := lacks(form, table.columns):
        proposal = form.remedy or propose(absent, form.names, [table.headers[key] for key in others], chosen)
        raise InputError(
            f"{table.name} has no column {listed(absent)}. Its columns are {table.listed_headers()}. {proposal}"
        )
    columns = {name: table.columns[key] for name, key in (others | chosen).items()}
    headers = {name: table.headers[key] for name, key in (others | chosen).items()}
    for spelling, value in statement.constants.items():
        if (name := form.spellings.get(spelling, spelling)) in chosen:
            raise InputError(f"{table.name} has the column {headers[name]!r}, and {name} is a constant too. Keep one.")
        columns[name], headers[name] = [value] * len(table), f"{name} (a constant)"
    return replace(table, columns=columns, headers=headers), form


def _chosen(form: Form, statement: Statement, keys: Collection[str]) -> dict[str, str]:
    """The key of the header for each plain name. A header that is mapped no longer stands for its own name."""
    mapped = {form.spellings.get(name, name): column_key(header) for name, header in statement.columns.items()}
    own = [key for key in keys if key not in mapped.values()]
    found = {form.spellings[key]: key for key in own if key in form.spellings} | {key: key for key in own}
    return {name: key for name, key in (found | mapped).items() if name in form.names}


def days_per_unit(cells: Table, column: str, statement: Statement) -> float:
    if statement.time_unit is None and (unit := _OTHER_UNIT.search(column_key(cells.headers[column]))):
        raise InputError(
            f"{cells.name}: the column {cells.headers[column]!r} seems to be in {unit.lastgroup}. State its unit with "
            f"--time-unit {unit.lastgroup} (time_unit=), or --time-unit days."
        )
    return TIME_UNITS[statement.time_unit or "days"]


def read_times(cells: Table, columns: Sequence[str], statement: Statement) -> tuple[dict[str, np.ndarray], bool]:
    """Columns of dates, or of numbers in the stated unit, as days; and whether they held dates."""
    days, are_dates = read_days(cells, columns, statement.date_order)
    if are_dates and statement.time_unit not in (None, "days"):
        raise InputError(f"{cells.name} has dates, which need no unit. Leave out --time-unit (time_unit=).")
    unit = 1.0 if are_dates else max(days_per_unit(cells, name, statement) for name in columns)
    return {name: unit * values for name, values in days.items()}, bool(are_dates)


def read_events(cells: Table, column: str, statement: Statement) -> np.ndarray:
    """Whether each row holds one of the event codes or, if none were stated, says yes."""

    def plain(cell: str) -> str | float:
        number = parse_number(cell, "point")
        return cell.casefold() if number is None else number

    distinct = set(cells.columns[column])
    values, codes = set(map(plain, distinct)), set(map(plain, statement.event_codes))
    cells.refuse_errors(column, distinct)
    empty = cells.missing(column) & np.array([cell.lower() != "none" for cell in cells.columns[column]])
    unknown = "the value is missing. If the outcome is unknown, censor the patient on the day they were last seen."
    cells.refuse(empty, column, unknown)
    if codes:
        if absent := [code for code in statement.event_codes if plain(code) not in values]:
            raise InputError(
                f"{cells.name} has no {absent[0]!r} in its column {cells.headers[column]!r}, only "
                f"{listed(sorted(distinct)[:10])}. Give --event-code (event_code=) the value that means a recurrence."
            )
        positive = {cell for cell in distinct if plain(cell) in codes}
        return np.array([cell in positive for cell in cells.columns[column]], bool)
    if _CENSORING.fullmatch(column_key(cells.headers[column])):
        raise InputError(
            f"{cells.name}: the column {cells.headers[column]!r} seems to mark censoring, as CDISC's CNSR does, "
            "where 0 is the event. "
            "Say which value means a recurrence, with --event-code 0 (event_code=0) or another."
        )
    if 2 in values and values <= {1, 2}:
        cells.refuse_cells(
            {cell for cell in distinct if plain(cell) == 2},
            column,
            "{value} is the event in R's 1/2 coding, but means no on many forms. Say which value means a recurrence, "
            "with --event-code 2 (event_code=2) or --event-code 1.",
        )
    try:
        return cells.yes_no(column)
    except InputError as error:
        other_codes = " Or name the values that mean a recurrence with --event-code (event_code=)."
        raise InputError(f"{error}{other_codes * ('neither yes nor no' in str(error))}") from None
