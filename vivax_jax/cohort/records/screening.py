"""Tell new episodes from treatment failures (Mehra et al. 2024, A.1.4)."""

from dataclasses import dataclass, fields, replace
from itertools import groupby

import pandas as pd

from vivax_jax.cohort.records import drugs
from vivax_jax.io.report import Report

SPECIES = ("vivax", "falciparum")

_MISSED_MIXED_DAYS = 3


@dataclass
class Visit:
    """A consultation. After screening, the species are those for which it counts as an episode."""

    id: str
    day: float
    vivax: bool
    falciparum: bool
    drug: str
    vivax_masking: float
    vivax_bunching: float
    falciparum_masking: float
    file: str
    row: int
    for_vivax: bool  # the species that were found and treated, whether or not they count
    for_falciparum: bool

    @property
    def found(self) -> set[str]:
        return {name for name in SPECIES if getattr(self, f"for_{name}")}

    @property
    def species(self) -> set[str]:
        return {name for name in SPECIES if getattr(self, name)}

    def masking_end(self, species: str) -> float:
        return self.day + getattr(self, f"{species}_masking")


def as_table(visits: list[Visit]) -> pd.DataFrame:
    return pd.DataFrame([vars(visit) for visit in visits], columns=[field.name for field in fields(Visit)])


def one_a_day(consultations: pd.DataFrame, report: Report) -> list[Visit]:
    """In order of person and day, with the rows of one day joined: some clinics write a row per species or drug."""
    visits: list[Visit] = []
    for record in consultations.sort_values(["id", "day", "row"]).to_dict("records"):
        visit = Visit(**record, for_vivax=record["vivax"], for_falciparum=record["falciparum"])
        if not visits or (visits[-1].id, visits[-1].day) != (visit.id, visit.day):
            visits.append(visit)
            continue
        first = visits[-1]
        protected = max(each.vivax_masking + each.vivax_bunching for each in (first, visit))
        for name in (*SPECIES, "for_vivax", "for_falciparum", "vivax_masking", "falciparum_masking"):
            setattr(first, name, max(getattr(first, name), getattr(visit, name)))
        first.vivax_bunching = protected - first.vivax_masking
        first.drug = drugs.combination(first.drug, visit.drug)
        report.add(
            visit, "merged", f"Same day as row {first.row}: one consultation with the species and drugs of both."
        )
    return visits


def screen(visits: list[Visit], report: Report) -> list[Visit]:
    """Copies of the visits, with their species and periods adjusted."""
    kept: list[Visit] = []
    for _, own in groupby(map(replace, visits), key=lambda visit: visit.id):
        previous = None
        for visit in own:
            if not visit.species:
                treated = " Its treatment still masks." if visit.drug != drugs.UNTREATED else ""
                report.add(visit, "dropped", f"Neither vivax nor falciparum is recorded: not an episode.{treated}")
            elif previous is not None:
                _resolve(previous, visit, report)
            kept.append(visit)
            previous = visit if visit.species else previous
    return kept


def _resolve(previous: Visit, visit: Visit, report: Report) -> None:
    """Adjust both if the visit falls within the previous episode's masking."""
    masked = [name for name in SPECIES if name in visit.species and visit.day <= previous.masking_end(name)]
    if not masked:
        return
    gap = visit.day - previous.day
    after = f"{gap:g} days after row {previous.row}"
    if previous.found == {"vivax"} and len(visit.species) == 2 and gap <= _MISSED_MIXED_DAYS:
        report.add(previous, "dropped", f"Vivax found to be a mixed infection {gap:g} days later, in row {visit.row}.")
        previous.vivax = False
        previous.vivax_masking = previous.vivax_bunching = previous.falciparum_masking = 0.0
        return
    if visit.species <= previous.found:
        report.add(visit, "merged", f"Treatment failure {after}, within its masking period: one episode.")
        if visit.vivax_masking or visit.falciparum_masking:
            report.add(previous, "altered", f"Masking now ends with that of the retreatment in row {visit.row}.")
        for name in SPECIES:
            # Where nothing is merged, each treatment protects from its own day.
            if name in visit.found or (visit.found == previous.found and visit.day <= previous.masking_end(name)):
                _merge_protection(previous, visit, name)
        visit.vivax = visit.falciparum = False
        return
    for name in masked:
        if name in previous.found:
            report.add(visit, "altered", f"Its {name} is a treatment failure {after}: only the other species counts.")
            setattr(visit, name, False)
        else:
            report.add(
                previous, "altered", f"No masking of {name}, which broke through {gap:g} days later in row {visit.row}."
            )
            setattr(previous, f"{name}_masking", 0.0)
            if name == "vivax":
                previous.vivax_bunching = 0.0


def _merge_protection(episode: Visit, retreatment: Visit, species: str) -> None:
    """The episode's protection ends with the retreatment's, even if that is sooner, unless that gives none."""
    if retreatment.masking_end(species) == retreatment.day:
        return
    setattr(episode, f"{species}_masking", retreatment.masking_end(species) - episode.day)
    setattr(retreatment, f"{species}_masking", 0.0)
    if species == "vivax":
        episode.vivax_bunching, retreatment.vivax_bunching = retreatment.vivax_bunching, 0.0
