"""Find the formulas of a workbook whose stored values were never calculated.

A program that writes a formula cannot calculate it. It stores no value (openpyxl) or a 0 (XlsxWriter), and leaves
the rest to whichever spreadsheet opens the file.
"""

import ast
import datetime
import io
import itertools
import math
import operator
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

from vivax_jax.io.cells import StoredNumber

_ZEROS = (0, datetime.time(0), datetime.timedelta(0))  # as a number, and in a cell formatted as a date or a time
_MOST_RECALCULATED = 200
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}

Rows = Mapping[int, Sequence[str]]


class Formula(NamedTuple):
    row: int  # from 1
    column: int  # from 0
    content: Any  # its text, or openpyxl's object for a formula that fills a range
    stored: Any  # openpyxl's cell with the stored value


def uncalculated_cells(formulas: Sequence[Formula], rows: Rows, workbook: bytes) -> Iterator[tuple[int, int]]:
    """The row and column of each cell of a sheet whose value cannot be trusted."""
    zeros_are_placeholders = _awaits_calculation(workbook)
    # LibreOffice keeps a program's zeros when it saves the file, and removes the sign that they were placeholders.
    suspects = (each for each in formulas if zeros_are_placeholders or each.stored.value in _ZEROS)
    disproved = any(_is_wrong(each, rows) for each in itertools.islice(suspects, _MOST_RECALCULATED))
    for formula in formulas:
        value = formula.stored.value
        empty = value is None and formula.stored.data_type == "n"
        if empty or disproved or (zeros_are_placeholders and value in _ZEROS):
            filled = getattr(formula.content, "ref", None)
            yield from _places(filled, rows) if filled else [(formula.row, formula.column)]


def _awaits_calculation(workbook: bytes) -> bool:
    """Whether the workbook asks to be calculated when it is opened, or shows no sign of ever having been."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
        calculated_by_excel = "xl/calcChain.xml" in archive.namelist()
    if settings is not None and settings.get("fullCalcOnLoad") in ("1", "true"):
        return True
    return not calculated_by_excel and (settings is None or settings.get("calcMode") == "manual")


def _places(cells: str, rows: Rows) -> Iterator[tuple[int, int]]:
    """Those of a range such as B2:C5, as far as the sheet has rows."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cells)
    return itertools.product(range(top, min(bottom, len(rows)) + 1), range(left - 1, right))


def _is_wrong(formula: Formula, rows: Rows) -> bool:
    """Whether the formula is plain arithmetic, or a SUM, on this sheet's numbers, and does not give what is stored."""
    if not isinstance(formula.content, str) or type(formula.stored.value) not in (int, float):
        return False
    text = re.sub(r"SUM\(([A-Z]+\d+):([A-Z]+\d+)\)", r"\1_\2", formula.content[1:].replace("$", ""))
    try:
        value = _arithmetic(ast.parse(text.strip(), mode="eval").body, rows)
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError):
        return False
    return not math.isclose(value, formula.stored.value, rel_tol=1e-6, abs_tol=1e-6)


def _arithmetic(node: ast.expr, rows: Rows) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_arithmetic(left, rows), _arithmetic(right, rows))
        case ast.Name(name) if re.fullmatch(r"[A-Z]{1,2}\d+(_[A-Z]{1,2}\d+)?", name):
            places = _places(name.replace("_", ":"), rows)
            cells = [rows[row][at] for row, at in places if at < len(rows[row]) and rows[row][at]]
            if all(isinstance(cell, StoredNumber) for cell in cells):
                return sum(map(float, cells))
    raise ValueError("more than arithmetic")
