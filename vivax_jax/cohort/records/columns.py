"""Find each table's columns under their plain names, SPf66's, or the user's own."""

from collections.abc import Mapping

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
        "drug": ["drug1"],
        "second_drug": ["drug2"],
    },
    "absences": {"id": ["vin"], "left": ["d_leave"], "returned": ["d_back"]},
    "prophylaxis": {
        "drug": ["drug1"],
        "second_drug": ["drug2"],
        "vivax_masking": [],
        "vivax_bunching": [],
        "falciparum_masking": ["falcip_masking"],
        "falciparum_bunching": ["falcip_bunching"],
    },
}
_OPTIONAL = {"falciparum", "second_drug", "falciparum_masking", "falciparum_bunching"}


def check_mapping(mapping: Mapping[str, str]) -> None:
    if not isinstance(mapping, Mapping):
        raise InputError(f"columns must map plain names to headers, such as {{'id': 'subject'}}; got {mapping!r}.")
    plain = list(dict.fromkeys(name for names in _HEADERS.values() for name in names))
    qualified = [f"{what}.{name}" for what, names in _HEADERS.items() for name in names]
    for name in mapping:
        if name not in plain + qualified:
            raise InputError(
                f"Cannot map the column {name!r}: the plain names are {', '.join(plain)}. "
                "Put the plain name first, as in id=subject, or consultations.id=subject for one table."
            )


def read_plain(source: Source, what: str, mapping: Mapping[str, str]) -> Table:
    """The table with its columns under their plain names. Messages still show the user's headers."""
    table = read_table(source, [], what, allow_empty=what == "absences")
    chosen: dict[str, str] = {}
    for name, others in _HEADERS[what].items():
        # The drug columns of the consultations say nothing of those in the prophylaxis table.
        shared = None if what == "prophylaxis" and name.endswith("drug") else mapping.get(name)
        mapped = mapping.get(f"{what}.{name}", shared)
        candidates = [name, *others] if mapped is None else [column_key(mapped)]
        found = [key for key in candidates if key in table]
        remedy = f"Say which column to use with --column {what}.{name}=HEADER (columns={{'{what}.{name}': ...}})."
        if len(found) > 1:
            raise InputError(
                f"{table.name} has both {' and '.join(repr(table.headers[key]) for key in found)}. {remedy}"
            )
        if found:
            chosen[name] = found[0]
        elif mapped is not None or name not in _OPTIONAL:
            present = ", ".join(repr(header[:40]) for header in list(table.headers.values())[:30])
            raise InputError(f"{table.name} has no column {mapped or name!r}. Its columns are {present}. {remedy}")
    columns = {name: table.columns[key] for name, key in chosen.items()}
    return Table(table.name, columns, {name: table.headers[key] for name, key in chosen.items()}, table.row_numbers)
