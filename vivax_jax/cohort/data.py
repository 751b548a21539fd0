"""A cohort's histories, checked and ready for the model."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from vivax_jax._checks import require_non_negative, require_positive
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.io.reading import Reading

OLDEST_AGE = 120
PLAUSIBLE_AGE = 90  # for the oldest tenth of a cohort
MOST_PEOPLE = 1_000_000
MOST_WINDOWS = 2000
MOST_PERSON_WINDOWS = 200_000_000
MOST_EPISODES = 200  # of one person

_LETTERS = "N (nothing clinical), M (not observed), C (clinical), B (bunched) and E (ends a bunched run)"


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class Cohort:
    """The clinical histories of people who were followed over the same consecutive windows of time.

    Make one with `read_windows` or `Cohort.from_states`, or from clinic records with `prepare`.

    Attributes:
        ids: A distinct label for each person.
        states: A history for each person, as a string with one letter for each window. N means that the person was
            observed and had no clinical infection, M that they were not observed, and C that they had at least one
            clinical infection. A run of B means at least one somewhere in the run, as when a drug may have delayed it.
            E is a B that ends its run, and is needed only if another run follows at once. A C or a run is called an
            episode.
        ages: Each person's age in years at the start of the first window.
        seasonality: The factor by which the bite rate is multiplied in each window.
        window_days: The length of each window, in days.
        period_starts: The days, counted from the start of the first window, on which a period with a new bite rate
            begins. Each must fall on a boundary between windows.
        age_range: The ages in years at the two ends of the immunity curve. An infection is clinical with probability 1
            at the first, and with `clinical_probability_oldest` at the second.
        follow_up: An optional string for each person, with M in the windows that would have gone unobserved even
            without treatment for vivax, and N in the others. Simulation uses it, and the likelihood does not.
    """

    ids: tuple[str, ...]
    states: tuple[str, ...]
    ages: tuple[float, ...]
    seasonality: tuple[float, ...]
    window_days: float
    period_starts: tuple[float, ...]
    age_range: tuple[float, float]
    follow_up: tuple[str, ...] | None = None
    _readings: tuple[Reading, ...] = field(default=(), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("ids", "states"):
            object.__setattr__(self, name, tuple(map(str, getattr(self, name))))
        for name in ("ages", "seasonality", "period_starts", "age_range"):
            object.__setattr__(self, name, _as_numbers(name, getattr(self, name)))
        require_positive("window_days", self.window_days)
        object.__setattr__(self, "window_days", float(self.window_days))
        check_people(self.ids, self.states, self.ages, _person)
        self._check_calendar()
        if self.follow_up is not None:
            object.__setattr__(self, "follow_up", tuple(map(str, self.follow_up)))
            check_follow_up(self.follow_up, self.states, _person)
        if (
            len(self.age_range) != 2
            or not self.age_range[0] <= min(self.ages) <= max(self.ages) <= self.age_range[1] <= OLDEST_AGE
        ):
            raise InputError(
                f"age_range must be (youngest, oldest) and cover the ages, which run from {min(self.ages):g} "
                f"to {max(self.ages):g}; got {self.age_range}."
            )
        require_non_negative("age_range", self.age_range)

    def _check_calendar(self) -> None:
        if len(self.seasonality) != self.windows:
            raise InputError(
                f"seasonality has {len(self.seasonality)} values but the histories have {self.windows} "
                "windows. Give one value per window."
            )
        require_non_negative("seasonality", self.seasonality)
        previous, last_day = 0.0, self.windows * self.window_days
        for day in self.period_starts:
            if not previous < day < last_day:
                raise InputError(
                    f"Period starts must increase, and lie after day 0 and before day {last_day:g}, when "
                    f"the last window ends; got day {day:g}."
                )
            window = day / self.window_days
            if abs(window - round(window)) > 1e-9:
                raise InputError(
                    f"A period cannot start on day {day:g}, inside a window of {self.window_days:g} days. "
                    f"Use day {np.floor(window) * self.window_days:g} or {np.ceil(window) * self.window_days:g}."
                )
            previous = day

    @classmethod
    def from_states(
        cls,
        states: Iterable[str],
        ages: Float[ArrayLike, " people"] | Sequence[float],
        *,
        ids: Iterable[str] | None = None,
        seasonality: Float[ArrayLike, " windows"] | Sequence[float] | None = None,
        window_days: float = 10,
        period_starts: Sequence[float] = (),
        age_range: tuple[float, float] | None = None,
    ) -> "Cohort":
        """Make a cohort from histories and ages.

        Args:
            states: A history for each person, such as `["NNCMBB", "MNNNNN"]`. `Cohort` explains the letters.
            ages: Each person's age in years at the start of the first window.
            ids: A distinct label for each person. By default people are numbered from 1.
            seasonality: The factor on the bite rate in each window. By default it is 1 throughout.
            window_days: The length of each window, in days.
            period_starts: The days, counted from the start of the first window, on which a period with a new bite rate
                begins. By default there is one period.
            age_range: The ages in years at the two ends of the immunity curve. By default they are those of the
                youngest and the oldest person. For a subset of a larger cohort, give the larger one's range.

        Returns:
            The checked cohort.
        """
        if isinstance(states, str):
            raise InputError(f"states must be a list with a history per person, such as [{states!r}].")
        histories = tuple(map(str, states))
        if not histories:
            raise InputError("states is empty: a cohort needs at least one person.")
        years = _as_numbers("ages", ages)
        cohort = cls(
            ids=tuple(str(row + 1) for row in range(len(histories))) if ids is None else tuple(ids),
            states=histories,
            ages=years,
            seasonality=(1.0,) * len(histories[0]) if seasonality is None else _as_numbers("seasonality", seasonality),
            window_days=window_days,
            period_starts=_as_numbers("period_starts", period_starts),
            age_range=(min(years, default=0), max(years, default=0)) if age_range is None else age_range,
        )
        warn_if_implausible("window_days", cohort.window_days, "days", least=1, most=366)
        warn_of_old_ages(cohort.ages)
        return cohort

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return (
            f"Cohort({len(self):,} people, {self.windows} windows of {self.window_days:g} days, "
            f"{self.episodes.sum():,} episodes, {self.periods} period(s))"
        )

    @property
    def windows(self) -> int:
        """The number of windows in each history."""
        return len(self.states[0])

    @property
    def periods(self) -> int:
        """The number of periods, each of which has its own bite rate."""
        return len(self.period_starts) + 1

    @property
    def episodes(self) -> Int[np.ndarray, " people"]:
        """The number of episodes of each person."""
        return episode_ends(letters(self)).sum(axis=1)

    @property
    def readings(self) -> list[Reading]:
        """What `read_windows` understood of each table: its totals, and the columns used and ignored."""
        return list(self._readings)

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> str:
        content = json.dumps([getattr(self, each.name) for each in fields(self) if each.compare])
        return hashlib.sha256(content.encode()).hexdigest()


def _person(row: int, column: str) -> str:
    return f"Person {row + 1}, {column}"


def _as_numbers(name: str, values: Any) -> tuple[float, ...]:
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}.") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers; got shape {numbers.shape}.")
    return tuple(numbers.tolist())


def oldest_tenth(ages: Sequence[float]) -> float:
    return float(np.quantile(ages, 0.9, method="lower"))


def warn_of_old_ages(ages: Sequence[float]) -> None:
    warn_if_implausible("The age of the oldest tenth of the people", oldest_tenth(ages), "years", most=PLAUSIBLE_AGE)


def check_size(name: str, people: int, windows: int) -> None:
    sizes = {
        "people": (people, MOST_PEOPLE),
        "windows": (windows, MOST_WINDOWS),
        "person-windows": (people * windows, MOST_PERSON_WINDOWS),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            remedy = "Split the cohort." if what == "people" else "Use longer windows, or fewer."
            raise InputError(f"{name} has {size:,} {what}, over the limit of {most:,}. {remedy}")


def check_people(
    ids: Sequence[str], states: Sequence[str], ages: Sequence[float], place: Callable[[int, str], str]
) -> None:
    """Refuse the first bad person. `place` words a row and column for the message."""
    if not len(ids) == len(states) == len(ages) > 0:
        raise InputError(
            f"Got {len(states)} histories, {len(ages)} ages and {len(ids)} ids; each person needs one of each."
        )
    seen: set[str] = set()
    usual_length = np.bincount([len(history) for history in states]).argmax()
    check_size("The cohort", len(ids), int(usual_length))
    for row, (label, history, age) in enumerate(zip(ids, states, ages, strict=True)):
        if label in seen:
            raise InputError(f"{place(row, 'id')}: {label!r} is repeated. Give each person one row.")
        seen.add(label)
        if np.isnan(age):
            raise InputError(f"{place(row, 'age')}: the age is missing. Give it in years.")
        if not 0 <= age <= OLDEST_AGE:
            raise InputError(
                f"{place(row, 'age')}: the age must be from 0 to {OLDEST_AGE} years; got {age:g}."
                + (" If the ages are in months or days, convert them all." if age > 0 else "")
            )
        if not history:
            raise InputError(f"{place(row, 'states')}: the history is empty. Give a letter per window.")
        if unknown := re.search("[^NMCBE]", history):
            raise InputError(
                f"{place(row, 'states')}: unknown letter {unknown[0]!r} in window {unknown.end()}. "
                f"The letters are {_LETTERS}."
            )
        if len(history) != usual_length:
            raise InputError(
                f"{place(row, 'states')}: the history has {len(history)} windows but others have "
                f"{usual_length}. Fill the windows without follow-up with M."
            )
        if len(history) > MOST_EPISODES and (episodes := len(re.findall("C|B*E|B+", history))) > MOST_EPISODES:
            raise InputError(
                f"{place(row, 'states')}: {episodes:,} episodes are over the limit of {MOST_EPISODES} a person. "
                "Check the letters: N is a window with nothing clinical."
            )


def check_follow_up(follow_up: Sequence[str], states: Sequence[str], place: Callable[[int, str], str]) -> None:
    if len(follow_up) != len(states):
        raise InputError(f"follow_up has {len(follow_up)} strings for {len(states)} people.")
    for row, pattern in enumerate(follow_up):
        if not re.fullmatch(f"[NM]{{{len(states[0])}}}", pattern):
            raise InputError(
                f"{place(row, 'follow_up')}: it must be an N or an M for each of {len(states[0])} windows."
            )


def require_cohort(cohort: Cohort) -> None:
    if not isinstance(cohort, Cohort):
        raise InputError(f"cohort must be a vx.cohort.Cohort, as from read_windows; got a {type(cohort).__name__}.")


def digest(cohort: Cohort) -> str:
    """A SHA-256 hash of everything in the cohort."""
    return cohort._digest


def letters(cohort: Cohort) -> np.ndarray:
    """The histories as an array of single letters, people by windows."""
    return np.array(cohort.states).view("U1").reshape(len(cohort), cohort.windows)


def episode_ends(grid: np.ndarray) -> Bool[np.ndarray, "people windows"]:
    """The last window of each episode, from an array of letters."""
    run_goes_on = np.pad((grid[:, 1:] == "B") | (grid[:, 1:] == "E"), ((0, 0), (0, 1)))
    return (grid == "C") | (grid == "E") | ((grid == "B") & ~run_goes_on)


def window_periods(cohort: Cohort) -> Int[np.ndarray, " windows"]:
    middles = (np.arange(cohort.windows) + 0.5) * cohort.window_days
    return np.searchsorted(cohort.period_starts, middles)


def mean_seasonality(cohort: Cohort) -> Float[np.ndarray, " periods"]:
    periods = window_periods(cohort)
    return np.bincount(periods, cohort.seasonality) / np.bincount(periods)


def relative_ages(cohort: Cohort) -> Float[np.ndarray, " people"]:
    """Ages from 0 to 1 across `age_range`; all 0 if it has no width."""
    youngest, oldest = cohort.age_range
    return (np.array(cohort.ages) - youngest) / ((oldest - youngest) or 1.0)
