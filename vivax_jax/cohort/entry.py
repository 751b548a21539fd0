"""Whether people entered a cohort because they were ill."""

import numpy as np
from scipy.special import bdtrc

from vivax_jax.cohort.data import Cohort, episode_ends, letters

MODEL_DOES_NOT_HOLD = (
    "The cohort model does not hold for people chosen for being ill, who carry more hypnozoites than others of their "
    "age, so its estimates would be biased. Use a trial model, which starts from a treated episode: vivax fit washout "
    "or vivax fit radical-cure (vx.washout, vx.radical_cure)."
)

_FEWEST_ILL = 3
_LEAST_SHARE = 0.05  # of the later episodes; fewer hardly move an estimate
_SOON_DAYS = 90
_TIMES_THE_USUAL = 3  # more than a season at the start of a study gives
_CHANCE = 1e-3


def more_than_chance(ill: int, people: int, later_episodes: int, usual_episodes: float) -> bool:
    """Whether far more people were ill at entry than the `usual_episodes` of one person in as long a time explain."""
    generous = -np.expm1(-_TIMES_THE_USUAL * usual_episodes)
    return bool(ill >= max(_FEWEST_ILL, _LEAST_SHARE * later_episodes) and bdtrc(ill - 1, people, generous) < _CHANCE)


def ill_at_entry(cohort: Cohort) -> tuple[int, int]:
    """How many people began their follow-up with an episode, or 0 if chance explains them, and how many were seen."""
    grid = letters(cohort)
    seen = grid != "M"
    followed = seen if cohort.follow_up is None else seen | (np.array([*map(list, cohort.follow_up)]) == "N")
    rows = np.flatnonzero(followed.any(axis=1))
    entry = followed[rows].argmax(axis=1)
    # A window that was followed but not observed was masked by the treatment of an episode just before it.
    ill = int((grid[rows, entry] != "N").sum())
    waited, ends = np.arange(cohort.windows) - entry[:, None], episode_ends(grid)[rows]
    later = seen[rows] & (waited > 0)
    # Transmission may have fallen since, so the first months count if they had more episodes.
    soon = later & (waited <= max(_SOON_DAYS / cohort.window_days, 1))
    usual = max((ends[each].sum() + 0.5) / (each.sum() + 1) for each in (later, soon if soon.any() else later))
    return ill * more_than_chance(ill, len(rows), int(ends[later].sum()), -np.log1p(-usual)), len(rows)
