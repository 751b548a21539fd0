"""Episodes per year at risk, with intervals from resampling people (Mehra et al. 2024, A.4)."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import gammaincinv

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.records.follow_up import FollowUp
from vivax_jax.cohort.records.states import window_of

_DIAGNOSES = {"vivax": ["vivax"], "falciparum": ["falciparum"], "mixed": ["vivax", "falciparum"]}
_BATCH = 100
_FEWEST_AFFECTED = 10  # with fewer people, an interval is widened to take in the exact Poisson one

# Episodes and days at risk, each people by columns
EpisodesAndDays = tuple[np.ndarray, np.ndarray]


def count_episodes_and_days(
    follow_up: FollowUp, visits: pd.DataFrame, windows: int, window_days: float
) -> tuple[dict[str, EpisodesAndDays], dict[str, EpisodesAndDays]]:
    """For each diagnosis, over the whole follow-up and by window. A mixed episode counts for both species too."""
    edges = np.r_[-np.inf, np.arange(windows + 1) * window_days, np.inf]
    whole, by_window = {}, {}
    for diagnosis, species in _DIAGNOSES.items():
        episodes = visits[visits[species].all(axis=1)]
        days = follow_up.days(edges, visits, *species)
        counts = np.zeros_like(days)
        np.add.at(
            counts, (follow_up.person(episodes), window_of(episodes["day"], window_days).clip(-1, windows) + 1), 1
        )
        whole[diagnosis] = counts.sum(axis=1, keepdims=True), days.sum(axis=1, keepdims=True)
        by_window[diagnosis] = counts[:, 1:-1], days[:, 1:-1]
        if not visits["falciparum"].any():
            break
    return whole, by_window


def by_age(
    by_diagnosis: Mapping[str, EpisodesAndDays],
    ages: np.ndarray,
    breaks: Sequence[float] | None,
    replicates: int,
    seed: int,
) -> pd.DataFrame:
    """By completed years, or by the groups that start at each break, and then for all ages."""
    if breaks is None:
        starts = np.unique(np.floor(ages))
        labels = [f"{start:g}" for start in starts]
    else:
        starts = np.unique([0.0, *breaks])
        labels = [f"{low:g} to <{high:g}" for low, high in pairwise(starts)] + [f"{starts[-1]:g}+"]
    in_group = np.c_[
        np.searchsorted(starts, ages, side="right")[:, None] == np.arange(1, len(starts) + 1), np.ones(len(ages), bool)
    ]
    groups = pd.DataFrame({"age": [*labels, "all"], "people": in_group.sum(axis=0)})
    grouped = {name: (counts * in_group, days * in_group) for name, (counts, days) in by_diagnosis.items()}
    table = _rates(grouped, groups, replicates, seed)
    affected = np.concatenate([(counts > 0).sum(axis=0) for counts, _ in grouped.values()])
    table.insert(3, "people_with_episodes", affected)
    return table[table["people"] > 0].set_index(["diagnosis", "age"])


def by_window(
    by_diagnosis: Mapping[str, EpisodesAndDays], window_days: float, replicates: int, seed: int
) -> pd.DataFrame:
    windows = np.arange(by_diagnosis["vivax"][0].shape[1])
    groups = pd.DataFrame({"window": windows + 1, "first_day": windows * window_days})
    return _rates(by_diagnosis, groups, replicates, seed).set_index(["diagnosis", "window"])


def _rates(
    by_diagnosis: Mapping[str, EpisodesAndDays], groups: pd.DataFrame, replicates: int, seed: int
) -> pd.DataFrame:
    counts, days = (np.hstack(parts) for parts in zip(*by_diagnosis.values(), strict=True))
    lower, upper = bootstrap_interval(counts, days / DAYS_PER_YEAR, replicates, seed)
    table = pd.concat([groups.assign(diagnosis=name) for name in by_diagnosis], ignore_index=True)
    episodes, years = counts.sum(axis=0), days.sum(axis=0) / DAYS_PER_YEAR
    # Resampling a few people gives too narrow an interval, and one of no width if they are all alike.
    few = (counts > 0).sum(axis=0) < _FEWEST_AFFECTED
    least, most = np.where(episodes > 0, gammaincinv(episodes, 0.025), 0.0), gammaincinv(episodes + 1, 0.975)
    lower = np.where(few, np.minimum(lower, _ratio(least, years)), lower)
    upper = np.where(few, np.maximum(upper, _ratio(most, years)), upper)
    return table.assign(
        episodes=episodes.astype(int),
        years_at_risk=years,
        episodes_per_year=_ratio(episodes, years),
        lower=lower,
        upper=upper,
    )


def _ratio(counts: np.ndarray, years: np.ndarray) -> np.ndarray:
    return np.divide(counts, years, out=np.full(counts.shape, np.nan), where=years > 0)


def bootstrap_interval(
    counts: Float[np.ndarray, "people groups"], years: Float[np.ndarray, "people groups"], replicates: int, seed: int
) -> Float[np.ndarray, "2 groups"]:
    """95% percentile limits of each column's rate. A replicate with no time at risk in a column is left out of it."""
    random, people = np.random.default_rng(seed), len(counts)
    batches = []
    for done in range(0, replicates, _BATCH):
        draws = (random.integers(people, size=people) for _ in range(min(_BATCH, replicates - done)))
        weights = np.array([np.bincount(draw, minlength=people) for draw in draws], float)
        batches.append(_ratio(weights @ counts, weights @ years))
    rates = np.concatenate(batches)
    limits, defined = np.full((2, counts.shape[1]), np.nan), np.isfinite(rates).any(axis=0)
    if defined.any():
        limits[:, defined] = np.nanquantile(rates[:, defined], [0.025, 0.975], axis=0)
    return limits
