"""The options that describe a trial's table as its owner keeps it."""

import argparse
from typing import Any

from vivax_jax import InputError
from vivax_jax.cli.options import READING, given, pairs

_TIME_UNITS = ("days", "weeks", "months", "years", "hours")


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("your table, if it is not in the plain form (the first four may be repeated)")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument("--column", metavar="NAME=HEADER", help="your header for a plain column name", **repeated)
    group.add_argument("--constant", metavar="NAME=VALUE", help="a column that is the same in every row", **repeated)
    group.add_argument("--arm", metavar="LABEL=TREATMENT", help="what an arm had, such as Active=CQ+tq_5", **repeated)
    described = "the value that means a recurrence: 2 for R's 1/2 status, 0 for CDISC's CNSR"
    group.add_argument("--event-code", action="append", metavar="VALUE", help=described)
    group.add_argument("--time-unit", choices=_TIME_UNITS, help="(default: days)")
    group.add_argument("--date-order", choices=("day-first", "month-first"), help="how to read a date like 03/04/2021")


def table_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """For `read_recurrences`, `read_trials` and `read_visits`."""
    arms = {label.strip(): treatment for label, _, treatment in (each.rpartition("=") for each in options.arm)}
    if "" in arms or len(arms) < len(options.arm) or not all(arms.values()):
        raise InputError(
            f"--arm takes LABEL=TREATMENT, such as Active=CQ+tq_5, once for each label; got {options.arm}."
        )
    return {
        "columns": pairs("--column", "NAME=HEADER, such as id=subject", options.column),
        "constants": pairs("--constant", "NAME=VALUE, such as drug=CQ", options.constant),
        "arms": arms,
    } | given(options, "event_code", "time_unit", "date_order", *READING)
