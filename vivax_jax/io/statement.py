"""What a user says about their table, and what a reader says about the kind of table that it takes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vivax_jax._checks import require_choice
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.io.calendars import CALENDARS, GREGORIAN
from vivax_jax.io.cells import stored_text
from vivax_jax.io.columns import Table
from vivax_jax.io.periods import DATE_ORDERS

EventCode: TypeAlias = float | str | Sequence[float | str] | None
Headers: TypeAlias = Mapping[str, str | Sequence[str]] | None
Choice: TypeAlias = Mapping[str, Any] | None
Ignored: TypeAlias = str | Sequence[str] | None

TIME_UNITS = {"days": 1.0, "weeks": 7.0, "months": DAYS_PER_YEAR / 12, "years": float(DAYS_PER_YEAR), "hours": 1 / 24}


class Wide(NamedTuple):
    """A table with a column for each time: the plain names for the times and the cells, and each column's time."""

    time: str
    value: str
    times: Mapping[str, str]
    headings: Mapping[str, str] | None = None  # what each column says before its time, as in "Pv January 2021"


@dataclass(frozen=True)
class Form:
    """A kind of table: its plain names, other `spellings` of those, and which names a set of them still lacks."""

    what: str
    names: Sequence[str]
    lacking: Callable[[Collection[str]], list[str]]
    spellings: Mapping[str, str] = field(default_factory=dict)
    counts: Sequence[str] = ()  # the names that can be added up. A row for each person is one of the first.
    wide: Callable[[Sequence[str], Collection[str]], Wide | None] | None = None  # from the other keys, and the names
    spoilt: Callable[[Table, np.ndarray], np.ndarray] | None = None  # the rows that must go with bad ones
    flag: str = "--"  # how its options start on the command line
    qualifier: str = ""  # what its plain names start with there, if one option serves several tables
    may_be_empty: bool = False
    narrower: "Form | None" = None  # which is preferred among sheets, as monthly cases are to their yearly totals


@dataclass(frozen=True)
class Statement:
    """The readers' docstrings explain each field."""

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    arms: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    leave_out: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    event_code: Sequence[str] = ()
    negative_code: Sequence[str] = ()
    leave_out_bad: bool = False
    rows: str | None = None
    gaps: str | None = None
    blank: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    calendar: str = GREGORIAN
    sheet: Any = None
    encoding: str | None = None
    decimal: str | None = None


_EXAMPLES = {
    "columns": "{'id': 'subject'}",
    "where": "{'species': 'vivax'}",
    "leave_out": "{'place': 'Unknown'}",
    "constants": "{'drug': 'CQ'}",
    "arms": "{'Control': 'CQ', 'Active': 'CQ+tq_5'}",
}
_CHOICES = {
    "leave_out_bad": (True, False),
    "rows": ("add", "count"),
    "time_unit": TIME_UNITS,
    "date_order": DATE_ORDERS,
    "calendar": CALENDARS,
}


def stated(arguments: Mapping[str, Any]) -> Statement:
    """From those of a public reader's arguments that are named as its fields. None leaves an option unsaid."""
    found = {each.name: arguments[each.name] for each in fields(Statement) if arguments.get(each.name) is not None}
    for name, value in found.items():
        if name in _CHOICES:
            require_choice(name, value, _CHOICES[name])
        elif name in _EXAMPLES:
            takes_one = name in ("constants", "arms")
            lengths = [len(_texts(each)) for each in value.values()] if isinstance(value, Mapping) else [0]
            if any(length == 0 or (takes_one and length > 1) for length in lengths):
                raise InputError(f"{name} must be like {_EXAMPLES[name]}; got {value!r}.")
            found[name] = {
                stored_text(key): _texts(each)[0] if takes_one else _texts(each) for key, each in value.items()
            }
        elif name in ("ignore", "event_code", "negative_code"):
            found[name] = _texts(value)
    return Statement(**found)


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(stored_text, value if np.ndim(value) else [value]))
