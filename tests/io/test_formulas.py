"""Formulas that a program wrote and nothing calculated.

In workbooks/, uncalculated.xlsx has invented counts with =20+40 as XlsxWriter stores it. LibreOffice 7.4 opened and
saved it to give resaved_by_libreoffice.xlsx, and calculated the formulas of calculated_by_libreoffice.xlsx.
"""

import io
import re
import zipfile
from pathlib import Path

import pytest
from openpyxl.worksheet.formula import ArrayFormula

import vivax_jax as vx
from tests.io.saving import CLEAN, read, rows_of, save, workbook
from vivax_jax.cli import main
from vivax_jax.io.tables import read_table

BOOKS = Path(__file__).parent / "workbooks"
ON_LOAD = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'
MANUAL = '<calcPr calcId="124519" calcMode="manual" calcOnSave="0"/>'
LIBREOFFICE = '<calcPr iterateCount="100" refMode="A1" iterate="false" iterateDelta="0.0001"/>'


def storing(value, content, settings=ON_LOAD, chain=False):
    """The workbook with this value stored for every formula. Only Excel writes a chain of calculation."""
    with zipfile.ZipFile(io.BytesIO(content)) as saved, zipfile.ZipFile(out := io.BytesIO(), "w") as changed:
        for name in saved.namelist():
            part = re.sub("</f><v ?(/>|></v>)", f"</f><v>{value}</v>", saved.read(name).decode())
            changed.writestr(name, re.sub("<calcPr[^>]*>", settings, part))
        if chain:
            changed.writestr("xl/calcChain.xml", "<calcChain/>")
    return out.getvalue()


def numbers(folder, content):
    return read_table(save(folder, content, "book.xlsx"), ["id", "x"], "").numbers("x").tolist()


def with_formula(formula):
    return workbook(a=[["id", "x", "y", "z"], ["a", formula, 3, -3], ["b", 1, 4, "text"]])


@pytest.mark.parametrize("name", ["uncalculated", "resaved_by_libreoffice"])
def test_a_stored_zero_does_not_turn_230_recurrences_into_170(name, tmp_path, capsys):
    assert main(["fit", "radical-cure", str(BOOKS / f"{name}.xlsx"), "--out", str(tmp_path / "fit")]) == 2
    assert re.search("sheet 'Sheet1', row 3, column 'recurred'.*never calculated.*recalculate", capsys.readouterr().err)


def test_once_calculated_it_gives_230_and_its_true_zero():
    table = read_table(BOOKS / "calculated_by_libreoffice.xlsx", ["recurred"], "")
    assert table.numbers("recurred").tolist() == [170, 60, 0]


@pytest.mark.parametrize("kind", CLEAN)
def test_every_column_of_every_reader_refuses_one(kind, tmp_path):
    clean = rows_of(kind)
    if kind in ("windows", "recurrences"):
        name, value = ("follow_up", "NNNN") if kind == "windows" else ("regimen", "none")
        clean = [[*clean[0], name], *([*row, value] for row in clean[1:])]
    for at, header in enumerate(clean[0]):
        rows = [list(row) for row in clean]
        rows[2][at] = "=IF(1, 2, 3)"
        with pytest.raises(vx.InputError, match=f"row 3, column '{header}'.*never calculated"):
            read(kind, save(tmp_path, storing(0, workbook(a=rows)), "book.xlsx"))


@pytest.mark.parametrize(
    ("formula", "value", "settings"),
    [
        ("=IF(C2>1,1,0)", 0, ON_LOAD),
        ("=IF(C2>1,1,0)", 0, MANUAL),
        ("=IF(C2>1,1,0)", 0, ""),
        ("=SUM(C2:C3)", 0, LIBREOFFICE),
        ("=($C$2+1)/C3", 0, LIBREOFFICE),
        ("=C2*2", 4, ON_LOAD),  # a program changed C2 after the last calculation
    ],
)
def test_placeholders_are_refused(formula, value, settings, tmp_path):
    with pytest.raises(vx.InputError, match=r"row 2, column 'x'.*never calculated"):
        numbers(tmp_path, storing(value, with_formula(formula), settings))


@pytest.mark.parametrize("formula", ["=IF(C2>5,1,0)", "=C2+D2", "=SUM(C2:D2)", "=SUM(D3:D9)", "=0.3-0.1-0.2", "=b!C2"])
@pytest.mark.parametrize(
    ("settings", "chain"), [('<calcPr calcId="191029"/>', True), (MANUAL, True), (LIBREOFFICE, False)]
)
def test_calculated_zeros_are_read(formula, settings, chain, tmp_path):
    assert numbers(tmp_path, storing(0, with_formula(formula), settings, chain)) == [0, 1]


def test_a_value_that_the_program_supplied_is_read_and_unused_columns_do_not_matter(tmp_path):
    assert numbers(tmp_path, storing(6, with_formula("=C2*2"))) == [6, 1]
    assert numbers(tmp_path, storing(0, workbook(a=[["id", "x", "note"], ["a", 0, "=B2+1"]]))) == [0]


def test_the_other_cells_of_an_array_formula_are_placeholders_too(tmp_path):
    content = workbook(a=[["id", "y", "x"], ["a", ArrayFormula("B2:C2", "=E2:F2"), 0]])
    with pytest.raises(vx.InputError, match=r"row 2, column 'x'.*never calculated"):
        numbers(tmp_path, storing(0, content))
