"""What a reader understood of a table."""

import re
import textwrap
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.errors import warn_of
from vivax_jax.io.cells import column_key
from vivax_jax.io.columns import Table, listed

LEFT_OUT = "left out"
_MOST_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """What a reader understood of one table. Printing it gives the few lines that a command shows.

    Attributes:
        source: The name of the file, or of the kind of table if it was a DataFrame.
        columns_used: For each plain name, the headers of the columns that it was read from.
        columns_ignored: The headers of the columns that had no effect.
        totals: The main totals by name, such as the `cases` or the `patients`.
        left_out: A DataFrame with the `row` of each bad record that was left out, and the `reason`.
        notes: Whatever else was chosen, added up or assumed, in sentences.
        warnings: What is ambiguous, with the option that settles it. Each was raised as a `vx.ResultWarning`.
        periods: The `first` and `last` period and their `unit`, if the table is dated.
        gaps: For each place, the periods between its first and last that have no count.
        negative: Each value that was read as no vivax or no recurrence, and the number of rows that have it.
    """

    source: str
    columns_used: dict[str, list[str]]
    columns_ignored: list[str]
    totals: dict[str, int]
    left_out: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    periods: dict[str, str] = field(default_factory=dict)
    gaps: dict[str, list[str]] = field(default_factory=dict)
    negative: dict[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        span = "{unit}s from {first} to {last}; ".format(**self.periods) if self.periods else ""
        totals = ", ".join(counted(total, name.replace("_", " ")) for name, total in self.totals.items())
        used = ", ".join(
            name if [name] == list(map(column_key, headers)) else f"{name} ({' + '.join(map(repr, headers))})"
            for name, headers in self.columns_used.items()
        )
        lines = [f"Columns used: {used}. Ignored: {listed(self.columns_ignored) or 'none'}."]
        if gaps := [
            f"{_spread(periods)} in {place}" if place else _spread(periods) for place, periods in self.gaps.items()
        ]:
            lines.append(f"Gaps, which are not read as zeros: {_some(gaps)}.")
        if self.negative:
            lines.append(f"Read as negative: {tallied(self.negative)}.")
        for reason, rows in self.left_out.groupby("reason", sort=False)["row"]:
            lines.append(f"Left out {_row_ranges(rows)}. {reason}")
        wrapped = (
            textwrap.fill(line, 120, initial_indent="  ", subsequent_indent="    ") for line in lines + self.notes
        )
        return "\n".join([textwrap.fill(f"{self.source}: {span}{totals}.", 120, subsequent_indent="    "), *wrapped])


def understood(cells: Table, used: Collection[str], totals: Mapping[str, Any], **facts: Any) -> Reading:
    """The account of a table that has been read to the end. Its doubts are raised now, and so only once."""
    columns: dict[str, list[str]] = {}
    for key, header in cells.headers.items():
        if (name := key.partition(" ")[0]) in used:
            columns.setdefault(name, []).append(header)
    headers = {header for each in columns.values() for header in each}
    entries = cells.report.entries
    warn_of(cells.report.doubts())
    return Reading(
        cells.name,
        {name: columns[name] for name in used if name in columns},
        [header for header in dict.fromkeys([*cells.headers.values(), *cells.set_aside]) if header not in headers],
        {name: int(total) for name, total in totals.items()},
        pd.DataFrame([(each.row, each.reason) for each in entries if each.action == LEFT_OUT], None, ["row", "reason"]),
        [each.reason for each in entries if each.action == "note"],
        cells.report.doubts(),
        **facts,
    )


def tally(cells: Table, column: str, rows: np.ndarray) -> dict[str, int]:
    """How often each value stands in these rows, from the commonest."""
    return dict(
        Counter(str(cell) for cell, is_in in zip(cells.columns[column], rows, strict=True) if is_in).most_common()
    )


def tallied(counts: Mapping[str, int]) -> str:
    return _some([f"{value!r} ({count:,})" if value else f"empty ({count:,})" for value, count in counts.items()], 20)


def counted(number: int, things: str) -> str:
    return f"{number:,} {re.sub(r's(?= |$)', '', things, count=1) if number == 1 else things}"


def _spread(periods: Sequence[str]) -> str:
    return " and ".join(periods) if len(periods) < 3 else f"{len(periods):,} between {periods[0]} and {periods[-1]}"


def _some(items: Sequence[str], most: int = _MOST_SHOWN) -> str:
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def _row_ranges(rows: Any) -> str:
    rows = np.unique(rows)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    ranges = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"rows {ranges}" if len(rows) > 1 else f"row {ranges}"
