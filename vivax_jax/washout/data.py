"""From a table of recurrences to the arrays that the likelihood reads."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from vivax_jax._checks import require_count, require_non_negative, require_positive
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.numerics.padding import coarse_size
from vivax_jax.washout.grid import Grid, cell_ends, make_grid
from vivax_jax.washout.parameters import Arm

Visits: TypeAlias = Sequence[float] | Mapping[str, Sequence[float]] | None
Schedules: TypeAlias = tuple[tuple[str, tuple[float, ...]], ...]

ARM_COLUMNS = list(Arm._fields)


class Layout(eqx.Module):
    """Equal intervals, and equal histories, are held once."""

    grid: Grid
    # An outcome's probability is a sum of entries of [G of each cell, U of each cell, 1, 0].
    outcome_terms: Int[np.ndarray, "outcomes terms"]
    interval_outcomes: Int[np.ndarray, " intervals"]
    interval_histories: Int[np.ndarray, " intervals"]
    patient_histories: Int[np.ndarray, " patients"]
    histories: int = eqx.field(static=True)


@dataclass(frozen=True, eq=False)
class Trial:
    """The intervals that are analysed. `table` adds `arm`, `patient` and `last_clear`, when a window opens."""

    table: pd.DataFrame
    ids: list[str]
    arms: list[Arm]
    layout: Layout


def require_recurrences(recurrences: Recurrences) -> None:
    if not isinstance(recurrences, Recurrences):
        raise InputError(f"recurrences must come from vx.washout.read_recurrences; got a {type(recurrences).__name__}.")


def make_trial(
    recurrences: Recurrences, episodes: int | None, window_days: float, visits: Visits, coarse: bool = False
) -> Trial:
    """A `coarse` layout is padded to sizes that many trials share. Its extra patients have a likelihood of 1."""
    require_recurrences(recurrences)
    if episodes is not None:
        require_count("episodes", episodes)
    require_positive("window_days", window_days)
    if np.ndim(window_days) or float(window_days) < 1e-3:
        raise InputError(f"window_days must be one number, of at least 0.001; got {window_days!r}.")
    if visits is not None and window_days != 1:
        raise InputError("Give window_days or visits, not both: each says when a recurrence could have begun.")
    return _make_trial(recurrences, episodes, float(window_days), schedules(recurrences, visits), coarse)


def warn_of_window(window_days: float, times: Float[np.ndarray, " intervals"]) -> None:
    """A window of a fraction of a day makes sense only where the times have such fractions too."""
    least = 0.5 if (times % 1 == 0).all() else 0.0
    warn_if_implausible("window_days", window_days, "days", least=least, most=DAYS_PER_YEAR)


def schedules(recurrences: Recurrences, visits: Visits) -> Schedules:
    """Each site with its visit days in order, from day 0."""

    def schedule(site: str) -> tuple[float, ...]:
        days = {str(key): each for key, each in visits.items()}.get(site) if isinstance(visits, Mapping) else visits
        if days is None:
            raise InputError(f"visits has no schedule for site {site!r}. Add one, or give one list for all sites.")
        require_non_negative("visits", days)
        if np.ndim(days) != 1 or not len(days):
            raise InputError(f"visits must be a list of days since treatment, such as [7, 14, 28]; got {days!r}.")
        return tuple(np.union1d(0.0, np.asarray(days, float)).tolist())

    return () if visits is None else tuple((site, schedule(site)) for site in sorted(set(recurrences.table["site"])))


@functools.lru_cache(maxsize=8)  # this takes far longer than the likelihood
def _make_trial(
    recurrences: Recurrences, episodes: int | None, window_days: float, visits: Schedules, coarse: bool
) -> Trial:
    table = recurrences.table
    table["patient"], ids = pd.factorize(table["id"])
    if episodes is not None:
        table = table[table["episode"] <= episodes]
    keys = [Arm(*row) for row in table[ARM_COLUMNS].itertuples(index=False)]
    arms = sorted(set(keys), key=lambda arm: (arm.radical_cure, arm))
    table = table.assign(arm=[arms.index(key) for key in keys], last_clear=_last_clear(table, window_days, visits))
    return Trial(table, list(ids), arms, _layout(table, arms, coarse))


def _last_clear(table: pd.DataFrame, window_days: float, visits: Schedules) -> Float[np.ndarray, " intervals"]:
    """The last time before each row's own at which the patient is taken to have been free of recurrence."""
    times = table["time"].to_numpy()
    last_clear = np.maximum(times - window_days, 0)
    for site, days in visits:
        rows = (table["site"] == site).to_numpy()
        last_clear[rows] = np.array(days)[np.maximum(np.searchsorted(days, times[rows]) - 1, 0)]
    return last_clear


def _layout(table: pd.DataFrame, arms: Sequence[Arm], coarse: bool) -> Layout:
    arm, event = table["arm"].to_numpy(), table["event"].to_numpy()
    time, last_clear = table["time"].to_numpy(), table["last_clear"].to_numpy()
    ends = [cell_ends(np.r_[time[arm == each], last_clear[event & (arm == each)]]) for each in range(len(arms))]
    if coarse:
        length = coarse_size(max(map(len, ends)), halves=True)
        ends = [np.append(own, own[-1] + 1 + np.arange(length - len(own))) for own in ends]
    offsets = np.cumsum([0, *map(len, ends)])
    cells = offsets[-1]
    opens, closes = np.zeros((2, len(table)), int)
    for each, own in enumerate(ends):
        rows = arm == each
        opens[rows], closes[rows] = offsets[each] + np.searchsorted(own, [last_clear[rows], time[rows]], "right")
    lowest = np.where(event, opens, np.where(time > 0, cells + closes - 1, 2 * cells))
    spans = np.stack([lowest, np.where(event, closes - opens, 1)], axis=1)
    spans, outcomes = np.unique(spans, axis=0, return_inverse=True)
    steps = np.arange(coarse_size(spans[:, 1].max(), least=1) if coarse else spans[:, 1].max())

    by_patient: list[list[int]] = [[] for _ in range(table["patient"].max() + 1)]
    for patient, outcome in zip(table["patient"], outcomes.ravel(), strict=True):
        by_patient[patient].append(outcome)
    histories: dict[tuple[int, ...], int] = {}
    patient_histories = [histories.setdefault(tuple(sorted(own)), len(histories)) for own in by_patient]
    layout = Layout(
        grid=make_grid(arms, ends),
        outcome_terms=np.where(steps < spans[:, 1:], spans[:, :1] + steps, 2 * cells + 1),
        interval_outcomes=np.concatenate(list(histories)),
        interval_histories=np.repeat(np.arange(len(histories)), [len(history) for history in histories]),
        patient_histories=np.array(patient_histories),
        histories=len(histories),
    )
    return _padded(layout, coarse_size(len(table) + 1)) if coarse else layout


def _padded(layout: Layout, size: int) -> Layout:
    """The last outcome is certain, and makes up the last history."""
    terms, one = layout.outcome_terms, 2 * len(layout.grid.ends)
    certain = np.where(np.arange(terms.shape[1]) == 0, one, one + 1)
    indices = (layout.interval_outcomes, layout.interval_histories, layout.patient_histories)
    outcomes, histories, patients = (np.pad(each, (0, size - len(each)), constant_values=size - 1) for each in indices)
    terms = np.vstack([terms, np.tile(certain, (size - len(terms), 1))])
    return Layout(layout.grid, terms, outcomes, histories, patients, histories=size)
