"""The options that describe a table as its owner keeps it."""

import argparse
from typing import Any

from vivax_jax import InputError
from vivax_jax.cli.options import READING, REPEATED, given, pairs

_TIME_UNITS = ("days", "weeks", "months", "years", "hours")


def add_column(group: argparse._ArgumentGroup, prefix: str = "", note: str = "") -> None:
    described = f"your header for a plain column name{note}; may be repeated"
    group.add_argument(f"--{prefix}column", metavar="NAME=HEADER", help=described, **REPEATED)


def columns_from(texts: list[str], prefix: str = "") -> dict[str, str]:
    return pairs(f"--{prefix}column", "NAME=HEADER, such as id=subject", texts)


def add_date_order(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--date-order", choices=("day-first", "month-first"), help="how to read a date like 03/04/2021")


def add_calendar(group: argparse._ArgumentGroup, prefix: str = "") -> None:
    described = "of the table's dates (default: {io.calendars.GREGORIAN})"
    group.add_argument(f"--{prefix}calendar", choices=("gregorian", "ethiopian", "nepali"), help=described)


def add_shaping(group: argparse._ArgumentGroup, *, rows: str = "", prefix: str = "") -> None:
    """`rows` describes that option, for a table of counts. A second table's options have a `prefix`."""
    add_column(group, prefix, "; A+B adds two columns of counts" if rows else "")
    for flag, metavar, described in (
        ("where", "HEADER=VALUE", "keep only the rows with this value, or with any that is given for this column"),
        ("leave-out", "HEADER=VALUE", "leave out the rows with this value"),
        ("ignore", "HEADER", "a column that is not to be used or warned of"),
    ):
        group.add_argument(f"--{prefix}{flag}", metavar=metavar, help=f"{described}; may be repeated", **REPEATED)
    if rows:
        group.add_argument(f"--{prefix}rows", choices=("add", "count"), help=rows)
    if not prefix:
        group.add_argument("--leave-out-bad", action="store_true", help="leave out faulty rows, and list them")
        add_date_order(group)


def shaping_arguments(options: argparse.Namespace, prefix: str = "") -> dict[str, Any]:
    def own(flag: str) -> Any:
        return getattr(options, f"{prefix}{flag}".replace("-", "_"), None)

    found: dict[str, Any] = {"columns": columns_from(own("column"), prefix)}
    for flag in ("where", "leave-out"):
        values = found[flag.replace("-", "_")] = {}
        for header, sign, value in (each.partition("=") for each in own(flag)):
            if not sign:
                raise InputError(f"--{prefix}{flag} takes HEADER=VALUE, such as species=vivax; got {header!r}.")
            values.setdefault(header.strip(), []).append(value)
    found |= {name: own(name) for name in ("ignore", "rows", "calendar") if own(name)}
    return found | given(options, "leave_out_bad", "date_order", *READING)


def add_table_options(parser: argparse.ArgumentParser, *, rows: str = "") -> argparse._ArgumentGroup:
    """For a trial's table."""
    group = parser.add_argument_group("your table, if it is not in the plain form")
    add_shaping(group, rows=rows)
    for flag, metavar, described in (
        ("constant", "NAME=VALUE", "a column that is the same in every row"),
        ("arm", "LABEL=TREATMENT", "what an arm had, such as Active=CQ+tq_5"),
        ("event-code", "VALUE", "the value that means a recurrence: 2 for R's 1/2 status, 0 for CDISC's CNSR"),
        ("negative-code", "VALUE", "a value that means none, although it is like an event code"),
    ):
        group.add_argument(f"--{flag}", metavar=metavar, help=f"{described}; may be repeated", **REPEATED)
    group.add_argument("--time-unit", choices=_TIME_UNITS, help="of the table's times, if they are not in days")
    return group


def table_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """For `read_recurrences`, `read_trials` and `read_visits`."""
    arms = {label.strip(): treatment for label, _, treatment in (each.rpartition("=") for each in options.arm)}
    if "" in arms or len(arms) < len(options.arm) or not all(arms.values()):
        raise InputError(
            f"--arm takes LABEL=TREATMENT, such as Active=CQ+tq_5, once for each label; got {options.arm}."
        )
    found = {"constants": pairs("--constant", "NAME=VALUE, such as drug=CQ", options.constant), "arms": arms}
    return shaping_arguments(options) | found | given(options, "event_code", "negative_code", "time_unit")
