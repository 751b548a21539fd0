"""What is ambiguous is refused, and the option that the message names settles it."""

import datetime
import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.io.saving import CLEAN, RECORDS, frame_of, read, rows_of, save, text, workbook
from vivax_jax.cli import main
from vivax_jax.io import header
from vivax_jax.io.figures import literal, new_figure
from vivax_jax.io.files import csv_writer
from vivax_jax.io.tables import read_table


@pytest.fixture
def table(tmp_path):
    return lambda content, required=("id", "x"), **options: read_table(save(tmp_path, content), required, "", **options)


def column(cells, separator=";"):
    return text([["id", "x"], *enumerate(cells.split("|"))], separator)


@pytest.mark.parametrize(
    ("cells", "separator", "decimal", "values"),
    [
        ("1,234|0,5", ";", None, [1.234, 0.5]),
        ("1.234|0.125", ";", None, [1.234, 0.125]),
        ("1.234|2", ",", None, [1.234, 2]),
        ("1.234|2.345,5", ";", None, [1234, 2345.5]),
        ("1,234|1,234,567", ",", None, [1234, 1234567]),
        ("1'234|−2,5E-1|１２", ";", None, [1234, -0.25, 12]),
        ("1,234|2", ",", "point", [1234, 2]),
        ("1,234|2", ",", "comma", [1.234, 2]),
        ("1.234|2", "\t", "comma", [1234, 2]),
    ],
)
def test_numbers(table, cells, separator, decimal, values):
    assert table(column(cells, separator), decimal=decimal).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("cells", "separator", "decimal", "message"),
    [
        ("2|1,234", ",", None, "decimals or thousands.*--decimal"),
        ("2|1.234", ";", None, "decimals or thousands"),
        ("0,5|1.234", ";", None, "decimals or thousands"),
        ("0.5|1,5", ";", None, "has a decimal comma, but '0.5' has a point"),
        ("2|1,5", ";", "point", "not a number"),
        ("2|12 34", ";", None, "not a number"),
        ("2|1_000", ";", None, "not a number"),
        ("2|1e999", ";", None, "not a number"),
        ("2|5%", ";", None, "not a number"),
        ("2|#DIV/0!", ";", None, "formula's error"),
    ],
)
def test_doubtful_numbers(table, cells, separator, decimal, message):
    with pytest.raises(vx.InputError, match=f"row 3, column 'x'.*{message}"):
        table(column(cells, separator), decimal=decimal).numbers("x")


@given(
    st.lists(st.tuples(st.integers(0, 3000) | st.integers(0, 10**8), st.integers(0, 3)), min_size=1, max_size=4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
)
def test_numbers_in_any_locale_are_right_or_ask_for_the_mark(table, numbers, marks):
    values = [whole / 10**places for whole, places in numbers]
    local = str.maketrans({",": marks[0], ".": marks[1]})
    content = column("|".join(f"{whole / 10**places:,.{places}f}".translate(local) for whole, places in numbers))
    assert table(content, decimal={".": "point", ",": "comma"}[marks[1]]).numbers("x").tolist() == values
    try:
        found = table(content).numbers("x").tolist()
    except vx.InputError as error:
        found = values if "--decimal" in str(error) else error
    assert found == values


def test_stored_numbers_ignore_the_decimal_option(table):
    for found in (
        table(workbook(a=[["id", "x"], [1, 1.234], [2, "1,5"]]), decimal="comma"),
        read_table(pd.DataFrame({"x": [1.234, "1,5"]}), ["x"], "", decimal="comma"),
        read_table(pd.DataFrame({"x": pd.to_timedelta([1.234, 1.5], unit="D")}), ["x"], ""),
    ):
        np.testing.assert_allclose(found.numbers("x"), [1.234, 1.5])


def test_a_lone_column(table):
    assert table("x\n0,5\n1,25\n", ["x"]).numbers("x").tolist() == [0.5, 1.25]
    assert table('"x"\n"1",5\n"2",25\n', ["x"]).numbers("x").tolist() == [5, 25]
    with pytest.raises(vx.InputError, match="2 cell"):
        table("x\n1,5\n2,25\n", ["x"])


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Москва", "cp1251"), ("แม่สอด", "cp874"), ("云南", "gbk"), ("東京", "cp932"), ("Łódź", "cp1250")],
)
def test_other_code_pages_must_be_named(table, label, encoding):
    content = column(label).encode(encoding)
    with pytest.raises(vx.InputError, match=r"line 2.*--encoding"):
        table(content)
    assert table(content, encoding=encoding).labels("x").tolist() == [label]


def test_the_western_code_page_is_reported(table):
    with pytest.warns(UnicodeWarning, match="Windows-1252, which gives 'Conceição'"):
        assert table(column("Conceição|37 °C").encode("cp1252")).labels("x").tolist() == ["Conceição", "37 °C"]


def archive(name):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as file:
        file.writestr(name, "id,x")
    return out.getvalue()


def hide(book):
    book["b"].sheet_state = "hidden"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,x\n1,São\n".encode() + "2,São".encode("cp1252"), {}, "neither UTF-8 throughout"),
        ("id,x\n1,2".encode("utf-16")[:-1], {}, "cut short"),
        ('id,x\n1,"a\n2,b\n', {}, "row 2.*quotation marks"),
        ('id,x\n1,"\n2,"\n3,c', {}, "row 2: a quoted cell runs on"),
        ("id,x,notes\n1,30,5,\n2,12,5,\n", {}, "row 2: 4 cell.* under a header of 3"),
        ("id,x\n1,30,5\n2,12,5\n", {}, "row 2: 3 cell.* under a header of 2"),
        (gzip.compress(b"id,x\n1,2", mtime=0), {}, "is compressed"),
        (b"\xd0\xcf\x11\xe0", {}, r"old \.xls"),
        (archive("content.xml"), {}, "zip archive but not"),
        (archive("xl/workbook.xml"), {}, "is damaged"),
        (workbook(a=[["id", "x"], [1, 2]]), {"sheet": "b"}, "no sheet 'b'. Its sheets are 'a'"),
        (workbook(hide, a=[["notes"]], b=[["id", "x"], [1, 2]]), {}, "'b', is hidden"),
        (workbook(a=[["id", "x", "y"]], b=[["id", "x", "why"]]), {"required": ["id", "x", "y"]}, "sheets 'a', 'b'"),
        ("id,x", {"encoding": "western"}, "encoding must be"),
        ("id,x", {"decimal": ","}, "decimal must be"),
        ("id,x", {"sheet": 0}, "sheet must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_files(table, content, options, message):
    with pytest.raises(vx.InputError, match=message):
        table(content, **options)


def test_a_workbook_is_read_as_it_is_shown(table):
    def edit(book):
        book["a"]["A2"].number_format = "000"
        book["a"].merge_cells("B2:B3")
        book["a"].merge_cells("F2:F3")
        book["a"]["C3"].number_format = "0.00E+00"

    rows = [
        ["id", "x", "e", "f", "d", "m"],
        [7, "north", 1, "=1+1", "a", 400],
        [8, None, 1e5, 2, datetime.date(2020, 3, 1)],
    ]
    found = table(workbook(edit, a=rows))
    assert (found.labels("id").tolist(), found.labels("x").tolist()) == (["007", "8"], ["north", "north"])
    assert found.numbers("e").tolist() == [1, 1e5]
    for name in "ed":
        with pytest.raises(vx.InputError, match=f"sheet 'a', row 3, column '{name}'.*turned into a number or a date"):
            found.labels(name)
    with pytest.raises(vx.InputError, match=r"row 2, column 'f'.*never calculated"):
        found.numbers("f", optional=True)
    with pytest.raises(vx.InputError, match=r"row 3, column 'm': a number is merged"):
        found.numbers("m", optional=True)


def test_calculated_formulas_give_their_values_whatever_size_the_sheet_claims(table):
    saved = zipfile.ZipFile(io.BytesIO(workbook(a=[["id", "x"], ["a", "=1+1"], ["b", '=""']])))
    with zipfile.ZipFile(out := io.BytesIO(), "w") as calculated:
        for name in saved.namelist():
            part = re.sub(rb"1\+1</f><v ?(/>|></v>)", b"1+1</f><v>2</v>", saved.read(name))
            calculated.writestr(name, part.replace(b'r="B3"', b'r="B3" t="str"').replace(b"A1:B3", b"A1:B2"))
    np.testing.assert_array_equal(table(out.getvalue()).numbers("x", optional=True), [2, np.nan])


def test_labels(table):
    assert table(column('007|NA|1E5|="01"')).labels("x").tolist() == ["007", "NA", "1E5", "01"]
    assert table(column("mae sot|Mae  Sot|Mae Sot|CQ+PQ|CQ-PQ")).categories("x").tolist()[1:] == [
        *["Mae Sot"] * 2,
        *["CQ+PQ", "CQ-PQ"],
    ]
    for cells in ("CQ|CQ|CQ.", "São|São|Sao", "3|3|3.0", "a|b|1.23457E+15", "a|b|#N/A"):
        with pytest.raises(vx.InputError, match="row 4, column 'x'"):
            table(column(cells)).categories("x")


def test_letter_case_joins_ids_only_where_they_cannot_be_two_people():
    trial = frame_of("recurrences").assign(id=["a", "A", "b", "B"], site=["X", "x", "X", "X"])
    assert vx.washout.read_recurrences(trial).table[["id", "site"]].sum().tolist() == ["aabB", "XXXX"]
    assert read("absences", frame_of("absences").replace("NA", "na")) == read("absences", frame_of("absences"))
    assert read("arms", frame_of("arms").assign(regimen=["None", "PQ 3.5"])) == read("arms", frame_of("arms"))


@pytest.mark.parametrize(
    ("kind", "cells", "message"),
    [
        ("arms", {"Drugs": "DP"}, "'Drugs', which would be ignored"),
        ("recurrences", {"Regimen (dose)": "tq_5"}, "would be ignored"),
        ("consultations", {"P. falciparum": 1}, "would be ignored"),
        ("recurrences", {"drug": "NA"}, "stands for a missing value"),
        ("recurrences", {"episode": 1001}, "over the limit of 1,000"),
        ("recurrences", {"time": 43831}, "not a date"),
        ("arms", {"day": 43831}, "not a date"),
        ("arms", {"enrolled": 1e10}, "over the limit"),
        ("windows", {"states": "N" * 2001}, "2,001 windows, over the limit"),
        ("windows", {"states": "CBE" * 101}, "202 episodes are over the limit"),
    ],
)
def test_refused_tables(kind, cells, message):
    with pytest.raises(vx.InputError, match=message):
        read(kind, frame_of(kind).assign(**cells))


def test_limits_on_rows_people_and_replicates(table, monkeypatch):
    with pytest.raises(vx.InputError, match="limit of 5,000,000 rows"):
        table("id,x\n" + "1,2\n" * (header.MOST_ROWS + 200))
    with pytest.raises(vx.InputError, match="replicates must be a whole number from 100 to 100,000"):
        vx.cohort.prepare(vx.cohort.read_records(**{name: frame_of(name) for name in RECORDS}), replicates=10**9)
    monkeypatch.setattr("vivax_jax.cohort.data.MOST_PEOPLE", 2)
    monkeypatch.setattr("vivax_jax.io.recurrences.MOST_PATIENTS", 2)
    for kind in ("windows", "people", "recurrences"):
        with pytest.raises(vx.InputError, match=r"has 3 p.*over the limit of 2"):
            read(kind, frame_of(kind))


def test_a_folder_of_records(tmp_path):
    save(tmp_path, workbook(a=rows_of("people")), "People.XLSX")
    save(tmp_path, b"lock", "~$absences.xlsx")
    save(tmp_path, CLEAN["consultations"], "Malaria Consultations.csv.csv")
    assert vx.cohort.read_records(tmp_path).consultations["day"].tolist() == [21, 40]
    save(tmp_path, CLEAN["absences"], "absences (1).csv")
    with pytest.raises(vx.InputError, match=r"has absences \(1\).csv. Name it with --absences"):
        vx.cohort.read_records(tmp_path)


def test_serial_dates_need_a_serial_start():
    people = frame_of("people").assign(enrolment="", withdrawal=43941)
    tables = {"people": people, "consultations": frame_of("consultations").assign(date=[43852, 43871])}
    with pytest.raises(vx.InputError, match=r"row 1, column 'withdrawal'.*serial date.*--start"):
        vx.cohort.read_records(**tables)
    assert vx.cohort.read_records(**tables, start=43831).consultations["day"].tolist() == [21, 40]


@pytest.mark.parametrize("command", ["fit cohort", "fit washout", "fit radical-cure", "prepare cohort --people"])
def test_every_command_passes_the_options_on(tmp_path, capsys, command):
    book = save(tmp_path, workbook(a=[["id"]]), "consultations.xlsx")
    words = [*command.split(), str(book), "--out", str(tmp_path / "out"), "--decimal", "comma"]
    words += [str(tmp_path)] * command.startswith("prepare")
    assert main([*words, "--sheet", "b", "--sheet", "c"]) == main([*words, "--encoding", "western"]) == 2
    errors = capsys.readouterr().err
    assert "no sheet 'b' or 'c'" in errors
    assert "got 'western'" in errors


@given(st.lists(st.text("=+-@'\"$/\\,;a1", min_size=1, max_size=4), min_size=1, max_size=4))
def test_any_label_is_written_as_text_and_read_back(tmp_path, labels):
    csv_writer(pd.DataFrame({"id": labels, "x": -1}).set_index("id"))(path := tmp_path / "out.csv")
    assert not pd.read_csv(path, dtype=str)["id"].str.match("[=+@-]").any()
    assert read_table(path, ["id", "x"], "").labels("id").tolist() == labels


def test_labels_are_not_drawn_as_mathematics():
    labels = ["$a_$", r"$\frac$/b", r"a\$b$", "$"]
    figure, grid = new_figure(panel=(2, 2))
    grid[0, 0].set_yticks(range(len(labels)), map(literal, labels))
    figure.draw_without_rendering()
    ticks = grid[0, 0].get_yticklabels()
    assert [tick._preprocess_math(tick.get_text()) for tick in ticks] == [(label, False) for label in labels]
