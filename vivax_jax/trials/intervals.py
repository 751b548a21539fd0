"""One patient's visits as intervals from treatment to recurrence. docs/trials.md states the rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vivax_jax.io.report import Report
from vivax_jax.io.treatments import Treatment


class Visit(NamedTuple):
    file: str
    row: int
    id: str
    site: str
    day: float
    positive: bool | None  # None if there was no test
    treatment: Treatment


class Rules(NamedTuple):
    clearance_days: float
    longest_gap_days: float
    treatment_is_label: bool  # it stands on every row, and is given only for an episode


class Interval(NamedTuple):
    id: str
    site: str
    drug: str
    radical_cure: bool
    episode: int
    time: float
    event: bool
    regimen: str


@dataclass
class _Episode:
    """A recurrence, or the illness at enrolment, and the follow-up since."""

    first: Visit
    last_positive: float
    last_seen: float
    treated_on: float | None = None
    drugs: list[str] = field(default_factory=list)
    regimen: str = ""

    def has_had(self, treatment: Treatment) -> bool:
        given = set(map(str.casefold, self.drugs))
        return given >= set(filter(None, treatment.drug.casefold().split("+"))) and treatment.regimen in (
            "",
            self.regimen,
        )

    def treat(self, visit: Visit) -> None:
        given = set(map(str.casefold, self.drugs))
        self.drugs += [drug for drug in visit.treatment.drug.split("+") if drug and drug.casefold() not in given]
        self.regimen = self.regimen or visit.treatment.regimen
        if self.drugs and self.treated_on is None:
            self.treated_on = visit.day


def intervals_of(visits: Sequence[Visit], rules: Rules, report: Report) -> tuple[list[Interval], bool]:
    """From one patient's visits in order. Also whether any follow-up was lost to a rule."""
    episodes: list[_Episode] = []
    cut_at, reason = len(visits), ""
    for at, visit in enumerate(visits):
        if not episodes:
            if visit.positive or (visit.positive is None and visit.treatment.drug and not rules.treatment_is_label):
                episodes.append(_begun(visit))
            else:
                report.add(visit, "dropped", "The patient had not yet had vivax.")
        elif reason := _follow(episodes, visit, rules, report):
            cut_at = at
            break
    for visit in visits[cut_at:]:
        report.add(visit, "dropped", reason)
    if episodes and episodes[0].treated_on is None:
        for visit in visits[visits.index(episodes[0].first) : cut_at]:
            report.add(visit, "dropped", "The patient's first episode has no blood-stage treatment.")
    found = list(_intervals(episodes))
    return found, bool(reason) or not found


def _begun(visit: Visit) -> _Episode:
    episode = _Episode(visit, visit.day, visit.day)
    episode.treat(visit)
    return episode


def _follow(episodes: list[_Episode], visit: Visit, rules: Rules, report: Report) -> str:
    """Take in a visit. Returns why this one and all later ones are dropped, if they are."""
    latest = episodes[-1]
    treatment = Treatment() if rules.treatment_is_label else visit.treatment
    is_early = visit.day - latest.first.day <= rules.clearance_days
    if latest.treated_on is None and not is_early:
        return f"The episode of row {latest.first.row} has no blood-stage treatment, so follow-up ends there."
    if visit.positive is not None and (gap := visit.day - latest.last_seen) > rules.longest_gap_days:
        return f"It follows a gap of {gap:g} days between tests, over the limit of {rules.longest_gap_days:g}."
    if visit.positive and visit.day - latest.last_positive > rules.clearance_days:
        episodes.append(_begun(visit))
        return ""
    if is_early and not latest.has_had(treatment):
        latest.treat(visit)
        report.add(visit, "merged", f"Its treatment is part of that for the episode of row {latest.first.row}.")
    elif not is_early and (treatment.drug or not latest.has_had(treatment)):
        if visit.positive is False:
            latest.last_seen = visit.day
        return f"Treatment was given in row {visit.row} without a new episode, so the patient is censored by then."
    if visit.positive:
        latest.last_positive = visit.day
        report.add(visit, "merged", f"This positive test is the episode of row {latest.first.row}, not yet cleared.")
    if visit.positive is not None:
        latest.last_seen = visit.day
    elif not any(treatment):
        report.add(visit, "dropped", "It has no test result.")
    return ""


def _intervals(episodes: Sequence[_Episode]) -> Iterator[Interval]:
    for number, episode in enumerate(episodes, 1):
        if episode.treated_on is None:
            return
        recurred = number < len(episodes)
        time = max((episodes[number].first.day if recurred else episode.last_seen) - episode.treated_on, 0)
        if time > 0 or number == 1:
            drug, regimen = "+".join(episode.drugs), episode.regimen
            first = episodes[0].first
            yield Interval(first.id, first.site, drug, bool(regimen), number, time, recurred, regimen or "none")
