"""A district's fit as tables."""

import numpy as np
import pandas as pd

from vivax_jax.district.past import SEASONAL
from vivax_jax.district.saved import MODEL
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS, interval, pooled_draws
from vivax_jax.io.results import require_result
from vivax_jax.surveillance.layout import overlaps
from vivax_jax.surveillance.quantities import limits, year_spans


def _with_limits(name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
    return {name if level == "median" else f"{name}_{level}": each for level, each in zip(LEVELS, levels, strict=True)}


def by_year(fit: Posterior) -> pd.DataFrame:
    """Tabulate what a fit says of each calendar year.

    Args:
        fit: The result of `vx.district.fit` for one place.

    Returns:
        A table with a row for each year. It has the `counted_cases`, and the median of each yearly quantity of the
        fit's summary, with its 95% interval in columns that end in `_lower` and `_upper`. `chance_r_c_below_1` is the
        share of draws in which vivax could not have sustained itself under that year's conditions.
    """
    require_result(fit, Posterior, MODEL, "vx.district.fit, for one place")
    posterior, periods = fit.tree["posterior"], fit.tree["periods"]
    edges = np.append(periods["start"], periods["end"].to_numpy()[-1])
    shared = overlaps(*limits(year_spans(edges, 0)), edges) / np.diff(edges)
    cases = periods["cases"].to_numpy()
    columns = {"counted_cases": np.where(shared @ ~np.isnan(cases), shared @ np.nan_to_num(cases), np.nan).round()}
    for name in (str(name) for name, values in posterior.data_vars.items() if "year" in values.dims):
        columns |= _with_limits(name, np.array(interval(draws := pooled_draws(fit, name))))
        if name == "r_c":
            columns["chance_r_c_below_1"] = (draws < 1).mean(axis=0)
    return pd.DataFrame(columns, pd.Index(fit.settings["years"], name="year"))


def by_period(fit: Posterior) -> pd.DataFrame:
    """Set each week's, month's or year's count beside what a fit expects of it.

    Args:
        fit: The result of `vx.district.fit` for one place.

    Returns:
        A table with a row for each period, by its first `date`. It has the `cases`, and the medians of the `expected`
        cases, of the parts of those that are relapses and imported, and of a new count (`predicted`). The `eir` and
        `r_c` are what a year would have at that period's bites and mosquitoes, and so show the season of transmission.
        Their 95% intervals are in columns that end in `_lower` and `_upper`.
    """
    require_result(fit, Posterior, MODEL, "vx.district.fit, for one place")
    periods = fit.tree["periods"]
    columns = {name: periods[name].to_numpy() for name in ("cases", "imported", "population")}
    for name in ("expected", "expected_relapses", "expected_imported", "predicted", *SEASONAL):
        columns |= _with_limits(name, periods[name].to_numpy()) if name in periods else {}
    return pd.DataFrame(columns, pd.to_datetime(periods["start"].to_numpy(), unit="D").rename("date"))
