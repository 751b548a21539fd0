"""Policies side by side, in a district's own cases, dates and costs."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._checks import require_open_probability
from vivax_jax.community.results import costs
from vivax_jax.community.totals import COUNTS, rates
from vivax_jax.district.past import reported
from vivax_jax.district.plots import plot_comparison
from vivax_jax.inference.draws import sampling_interval
from vivax_jax.io.results import Result, provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "district_comparison"
CHANCES = ("no_local_case", "no_indigenous_case_in_3_years")

_USED = tuple(
    name
    for name in COUNTS
    if name.endswith(("_tests", "_courses", "_threshold", "_hypnozoites", "_detections"))
    or name in costs.ITEMS.values()
)
_NOBODY = 1e-6  # people. The mean field's traces must not pass for counts.


def _year_names(months: Sequence[str], is_whole: np.ndarray) -> list[str]:
    """For each month, its calendar year, or the part of that year which is there."""
    table = pd.DataFrame({"month": months, "whole": is_whole})
    years = table.groupby(table["month"].str[:4])
    parts = years["month"].transform("first") + " to " + years["month"].transform("last")
    return list(parts.mask(years["whole"].transform("sum") == 12, table["month"].str[:4]))


class Comparison(Result):
    """The result of `vx.district.compare` or `vx.district.replay`.

    Attributes:
        tree: All of the result, as an `xarray.DataTree`. The group `monthly` has the cases, the prevalence and the
            tests and courses, by policy, draw and month. The group `assumed` has each draw's uncertain assumptions.
    """

    def __repr__(self) -> str:
        monthly = self.tree["monthly"]
        months, names = monthly.indexes["month"], ", ".join(monthly.indexes["policy"])
        return f"Comparison({names}; {months[0]} to {months[-1]}, {monthly.sizes['draw']} draws)"

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about this comparison, or about the fit that it rests on, in plain words."""
        return json.loads(self.tree.attrs["warnings"])

    def draws(self, *, unit_costs: Mapping[str, float] | None = None) -> pd.DataFrame:
        """List every quantity of the summary at each draw.

        Args:
            unit_costs: Prices, as for `summary`.

        Returns:
            A table with a row for each `policy` and `draw`, and a column for each quantity.
        """
        monthly, comparator = self.tree["monthly"].to_dataset(), self.settings["comparator"]
        averted = monthly.sel(policy=comparator, drop=True) - monthly
        monthly = monthly.assign(
            cases_averted=averted["clinical_cases"], reported_cases_averted=averted["reported_cases"]
        )
        totals = monthly.sum("month").to_dataframe(["policy", "draw"])
        without = totals["clinical_cases"] + totals["cases_averted"]
        found = totals[["cases_averted"]].assign(share_averted=totals["cases_averted"] / without.where(without > 0))
        found = found.join(totals[["reported_cases_averted", "clinical_cases", "reported_cases"]])
        if prices := self.settings["unit_costs"] if unit_costs is None else costs.checked_prices(unit_costs):
            found["cost"] = costs.cost(totals, prices)
            extra = found["cost"].sub(found["cost"].xs(comparator), level="draw")
            found["extra_cost"] = extra.mask(extra.abs() < 1e-12 * found["cost"], 0.0)
        found = found.join(costs.used(totals).loc[:, lambda table: table.any()])
        yearly = monthly.groupby("year")
        years = {name: yearly.sum()[name] for name in ("reported_cases", "clinical_cases", "cases_averted")}
        years["pcr_prevalence"] = yearly.mean()["pcr_prevalence"]
        if "elimination" in self.tree.children:
            years |= {name: self.tree["elimination"][name].astype(float) for name in CHANCES}
        parts = [each.transpose("policy", "draw", "year") for each in years.values()]
        columns = [f"{name}[{year}]" for name, each in zip(years, parts, strict=True) for year in each.indexes["year"]]
        values = np.concatenate([each.to_numpy().reshape(len(found), -1) for each in parts], axis=1)
        return found.join(pd.DataFrame(values, found.index, columns)).rename_axis(columns="quantity")

    def summary(self, probability: float = 0.95, *, unit_costs: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Summarise each policy's cases, what it averts, and what it takes.

        Args:
            probability: The share of the draws that each interval holds.
            unit_costs: Prices in one currency, as for `vx.community.Simulation.summary`, in place of any that the
                comparison was given.

        Returns:
            A table indexed by `policy` and `quantity`, with the `median`, `lower`, `upper` and `mean` of the draws. A
            quantity is for the whole district and period, or for the calendar year in its brackets. `cases_averted` and
            `share_averted` are of all clinical episodes, reported or not, against the same draw under the comparator.
            With prices there are the `cost`, the `extra_cost` beyond the comparator's and the `cost_per_case_averted`.
            The individual engine adds `no_local_case` and `no_indigenous_case_in_3_years`. The `mean` and `median` of
            those are the chance, and the interval is that of the chance, given the number of draws.
        """
        require_open_probability("probability", probability)
        draws, tables = self.draws(unit_costs=unit_costs), {}
        levels = {"median": 0.5, "lower": (1 - probability) / 2, "upper": (1 + probability) / 2}
        for policy, own in draws.groupby("policy", sort=False):
            table = pd.DataFrame({name: own.quantile(level) for name, level in levels.items()} | {"mean": own.mean()})
            if len(chances := table.index[table.index.str.startswith(CHANCES)]):
                limits = sampling_interval(own[chances].sum().to_numpy(), len(own), probability)
                table.loc[chances, list(levels)] = np.column_stack([own[chances].mean(), *limits])
            if "cost" in own and (ratio := costs.per_case_summary(own["extra_cost"], own["cases_averted"], levels)):
                after = table.index.get_loc("extra_cost") + 1
                row = pd.DataFrame([ratio], ["cost_per_case_averted"]).reindex(columns=table.columns)
                table = pd.concat([table.iloc[:after], row, table.iloc[after:]])
            tables[policy] = table
        return pd.concat(tables, names=["policy", "quantity"])

    def plot(self) -> "Figure":
        """Draw the clinical episodes by month under each policy, and how many each averts.

        Returns:
            A Matplotlib figure, headed by the share of episodes averted. A result of the individual engine also has its
            chances of elimination by year.
        """
        return plot_comparison(self, self.summary(), bool(self.warnings))


def by_month(
    totals: Mapping[str, np.ndarray], people: Any, days: np.ndarray, reported_fraction: np.ndarray
) -> dict[str, np.ndarray]:
    """Of one policy, by draw and month. `totals` are sums over each month's days, per person."""
    blank = np.zeros_like(totals["relapses"])
    shares = rates(totals, 1)
    counts = {name: people * totals.get(name, blank) for name in _USED}
    counts["treated_episodes"] = people * shares["treated_incidence"]
    return {
        "clinical_cases": people * shares["clinical_incidence"],
        "reported_cases": people * reported(totals, reported_fraction),
        "pcr_prevalence": shares["pcr_prevalence"] / days,
    } | {name: np.where(each < _NOBODY, 0, each) if name in _USED else each for name, each in counts.items()}


def assembled(
    policies: Mapping[str, Mapping[str, np.ndarray]],
    months: Sequence[str],
    is_whole: np.ndarray,
    settings: Mapping[str, Any],
    input_hash: str,
    warnings: Sequence[str],
    assumed: pd.DataFrame,
    elimination: xr.Dataset | None = None,
) -> Comparison:
    """`policies` are from `by_month`."""
    first = next(iter(policies.values()))
    labels = {"policy": list(policies), "draw": range(len(first["clinical_cases"])), "month": list(months)}
    variables = {name: (tuple(labels), np.stack([each[name] for each in policies.values()])) for name in first}
    groups = {"monthly": xr.Dataset(variables, labels | {"year": ("month", _year_names(months, is_whole))})}
    names = {"draw": labels["draw"], "assumption": np.array(assumed.columns, str)}
    groups["assumed"] = xr.Dataset({"value": (tuple(names), assumed.to_numpy(float))}, names)
    tree = xr.DataTree.from_dict(groups | ({} if elimination is None else {"elimination": elimination}))
    tree.attrs = provenance(KIND, "district comparison", settings, input_hash) | {
        "warnings": json.dumps(list(warnings))
    }
    return Comparison(tree)
