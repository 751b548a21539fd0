"""Choose one option in each place, for the most benefit within a budget. Option 0 costs and gives nothing."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, sparse

_TOLERANCE = 1e-6  # of the benefit, by which a choice may fall short of the best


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


def best(options: Options, budget: float) -> Int[np.ndarray, " places"]:
    """By an integer programme, over the few options that a bound cannot rule out.

    At the going rate each option falls short of its place's best by some amount. One that alone falls short by more
    than a known choice does in all cannot be in a better choice (Dyer et al. 1984).
    """
    options = options._replace(benefits=np.where(options.worthwhile(), options.benefits, -np.inf))
    if options.totals(chosen := np.argmax(options.benefits, axis=1))[1] <= budget:
        return chosen
    rate = _going_rate(options, budget)
    net = options.benefits - rate * options.costs
    chosen, highest = _topped_up(options, np.argmax(net, axis=1), budget), net.max(axis=1, keepdims=True)
    known, spent = options.totals(chosen)
    if (gap := highest.sum() + rate * budget - known) <= _TOLERANCE * abs(known):
        return chosen
    is_open = highest - net <= gap * (1 + 1e-9)
    is_open[np.arange(len(chosen)), chosen] = True
    places, numbers = np.nonzero(is_open & (is_open.sum(axis=1, keepdims=True) > 1))
    if not len(places):
        return chosen
    gains, extra = (each[places, numbers] - each[places, chosen[places]] for each in options)
    rows = np.unique(places, return_inverse=True)[1]
    one_each = sparse.csc_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))))
    # The solver's own absolute tolerance, of 1e-6, then stands for ours.
    benefit, money, margin = max(known, gap), 1e-3 * np.abs(extra).max(), 0.0
    while True:
        limits = [(one_each, 1, 1), (extra[None] / money, -np.inf, (budget - spent) / money - margin)]
        found = optimize.milp(
            -gains / benefit, integrality=1, bounds=(0, 1), constraints=limits, options={"mip_rel_gap": 0}
        )
        if found.x is None:
            return chosen
        better = chosen.copy()
        better[places[found.x > 0.5]] = numbers[found.x > 0.5]
        if options.totals(better)[1] <= budget:  # which that tolerance may also break
            return better if options.totals(better)[0] > known else chosen
        margin = 4 * margin + 1e-6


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
