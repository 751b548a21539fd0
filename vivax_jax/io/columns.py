"""A table's columns. Every cell stays text until its column is asked for as something else."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import bare
from vivax_jax.io.cells import (
    DECIMALS,
    MERGED,
    MISSING,
    UNCALCULATED,
    StoredDate,
    StoredNumber,
    column_key,
    parse_number,
)
from vivax_jax.io.report import Report

# With the words that spreadsheets write for TRUE and FALSE in French, German, Portuguese and Spanish
YES = re.compile(r"1([.,]0+)?(e\+0+)?|y|yes|t|true|pos|positive|oui|vrai|ja|wahr|sim|verdadeiro|s[ií]|verdadero")
NO = re.compile(r"0([.,]0+)?(e\+0+)?|n|no|f|false|neg|negative|non|faux|nein|falsch|n[aã]o|falso")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!|#+)")
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d+")
_SUPPRESSED = re.compile(r"[<≤]=? ?\d+|\*+|\d ?(-|–|to) ?\d+")
_NEVER_CALCULATED = (
    "the cell holds a formula that was never calculated, so its stored value is only a placeholder. Open the workbook, "
    "recalculate everything (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it, or write the values in "
    "place of the formulas."
)
_ASK_DECIMAL = "Give the decimal mark with --decimal (decimal=), as point or comma."


class BadRows(InputError):
    """A fault of some rows, without which the rest of the table could still be read."""

    table: "Table"
    rows: np.ndarray
    column: str
    problem: str | Callable[[int], str]


@dataclass(frozen=True)
class Table:
    """Columns of text that know where they came from, so that every refusal can name its cell."""

    name: str
    columns: Mapping[str, Sequence[str]]
    headers: Mapping[str, str]  # each column as the user spelt it
    row_numbers: Sequence[int]  # as a spreadsheet shows them
    decimal: str | None = None  # as the user stated it
    comma_separated: bool = False
    summaries: Mapping[int, str] = field(default_factory=dict)  # by row number, the word that marks a row of totals
    set_aside: Sequence[str] = ()  # the headers of columns that the user has turned down
    unfolded: Collection[str] = ()  # the columns that came from a wide table's headers and cells
    origins: Sequence[str] = ()  # the header there of each row's cell
    places: Collection[str] = ()  # every one that was named, before any rows were left out
    report: Report = field(default_factory=Report)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, row {self.row_numbers[row]}, column {self.header_at(row, column)!r}"

    def header_at(self, row: int, column: str) -> str:
        return self.origins[row] if column in self.unfolded else self.headers.get(column, column)

    def take(self, rows: np.ndarray) -> "Table":
        """The rows at these positions."""

        def taken(values: Sequence) -> list:
            return [values[row] for row in rows.tolist()] if values else []

        columns = {name: taken(cells) for name, cells in self.columns.items()}
        return replace(self, columns=columns, row_numbers=taken(self.row_numbers), origins=taken(self.origins))

    def with_columns(self, like: str, **columns: Sequence[str]) -> "Table":
        """Further columns, for which a message points at the column that they came from."""
        headers = {**self.headers, **dict.fromkeys(columns, self.headers[like])}
        unfolded = [*self.unfolded, *columns] if like in self.unfolded else self.unfolded
        return replace(self, columns={**self.columns, **columns}, headers=headers, unfolded=unfolded)

    def require(self, columns: Sequence[str]) -> None:
        if absent := [column for column in columns if column not in self]:
            raise InputError(f"{self.name} has no column {listed(absent)}. Its columns are {self.listed_headers()}.")

    def listed_headers(self) -> str:
        return listed(list(self.headers.values())[:30])

    def has_optional(self, column: str) -> bool:
        """Whether the column is there. A near miss is refused, since a default would silently take its place."""
        if column in self:
            return True
        for key, header in self.headers.items():
            stem = re.sub(r"_?[(\[].*|_(name|code)$", "", key)
            if difflib.get_close_matches(column, [stem], cutoff=0.85):
                raise InputError(
                    f"{self.name} has a column {header!r}, which would be ignored. Name it {column!r} to use it, or "
                    "give it a name less like that."
                )
        return False

    def refuse(self, bad: np.ndarray, column: str, problem: str) -> None:
        """Raise for the first bad row. `{value}` in the problem stands for its cell."""
        if len(rows := np.flatnonzero(bad)):
            raise InputError(self.complaint(rows, column, problem))

    def reject(self, bad: np.ndarray, column: str, problem: str | Callable[[int], str]) -> None:
        """As `refuse`, for a slip in these rows alone. The user may choose to leave them out."""
        if len(rows := np.flatnonzero(bad)):
            error = BadRows(self.complaint(rows, column, problem))
            error.table, error.rows, error.column, error.problem = self, rows, column, problem
            raise error

    def doubt(self, bad: np.ndarray, column: str, problem: str) -> None:
        """As `refuse`, but only to warn."""
        if len(rows := np.flatnonzero(bad)):
            self.report.note(self.complaint(rows, column, problem), doubtful=True)

    def complaint(self, rows: np.ndarray, column: str, problem: str | Callable[[int], str]) -> str:
        others = f" ({len(rows) - 1:,} more like it.)" if len(rows) > 1 else ""
        return f"{self.place(rows[0], column)}: {self.about(rows[0], column, problem)}{others}"

    def about(self, row: int, column: str, problem: str | Callable[[int], str]) -> str:
        cell, problem = self.columns[column][row], problem(row) if callable(problem) else problem
        return problem.replace("{value}", repr(cell if len(cell) <= 80 else f"{cell[:80]}..."))

    def among(self, texts: Collection[str], column: str) -> np.ndarray:
        return np.array([cell in texts for cell in self.columns[column]], bool) if texts else np.zeros(len(self), bool)

    def refuse_cells(self, bad: Collection[str], column: str, problem: str) -> None:
        self.refuse(self.among(bad, column), column, problem)

    def reject_summaries(self) -> None:
        for number, word in self.summaries.items():
            rows = np.equal(self.row_numbers, number)
            shown = [name for name, cells in self.columns.items() if rows.any() and cells[int(rows.argmax())] == word]
            problem = "looks like a summary of the rows above. Remove the row, or give it another label if it is data."
            self.reject(rows, [*shown, *self.columns][0], f"{word!r} {problem}")

    def refuse_errors(self, column: str, among: Collection[str]) -> None:
        if MERGED in among:
            problem = "a number is merged over rows, and may be each one's or their total. Give each row its own."
            self.refuse_cells({MERGED}, column, problem)
        if UNCALCULATED in among:
            self.refuse_cells({UNCALCULATED}, column, _NEVER_CALCULATED)
        errors = {cell for cell in among if cell[:1] == "#" and _SPREADSHEET_ERROR.fullmatch(cell)}
        problem = "{value} is a formula's error. Mend it in the spreadsheet and save again."
        self.reject(self.among(errors, column), column, problem)

    def missing(self, column: str) -> np.ndarray:
        return np.array([cell.lower() in MISSING for cell in self.columns[column]], bool)

    def labels(self, column: str) -> np.ndarray:
        """Text that may not be empty. NA, 007 and 1E5 are labels like any other."""
        cells = self.columns[column]
        distinct = set(cells)
        self.reject(self.among(distinct & {""}, column), column, "the cell is empty. Fill it in.")
        self.refuse_errors(column, distinct)
        self.refuse_cells(
            {cell for cell in distinct if isinstance(cell, StoredDate) or _ROUNDED.fullmatch(cell)},
            column,
            "{value} looks like a label that a spreadsheet turned into a number or a date. Import the column as text.",
        )
        return np.array(list(map(str, cells)), object)

    def categories(self, column: str, *, optional: bool = False, once_each: np.ndarray | None = None) -> np.ndarray:
        """Labels that rows share, such as sites. Those that differ only in letter case take the commonest spelling.

        If a label has each value of `once_each` only once, two alike labels that share such values are truly two.
        """
        self.refuse_errors(column, set(self.columns[column]) - {"#N/A"})
        cells = list(map(str, self.columns[column])) if optional else self.labels(column)
        spellings: dict[str, str] = {}
        for cell, _ in sorted(Counter(cells).items(), key=lambda counted: (-counted[1], counted[0])):
            spellings.setdefault(cell.casefold(), cell)
        labels = np.array([spellings[cell.casefold()] for cell in cells], object)
        alike: dict[str, str] = {}
        for cell in spellings.values():
            stem = re.sub(r"[ _]|[.,;:]+$|\.0$", "", bare(cell))
            if not stem or (other := alike.setdefault(stem, cell)) == cell:
                continue
            if once_each is not None and np.isin(once_each[labels == cell], once_each[labels == other]).mean() > 0.5:
                continue
            problem = f"{{value}} is very like {other!r}. Spell them the same, or more differently if they differ."
            # Lost accents are a slip of typing, but in Vietnamese other accents make another name.
            accents = [re.sub(r"[\0-\x7f]", "", each.casefold()) for each in (cell, other)]
            (self.doubt if all(accents) and accents[0] != accents[1] else self.refuse)(labels == cell, column, problem)
        return labels

    def numbers(self, column: str, *, optional: bool = False, whole: bool = False) -> np.ndarray:
        """Finite numbers, with NaN for missing ones if those are `optional`. Say so if they are `whole` by nature."""
        missing, cells = self.missing(column), self.columns[column]
        if not optional:
            self.reject(missing, column, "the value is missing. Fill it in.")
        written = {cell for cell in cells if not isinstance(cell, StoredNumber)}
        self.refuse_errors(column, written - {"#N/A"})
        decimal = self.decimal or self._evident_decimal(column, written, whole)
        parsed = {cell: parse_number(cell, decimal) for cell in written}
        values = np.array(
            [parse_number(cell, "point") if isinstance(cell, StoredNumber) else parsed[cell] for cell in cells], float
        )
        example = "12" if whole else "12 or 0.5" if decimal == "point" else "12 or 0,5"
        problem = f"{{value}} is not a number. Write it like {example}, with no unit."
        self.reject(~np.isfinite(values) & ~missing, column, problem)
        return values

    def counts(self, column: str, *, optional: bool = False) -> np.ndarray:
        """Whole numbers from 0 up."""
        self.refuse_cells(
            set(filter(_SUPPRESSED.fullmatch, set(self.columns[column]))),
            column,
            "{value} hides a small count. Ask for the true counts, or write a whole number from the middle of the "
            "range, such as 2 for <5. Emptying these cells would leave only the larger counts.",
        )
        values = self.numbers(column, optional=optional, whole=True)
        self.reject(values < 0, column, "{value} is negative. Give a count, which is 0 or more.")
        self.reject(
            values % 1 > 0, column, "{value} is not a count: it is not a whole number. Give no rate or estimate."
        )
        return values

    def _evident_decimal(self, column: str, written: set[str], whole: bool) -> str:
        """1,234 and 1.234 are read only if the column's other cells show what that mark is."""
        only: dict[str, set[str]] = {"point": set(), "comma": set()}
        doubtful: dict[str, set[str]] = {"point": set(), "comma": set()}
        for cell in written:
            if "." in cell or "," in cell:
                possible = [decimal for decimal in DECIMALS if parse_number(cell, decimal) is not None]
                if len(possible) == 1:
                    only[possible[0]].add(cell)
                elif possible:
                    doubtful["point" if "." in cell else "comma"].add(cell)
        decimal, other = sorted(DECIMALS, key=lambda each: -len(only[each]))
        if only[other]:
            problem = f"{{value}} has a decimal {other}, but {min(only[decimal])!r} has a {decimal}. Use one of them."
            self.refuse_cells(only[other], column, problem)
        shows_thousands = any({"comma": ",", "point": "."}[other] in cell for cell in only[decimal])
        unsettled = set() if shows_thousands else doubtful[other]
        if not only[decimal] and (whole or not self.comma_separated):
            unsettled |= doubtful[decimal]
        self.refuse_cells(unsettled, column, f"the mark in {{value}} may be for decimals or thousands. {_ASK_DECIMAL}")
        return decimal

    def yes_no(self, column: str, remedy: str = "") -> np.ndarray:
        """Booleans. An empty cell is refused, since it may mean no or may mean not tested."""
        distinct = set(self.columns[column])
        self.refuse_errors(column, distinct)
        yes, no = ({cell for cell in distinct if words.fullmatch(cell.lower())} for words in (YES, NO))
        if distinct <= {"+", "-"} and "+" in distinct:  # anywhere else a dash may stand for a missing value
            yes, no = {"+"}, {"-"}
        problem = f"{{value}} is neither yes nor no. Write 1 or 0, or yes or no. {remedy}".strip()
        unknown = distinct - yes - no
        # Another word for yes must not be left out as a slip.
        self.refuse_cells({cell for cell in unknown if cell.lower() not in MISSING - {"none"}}, column, problem)
        self.reject(self.among(unknown, column), column, problem)
        return self.among(yes, column)


def known_spelling(label: str, known: Collection[str]) -> str:
    """The known name that the label matches but for letter case and spacing, or else the label."""
    matches = [name for name in known if column_key(name) == column_key(label)]
    return matches[0] if len(matches) == 1 else label


def matching_ids(ids: np.ndarray, known: Iterable[str]) -> np.ndarray:
    """An unknown id is taken for the one known id, if there is just one, that differs only in letter case."""
    exact = set(known)
    if exact.issuperset(ids):
        return ids
    folded = Counter(label.casefold() for label in exact)
    sole = {label.casefold(): label for label in exact if folded[label.casefold()] == 1}
    return np.array([sole.get(label.casefold(), label) for label in ids], object)


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names)
