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
    """The result of `simulate`. Day 0 is the change of policy, and year y is days 365(y − 1) to 365y − 1."""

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
        """A row for each regimen, replicate and year, and with `by_age` for each age band. Nothing is cumulative.

        Prevalences, people and mosquitoes are the year's means, and counts are its sums. Incidences, `eir` and
        `force_of_infection_per_year` are per person per year. Columns that end in `_without_policy` are from the same
        replicate under chloroquine alone. The last columns say who was reached, and what was assumed.
        """
        table = self._table("yearly", by_age)
        return pd.concat([table, comparison.reach(table), self._assumed(table)], axis=1)

    def daily(self, *, by_age: bool = False) -> pd.DataFrame:
        """As `yearly`, for each day and without the assumptions. Incidences and `eir` are per person per day."""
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
        """Each regimen against the same replicate under chloroquine alone, for each year after the change.

        `pcr_reduction` is the fraction by which that year's PCR prevalence is lower, and is missing if there was
        none to reduce. Cases are per 1,000 people: treated episodes, which the paper counts, and all clinical
        episodes. A name with `_in_year` is for that year alone, and one with `_cumulative` is summed from year 1. So
        are `treated_cases_averted_per_1000` and `clinical_cases_averted_per_1000`. The assumptions come last.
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
        """Prevalence and impact in a year, by default the fifth or else the last, indexed by regimen and quantity.

        The quantities are those of `impact`, for that `year`, with the assumptions. Those that end in `_before` are of
        year 0. `lower` and `upper` are the 2.5% and 97.5% points of the replicates. They hold chance, and the
        uncertainty of whatever was drawn. `standard_error` is that of the `mean`.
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
        """Treated episodes and PCR prevalence over time (Figures S12 and S13). `others` get further columns."""
        return plots.transmission(self._with_comparators(others))

    def plot_cases(self, *others: "Simulation") -> "Figure":
        """Each year's treated relapses and bite infections (Figure S14)."""
        return plots.cases(self._with_comparators(others))

    def plot_averted(self, *others: "Simulation") -> "Figure":
        """Treated episodes averted since the change of policy (Figure S15), above the episodes with it and without."""
        return plots.averted(self._with_comparators(others))

    def plot_courses(self, *others: "Simulation") -> "Figure":
        """Each year's tests and courses (Figure S16)."""
        return plots.courses(self._with_comparators(others))

    def _with_comparators(self, others: tuple["Simulation", ...]) -> list["Simulation"]:
        if wrong := [each for each in others if not isinstance(each, Simulation)]:
            raise InputError(f"Only simulations can be drawn side by side; got a {type(wrong[0]).__name__}.")
        return [each._with_comparator() for each in (self, *others)]
