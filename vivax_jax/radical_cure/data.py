"""Read trial data, by patient or as counts by arm, check it and put it in one form."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.cells import MISSING
from vivax_jax.io.columns import known_spelling
from vivax_jax.io.mapping import days_per_unit
from vivax_jax.io.reading import Reading, understood
from vivax_jax.io.recurrence_columns import BY_PATIENT, with_treatments
from vivax_jax.io.recurrences import LONGEST_DAYS, Recurrences, drug_labels, from_cells
from vivax_jax.io.shaping import read_shaped
from vivax_jax.io.statement import Choice, EventCode, Form, Headers, Ignored, Statement, stated
from vivax_jax.io.sums import added_rows, read_counts
from vivax_jax.io.tables import Sheets, Source, Table, read_table
from vivax_jax.io.unused import require_no_hidden_cure
from vivax_jax.radical_cure.dosing import ANY_DOSE, DOSE, MOST_MG_PER_KG
from vivax_jax.radical_cure.parameters import CHLOROQUINE_DAYS, warn_of_follow_up
from vivax_jax.radical_cure.published import published_arms
from vivax_jax.radical_cure.regimens import known_in_trials
from vivax_jax.radical_cure.trials import Trials, drug_key, with_prophylaxis
from vivax_jax.scenario.regimens import NO_DRUG, UNNAMED, Regimen

ARM_COLUMNS = ("study", "regimen", "enrolled", "recurred", "day")
_MOST_ENROLLED = 10**9  # in one arm
_MOST_SIMULATED = 10_000_000

# Chloroquine and dihydroartemisinin-piperaquine are from Table S4. The other two are our assumptions.
DRUG_DAYS = {"CQ": CHLOROQUINE_DAYS, "DP": 42.0, "AS": 14.0, "CHQ_AL": CHLOROQUINE_DAYS}

_INTERVAL = ["id", "episode", "event"]

Place = Callable[[int, str], str]


def _lacking_by_arm(names: Collection[str]) -> list[str]:
    return [name for name in ARM_COLUMNS if name not in names and not (name == "regimen" and "arm" in names)]


_BY_ARM = Form("trial", (*ARM_COLUMNS, "drug", "arm"), _lacking_by_arm, counts=("enrolled", "recurred"))


class _Part(NamedTuple):
    """One table's rows, where each came from, and all its intervals if it is by patient."""

    table: pd.DataFrame
    place: Place
    reading: Reading | None = None
    recurrences: Recurrences | None = None


Data: TypeAlias = Trials | Recurrences | Source | Sequence[Recurrences | Source]


def read_trials(
    *sources: Recurrences | Source,
    regimens: Sequence[Regimen] | Mapping[str, Regimen] | None = None,
    prophylaxis_days: Mapping[str, float] | None = None,
    doses: bool = False,
    columns: Headers = None,
    constants: Mapping[str, Any] | None = None,
    arms: Mapping[Any, str] | None = None,
    event_code: EventCode = None,
    negative_code: EventCode = None,
    where: Choice = None,
    leave_out: Choice = None,
    leave_out_bad: bool = False,
    ignore: Ignored = None,
    rows: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Trials:
    """Read and check tables of recurrences by patient, of counts by trial arm, or of both kinds.

    What you state of the columns, arms, events and times holds for every table, except for the rows of
    `published_arms()` and for what `read_recurrences` has already read.

    Args:
        *sources: One or more CSV, TSV or .xlsx files, or DataFrames. A table by patient is as for
            `vx.washout.read_recurrences`, whose result may also be given, and only episode 1 is used. Counts by arm
            have the columns `study`, `regimen`, `enrolled`, `recurred` and `day` (the days of follow-up), and `drug` if
            the blood-stage drug was not chloroquine.
        regimens: Your own regimens, for names in the tables other than `pq`, `pq_3.5`, `pq_7` and the keys of
            `regimens()`. One with a known name replaces the published regimen.
        prophylaxis_days: The days for which no recurrence is possible, by blood-stage drug or by regimen, such as
            `{"AL": 14, "tq_5": 31}`. The defaults are 28 for CQ (or CHQ) and CHQ_AL, 42 for DP and 14 for AS.
        doses: Whether to read each row's total dose from the column `mg_per_kg`, for `fit_doses`. A regimen may then be
            a plain `tq`, whose days of prophylaxis follow from its dose.
        columns: Your own header for each plain name that the table lacks, such as `{"id": "subject"}`. A list of
            headers for `enrolled` or `recurred` is added up.
        constants: The value of each column that is the same in every row and is not in the table, such as
            `{"drug": "CQ"}`.
        arms: The treatment that each label of an arm stands for, with its drugs joined by +, such as
            `{"Control": "CQ", "Active": "CQ+tq_5"}`. A label that is already written so needs no entry.
        event_code: The value that means a recurrence, or a list of such values: 2 for R's 1/2 status, and 0 for
            CDISC's CNSR. Every other value then means censoring.
        negative_code: Values that truly mean censoring, although they are like an event code.
        where: The value, or the list of values, that a row must have in each of these columns, such as
            `{"species": "Pv"}`.
        leave_out: The values, in the same form, whose rows are left out.
        leave_out_bad: Whether to leave out a faulty arm, or a patient who has a faulty row, and list the rows in
            `readings`.
        ignore: The headers of columns that are not to be used or warned of.
        rows: For counts by arm, "add" adds up the rows of the same study, regimen and day. With "count" each row is one
            patient, for whom `recurred` is yes or no.
        time_unit: The unit of the table's times: "days", "weeks", "months", "years" or "hours". By default it is days.
        date_order: How to read a date like 03/04/2021, "day-first" or "month-first", if no other date shows it.
        sheet: The sheet of a workbook, or several sheets to look among. By default, the one with the right columns.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The checked data, for `fit`, `log_likelihood` and the other functions here.

    Examples:
        >>> import vivax_jax as vx
        >>> trials = vx.radical_cure.read_trials(vx.radical_cure.published_arms(), prophylaxis_days={"tq_5": 31})
        >>> trials.sites
        ['commons', 'watson']
    """
    if not sources:
        raise InputError("Give at least one table, such as vx.radical_cure.published_arms().")
    known = ({ANY_DOSE: Regimen(ANY_DOSE, needs_cyp2d6=False)} if doses else {}) | known_in_trials(regimens)
    statement = stated(locals())
    parts = [_read(source, known, statement, (DOSE,) if doses else ()) for source in sources]
    return _combine(parts, known, prophylaxis_days)


def read_design(source: Source, regimens: Any, prophylaxis_days: Mapping[str, float] | None, **reading: Any) -> Trials:
    """Arms that have no outcome yet."""
    cells = read_table(source, [column for column in ARM_COLUMNS if column != "recurred"], "arms", **reading)
    known = known_in_trials(regimens)
    table = _design(cells, known, Statement()).assign(recurred=0)
    too_many = table["enrolled"].to_numpy().cumsum() > _MOST_SIMULATED
    cells.refuse(too_many, "enrolled", f"this makes over {_MOST_SIMULATED:,}. Simulate fewer.")
    warn_of(cells.report.doubts())
    warn_of_follow_up("The arms' day", table["day"].to_numpy())
    return _combine([_Part(table, cells.place)], known, prophylaxis_days)


def _combine(parts: Sequence[_Part], known: Mapping[str, Regimen], days: Any) -> Trials:
    days = {} if days is None else days
    if not isinstance(days, Mapping):
        raise InputError(f"prophylaxis_days must be like {{'AL': 14}}; got {days!r}.")
    for table, place, *_ in parts:
        _require_known(table, place, known, {*DRUG_DAYS, *map(drug_key, days)})
    tables = [table.assign(drug=table["drug"].map(drug_key)) for table, *_ in parts]
    _require_separate_sites(tables)
    table = pd.concat(tables, ignore_index=True)
    for name in days:
        if name not in known and drug_key(name) not in {*DRUG_DAYS, *table["drug"]}:
            raise InputError(f"There are days of prophylaxis for {name!r}, which is no drug or regimen in the data.")
    used = {name: known[name] for name in table["regimen"].unique()}
    defaults = {drug: DRUG_DAYS.get(drug, np.nan) for drug in table["drug"].unique()}
    intervals = [part.recurrences.table[_INTERVAL] for part in parts if part.recurrences is not None]
    every = pd.concat(intervals, ignore_index=True) if intervals else pd.DataFrame(columns=_INTERVAL)
    readings = tuple(part.reading for part in parts if part.reading)
    return with_prophylaxis(Trials(table, used, defaults, every, readings), days)


def as_trials(data: Data, *, doses: bool = False) -> Trials:
    if isinstance(data, Trials):
        return data
    return read_trials(*(data if isinstance(data, list | tuple) else [data]), doses=doses)


def _doses(cells: Table) -> np.ndarray:
    """0 where there is none."""
    cells.require([DOSE])
    values = np.nan_to_num(cells.numbers(DOSE, optional=True))
    cells.refuse(values < 0, DOSE, "{value} is negative. Give the total dose, in mg for each kg of body weight.")
    cells.refuse(values > MOST_MG_PER_KG, DOSE, "{value} looks like milligrams. Divide by the weight in kilograms.")
    return values


def _read(source: Recurrences | Source, known: Mapping[str, Regimen], statement: Statement, more: tuple) -> _Part:
    def of_patients(recurrences: Recurrences) -> _Part:
        table = _patients(recurrences, known)
        table = table.assign(**{DOSE: _doses(recurrences._source)[table.index]}) if more else table
        return _Part(table, recurrences._place, recurrences.reading, recurrences)

    def part(cells: Table, form: Form) -> _Part:
        return _arms(cells, known, statement, more) if form.counts else of_patients(from_cells(cells, statement, more))

    if isinstance(source, Recurrences):
        return of_patients(source)
    statement = Statement() if _is_published(source) else statement
    forms = [dataclasses.replace(each, what="trial", names=(*each.names, *more)) for each in (BY_PATIENT, _BY_ARM)]
    return read_shaped(source, forms, statement, part)


def _is_published(source: Source) -> bool:
    """The user's unit of time, say, must not stretch these."""
    if not isinstance(source, pd.DataFrame) or tuple(source.columns) != ARM_COLUMNS:
        return False
    theirs, published = ({tuple(map(str, row)) for row in each.to_numpy(object)} for each in (source, published_arms()))
    return theirs <= published


def _require_known(table: pd.DataFrame, place: Place, known: Mapping[str, Regimen], drugs: set[str]) -> None:
    for row, name in table["regimen"].drop_duplicates().items():
        if name not in known:
            raise InputError(
                f"{place(row, 'regimen')}: {name!r} is an unknown regimen. Use one of {', '.join(known)}, or "
                "define it with --regimen (regimens in read_trials)."
            )
    for row, name in table["drug"].drop_duplicates().items():
        if drug_key(name) not in drugs:
            raise InputError(
                f"{place(row, 'drug')}: the days of prophylaxis after {name!r} are unknown. Give them with "
                f"--prophylaxis {name}=DAYS (prophylaxis_days in read_trials)."
            )


def _counts(cells: Table, column: str, least: int, statement: Statement) -> np.ndarray:
    values = read_counts(cells, column, _BY_ARM, statement)
    if column in cells:
        cells.reject(np.isnan(values), column, "the value is missing. Fill it in.")
        cells.refuse(values > _MOST_ENROLLED, column, f"{{value}} is over the limit of {_MOST_ENROLLED:,} in an arm.")
        cells.reject(values < least, column, f"{{value}} is not a count of patients. Give {least} or more.")
    return values.astype(int)


def _regimen_names(labels: Any, known: Collection[str]) -> list[str]:
    spellings = {label: known_spelling(label, known) for label in set(labels)}
    return [spellings[label] for label in labels]


def _design(cells: Table, known: Collection[str], statement: Statement) -> pd.DataFrame:
    """The arms, without their outcome."""
    day = cells.numbers("day") * days_per_unit(cells, "day", statement)
    cells.refuse(day <= 0, "day", "{value} is not after treatment. Give the days of follow-up.")
    cells.refuse(day > LONGEST_DAYS, "day", "{value} days is over a century. Give the days of follow-up, not a date.")
    columns = {
        "site": cells.categories("study"),
        "regimen": _regimen_names(cells.labels("regimen"), known),
        "drug": drug_labels(cells) if cells.has_optional("drug") else "CQ",
        "by_arm": True,
        "enrolled": _counts(cells, "enrolled", 1, statement),
        "day": day,
        "id": "",
        "place": [cells.place(row, "day") for row in range(len(cells))],
    }
    return pd.DataFrame(columns)


def _arms(cells: Table, known: Mapping[str, Regimen], statement: Statement, more: tuple) -> _Part:
    cells = with_treatments(cells, statement, by_patient=False)
    table = _design(cells, known, statement).assign(recurred=_counts(cells, "recurred", 0, statement))
    too_many = (table["recurred"] > table["enrolled"]).to_numpy()
    cells.reject(too_many, "recurred", "{value} is more than were enrolled. Count each patient once.")
    table, used = table.assign(**{name: _doses(cells) for name in more}), [*ARM_COLUMNS, "drug", *more]
    others = [name for name in cells.columns if cells.headers[name] not in map(cells.headers.get, used)]
    cured, remedy = table.index[table["regimen"] != NO_DRUG], "Give --column 'arm=HEADER' (columns=)."
    require_no_hidden_cure(cells, others, table.index.to_numpy(), cured, remedy)
    table = added_rows(cells, table, ["site", "regimen", "drug", "day", *more], _BY_ARM, statement)
    table = table.astype({"enrolled": int, "recurred": int})
    problem = (
        "this study and regimen have an earlier row. The rows are taken as different patients; if they are the same "
        "ones, keep only the last day."
    )
    again = table.index[table.duplicated(["site", "regimen", "drug", *more])]
    cells.doubt(np.isin(np.arange(len(cells)), again), "regimen", problem)
    totals = {"arms": len(table), "patients": table["enrolled"].sum(), "recurrences": table["recurred"].sum()}
    return _Part(table, cells.place, understood(cells, used, totals))


def _patients(recurrences: Recurrences, known: Mapping[str, Regimen]) -> pd.DataFrame:
    first = recurrences.table.query("episode == 1")
    names: Any = first["radical_cure"].map({True: UNNAMED, False: NO_DRUG})
    if "regimen" in first:
        for row in first.index[first["radical_cure"] & (first["regimen"] == "")]:
            problem = "the cell is empty, but radical_cure is 1. Name the regimen."
            raise InputError(f"{recurrences._place(row, 'regimen')}: {problem}")
        blank = ~first["radical_cure"] & first["regimen"].str.lower().isin(MISSING)
        names = pd.Series(_regimen_names(first["regimen"], known), first.index).mask(blank, NO_DRUG)
        treats = {name: course.pathway != "none" for name, course in known.items()}
        for row in first.index[names.isin(treats) & (names.map(treats) != first["radical_cure"])]:
            raise InputError(
                f"{recurrences._place(row, 'regimen')}: {names[row]!r} contradicts radical_cure "
                f"{first['radical_cure'][row]:d}. Correct one of them."
            )
    columns = {"site": first["site"], "regimen": names, "drug": first["drug"], "by_arm": False, "enrolled": 1}
    outcomes = {"day": first["time"], "id": first["id"], "place": "", "recurred": first["event"].astype(int)}
    return pd.DataFrame(columns | outcomes)


def _require_separate_sites(tables: Sequence[pd.DataFrame]) -> None:
    """The same name in two tables may be the same patients twice, or different places sharing rates by accident."""
    sites = pd.concat([table["site"].drop_duplicates() for table in tables])
    for site in sites[sites.str.casefold().duplicated()]:
        raise InputError(f"Site or study {site!r} is in two tables. Rename it in one, or keep it in only one.")
