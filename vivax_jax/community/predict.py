"""The mean field as a pure function, for fitting and optimising."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from vivax_jax._checks import breaks, is_traced, takes_whole_floats
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import biology, plan, practice
from vivax_jax.community.interventions import Intervention, days_of_rounds, regimens_of
from vivax_jax.community.mean_field import limits
from vivax_jax.community.mean_field.inputs import Community, Schedule, community_of, schedule_of
from vivax_jax.community.mean_field.layout import Layout, layout_for
from vivax_jax.community.mean_field.run import run
from vivax_jax.community.mean_field.start import steady_start
from vivax_jax.community.policy import CURRENT, Arm, as_arms, doubts, regimen_doubts
from vivax_jax.community.setting import CURRENT_INTERVENTIONS, Setting, known_setting
from vivax_jax.community.totals import AVERAGED, COUNTS, HIDDEN, MOSQUITOES, STATES, TOTALS, rates
from vivax_jax.errors import InputError, at, warn_of
from vivax_jax.scenario.prediction import Prediction

_ROUNDING = 1e-9  # steps


def _by_step(per_day: dict[str, Array], at_end: dict[str, Array], times: Array, layout: Layout) -> dict[str, Array]:
    """The sums over the layout's own steps from day 0. Each of the run's steps lies within two of those."""
    first = jnp.floor(times[:-1] / layout.step + _ROUNDING).astype(int)
    last = jnp.ceil(times[1:] / layout.step - _ROUNDING).astype(int) - 1
    # On a tie, a step that ended later would take from the next what that one lost by beginning later.
    beyond = times[1:] - (first + 1) * layout.step
    beyond = jnp.where(beyond >= -_ROUNDING * layout.step, beyond, 0)
    within = jnp.diff(times) - beyond

    def summed(named: dict[str, Array], *parts: tuple[Array, Any]) -> dict[str, Array]:
        def one(values: Array) -> Array:
            sums = jnp.zeros((np.sum(layout.times > 0), *values.shape[1:]))
            for step, weights in parts:
                sums = sums.at[step].add((values.T * weights).T, mode="drop", wrap_negative_indices=False)
            return sums

        # One at a time, since copies of them all are most of a batch's memory
        return dict(zip(named, lax.map(one, jnp.stack(list(named.values()))), strict=True)) if named else {}

    during, ending = summed(per_day, (first, within), (first + 1, beyond)), summed(at_end, (last, 1))
    return during | {name: during.get(name, 0) + each for name, each in ending.items()}


@functools.partial(jax.jit, static_argnames="by_age")
def _predict(community: Community, schedule: Schedule, population: Any, layout: Layout, by_age: bool) -> Prediction:
    steps = run(community, schedule, steady_start(community, schedule.recent_days, layout), layout)
    shares = _by_step(steps.during, steps.at_end, steps.times, layout)
    shares = {name: shares.get(name, jnp.zeros_like(shares[STATES[0]])) for name in TOTALS}
    sums = {name: population * (each if by_age else each[:, 0]) for name, each in shares.items()}
    totals = sums | {name: sums[name] / layout.step for name in AVERAGED}
    people = sum(totals[name] for name in STATES)
    found = rates(totals | {name: sums[name] * DAYS_PER_YEAR / layout.step for name in COUNTS}, people)
    found["force_of_infection_per_year"] = community.numbers.infection_probability_per_bite * found["eir"]
    found |= {"people": people, "treated_episodes": sums["treated_bite_infections"] + sums["treated_relapses"]}
    found |= {name: totals[name] for name in TOTALS if name not in HIDDEN}
    found |= _by_step(dict(zip(MOSQUITOES, steps.mosquitoes.T / layout.step, strict=True)), {}, steps.times, layout)
    return Prediction(jnp.asarray(layout.times[layout.times >= 0][:-1]), found)


def _is_after(days: Any, first: Any) -> Any:
    return days > first - 1


def _require_days_from(first: int, given: Sequence[Intervention], setting: Setting, place: str, remedy: str) -> None:
    """A round is held at the end of its day, so a traced day may be a little before the first."""
    for position, each in enumerate(given, 1):
        with at(f"{place}, intervention {position} ({each.kind})"):
            if breaks(_is_after, days := days_of_rounds(each, setting.start_date), first):
                raise InputError(f"day {np.min(days):g} is before day {first}. {remedy}.")


def _doubts(setting: Setting, arm: Arm, layout: Layout) -> list[str]:
    """The setting is not traced. The doubts of a policy need its numbers too, and whole days."""
    given = arm.with_current(setting)
    if is_traced(given) or any(np.any(np.mod(days_of_rounds(each, setting.start_date), 1)) for each in given):
        return limits.doubts(setting, {})
    setting, arm = known_setting(setting), arm.known(setting.start_date)
    given = arm.with_current(setting)
    factors = practice.factor_on(np.arange(DAYS_PER_YEAR * layout.years), "transmission", given)
    return (
        limits.doubts(setting, {}, factors)
        + limits.layout_doubts(setting, [given], layout)
        + regimen_doubts([setting.current_regimen, *regimens_of(given)])
        + doubts([arm], setting, has_imports=setting.imported_per_1000_per_year > 0)
    )


@takes_whole_floats
def predict(
    setting: Setting,
    policy: Any = None,
    *,
    years: int = 10,
    age_bands: Sequence[float] | None = None,
    burn_in_years: int = 15,
    resolution: int = 1,
) -> Prediction:
    """Predict a community's course under one policy, by the mean field, as arrays.

    This is the kernel of `simulate(method="mean_field")`. It works under `jax.jit`, `jax.vmap`, `jax.grad` and
    `jax.jacfwd` in any number of the setting or the policy, and is smooth in the days of rounds. Other values compile
    nothing anew. The mean field has no maternal immunity or `vector_control_drug_correlation`, so the derivatives in
    those are 0.

    Args:
        setting: The community. It starts in its steady state, at its `target_eir` and under its current regimen.
        policy: A `Policy`, or a regimen or its key. By default the current practice goes on. A round after the last
            year does nothing.
        years: The number of years after the change of policy.
        age_bands: The ages, in years, at which a new band begins, such as [5, 15]. They cannot be traced.
        burn_in_years: The years before the change in which the setting's `current_interventions` may fall. They are
            run only if it has any, and fewer are quicker.
        resolution: The fineness of the grid, from 1 to 4. The steps last 5 days divided by this.

    Returns:
        The prediction, from day 0 on. Each quantity has the name and the unit of its column in `Simulation.yearly`,
        such as `pcr_prevalence`, `clinical_incidence`, `treated_episodes` or `g6pd_tests`. Incidences and `eir` are per
        person per year, so their mean over a year's steps is that year's. Counts are among the setting's `population`.
        With age bands, the quantities of people have a last axis for the bands.

    Examples:
        >>> import jax
        >>> import vivax_jax as vx
        >>> def cases(coverage):
        ...     nets = vx.community.BedNets(days=[0], coverage=coverage)
        ...     policy = vx.community.Policy("nets", interventions=[nets])
        ...     return vx.community.predict(vx.community.Setting(), policy, years=2).clinical_incidence.mean()
        >>> bool(jax.grad(cases)(0.5) < 0)
        True
    """
    if not isinstance(setting, Setting):
        raise InputError(f"setting must be a vx.community.Setting; got a {type(setting).__name__}.")
    arm, *others = as_arms(CURRENT if policy is None else policy)
    if others:
        raise InputError("predict takes one policy. Call it for each, or use simulate(method='mean_field').")
    plan.require_lengths(years, burn_in_years, resolution)
    bands = plan.checked_bands(age_bands, setting)
    current, given = setting.current_interventions, arm.with_current(setting)
    plan.require_efficacies([setting.current_regimen, *regimens_of(given)])
    with Verdict(setting, *given) as verdict:
        limits.require_representable(setting, bands)
        biology.larval_equilibrium(setting)
        _require_days_from(
            -DAYS_PER_YEAR * burn_in_years, current, setting, CURRENT_INTERVENTIONS, "Raise burn_in_years"
        )
        _require_days_from(
            0, arm.interventions, setting, f"Policy {arm.name!r}", "Put the past in the setting's current_interventions"
        )
    layout = layout_for(
        setting, given, years=years, burn_in_years=burn_in_years, resolution=resolution, age_bands=bands
    )
    if not is_traced(setting):
        warn_of(_doubts(setting, arm, layout) + limits.band_doubts(setting.target_eir, bands, resolution))
    community, schedule = community_of(setting), schedule_of(setting, given)
    # NaN ends the search for the equilibrium at once, where an invalid value could hold up its whole batch.
    community = community._replace(
        numbers=community.numbers._replace(target_eir=verdict.on(community.numbers.target_eir))
    )
    return verdict.on(_predict(community, schedule, float(setting.population), layout, age_bands is not None))
