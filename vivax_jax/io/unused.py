"""Signs in a table's unused columns that it is being misread: other species, or radical cure that is passed over."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING, parse_number
from vivax_jax.io.columns import Table
from vivax_jax.io.statement import Form, Statement
from vivax_jax.io.treatments import regimen_shown
from vivax_jax.io.vocabulary import DIAGNOSIS, HINTS, NOT_A_COUNT, OTHER_SPECIES, has_word, names_vivax, words_of

_NOT_GIVEN = "eligib[a-z]* prior previous history allerg[a-z]* contra[a-z]* g6pd"


def unused(cells: Table, form: Form) -> list[str]:
    return [name for name in cells.columns if name.partition(" ")[0] not in form.names]


def numbers_in(cells: Table, column: str) -> np.ndarray | None:
    """With 0 for an empty cell, or None if the column has any text."""
    parsed = {
        cell: 0 if cell.lower() in MISSING else parse_number(cell, "point") for cell in set(cells.columns[column])
    }
    return None if None in parsed.values() else np.array([parsed[cell] for cell in cells.columns[column]], float)


def is_part_of(counts: np.ndarray, cells: Table, column: str) -> bool:
    """Whether the column could count some of the `counts`."""
    own = numbers_in(cells, column)
    if own is None or has_word(cells.headers[column], NOT_A_COUNT):
        return False
    return bool(own.any() and not (own % 1).any() and (own > counts).mean() < 0.1)


def how_to_ignore(cells: Table, column: str, flag: str = "--") -> str:
    return f"If it does not matter, give {flag}ignore {cells.headers[column]!r} (ignore=)."


def check_counts_of_species(cells: Table, name: str, counts: np.ndarray, form: Form, statement: Statement) -> None:
    """`name` is the plain name of the `counts`. A user who gives its own header for it has settled the doubt."""
    own = cells.headers.get(name, "")
    if names_vivax(own) or (name in statement.columns and words_of(own) == name):
        return
    for column in (each for each in unused(cells, form) if is_part_of(counts, cells, each)):
        header, ignore = cells.headers[column], how_to_ignore(cells, column, form.flag)
        doubt = f"{cells.name} has the column {header!r}, so the {name} may count every species."
        if names_vivax(header) and not np.all(numbers_in(cells, column) == np.nan_to_num(counts)):
            doubt += f" If so, give {form.flag}column '{name}={header}' (columns=). {ignore}"
            if own and name not in statement.columns:
                raise InputError(doubt)
            cells.report.note(doubt, doubtful=True)
        elif OTHER_SPECIES.search(words_of(header)) and len(header) > 1:
            cells.report.note(f"{doubt} Give vivax alone. {ignore}", doubtful=True)


def check_labels_of_species(cells: Table, of_vivax: np.ndarray, form: Form, remedy: str | None = None) -> None:
    """No unused column may say that some of the rows that are read as `of_vivax` are of something else.

    They are refused if the user can choose among them, and doubted if that takes another `remedy`.
    """
    for column in unused(cells, form):
        header, labels = cells.headers[column], np.array(cells.columns[column], object)[of_vivax]
        values = {cell for cell in set(labels) if cell.lower() not in MISSING}
        is_diagnosis = has_word(header, DIAGNOSIS)
        is_free_text = len(values) > 20 or 2 * sum(cell in values for cell in labels) < len(labels)
        if is_free_text or not (is_diagnosis or any(len(cell) > 1 for cell in values)):  # an F may be a woman
            continue
        vivax = sorted(filter(names_vivax, values))
        others = (
            values - {*vivax}
            if vivax
            else {cell for cell in values if OTHER_SPECIES.search(words_of(cell)) and (is_diagnosis or len(cell) > 1)}
        )
        chosen = " ".join(f"{form.flag}where '{header}={cell}'" for cell in vivax[:4] or ["VALUE"])
        advice = (
            f"{remedy.replace('HEADER', header) if remedy else f'Choose the rows that are, with {chosen} (where=).'} "
        )
        advice += how_to_ignore(cells, column, form.flag)
        bad = cells.among(others, column) & of_vivax
        verb = "is not" if any(OTHER_SPECIES.search(words_of(cell)) for cell in others) else "may not be"
        (cells.doubt if remedy else cells.refuse)(bad, column, f"{{value}} {verb} vivax. {advice}")
        if is_diagnosis and len(values) > 1 and not (vivax or others or remedy):
            problem = f"the column {header!r} is not used, but its rows may not all be vivax."
            cells.report.note(f"{cells.name}: {problem} {advice}", doubtful=True)


def require_no_hidden_cure(
    cells: Table, columns: Collection[str], whose: np.ndarray, cured: Collection, remedy: str
) -> None:
    """Most of the patients or arms for whom one of these columns shows radical cure must be among the `cured`."""
    for column in (each for each in columns if not has_word(cells.headers[each], _NOT_GIVEN)):
        header = cells.headers[column]
        is_about_cure = has_word(header, HINTS["radical_cure"])
        shown = {cell for cell in set(cells.columns[column]) if regimen_shown(cell, is_about_cure=is_about_cure)}
        rows = cells.among(shown, column) & pd.notna(whose)
        missed = rows & ~pd.Series(whose).isin(cured).to_numpy()
        if 2 * len(set(whose[missed])) >= len(set(whose[rows])):
            problem = f"{{value}} shows radical cure, but none is read here. {remedy.replace('HEADER', header)}"
            is_sure = is_about_cure or has_word(header, f"{HINTS['arm']} {HINTS['drug']}")
            problem += "" if column == "drug" else f" {how_to_ignore(cells, column)}"
            (cells.refuse if is_sure else cells.doubt)(missed, column, problem)
