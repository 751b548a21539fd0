"""Run a plan: each replicate's steady state once, and then every arm from it."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from vivax_jax._plausibility import computed_values
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import practice
from vivax_jax.community.interventions import Campaign, Intervention, campaigns_of, each_round
from vivax_jax.community.mean_field import limits
from vivax_jax.community.mean_field.inputs import Community, Schedule, community_of, schedule_of
from vivax_jax.community.mean_field.layout import Layout, layout_for
from vivax_jax.community.mean_field.run import Steps, run
from vivax_jax.community.mean_field.start import Start, steady_start
from vivax_jax.community.plan import Plan
from vivax_jax.community.setting import Setting, copy_with
from vivax_jax.community.totals import TOTALS, Year, yearly_totals
from vivax_jax.errors import InputError
from vivax_jax.parallel.mapping import parcel_size, stream_items

_AT_ONCE_ON_AN_ACCELERATOR, _GROUPS_IN_MEMORY = 128, 8
_NOBODY = 1e-11  # as a share; a tenth of it is added wherever one would be divided by 0, and must not pass for a count


class _Run(NamedTuple):
    replicate: int
    arms: list[int]  # whose results these are
    given: list[Intervention]
    has_history: bool = False


def _layout(plan: Plan, schedules: Sequence[Sequence[Intervention]]) -> Layout:
    options = {name: getattr(plan, name) for name in ("burn_in_years", "resolution", "age_bands")}
    return layout_for(plan.setting_of(0), list(itertools.chain(*schedules)), years=max(plan.years, 1), **options)


def doubts(plan: Plan) -> list[str]:
    days = np.arange(-DAYS_PER_YEAR * plan.burn_in_years, DAYS_PER_YEAR * plan.years)
    highest = np.max(plan.parameters.get("target_eir", plan.setting.target_eir))
    found = limits.band_doubts(highest, plan.age_bands, plan.resolution)
    schedules = [arm.with_current(plan.setting) for arm in plan.simulated]
    found += limits.layout_doubts(plan.setting, schedules, _layout(plan, schedules))
    for given in schedules:
        found += limits.doubts(plan.setting, plan.parameters, practice.factor_on(days, "transmission", given))
    return list(dict.fromkeys(found))


def require_runnable(plan: Plan) -> None:
    drawn = plan.parameters.drop(columns="draw", errors="ignore")
    left_out = drawn.filter(limits.LEFT_OUT)
    for _, values in left_out.drop_duplicates().iterrows() if left_out.size else [(0, {})]:
        limits.require_representable(copy_with(plan.setting, **values), plan.age_bands)
    _layout(plan, [arm.with_current(plan.setting) for arm in plan.simulated])  # which may refuse them
    if left_out.size and left_out.size == drawn.size:
        limits.require_felt(left_out.columns[0], plan.setting, plan.setting)


def _start(item: tuple[Community, Any], layout: Layout) -> Start:
    return steady_start(*item, layout)


def _run(item: tuple[Community, Schedule, Start], layout: Layout) -> Steps:
    return run(*item, layout)


def _each(function: Any, items: Sequence[Any], layout: Layout, plan: Plan) -> Iterator[Any]:
    """The result for each item in turn."""
    stacked = jax.tree.map(lambda *each: np.stack(each), *items)
    size = parcel_size(on_core=1, on_accelerator=_AT_ONCE_ON_AN_ACCELERATOR)
    for rows, results in stream_items(function, stacked, layout, size, across_machines=plan.across_machines):
        yield from (jax.tree.map(itemgetter(at), results) for at in range(rows.stop - rows.start))


def _reaching_anyone(given: Sequence[Intervention]) -> Iterator[Intervention]:
    """Without the rounds that reach nobody, so that they change nothing to the last digit."""
    for each in given:
        if not isinstance(each, Campaign):
            yield each
        elif held := [(day, coverage) for _, day, coverage in each_round([each]) if coverage > 0]:
            with computed_values():
                days, coverages = zip(*held, strict=True)
                kept = dataclasses.replace(each, days=days, coverage=coverages)
            yield kept


def _given(plan: Plan, replicate: int, setting: Setting) -> list[list[Intervention]]:
    """Under the current practice, and then under each arm."""
    arms = (plan.arm_of(number, replicate).with_current(setting) for number in range(len(plan.simulated)))
    return [list(_reaching_anyone(each)) for each in (setting.current_interventions, *arms)]


def _runs(plan: Plan, replicate: int, setting: Setting) -> list[_Run]:
    """First is the current practice, which gives the years before the change, and any arm that keeps to it.

    Even a change to what is already in force would divide a step, and so seem to avert a few cases.
    """
    current, *arms = _given(plan, replicate, setting)
    runs = [_Run(replicate, [], current, has_history=True)]
    for number, given in enumerate(arms):
        days, has_campaigns = practice.days_of_change(given), len(campaigns_of(given)) > len(campaigns_of(current))
        if not has_campaigns and practice.in_force(days, setting, given) == practice.in_force(days, setting, current):
            runs[0].arms.append(number)
        else:
            runs.append(_Run(replicate, [number], given))
    return runs


def _by_day(steps: Any, population: int) -> tuple[np.ndarray, np.ndarray]:
    """By year and day, the totals and the mosquitoes. A day has its step's mean, and the counts of its own rounds."""
    times, blank = steps.times, np.zeros_like(steps.during[TOTALS[0]])
    days = np.arange(np.ceil(times[0]), times[-1])
    edges = np.union1d(times, days)
    step, first_parts = np.searchsorted(times, edges[:-1], side="right") - 1, np.searchsorted(edges, days)

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat((values[step].T * np.diff(edges)).T, first_parts)

    def stacked(found: dict[str, np.ndarray]) -> np.ndarray:
        return np.stack([found.get(name, blank) for name in TOTALS], axis=-1)

    totals = means(stacked(steps.during))
    np.add.at(totals, np.ceil(times[1:] - days[0]).astype(int) - 1, stacked(steps.at_end))
    totals = population * np.where(totals < _NOBODY, 0, totals)
    by_year = (each.reshape(-1, DAYS_PER_YEAR, *each.shape[1:]) for each in (totals, means(steps.mosquitoes)))
    return next(by_year), next(by_year)


def _years(plan: Plan, this: _Run, steps: Steps, layout: Layout) -> Iterator[Year]:
    totals, mosquitoes = _by_day(steps, plan.setting.population)
    wanted = [(slice(None), year) for year in range(1 - plan.history_years, 1) if this.has_history]
    wanted += [(slice(arm, arm + 1), year) for arm in this.arms for year in range(1, plan.years + 1)]
    for arms, year in wanted:
        row = max(year - 1 - layout.first_year, 0)  # without a past of its own, each earlier year is the steady one
        yield Year(arms, this.replicate, year, totals[row], mosquitoes[row])


def year_0(plan: Plan) -> np.ndarray:
    """The yearly totals of all ages before the change, from the compiled kernels that the whole plan uses."""
    ((_, years),) = _results(plan, arms_are_run=False)
    return next(yearly_totals(year.totals).sum(axis=0) for year in years if year.number == 0)


def run_plan(plan: Plan, report: Callable[[Year], None], bar: tqdm) -> None:
    for this, years in _results(plan):
        for year in years:
            report(year)
        bar.update(plan.burn_in_years * this.has_history + len(this.arms) * plan.years)


def _results(plan: Plan, arms_are_run: bool = True) -> Iterator[tuple[_Run, Iterator[Year]]]:
    """All runs share one layout and one size of schedule, and so one compilation."""
    warn_once_if_cores_are_idle()
    everything = _given(plan, 0, plan.setting_of(0))
    schedules = [schedule_of(plan.setting_of(0), given) for given in everything]
    sizes = np.max([[len(table.day) for table in schedule] for schedule in schedules], axis=0)
    recent_days = max(schedule.recent_days for schedule in schedules)
    layout = _layout(plan, everything)

    at_once = _GROUPS_IN_MEMORY * parcel_size(on_core=1, on_accelerator=_AT_ONCE_ON_AN_ACCELERATOR) * jax.device_count()
    for begin in range(0, plan.replicates, at_once):
        settings = {each: plan.setting_of(each) for each in range(plan.replicates)[begin : begin + at_once]}
        communities = {each: community_of(setting) for each, setting in settings.items()}
        found = _each(
            _start, [(each, recent_days) for each in communities.values()], layout.before_interventions(), plan
        )
        starts = dict(zip(settings, found, strict=True))
        if not all(0 < start.abundance < np.inf for start in starts.values()):
            raise InputError(
                "No number of mosquitoes gives the target_eir in the mean field. Check that an infectivity is above 0, "
                "or use the individual engine."
            )
        runs = [each for item in settings.items() for each in _runs(plan, *item) if arms_are_run or each.has_history]
        items = [
            (
                communities[each.replicate],
                schedule_of(settings[each.replicate], each.given, sizes),
                starts[each.replicate],
            )
            for each in runs
        ]
        for this, steps in zip(runs, _each(_run, items, layout, plan), strict=True):
            yield this, _years(plan, this, steps, layout)
