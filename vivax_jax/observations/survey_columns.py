"""The test that a survey used, and the ages that it sampled."""

import re

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING
from vivax_jax.io.columns import Table
from vivax_jax.io.reading import tallied
from vivax_jax.io.statement import Form
from vivax_jax.io.unused import how_to_ignore, unused
from vivax_jax.io.vocabulary import UNIT_WORDS, has_word, is_denial

NAMES = ("test", "ages", "min_age", "max_age")
USUAL = {"detection": "pcr", "youngest": 0.0, "oldest": np.inf}

_TESTS = {
    "pcr": "[a-z]{0,3}pcr polymerase",
    "lm": "lm microscop[a-z]* mikroskop[a-z]* slides? smears? films? gota goutte m?rdts? rapid[aeo]? tdr pdr",
}
_AGE = r"(\d+(?:[.,]\d+)?) ?(?:(m|mos?|months?)|(y|yrs?|years?))?"
_RANGE = re.compile(rf"(?:{_AGE} ?(?:-|–|—|to) ?)?(<=|≤|<|under)? ?{_AGE}")
_UPWARDS = re.compile(rf"(?:>=?|≥|over) ?{_AGE}|{_AGE} ?(?:\+|and (?:over|older|above))(?: ?(?:y|yrs?|years?))?")
_ALL = re.compile(r"all( ages?)?|any|total|tod[oa]s|tous|0-inf")


def _detection(text: str) -> str | None:
    found = [name for name, words in _TESTS.items() if has_word(text, words)]
    return found[0] if len(found) == 1 and not is_denial(text) else None


def _ages(text: str, in_months: bool) -> tuple[float, float]:
    """In years, from the first up to but not including the second, or NaN. A whole age lasts until the next."""

    def years(number: str, months: str | None, years: str | None, *, is_included: bool = False) -> float:
        age = float(number.replace(",", "."))
        return (age + (is_included and age.is_integer())) / (12 if months or (in_months and not years) else 1)

    if _ALL.fullmatch(text := text.lower()):
        return 0, np.inf
    if found := _UPWARDS.fullmatch(text):
        return years(*(found.groups()[:3] if found[1] else found.groups()[3:])), np.inf
    if not (found := _RANGE.fullmatch(text)):
        return np.nan, np.nan
    lower, sign, upper = found.groups()[:3], found[4], found.groups()[4:]
    number, unit = lower[0] or ("0" if sign else upper[0]), lower[1:] if any(lower[1:]) else upper[1:]
    return years(number, *unit), years(*upper, is_included=sign not in ("<", "under"))


def tests_and_ages(cells: Table) -> pd.DataFrame:
    """The columns of `USUAL` for each row, or none if the table says nothing of them."""
    found = pd.DataFrame(USUAL, range(len(cells)))
    if "test" in cells:
        found["detection"] = pd.Series(cells.columns["test"]).map({t: _detection(t) for t in {*cells.columns["test"]}})
        problem = "{value} is not one known test. Write PCR, microscopy or RDT, or leave the row out. "
        cells.refuse(found["detection"].isna().to_numpy(), "test", problem + how_to_ignore(cells, "test", "--survey-"))
    if "ages" in cells and ("min_age" in cells or "max_age" in cells):
        raise InputError(f"{cells.name} has both ages and a min_age or max_age. Give --survey-ignore for one of them.")
    for column, form in {"ages": "{}", "min_age": "{}+", "max_age": "0-{}"}.items():
        if column not in cells:
            continue
        texts, in_months = cells.columns[column], has_word(cells.headers[column], UNIT_WORDS["months"])
        ranges = {text: _ages(form.format(text), in_months) for text in set(texts)}
        ranges |= {text: (0, np.inf) for text in ranges if column != "ages" and text.lower() in MISSING}
        youngest, oldest = np.array([ranges[text] for text in texts], float).T
        found = found.assign(
            youngest=np.maximum(found["youngest"], youngest), oldest=np.minimum(found["oldest"], oldest)
        )
        problem = (
            "{value} is not a range of ages. Write years like 2-10, <5, 15+ or all, and import the column as text if a "
            "spreadsheet turns them into dates. "
            if column == "ages"
            else "{value} is not an age in years, with the minimum no more than the maximum. Correct it. "
        )
        is_range = found["youngest"] < found["oldest"].clip(upper=120)
        cells.refuse(~is_range.to_numpy(), column, problem + how_to_ignore(cells, column, "--survey-"))
    return found if any(name in cells for name in NAMES) else pd.DataFrame()


def note_ages(cells: Table, rows: pd.DataFrame) -> None:
    """Say how the tests and ages were read, and doubt ranges that may hold the same people."""
    if "test" in cells:
        names = rows["detection"].map({"pcr": "PCR", "lm": "microscopy"})
        read = (f"{text!r} as {name}" for text, name in dict(zip(cells.columns["test"], names, strict=True)).items())
        cells.report.note(f"The tests are read so: {', '.join(read)}.")
    if column := next((name for name in NAMES[1:] if name in cells), None):
        words = rows["youngest"].map("{:.3g}".format) + rows["oldest"].map(" to under {:.3g}".format)
        counts = words.str.replace("to under inf", "and over").value_counts(sort=False)
        cells.report.note(f"The ages in years, with their numbers of rows, are read as {tallied(counts.to_dict())}.")
        keys = ["place", "start", "end", "detection"]
        ranges = rows.drop_duplicates([*keys, "youngest", "oldest"]).sort_values("youngest", kind="stable")
        overlap = ranges["youngest"] < ranges.groupby(keys)["oldest"].shift()
        problem = (
            "these ages overlap those of another row of this place, date and test, so some people may count twice. "
            "Leave out a total. An upper age is included, so write 0-4 or 0-<5 for those under five."
        )
        cells.doubt(rows.index.isin(ranges.index[overlap]), column, problem)


def doubts_of_unused(cells: Table, form: Form) -> list[str]:
    """Signs that a survey is not by PCR, or not of all ages, where the table is read as if it were."""
    doubts = []
    for column in unused(cells, form):
        header, values = cells.headers[column], set(cells.columns[column])
        is_test = "test" not in cells and len(values) <= 20 and "lm" in map(_detection, values)
        is_age = has_word(header, "ages? agegroup edad idade umur") and not any(name in cells for name in NAMES[1:])
        if is_test or is_age:
            name, usual = ("test", "by PCR") if is_test else ("ages", "of all ages")
            doubts.append(
                f"{cells.name}: the column {header!r} is not used, so every survey is taken to be {usual}. To use it, "
                f"give --survey-column '{name}={header}' (columns=). {how_to_ignore(cells, column, form.flag)}"
            )
    if "test" not in cells and _detection(header := cells.headers["positive"]) == "lm":
        doubts.append(f"{cells.name}: {header!r} is taken to be by PCR. If it is not, add a column 'test' to say so.")
    return doubts
