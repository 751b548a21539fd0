"""Run each replicate's history once, and then every regimen from its end."""

import inspect
import itertools
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from vivax_jax._checks import takes_whole_floats
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.equilibrium import solve
from vivax_jax.community.individual.abundance import adjusted_years, mosquito_factor
from vivax_jax.community.individual.constants import as_vector
from vivax_jax.community.individual.mosquitoes import Breeding, breeding
from vivax_jax.community.individual.schedule import patients_courses, schedule
from vivax_jax.community.individual.start import starting_community
from vivax_jax.community.individual.vector_control import no_tools
from vivax_jax.community.individual.year import Calendar, DailyRecords, YearInputs, run_year
from vivax_jax.community.interventions import Intervention
from vivax_jax.community.outputs import MOSQUITOES, TOTALS, daily_totals, yearly_totals
from vivax_jax.community.plan import Plan, make_plan, runs_in_memory, runs_per_device
from vivax_jax.community.results.simulation import KIND, Simulation
from vivax_jax.community.setting import Setting
from vivax_jax.errors import warn_of
from vivax_jax.inference import Posterior
from vivax_jax.io.results import provenance
from vivax_jax.io.tables import Source
from vivax_jax.parallel.mapping import stream_items
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.regimens import Regimen


class _Run(NamedTuple):
    replicate: int
    regimens: slice  # whose results these are: a history belongs to all
    setting: Setting
    regimen: Regimen
    interventions: tuple[Intervention, ...]
    breeding: Breeding
    year: YearInputs
    brake: float = 0.0  # on the mosquitoes, while their number is adjusted


def _calendar(plan: Plan, year: int) -> Calendar:
    return Calendar(np.int32(DAYS_PER_YEAR * (year - 1)), plan.band_edges)


def _days_of(plan: Plan, year: int) -> slice:
    """Counted from the start of the burn-in."""
    start = DAYS_PER_YEAR * (year - 1 + plan.burn_in_years)
    return slice(start, start + DAYS_PER_YEAR)


class _Recorder:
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

    def add(self, run: _Run, year: int, days: DailyRecords) -> None:
        at, whose = year - 1 + self.plan.history_years, (run.regimens, run.replicate)
        if at < 0:
            return
        totals = daily_totals(days, _calendar(self.plan, year).first_day, run.setting, run.regimen, run.interventions)
        response = 1 if days.control is None else days.control.larval_response[:, :-1]
        mosquitoes = np.hstack([response * run.breeding.immature[_days_of(self.plan, year)], days.adults])
        self.totals["yearly"][*whose, at] = yearly_totals(totals)
        self.mosquitoes["yearly"][*whose, at] = mosquitoes.mean(axis=0)
        if self.plan.daily:
            span = slice(at * DAYS_PER_YEAR, (at + 1) * DAYS_PER_YEAR)
            self.totals["daily"][*whose, span], self.mosquitoes["daily"][*whose, span] = totals, mosquitoes

    def tree(self) -> xr.DataTree:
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
        return tree


def with_policy(year: YearInputs, setting: Setting, course: Regimen, given: Sequence[Intervention]) -> YearInputs:
    """`given` begins with the current interventions. It is ignored if the community has no place for tools."""
    (tables, rates), rounds = patients_courses(setting, course), None
    if year.community.tools is not None:
        rounds, rates = schedule(given, setting, rates)
    return year._replace(course_tables=tables, prophylaxis_rates=rates, rounds=rounds)


def _history(plan: Plan, replicate: int) -> _Run:
    setting, first = plan.setting_of(replicate), _calendar(plan, 1 - plan.burn_in_years)
    grid, practice = solve(setting), (setting.current_regimen, tuple(setting.current_interventions))
    larvae = breeding(setting, int(first.first_day), DAYS_PER_YEAR * (plan.burn_in_years + plan.years))
    key = np.random.SeedSequence(plan.seed, spawn_key=(replicate,)).generate_state(2)
    start = starting_community(setting, grid, key, first)
    start = start._replace(tools=no_tools(len(start.traits)) if plan.has_rounds else None)
    year = with_policy(YearInputs(start, as_vector(setting), key, None, None, None), setting, *practice)
    scaled = Breeding(*(grid.mosquitoes_per_person * each for each in larvae))
    return _Run(replicate, slice(None), setting, *practice, scaled, year)


def _runs_after_change(plan: Plan, histories: Sequence[_Run]) -> Iterator[_Run]:
    for run, number in itertools.product(histories, range(len(plan.simulated))):
        arm = plan.arm_of(number, run.replicate)
        course, given = arm.regimen or run.regimen, run.interventions + arm.interventions
        year = with_policy(run.year._replace(breeding=None), run.setting, course, given)
        yield run._replace(regimens=slice(number, number + 1), regimen=course, interventions=given, year=year)


def _advance(runs: list[_Run], years: range, recorder: _Recorder, bar: tqdm) -> list[_Run]:
    """The kernel is one year long, so neither the years nor the regimens nor the replicates are a shape."""
    plan, runs, size = recorder.plan, list(runs), runs_per_device()
    adjusted = adjusted_years(plan.setting, plan.burn_in_years)
    items = jax.tree.map(lambda *each: np.stack(each), *(run.year for run in runs))
    for year in years:
        days_of_year = (jax.tree.map(itemgetter(_days_of(plan, year)), run.breeding) for run in runs)
        items = items._replace(breeding=jax.tree.map(lambda *each: np.stack(each), *days_of_year))
        calendar, together = _calendar(plan, year), plan.across_machines
        for rows, (communities, days) in stream_items(run_year, items, calendar, size, across_machines=together):
            for held, new in zip(jax.tree.leaves(items.community), jax.tree.leaves(communities), strict=True):
                held[rows] = new
            for at, run in enumerate(runs[rows]):
                own, row = jax.tree.map(itemgetter(at), days), rows.start + at
                recorder.add(run, year, own)
                if year in adjusted:
                    factor, brake = mosquito_factor(run.setting, own, run.brake, year == adjusted[-1])
                    runs[row] = run._replace(breeding=Breeding(*(factor * each for each in run.breeding)), brake=brake)
                    for held in items.community.adults:
                        held[row] *= factor
            bar.update(len(runs[rows]))
    return [run._replace(year=jax.tree.map(itemgetter(at), items)) for at, run in enumerate(runs)]


def total_years(plan: Plan) -> int:
    return plan.replicates * (plan.burn_in_years + len(plan.simulated) * plan.years)


def run_plan(plan: Plan, bar: tqdm) -> Simulation:
    warn_once_if_cores_are_idle()
    recorder, at_once = _Recorder(plan), runs_per_device() * jax.device_count()
    for start in range(0, plan.replicates, at_once):
        histories = [_history(plan, replicate) for replicate in range(plan.replicates)[start : start + at_once]]
        waiting = _runs_after_change(plan, _advance(histories, range(1 - plan.burn_in_years, 1), recorder, bar))
        del histories
        while runs := list(itertools.islice(waiting, runs_in_memory())):
            _advance(runs, range(1, plan.years + 1), recorder, bar)
    return Simulation(recorder.tree())


@takes_whole_floats
def simulate(
    setting: Setting,
    regimens: Any = None,
    *,
    years: int = 10,
    replicates: int = 8,
    seed: int = 0,
    age_bands: Sequence[float] | None = None,
    parameter_draws: Source | None = None,
    efficacies: Posterior | None = None,
    burn_in_years: int = 15,
    daily: bool = True,
    comparator: str | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Simulate a community under its current practice up to day 0, and under each regimen or policy after it.

    This is the individual-based model of White et al. 2018, as used by Ciavarella et al. 2025. Within a replicate the
    regimens share one history and all random numbers. Replicate i depends on the seed and i alone.

    Args:
        setting: The community, with its parasites and mosquitoes.
        regimens: A list of keys such as "tq_5", of `vx.radical_cure.Regimen`s and of `Policy`s, or a dictionary of
            them. By default, the eight published regimens. The key "none" is chloroquine alone, and "current" keeps the
            setting's current regimen. All keep its current interventions.
        years: The number of years to simulate after the change of policy.
        replicates: The number of independent histories.
        seed: The seed of the random numbers, which also decides which draws are used.
        age_bands: The ages, in years, at which a new band begins, such as [5, 15]. By default there is one band.
        parameter_draws: A file or table of draws, as for `read_parameter_draws`. Each replicate takes one row.
        efficacies: The result of `vx.radical_cure.fit`. Each replicate takes one of its draws, for the regimens and
            fallbacks that have the names of those fitted or are renamed copies from `vx.radical_cure.regimens(fit)`.
            This assumes that a trial's all-or-nothing efficacy, of a whole course in a normal metaboliser, holds here
            whatever the age and the number of broods. Adherence and CYP2D6 come on top, from the regimen and the
            setting.
        burn_in_years: The number of years to simulate before the change. In them the number of mosquitoes is adjusted
            until the community has its target EIR, which takes several years. The last five are recorded.
        daily: Whether to keep each day's results as well as each year's.
        comparator: The name of the regimen or policy against which impact is measured. By default it is the current
            practice, which is chloroquine alone unless the setting says otherwise. If you leave that out of `regimens`
            it is still run, but has no rows.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The simulation, with its tables and figures. Begin with its `summary()`.

    Examples:
        >>> import vivax_jax as vx
        >>> village = vx.community.Setting(population=1000, target_eir=5)
        >>> result = vx.community.simulate(village, ["none", "tq_5"], years=2, replicates=1, burn_in_years=2)
        >>> impact = result.impact().set_index(["regimen", "year"])
        >>> bool(impact.loc[("tq_5", 2), "pcr_reduction"] > 0)
        True
    """
    plan = make_plan(
        setting,
        regimens,
        years,
        burn_in_years,
        replicates,
        seed,
        age_bands,
        parameter_draws,
        efficacies,
        daily,
        comparator,
    )
    warn_of(plan.doubts(efficacies))
    with progress_bar(total_years(plan), "Simulating years", progress) as bar:
        return run_plan(plan, bar)


def simulation_defaults() -> dict[str, Any]:
    """Those of `simulate`, for checking a plan before it is run."""
    names = ("years", "replicates", "seed", "parameter_draws", "efficacies", "burn_in_years", "daily", "comparator")
    return {name: inspect.signature(simulate).parameters[name].default for name in names}
