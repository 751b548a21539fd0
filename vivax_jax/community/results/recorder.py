"""Gather the years that an engine reports into a `Simulation`."""

import numpy as np
import xarray as xr

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.plan import Plan
from vivax_jax.community.results.simulation import KIND, Simulation
from vivax_jax.community.totals import MOSQUITOES, TOTALS, Year, yearly_totals
from vivax_jax.io.results import provenance
from vivax_jax.scenario.calendar import calendar_year


class Recorder:
    def __init__(self, plan: Plan) -> None:
        self.plan, first = plan, 1 - plan.history_years
        self.times = {"yearly": ("year", np.arange(first, plan.years + 1))}
        if plan.daily:
            self.times["daily"] = ("day", np.arange(DAYS_PER_YEAR * (first - 1), DAYS_PER_YEAR * plan.years))
        self.totals, self.mosquitoes = {}, {}
        for name, (_, times) in self.times.items():
            shape, kind = (len(plan.simulated), plan.replicates, len(times)), "f4" if name == "daily" else "f8"
            self.totals[name] = np.zeros((*shape, len(plan.band_labels), len(TOTALS)), kind)
            self.mosquitoes[name] = np.zeros((*shape, len(MOSQUITOES)), kind)

    def add(self, year: Year) -> None:
        """A year from `1 - plan.history_years` on."""
        at, whose = year.number - 1 + self.plan.history_years, (year.arms, year.replicate)
        self.totals["yearly"][*whose, at] = yearly_totals(year.totals)
        self.mosquitoes["yearly"][*whose, at] = year.mosquitoes.mean(axis=0)
        if self.plan.daily:
            span = slice(at * DAYS_PER_YEAR, (at + 1) * DAYS_PER_YEAR)
            self.totals["daily"][*whose, span], self.mosquitoes["daily"][*whose, span] = year.totals, year.mosquitoes

    def simulation(self) -> Simulation:
        plan, groups = self.plan, {}
        labels = {
            "regimen": [arm.name for arm in plan.simulated],
            "replicate": np.arange(plan.replicates),
            "age_band": plan.band_labels,
            "quantity": list(TOTALS),
            "compartment": list(MOSQUITOES),
        }
        for name, (unit, times) in self.times.items():
            axes, packing = ("regimen", "replicate", unit), {"zlib": True, "complevel": 1} if name == "daily" else {}
            totals = xr.Variable((*axes, "age_band", "quantity"), self.totals[name], encoding=packing)
            mosquitoes = xr.Variable((*axes, "compartment"), self.mosquitoes[name], encoding=packing)
            group = xr.Dataset({"totals": totals, "mosquitoes": mosquitoes}, labels | {unit: times})
            if unit == "year" and (start_date := plan.setting.start_date):
                group.coords["calendar_year"] = calendar_year(start_date, group["year"])
            groups[name] = group.isel(regimen=slice(len(plan.arms)))
            if len(plan.simulated) > len(plan.arms):
                groups[f"{name}_without_policy"] = group.isel(regimen=[-1])
        drawn = plan.parameters.join(plan.efficacies.rename(columns="efficacy[{}]".format))
        if len(drawn.columns):
            groups["draws"] = xr.Dataset(
                {"values": (("replicate", "parameter"), drawn.to_numpy(float))}, {"parameter": list(drawn)}
            )
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = provenance(KIND, "community", plan.settings(), plan.input_hash)
        return Simulation(tree)
