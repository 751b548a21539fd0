"""A fitted district in the individual engine, where chance matters and the last case can be the last.

Each replicate is one draw of the posterior. Its history is driven by that draw's bites, and only from the present do
its people infect their own mosquitoes.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.forcing import Forcing
from vivax_jax.community.individual.engine import require_runnable
from vivax_jax.community.plan import Plan
from vivax_jax.community.setting import EIR_RANGE
from vivax_jax.community.simulate import run_plan, total_years
from vivax_jax.community.totals import ORIGINS, TOTALS, Year
from vivax_jax.district.comparison import CHANCES
from vivax_jax.district.frame import Spans
from vivax_jax.district.past import SETTING_NUMBERS
from vivax_jax.district.present import Present
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.calendar import dates_from

DISAGREES = "The individual engine disagrees with the mean field"

_YEARS_TO_CERTIFY = 3  # without an indigenous case, for the World Health Organization
_FAR, _STANDARD_ERRORS = 0.2, 3  # a difference between the engines that matters, and that chance does not explain


def _driven(plan: Plan, present: Present) -> Plan:
    days = np.arange(-DAYS_PER_YEAR * plan.burn_in_years, DAYS_PER_YEAR * plan.years) + 0.5
    past, ahead, draws = present.past, present.ahead, present.draws

    def forcing(at: int) -> Forcing:
        def joined(before: np.ndarray, after: np.ndarray) -> np.ndarray:
            return np.where(
                days < 0, np.interp(days, past.drive.times[at], before[at]), np.interp(days, ahead.times[at], after[at])
            )

        return Forcing(
            eir=joined(past.eir, np.full_like(ahead.times, np.nan)),
            abundance=joined(past.drive.abundance, ahead.abundance),
            importation=joined(past.drive.importation, ahead.importation),
        )

    parameters = {name: getattr(draws, name) for name in SETTING_NUMBERS} | {
        "target_eir": np.clip(draws.past_eir, *EIR_RANGE),
        "imported_per_1000_per_year": 1000 * DAYS_PER_YEAR * past.drive.importation[:, 1],
    }
    return dataclasses.replace(
        plan,
        parameters=pd.DataFrame(parameters),
        efficacies=pd.DataFrame(draws.efficacies, columns=present.fitted.regimens),
        forcings=list(map(forcing, range(plan.replicates))),
        tracks_origins=True,
        across_machines=False,
    )


def simulated(
    plan: Plan, present: Present, months: Spans, progress: bool | None
) -> tuple[list[dict[str, np.ndarray]], xr.Dataset]:
    """For each arm, each total by draw and month, per person. And whether each calendar year was free of cases."""
    plan = _driven(plan, present)
    require_runnable(plan, daily_is_optional=False)
    first = -DAYS_PER_YEAR * plan.history_years
    days = np.arange(first, DAYS_PER_YEAR * plan.years)
    years = dates_from(plan.setting.start_date, days).astype("datetime64[Y]").astype(int) + 1970
    totals = np.zeros((len(plan.arms), plan.replicates, len(months.starts), len(TOTALS)))
    origins = np.zeros((len(plan.arms), plan.replicates, years[-1] - years[0] + 1, len(ORIGINS)))

    def add(year: Year) -> None:
        own = slice(start := DAYS_PER_YEAR * (year.number - 1) - first, start + DAYS_PER_YEAR)
        in_month = (days[own] >= months.starts[:, None]) & (days[own] < months.ends[:, None])
        totals[year.arms, year.replicate] += in_month @ year.totals.sum(axis=1) / plan.setting.population
        origins[year.arms, year.replicate] += (years[own] == np.unique(years)[:, None]) @ np.asarray(year.origins)

    with progress_bar(total_years(plan), "Simulating years", progress) as bar:
        run_plan(plan, bar, add)
    whole = np.unique(years)[np.bincount(years - years[0]) == DAYS_PER_YEAR]
    labels = {"policy": [arm.name for arm in plan.arms], "draw": range(plan.replicates), "year": np.unique(years)}
    found = elimination(xr.DataArray(origins, labels, (*labels, "origin")), present.fitted.rows)
    found = found.sel(year=whole[whole >= years[-first]])
    found = found.assign_coords(year=list(map(str, found.indexes["year"])))
    return [dict(zip(TOTALS, np.moveaxis(each, -1, 0), strict=True)) for each in totals], found


def elimination(origins: xr.DataArray, rows: pd.DataFrame) -> xr.Dataset:
    """Whether each `year` was free of cases, given the simulated ones of each `origin`, and the series' `rows`.

    A replicate's past may by chance lack a case that the records have. So every recorded case counts as indigenous,
    unless it is known to have been imported.
    """
    recorded = (rows["cases"] - rows["imported"].fillna(0)).groupby(
        pd.to_datetime((rows["start"] + rows["end"]) // 2, unit="D").dt.year
    )
    _, introduced, indigenous = origins.transpose("origin", ...)
    indigenous = indigenous + xr.DataArray(
        recorded.sum().reindex(origins.indexes["year"], fill_value=0).to_numpy(), dims="year"
    )
    recent = sum(indigenous.shift(year=back, fill_value=1) for back in range(_YEARS_TO_CERTIFY))
    return xr.Dataset(dict(zip(CHANCES, (introduced + indigenous == 0, recent == 0), strict=True))).astype(np.int8)


def disagreements(
    individual: Mapping[str, Mapping[str, np.ndarray]], mean_field: Mapping[str, Mapping[str, np.ndarray]]
) -> list[str]:
    """Both are by policy, from `by_month`, for the same draws."""
    found = []
    for name in individual:
        own, expected = (each[name]["clinical_cases"].sum(axis=1) for each in (individual, mean_field))
        gap = abs(own.mean() - expected.mean())
        if len(own) > 1 and gap > max(
            _FAR * expected.mean(), _STANDARD_ERRORS * np.std(own - expected, ddof=1) / np.sqrt(len(own))
        ):
            found.append(f"{own.mean():,.0f} against {expected.mean():,.0f} under {name!r}")
    if not found:
        return []
    return [
        f"{DISAGREES} about the mean number of clinical cases: "
        f"{'; '.join(found)}. Where infections are few they can die out by chance, which the mean field cannot show, "
        "so trust this engine there."
    ]
