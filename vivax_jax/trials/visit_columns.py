"""The columns of a table of visits: its days, its results and its treatments."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import today
from vivax_jax.io.cells import MISSING, StoredNumber, parse_number
from vivax_jax.io.columns import NO, Table
from vivax_jax.io.events import read_events
from vivax_jax.io.mapping import read_times
from vivax_jax.io.reading import tallied, tally
from vivax_jax.io.statement import Form, Statement, Wide
from vivax_jax.io.treatments import Treatment, parse_treatment, read_treatments, regimen_shown
from vivax_jax.io.unused import check_labels_of_species, how_to_ignore, require_no_hidden_cure, unused
from vivax_jax.io.vocabulary import HINTS, NO_TEST, has_word, words_of

_FEWEST_DENSITIES = 5  # distinct numbers, which codes would not have
_MANY_BLANK = 1 / 3  # of the visits that are not positive
_DAY_LABEL = re.compile(r"(?:(?:smear|vivax|pv|result) ?)?(?:(?:day|dia|jour|hari|[djh])|(week|wk|w)) ?(\d+)")


def _lacking(names: Collection[str]) -> list[str]:
    return [
        name
        for name in ("id", "date", "vivax", "drug")
        if name not in names and not (name == "drug" and "arm" in names)
    ]


def _day_labelled(text: str) -> str | None:
    """The number of a day such as D28 or Week 6."""
    found = _DAY_LABEL.fullmatch(words_of(text))
    return StoredNumber(int(found[2]) * (7 if found[1] else 1)) if found else None


def _wide(keys: Sequence[str], _: Collection[str]) -> Wide | None:
    days = {key: day for key in keys if (day := _day_labelled(key))}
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
    labelled = {cell: _day_labelled(cell) or cell for cell in set(cells.columns["date"])}
    cells = cells.with_columns("date", date=[labelled[cell] for cell in cells.columns["date"]])
    found, are_dates = read_times(cells, ["date"], statement)
    days = found["date"]
    if are_dates:
        problem = "{value} is in the future. Correct it, remove a planned visit, or give its --calendar (calendar=)."
        cells.reject(days > today() + 1, "date", problem)
    # Among a patient's own rows, a step back is likely a mistyped date. Further down, it is a visit entered late.
    steps = pd.Series(days).groupby(ids).diff().to_numpy()
    is_back = steps < 0 if (steps < 0).sum() <= 3 * (steps > 0).sum() + 2 else steps > 0  # the newest may come first
    problem = "{value} is before this patient's previous visit."
    remedy = "Correct it or, if it is right, sort the visits by date."
    cells.reject(is_back & (ids == np.roll(ids, 1)), "date", f"{problem} {remedy}")
    cells.doubt(is_back, "date", f"{problem} It is taken for a visit that was entered late, and put in order. {remedy}")
    return days


def visit_results(cells: Table, treated: np.ndarray, statement: Statement) -> tuple[list[bool | None], dict[str, int]]:
    """Each visit's result, which is None if there was no test; and the values that are read as negative."""
    distinct = set(cells.columns["vivax"])
    spoken = {cell for cell in distinct if cell.lower() == "none" or (cell == "-" and "+" in distinct)}
    spoken |= set(statement.negative_code)
    blank = cells.missing("vivax") & ~cells.among(spoken, "vivax")
    coded = set(map(str.casefold, (*statement.event_code, *statement.negative_code)))
    skipped = {cell for cell in distinct if cell == "?" or NO_TEST.fullmatch(words_of(cell))}
    skipped = {cell for cell in skipped if cell.casefold() not in coded}
    tested, positive = ~blank & ~cells.among(skipped, "vivax"), np.zeros(len(cells), bool)
    own = cells.take(np.flatnonzero(tested))
    zeros = ["0" if NO.fullmatch(cell.lower()) else cell for cell in own.columns["vivax"]]
    numbers = {parse_number(text, "point") for text in set(zeros)}
    if not statement.event_code and None not in numbers and len(numbers) >= _FEWEST_DENSITIES:
        counts = own.with_columns("vivax", vivax=zeros).numbers("vivax")
        own.reject(counts < 0, "vivax", "{value} is not a count. Leave a missing result empty.")
        positive[tested] = counts > 0
        note = f"The column {cells.headers['vivax']!r} is read as parasite counts, and any above 0 is positive."
        if are_codes := bool(counts.max() < 10):
            note += " If they are codes, name those for vivax with --event-code (event_code=)."
        cells.report.note(note, doubtful=are_codes)
    else:
        positive[tested] = read_events(own, "vivax", statement, of_tests=True)
    remedy = "If it has the results, give --column 'vivax=HEADER' and --event-code (columns=, event_code=)."
    check_labels_of_species(cells, positive, VISITS, remedy)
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
        found = [each._replace(regimen=each.regimen or own) for each, own in zip(found, _cures(cells), strict=True)]
    return found, is_label, used


def _cures(cells: Table) -> list[str]:
    """The regimens in a column of yes and no, of doses, or of treatments."""
    values = {cell for cell in set(cells.columns["radical_cure"]) if cell.lower() not in MISSING}
    if not all(parse_treatment(cell, any_drug=False) for cell in values):
        doses = {parse_number(cell, "point") for cell in values}
        if None in doses or doses <= {1, 2}:
            cells.take(np.flatnonzero(cells.among(values, "radical_cure"))).yes_no("radical_cure")
    regimens = {cell: regimen_shown(cell, is_about_cure=True) for cell in values}
    return [regimens.get(cell, "") for cell in cells.columns["radical_cure"]]


def check_unused_arms(cells: Table, used: Collection[str], ids: np.ndarray, intervals: pd.DataFrame) -> None:
    """An unused column may show the radical cure that the visits' drugs leave out."""
    others = [name for name in (*unused(cells, VISITS), "arm") if name in cells and name not in used]
    remedy = "Give --column 'radical_cure=HEADER' (columns=) if that is when it was given."
    cured, at_first = intervals.query("radical_cure"), pd.Series(ids).mask(pd.Series(ids).duplicated()).to_numpy()
    require_no_hidden_cure(cells, others, ids, cured["id"], remedy)
    require_no_hidden_cure(cells, others, at_first, cured.query("episode == 1")["id"], remedy)
    for name in others if cured.empty else ():
        if has_word(words_of(name).partition(" ")[0], HINTS["arm"]) and len(set(cells.columns[name]) - {""}) > 1:
            cells.report.note(
                f"{cells.name}: the column {cells.headers[name]!r} is not used, and nobody is read as having had "
                "radical cure. If an arm had it, write that among the drugs, or add a column radical_cure. "
                + how_to_ignore(cells, name),
                doubtful=True,
            )
