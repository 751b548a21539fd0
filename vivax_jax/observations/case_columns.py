"""The columns of a table of cases, and the unused ones that could change the answer."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_one_number, require_positive
from vivax_jax.errors import InputError
from vivax_jax.io.cells import column_key
from vivax_jax.io.columns import Table, listed
from vivax_jax.io.statement import Form, Statement
from vivax_jax.io.sums import UNKNOWN, dividers, read_answers, read_counts
from vivax_jax.io.unused import (
    check_counts_of_species,
    check_labels_of_species,
    how_to_ignore,
    is_part_of,
    numbers_in,
    unused,
)
from vivax_jax.io.vocabulary import HINTS, has_word
from vivax_jax.observations.wide import wide_periods

_ORIGINS = {"^impor": "1", "^(lo[ck]al|indig|auto[ck]|introduc|relaps)": "0", "^(unk|undet|unclass)": ""}
_FEWEST_PEOPLE = 1000  # below which a fraction is more likely a number in thousands
_SPELLINGS = {
    **dict.fromkeys(("imported_cases", "cases_imported", "importados", "casos_importados"), "imported"),
    **dict.fromkeys(("local_cases", "cases_local", "indigenous", "indigenous_cases", "autochthonous"), "local"),
}


def _lacking(names: Collection[str], *, yearly: bool = True) -> list[str]:
    alternatives = {"date": {"date", "month", "week"}, "cases": {"cases", "local"}}
    if yearly and alternatives["cases"] & set(names):  # until then, a proposal looks for the months too
        alternatives["date"].add("year")
    return [name for name, others in alternatives.items() if not others & set(names)]


CASES = Form(
    "case",
    ("place", "date", "year", "month", "week", "cases", "local", "imported", "population"),
    _lacking,
    _SPELLINGS,
    counts=("cases", "imported", "local"),
    wide=wide_periods,
)
CASES = replace(
    CASES, narrower=replace(CASES, lacking=partial(_lacking, yearly=False), wide=partial(wide_periods, yearly=False))
)


def case_counts(cells: Table, statement: Statement) -> tuple[Table, dict[str, np.ndarray]]:
    """The `cases` or else the `local` cases, and any `imported` ones. The table comes back under those names."""
    has_imported = cells.has_optional("imported")
    if has_imported and "cases" in cells and has_word(cells.headers["cases"], HINTS["local"]):
        header = cells.headers["cases"]
        if "local" not in cells and not has_word(header, f"{HINTS['imported']} total all"):
            cells.report.note(
                f"{cells.name}: {header!r} is taken to leave out the imported cases, so they are added to it. Give it "
                "as --column local=HEADER (columns=), or rename it if it includes them.",
                doubtful=column_key(header) not in ("local", *_SPELLINGS),
            )
            names = {key: "local" + key[5:] if key.partition(" ")[0] == "cases" else key for key in cells.columns}
            columns = {names[key]: each for key, each in cells.columns.items()}
            headers = {names[key]: each for key, each in cells.headers.items()}
            cells = replace(cells, columns=columns, headers=headers)
    used = ["cases" if "cases" in cells or statement.rows == "count" else "local"]
    if has_imported:
        used.append("imported")
    is_by_origin = (
        has_imported
        and statement.rows == "add"
        and any(has_word(each, HINTS["imported"]) for each in set(cells.columns["imported"]))
    )
    counts = {name: read_counts(cells, name, CASES, statement, _ORIGINS) for name in used[: 1 if is_by_origin else 2]}
    if is_by_origin:
        counts["imported"] = read_answers(cells, "imported", _ORIGINS) * counts[used[0]]
    if "cases" in counts and has_imported:
        problem = (
            "{value} is more than all the cases of that row. The cases must include the imported ones; if they do "
            f"not, give --column 'local={cells.headers.get('cases')}' (columns=)."
        )
        cells.reject((counts["imported"] > counts["cases"]) & (counts["imported"] != UNKNOWN), "imported", problem)
    check_labels_of_species(cells, np.ones(len(cells), bool), CASES)
    check_counts_of_species(cells, used[0], counts[used[0]], CASES, statement)
    _check_unused(cells, counts, statement)
    return cells, counts


def _check_unused(cells: Table, counts: Mapping[str, np.ndarray], statement: Statement) -> None:
    """No column that tells imported cases from local ones, or that counts them, is passed over."""
    cases = next(iter(counts.values()))
    for column in [*unused(cells, CASES), *({"local"} & cells.columns.keys() - counts.keys())]:
        header, numbers, doubt = cells.headers[column], numbers_in(cells, column), ""
        if numbers is None:  # in Portuguese, a "local" is a place
            texts = [header, *list(set(cells.columns[column]))[:20]]
            is_origin = any(has_word(each, f"{HINTS['imported']} indigenous auto[ck][a-z]*") for each in texts)
        elif has_word(header, HINTS["local"]):
            is_origin = "imported" not in counts and is_part_of(cases, cells, column)
            if np.array_equal(numbers, cases) and np.nansum(counts.get("imported", 0)):
                doubt = (
                    "equals the cases, which so leave out the imported ones. Give it alone, as --column local=HEADER."
                )
        else:
            is_origin = has_word(header, HINTS["imported"]) or (
                has_word(header, "travel[a-z]*") and is_part_of(cases, cells, column)
            )
            if statement.rows == "count" and has_word(header, HINTS["cases"]) and 1 < numbers.max() < len(cells) / 2:
                doubt = f"may count the cases of each row. If so, give --rows add --column 'cases={header}'."
        if is_origin:
            doubt = (
                "is not used, but seems to tell imported cases from local ones, which can halve R_c. Name the imported "
                "ones with --column imported=HEADER (columns=)."
            )
        if doubt:
            cells.report.note(
                f"{cells.name}: the column {header!r} {doubt} {how_to_ignore(cells, column)}", doubtful=True
            )


def refuse_repeats(cells: Table, rows: pd.DataFrame, keys: list[str], column: str, unit: str) -> None:
    if not (again := rows.duplicated(keys).to_numpy()).any():
        return
    remedy = (
        "Remove one if it is entered twice. If they are parts of one count, give --rows add (rows='add'); if they are "
        "different places, name their column with --column place=HEADER (columns=)."
    )
    if apart := dividers(cells, rows, keys, CASES):
        header, values = cells.headers[apart[0]], sorted(set(cells.columns[apart[0]]))
        remedy = (
            f"They differ in {header!r} ({listed(values[:4])}). If those are places, give --column 'place={header}' "
            "(columns=). If they are parts of one count, such as ages, give --rows add (rows='add'). To keep only "
            f"some, give --where '{header}=VALUE' (where=)."
        )
    if unit == "year":
        remedy += " If they are months or weeks, name their column with --column month=HEADER or week=HEADER."
    cells.refuse(again, column, f"this {unit} has an earlier row. {remedy}")


def read_population(cells: Table, places: np.ndarray, given: Any) -> np.ndarray:
    """With NaN where it is to be interpolated."""
    if cells.has_optional("population"):
        if given is not None:
            raise InputError(f"{cells.name} has a column of populations, so leave out --population (population=).")
        values = cells.numbers("population", optional=True, whole=True)
        cells.reject(values <= 0, "population", "{value} is not a number of people.")
        unknown = pd.Series(values).groupby(places).transform("count").to_numpy() == 0
        column, whose = ("place", "{value}") if "place" in cells else ("population", "the table")
        cells.reject(unknown, column, f"{whose} has no population in any row. Fill in at least one.")
    elif given is None:
        header = next((each for each in cells.headers.values() if has_word(each, HINTS["population"])), None)
        column = f", or with --column 'population={header}' (columns=)" if header else ""
        raise InputError(
            f"{cells.name} has no column 'population'. Give the people at risk with --population (population=){column}."
        )
    else:
        values = _given_population(cells, places, given)
    if (in_thousands := (values < _FEWEST_PEOPLE) & (values % 1 > 0)).any() and cells.decimal is None:
        cells.report.note(
            f"{cells.name}: a population of {values[in_thousands][0]:g} is not a whole number. Check that it is in "
            "people, and not in thousands.",
            doubtful=True,
        )
    return values


def _given_population(cells: Table, places: np.ndarray, given: Any) -> np.ndarray:
    by_place = given if isinstance(given, Mapping) else dict.fromkeys(places, given)
    if unknown := [place for place in dict.fromkeys(places) if place not in by_place]:
        problem = f"population has no value for the place {unknown[0]!r}. Add one."
        if "place" not in cells:
            raise InputError(problem)
        cells.reject(places == unknown[0], "place", problem)
    for place in dict.fromkeys(places):
        require_one_number("population", by_place[place])
        require_positive("population", by_place[place])
    if len(set(places)) > 1 and not isinstance(given, Mapping):
        doubt = f"All {len(set(places))} places are given a population of {given:,.0f}. Add a column of their own."
        cells.report.note(doubt, doubtful=True)
    return np.array([by_place[place] for place in places], float)


def pooled_population(cells: Table, rows: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Of rows that are added up. Equal numbers are one population written again, and different ones are its parts."""
    parts = (
        rows.drop_duplicates([*keys, "day", "population"]).groupby([*keys, "day"])["population"].agg(["sum", "count"])
    )
    parts = parts[parts["count"] > 0]
    if (parts["count"] > 1).any():
        is_uneven = (parts["count"].groupby("place").nunique() > 1).any()
        has_equals = rows.dropna(subset="population").duplicated([*keys, "day", "population"]).any()
        cells.report.note(
            "The populations of a period's rows are added too, with equal ones counted once. If the total is wrong, "
            f"give --ignore {cells.headers['population']!r} --population N.",
            doubtful=bool(is_uneven or has_equals),
        )
    pooled = parts["sum"].groupby(keys).mean()
    return pooled.reindex(pd.MultiIndex.from_frame(rows[keys])).to_numpy()
