"""A simulation's tables, and the impact of each regimen or policy."""

import dataclasses
import json
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from vivax_jax._checks import require_choice, require_count, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy
from vivax_jax.community.practice import first_intervention_day
from vivax_jax.community.results import assumptions, comparison, costs, expectations, plots, policy_plot, summary
from vivax_jax.community.results.steadiness import drift_doubts, strays_from_target
from vivax_jax.community.setting import has_slip
from vivax_jax.community.totals import with_rates
from vivax_jax.errors import InputError, ResultWarning, warn_of
from vivax_jax.io.results import Result
from vivax_jax.scenario.calendar import calendar_year, dates_from, year_in_words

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

    Day 0 is the change of policy. Year y is days 365(y − 1) to 365y − 1, so year 0 is the last before the change. If
    the setting has a `start_date`, tables of years also have the `calendar_year` in which each begins, and tables of
    days have the `date`.

    The mean field's values are those that a large community can expect, so its counts are not whole. It has one
    replicate, or one for each draw, and says nothing of interruption.

    Attributes:
        tree: All of the result, as an `xarray.DataTree`.
    """

    def __repr__(self) -> str:
        settings, names = self.settings, ", ".join(self.tree["yearly"].indexes["regimen"])
        sizes = f"{settings['setting']['population']:,} people, replicates={settings['replicates']}"
        if self._is_mean_field:
            sizes += ", mean field"
        return f"Simulation({names}; {sizes}, years={settings['years']})"

    @property
    def _is_mean_field(self) -> bool:
        return assumptions.is_mean_field(self.settings)

    def _with_comparator(self) -> "Simulation":
        """With the current practice among the regimens, if it was run only for comparison. Old results may lack it."""
        if "yearly_without_policy" not in self.tree.children:
            return self
        settings, groups = self.settings, {name: each.to_dataset() for name, each in self.tree.children.items()}
        setting = assumptions.setting_of(settings)
        unchanged = policy.Arm.unchanged(setting)
        while unchanged.name in groups["yearly"].indexes["regimen"]:
            unchanged = dataclasses.replace(unchanged, name=f"{unchanged.name} (no policy)")
        for group in {"yearly", "daily"} & set(groups):
            alone = groups.pop(f"{group}_without_policy").assign_coords(regimen=[unchanged.name])
            groups[group] = xr.concat([groups[group], alone], "regimen")
        tree = xr.DataTree.from_dict(groups)
        settings |= policy.records([*policy.from_records(settings), unchanged], setting)
        tree.attrs = self.tree.attrs | {"settings": json.dumps(settings)}
        return Simulation(tree)

    def compared_with(self, name: str) -> "Simulation":
        """Measure impact against another of the regimens or policies, without running anything again.

        Args:
            name: The name of one that was simulated, or "current" for the current practice.

        Returns:
            A simulation with the same runs. Its columns that end in `_without_policy` are those of that comparator.
        """
        whole = self._with_comparator()
        names = list(whole.tree["yearly"].indexes["regimen"])
        require_choice("name", name, dict.fromkeys([*names, policy.CURRENT]))
        tree = whole.tree.copy()
        tree.attrs = tree.attrs | {"settings": json.dumps(whole.settings | {"comparator": name})}
        if Simulation(tree)._baseline() is None:
            raise InputError("The current practice was not simulated. Include 'current' among the regimens.")
        return Simulation(tree)

    def _assumed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The assumptions of each row's regimen, year and replicate."""
        keys = ["regimen", "year", "replicate"]
        return rows[keys].join(assumptions.as_table(self.settings, self.draws()), keys).drop(columns=keys)

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the calendar beside its years or days, if that is known."""
        if (start_date := self.settings["setting"].get("start_date")) is None:
            return table
        table = table.copy()
        if "year" in table:
            table.insert(list(table).index("year") + 1, "calendar_year", calendar_year(start_date, table["year"]))
        else:
            table.insert(list(table).index("day") + 1, "date", dates_from(start_date, table["day"].to_numpy()))
        return table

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
            person per year. Columns that end in `_without_policy` are from the same replicate under the comparator.
            The last columns say who was reached, and what was assumed, as any `Change` has left it by the year's end.
        """
        table = self._table("yearly", by_age)
        return self._dated(pd.concat([table, comparison.reach(table), self._assumed(table)], axis=1))

    def daily(self, *, by_age: bool = False) -> pd.DataFrame:
        """Tabulate each day's results, if the simulation kept them.

        Args:
            by_age: Whether to give each age band a row of its own.

        Returns:
            A table like that of `yearly`, with a row for each regimen, replicate and day, and without the columns on
            reach and assumptions. Incidences, `eir` and `force_of_infection_per_day` are per person per day. In the
            mean field a day has the mean of its step, of 5 days by default, and the counts of any round that it holds.
        """
        return self._dated(self._table("daily", by_age))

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
        arm = assumptions.comparator(self.settings)
        return None if arm is None else arm.name

    def impact(self, *, by_age: bool = False, unit_costs: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Compare each regimen or policy with the same replicate under the comparator, in each year after the change.

        Args:
            by_age: Whether to give each age band a row of its own.
            unit_costs: Your own prices in one currency, as for `summary`.

        Returns:
            A table with a row for each regimen, replicate and year. Its `pcr_reduction` is the fraction by which that
            year's PCR prevalence is lower, and is missing if there was none to reduce. Cases are per 1,000 people, and
            are either treated episodes, which the paper counts, or all clinical episodes. A name with `_in_year` is for
            that year alone, and one with `_cumulative` is summed from year 1. So are `treated_cases_averted_per_1000`
            and `clinical_cases_averted_per_1000`. Then come the nets, tests and courses used, and `interrupted`, which
            is 1 if no local bite infected anyone in that year or the two before. Only the individual engine gives that.
            The assumptions come last.
        """
        table = self._impact(by_age, unit_costs)
        warn_of(self._drift_doubts())
        if self._is_mean_field:
            last = self.settings["years"]
            warn_of(self._doubts(last) + (expectations.cost_doubts(table.query("year == @last")) if unit_costs else []))
        return self._dated(table)

    def _impact(self, by_age: bool = False, unit_costs: Mapping[str, float] | None = None) -> pd.DataFrame:
        compared, prices = self._with_comparator(), None if unit_costs is None else costs.checked_prices(unit_costs)
        if (baseline := compared._baseline()) is None:
            raise InputError("Impact is measured against chloroquine alone. Include 'none' among the regimens.")
        yearly = compared._table("yearly", by_age)
        if prices:
            warn_of(costs.doubts(yearly.query("year > 0"), prices))
            warn_of(policy.unpriced_doubts(policy.from_records(self.settings)))
        table = comparison.impact(yearly, baseline, prices, can_end=not self._is_mean_field)
        table = table[table["regimen"].isin(self.tree["yearly"].indexes["regimen"])]
        return table.join(self._assumed(table))

    def _drift_doubts(self) -> list[str]:
        """Current interventions make the years differ, so only a setting without them is expected to be steady."""
        whole = self._with_comparator()
        setting = assumptions.setting_of(whole.settings)
        unchanged = policy.comparator_of(policy.from_records(whole.settings), setting, None)
        if unchanged is None or setting.current_interventions:
            return []
        table = whole._table("yearly", False)
        table = table[table["regimen"] == unchanged.name]
        if self._is_mean_field:
            return expectations.drift_doubts(table.join(whole._assumed(table)), setting.start_date)
        return drift_doubts(table, setting.population, setting.start_date)

    def _doubts(self, year: int) -> list[str]:
        """About the community without the policy: whether it kept its malaria, and whether it had its target EIR.

        The mean field always does both, and its doubt is whether any policy has left few infections by this year.
        """
        settings, compared = self.settings, self._with_comparator()
        baseline, table, setting = compared._baseline(), compared.yearly(), assumptions.setting_of(settings)
        if self._is_mean_field:
            return expectations.scarcity_doubts(table[table["year"] <= year], setting.population, setting.start_date)
        when = year_in_words(year, setting.start_date)
        if free := int(
            (table.loc[(table["regimen"] == baseline) & (table["year"] == year), "pcr_prevalence"] == 0).sum()
        ):
            if settings.get("comparator") or setting.current_interventions:
                return [
                    f"In {free} of {settings['replicates']} replicates nobody was infected in {when} under "
                    f"{baseline!r}, so pcr_reduction leaves them out."
                ]
            return [
                f"In {free} of {settings['replicates']} replicates nobody was infected in {when} even without "
                "the policy, so pcr_reduction leaves them out. The community is too small to keep its target EIR of "
                f"{settings['setting']['target_eir']:.3g} a year. Use a larger population, and check that the "
                "EIR is not one per day."
            ]
        # The target is for the last whole year before any intervention, which may not have been recorded.
        before = table[table["year"] == first_intervention_day(setting) // DAYS_PER_YEAR].drop_duplicates("replicate")
        if not strays_from_target((before["eir"] / before["target_eir"]).to_numpy(), 1):
            return []
        cause = "The burn-in is too short to reach it, or the population too small to keep it."
        if has_slip(setting, "drifting_eir"):
            cause = "As in the authors' program, the number of mosquitoes was not adjusted to reach it."
        change = "the current interventions" if first_intervention_day(setting) < 0 else "the change"
        return [
            f"The EIR in the year before {change} was {before['eir'].mean():.3g} on average, and its target was "
            f"{before['target_eir'].mean():.3g}. {cause} Quote eir_before."
        ]

    @takes_whole_floats
    def summary(self, *, year: int | None = None, unit_costs: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Summarise one year's prevalence and impact over the replicates.

        Args:
            year: The year after the change, counted from 1. By default it is the fifth, or the last if there are fewer.
            unit_costs: Your own prices in one currency, for the `cost_per_clinical_case_averted`. The items are "net",
                "person_sprayed", "microscopy_test", "rapid_test", "pcr_test", "serology_test", "g6pd_test",
                "qualitative_g6pd_test", "case_followed" (by reactive detection, without its tests), "treated_episode"
                (a patient's visit and blood-stage drug), "campaign_treatment" (the same in a campaign or a search),
                "primaquine_course", "tafenoquine_course" and "ideal_drug_course". Nothing is discounted.

        Returns:
            A table indexed by `regimen` and `quantity`. The quantities are those of `impact`, with the assumptions, and
            those that end in `_before` are of year 0. Beside the `median`, `lower` and `upper` are the 2.5% and 97.5%
            points of the replicates, which vary by chance and by whatever was drawn. The `standard_error` is that of
            the `mean`. From year 3, `interruption_probability` is the share of replicates that were `interrupted`, with
            its 95% confidence interval. The mean field has no such row, and its replicates vary only by what was
            drawn. Without draws its `median` and `mean` are the expected value, and the other columns are missing.
        """
        last = self.settings["years"]
        year = min(_IMPACT_YEAR, last) if year is None else year
        require_count("year", year, most=last)
        warn_of(self._doubts(year) + self._drift_doubts())

        def of_year(table: pd.DataFrame, chosen: int) -> pd.DataFrame:
            return table[table["year"] == chosen].drop(columns="year").set_index(["regimen", "replicate"])

        yearly = self.yearly()
        before, then = of_year(yearly, 0).add_suffix("_before"), of_year(yearly, year)
        parts = [before[["eir_before", "pcr_prevalence_before"]], then[["pcr_prevalence"]]]
        if "pcr_prevalence_without_policy" in yearly or unit_costs is not None:
            parts.append(of_year(self._impact(unit_costs=unit_costs), year).drop(columns="pcr_prevalence"))
            if unit_costs and self._is_mean_field:
                warn_of(expectations.cost_doubts(parts[-1].reset_index()))
        parts.append(self._dated(before[["force_of_infection_per_year_before"]].assign(year=year)))
        return summary.over_replicates(pd.concat(parts, axis=1))

    @takes_whole_floats
    def plot_policies(self, *, year: int | None = None, unit_costs: Mapping[str, float] | None = None) -> "Figure":
        """Draw the policies side by side: the cases that each averts, and what that costs and takes.

        Args:
            year: The year up to which they are compared, as for `summary`.
            unit_costs: Your own prices, as for `summary`, which add a panel of the cost per case averted.

        Returns:
            A Matplotlib figure of the medians and intervals of `summary`, with a row for each policy, from the one that
            averts the most. The nets, tests and courses in which the policies differ are tabulated beside them.
        """
        whole = self._with_comparator()
        if whole._baseline() is None:
            raise InputError("Impact is measured against chloroquine alone. Include 'none' among the regimens.")
        with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the caption tells of doubts
            table = whole.summary(year=year, unit_costs=unit_costs)
        return policy_plot.side_by_side(whole, table, unit_costs)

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

        If a policy changes the share of episodes that are treated, it draws all clinical episodes instead.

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
            A Matplotlib figure of the medians over replicates, with a panel for each test or drug and a line for each
            regimen. Figure S16 of Ciavarella et al. 2025 has the same quantities.
        """
        return plots.courses(self._with_comparators(others))

    def _with_comparators(self, others: tuple["Simulation", ...]) -> list["Simulation"]:
        if wrong := [each for each in others if not isinstance(each, Simulation)]:
            raise InputError(f"Only simulations can be drawn side by side; got a {type(wrong[0]).__name__}.")
        return [each._with_comparator() for each in (self, *others)]
