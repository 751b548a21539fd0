"""Find each table's columns under their plain names, SPf66's, or the user's own."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from vivax_jax.errors import InputError
from vivax_jax.io.tables import Source, Table, column_key, read_table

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
    """The table with its columns under their plain names. Messages still show the user's headers."""
    mapped = {name: header for name in _HEADERS[what] if (header := _mapped(what, name, mapping)) is not None}
    candidates = {name: [name, *others] for name, others in _HEADERS[what].items()}
    candidates |= {name: [column_key(header)] for name, header in mapped.items()}
    needed = [name for name in candidates if name in mapped or name not in _OPTIONAL]

    def lacking(keys: Collection[str]) -> int:
        return sum(all(key not in keys for key in candidates[name]) for name in needed)

    table = read_table(source, [], what, allow_empty=what == "absences", lacking=lacking, **reading)
    chosen: dict[str, str] = {}
    for name, keys in candidates.items():
        found = [key for key in keys if key in table]
        remedy = f"Say which column to use with --column {what}.{name}=HEADER (columns={{'{what}.{name}': ...}})."
        if len(found) > 1:
            raise InputError(
                f"{table.name} has both {' and '.join(repr(table.headers[key]) for key in found)}. {remedy}"
            )
        if found:
            chosen[name] = found[0]
        elif name in needed:
            raise InputError(
                f"{table.name} has no column {mapped.get(name, name)!r}. Its columns are {table.listed_headers()}. "
                + remedy
            )
    unused = replace(table, headers={key: table.headers[key] for key in table.headers if key not in chosen.values()})
    for name in (name for name in candidates if name not in chosen):
        unused.has_optional(name)  # refuses a near miss
    return replace(
        table,
        columns={name: table.columns[key] for name, key in chosen.items()},
        headers={name: table.headers[key] for name, key in chosen.items()},
        set_aside=list(unused.headers.values()),
    )
