"""Simulate cohorts bite by bite and hypnozoite by hypnozoite. Nothing here uses the likelihood."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, episode_ends, letters, relative_ages, window_periods
from vivax_jax.cohort.parameters import INFANCY_DAYS, Parameters, require_one_point
from vivax_jax.errors import InputError, warn

_MOST_SPOROZOITES = 2e8
_LONGEST_PROPHYLAXIS_DAYS = 120


class Events(NamedTuple):
    """Whether each window holds a clinical event of each kind."""

    primary: Bool[np.ndarray, "people windows"]
    relapse: Bool[np.ndarray, "people windows"]


@takes_whole_floats
def simulate(
    parameters: Parameters, cohort: Cohort, *, seed: int = 0, masked_windows: int = 0, bunched_windows: int = 0
) -> Cohort:
    """Simulate new histories for a cohort's people, with its ages, seasonality and gaps in follow-up.

    Args:
        parameters: One set of `Parameters`, with a bite rate for each of the cohort's periods.
        cohort: The people to simulate, and the windows in which they are followed. Those come from its `follow_up` if
            it has one. Otherwise people are followed in every window, apart from any M that the masking after an
            episode does not explain. To plan a new study, give histories that are all N.
        seed: The seed of the random numbers. The same seed gives the same histories.
        masked_windows: The number of windows after each episode in which its treatment suppresses any infection.
        bunched_windows: The number of windows after those in which the drug delays an infection until the last of them.
            For chloroquine and windows of 10 days, Mehra et al. 2024 take 1 masked and 2 bunched windows.

    Returns:
        A `Cohort` that differs from the given one only in its histories.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> parameters = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365)
        >>> design = vx.cohort.Cohort.from_states(["N" * 36] * 100, ages=[5] * 100)
        >>> cohort = vx.cohort.simulate(parameters, design, seed=0, masked_windows=1, bunched_windows=2)
        >>> print(f"{cohort.episodes.mean():.0f} episodes a person in {cohort.windows} windows")
        2 episodes a person in 36 windows
    """
    require_one_point(parameters, cohort)
    require_seed(seed)
    check_prophylaxis(masked_windows, bunched_windows, cohort)
    events = clinical_events(parameters, cohort, np.random.default_rng(seed))
    grid = observe(
        events.primary | events.relapse, followed_windows(cohort, masked_windows), masked_windows, bunched_windows
    )
    return dataclasses.replace(cohort, states=tuple(grid.view(f"U{cohort.windows}").ravel()))


def check_prophylaxis(masked_windows: int, bunched_windows: int, cohort: Cohort) -> None:
    require_count("masked_windows", masked_windows, least=0)
    require_count("bunched_windows", bunched_windows, least=0)
    windows = masked_windows + bunched_windows
    if windows >= 10 and (days := windows * cohort.window_days) > _LONGEST_PROPHYLAXIS_DAYS:
        warn(
            f"masked_windows and bunched_windows count windows, and come to {days:g} days, longer than any drug "
            f"protects. If you meant days, divide them by {cohort.window_days:g}."
        )


def followed_windows(cohort: Cohort, masked_windows: int) -> Bool[np.ndarray, "people windows"]:
    """The windows that would have been observed if no vivax episode had been treated."""
    if cohort.follow_up is not None:
        return letters(dataclasses.replace(cohort, states=cohort.follow_up)) != "M"
    grid = letters(cohort)
    return (grid != "M") | (windows_since_episode(grid) <= masked_windows)


def windows_since_episode(grid: np.ndarray) -> Float[np.ndarray, "people windows"]:
    """1 in the window after an episode ends, and so on; infinite until then."""
    numbers = np.arange(grid.shape[1])
    latest = np.maximum.accumulate(np.where(episode_ends(grid), numbers, -np.inf), axis=1)
    return numbers - np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)


def clinical_events(parameters: Parameters, cohort: Cohort, random: np.random.Generator) -> Events:
    parameters = jax.device_get(parameters)
    # As parameters.clinical_probability, but in NumPy, so that nothing is compiled.
    clinical = 1 - (1 - parameters.clinical_probability_oldest) * relative_ages(cohort) ** parameters.immunity_shape
    parasite, shape = parameters.parasite, (len(cohort), cohort.windows)
    bitten, days = _bites(parameters, cohort, random)

    batch_shape = 1.0 if parasite.batch_shape is None else parasite.batch_shape
    means = random.gamma(batch_shape, parasite.sporozoites_per_bite / batch_shape, len(bitten))
    sporozoites = random.poisson(means)
    hypnozoites = random.binomial(sporozoites, parasite.hypnozoite_fraction)
    dormancy = random.exponential(1 / parasite.activation_rate, hypnozoites.sum())

    def noticed(people: np.ndarray, days: np.ndarray) -> np.ndarray:
        windows = np.floor(days / cohort.window_days)
        seen = (random.random(len(people)) < clinical[people]) & (windows >= 0) & (windows < cohort.windows)
        grid = np.zeros(shape, bool)
        grid[people[seen], windows[seen].astype(int)] = True
        return grid

    primary = sporozoites > hypnozoites
    return Events(
        primary=noticed(bitten[primary], days[primary]),
        relapse=noticed(np.repeat(bitten, hypnozoites), np.repeat(days, hypnozoites) + dormancy),
    )


def _bites(parameters: Parameters, cohort: Cohort, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Who is bitten and on which day, from birth on, by thinning a Poisson process at the highest rate."""
    births, end = -np.array(cohort.ages) * DAYS_PER_YEAR, cohort.windows * cohort.window_days
    bite_rates = np.asarray(parameters.bite_rates)
    rates = np.append(bite_rates[0], bite_rates[window_periods(cohort)] * cohort.seasonality)
    shape = parameters.exposure_shape
    exposure = 1.0 if shape is None else random.gamma(shape, 1 / shape, len(cohort))
    expected = rates.max() * exposure * (end - births)
    if expected.sum() * (1 + float(parameters.parasite.sporozoites_per_bite)) > _MOST_SPOROZOITES:
        raise InputError(
            f"This would take about {expected.sum():.2g} bites, too many for memory. Check that bite_rates "
            "are per day, or simulate fewer people at a time."
        )
    people = np.repeat(np.arange(len(cohort)), random.poisson(expected))
    days = random.uniform(births[people], end)
    rate = rates[np.clip(days // cohort.window_days + 1, 0, cohort.windows).astype(int)]
    rate = rate * np.where(days < births[people] + INFANCY_DAYS, parameters.infant_exposure, 1.0)
    kept = random.random(len(people)) * rates.max() < rate
    return people[kept], days[kept]


def observe(events: np.ndarray, followed: np.ndarray, masked_windows: int, bunched_windows: int) -> np.ndarray:
    """The letters that a study would record, if it treats every episode."""
    people, windows = events.shape
    grid = np.full(events.shape, "N")
    treated = np.full(people, -np.inf)  # the window of the latest treatment
    waiting, opened = (np.zeros(people, bool), np.zeros(people, int))  # an unrecorded event, and its run's start
    for window in range(windows):
        since = window - treated
        seen = followed[:, window] & (since > masked_windows)
        grid[~seen, window] = "M"
        waiting |= seen & events[:, window]
        # A delay ends with the bunching period, or when follow-up breaks off.
        followed_next = followed[:, window + 1] if window + 1 < windows else False
        delayed = seen & (since < masked_windows + bunched_windows) & followed_next
        found = waiting & ~delayed
        for earlier in range(max(window - bunched_windows + 1, 0), window):
            grid[found & (opened <= earlier), earlier] = "B"
        grid[found, window] = np.where(opened[found] == window, "C", "E")
        treated[found], waiting[found], opened[~delayed] = window, False, window + 1
    # E is needed only where another run follows at once.
    grid[(grid == "E") & ~np.pad(grid[:, 1:] == "B", ((0, 0), (0, 1)))] = "B"
    return grid
