"""Hand the mean field's steady state to the individual engine, as its first people and the history that drives them.

The equilibrium from which that engine otherwise starts knows of no radical cure or importation. And the yearly
adjustment of its mosquitoes copies the chance of each year, which makes malaria run away where infections are few.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import interpolate

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, LM, PCR, PROTECTED, STATES, SUSCEPTIBLE, TREATED
from vivax_jax.community.equilibrium import Grid, is_sound_start
from vivax_jax.community.forcing import Forcing
from vivax_jax.community.mean_field import care
from vivax_jax.community.mean_field.grid import exposure_rule
from vivax_jax.community.mean_field.inputs import Community, Schedule, community_of, schedule_of
from vivax_jax.community.mean_field.layout import AGE, CURABILITY, EXPOSURE, Layout, layout_for
from vivax_jax.community.mean_field.people import in_row
from vivax_jax.community.mean_field.run import run
from vivax_jax.community.mean_field.start import steady_start
from vivax_jax.community.plan import Plan
from vivax_jax.community.practice import first_intervention_day, kept_regimen
from vivax_jax.community.setting import EIR_RANGE, Setting, copy_with, has_slip
from vivax_jax.errors import InputError

_RESOLUTION = 2
_EXPOSURES = 64  # the mean field's own are too far apart to give each person the nearest
_FAR = 4  # standard deviations
_RECENT_DAYS = 5 * DAYS_PER_YEAR  # between the memory of broods and that of immunity
_TRACE = 1e-30


class _Steady(NamedTuple):
    grid: Grid  # as a year begins
    bites: np.ndarray  # infectious ones per person, on each of its days


@jax.jit
def _steady_state(community: Community, schedule: Schedule | None, layout: Layout) -> dict[str, Any]:
    """Without a `schedule`, the bites of a year are not needed, and are not worked out."""
    numbers, start = community.numbers, steady_start(community, jnp.zeros(()), layout)
    people, grid = start.state.people, start.grid
    patients = care.patients(
        community.courses, numbers.treatment_coverage, numbers.treatment_delay, grid, numbers, layout
    )
    cured = in_row(0, people.cured, people.everyone)
    treated = patients.protection_rate * people.protected + patients.cure_rate * cured
    treated /= care.daily_chance(numbers.treatment_duration)
    states = {PCR: people.pcr, LM: people.lm, CLINICAL: people.untreated, TREATED: treated}
    states[PROTECTED] = people.protected + patients.cure_prophylactic * cured - treated
    states[SUSCEPTIBLE] = people.everyone - sum(states.values())
    cells = jnp.vstack([jnp.stack([states[at] for at in sorted(states)]), people.immunity, people.immunity_squared])
    steps = schedule and run(community, schedule, start, layout)
    return {
        "cells": cells.reshape(*cells.shape[:2], *(layout.shape[axis] for axis in (AGE, CURABILITY, EXPOSURE))),
        "traits": care.by_curability(community.courses, grid),
        "ages": grid.ages,
        "age_shares": grid.ages.shares,
        "age_nodes": grid.ages.nodes(),
        "exposures": exposure_rule(numbers, layout.exposures)[0],
        "abundance": start.abundance,
        "year": steps and (steps.times, steps.during["infectious_bites"].sum(axis=1)),
    }


def _as_grid(found: dict[str, Any], setting: Setting, layout: Layout) -> Grid:
    spread = max(setting.exposure_log_sd, 1e-6)
    cut = np.log(setting.max_relative_exposure) / spread + spread / 2
    edges = np.linspace(-_FAR, min(cut, _FAR + 2 * spread), _EXPOSURES + 1)
    scores, nodes = (edges[1:] + edges[:-1]) / 2, np.log(found["exposures"])
    # In logarithms each quantity is nearly a straight line, since it is nearly a power of the exposure.
    curves = interpolate.PchipInterpolator(nodes, np.log(np.maximum(found["cells"], _TRACE)), axis=-1)
    by_curability = np.exp(curves(np.clip(spread * scores, nodes[0], nodes[-1])))
    by_curability /= by_curability[: len(STATES)].sum(axis=(0, 1))

    traits = found["traits"].sum(axis=2).reshape(len(layout.ages), 2, -1)
    kinds = traits.sum(axis=1)
    cells = np.einsum("qbace,ack->qkaeb", by_curability, traits / kinds[:, None])
    cells = cells @ (layout.broods[:, None] == np.arange(setting.max_broods + 1))
    shares, (means, squares) = cells[: len(STATES)], np.split(cells[len(STATES) :], 2)
    means, squares = ((each + _TRACE) / (shares.sum(axis=0) + _TRACE) for each in (means, squares))

    ages, age_weights = found["age_nodes"]
    by_age = (age_weights * (1 - biology.biting_reduction(setting, ages))).sum(axis=1)
    biting = np.outer(by_age, np.exp(spread * (scores - spread / 2)))
    people = np.einsum("ak,a,e->kae", kinds, found["age_shares"], np.exp(-(scores**2) / 2))
    bites = people * biting / people.sum()
    infectivity = sum(chance * shares[state].sum(axis=-1) for state, chance in biology.infectivities(setting).items())
    mean_infectivity = np.average(infectivity, weights=bites)
    return Grid(
        age_edges=found["ages"].edges[1:-1],
        exposure_edges=spread * (edges[1:-1] - spread / 2),
        shares=np.moveaxis(shares, 0, -2),
        immunity=means,
        newborn_immunity=np.zeros((2, _EXPOSURES)),
        mosquito_infection_rate=float(biology.biting_rate(setting) * mean_infectivity),
        mosquitoes_per_person=float(found["abundance"]),
        immunity_log_sd=np.sqrt(np.log(np.maximum(squares / means**2, 1))),
        relative_infectivity=infectivity / mean_infectivity,
        mean_biting_weight=float(bites.sum()),
    )


@functools.lru_cache(maxsize=2)
def _steady(setting: Setting, with_bites: bool) -> _Steady | None:
    """None if the mean field finds no steady state, as at the most extreme EIRs and exposures."""
    layout = layout_for(setting, (), years=1, burn_in_years=0, resolution=_RESOLUTION)
    schedule = schedule_of(setting, ()) if with_bites else None
    found = jax.device_get(_steady_state(community_of(setting), schedule, layout))
    if not 0 < found["abundance"] < np.inf:
        return None
    bites = np.zeros(0)
    if with_bites:
        times, by_step = found["year"]
        bites = np.interp(np.arange(DAYS_PER_YEAR) + 0.5, (times[1:] + times[:-1]) / 2, by_step)
        bites *= setting.target_eir / bites.sum()
    return _Steady(_as_grid(found, setting, layout), bites)


def _as_lately(setting: Setting, eir: np.ndarray) -> Setting:
    """With the mean of these daily bites as its target, the latest counting most, and its regimen at their end."""
    driven = eir[~np.isnan(eir)][::-1]
    if not len(driven):
        return setting
    mean = DAYS_PER_YEAR * np.average(driven, weights=np.exp(-np.arange(len(driven)) / _RECENT_DAYS))
    return copy_with(setting, target_eir=float(np.clip(mean, *EIR_RANGE)), current_regimen=kept_regimen(setting))


def starts_from_mean_field(setting: Setting) -> bool:
    return not (has_slip(setting, "drifting_eir") or is_sound_start(setting))


def driven_start(plan: Plan, replicate: int) -> tuple[Grid, Forcing] | None:
    """A replicate's first people and its forcing, or None if it starts from the equilibrium.

    Unless the plan has its own forcings, the community gets its target EIR up to the first intervention or day 0.
    """
    setting = plan.setting_of(replicate)
    if plan.forcings is not None:
        forcing = plan.forcings[replicate]
        first = _steady(setting, False)
        if first is None:
            raise InputError(f"The mean field has no steady state to start from at an EIR of {setting.target_eir:.3g}.")
        # How much the most bitten matter depends on transmission, and it is that at the hand-over which counts.
        lately = _steady(_as_lately(setting, forcing.eir[: DAYS_PER_YEAR * plan.burn_in_years]), False) or first
        return first.grid._replace(relative_infectivity=lately.grid.relative_infectivity), forcing
    if not starts_from_mean_field(setting) or (steady := _steady(setting, True)) is None:
        return None
    grid, bites = steady
    days = np.arange(-DAYS_PER_YEAR * plan.burn_in_years, DAYS_PER_YEAR * plan.years)
    return grid, Forcing(
        eir=np.where(days < first_intervention_day(setting), np.resize(bites, len(days)), np.nan),
        abundance=np.full(len(days), grid.mosquitoes_per_person),
        importation=np.full(len(days), setting.imported_per_1000_per_year / (1000 * DAYS_PER_YEAR)),
    )
