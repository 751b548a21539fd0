"""Simulate a campaign many times, for its chance of elimination."""

import math
from typing import Literal, get_args

import jax
import numpy as np
from jaxtyping import Bool

from vivax_jax._checks import require_choice, require_seed, takes_whole_floats
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax.errors import InputError, warn_of
from vivax_jax.transmission import history
from vivax_jax.transmission.draws import digest, require_untraced
from vivax_jax.transmission.parameters import (
    HORIZON,
    Campaign,
    Setting,
    State,
    describe,
    draw_count,
    has_effect,
    no_rounds,
    rounds_have_effect,
    untreated_draw_count,
)
from vivax_jax.transmission.stochastic import checks
from vivax_jax.transmission.stochastic.doubts import doubts_of_branching, doubts_of_leaps, doubts_of_run
from vivax_jax.transmission.stochastic.results import Simulation, simulation_of, with_warnings
from vivax_jax.transmission.stochastic.runs import Simulator
from vivax_jax.transmission.stochastic.steps import reported_days
from vivax_jax.transmission.stochastic.tally import Tally

Method = Literal["tau_leap", "exact"]

_LEAST_UNTREATED = 256  # replicates over all draws, which bound a chance of 0 below 1.5%
_LEAST_REGULATED = 1024  # likewise, which show a difference of 0.045 between two chances


def _simulator(
    setting: Setting,
    campaign: Campaign,
    replicates: int,
    seed: int,
    method: Method,
    start: State | None,
    horizon: float,
    step: float,
    keep_trajectories: bool,
    progress: bool | None,
) -> Simulator:
    draws = draw_count(setting, campaign) or 1
    require_untraced("simulate", setting, campaign, start)
    checks.require_replicates(replicates, draws)
    require_seed(seed)
    require_choice("method", method, get_args(Method))
    if not jax.config.read("jax_enable_x64"):
        raise InputError("Simulation needs double precision. Unset JAX_ENABLE_X64, or set it to 1.")
    per_day, days = checks.steps_a_day(step), reported_days(*checks.simulated_period(campaign, start, horizon))
    simulator = Simulator(setting, campaign, start, method, days, per_day, seed, progress)
    checks.require_memory(draws, replicates, len(days), keep_trajectories, simulator.working_bytes(draws, replicates))
    warn_once_if_cores_are_idle()
    return simulator


def outcomes_of(
    setting: Setting,
    campaign: Campaign,
    *,
    replicates: int,
    seed: int,
    horizon: float,
    step: float,
    progress: bool | None,
    method: Method = "tau_leap",
    start: State | None = None,
) -> Bool[np.ndarray, "2 draws replicates"]:
    """Whether each of the runs of `simulate` ends in each of the `OUTCOMES`, without a comparator or tables."""
    simulator = _simulator(setting, campaign, replicates, seed, method, start, horizon, step, False, progress)
    dosed = np.broadcast_to(rounds_have_effect(setting, campaign), draw_count(setting, campaign) or 1)
    regulated = setting.mosquito_births == "regulated"
    tally = simulator.run(dosed, replicates, regulated, "Simulating", controlled=has_effect(setting, campaign))
    warn_of(doubts_of_leaps(tally))
    return tally.outcomes


@takes_whole_floats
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
    """Simulate a campaign many times, for the chance that it eliminates the parasite.

    Elimination means that no person carries parasites in the blood or liver and no mosquito is infected (Anwar et al.
    2024). Interruption means that no local bite infects anyone in the last 1,095 days, which is the outcome to follow
    where infections are imported. Everyone who takes a course is assumed to complete it, unless the campaign's
    efficacies allow for missed doses.

    The result also holds the same place without the campaign, simulated from the same start and seed with about a
    quarter as many replicates. A campaign that does nothing, because its efficacies are 0 or it reaches nobody, gives
    the very same runs as no campaign. Branching mosquitoes are also compared with regulated ones, and a warning says if
    they change the answer.

    Later calls with other numbers in the setting, or other rounds and efficacies, usually reuse the compiled code.

    Args:
        setting: The people, mosquitoes and parasite. With lists in it or in the campaign's efficacies, every draw is
            simulated.
        campaign: The rounds and their efficacies. By default there is no treatment, and the horizon counts from day 0,
            or from the day of `start` if that is later.
        replicates: The number of random runs for each draw. A run depends only on the seed, the position of its draw
            and its own number.
        seed: The seed of the random numbers.
        method: The simulator. "tau_leap" is the paper's, which gives everyone in a compartment the average load of
            parasites. "exact" follows each person's hypnozoites and infections, at a cost that grows with the
            population.
        start: The state to begin from. By default, it is the untreated periodic equilibrium on the day before the first
            round, or on the first day of any earlier vector control.
        horizon: The number of days from the first round to the end. Rounds after that have no effect.
        step: The length of a step in days, which is 1 or a whole fraction such as 0.25. In the exact method only the
            mosquitoes move in steps.
        keep_trajectories: Whether to keep every replicate's daily counts, which take 24 bytes for each replicate and
            day.
        progress: Whether to show progress bars. By default, they are shown only on a terminal.

    Returns:
        A `Simulation`, with the chance of elimination and the spread of each count, with and without the campaign.

    Examples:
        >>> import vivax_jax as vx
        >>> tr = vx.transmission
        >>> village, campaign = tr.Setting(0.38, population=1000), tr.Campaign([300, 330, 360, 390])
        >>> result = tr.simulate(village, campaign, replicates=1000, seed=0, progress=False)
        >>> result.summary().loc["elimination", ["probability", "untreated_probability"]].round(1).tolist()
        [0.5, 0.0]
    """
    campaign = no_rounds() if campaign is None else campaign
    simulator = _simulator(
        setting, campaign, replicates, seed, method, start, horizon, step, keep_trajectories, progress
    )
    draws, rounds, days = draw_count(setting, campaign) or 1, np.asarray(campaign.days), simulator.days

    def fewer(least: int, among: int) -> int:
        """Replicates for each of `among` draws, in whole batches, since part of one takes as long."""
        total = draws * replicates
        return min(
            simulator.batch_size * math.ceil(max(least, total / 4) / among / simulator.batch_size), total // among
        )

    def without_campaign(regulated: bool, label: str) -> Tally:
        nobody = np.zeros(untreated_draw_count(setting), bool)
        return simulator.run(nobody, fewer(_LEAST_UNTREATED, len(nobody)), regulated, label, controlled=False)

    regulated, effective = setting.mosquito_births == "regulated", has_effect(setting, campaign)
    dosed = np.broadcast_to(rounds_have_effect(setting, campaign), draws)
    treated = simulator.run(dosed, replicates, regulated, "Simulating", controlled=effective, keep=keep_trajectories)
    untreated = without_campaign(regulated, "Without treatment") if effective else treated

    options = {"method": method, "replicates": replicates, "seed": seed, "horizon": horizon, "step": step}
    inputs = {"setting": describe(setting), "campaign": describe(campaign), "start": start and describe(start)}
    result = simulation_of(treated, untreated, days, inputs, options, digest(setting, campaign, start))
    doubts = [*history.doubts(setting), *doubts_of_run(result, treated, untreated, rounds[rounds > days[-1]])]
    if not regulated:
        pairs, label = {}, "With regulated mosquitoes"
        if effective:
            steady = simulator.run(dosed, fewer(_LEAST_REGULATED, draws), True, label, controlled=True)
            pairs["with the campaign"] = treated, steady
        if untreated.eliminated:
            pairs["without treatment"] = untreated, without_campaign(True, label)
        doubts += doubts_of_branching(pairs)
    warn_of(doubts)
    return with_warnings(result, doubts)
