"""One year's quantities over the replicates: their medians, intervals and means."""

import numpy as np
import pandas as pd

from vivax_jax.community.results import costs
from vivax_jax.inference.draws import LEVELS, sampling_interval

_CHANCES = {
    "interrupted": "interruption_probability",
    "interrupted_without_policy": "interruption_probability_without_policy",
}


def _chance(happened: pd.Series) -> dict[str, float]:
    (lower,), (upper,) = sampling_interval(np.array([happened.sum()]), len(happened))
    share = happened.mean()
    return {"median": share, "lower": lower, "upper": upper, "mean": share, "standard_error": happened.sem()}


def over_replicates(values: pd.DataFrame) -> pd.DataFrame:
    """From a row for each regimen and replicate, a row for each regimen and quantity."""
    apart = {}
    for name, rows in values.groupby("regimen", sort=False):
        for column, quantity in _CHANCES.items():
            if column in rows and rows[column].notna().all():
                apart[name, quantity] = _chance(rows[column])
        if costs.PER_CASE in rows:
            pair = rows["extra_cost_per_1000_cumulative"], rows["clinical_cases_averted_per_1000_cumulative"]
            apart[name, costs.PER_CASE] = costs.per_case_summary(*pair)
    ordinary = values.drop(columns=[*_CHANCES, costs.PER_CASE], errors="ignore").rename_axis(columns="quantity")
    groups = ordinary.melt(ignore_index=False).reset_index().groupby(["regimen", "quantity"], sort=False)["value"]
    several = np.where(groups.count() > 1, 1, np.nan)  # one replicate gives no interval
    table = pd.DataFrame(
        {
            "median": groups.median(),
            "lower": groups.quantile(LEVELS["lower"]) * several,
            "upper": groups.quantile(LEVELS["upper"]) * several,
            "mean": groups.mean(),
            "standard_error": groups.sem(),
        }
    )
    if apart:
        index = pd.MultiIndex.from_tuples(apart, names=table.index.names)
        table = pd.concat([table, pd.DataFrame(list(apart.values()), index, table.columns, dtype=float)])
    return table.loc[list(values.index.unique("regimen"))]
