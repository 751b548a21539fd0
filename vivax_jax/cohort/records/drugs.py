"""How long each treatment hides or delays an infection."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.io.report import Report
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
# Treatments that the SPf66 trial did not have: their spellings, their PERIODS and where those come from
_LATER_TREATMENTS = {
    r"al|coartem|artemether[-+ /]lumefantrine": ((15, 0, 15), "artemether's periods, which is our assumption"),
    r"dp|(dha|dihydroartemisinin)[-+ /]?(ppq|pqp|pip|piperaquine)|dha-pq": (
        (42, 0, 30),
        "42 days for vivax, from Table S4 of Ciavarella et al. 2025, and 30 for falciparum, which is our assumption",
    ),
}


def default_prophylaxis() -> pd.DataFrame:
    """Return the days for which each treatment protected in the SPf66 trial (Mehra et al. 2024, Appendix A.1.3).

    No infection can appear during a treatment's masking period. During the bunching period that follows, one may appear
    late. To use other drugs, add rows and pass the table to `read_records` as `prophylaxis`. Without a table of your
    own, `read_records` also assumes periods for artemether-lumefantrine, DHA-piperaquine and any of these with radical
    cure, and reports them.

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


def with_assumed_periods(periods: pd.DataFrame, given: Iterable[str], report: Report) -> pd.DataFrame:
    """The built-in periods, and ours for those of the `given` treatments that we can place."""
    periods = periods.copy()
    for treatment in sorted(set(given) - set(periods.index)):
        parts = treatment.split("+")
        # DHA+PQ may be piperaquine or primaquine, and so is left unknown.
        blood_stage = "+".join(part for part in parts if not re.fullmatch(_RADICAL_CURE, part))
        later = [found for spelling, found in _LATER_TREATMENTS.items() if re.fullmatch(spelling, blood_stage)]
        if later:
            periods.loc[treatment], source = later[0]
        elif blood_stage in periods.index:
            periods.loc[treatment], source = (
                periods.loc[blood_stage],
                f"the periods of {blood_stage} alone, which is our assumption",
            )
        else:
            continue
        report.note(f"The treatment {treatment} is given {source}. A table of prophylaxis would replace that.")
    return periods


def report_radical_cure(visits: pd.DataFrame, report: Report) -> None:
    treated = visits.loc[visits["for_vivax"], "drug"]
    if (cured := int(treated.str.contains(_RADICAL_CURE).sum())) > 0.05 * len(treated):
        report.note(
            f"{cured:,} of {len(treated):,} treatments of vivax included primaquine or tafenoquine. The cohort model "
            "has no radical cure, so it does not hold here: use vivax fit radical-cure (vx.radical_cure). The "
            "incidence is that under this treatment.",
            doubtful=True,
        )
