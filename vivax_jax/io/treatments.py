"""A treatment's text, such as CQ+PQ, as a blood-stage drug and a regimen of radical cure."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING, NEGATION, comparable, words_of
from vivax_jax.io.columns import NO, Table
from vivax_jax.io.proposal import HINTS, has_word

_BLOOD_STAGE = re.compile(
    r"cq|chq|chloroquine|as|artesunate|al|chq_al|artemether([- ]lumefantrine)?|lumefantrine|mq|mefloquine|quinine"
    r"|dp|(dha|dihydroartemisinin)[- ]?(ppq|pqp?|pip|piperaquine)|piperaquine|aq|amodiaquine|asaq|asmq",
    re.IGNORECASE,
)
_RADICAL_CURE = re.compile(r"(?<![a-z])(pq|pmq|primaquine|tq|tafenoquine)(?![a-z])", re.IGNORECASE)
_PLAIN_NAMES = {"pq": "pq", "pmq": "pq", "primaquine": "pq", "tq": "tq", "tafenoquine": "tq"}
_NOTHING = {"", "none", "placebo"}
_FORM = "Join its drugs with +, as in CQ, CQ+PQ or DP+pq_7_14d. A regimen's name starts with pq or tq."


class Treatment(NamedTuple):
    """Either part is empty if the text does not name it."""

    drug: str = ""
    regimen: str = ""


def parse_treatment(text: str, *, any_drug: bool) -> Treatment | None:
    """None unless every part is understood. Without `any_drug`, an arm called B does not pass for a drug."""
    drugs, regimens = [], []
    for part in (each.strip() for each in text.split("+")):
        if part.lower() in _NOTHING:
            continue
        if _BLOOD_STAGE.fullmatch(part) or (any_drug and not _RADICAL_CURE.search(part)):
            drugs.append(part)
        elif _RADICAL_CURE.match(part) and (any_drug or re.fullmatch(r"[a-z]+[\d_.d]*", part, re.IGNORECASE)):
            regimens.append(_PLAIN_NAMES.get(part.lower(), part))
        else:
            return None
    return Treatment("+".join(drugs), "".join(regimens)) if len(regimens) < 2 else None


def read_treatments(cells: Table, column: str, arms: Mapping[str, str]) -> list[Treatment]:
    """Each row's treatment, by the user's `arms` or else by the cell's own words. A missing cell names nothing."""
    labels = [
        "" if missing else cell for cell, missing in zip(cells.columns[column], cells.missing(column), strict=True)
    ]
    cells.refuse_errors(column, set(labels))
    stated = {label.casefold(): parse_treatment(text, any_drug=True) for label, text in arms.items()}
    for label, text in arms.items():
        if stated[label.casefold()] is None:
            raise InputError(f"The treatment of arm {label!r}, {text!r}, is not understood. {_FORM}")
    found = {label: stated.get(label.casefold()) or parse_treatment(label, any_drug=False) for label in set(labels)}
    if unknown := sorted(label for label, treatment in found.items() if treatment is None):
        proposal = " ".join(f"--arm {f'{label}=TREATMENT'!r}" for label in unknown[:6])
        problem = f"{{value}} is not a treatment that we know. Say what it was with {proposal} (arms=). {_FORM}"
        cells.refuse_cells(unknown, column, problem)
    if unused := [label for label in arms if label.casefold() not in set(map(str.casefold, cells.columns[column]))]:
        raise InputError(f"{cells.name} has no arm {unused[0]!r} in its column {cells.headers[column]!r}.")
    return [
        stated.get(cell.casefold()) or found[label] or Treatment()
        for cell, label in zip(cells.columns[column], labels, strict=True)
    ]


def require_no_hidden_cure(cells: Table, used: Collection[str], remedy: str) -> None:
    """For a table in which nobody is read as having radical cure: no unused column may say that somebody had."""
    headers = {cells.headers[name] for name in used if name in cells}
    for column in (name for name in cells.columns if cells.headers[name] not in headers):
        header, values = cells.headers[column], set(cells.columns[column])
        given = {cell for cell in values if cell.lower() not in MISSING and not NO.fullmatch(cell.lower())}
        given = {cell for cell in given if comparable(cell) != 0 and not NEGATION.search(words_of(cell))}
        is_of_cure = has_word(header, HINTS["radical_cure"].removesuffix(" cure"))
        named = {cell for cell in given if _RADICAL_CURE.search(cell) and not _BLOOD_STAGE.fullmatch(cell)}
        ignore = f"If it is not about this treatment, give --ignore {header!r} (ignore=)."
        problem = "{value} shows radical cure, but this column is not used, and nobody is read as having had any."
        if is_of_cure:
            mapped = f"Give --column 'radical_cure={header}' (columns=), with yes or no in each row."
            cells.refuse_cells(given, column, f"{problem} {mapped} {ignore}")
        if has_word(header, f"{HINTS['arm']} {HINTS['drug']}"):
            cells.refuse_cells(named, column, f"{problem} {remedy.replace('HEADER', header)} {ignore}")
        cells.doubt(cells.among(named, column), column, f"{problem} {ignore}")
