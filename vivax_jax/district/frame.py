"""A district's records on the model's own calendar, in which a year has 365 days and day 0 follows the last count."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.calendars import date_text
from vivax_jax.scenario.calendar import MONTH_STARTS
from vivax_jax.surveillance.layout import overlaps
from vivax_jax.surveillance.quantities import year_spans

NODES_PER_YEAR = 12


def model_days(days: Any, present: int) -> np.ndarray:
    """Both are days since 1970. The start of 29 February is that of 1 March."""

    def counted(days: Any) -> np.ndarray:
        dates = np.asarray(days).astype(int).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        years, month = np.divmod(months.astype(int), 12)
        return DAYS_PER_YEAR * years + MONTH_STARTS[month] + (dates - months).astype(int)

    return (counted(days) - counted(present)).astype(float)


def start_date_at(present: int) -> str:
    return date_text(present + date_text(present).endswith("02-29"))


def nodes_between(first_year: int, last_year: int) -> Float[np.ndarray, " nodes"]:
    return np.arange(NODES_PER_YEAR * first_year, NODES_PER_YEAR * last_year + 1) * DAYS_PER_YEAR / NODES_PER_YEAR


class Spans(NamedTuple):
    starts: Float[np.ndarray, " spans"]
    ends: Float[np.ndarray, " spans"]

    @classmethod
    def of(cls, starts: Any, ends: Any, present: int) -> "Spans":
        first = model_days(starts, present)
        return cls(first, np.maximum(model_days(ends, present), first + 1))


class Counts(NamedTuple):
    """An entry for each period. One that is not `counted` adds nothing to the likelihood."""

    spans: Spans
    person_days: Any
    counted: Any
    cases: Any
    classified: Any  # the cases of a period in which the imported ones were counted
    imported: Any


class Surveyed(NamedTuple):
    spans: Spans
    tested: Any
    positive: Any
    by_pcr: Any
    bands: Float[np.ndarray, "surveys bands"]  # whether each age band was surveyed


class Frame(NamedTuple):
    """Transmission and importation are linear between the `nodes`, which begin at least a year before the counts."""

    nodes: Float[np.ndarray, " nodes"]
    counts: Counts
    surveys: Surveyed
    years: Spans
    person_days: Float[np.ndarray, " years"]

    @property
    def rows(self) -> Spans:
        """All that is observed: the periods, and then the surveys."""
        return Spans(*map(np.concatenate, zip(self.counts.spans, self.surveys.spans, strict=True)))

    def usual_incidence(self) -> Float[np.ndarray, " nodes"]:
        """Reported cases per person per day in the year around each node, as if there were half a case more.

        It is at most twice that of the year before or after, so that an outbreak does not count in the quiet beside it.
        """
        counts, half = self.counts, DAYS_PER_YEAR / 2
        starts, ends = (each[counts.counted] for each in counts.spans)

        def around(days: np.ndarray) -> np.ndarray:
            away = np.abs((starts + ends) / 2 - np.clip(days, starts[0] + half, ends[-1] - half)[:, None])
            near = away <= np.maximum(away.min(axis=1, keepdims=True), half)
            cases = counts.cases[counts.counted] + 0.5 * (ends - starts) / DAYS_PER_YEAR
            return near @ cases / (near @ counts.person_days[counts.counted])

        return np.min([around(self.nodes), 2 * around(self.nodes - half), 2 * around(self.nodes + half)], axis=0)


def age_bands_of(surveys: pd.DataFrame) -> tuple[float, ...]:
    return tuple(sorted({float(age) for age in (*surveys["youngest"], *surveys["oldest"]) if 0 < age < np.inf}))


def from_first_record(rows: pd.DataFrame, surveys: pd.DataFrame) -> pd.DataFrame:
    """The periods before any count or survey would only cost time."""
    first = min([rows.loc[rows["cases"].first_valid_index(), "start"], *surveys["start"]])
    return rows[rows["end"] > first].reset_index(drop=True)


def frame_of(rows: pd.DataFrame, surveys: pd.DataFrame, earliest: float) -> tuple[Frame, list[str]]:
    """With the names of its years: each whole calendar year, and the last twelve months if they are not one.

    `rows` are a series' own, and `earliest` is the first day of the history.
    """
    edges = np.append(rows["start"], rows["end"].iloc[-1])
    present, people = int(edges[-1]), rows["population"].ffill().bfill().to_numpy(float)
    classified = (rows["cases"].notna() & rows["imported"].notna()).to_numpy()
    counts = Counts(
        spans=Spans.of(edges[:-1], edges[1:], present),
        person_days=people * np.diff(edges),
        counted=rows["cases"].notna().to_numpy(),
        cases=rows["cases"].fillna(0).to_numpy(float),
        classified=np.where(classified, rows["cases"], 0.0),
        imported=np.where(classified, rows["imported"], 0.0),
    )
    youngest = np.array([0, *age_bands_of(surveys)])
    limits = (surveys[name].to_numpy(float)[:, None] for name in ("youngest", "oldest"))
    surveyed = Surveyed(
        spans=Spans.of(surveys["start"].clip(lower=edges[0]), surveys["end"].clip(upper=present), present),
        tested=surveys["tested"].to_numpy(float),
        positive=surveys["positive"].to_numpy(float),
        by_pcr=(surveys["detection"] == "pcr").to_numpy(bool),
        bands=1.0 * ((youngest >= next(limits)) & (youngest < next(limits))),
    )
    years = year_spans(edges, 0)
    starts, ends = np.clip(np.array(list(years.values())).T, edges[0], present)
    frame = Frame(
        nodes=nodes_between(int(min(counts.spans.starts[0] - DAYS_PER_YEAR, earliest - 1) // DAYS_PER_YEAR), 0),
        counts=counts,
        surveys=surveyed,
        years=Spans.of(starts, ends, present),
        person_days=overlaps(starts, ends, edges) @ people,
    )
    return frame, list(years)
