"""How far the ranking of packages leans on each uncertain assumption, and the choice on each price."""

import itertools

import numpy as np
import pandas as pd

from vivax_jax.district import knapsack
from vivax_jax.district.accounts import Accounts, normal_scores
from vivax_jax.district.allocation import ALIKE

_FAR = 1.645  # standard deviations, to the 5th and the 95th percentiles
_COLUMNS = ["assumption", "low", "high", "first", "second", "lead_if_low", "lead_if_high", "score"]


def of_assumptions(accounts: Accounts) -> pd.DataFrame:
    """For each, the two packages whose order it most unsettles, and the first's lead in the share of episodes averted.

    Each place's shares are regressed on the normal scores of its draws' assumptions, and places weigh by their cases.
    """
    usual = accounts.cases[:, 0] + 1e-300
    weights, shares = usual.mean(axis=1) / usual.mean(axis=1).sum(), accounts.averted / usual[:, None]
    slopes: dict[str, np.ndarray] = {}
    ends: dict[str, list[np.ndarray]] = {}
    for account, weight, own in zip(accounts.each, weights, shares, strict=True):
        if (
            table := account.assumed[
                [name for name in account.assumed if not name.startswith("efficacy") or name in accounts.shared]
            ]
        ).columns.empty:
            continue
        found = np.linalg.lstsq(normal_scores(table), (own - own.mean(axis=1, keepdims=True)).T, rcond=None)[0]
        for name, slope in zip(table, found, strict=True):
            slopes[name] = slopes.get(name, 0) + weight * slope
            ends.setdefault(name, []).append(np.quantile(table[name], [0.05, 0.95]))
    means, rows = accounts.expected.benefits.sum(axis=0) / usual.mean(axis=1).sum(), []
    pairs = list(itertools.combinations(np.argsort(-means, kind="stable"), 2))
    for name, slope in slopes.items():
        leads, swings = (
            np.array([each[first] - each[second] for first, second in pairs]) for each in (means, _FAR * slope)
        )
        at = int(np.argmax(scores := np.abs(swings) / (leads + ALIKE)))
        packages = (accounts.packages[each] for each in pairs[at])
        rows.append(
            (
                name,
                *np.median(ends[name], axis=0),
                *packages,
                leads[at] - swings[at],
                leads[at] + swings[at],
                scores[at],
            )
        )
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values("score", ascending=False).set_index("assumption")


def of_prices(accounts: Accounts, chosen: np.ndarray, budget: float) -> pd.DataFrame:
    """If one price were half or twice as much: the places whose package would change, and the cases then averted."""
    expected, rows = accounts.expected, []
    for price, factor in itertools.product(
        dict.fromkeys(name for each in accounts.each for name in each.spending), (0.5, 2.0)
    ):
        other = knapsack.best(expected._replace(costs=expected.costs + (factor - 1) * accounts.spent_on(price)), budget)
        rows.append((price, factor, int((other != chosen).sum()), expected.totals(other)[0]))
    return pd.DataFrame(rows, columns=["price", "factor", "places_changed", "cases_averted"]).set_index(
        ["price", "factor"]
    )
