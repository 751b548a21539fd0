"""Simulate a campaign many times, for its chance of elimination."""

import os
import warnings
from dataclasses import replace
from typing import Any, Literal, get_args

import jax
import numpy as np

from vivax_jax._checks import require_choice, require_count, require_one_number, require_positive, require_seed
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax.errors import InputError, ResultWarning
from vivax_jax.inference.devices import in_chunks, vectorises
from vivax_jax.numerics.random import seeded
from vivax_jax.transmission import exact, exact_people, leap
from vivax_jax.transmission.equilibrium import equilibria
from vivax_jax.transmission.parameters import (
    ANGULAR_FREQUENCY,
    HORIZON,
    LAST_DAY,
    Campaign,
    Setting,
    State,
    broadcast_draws,
    describe,
    draw_count,
)
from vivax_jax.transmission.simulate_result import Simulation, simulation_of
from vivax_jax.transmission.stochastic_counts import COMPARTMENTS, Batch, Study, steady_origin
from vivax_jax.transmission.stochastic_steps import lay_out, padded_days, reported_days
from vivax_jax.transmission.stochastic_tally import KEPT, Tally

Method = Literal["tau_leap", "exact"]

MOST_REPLICATES = 10**7  # over all draws
MOST_EXACT_PEOPLE = 10**6
MOST_MOSQUITOES = 10**9
MOST_STEPS_A_DAY = 100

_ACCELERATOR_BYTES = 2**30  # of the batches in hand on one device


def simulate(
    setting: Setting,
    campaign: Campaign | None = None,
    *,
    replicates: int = 1000,
    seed: int = 0,
    method: Method = "tau_leap",
    start: State | None = None,
    horizon: float = HORIZON,
    step: float = 1.0,
    keep_trajectories: bool = False,
    progress: bool | None = None,
) -> Simulation:
    """The chance that I + L + E_m + I_m reaches 0 (Anwar et al. 2024), and the spread of each compartment.

    Other numbers in the setting, and other rounds, efficacies and readings, reuse the compiled code.

    Args:
        setting: The place. With lists in it or in the campaign's efficacies, every draw is simulated.
        campaign: Left out or with no rounds, there is no treatment and the horizon runs from day 0.
        replicates: For each draw. A replicate depends only on the seed, its draw's place and its own number.
        seed: Fixes the random numbers.
        method: "tau_leap" is the paper's mean-field model. "exact" follows each person's hypnozoites and infections.
        start: Left out, the periodic equilibrium on the day before the first round.
        horizon: Days from the first round to the end.
        step: Days in a leap: 1, or a whole fraction such as 0.25. In the exact method only mosquitoes leap.
        keep_trajectories: Keep every replicate's daily counts, at 24 bytes a day.
        progress: Show a bar. Left out, only on a terminal.
    """
    campaign = Campaign([]) if campaign is None else campaign
    draws = draw_count(setting, campaign) or 1
    require_count("replicates", replicates, most=MOST_REPLICATES // draws)
    require_seed(seed)
    require_choice("method", method, get_args(Method))
    if not jax.config.read("jax_enable_x64"):
        raise InputError("Simulation needs double precision. Unset JAX_ENABLE_X64, or set it to 1.")
    rounds, per_day = np.asarray(campaign.days), _steps_a_day(step)
    days = reported_days(*_span(rounds, start, horizon))
    # The readings and the rounds travel apart, as values, so that they do not select the compiled code.
    plain = replace(setting, blood_clearance="per_person", mosquito_births="branching")
    settings, drugs = broadcast_draws(plain, replace(campaign, days=rounds[:0]), draws)
    _require_countable(settings, start, method, per_day)
    if method == "exact":
        places = exact.places_for(int(settings.population.max()))
        run, block_steps, size = exact.exact(places), exact.BLOCK_STEPS, exact.replicates_in_a_batch(places)
    else:
        places, run, block_steps, size = 0, leap.leap, leap.BLOCK_STEPS, leap.REPLICATES
    batch_bytes = 4 * size * (padded_days(len(days)) * len(COMPARTMENTS) + places * block_steps)
    per_device = max(_ACCELERATOR_BYTES // batch_bytes, 1) if vectorises() else 1
    _require_memory(draws, replicates, len(days), keep_trajectories, batch_bytes * per_device)

    origin = equilibria(setting) if start is None else steady_origin(start)
    study = Study(
        settings,
        drugs,
        jax.tree.map(lambda leaf: np.broadcast_to(leaf, (draws, *leaf.shape[1:])), origin),
        lay_out(days[0], days[-1], rounds, per_day, block_steps),
        seeded(seed),
        per_person=np.bool_(setting.blood_clearance == "per_person"),
        regulated=np.bool_(setting.mosquito_births == "regulated"),
    )
    batches = Batch(*(each.ravel() for each in np.mgrid[:draws, :replicates:size]))
    tally, cut_short = Tally(draws, replicates, len(days), keep_trajectories), 0
    warn_once_if_cores_are_idle()
    for rows, done in in_chunks(
        run, batches, study, per_device=per_device, description="Simulating", progress=progress
    ):
        for draw, first, counts, steepest in zip(batches.draw[rows], batches.first[rows], *done, strict=True):
            tally.add(draw, first, counts[: len(days), :, : replicates - first])
            cut_short += np.count_nonzero(~(steepest[: replicates - first] <= 1))

    options = {"method": method, "replicates": replicates, "seed": seed, "horizon": horizon, "step": step}
    inputs = {"setting": describe(setting), "campaign": describe(campaign), "start": start and describe(start)}
    result = simulation_of(tally, days, inputs, options)
    _warn_if_doubtful(result, rounds[rounds > days[-1]], cut_short)
    return result


def _steps_a_day(step: Any) -> int:
    require_one_number("step", step)
    require_positive("step", step)
    per_day = round(min(1 / float(step), MOST_STEPS_A_DAY))
    if abs(per_day * float(step) - 1) > 1e-3:
        raise InputError(
            f"step must be 1 day or a whole fraction of one, such as 0.5 or 0.1, down to {1 / MOST_STEPS_A_DAY:g}; "
            f"got {float(step):g}."
        )
    return per_day


def _span(rounds: np.ndarray, start: State | None, horizon: Any) -> tuple[float, float]:
    if start is not None and not isinstance(start, State):
        raise InputError(f"start must be a vx.transmission.State, or None for the equilibrium; got {start!r}.")
    require_one_number("horizon", horizon)
    require_positive("horizon", horizon)
    if float(horizon) > LAST_DAY:
        raise InputError(f"horizon must be at most {LAST_DAY:,} days; got {float(horizon):g}.")
    if start is None:
        # Branching mosquitoes wander from the start, so an earlier one would make the answer depend on the wait.
        begin = np.ceil(rounds[0]) - 1 if len(rounds) else 0.0
    else:
        begin = start.day
    first = rounds[0] if len(rounds) else max(begin, 0.0)
    if first < begin:
        raise InputError(f"The first round (day {first:g}) is before the start (day {begin:g}). Start earlier.")
    return begin, first + float(horizon)


def _step_too_long(who: str, rate: float, per_day: int) -> InputError:
    return InputError(
        f"Steps of {1 / per_day:g} days are too long: {who} leave a compartment at a rate of {rate:.3g} a day, and "
        f"rate × step must stay below 1. Check that the rates are per day, or shorten the step "
        f"(try step={10 ** -np.ceil(np.log10(rate)):g})."
    )


def _require_countable(draws: Setting, start: State | None, method: str, per_day: int) -> None:
    """Every leap must be a chance, and every count must fit its integer."""
    onward = np.maximum(draws.biting_rate * draws.transmission_to_mosquito, draws.sporogony_rate)
    if (rate := np.max(draws.mosquito_death_rate + onward)) > per_day:
        raise _step_too_long("mosquitoes", rate, per_day)
    if method == "tau_leap" and (rate := np.max(draws.recovery_rate)) > per_day:
        raise _step_too_long("people", rate, per_day)
    peak = draws.mosquitoes_per_person * np.exp(
        draws.mosquito_death_rate * draws.seasonal_amplitude / ANGULAR_FREQUENCY
    )
    if (most := np.max(peak * draws.population)) > MOST_MOSQUITOES:
        raise InputError(
            f"There would be {most:.2g} mosquitoes at the seasonal peak, and at most {MOST_MOSQUITOES:,} can be "
            "simulated. Lower population, or use the deterministic model."
        )
    if method != "exact":
        return
    if (people := np.max(draws.population)) > MOST_EXACT_PEOPLE:
        raise InputError(
            f"The exact method takes at most {MOST_EXACT_PEOPLE:,} people; got {people:,.0f}. Use tau_leap."
        )
    bite_rate = np.maximum(draws.biting_rate * draws.transmission_to_human * peak, start.past_bite_rate if start else 0)
    batch, leaving = draws.hypnozoites_per_bite, draws.activation_rate + draws.hypnozoite_death_rate
    hypnozoites = batch * (bite_rate / leaving + 20)  # the mean at the peak, and room for a rare batch
    infections = bite_rate * (1 + batch * draws.activation_rate / leaving) / draws.recovery_rate + 20 * batch
    if np.any((2 * hypnozoites > exact_people.MOST_HYPNOZOITES) | (2 * infections > exact_people.HYPNOZOITE)):
        raise InputError(
            "A person could carry more parasites than the exact method counts. Check that the rates are per day, "
            "or use tau_leap."
        )


def _require_memory(draws: int, replicates: int, days: int, keep: bool, batch_bytes: int) -> None:
    if not hasattr(os, "sysconf"):
        return
    total, one = draws * replicates, 4 * days * len(COMPARTMENTS)
    sketch = one * KEPT * (1 + (total // KEPT).bit_length())
    needed = sketch + keep * one * total + 32 * draws * days + 3 * batch_bytes * jax.device_count()
    if needed > 0.8 * (memory := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        remedy = "Leave out keep_trajectories, or take fewer replicates" if keep else "Take fewer days or draws"
        raise InputError(f"This would need {needed / 1e9:.3g} GB, and the machine has {memory / 1e9:.3g}. {remedy}.")


def _warn_if_doubtful(result: Simulation, late: np.ndarray, cut_short: int) -> None:
    doubts = []
    if cut_short:
        doubts.append(
            f"In {cut_short:,} replicates people were infected faster than once a step, which a leap cannot follow. "
            "Check that the rates are per day, or shorten the step (try step=0.1)."
        )
    if len(late):
        doubts.append(f"The round on day {late[0]:g} and any after it fall beyond the horizon, and have no effect.")
    elimination, replicates = result.summary().loc["elimination"], result.settings["replicates"]
    if elimination.get("noise_share", 0) > 0.5 and replicates < 100:
        doubts.append(
            f"With {replicates} replicates for each draw, most of the width of the interval is the simulation's "
            "own noise, not uncertainty in the parameters. Take at least 100 replicates."
        )
    for doubt in doubts:
        warnings.warn(doubt, ResultWarning, stacklevel=3)
