"""Simulate a campaign many times, for its chance of elimination."""

from dataclasses import replace
from typing import Literal, get_args

import jax
import numpy as np

from vivax_jax._checks import require_choice, require_count, require_seed
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference.chunks import in_chunks
from vivax_jax.inference.devices import vectorises
from vivax_jax.numerics.random import seeded
from vivax_jax.transmission import exact, history, leap, simulate_limits
from vivax_jax.transmission.draws import digest, require_untraced
from vivax_jax.transmission.equilibrium import equilibria
from vivax_jax.transmission.parameters import (
    HORIZON,
    Campaign,
    Setting,
    State,
    broadcast_draws,
    describe,
    draw_count,
    no_rounds,
)
from vivax_jax.transmission.simulate_result import Simulation, simulation_of
from vivax_jax.transmission.stochastic_counts import COMPARTMENTS, Batch, Study, steady_origin
from vivax_jax.transmission.stochastic_steps import lay_out, padded_days, reported_days
from vivax_jax.transmission.stochastic_tally import Tally

Method = Literal["tau_leap", "exact"]

MOST_REPLICATES = 10**7  # over all draws

_INPUT_BYTES = 3200  # of one batch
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
    campaign = no_rounds() if campaign is None else campaign
    draws = draw_count(setting, campaign) or 1
    require_untraced("simulate", setting, campaign, start)
    require_count("replicates", replicates, most=MOST_REPLICATES // draws)
    require_seed(seed)
    require_choice("method", method, get_args(Method))
    if not jax.config.read("jax_enable_x64"):
        raise InputError("Simulation needs double precision. Unset JAX_ENABLE_X64, or set it to 1.")
    rounds, per_day = np.asarray(campaign.days), simulate_limits.steps_a_day(step)
    days = reported_days(*simulate_limits.span(rounds, start, horizon))
    # The readings and the rounds travel apart, as values, so that they do not select the compiled code.
    plain = replace(setting, blood_clearance="per_person", mosquito_births="branching")
    settings, drugs = broadcast_draws(plain, replace(campaign, days=no_rounds().days), draws)
    simulate_limits.require_countable(settings, start, method, per_day)
    if method == "exact":
        places = exact.places_for(int(settings.population.max()))
        run, block_steps, size = exact.exact(places), exact.BLOCK_STEPS, exact.replicates_in_a_batch(places)
    else:
        places, run, block_steps, size = 0, leap.leap, leap.BLOCK_STEPS, leap.REPLICATES
    batch_bytes = 4 * size * (padded_days(len(days)) * len(COMPARTMENTS) + places * block_steps)
    per_device = max(_ACCELERATOR_BYTES // batch_bytes, 1) if vectorises() else 1
    working = 3 * batch_bytes * per_device * jax.device_count() + _INPUT_BYTES * draws * -(-replicates // size)
    simulate_limits.require_memory(draws, replicates, len(days), keep_trajectories, working)

    origin = equilibria(setting) if start is None else steady_origin(start)
    study = Study(
        lay_out(days[0], days[-1], rounds, per_day, block_steps),
        seeded(seed),
        per_person=np.bool_(setting.blood_clearance == "per_person"),
        regulated=np.bool_(setting.mosquito_births == "regulated"),
    )
    owners, firsts = (each.ravel() for each in np.mgrid[:draws, :replicates:size])
    owned = jax.tree.map(lambda leaf: np.asarray(leaf)[owners % len(leaf)], (settings, drugs, origin))
    batches = Batch._make((*owned, owners, firsts))
    tally, cut_short = Tally(draws, replicates, len(days), keep_trajectories), 0
    warn_once_if_cores_are_idle()
    for rows, done in in_chunks(
        run, batches, study, per_device=per_device, description="Simulating", progress=progress
    ):
        for draw, first, counts, steepest in zip(owners[rows], firsts[rows], *done, strict=True):
            tally.add(draw, first, counts[: len(days), :, : replicates - first])
            cut_short += int(np.sum(~(steepest[: replicates - first] <= 1)))

    options = {"method": method, "replicates": replicates, "seed": seed, "horizon": horizon, "step": step}
    inputs = {"setting": describe(setting), "campaign": describe(campaign), "start": start and describe(start)}
    result = simulation_of(tally, days, inputs, options, digest(setting, campaign, start))
    warn_of([*history.doubts(setting), *_doubts(result, rounds[rounds > days[-1]], cut_short)])
    return result


def _doubts(result: Simulation, late: np.ndarray, cut_short: int) -> list[str]:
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
    return doubts
