"""A simulation's tables, and the impact of each regimen."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._checks import require_count
from vivax_jax.community import plots
from vivax_jax.community.outputs import described
from vivax_jax.errors import InputError, ResultWarning
from vivax_jax.io.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "community_simulation"
_IMPACT_YEAR = 5


def _as_table(values: xr.DataArray) -> pd.DataFrame:
    """The last axis becomes the columns."""
    *axes, columns = (values.indexes[name] for name in values.dims)
    rows = values.to_numpy().astype(float).reshape(-1, len(columns))
    return pd.DataFrame(rows, pd.MultiIndex.from_product(axes), list(columns))


class Simulation(Result):
    """The result of `simulate`. Day 0 is the change of policy, and year y is days 365(y − 1) to 365y − 1."""

    def __repr__(self) -> str:
        settings, names = self.settings, ", ".join(self.tree["yearly"].indexes["regimen"])
        sizes = f"{settings['setting']['population']:,} people, replicates={settings['replicates']}"
        return f"Simulation({names}; {sizes}, years={settings['years']})"

    def _table(self, group: str, by_age: bool) -> pd.DataFrame:
        if group not in self.tree.children:
            raise InputError("This simulation kept no daily results. Run it with daily=True.")
        totals = self.tree[group].to_dataset()["totals"]
        if by_age:
            return described(_as_table(totals)).reset_index()
        people = described(_as_table(totals.sum("age_band", dtype=float, skipna=False)))
        return pd.concat([people, _as_table(self.tree[group].to_dataset()["mosquitoes"])], axis=1).reset_index()

    def yearly(self, *, by_age: bool = False) -> pd.DataFrame:
        """A row for each regimen, replicate and year, and with `by_age` for each age band.

        Prevalences, people and mosquitoes are the year's means, counts its sums, and incidences and `eir` per
        person-year.
        """
        return self._table("yearly", by_age)

    def daily(self, *, by_age: bool = False) -> pd.DataFrame:
        """As `yearly`, for each day. Incidences and `eir` are per person-day."""
        return self._table("daily", by_age)

    def draws(self) -> pd.DataFrame:
        """The drawn parameters and efficacies of each replicate. `draw` is the row they came from, counted from 0."""
        index = pd.RangeIndex(self.settings["replicates"], name="replicate")
        if "draws" not in self.tree.children:
            return pd.DataFrame(index=index)
        values = self.tree["draws"]["values"]
        table = pd.DataFrame(values.to_numpy(), index, list(values.indexes["parameter"]))
        return table.astype({"draw": int}) if "draw" in table else table

    def _baseline(self) -> str | None:
        return next((each["name"] for each in self.settings["regimens"] if each["pathway"] == "none"), None)

    def impact(self, *, by_age: bool = False) -> pd.DataFrame:
        """Each regimen against the same replicate under "none", for each year after the change.

        `pcr_reduction` is the fraction by which that year's PCR prevalence is lower, and is missing if there was
        none to reduce. Cases averted are per 1,000 people and summed from year 1: treated episodes, which the paper
        counts, and all clinical episodes.
        """
        baseline = self._baseline()
        if baseline is None:
            raise InputError("Impact is measured against chloroquine alone. Include 'none' among the regimens.")
        runs = ["replicate", *["age_band"] * by_age]
        table = self.yearly(by_age=by_age).query("year > 0").reset_index(drop=True)
        keys = table[["regimen", "replicate", "year", *runs[1:]]]
        alone = keys.drop(columns="regimen").merge(table[table["regimen"] == baseline], "left", [*runs, "year"])
        reducible = alone["pcr_prevalence"].where(alone["pcr_prevalence"] > 0)
        found = keys.assign(pcr_reduction=1 - table["pcr_prevalence"] / reducible)
        for kind in ("treated", "clinical"):
            averted = 1000 * (alone[f"{kind}_incidence"] - table[f"{kind}_incidence"])
            found[f"{kind}_cases_averted_per_1000"] = averted.groupby(
                [keys[key] for key in ("regimen", *runs)]
            ).cumsum()
        return found

    def summary(self, *, year: int | None = None) -> pd.DataFrame:
        """Prevalence and impact in a year, by default the fifth or else the last, indexed by regimen and quantity.

        `lower` and `upper` are the 2.5% and 97.5% points of the replicates. They hold chance, and the uncertainty of
        whatever was drawn. `standard_error` is that of the `mean`.
        """
        last = self.settings["years"]
        year = min(_IMPACT_YEAR, last) if year is None else year
        require_count("year", year, most=last)

        def of_year(table: pd.DataFrame, chosen: int) -> pd.DataFrame:
            return table[table["year"] == chosen].drop(columns="year").set_index(["regimen", "replicate"])

        yearly = self.yearly()
        parts = [of_year(yearly, 0)[["eir", "pcr_prevalence"]].add_suffix("_before")]
        parts.append(of_year(yearly, year)[["pcr_prevalence"]])
        if (baseline := self._baseline()) is not None:
            parts.append(of_year(self.impact(), year))
            if free := int(parts[-1].loc[baseline, "pcr_reduction"].isna().sum()):
                warnings.warn(
                    f"In {free} of {self.settings['replicates']} replicates nobody was infected in year {year} even "
                    "without radical cure, so pcr_reduction leaves them out. Use a larger population.",
                    ResultWarning,
                    stacklevel=2,
                )
        values = pd.concat(parts, axis=1).rename_axis(columns="quantity").melt(ignore_index=False).reset_index()
        groups = values.groupby(["regimen", "quantity"], sort=False)["value"]
        several = np.where(groups.count() > 1, 1, np.nan)  # one replicate gives no interval
        table = pd.DataFrame(
            {
                "median": groups.median(),
                "lower": groups.quantile(0.025) * several,
                "upper": groups.quantile(0.975) * several,
                "mean": groups.mean(),
                "standard_error": groups.sem(),
            }
        )
        return table.loc[list(self.tree["yearly"].indexes["regimen"])]

    def plot_transmission(self, *others: "Simulation") -> "Figure":
        """Treated episodes and PCR prevalence over time (Figures S12 and S13). `others` get further columns."""
        return plots.transmission(self._beside(others))

    def plot_cases(self, *others: "Simulation") -> "Figure":
        """Each year's treated relapses and bite infections (Figure S14)."""
        return plots.cases(self._beside(others))

    def plot_averted(self, *others: "Simulation") -> "Figure":
        """Treated episodes averted since the change of policy (Figure S15)."""
        return plots.averted(self._beside(others))

    def plot_courses(self, *others: "Simulation") -> "Figure":
        """Each year's tests and courses (Figure S16)."""
        return plots.courses(self._beside(others))

    def _beside(self, others: tuple["Simulation", ...]) -> list["Simulation"]:
        if strangers := [each for each in others if not isinstance(each, Simulation)]:
            raise InputError(f"Only simulations can be drawn side by side; got a {type(strangers[0]).__name__}.")
        return [self, *others]
