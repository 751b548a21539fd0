"""Every kind of table gives the clean file's result however it was saved, or is refused."""

import contextlib
import csv
import functools
import io
import unicodedata
import warnings
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vivax_jax as vx
from tests.io.saving import CLEAN, frame_of, read, respelt, rows_of, save, text, typed, workbook

pytestmark = pytest.mark.filterwarnings("ignore::UnicodeWarning")
DATE = r"(\d{4})-(\d\d)-(\d\d)"
TITLES = [["Seasonality"], ["Exported; by the clinic, in 2020"], ["Rows", "4"], []]


def numbered(rows, corner):
    return [[*corner, *rows[0]], *([str(number), *row] for number, row in enumerate(rows[1:], 1))]


VARIANTS = {
    "byte-order mark": lambda rows: text(rows, end="\r\n").encode("utf-8-sig"),
    "Unicode Text": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "code page": lambda rows: text(rows).encode("cp1252"),
    "old Mac, accents apart": lambda rows: unicodedata.normalize("NFD", text(rows, end="\r")),
    "decimal commas": lambda rows: "sep=;\n" + text(respelt(rows, r"(\d+)\.(\d+)", r"\1,\2"), ";"),
    "quoted decimal commas": lambda rows: text(respelt(rows, r"(\d+)\.(\d+)", r"\1,\2")),
    "spaced thousands": lambda rows: text(respelt(rows, r"(\d)(\d{3})", "\\1\u202f\\2"), "|"),
    "stray spaces": lambda rows: text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "spaces outside quotes": lambda rows: text(rows, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "headers as words": lambda rows: text([[cell.replace("_", " ").title() for cell in rows[0]], *rows[1:]]),
    "titles and empty rows": lambda rows: text([*TITLES, *rows[:2], [], *rows[2:], [""] * 3]),
    "write.csv": lambda rows: text(numbered(respelt(rows, "", "NA"), [""]), quoting=csv.QUOTE_ALL),
    "write.table": lambda rows: text(numbered(rows, []), " ", quoting=csv.QUOTE_ALL).replace("l_c", "l.c"),
    "trailing separators": lambda rows: text([[*row, "", ""] for row in rows]),
    "notes": lambda rows: text([[*rows[0], "notes"], *([*row, 'a "b",\nc'] for row in rows[1:])]),
    "day first": lambda rows: text(respelt(rows, DATE, r"\3/\2/\1")),
    "month first": lambda rows: text(respelt(rows, DATE, r"\2/\3/\1 12:00 AM")),
    "workbook": lambda rows: workbook(notes=[["About"]], data=[*TITLES, *([None, *row] for row in rows)]),
}


@functools.cache
def expected(kind):
    return read(kind, frame_of(kind))


@pytest.mark.slow
@pytest.mark.parametrize("kind", CLEAN)
def test_every_way_of_saving_gives_the_same(tmp_path, kind):
    for name, variant in VARIANTS.items():
        assert read(kind, save(tmp_path, variant(rows_of(kind)))) == expected(kind), name
    frame = frame_of(kind).map(typed)
    assert read(kind, frame.set_index(frame.columns[0])) == expected(kind)


def test_the_clean_tables_hold_what_they_say():
    assert (expected("windows").ids, expected("windows").ages) == (("007", "NA", "1E5"), (5, 9.5, 12))
    assert expected("seasonality").seasonality == (0.5, 1.25, 1.125, 2)
    assert "1,007,São Tomé,CQ,False,2,1200.0,False" in expected("recurrences")
    assert "Pará,pq_3.5,CQ,True,2569,180.5,496" in expected("arms")
    assert "0,007,4.0,0.0,110.0\n1,1E5,9.5,10.0,inf" in expected("people")[0]


@pytest.mark.parametrize("kind", CLEAN)
def test_every_reader_takes_the_options(tmp_path, kind):
    rows = rows_of(kind)
    book = save(tmp_path, workbook(old=rows[:2], new=rows), "book.xlsx")
    with pytest.raises(vx.InputError, match=r"could be in sheets 'old', 'new'.*--sheet"):
        read(kind, book)
    assert read(kind, book, sheet="New") == expected(kind)
    rows = respelt(respelt(rows, r"(\d+)\.(\d+)", r"\1,\2"), r"(\d)(\d{3})", r"\1.\2")
    assert read(kind, save(tmp_path, text(rows, ";").encode("cp500")), encoding="cp500", decimal="comma") == expected(
        kind
    )


@pytest.mark.parametrize("kind", CLEAN)
def test_damage_is_refused(tmp_path, kind):
    header, *rows = rows_of(kind)
    damaged = {
        "cut short": [header, *rows[:-1], rows[-1][:-1]],
        "Put quotes": [header, *rows[:-1], [*rows[-1], ""]],
        "repeats the header": [header, rows[0], header, *rows[1:]],
        "above the header": [rows[0], header, *rows[1:]],
        "two columns named": [[*row, row[-1].upper()] for row in (header, *rows)],
        "summary of the rows": [header, *rows, ["Total", *rows[0][1:]]],
        "row of units": [header, [""] * (len(header) - 1) + ["(days)"], *rows],
    }
    for message, content in damaged.items():
        with pytest.raises(vx.InputError, match=message):
            read(kind, save(tmp_path, text(content)))


def result_or_refusal(kind, source):
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning), contextlib.suppress(vx.InputError):
        read(kind, source)


PIECES = [
    '"',
    ",",
    ";",
    "\t",
    "\n",
    "\r",
    " ",
    "\0",
    "-",
    ".",
    "e999",
    "9" * 30,
    "NA",
    "²",
    "٣",
    "é",
    "\ufeff",
    "'=",
    "{",
]


@settings(max_examples=150)
@given(st.sampled_from(list(CLEAN)), st.sampled_from([name for name in VARIANTS if name != "workbook"]), st.data())
def test_fuzzed_files_give_a_result_or_an_input_error(tmp_path, kind, variant, data):
    content = VARIANTS[variant](rows_of(kind))
    result_or_refusal(kind, save(tmp_path, mutated(content.encode() if isinstance(content, str) else content, data)))


@given(st.sampled_from(list(CLEAN)), st.data())
def test_fuzzed_workbooks_give_a_result_or_an_input_error(tmp_path, kind, data):
    saved = zipfile.ZipFile(io.BytesIO(workbook(data=rows_of(kind))))
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        for name in saved.namelist():
            book.writestr(name, mutated(saved.read(name), data) if "sheet1" in name else saved.read(name))
    result_or_refusal(kind, tmp_path / "book.xlsx")


def mutated(content, data):
    pieces = st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3)
    edits = st.tuples(st.integers(0, len(content)), st.sampled_from([0, 0, 1, 1, 5, 10**6]), pieces)
    for at, removed, piece in data.draw(st.lists(edits, min_size=1, max_size=3)):
        content = content[:at] + piece + content[at + removed :]
    return content


CELLS = st.one_of(
    st.sampled_from([*PIECES, None, pd.NaT, pd.NA, [1], "#REF!", "1,234", "31/02/20", "0000-00-00"]),
    st.text(max_size=5),
    st.floats(),
    st.integers(),
    st.booleans(),
    st.dates(),
    st.timedeltas(),
    st.decimals(),
    st.binary(max_size=3),
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(list(CLEAN)), st.lists(st.tuples(st.integers(0, 3), st.integers(0, 6), CELLS), max_size=2))
def test_fuzzed_cells_give_a_result_or_an_input_error(kind, edits):
    frame = frame_of(kind).astype(object)
    for row, column, cell in edits:
        frame.iat[row % frame.shape[0], column % frame.shape[1]] = cell
    result_or_refusal(kind, frame)
