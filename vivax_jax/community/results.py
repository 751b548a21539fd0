"""A simulation's tables, and the impact of each regimen."""

import json
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._checks import require_count
from vivax_jax.community import assumptions, comparison, plots
from vivax_jax.community.abundance import misses_target
from vivax_jax.community.outputs import with_rates
from vivax_jax.community.setting import has_slip
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference.draws import LEVELS
from vivax_jax.io.results import Result
from vivax_jax.scenario.regimens import NO_DRUG, record, regimen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "community_simulation"
_IMPACT_YEAR = 5
_PER_BITE = "infection_probability_per_bite"


def _as_table(values: xr.DataArray) -> pd.DataFrame:
    """The last axis becomes the columns."""
    *axes, columns = (values.indexes[name] for name in values.dims)
    rows = values.to_numpy().astype(float).reshape(-1, len(columns))
    return pd.DataFrame(rows, pd.MultiIndex.from_product(axes), list(columns))


class Simulation(Result):
    """The result of `vx.community.simulate`, with its tables and figures.

    Day 0 is the change of policy. Year y is days 365(y − 1) to 365y − 1, so year 0 is the last before the change.

    Attributes:
        tree: All of the result, as an `xarray.DataTree`.
    """

    def __repr__(self) -> str:
        settings, names = self.settings, ", ".join(self.tree["yearly"].indexes["regimen"])
        sizes = f"{settings['setting']['population']:,} people, replicates={settings['replicates']}"
        return f"Simulation({names}; {sizes}, years={settings['years']})"

    def _with_comparator(self) -> "Simulation":
        """With chloroquine alone among the regimens, if it was run only for comparison. Old results may lack it."""
        if "yearly_without_policy" not in self.tree.children:
            return self
        settings, groups = self.settings, {name: each.to_dataset() for name, each in self.tree.children.items()}
        name = NO_DRUG
        while name in groups["yearly"].indexes["regimen"]:
            name += " (no policy)"
        for group in {"yearly", "daily"} & set(groups):
            alone = groups.pop(f"{group}_without_policy").assign_coords(regimen=[name])
            groups[group] = xr.concat([groups[group], alone], "regimen")
        tree = xr.DataTree.from_dict(groups)
        settings["regimens"].append(record(regimen(NO_DRUG, name=name)))
        tree.attrs = self.tree.attrs | {"settings": json.dumps(settings)}
        return Simulation(tree)

    def _assumed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The assumptions of each row's regimen and replicate."""
        keys = ["regimen", "replicate"]
        return rows[keys].join(assumptions.as_table(self.settings, self.draws()), keys).drop(columns=keys)

    def _table(self, group: str, by_age: bool) -> pd.DataFrame:
        if group not in self.tree.children:
            raise InputError("This simulation kept no daily results. Run it with daily=True.")
        compared = self._with_comparator()
        values = compared.tree[group].to_dataset()
        if by_age:
            table = with_rates(_as_table(values["totals"])).reset_index()
        else:
            people = with_rates(_as_table(values["totals"].sum("age_band", dtype=float, skipna=False)))
            table = pd.concat([people, _as_table(values["mosquitoes"])], axis=1).reset_index()
        chance = self.draws().get(_PER_BITE)
        chance = self.settings["setting"][_PER_BITE] if chance is None else table["replicate"].map(chance)
        table[f"force_of_infection_per_{'year' if group == 'yearly' else 'day'}"] = chance * table["eir"]
        if (baseline := compared._baseline()) is not None:
            table = table.join(comparison.without_policy(table, baseline))
        return table[table["regimen"].isin(self.tree[group].indexes["regimen"])]

    def yearly(self, *, by_age: bool = False) -> pd.DataFrame:
        """Tabulate each year's results, none of which is cumulative.

        Args:
            by_age: Whether to give each age band a row of its own.

        Returns:
            A table with a row for each regimen, replicate and year. Prevalences (as fractions), people and mosquitoes
            are the year's means, and counts are its sums. Incidences, `eir` and `force_of_infection_per_year` are per
            person per year. Columns that end in `_without_policy` are from the same replicate under chloroquine alone.
            The last columns say who was reached, and what was assumed.
        """
        table = self._table("yearly", by_age)
        return pd.concat([table, comparison.reach(table), self._assumed(table)], axis=1)

    def daily(self, *, by_age: bool = False) -> pd.DataFrame:
        """Tabulate each day's results, if the simulation kept them.

        Args:
            by_age: Whether to give each age band a row of its own.

        Returns:
            A table like that of `yearly`, with a row for each regimen, replicate and day, and without the columns on
            reach and assumptions. Incidences, `eir` and `force_of_infection_per_day` are per person per day.
        """
        return self._table("daily", by_age)

    def draws(self) -> pd.DataFrame:
        """List the parameters and efficacies that each replicate drew.

        Returns:
            A table with a row for each replicate, and no columns if nothing was drawn. With parameter draws, its column
            `draw` is the row that they came from, counted from 0.
        """
        index = pd.RangeIndex(self.settings["replicates"], name="replicate")
        if "draws" not in self.tree.children:
            return pd.DataFrame(index=index)
        values = self.tree["draws"]["values"]
        table = pd.DataFrame(values.to_numpy(), index, list(values.indexes["parameter"]))
        return table.astype({"draw": int}) if "draw" in table else table

    def _baseline(self) -> str | None:
        return next((each["name"] for each in self.settings["regimens"] if each["pathway"] == "none"), None)

    def impact(self, *, by_age: bool = False) -> pd.DataFrame:
        """Compare each regimen with the same replicate under chloroquine alone, in each year after the change.

        Args:
            by_age: Whether to give each age band a row of its own.

        Returns:
            A table with a row for each regimen, replicate and year. Its `pcr_reduction` is the fraction by which that
            year's PCR prevalence is lower, and is missing if there was none to reduce. Cases are per 1,000 people, and
            are either treated episodes, which the paper counts, or all clinical episodes. A name with `_in_year` is for
            that year alone, and one with `_cumulative` is summed from year 1. So are `treated_cases_averted_per_1000`
            and `clinical_cases_averted_per_1000`. The assumptions come last.
        """
        yearly = self._table("yearly", by_age)
        if "pcr_prevalence_without_policy" not in yearly:
            raise InputError("Impact is measured against chloroquine alone. Include 'none' among the regimens.")
        table = comparison.impact(yearly)
        return table.join(self._assumed(table))

    def _doubts(self, year: int) -> list[str]:
        """About the community without the policy: whether it kept its malaria, and whether it had its target EIR."""
        settings, compared = self.settings, self._with_comparator()
        baseline, table = compared._baseline(), compared.yearly()
        if free := int(
            (table.loc[(table["regimen"] == baseline) & (table["year"] == year), "pcr_prevalence"] == 0).sum()
        ):
            return [
                f"In {free} of {settings['replicates']} replicates nobody was infected in year {year} even without "
                "radical cure, so pcr_reduction leaves them out. The community is too small to keep its target EIR of "
                f"{settings['setting']['target_eir']:.3g} a year. Use a larger population, and check that the "
                "EIR is not one per day."
            ]
        before = table[table["year"] == 0].drop_duplicates("replicate")
        if not misses_target((before["eir"] / before["target_eir"]).to_numpy(), 1):
            return []
        cause = "The burn-in is too short to reach it, or the population too small to keep it."
        if has_slip(assumptions.setting_of(settings), "drifting_eir"):
            cause = "As in the authors' program, the number of mosquitoes was not adjusted to reach it."
        return [
            f"The EIR in the year before the change was {before['eir'].mean():.3g} on average, and its target was "
            f"{before['target_eir'].mean():.3g}. {cause} Quote eir_before."
        ]

    def summary(self, *, year: int | None = None) -> pd.DataFrame:
        """Summarise one year's prevalence and impact over the replicates.

        Args:
            year: The year after the change, counted from 1. By default it is the fifth, or the last if there are fewer.

        Returns:
            A table indexed by `regimen` and `quantity`. The quantities are those of `impact`, with the assumptions, and
            those that end in `_before` are of year 0. Beside the `median`, `lower` and `upper` are the 2.5% and 97.5%
            points of the replicates, which vary by chance and by whatever was drawn. The `standard_error` is that of
            the `mean`.
        """
        last = self.settings["years"]
        year = min(_IMPACT_YEAR, last) if year is None else year
        require_count("year", year, most=last)
        warn_of(self._doubts(year))

        def of_year(table: pd.DataFrame, chosen: int) -> pd.DataFrame:
            return table[table["year"] == chosen].drop(columns="year").set_index(["regimen", "replicate"])

        yearly = self.yearly()
        before, then = of_year(yearly, 0).add_suffix("_before"), of_year(yearly, year)
        parts = [before[["eir_before", "pcr_prevalence_before"]], then[["pcr_prevalence"]]]
        if "pcr_prevalence_without_policy" in yearly:
            parts.append(of_year(self.impact(), year).drop(columns="pcr_prevalence"))
        parts.append(before[["force_of_infection_per_year_before"]].assign(year=year))
        values = pd.concat(parts, axis=1).rename_axis(columns="quantity").melt(ignore_index=False).reset_index()
        groups = values.groupby(["regimen", "quantity"], sort=False)["value"]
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
        return table.loc[list(self.tree["yearly"].indexes["regimen"])]

    def plot_transmission(self, *others: "Simulation") -> "Figure":
        """Draw treated episodes and PCR prevalence over time, which needs daily results.

        Args:
            *others: Further simulations, each of which gets its own column of panels.

        Returns:
            A Matplotlib figure of the medians over replicates, like Figures S12 and S13 of Ciavarella et al. 2025.
        """
        return plots.transmission(self._with_comparators(others))

    def plot_cases(self, *others: "Simulation") -> "Figure":
        """Draw each year's treated episodes, divided into relapses and infections from bites.

        Args:
            *others: Further simulations, each of which gets its own column of panels.

        Returns:
            A Matplotlib figure of the medians over replicates, like Figure S14 of Ciavarella et al. 2025.
        """
        return plots.cases(self._with_comparators(others))

    def plot_averted(self, *others: "Simulation") -> "Figure":
        """Draw the treated episodes averted since the change of policy, above the episodes with it and without.

        Args:
            *others: Further simulations, each of which gets its own column of panels.

        Returns:
            A Matplotlib figure of the medians over replicates, like Figure S15 of Ciavarella et al. 2025.
        """
        return plots.averted(self._with_comparators(others))

    def plot_courses(self, *others: "Simulation") -> "Figure":
        """Draw each year's G6PD tests and courses of each drug.

        Args:
            *others: Further simulations, each of which gets its own column of panels.

        Returns:
            A Matplotlib figure of the medians over replicates, like Figure S16 of Ciavarella et al. 2025.
        """
        return plots.courses(self._with_comparators(others))

    def _with_comparators(self, others: tuple["Simulation", ...]) -> list["Simulation"]:
        if wrong := [each for each in others if not isinstance(each, Simulation)]:
            raise InputError(f"Only simulations can be drawn side by side; got a {type(wrong[0]).__name__}.")
        return [each._with_comparator() for each in (self, *others)]
