"""A budget shared among places, as tables."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.community.policy import CURRENT
from vivax_jax.community.results.costs import ITEMS
from vivax_jax.district import knapsack
from vivax_jax.district.accounts import UNSAFE, WEEKLY_UNSAFE, Accounts, at_choice
from vivax_jax.district.knapsack import Options
from vivax_jax.inference.draws import LEVELS, interval, interval_table
from vivax_jax.io.results import Tables

ALIKE = 0.04  # of the episodes. The model's two engines differ by up to this much on a policy.
_FRONTIER_POINTS = 11


class Allocation(Tables):
    """The result of `vx.district.allocate`. Cases are all clinical episodes, and costs are beyond current practice's.

    `summary()` has the `median`, `lower`, `upper` and `mean` of the totals under the chosen packages. The mean
    of a share or a cost per case is the ratio of two means. In the other
    tables a quantity is the mean over the draws, with its 95% interval in columns that end in `_lower` and `_upper`.

    - `choices` has each place's `package`, with its row of `options`.
    - `options` has each package in each place. `holds` is the share of draws that, taken as true, would choose it. It
      is `like_chosen` if its cases cannot be told apart from those of the chosen package.
    - `packages` has the totals if one package were used in every place, whatever the budget.
    - `frontier` has the most cases that each of several budgets can avert.
    - `dropped` has the savings to make in turn as money falls, each losing the fewest cases for what it saves.
    - `commodities` has, by `year`, all that the chosen packages use, for patients and campaigns together.
    - `commodities_by_place` has the means of the same, by place.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, with the settings and versions as its attributes.
    """

    def __repr__(self) -> str:
        counts = self.table("choices")["package"].value_counts()
        return f"{type(self).__name__}({', '.join(f'{name} in {count:,}' for name, count in counts.items())})"

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about this result, or about the fits that it rests on, in plain words."""
        return json.loads(self.tree.attrs["warnings"])


def with_limits(index: Any, **draws: np.ndarray) -> pd.DataFrame:
    """Draws are along the last axis, and the others are the rows."""
    columns: dict[str, Any] = {}
    for name, each in draws.items():
        _, lower, upper = interval(each := each.reshape(len(index), -1), axis=1)
        columns |= {name: each.mean(axis=1), f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns, index)


def _ratio(cost: Any, averted: Any) -> np.ndarray:
    """Infinite where money buys no case, and missing where nothing differs from the current practice."""
    return np.where(
        averted > 0, cost / np.where(averted > 0, averted, 1), np.where((cost != 0) | (averted != 0), np.inf, np.nan)
    )


def _outcomes(index: Any, usual: np.ndarray, **draws: np.ndarray) -> pd.DataFrame:
    """The share is that of the mean cases, as the cost per case is, and its interval is that of the draws' own."""
    averted, usual = draws["cases_averted"], usual + 1e-300
    table = with_limits(index, **draws, share_averted=averted / usual)
    table["share_averted"] = (averted.mean(axis=-1) / usual.mean(axis=-1)).ravel()
    return table.assign(cost_per_case_averted=_ratio(table["extra_cost"], table["cases_averted"]))


def alike(averted: np.ndarray, other: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Whether neither averts more in nearly every draw, or they differ by less than the model's own accuracy."""
    _, lower, upper = interval(difference := averted - other, axis=-1)
    return ((lower < 0) & (upper > 0)) | (np.abs(difference.mean(axis=-1)) <= ALIKE * usual.mean(axis=-1))


def _frontier(accounts: Accounts, budget: float) -> pd.DataFrame:
    expected = accounts.expected
    most = max(expected.totals(knapsack.best(expected, np.inf))[1], 0)
    budgets = np.unique([np.linspace(0, end, _FRONTIER_POINTS) for end in (most, min(budget, most))])
    choices = [knapsack.best(expected, each) for each in budgets]
    totals = {
        name: np.array([at_choice(values, chosen).sum(axis=0) for chosen in choices])
        for name, values in (("cases_averted", accounts.averted), ("extra_cost", accounts.costs))
    }
    return with_limits(pd.Index(budgets, name="budget"), **totals)


def _dropped(accounts: Accounts, chosen: np.ndarray) -> pd.DataFrame:
    places, before, after = np.array(knapsack.cuts(accounts.expected, chosen), int).reshape(-1, 3).T
    lost, saved = (each[places, before] - each[places, after] for each in accounts.expected)
    (averted, cost), names = accounts.expected.totals(chosen), np.array(accounts.packages)
    columns = {"place": np.array(accounts.places)[places], "from": names[before], "to": names[after]}
    columns |= {"saved": saved, "cases_lost": lost}
    columns |= {"extra_cost": cost - saved.cumsum(), "cases_averted": averted - lost.cumsum()}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(places) + 1, name="step"))


def _commodities(accounts: Accounts, chosen: np.ndarray) -> dict[str, pd.DataFrame]:
    used = {name: each for name, each in accounts.by_year(chosen).items() if name in ("extra_cost", *ITEMS)}
    index = pd.MultiIndex.from_product([accounts.years, used], names=["year", "item"])
    totals = np.stack([each.sum(axis=0).T for each in used.values()], axis=1)
    by_place = pd.MultiIndex.from_product([accounts.places, accounts.years], names=["place", "year"])
    return {
        "commodities": with_limits(index, amount=totals),
        "commodities_by_place": pd.DataFrame(
            {name: each.mean(axis=1).ravel() for name, each in used.items()}, by_place
        ),
    }


def tables(accounts: Accounts, budget: float) -> tuple[dict[str, pd.DataFrame], np.ndarray]:
    """With each place's choice."""
    chosen, usual = knapsack.best(accounts.expected, budget), accounts.cases[:, :1]
    quantities: Mapping[str, np.ndarray] = {
        "cases_averted": accounts.averted,
        "extra_cost": accounts.costs,
        **{name: accounts.totals(name) for name in ("clinical_cases", "reported_cases", UNSAFE, WEEKLY_UNSAFE)},
    }
    by_draw = np.array(
        [
            knapsack.best(Options(*each), budget)
            for each in np.moveaxis(np.array([accounts.averted, accounts.costs]), -1, 0)
        ]
    )
    index = pd.MultiIndex.from_product([accounts.places, accounts.packages], names=["place", "package"])
    is_chosen = chosen[:, None] == np.arange(len(accounts.packages))
    options = _outcomes(index, usual, **quantities).assign(
        holds=(by_draw[..., None] == np.arange(len(accounts.packages))).mean(axis=0).ravel(),
        like_chosen=(alike(accounts.averted, at_choice(accounts.averted, chosen)[:, None], usual) & ~is_chosen).ravel(),
    )
    everywhere = {name: each.sum(axis=0) for name, each in quantities.items()}
    totals = {name: at_choice(each, chosen).sum(axis=0) for name, each in quantities.items()}
    totals["share_averted"] = totals["cases_averted"] / (usual.sum(axis=(0, 1)) + 1e-300)
    totals["over_budget"] = 1.0 * (totals["extra_cost"] > budget)
    summary = interval_table(totals)[[*LEVELS, "mean"]]
    summary.loc["share_averted", "mean"] = totals["cases_averted"].mean() / (usual.sum(axis=(0, 1)).mean() + 1e-300)
    summary.loc["over_budget", list(LEVELS)] = np.nan
    summary.loc["cost_per_case_averted", "mean"] = _ratio(*summary.loc[["extra_cost", "cases_averted"], "mean"])
    found = {
        "summary": summary,
        "choices": options[is_chosen.ravel()].drop(columns="like_chosen").reset_index("package"),
        "options": options,
        "packages": _outcomes(pd.Index(accounts.packages, name="package"), usual.sum(axis=0), **everywhere),
        "frontier": _frontier(accounts, budget),
        "dropped": _dropped(accounts, chosen),
    }
    return found | _commodities(accounts, chosen), chosen


def with_unchanged(choices: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """With rows for places that keep the current practice without a run, since they have had no case."""
    table = choices.reindex(pd.Index([*choices.index, *places], name="place"))
    nothing = [name for name in table if name.startswith(("cases_averted", "extra_cost"))]
    return table.fillna({"package": CURRENT, "holds": 1.0} | dict.fromkeys(nothing, 0.0))
