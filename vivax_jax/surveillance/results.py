"""What a fit keeps besides its summary, and what follows from that."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._checks import require_finite, require_one_number
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference import Batch, Posterior
from vivax_jax.inference.draws import LEVELS, interval
from vivax_jax.inference.posterior import chances_below
from vivax_jax.io.calendars import month_of, month_starts
from vivax_jax.io.results import require_result
from vivax_jax.observations.cases import PERIODS_PER_YEAR, CaseSeries
from vivax_jax.observations.likelihoods import noisy_counts
from vivax_jax.observations.periods import YEAR
from vivax_jax.scenario.calendar import MONTH_LENGTHS, MONTH_STARTS
from vivax_jax.scenario.season import Season
from vivax_jax.surveillance.layout import weights
from vivax_jax.surveillance.quantities import SHARES, Courses

THRESHOLDS = {"r_c": 1.0}


def require_fit(posterior: Posterior) -> None:
    require_result(posterior, Posterior, "surveillance", "vx.surveillance.fit for one place")


def periods_group(series: CaseSeries, found: Courses, overdispersion: np.ndarray, seed: int) -> xr.Dataset:
    """The counts, and each quantity's median and interval in each period. Days count from 1970-01-01."""
    cases, rows = found.by_name["expected_cases"], series._rows
    more = {"predicted_cases": noisy_counts(cases, overdispersion, np.random.default_rng([seed, 1]))}
    more |= {name.replace("share", "cases"): cases * found.by_name[name] for name in SHARES}
    fitted: dict[str, Any] = {
        name: (("level", "period"), np.array(interval(each))) for name, each in (found.by_name | more).items()
    }
    given = {
        "start": "start",
        "end": "end",
        "counted": "cases",
        "counted_imported": "imported",
        "population": "population",
    }
    return xr.Dataset(
        fitted | {name: ("period", rows[column].to_numpy(float)) for name, column in given.items()},
        {"level": list(LEVELS)},
    )


def months_from(end: float, unit: str, steps: np.ndarray) -> np.ndarray:
    """The edges of months, counted from the end of a series. After weeks they are twelfths of a year."""
    return month_starts(month_of(end) + steps) if unit == "month" else end + steps * YEAR / 12


def last_year_group(series: CaseSeries, found: Courses, last_values: Mapping[str, np.ndarray]) -> xr.Dataset:
    """At each draw: the last state and assumptions, the last twelve months, and the transmission of every year."""
    edges = np.r_[series._rows["start"], series._rows["end"].iloc[-1]]
    months = months_from(edges[-1], series._unit, np.arange(-12, 1))
    years = months_from(
        edges[-1], series._unit, 12 * np.arange(-(len(series._rows) // PERIODS_PER_YEAR[series._unit]), 1)
    )
    by_month, by_year = (weights(each[:-1], each[1:], edges).T for each in (months, years))
    monthly = ("transmission_rate", "imported_per_1000_per_year")
    return xr.Dataset(
        {
            "state": (("sample", "compartment"), found.last_state),
            "yearly_transmission_rate": (("sample", "past_year"), found.by_name["transmission_rate"] @ by_year),
            **{name: (("sample", "month"), found.by_name[name] @ by_month) for name in monthly},
            **{name: ("sample", values) for name, values in last_values.items()},
        },
        {"compartment": ["I_L", "I_0", "S_L"]},
    )


def by_period(posterior: Posterior) -> pd.DataFrame:
    """Tabulate a fit month by month, or week by week.

    A single period's `r_c` is what the reproduction number would be if that period's transmission lasted.

    Args:
        posterior: The result of `fit` for one place.

    Returns:
        A DataFrame with the `median`, `lower` and `upper` of each `quantity` in each period, by its first `date`. The
        quantities are those of a year in the summary, the `transmission_rate` per day, and the `expected_cases`, which
        are split into `relapse_cases`, `local_cases` and `imported_cases`. `predicted_cases` add the chance in a count,
        and `counted_cases` are the data.
    """
    require_fit(posterior)
    periods = posterior.tree["periods"].to_dataset()
    dates = pd.Index(pd.to_datetime(periods["start"].to_numpy(), unit="D"), name="date")
    tables = {"counted_cases": pd.DataFrame({"median": periods["counted"].to_numpy()}, dates)}
    tables |= {
        str(name): pd.DataFrame(each.to_numpy().T, dates, list(LEVELS))
        for name, each in periods.items()
        if each.ndim == 2
    }
    return pd.concat(tables, names=["quantity"])


def reproduction_numbers(result: Posterior | Batch) -> pd.DataFrame:
    """Tabulate each year's R_c, with the chance that it is below 1.

    The chance is the share of the posterior's draws below 1, and so it takes the fit's assumptions as true. If the fit
    had no importation, R_c would be lower with some, and the chance higher.

    Args:
        result: The result of `fit`, for one place or several.

    Returns:
        A DataFrame with the `median`, `lower`, `upper` and `chance_below_1` of R_c by `year`. For several places it is
        indexed by `data` (the place), `case` and `year`, and has no rows for a place that could not be fitted.
    """
    if isinstance(result, Batch):
        summary = result.summary()
        chances = result.table("chances")["chance_below"] if "chances" in result.tree.children else np.nan
    else:
        require_fit(result)
        summary, chances = result.summary(), pd.Series(chances_below(result, THRESHOLDS))
    rows = summary[summary.index.get_level_values("quantity").str.startswith("r_c[")]
    if rows.empty:
        raise InputError(f"This needs a place that vx.surveillance.fit has fitted; got {result!r}, with none.")
    table = rows[list(LEVELS)].assign(chance_below_1=chances)
    table = table.rename(lambda row: row.removeprefix("r_c[").removesuffix("]"), level="quantity")
    return table.rename_axis(index={"quantity": "year"})


def season(posterior: Posterior, *, lag_days: float = 30.0) -> Season:
    """Turn the season of a fit's transmission into one for the planning models.

    The fit has no incubation, so its transmission peaks about a month after mosquitoes emerge, which is what a
    `vx.Season` describes. The season is from the fit's medians, and has no uncertainty.

    Args:
        posterior: The result of `fit` for one place.
        lag_days: The days by which the season is moved back.

    Returns:
        A `vx.Season` of twelve monthly values, which are the transmission rate over its mean in the year around.
    """
    require_fit(posterior)
    require_one_number("lag_days", lag_days)
    require_finite("lag_days", lag_days)
    values = np.exp(log_season(posterior, (MONTH_STARTS + MONTH_LENGTHS / 2 + lag_days) / DAYS_PER_YEAR))
    return Season.monthly(values / values.mean())


def log_season(posterior: Posterior, years: np.ndarray) -> np.ndarray:
    """The seasonal part of ln λ, at times that are in `years` since a first of January."""
    periods = posterior.tree["periods"].to_dataset()
    edges = np.r_[periods["start"], periods["end"][-1]]
    middles, logs = (edges[:-1] + edges[1:]) / 2, np.log(periods["transmission_rate"].sel(level="median").to_numpy())
    inner = np.abs(middles - middles.mean()) <= (edges[-1] - edges[0] - YEAR) / 2 + 16
    relative = logs[inner] - weights(middles[inner] - YEAR / 2, middles[inner] + YEAR / 2, edges) @ logs

    def waves(share_of_year: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(share_of_year, [1, 2, 3])
        return np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])

    return waves(years) @ np.linalg.lstsq(waves(middles[inner] / YEAR), relative)[0]
