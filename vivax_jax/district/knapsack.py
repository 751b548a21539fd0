"""Choose one option in each place, for the most benefit within a budget. Option 0 costs and gives nothing."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_TOLERANCE = 1e-6  # of the benefit, by which a choice may fall short of the best
_MOST_STATES = 2000


class Options(NamedTuple):
    benefits: Float[np.ndarray, "places options"]
    costs: Float[np.ndarray, "places options"]

    def totals(self, chosen: np.ndarray) -> tuple[float, float]:
        places = np.arange(len(chosen))
        return self.benefits[places, chosen].sum(), self.costs[places, chosen].sum()

    def worthwhile(self) -> np.ndarray:
        """Whether each option gives more than all that cost no more. Of two that are alike, the first is."""
        order = np.lexsort((-self.benefits, self.costs))
        benefits, found = np.take_along_axis(self.benefits, order, 1), np.ones(order.shape, bool)
        np.put_along_axis(found, order[:, 1:], benefits[:, 1:] > np.maximum.accumulate(benefits, axis=1)[:, :-1], 1)
        return found


def _going_rate(options: Options, budget: float) -> float:
    """The least benefit for a unit of money at which each place, choosing for itself, keeps all within the budget."""

    def overspends(rate: float) -> bool:
        return options.totals(np.argmax(options.benefits - rate * options.costs, axis=1))[1] > budget

    low, high = -100.0, 100.0  # powers of ten
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if overspends(10**middle) else (low, middle)
    return 10**high


def _topped_up(options: Options, chosen: np.ndarray, budget: float) -> np.ndarray:
    """With what is left spent on the best single change that it can pay for, again and again."""
    chosen = chosen.copy()
    while True:
        gains, extra = (each - np.take_along_axis(each, chosen[:, None], 1) for each in options)
        gains[extra > budget - options.totals(chosen)[1]] = 0
        if (gains <= 0).all():
            return chosen
        place, option = np.unravel_index(np.argmax(gains), gains.shape)
        chosen[place] = option


def _undominated(costs: np.ndarray, gains: np.ndarray, shortfalls: np.ndarray) -> Int[np.ndarray, " kept"]:
    """Those that gain more than all that cost no more. Of too many, the best in each narrow band of cost."""
    order = np.lexsort((-gains, costs))
    order = order[np.diff(np.maximum.accumulate(gains[order]), prepend=-np.inf) > 0]
    if len(order) <= _MOST_STATES:
        return order
    bands = ((costs[order] - costs[order[0]]) * _MOST_STATES / np.ptp(costs[order])).astype(int)
    by_band = np.lexsort((shortfalls[order], bands))
    return order[by_band[np.diff(bands[by_band], prepend=-1) > 0]]


def best(options: Options, budget: float) -> Int[np.ndarray, " places"]:
    """By dynamic programming, over the few choices that a bound cannot rule out (Pisinger 1995).

    At the going rate each option falls short of its place's best by some amount. Choices that fall short by more than a
    known one does cannot lead to a better. A general integer programme takes minutes when many places cost alike.
    """
    options = options._replace(benefits=np.where(options.worthwhile(), options.benefits, -np.inf))
    if options.totals(chosen := np.argmax(options.benefits, axis=1))[1] <= budget:
        return chosen
    rate = _going_rate(options, budget)
    base = np.argmax(options.benefits - rate * options.costs, axis=1)
    gains, extra = (each - np.take_along_axis(each, base[:, None], 1) for each in options)
    benefit, spent = options.totals(base)
    chosen = _topped_up(options, base, budget)
    known, left = options.totals(chosen)[0] - benefit, budget - spent
    least = np.where(np.arange(gains.shape[1]) == base[:, None], np.inf, rate * extra - gains).min(axis=1)
    cost, gain, steps = np.zeros(1), np.zeros(1), []
    for place in np.argsort(least, kind="stable"):
        if least[place] >= (gap := rate * left - known - _TOLERANCE * abs(benefit + known)) or not len(cost):
            break
        cost, gain = (np.add.outer(old, each[place]).ravel() for old, each in ((cost, extra), (gain, gains)))
        kept = np.flatnonzero((shortfalls := rate * cost - gain) < gap)
        kept = kept[_undominated(cost[kept], gain[kept], shortfalls[kept])]
        cost, gain = cost[kept], gain[kept]
        steps.append((place, *np.divmod(kept, gains.shape[1])))
        # The costs are in order. Adding them up afresh may round the dearest of those that fit over the budget.
        for state in np.flatnonzero((cost <= left + 1e-12 * abs(budget)) & (gain > known))[::-1]:
            better, at = base.copy(), state
            for own, parents, picks in reversed(steps):
                better[own], at = picks[at], parents[at]
            if options.totals(better)[1] <= budget:
                chosen, known = better, gain[state]
                break
    return chosen


def cuts(options: Options, chosen: np.ndarray) -> list[tuple[int, int, int]]:
    """The place, and its option before and after, of each saving in turn. Each loses the least for what it saves."""
    found = []
    for place, now in enumerate(chosen):
        benefits, costs = options.benefits[place], options.costs[place]
        while costs[now] > 0:
            cheaper = np.flatnonzero(costs < costs[now])
            losses = (benefits[now] - benefits[cheaper]) / (costs[now] - costs[cheaper])
            found.append((losses.min(), place, now, now := cheaper[np.argmin(losses)]))
    return [(place, int(before), int(after)) for _, place, before, after in sorted(found, key=lambda each: each[0])]
