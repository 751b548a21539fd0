"""What each package averts, uses and costs in each place, draw by draw."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import optimize, special, stats

from vivax_jax._checks import between, require_choice, require_count, require_non_negative, require_one_number
from vivax_jax.community import policy
from vivax_jax.community.policy import Arm
from vivax_jax.community.results.costs import ITEMS, checked_prices
from vivax_jax.district import prices
from vivax_jax.district.assumed import BIOLOGY
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.knapsack import Options
from vivax_jax.errors import InputError
from vivax_jax.scenario.regimens import with_fallbacks

CASES, UNSAFE, WEEKLY_UNSAFE = "clinical_cases", "courses_below_g6pd_threshold", "fallback_courses_below_g6pd_threshold"
_COLUMNS = {
    CASES: [CASES],
    "reported_cases": ["reported_cases"],
    UNSAFE: ["primaquine_below_threshold", "tafenoquine_below_threshold"],
    WEEKLY_UNSAFE: ["fallback_below_threshold"],
    **{item: [column] for item, column in ITEMS.items()},
}
_TRACE = 1e-9  # of the comparator's own amount. Less is rounding.


class Money(NamedTuple):
    unit_costs: dict[str, float]
    fixed_costs: dict[str, float]  # for each facility, by item or package
    facilities: dict[str, int]
    discount_rate: float

    @classmethod
    def checked(
        cls, arms: Sequence[Arm], places: Sequence[str], unit_costs: Any, fixed_costs: Any, facilities: Any, rate: Any
    ) -> "Money":
        prices.require_priced(arms, unit_costs := checked_prices(unit_costs))
        require_rate(rate)
        if not isinstance(fixed_costs := {} if fixed_costs is None else fixed_costs, Mapping):
            raise InputError(f"fixed_costs must be a dictionary, like {{'g6pd_test': 500}}; got {fixed_costs!r}.")
        for name, price in fixed_costs.items():
            require_fixed_cost(name, price, [arm.name for arm in arms])
        if not isinstance(facilities, Mapping):
            facilities = {} if facilities is None else dict.fromkeys(places, facilities)
        for place in places if any(fixed_costs.values()) else ():
            if place not in facilities:
                raise InputError(f"The fixed costs are for each facility, so give the number of facilities in {place}.")
            require_count(f"The number of facilities in {place}", facilities[place], least=0)
        known = {place: facilities[place] for place in places if place in facilities}
        return cls(unit_costs, {name: float(each) for name, each in fixed_costs.items()}, known, float(rate))


def require_rate(rate: Any) -> None:
    require_one_number("discount_rate", rate)
    between(0, 0.5)("discount_rate, which is a share such as 0.03,", rate)


def require_fixed_cost(name: Any, price: Any, packages: Sequence[str]) -> None:
    require_choice("Each name in fixed_costs", name, [*ITEMS, *(each for each in packages if each != policy.CURRENT)])
    require_one_number(f"The fixed cost of {name}", price)
    require_non_negative(f"The fixed cost of {name}", price)


def _less_current(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(more := values - values[0]) > _TRACE * np.abs(values[0]), more, 0)


class Account(NamedTuple):
    """Of one place. It is small, where a comparison is not. The first package is the current practice."""

    counts: dict[str, Float[np.ndarray, "packages draws years"]]  # those that are not all 0
    spending: dict[str, Float[np.ndarray, "packages draws years"]]  # beyond the current practice's, by each price
    assumed: pd.DataFrame
    labels: tuple[list[str], list[str], list[str]]  # the packages, the years, and the first and last months

    @classmethod
    def of(cls, comparison: Comparison, money: Money, place: str) -> "Account":
        monthly, assumed = comparison.tree["monthly"].variables, comparison.tree["assumed"].variables
        packages, year_of, months = (monthly[name].values.tolist() for name in ("policy", "year", "month"))
        years = list(dict.fromkeys(year_of))
        in_year = 1.0 * (np.array(year_of)[:, None] == years)
        # The first twelve months are not discounted, the next twelve once, and so on.
        discounted = in_year / (1 + money.discount_rate) ** (np.arange(len(months)) // 12)[:, None]
        counts: dict[str, Any] = {
            name: sum(monthly[each].values for each in columns) for name, columns in _COLUMNS.items()
        }
        counts = {name: each for name, each in counts.items() if each.any() or name == CASES}
        spending = {
            item: price * _less_current(counts[item] @ discounted)
            for item, price in money.unit_costs.items()
            if item in counts
        }
        for name, price in money.fixed_costs.items():
            is_used = np.outer(np.array(packages) == name, np.ones(len(months), bool))
            if name in counts:
                is_used |= counts[name].any(axis=1) & ~counts[name][0].any()
            first = is_used & (np.cumsum(is_used, axis=1) == 1)
            paid = price * money.facilities.get(place, 0) * first @ discounted
            spending[f"fixed[{name}]"] = np.repeat(paid[:, None], len(monthly["draw"]), axis=1)
        table = pd.DataFrame(assumed["value"].values, columns=assumed["assumption"].values)
        labels = packages, years, [months[0], months[-1]]
        return cls({name: each @ in_year for name, each in counts.items()}, spending, table, labels)

    def in_order(self, draws: np.ndarray) -> "Account":
        counts, spending = ({name: each[:, draws] for name, each in own.items()} for own in self[:2])
        return self._replace(counts=counts, spending=spending, assumed=self.assumed.iloc[draws])


def normal_scores(table: Any) -> np.ndarray:
    return special.ndtri(stats.rankdata(np.asarray(table), axis=0) / (len(table) + 1))


def shared_assumptions(arms: Sequence[Arm], current: Sequence[Any]) -> list[str]:
    """Those that are the same in all places: the biology, and the efficacies of the regimens in use."""
    courses = with_fallbacks([*current, *(course for arm in arms for course in arm.courses())])
    return [*BIOLOGY, *dict.fromkeys(f"efficacy[{course.name}]" for course in courses)]


def _matched(own: Account, first: Account, shared: Sequence[str]) -> np.ndarray:
    """The order of a place's draws that makes each most like the first place's, in its cases and these assumptions."""
    names = [name for name in shared if name in own.assumed and name in first.assumed]
    ours, theirs = (
        normal_scores(np.column_stack([each.assumed[names], each.counts[CASES][0].sum(axis=-1)]))
        for each in (own, first)
    )
    return optimize.linear_sum_assignment(theirs @ ours.T, maximize=True)[1]


class Accounts:
    """Of all places. A draw is much alike in each, or the totals' intervals would be too narrow."""

    def __init__(self, accounts: Mapping[str, Account], shared: Sequence[str]) -> None:
        self.shared = shared
        self.places, first = list(accounts), next(iter(accounts.values()))
        self.packages, self.years, self.period = first.labels
        for place, each in accounts.items():
            if (each.labels, len(each.assumed)) != (first.labels, len(first.assumed)):
                found = (
                    f"{own.labels[0]} from {' to '.join(own.labels[2])}, in {len(own.assumed)} draws"
                    for own in (first, each)
                )
                raise InputError(
                    f"All places need the same packages, period and number of draws. {self.places[0]} has "
                    f"{next(found)}, and {place} has {next(found)}."
                )
        self.each = [
            each if each is first else each.in_order(_matched(each, first, shared)) for each in accounts.values()
        ]
        self._none = np.zeros_like(first.counts[CASES])
        self.cases = self.totals(CASES)
        self.averted = np.array([0 - _less_current(each) for each in self.cases])
        self.costs = np.array([sum(each.spending.values(), self._none).sum(axis=-1) for each in self.each])
        self.expected = Options(self.averted.mean(axis=-1), self.costs.mean(axis=-1))

    def totals(self, name: str) -> Float[np.ndarray, "places packages draws"]:
        return np.array([each.counts.get(name, self._none).sum(axis=-1) for each in self.each])

    def spent_on(self, name: str) -> Float[np.ndarray, "places packages"]:
        return np.array([each.spending.get(name, self._none).sum(axis=-1).mean(axis=-1) for each in self.each])

    def by_year(self, chosen: np.ndarray) -> dict[str, Float[np.ndarray, "places draws years"]]:
        """The extra cost, and each count that is not 0 everywhere."""
        pairs = list(zip(self.each, chosen, strict=True))
        names = [name for name in _COLUMNS if any(name in each.counts for each in self.each)]
        found = {name: np.array([each.counts.get(name, self._none)[at] for each, at in pairs]) for name in names}
        costs = np.array([sum(each.spending.values(), self._none)[at] for each, at in pairs])
        return {"extra_cost": costs} | {name: each for name, each in found.items() if each.any()}


def at_choice(
    values: Float[np.ndarray, "places packages draws"], chosen: np.ndarray
) -> Float[np.ndarray, "places draws"]:
    return values[np.arange(len(chosen)), chosen]
