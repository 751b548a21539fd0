"""A letter for each person and window (Mehra et al. 2024, A.6.1)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.cohort.records.follow_up import FollowUp
from vivax_jax.io.report import Report


def window_of(days: Any, window_days: float) -> np.ndarray:
    """Counted from 0."""
    return np.floor(np.round(np.asarray(days, float) / window_days, 9)).astype(int)


def histories(
    follow_up: FollowUp, visits: pd.DataFrame, windows: int, window_days: float, report: Report
) -> pd.DataFrame:
    """The table of `id`, `age`, `states` and `follow_up`, from screened visits in order of person and day."""
    window = window_of(visits["day"], window_days)
    centred = visits.assign(window=window, day=(window + 0.5) * window_days, person=follow_up.person(visits))
    edges = np.arange(windows + 1) * window_days

    def letters(treatments: pd.DataFrame) -> np.ndarray:
        return np.where(follow_up.days(edges, treatments, "vivax") < round(window_days / 2, 9), "M", "N")

    states, background = letters(centred), letters(centred[~centred["for_vivax"]])
    own: dict[int, list[Any]] = {}
    for visit in centred.itertuples():
        own.setdefault(visit.person, []).append(visit)
    for person, theirs in own.items():
        _mark_episodes(states[person], background[person], theirs, window_days, report)
    people = follow_up.people
    report.add_all(people[(states == "M").all(axis=1)], "kept", "Observed in no window: adds nothing to a fit.")
    return people[["id", "age"]].assign(states=list(map("".join, states)), follow_up=list(map("".join, background)))


def _mark_episodes(
    states: np.ndarray, background: np.ndarray, visits: list[Any], window_days: float, report: Report
) -> None:
    last = None
    for at, visit in enumerate(visits):
        if not visit.vivax or not 0 <= visit.window < len(states):
            continue
        if last is not None and last.window == visit.window:
            report.add(
                visit, "merged", f"In window {visit.window + 1} with row {last.row}: one episode in the history."
            )
            continue
        # A run may not reach back into the episode before it.
        first = max(_bunched_from(visit, visits[:at], window_days), 0 if last is None else last.window + 1)
        run = slice(first, visit.window + 1)
        if unobserved := [str(first + 1 + each) for each in np.flatnonzero(background[run] == "M")]:
            report.add(visit, "kept", f"Its episode takes up window {', '.join(unobserved)}, otherwise unobserved.")
        states[run] = "C" if first == visit.window else "B"
        if 0 < first < visit.window and states[first - 1] == "B":
            states[first - 1] = "E"
        last = visit


def _bunched_from(visit: Any, earlier: list[Any], window_days: float) -> int:
    """The first window in which the infection seen at this visit may have begun."""
    first = visit.window
    for treatment in earlier:
        begin = treatment.day + treatment.vivax_masking
        if treatment.vivax_bunching and begin <= visit.day <= begin + treatment.vivax_bunching:
            # The first window whose middle is past `begin` is the first more than half inside the period.
            first = min(first, math.floor(round(begin / window_days + 0.5, 9)))
    return first
