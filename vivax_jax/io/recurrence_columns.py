"""The columns of a table of recurrences that may be worked out from others: treatments, times and episodes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import StoredNumber
from vivax_jax.io.columns import Table
from vivax_jax.io.mapping import days_per_unit, read_times
from vivax_jax.io.statement import Form, Statement
from vivax_jax.io.treatments import read_treatments

COLUMNS = ("id", "site", "drug", "radical_cure", "episode", "time", "event")
_PROMPT_DAYS = 3  # within which a recurrence is treated


def _lacking(names: Collection[str]) -> list[str]:
    implied = {"episode"}
    implied |= {"drug", "radical_cure"} if "arm" in names else set()
    implied |= {"time"} if {"start", "stop"} <= set(names) else set()
    return [name for name in COLUMNS if name not in names and name not in implied]


def _whole_patients(cells: Table, bad: np.ndarray) -> np.ndarray:
    return cells.among({cells.columns["id"][row] for row in np.flatnonzero(bad).tolist()}, "id")


BY_PATIENT = Form("recurrence", (*COLUMNS, "regimen", "arm", "start", "stop"), _lacking, spoilt=_whole_patients)


def with_treatments(cells: Table, statement: Statement, *, by_patient: bool) -> Table:
    """Fill in the drug and the radical cure from the arm. A table that has them needs no arm, unless one is stated."""
    needed = ("drug", "radical_cure") if by_patient else ("regimen",)
    if all(name in cells for name in needed) and not statement.arms and "arm" not in statement.columns:
        return cells
    column = "arm" if "arm" in cells else "regimen"
    if column not in cells:
        raise InputError(f"{cells.name} has no column of arms. Name it with --column arm=HEADER (columns=).")
    named = np.array([bool(cell) for cell in cells.columns[column]])
    cells.reject(~named, column, "the cell is empty. Fill it in.")
    understood = {"none", *map(str.casefold, statement.arms)}
    vague = cells.missing(column) & np.array([cell.casefold() not in understood for cell in cells.columns[column]])
    cells.reject(vague, column, "{value} stands for a missing value. Name the arm.")
    drugs, regimens = map(list, zip(*read_treatments(cells, column, statement.arms), strict=True))
    cured = np.array(list(map(bool, regimens)))
    if "radical_cure" in cells:
        problem = f"{{value}} contradicts the column {cells.headers['radical_cure']!r}. Correct one, or use --arm."
        cells.refuse(cells.yes_no("radical_cure") != cured, column, problem)
    found = {"radical_cure": [str(int(each)) for each in cured], "regimen": [each or "none" for each in regimens]}
    if "regimen" in cells and column == "arm" and not statement.arms:
        del found["regimen"]
    if "drug" in statement.constants:  # for the arms that name none
        found["drug"] = [each or statement.constants["drug"] for each in drugs]
    elif "drug" not in cells and (by_patient or any(drugs)):
        problem = "{value} names no blood-stage drug. Give it with --constant drug=CQ (constants=) or --arm (arms=)."
        cells.refuse(np.array(drugs) == "", column, problem)
        found["drug"] = drugs
    return cells.with_columns(column, **found)


def _spans(cells: Table, statement: Statement) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and stop, in days."""
    if absent := [name for name in ("start", "stop") if name not in cells]:
        raise InputError(f"{cells.name} needs both a start and a stop. Add --column {absent[0]}=HEADER (columns=).")
    for name in ("start", "stop"):
        cells.reject(cells.missing(name), name, "the value is missing. Fill it in.")
    days, _ = read_times(cells, ("start", "stop"), statement)
    cells.reject(days["stop"] < days["start"], "stop", "{value} is before the row's start. Correct one of them.")
    return days["start"], days["stop"]


def is_by_span(cells: Table, statement: Statement) -> bool:
    return "time" not in cells or bool({"start", "stop"} & set(statement.columns))


def with_times(cells: Table, statement: Statement) -> Table:
    """Fill in the time in days from a start and a stop or from another unit, and the episode if the rows show it."""
    by_span = is_by_span(cells, statement)
    ids = cells.labels("id")
    repeated = pd.Series(ids).duplicated().to_numpy()
    episode = np.ones(len(cells), int)
    if by_span:
        start, stop = _spans(cells, statement)
        episode = _order(cells, ids, start, stop)
        cells = cells.with_columns("stop", time=list(map(StoredNumber, (stop - start).round(9).tolist())))
    elif (unit := days_per_unit(cells, "time", statement)) != 1:
        cells = cells.with_columns(
            "time", time=list(map(StoredNumber, (unit * cells.numbers("time")).round(9).tolist()))
        )
    if cells.has_optional("episode"):
        return cells
    if not by_span:
        cells.refuse(
            repeated,
            "id",
            "patient {value} has several rows, and the table has no column 'episode' to put them in order. Name it "
            "with --column episode=HEADER, or give --column start=HEADER --column stop=HEADER (columns=). If the rows "
            "are visits, use vivax prepare trial (vx.trials.read_visits).",
        )
    return cells.with_columns("start" if by_span else "id", episode=list(map(str, episode)))


def _order(cells: Table, ids: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Each row's place among its patient's."""
    patients = pd.DataFrame({"id": ids, "start": start, "stop": stop}).sort_values(["start", "stop"]).groupby("id")
    gap = start - patients["stop"].shift().sort_index().to_numpy()
    if "episode" in cells and not start.any():  # each interval has a clock of its own
        return cells.numbers("episode").astype(int)
    cells.reject(gap < -1e-9, "start", "{value} is before this patient's previous row stops. Correct one of them.")
    if (late := gap > _PROMPT_DAYS).any():
        cells.report.note(
            f"{cells.place(int(late.argmax()), 'start')}: {late.sum():,} rows start over {_PROMPT_DAYS} days after the "
            "patient's previous recurrence. The start is taken for the day of treatment. If it is the day on which "
            "risk resumed, give the day of treatment instead, since the models allow for prophylaxis themselves.",
            doubtful=True,
        )
    return patients.cumcount().sort_index().to_numpy() + 1
