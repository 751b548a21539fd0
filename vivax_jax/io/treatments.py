"""A treatment's text, such as CQ+PQ, as a blood-stage drug and a regimen of radical cure."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from vivax_jax.errors import InputError
from vivax_jax.io.cells import MISSING, comparable
from vivax_jax.io.columns import NO, Table
from vivax_jax.io.vocabulary import is_denial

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


def regimen_shown(cell: str, *, is_about_cure: bool) -> str:
    """The regimen that a cell names. In a column about radical cure, a yes or a dose also shows one."""
    if cell.lower() in MISSING or is_denial(cell) or NO.fullmatch(cell.lower()):
        return ""
    if (found := parse_treatment(cell, any_drug=False)) is not None:
        return found.regimen
    return "pq" if _RADICAL_CURE.search(cell) or (is_about_cure and comparable(cell) != 0) else ""
