"""What an optimiser may change in a policy, and the nearest choice that the calendar and a limit allow."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vivax_jax._checks import between, require_choice, require_one_number
from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.courses import NEVER
from vivax_jax.community.interventions import KINDS, Change, DrugCampaign, Intervention, campaigns_of
from vivax_jax.community.policy import Arm
from vivax_jax.community.setting import Setting
from vivax_jax.errors import InputError, at
from vivax_jax.scenario.calendar import as_dates, date_of, dates_from, days_from, first_year, month_index

VARIABLES = ("dates", "coverage")
_TABLES = {"change": 0, "reactive_detection": 0, "bed_nets": 2, "spraying": 3}  # of a `Schedule`; drugs are 1
_require_gap = dataclasses.replace(between(7, 10 * DAYS_PER_YEAR), expected="from 7 to 3,650 days")
_DAYS_IN_MONTH = 30


class Choice(NamedTuple):
    """The days and the coverages that may vary."""

    days: Float[np.ndarray, " days"]
    coverage: Float[np.ndarray, " coverages"]


class Chain(NamedTuple):
    """The days of one kind of intervention, which keep their order."""

    kind: str
    positions: np.ndarray  # among a choice's days
    gap: int
    is_open: Bool[np.ndarray, " days"]  # from day 0

    def nearest(self, wanted: np.ndarray) -> np.ndarray:
        """The allowed whole days with the least squared distance. Closed months make that no convex problem."""
        days, costs = np.arange(len(self.is_open)), []
        before = np.zeros(len(days))
        for day in wanted:
            costs.append(np.where(self.is_open, before + (days - day) ** 2, np.inf))
            before = np.append(np.full(self.gap, np.inf), np.minimum.accumulate(costs[-1]))[: len(days)]
        if not np.isfinite(costs[-1]).any():
            raise InputError(
                f"There is no room for {len(wanted)} round(s) of {self.kind}, {self.gap} days apart, in the window and "
                "its open months. Widen those, or lower minimum_gap."
            )
        found = [len(days) - 1 + self.gap]
        for each in reversed(costs):
            found.append(int(np.argmin(each[: found[-1] - self.gap + 1])))
        return np.array(found[:0:-1], float)


def _listed(name: str, given: Any) -> list[Any]:
    if not (found := list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]):
        raise InputError(f"{name} is empty.")
    return found


def _open_days(start_date: str, years: int, window: Any, months: Any) -> Bool[np.ndarray, " days"]:
    days = np.arange(DAYS_PER_YEAR * years)
    first, last = 0, days[-1]
    if window is not None:
        with at("window"):
            if len(ends := as_dates(window)) != 2 or not all(first_year([each]) for each in ends):
                raise InputError(f"give its first and last dates, like ['2027-01-01', '2028-12-31']; got {window!r}.")
            first, last = days_from(start_date, ends)
            if not 0 <= first <= last <= days[-1]:
                span = " to ".join(date_of(day, start_date=start_date) for day in days[[0, -1]])
                raise InputError(f"its dates must be in order, and within the period that is planned: {span}.")
    with at("months"):
        allowed = range(12) if months is None else [month_index(each) for each in _listed("it", months)]
    month_of = dates_from(start_date, days).astype("datetime64[M]").astype(int) % 12
    return (days >= first) & (days <= last) & np.isin(month_of, allowed)


def _gap(minimum_gap: Any, kind: str) -> int:
    if isinstance(minimum_gap, Mapping):
        for name in minimum_gap:
            require_choice("Each kind in minimum_gap", name, KINDS)
        if kind not in minimum_gap:
            raise InputError(f"minimum_gap has no entry for {kind}, whose dates vary.")
        minimum_gap = minimum_gap[kind]
    require_one_number("minimum_gap", minimum_gap)
    _require_gap("minimum_gap", minimum_gap)
    return int(np.ceil(minimum_gap))


class Freedom:
    """A run has a row for each round, in the order of a `Schedule`'s tables. Some rows take a `Choice`'s values."""

    def __init__(
        self, arm: Arm, setting: Setting, years: int, vary: Any, only: Any, window: Any, months: Any, minimum_gap: Any
    ) -> None:
        self.arm, self._start_date, given = arm, str(setting.start_date), arm.with_current(setting)
        for name in (vary := _listed("vary", vary)):
            require_choice("Each entry of vary", name, VARIABLES)
        if not arm.interventions:
            raise InputError(f"Policy {arm.name!r} has no intervention, and so no dates or coverage to choose.")
        kinds = dict.fromkeys(each.kind for each in arm.interventions)
        for kind in () if only is None else _listed("only", only):
            require_choice("Each entry of only", kind, kinds)
        usual = [each.kind for each in campaigns_of(arm.interventions) or arm.interventions]
        kinds = dict.fromkeys(usual if only is None else _listed("only", only))

        rows = [(source, at) for source, each in enumerate(given) for at in range(len(each.days))]
        rows.sort(key=lambda row: _TABLES.get(given[row[0]].kind, 1))
        sources, self._first_own = np.array([source for source, _ in rows]), len(given) - len(arm.interventions)
        self._sources, kind_of = sources, np.array([given[source].kind for source in sources])
        self._days = np.array([given[source].days[at] for source, at in rows], float)
        levels = [np.broadcast_to(getattr(each, "coverage", -1.0), len(each.days)) for each in given]
        self._coverage = np.array([levels[source][at] for source, at in rows], float)
        self._is_current = sources < len(setting.current_interventions)
        is_free = (sources >= self._first_own) & np.isin(kind_of, list(kinds))
        self._covered = np.flatnonzero(is_free & (kind_of != Change.kind) & ("coverage" in vary))
        if "coverage" in vary and not len(self._covered):
            raise InputError("Only a campaign or reactive detection has a coverage to vary, and here there is none.")
        self.gives_doses = any(isinstance(given[source], DrugCampaign) for source in sources[self._covered])

        # Rounds of a kind that share a day, such as those for children and for adults, move together.
        self._slots, self.chains, days = np.full(len(rows), -1), [], list[float]()
        is_open = _open_days(self._start_date, years, window, months)
        for kind in kinds if "dates" in vary else ():
            own, gap = is_free & (kind_of == kind), _gap(minimum_gap, kind)
            distinct, slots = np.unique(self._days[own], return_inverse=True)
            kept = self._days[self._is_current & (kind_of == kind) & (kind != Change.kind)]
            is_clear = (np.abs(np.arange(len(is_open))[:, None] - kept) >= gap).all(axis=1)
            self._slots[own] = len(days) + slots
            self.chains.append(Chain(kind, len(days) + np.arange(len(distinct)), gap, is_open & is_clear))
            days += list(distinct)
        self.given = Choice(np.array(days, float), self._coverage[self._covered])
        self.nearest(self.given.days)  # which refuses a window with no room

    def nearest(self, days: np.ndarray) -> np.ndarray:
        return np.concatenate([days[:0], *(chain.nearest(days[chain.positions]) for chain in self.chains)])

    def allows(self, days: np.ndarray) -> bool:
        return np.array_equal(self.nearest(days), days)

    def rows(self, choice: Choice | None) -> Choice:
        """Every row's day and coverage. With no choice, all that the policy adds is put off for ever."""
        if choice is None:
            return Choice(np.where(self._is_current, self._days, NEVER), self._coverage)
        coverage = self._coverage.copy()
        coverage[self._covered] = choice.coverage
        return Choice(np.where(self._slots < 0, self._days, np.append(choice.days, 0)[self._slots]), coverage)

    def gathered(self, slopes: Choice) -> Choice:
        """Derivatives by row, as those by the values of a choice."""
        moved = self._slots >= 0
        by_day = np.bincount(self._slots[moved], slopes.days[moved], len(self.given.days))
        return Choice(by_day.astype(float), slopes.coverage[self._covered])

    def shifted(self, days: np.ndarray, chain: Chain) -> Iterator[np.ndarray]:
        """With all of a chain's rounds moved together, to begin in each month that is open."""
        own = days[chain.positions]
        for first in self._monthly(chain):
            yield self._with(days, chain, own - own[0] + first)

    def moved(self, days: np.ndarray, chain: Chain, number: int) -> Iterator[np.ndarray]:
        """With one round moved to each month that is open."""
        for day in self._monthly(chain):
            yield self._with(days, chain, np.sort(np.append(np.delete(days[chain.positions], number), day)))

    @staticmethod
    def _monthly(chain: Chain) -> np.ndarray:
        return (days := np.flatnonzero(chain.is_open))[np.append(np.arange(0, len(days), _DAYS_IN_MONTH), -1)]

    @staticmethod
    def _with(days: np.ndarray, chain: Chain, wanted: np.ndarray) -> np.ndarray:
        days = days.copy()
        days[chain.positions] = chain.nearest(wanted)
        return days

    def interventions(self, choice: Choice) -> Sequence[Any]:
        """The policy's own, with this choice, and with dates."""
        (days, coverage), found = self.rows(choice), []
        for source, each in enumerate(self.arm.interventions, self._first_own):
            own = self._sources == source
            changes = {"coverage": coverage[own].tolist()} if own[self._covered].any() else {}
            found.append(with_dates(each, self._start_date, days[own], **changes))
        return found


def with_dates(each: Intervention, start_date: str, days: Any, **changes: Any) -> Intervention:
    with computed_values():
        dates = list(map(str, dates_from(start_date, np.array(days, int))))
        return dataclasses.replace(each, days=None, dates=dates, **changes)


def within_limit(wanted: np.ndarray, most: float, slopes: np.ndarray, room: float) -> np.ndarray:
    """The nearest coverages from 0 to `most` whose sum, weighted by `slopes`, is at most `room`, or else is least."""
    low, high = 0.0, 0.0 if not slopes.any() else 1e6 / np.abs(slopes).max()
    if slopes @ (clipped := np.clip(wanted, 0, most)) <= room:
        return clipped
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if slopes @ np.clip(wanted - middle * slopes, 0, most) > room else (low, middle)
    return np.clip(wanted - high * slopes, 0, most)
