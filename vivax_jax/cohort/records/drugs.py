"""How long each treatment hides or delays an infection."""

import numpy as np
import pandas as pd

from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.cohort.records.report import Report
from vivax_jax.io.tables import Table

PERIODS = ["vivax_masking", "vivax_bunching", "falciparum_masking"]
UNTREATED = "none"

_SLOWLY_CLEARED = "chloroquine|mefloquine|piperaquine"  # each protects against vivax for weeks
_RADICAL_CURE = r"primaquine|tafenoquine|\b(?:pq|pmq|tq)\b"
_CODES = {
    "am": "artemether",
    "as": "artesunate",
    "ch": "chloroquine",
    "cq": "chloroquine",
    "mf": "mefloquine",
    "mq": "mefloquine",
    "qu": "quinine",
    "te": "tetracycline",
}


def default_prophylaxis() -> pd.DataFrame:
    """Return the days for which each treatment protected in the SPf66 trial (Mehra et al. 2024, Appendix A.1.3).

    No infection can appear during a treatment's masking period. During the bunching period that follows, one may appear
    late. To use other drugs, add rows and pass the table to `read_records` as `prophylaxis`.

    Returns:
        A DataFrame with a row for each treatment. Its columns are `drug` and three periods in days: `vivax_masking`,
        `vivax_bunching` and `falciparum_masking`.
    """
    rows = [
        ("artemether", 15, 0, 15),
        ("artesunate", 15, 0, 15),
        ("artesunate+mefloquine", 35, 0, 15),
        ("artesunate+tetracycline", 15, 0, 15),
        ("chloroquine", 15, 20, 0),
        ("mefloquine", 35, 0, 15),
        ("quinine", 15, 0, 15),
        ("quinine+tetracycline", 15, 0, 15),
    ]
    return pd.DataFrame(rows, columns=["drug", *PERIODS])


def combination(*cells: str) -> str:
    """One spelling for a treatment, whatever the case, codes and order of its drugs."""
    parts = {part.strip().lower() for cell in cells for part in cell.split("+")} - {""}
    return "+".join(sorted({_CODES.get(part, part) for part in parts - {UNTREATED}} or parts))


def treatments(table: Table) -> np.ndarray:
    """Each row's treatment, or an empty text where it is missing."""
    for name in ("drug", "second_drug"):
        if name in table:
            table.refuse_errors(name, set(table.columns[name]))
    columns = [
        [
            cell if not missing or cell.lower() == UNTREATED else ""
            for cell, missing in zip(table.columns[name], table.missing(name), strict=True)
        ]
        for name in ("drug", "second_drug")
        if name in table
    ]
    return np.array([combination(*cells) for cells in zip(*columns, strict=True)], object)


def read_periods(table: Table, report: Report) -> pd.DataFrame:
    """The periods, indexed by treatment."""
    drugs = pd.Index(treatments(table), name="drug")
    table.refuse(drugs == "", "drug", "the drug is missing. Fill it in.")
    table.refuse(drugs.duplicated(), "drug", "the treatment with {value} is repeated. Give each one row.")
    periods = pd.DataFrame(0.0, drugs, [*PERIODS, "falciparum_bunching"])
    for name in periods:
        if name in table:
            periods[name] = table.numbers(name)
            table.refuse(periods[name] < 0, name, "{value} is negative. Give the period in days, or 0.")
    warn_if_implausible(f"The longest period in {table.name}", periods.max(axis=None), "days", least=1, most=365)
    cover = (periods["vivax_masking"] + periods["vivax_bunching"])[drugs.str.contains(_SLOWLY_CLEARED)]
    if 1 <= cover.max() < 7:
        report.note(
            f"In {table.name}, {cover.idxmax()} protects against vivax for only {cover.max():g} days, though it lasts "
            "for weeks. If the periods are in weeks or windows, give them in days.",
            doubtful=True,
        )
    if periods["falciparum_bunching"].any():
        report.note("The bunching periods for falciparum are not used: only vivax episodes are put in windows.")
    if UNTREATED not in drugs:
        periods.loc[UNTREATED] = 0.0
    return periods[PERIODS]


def report_radical_cure(visits: pd.DataFrame, report: Report) -> None:
    treated = visits.loc[visits["for_vivax"], "drug"]
    if (cured := int(treated.str.contains(_RADICAL_CURE).sum())) > 0.05 * len(treated):
        report.note(
            f"{cured:,} of {len(treated):,} treatments of vivax included primaquine or tafenoquine. The cohort model "
            "has no radical cure, so it does not hold here: use vivax fit radical-cure (vx.radical_cure). The "
            "incidence is that under this treatment.",
            doubtful=True,
        )
