"""The columns of a table of visits: its days, its results and its treatments."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import today
from vivax_jax.io.cells import parse_number, words_of
from vivax_jax.io.columns import Table
from vivax_jax.io.events import read_events
from vivax_jax.io.mapping import read_times
from vivax_jax.io.proposal import HINTS, has_word
from vivax_jax.io.reading import tallied, tally
from vivax_jax.io.statement import Form, Statement, Wide
from vivax_jax.io.treatments import Treatment, read_treatments, require_no_hidden_cure

_FEWEST_DENSITIES = 5  # distinct numbers, which codes would not have
_MANY_BLANK = 1 / 3  # of the visits that are not positive
_NO_TEST = re.compile(
    r"not (done|tested|taken|seen|read|available|recorded)|no (test|slide|smear|sample|result|data|show)|n ?d|nt"
    r"|untested|unk(nown)?|pending|missed( visit)?|absent|lost( to follow ?up)?|ltfu|invalid|unreadable|refused"
    r"|no realizad[oa]|nao realizad[oa]|non fait"
)
_DAY_HEADER = re.compile(r"(?:(?:smear|vivax|pv|result)_?)?(?:day|dia|jour|d|j)[_.-]?(\d+)")


def _lacking(names: Collection[str]) -> list[str]:
    return [
        name
        for name in ("id", "date", "vivax", "drug")
        if name not in names and not (name == "drug" and "arm" in names)
    ]


def _wide(keys: Sequence[str], _: Collection[str]) -> Wide | None:
    days = {key: found[1] for key in keys if (found := _DAY_HEADER.fullmatch(key))}
    return Wide("date", "vivax", days) if len(days) > 2 else None


def _with_later_visits(cells: Table, bad: np.ndarray) -> np.ndarray:
    """A visit with treatment may have been a recurrence, so nothing can be said of the patient after it."""
    treated = ~cells.missing("drug") if "drug" in cells else True
    return bad | pd.Series(bad & treated).groupby(list(map(str.casefold, cells.columns["id"]))).cummax().to_numpy()


VISITS = Form(
    "visit",
    ("id", "site", "date", "vivax", "drug", "arm", "radical_cure"),
    _lacking,
    {"subject": "id", "day": "date", "visit_date": "date", "visit_day": "date", "smear": "vivax", "treatment": "drug"},
    wide=_wide,
    spoilt=_with_later_visits,
)


def visit_days(cells: Table, ids: np.ndarray, statement: Statement) -> np.ndarray:
    cells.reject(cells.missing("date"), "date", "the date is missing. Fill it in.")
    found, are_dates = read_times(cells, ["date"], statement)
    days = found["date"]
    if are_dates:
        cells.reject(days > today() + 1, "date", "{value} is in the future. Correct it, if it is not only planned.")
    # Among a patient's own rows, a step back is likely a mistyped date. Further down, it is a visit entered late.
    is_back = (days < pd.Series(days).groupby(ids).shift()).to_numpy()
    problem = "{value} is before this patient's previous visit."
    remedy = "Correct it or, if it is right, sort the visits by date."
    cells.reject(is_back & (ids == np.roll(ids, 1)), "date", f"{problem} {remedy}")
    cells.doubt(is_back, "date", f"{problem} It is taken for a visit that was entered late, and put in order. {remedy}")
    return days


def visit_results(cells: Table, treated: np.ndarray, statement: Statement) -> tuple[list[bool | None], dict[str, int]]:
    """Each visit's result, which is None if there was no test; and the values that are read as negative."""
    distinct = set(cells.columns["vivax"])
    spoken = {cell for cell in distinct if cell.lower() == "none" or (cell == "-" and "+" in distinct)}
    blank = cells.missing("vivax") & ~cells.among(spoken, "vivax")
    coded = set(map(str.casefold, (*statement.event_code, *statement.negative_code)))
    skipped = {cell for cell in distinct if cell == "?" or _NO_TEST.fullmatch(words_of(cell))}
    skipped = {cell for cell in skipped if cell.casefold() not in coded}
    tested, positive = ~blank & ~cells.among(skipped, "vivax"), np.zeros(len(cells), bool)
    own = cells.take(np.flatnonzero(tested))
    numbers = {parse_number(text, "point") for text in set(own.columns["vivax"])}
    if not statement.event_code and None not in numbers and len(numbers) >= _FEWEST_DENSITIES:
        cells.report.note(
            f"The column {cells.headers['vivax']!r} is read as parasite counts, and any above 0 is positive."
        )
        counts = own.numbers("vivax")
        own.reject(counts < 0, "vivax", "{value} is not a count. Leave a missing result empty.")
        positive[tested] = counts > 0
    else:
        positive[tested] = read_events(own, "vivax", statement, of_tests=True)
    blank &= ~treated  # someone who is treated was not found well
    if statement.blank == "negative":
        tested |= blank
    elif statement.blank is None and blank.sum() > _MANY_BLANK * (blank | (tested & ~positive)).sum():
        negatives = (tested & ~positive).sum()
        problem = (
            f"the result is empty, and {f'only {negatives:,} are' if negatives else 'no result is'} negative. If an "
            "empty cell means that the patient was well, give --blank negative (blank=). If it means that there was no "
            "test, give --blank missing; follow-up then ends at each patient's last test."
        )
        (cells.doubt if negatives else cells.refuse)(blank, "vivax", problem)
    if not tested.all():
        cells.report.note(f"Read as no test: {tallied(tally(cells, 'vivax', ~tested))}.")
    results = [found if is_tested else None for found, is_tested in zip(positive.tolist(), tested, strict=True)]
    return results, tally(cells, "vivax", tested & ~positive)


def visit_treatments(cells: Table, statement: Statement) -> tuple[list[Treatment], bool, list[str]]:
    """Each row's, whether they are labels that stand on every row, and the columns that they came from."""
    column = "drug"
    if "arm" in cells and ("drug" not in cells or "drug" in statement.constants or "arm" in statement.columns):
        if "drug" in cells and "drug" not in statement.constants:
            raise InputError(
                f"{cells.name} has both an arm and a drug. Leave out the arm, so that each visit's drug is used, or "
                f"give --ignore {cells.headers['drug']!r} (ignore=), so that the arm is given at every episode."
            )
        column = "arm"
    found, used = read_treatments(cells, column, statement.arms), [column, "radical_cure"]
    if column == "arm":
        found = [each._replace(drug=each.drug or statement.constants.get("drug", "")) for each in found]
    if is_label := column == "arm" or all(each.drug for each in found):
        cells.report.note(
            f"The column {cells.headers[column]!r} is taken to be given at the start of each episode, and only then."
        )
    if cells.has_optional("radical_cure"):
        missing = cells.missing("radical_cure")
        filled = ["0" if empty else cell for cell, empty in zip(cells.columns["radical_cure"], missing, strict=True)]
        cured = cells.with_columns("radical_cure", filled=filled).yes_no("filled")
        found = [
            each._replace(regimen=each.regimen or "pq") if own else each for each, own in zip(found, cured, strict=True)
        ]
    if not any(each.regimen for each in found):
        remedy = (
            f"Write it in the column {cells.headers[column]!r} or, if it was given at every episode, give --ignore "
            f"{cells.headers[column]!r} --column 'arm=HEADER' (ignore=, columns=)."
        )
        require_no_hidden_cure(cells, used, remedy)
        for name in (name for name in cells.columns if name not in used and has_word(name, HINTS["arm"])):
            if len(set(cells.columns[name]) - {""}) > 1 and not has_word(name, "age|date|day|blood"):
                cells.report.note(
                    f"{cells.name}: the column {cells.headers[name]!r} is not used, and nobody is read as having had "
                    f"radical cure. If one of its arms had it: {remedy.replace('HEADER', cells.headers[name])} If "
                    f"none had, give --ignore {cells.headers[name]!r}.",
                    doubtful=True,
                )
    return found, is_label, used
