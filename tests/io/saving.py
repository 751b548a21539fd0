"""A small table of every kind, its reader, and ways to save it."""

import csv
import io
import re

import openpyxl
import pandas as pd

import vivax_jax as vx

CLEAN = {
    "windows": "id,age,states\n007,5,NNCM\nNA,9.5,BEBB\n1E5,12,MNNC",
    "seasonality": "window,seasonality\n1,0.5\n2,1.25\n3,1.125\n4,2",
    "recurrences": "id,site,drug,radical_cure,episode,time,event\n007,São Tomé,CQ,0,1,30.5,1\n"
    "007,São Tomé,CQ,0,2,1200,0\nNA,São Tomé,DP,1,1,12,0\n1E5,NA,DP,1,1,45,1",
    "arms": "study,regimen,enrolled,recurred,day\nPará,none,1470,750,180\nPará,pq_3.5,2569,496,180.5",
    "people": "id,age,enrolment,withdrawal\n007,4,2020-01-01,2020-04-20\n1E5,9.5,2020-01-11,\nNA,7,2020-01-02,",
    "consultations": "id,date,vivax,drug\n007,2020-01-22,1,CQ\n1E5,2020-02-10,0,none",
    "absences": "id,left,returned\n007,2020-03-01,2020-03-15\nNA,2020-03-02,",
    "prophylaxis": "drug,vivax_masking,vivax_bunching\nCQ,15,20.5\nAS,15,0",
}
RECORDS = ("people", "consultations", "absences", "prophylaxis")


def rows_of(kind):
    return [line.split(",") for line in CLEAN[kind].splitlines()]


def frame_of(kind):
    header, *rows = rows_of(kind)
    return pd.DataFrame(rows, columns=header)


def read(kind, source, **options):
    """Everything that was read, in a form that can be compared."""
    if kind == "windows":
        return vx.cohort.read_windows(source, **options)
    if kind == "seasonality":
        return vx.cohort.read_windows(frame_of("windows").assign(age=5), seasonality=source, **options)
    if kind == "recurrences":
        return vx.washout.read_recurrences(source, **options).table.to_csv()
    if kind == "arms":
        return vx.radical_cure.read_trials(source, **options)._rows.drop(columns=["id", "place"]).to_csv()
    sources = {name: frame_of(name).replace({"9.5": 9.5, "20.5": 20.5}) for name in RECORDS} | {kind: source}
    records = vx.cohort.read_records(**sources, **options)
    return getattr(records, kind).drop(columns=["file", "row"], errors="ignore").to_csv(), records.start


def text(rows, separator=",", end="\n", **dialect):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end, **dialect).writerows(rows)
    return out.getvalue()


def respelt(rows, pattern, replacement):
    """The rows with each cell that is wholly the pattern replaced."""
    return [rows[0], *([re.sub(f"^(?:{pattern})$", replacement, cell) for cell in row] for row in rows[1:])]


def typed(cell):
    """As a spreadsheet holds it, with the identifiers kept as text."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        return pd.Timestamp(cell).to_pydatetime()
    return float(cell) if re.fullmatch(r"(0|[1-9]\d*)(\.\d+)?", cell) else cell or None


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([typed(cell) if isinstance(cell, str) else cell for cell in row])
    if edit:
        edit(book)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def save(folder, content, name="table.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name
