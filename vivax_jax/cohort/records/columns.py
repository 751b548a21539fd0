"""Find each table's columns under their plain names, SPf66's, or the user's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vivax_jax.errors import InputError
from vivax_jax.io.mapping import read_stated
from vivax_jax.io.statement import Form, stated
from vivax_jax.io.tables import Source, Table

# Each plain name, with the other headers that need no mapping. The last is SPf66's.
_HEADERS = {
    "people": {"id": ["vin"], "age": [], "enrolment": ["enrollment", "ex_date"], "withdrawal": ["with_dat"]},
    "consultations": {
        "id": ["vin"],
        "date": ["day", "cdate"],
        "vivax": [],
        "falciparum": ["falcip"],
        "drug": ["drug_1", "drug1"],
        "second_drug": ["drug_2", "drug2"],
    },
    "absences": {"id": ["vin"], "left": ["d_leave"], "returned": ["d_back"]},
    "prophylaxis": {
        "drug": ["drug_1", "drug1"],
        "second_drug": ["drug_2", "drug2"],
        "vivax_masking": [],
        "vivax_bunching": [],
        "falciparum_masking": ["falcip_masking"],
        "falciparum_bunching": ["falcip_bunching"],
    },
}
_SPELLINGS = {
    f"{table}{other}": f"{table}{name}"
    for what, names in _HEADERS.items()
    for table in ("", f"{what}.")
    for name, others in names.items()
    for other in others
}
_OPTIONAL = {"falciparum", "second_drug", "falciparum_masking", "falciparum_bunching"}


def checked_mapping(mapping: Mapping[str, str]) -> dict[str, str]:
    """Under the plain names. A column that may be headed `day` may also be mapped as that."""
    if not isinstance(mapping, Mapping) or not all(isinstance(header, str) for header in mapping.values()):
        raise InputError(f"columns must map plain names to headers, such as {{'id': 'subject'}}; got {mapping!r}.")
    plain = list(dict.fromkeys(name for names in _HEADERS.values() for name in names))
    qualified = [f"{what}.{name}" for what, names in _HEADERS.items() for name in names]
    mapping = {_SPELLINGS.get(name, name): header for name, header in mapping.items()}
    for name in mapping:
        if name not in plain + qualified:
            raise InputError(
                f"Cannot map the column {name!r}: the plain names are {', '.join(plain)}. "
                "Put the plain name first, as in id=subject, or consultations.id=subject for one table."
            )
    return mapping


def _mapped(what: str, name: str, mapping: Mapping[str, str]) -> str | None:
    # The drug columns of the consultations say nothing of those in the prophylaxis table.
    shared = None if what == "prophylaxis" and name.endswith("drug") else mapping.get(name)
    return mapping.get(f"{what}.{name}", shared)


def read_plain(source: Source, what: str, mapping: Mapping[str, str], **reading: Any) -> Table:
    """The table with only its plain columns, under their plain names."""
    names = _HEADERS[what]
    spellings = {other: name for name, others in names.items() for other in others}
    form = Form(
        what,
        list(names),
        lambda found: [name for name in names if name not in {*found, *_OPTIONAL}],
        spellings,
        qualifier=f"{what}.",
        may_be_empty=what == "absences",
    )
    mapped = {name: header for name in names if (header := _mapped(what, name, mapping)) is not None}
    table, _ = read_stated(source, [form], stated({"columns": mapped, **reading}))
    table.reject_summaries()
    for other in (key for key in table.columns if key in spellings and spellings[key] not in mapped):
        raise InputError(
            f"{table.name} has both {table.headers[spellings[other]]!r} and {table.headers[other]!r}. Say which column "
            f"to use with --column {what}.{spellings[other]}=HEADER (columns=)."
        )
    unused = replace(table, headers={key: header for key, header in table.headers.items() if key not in names})
    for name in (name for name in names if name not in table):
        unused.has_optional(name)  # refuses a near miss
    columns = {name: table.columns[name] for name in names if name in table}
    headers = {name: table.headers[name] for name in columns}
    return replace(table, columns=columns, headers=headers, set_aside=[*table.set_aside, *unused.headers.values()])
