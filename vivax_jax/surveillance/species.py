"""Signs in a table's unused columns that its counts are not of vivax alone."""

import re

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING, NEGATION, VIVAX, parse_number, words_of
from vivax_jax.io.columns import Table
from vivax_jax.io.proposal import has_word
from vivax_jax.io.statement import Form, Statement

_OTHER_SPECIES = re.compile(r"falciparum|malariae|ovale|knowlesi|\b(pf|p f)\b")


def values_of(cells: Table, column: str) -> tuple[set[str], bool]:
    """Those that are not missing, and whether they are all numbers."""
    values = {cell for cell in set(cells.columns[column]) if cell.lower() not in MISSING}
    return values, all(parse_number(cell, "point") is not None for cell in values)


def check_species(cells: Table, counted: str, form: Form, statement: Statement) -> None:
    """`counted` is the plain name of the count. A user who names its column has said that it is the right one."""
    own = cells.headers.get(counted, "")
    is_settled = bool(VIVAX.search(words_of(own))) or counted in statement.columns
    for column, header in cells.headers.items():
        if column.partition(" ")[0] in form.names:
            continue
        (values, is_numeric), words = values_of(cells, column), words_of(header)
        ignore = f"If it does not matter, give {form.flag}ignore {header!r} (ignore=)."
        if not is_numeric and not (own and statement.rows == "count"):
            _refuse_other_rows(cells, column, values, form, ignore)
        elif is_settled or not values:
            continue
        elif own and VIVAX.search(words) and cells.columns[column] != cells.columns[counted]:
            raise InputError(
                f"{cells.name} has the column {header!r} beside {own!r}, which may then count every species. Say which "
                f"is of vivax, with {form.flag}column '{counted}={header}' (columns=) or the other."
            )
        elif _OTHER_SPECIES.search(f"{words} {words_of(' '.join(values))}") or (not own and VIVAX.search(words)):
            doubt = f"has the column {header!r}, so other species may be among the counts. Give vivax alone."
            cells.report.note(f"{cells.name} {doubt} {ignore}", doubtful=True)


def _refuse_other_rows(cells: Table, column: str, values: set[str], form: Form, ignore: str) -> None:
    """Rows of another species, or of negative tests, would be read as vivax."""
    words, header = {cell: words_of(cell) for cell in values}, cells.headers[column]
    vivax = sorted(cell for cell in words if VIVAX.search(words[cell]) and not NEGATION.search(words[cell]))
    others = {cell for cell in words if _OTHER_SPECIES.search(words[cell]) and cell not in vivax}
    if has_word(header, "result[a-z]* smear diagnos[a-z]* species vivax pv"):
        others |= {cell for cell in words if re.fullmatch(r"no|neg(ati[vf]\w*)?", words[cell])}
    chosen = " ".join(f"{form.flag}where {f'{header}={cell}'!r}" for cell in vivax[:4] or ["VALUE"])
    cells.refuse_cells(
        others, column, f"{{value}} is not vivax. Choose the rows that are, with {chosen} (where=). {ignore}"
    )
