"""Who was under observation, and when."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax.io.report import Report


@dataclass(frozen=True)
class FollowUp:
    """Every stretch of time includes its first day and excludes its last."""

    people: pd.DataFrame
    absences: pd.DataFrame

    def person(self, records: pd.DataFrame) -> np.ndarray:
        """The position of each record's person."""
        return pd.Index(self.people["id"]).get_indexer(records["id"])

    def limits(self, records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Enrolment and withdrawal of each record's person."""
        person = self.person(records)
        return self.people["enrolment"].to_numpy()[person], self.people["withdrawal"].to_numpy()[person]

    def covers(self, visits: pd.DataFrame) -> np.ndarray:
        """A consultation on the day of withdrawal still counts: it is often the last visit."""
        enrolment, withdrawal = self.limits(visits)
        return ((enrolment <= visits["day"]) & (visits["day"] <= withdrawal)).to_numpy()

    def days(
        self, edges: Float[np.ndarray, " spans+1"], treatments: pd.DataFrame, *species: str
    ) -> Float[np.ndarray, "people spans"]:
        """The days between each pair of edges spent enrolled, present and unmasked for all these species."""
        masking = np.max([np.zeros(len(treatments)), *(treatments[f"{name}_masking"] for name in species)], axis=0)
        masks = pd.DataFrame(
            {"id": treatments["id"], "left": treatments["day"], "returned": treatments["day"] + masking}
        )
        gaps = pd.concat([masks, self.absences[list(masks)]]).sort_values("left", ignore_index=True)
        person, (enrolment, withdrawal) = self.person(gaps), self.limits(gaps)
        # Trim each gap to what earlier ones left, so that no day is lost twice.
        begin = np.fmax(gaps["left"].to_numpy(float), _latest_return(gaps))
        lost = _overlap(np.maximum(begin, enrolment), np.minimum(gaps["returned"].to_numpy(float), withdrawal), edges)
        days = _overlap(self.people["enrolment"].to_numpy(), self.people["withdrawal"].to_numpy(), edges)
        np.subtract.at(days, person, lost)
        return days.round(9) + 0.0  # so that exactly half a window is never tipped by rounding

    def report_absences(self, end: float, report: Report) -> None:
        absences = self.absences.sort_values(["left", "row"])
        left, returned, (enrolment, withdrawal) = absences["left"], absences["returned"], self.limits(absences)
        unused = np.minimum(returned, withdrawal) <= np.maximum(left, enrolment)
        report.add_all(absences[unused], "dropped", "The absence covers no day between enrolment and withdrawal.")
        overlapping = ~unused & (left < _latest_return(absences))
        report.add_all(absences[overlapping], "merged", "Overlaps an earlier absence: shared days are counted once.")
        outside = ~unused & ((returned <= 0) | (left >= end))
        report.add_all(
            absences[outside],
            "outside",
            "The absence is outside the windows: it only shortens the time at risk by age.",
        )

    def report_absent_visits(self, episodes: pd.DataFrame, report: Report) -> None:
        pairs = episodes.merge(self.absences, on="id", suffixes=("", "_absence"))
        during = pairs[(pairs["left"] <= pairs["day"]) & (pairs["day"] < pairs["returned"])]
        for pair in during.drop_duplicates("row").itertuples():
            report.add(pair, "kept", f"Falls within the absence in row {pair.row_absence} of {pair.file_absence}.")


def _latest_return(gaps: pd.DataFrame) -> np.ndarray:
    """For gaps in order of leaving, the last end among the same person's earlier ones; NaN for their first."""
    return gaps["returned"].astype(float).groupby(gaps["id"]).cummax().groupby(gaps["id"]).shift().to_numpy()


def _overlap(begin: np.ndarray, end: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(end[:, None], edges[1:]) - np.maximum(begin[:, None], edges[:-1]), 0.0)
