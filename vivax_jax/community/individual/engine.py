"""Run a plan: each replicate's history once, and then every arm from its end."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.equilibrium import Grid, solve
from vivax_jax.community.forcing import Forcing
from vivax_jax.community.individual.abundance import Correction, adjusted_years, infectiousness, mosquito_factor
from vivax_jax.community.individual.clocks import with_clocks
from vivax_jax.community.individual.constants import as_vector
from vivax_jax.community.individual.infection import Practice
from vivax_jax.community.individual.mosquitoes import Breeding, breeding
from vivax_jax.community.individual.origins import starting_origins
from vivax_jax.community.individual.outputs import daily_totals
from vivax_jax.community.individual.people import NEVER
from vivax_jax.community.individual.schedule import MOST_ROUNDS, Needs, Schedule, age_in_days
from vivax_jax.community.individual.start import biting_weights, starting_community
from vivax_jax.community.individual.vector_control import no_tools
from vivax_jax.community.individual.year import Calendar, Community, DailyRecords, YearInputs, run_year
from vivax_jax.community.interventions import each_round, searches_of
from vivax_jax.community.plan import Plan, require_memory
from vivax_jax.community.practice import goes_beyond_the_paper
from vivax_jax.community.setting import Setting, has_long_latency
from vivax_jax.community.totals import Year
from vivax_jax.errors import InputError
from vivax_jax.parallel.mapping import parcel_size, stream_items

_AT_ONCE_ON_AN_ACCELERATOR = 16
_GROUPS_IN_MEMORY = 4
_BYTES_HELD, _BYTES_WORKING = 400, 500  # for each person: of a run in memory, and further of one on a device
_BYTES_OF_TOOLS = 150


DrivenStart = Callable[[Plan, int], tuple[Grid, Forcing] | None]  # of a replicate, if it has one


class _Drive(NamedTuple):
    grid: Grid
    forcing: Forcing  # whose abundance is a multiple of the grid's
    correction: Correction


class _Run(NamedTuple):
    replicate: int
    arms: slice  # whose results these are: a history belongs to all
    setting: Setting
    schedule: Schedule
    breeding: Breeding
    year: YearInputs
    drive: _Drive | None


def _needs(plan: Plan) -> Needs:
    setting = plan.setting_of(0) if len(plan.parameters.columns) else plan.setting
    given = [*setting.current_interventions, *(each for arm in plan.arms for each in arm.interventions)]
    return Needs(
        rounds=plan.has_imports or plan.tracks_origins or bool(given),
        clocks=goes_beyond_the_paper(setting, given),
        searches=bool(searches_of(given)),
    )


def runs_per_device() -> int:
    return parcel_size(on_core=1, on_accelerator=_AT_ONCE_ON_AN_ACCELERATOR)


def runs_in_memory() -> int:
    return _GROUPS_IN_MEMORY * runs_per_device() * jax.device_count()


def memory_needed(plan: Plan) -> int:
    """The bytes for the people. A device with no run to do takes none."""
    runs, bands = len(plan.simulated) * plan.replicates, len(plan.age_bands) + 1
    working = min(runs, runs_per_device() * jax.device_count())
    held = min(runs, runs_in_memory()) + min(plan.replicates, working)  # the second are the histories
    each = _BYTES_HELD * held + (_BYTES_WORKING + 10 * bands) * working
    return plan.setting.population * (each + 2 * _BYTES_OF_TOOLS * (held + working) * _needs(plan).rounds)


def require_runnable(plan: Plan, daily_is_optional: bool) -> None:
    for arm in plan.simulated:
        if (count := len(each_round([*plan.setting.current_interventions, *arm.interventions]))) > MOST_ROUNDS:
            raise InputError(
                f"Policy {arm.name!r} has {count:,} rounds with the current ones; at most {MOST_ROUNDS} fit."
            )
    require_memory(plan, daily_is_optional, memory_needed(plan))


def _calendar(plan: Plan, year: int) -> Calendar:
    edges = np.array([*map(age_in_days, plan.age_bands), NEVER], np.int32)
    return Calendar(first_day=np.int32(DAYS_PER_YEAR * (year - 1)), band_edges=edges)


def _days_of(plan: Plan, year: int) -> slice:
    """Counted from the start of the burn-in."""
    start = DAYS_PER_YEAR * (year - 1 + plan.burn_in_years)
    return slice(start, start + DAYS_PER_YEAR)


def with_schedule(year: YearInputs, schedule: Schedule) -> YearInputs:
    return year._replace(prophylaxis_rates=schedule.prophylaxis_rates, rounds=schedule.rounds)


def _forcing_of(plan: Plan, drive: _Drive | None, year: int) -> Forcing | None:
    if drive is None:
        return None
    forcing = jax.tree.map(itemgetter(_days_of(plan, year)), drive.forcing)
    return forcing._replace(abundance=drive.correction.factor * forcing.abundance)


def _history(plan: Plan, replicate: int, driven: tuple[Grid, Forcing] | None) -> _Run:
    setting, first = plan.setting_of(replicate), _calendar(plan, 1 - plan.burn_in_years)
    grid, forcing = driven or (solve(setting), None)
    needs = _needs(plan)
    schedule = Schedule(setting, setting.current_interventions, needs)
    larvae = breeding(setting, int(first.first_day), DAYS_PER_YEAR * (plan.burn_in_years + plan.years))
    key = np.random.SeedSequence(plan.seed, spawn_key=(replicate,)).generate_state(2)
    start = starting_community(setting, grid, key, first)
    start = start._replace(tools=no_tools(len(start.traits)) if needs.rounds else None)
    if needs.clocks:
        start = start._replace(health=with_clocks(start.health))
    drive, eve = None, int(first.first_day) - 1
    if forcing is not None:
        relative = forcing._replace(abundance=forcing.abundance / grid.mosquitoes_per_person)
        drive = _Drive(grid, relative, Correction(infectiousness(setting, grid, start, eve)))
    if plan.tracks_origins:
        importation = float(
            schedule.practice(eve + 1, _forcing_of(plan, drive, 1 - plan.burn_in_years)).importation_rate[0]
        )
        weights = biting_weights(setting, start, eve)[1]
        start = start._replace(origins=starting_origins(weights, start.bite_hazards[0], importation, start.adults, key))
    return _Run(
        replicate=replicate,
        arms=slice(None),
        setting=setting,
        schedule=schedule,
        breeding=Breeding(*(grid.mosquitoes_per_person * each for each in larvae)),
        year=with_schedule(YearInputs(community=start, constants=as_vector(setting), key=key), schedule),
        drive=drive,
    )


def _runs_after_change(plan: Plan, histories: Sequence[_Run]) -> Iterator[_Run]:
    needs = _needs(plan)
    for run, number in itertools.product(histories, range(len(plan.simulated))):
        schedule = Schedule(run.setting, plan.arm_of(number, run.replicate).with_current(run.setting), needs)
        year = with_schedule(run.year._replace(breeding=None, practice=None), schedule)
        yield run._replace(arms=slice(number, number + 1), schedule=schedule, year=year)


def _outputs(plan: Plan, run: _Run, year: int, days: DailyRecords, practice: Practice) -> Year:
    totals = daily_totals(days, _calendar(plan, year).first_day, run.setting, run.schedule.given, practice)
    response = 1 if days.control is None else days.control.larval_response[:, :-1]
    mosquitoes = np.hstack([response * run.breeding.immature[_days_of(plan, year)], days.adults])
    mosquitoes *= practice.transmission[:, None]
    return Year(run.arms, run.replicate, year, totals, mosquitoes, days.origins)


def _corrected(plan: Plan, run: _Run, year: int, days: DailyRecords, practice: Practice, end: Community) -> _Run:
    """After a year of the burn-in that was driven throughout. So the mosquitoes are final once they bite freely."""
    if run.drive is None or year > 0 or np.isnan(practice.eir).any():
        return run
    now = infectiousness(run.setting, run.drive.grid, end, DAYS_PER_YEAR * year - 1)
    # The first year starts out of season and with no sleeping broods, and so shows nothing more.
    is_first = year <= 1 - plan.burn_in_years + has_long_latency(run.setting)
    correction = Correction(now) if is_first else run.drive.correction.after(run.setting, days, practice, now)
    return run._replace(drive=run.drive._replace(correction=correction))


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *each: np.stack(each), *trees)


def _advance(plan: Plan, runs: list[_Run], years: range, report: Callable[[Year], None], bar: tqdm) -> list[_Run]:
    """The kernel is one year long, so neither the years nor the regimens nor the replicates are a shape."""
    runs, size = list(runs), runs_per_device()
    adjusted = [() if run.drive else adjusted_years(run.setting, plan.burn_in_years) for run in runs]
    items = _stacked([run.year for run in runs])
    for year in years:
        calendar, together = _calendar(plan, year), plan.across_machines
        breedings = [jax.tree.map(itemgetter(_days_of(plan, year)), run.breeding) for run in runs]
        practices = [run.schedule.practice(calendar.first_day, _forcing_of(plan, run.drive, year)) for run in runs]
        items = items._replace(breeding=_stacked(breedings), practice=_stacked(practices))
        for rows, (communities, days) in stream_items(run_year, items, calendar, size, across_machines=together):
            for held, new in zip(jax.tree.leaves(items.community), jax.tree.leaves(communities), strict=True):
                held[rows] = new
            for at, run in enumerate(runs[rows]):
                own, row = jax.tree.map(itemgetter(at), days), rows.start + at
                if year > -plan.history_years:
                    report(_outputs(plan, run, year, own, practices[row]))
                end = jax.tree.map(itemgetter(at), communities)
                runs[row] = _corrected(plan, run, year, own, practices[row], end)
                if year in adjusted[row]:
                    factor = mosquito_factor(run.setting, own)
                    runs[row] = run._replace(breeding=Breeding(*(factor * each for each in run.breeding)))
                    for held in items.community.adults:
                        held[row] *= factor
            bar.update(len(runs[rows]))
    return [run._replace(year=jax.tree.map(itemgetter(at), items)) for at, run in enumerate(runs)]


def run_plan(plan: Plan, report: Callable[[Year], None], bar: tqdm, driven_start: DrivenStart) -> None:
    warn_once_if_cores_are_idle()
    at_once = runs_per_device() * jax.device_count()
    for start in range(0, plan.replicates, at_once):
        replicates = range(plan.replicates)[start : start + at_once]
        histories = [_history(plan, replicate, driven_start(plan, replicate)) for replicate in replicates]
        waiting = _runs_after_change(plan, _advance(plan, histories, range(1 - plan.burn_in_years, 1), report, bar))
        del histories
        while runs := list(itertools.islice(waiting, runs_in_memory())):
            _advance(plan, runs, range(1, plan.years + 1), report, bar)
