"""Counts of episodes in a cohort, beside those of cohorts simulated from its fit with the same follow-up.

People are independent, so a few simulations of each person give the covariance of any sum over people. A fit has
already matched the data as well as it can, which makes the tests here cautious.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtrc

from vivax_jax.cohort.data import Cohort, episode_ends, letters
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.cohort.simulate import clinical_events, followed_windows, observe, windows_since_episode

_PERSON_WINDOWS = 800_000  # to simulate in all, which sets the time that this takes
_FEWEST_REPLICATES, _MOST_REPLICATES = 8, 40
_FEWEST_EXPECTED = 10  # in a group, for its count to be about normal

Grids = Bool[np.ndarray, "cohorts people windows"]


class CountComparison(NamedTuple):
    """Counts in several groups, and the covariance of their differences if the model is right."""

    observed: Float[np.ndarray, " groups"]
    expected: Float[np.ndarray, " groups"]
    covariance: Float[np.ndarray, "groups groups"]

    @property
    def errors(self) -> Float[np.ndarray, " groups"]:
        """Each difference in standard errors, or 0 where too few are expected to tell."""
        gap = (self.observed - self.expected) / np.sqrt(np.maximum(np.diag(self.covariance), 1))
        return np.where(self.expected >= _FEWEST_EXPECTED, gap, 0.0)

    @property
    def ratios(self) -> Float[np.ndarray, " groups"]:
        return np.divide(self.observed, self.expected, out=np.ones(len(self.expected)), where=self.errors != 0)

    def chance(self, patterns: Float[np.ndarray, "groups patterns"] | None = None) -> float:
        """Of differences so large, in any direction or along these patterns of relative change."""
        used = self.expected >= _FEWEST_EXPECTED
        if not used.any():
            return 1.0
        shifts = (self.expected[:, None] * (np.eye(len(used)) if patterns is None else patterns))[used]
        weights = shifts.T @ np.linalg.pinv(self.covariance[np.ix_(used, used)])
        scores, information = weights @ (self.observed - self.expected)[used], weights @ shifts
        freedom = max(np.linalg.matrix_rank(information), 1)
        return float(chdtrc(freedom, scores @ np.linalg.pinv(information) @ scores))


@dataclasses.dataclass(frozen=True)
class Replicates:
    """The real cohort comes first in each array, and the simulated ones after it."""

    cohort: Cohort
    masked_windows: int
    bunched_windows: int
    seen: Grids
    ends: Grids  # the last window of each episode
    since: Float[np.ndarray, "cohorts people windows"]  # windows since the last episode; infinite before the first

    @functools.cached_property
    def followed_after_episodes(self) -> bool:
        """False for a study that follows people only until their first episode, which the simulations do not."""
        followed_on = (self.seen[0] & np.isfinite(self.since[0])).any(axis=1)
        return bool(followed_on.sum() >= self.ends[0].any(axis=1).sum() / 2)

    def compare(self, groups: np.ndarray, at_risk: Grids | None = None) -> CountComparison:
        """Episodes in groups of windows numbered from 0, against the simulated rate in the time really observed."""
        at_risk = self.seen if at_risk is None else self.seen & at_risk
        if not self.followed_after_episodes:
            at_risk = at_risk & np.isinf(self.since)
        cohorts, people, count = *self.seen.shape[:2], int(groups.max()) + 1
        cells = np.broadcast_to(np.arange(cohorts * people).reshape(cohorts, people, 1) * count + groups, at_risk.shape)
        episodes, windows = (
            np.bincount(cells[which], minlength=cohorts * people * count).reshape(cohorts, people, count)
            for which in (at_risk & self.ends, at_risk)
        )
        rates = episodes[1:].sum(axis=(0, 1)) / np.maximum(windows[1:].sum(axis=(0, 1)), 1)
        residuals = (episodes - rates * windows)[1:]
        return CountComparison(episodes[0].sum(axis=0), rates * windows[0].sum(axis=0), _covariance(residuals))

    def without_episodes(self) -> CountComparison:
        """The people who were observed and had none."""
        unaffected = np.asarray(self.seen.any(axis=2) & ~self.ends.any(axis=2), float)[..., None]
        return CountComparison(
            unaffected[0].sum(axis=0), unaffected[1:].sum(axis=1).mean(axis=0), _covariance(unaffected[1:])
        )


def replicate(cohort: Cohort, parameters: Parameters) -> Replicates:
    """Of a very large cohort, an even sample of the people is taken."""
    most = max(_PERSON_WINDOWS // (_FEWEST_REPLICATES * cohort.windows), 500)
    if (step := -(-len(cohort) // most)) > 1:
        own = {name: getattr(cohort, name) for name in ("ids", "states", "ages", "follow_up")}
        cohort = dataclasses.replace(cohort, **{name: values and values[::step] for name, values in own.items()})
    grid, parameters = letters(cohort), jax.device_get(parameters)
    masked, bunched = usual_prophylaxis(grid)
    count = int(np.clip(_PERSON_WINDOWS // grid.size, _FEWEST_REPLICATES, _MOST_REPLICATES))
    random = np.random.default_rng(0)
    events = np.vstack([np.logical_or(*clinical_events(parameters, cohort, random)) for _ in range(count)])
    grids = np.vstack([grid, observe(events, np.tile(followed_windows(cohort, masked), (count, 1)), masked, bunched)])
    arrays = grids != "M", episode_ends(grids), windows_since_episode(grids)
    return Replicates(cohort, masked, bunched, *(each.reshape(-1, *grid.shape) for each in arrays))


def usual_prophylaxis(grid: np.ndarray) -> tuple[int, int]:
    """The windows that treatment usually masks after an episode, and those in which it then delays the next."""
    since, seen = windows_since_episode(grid), grid != "M"
    first_seen = seen & np.isfinite(since) & ((since == 1) | np.roll(~seen, 1, axis=1))
    masked = int(np.bincount(since[first_seen].astype(int), minlength=2).argmax()) - 1 if first_seen.any() else 0
    # A run of B ends at most so many windows after the masking.
    delayed = episode_ends(grid) & (grid != "C") & np.isfinite(since)
    return masked, max(int(np.bincount(since[delayed].astype(int), minlength=1).argmax()) - masked, 0)


def _covariance(values: Float[np.ndarray, "replicates people groups"]) -> Float[np.ndarray, "groups groups"]:
    """Of the real sum over people less the mean of the simulated sums."""
    count = len(values)
    centred = (values - values.mean(axis=0)).reshape(-1, values.shape[-1])
    return centred.T @ centred / (count - 1) * (1 + 1 / count)
