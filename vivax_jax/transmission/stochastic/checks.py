"""What `simulate` refuses, before any work."""

from typing import Any

import numpy as np

from vivax_jax._checks import require_count, require_one_number, require_positive
from vivax_jax._resources import available_memory
from vivax_jax.errors import InputError
from vivax_jax.transmission.parameters import (
    INTERRUPTION_DAYS,
    LAST_DAY,
    Campaign,
    Setting,
    State,
    warn_of_short_horizon,
)
from vivax_jax.transmission.rates import (
    force_of_infection,
    force_on_mosquitoes,
    importation_rate,
    peak_mosquito_density,
)
from vivax_jax.transmission.stochastic import exact_people
from vivax_jax.transmission.stochastic.counts import COMPARTMENTS
from vivax_jax.transmission.stochastic.tally import KEPT

MOST_EXACT_PEOPLE = 10**6
MOST_MOSQUITOES = 10**9
MOST_REPLICATES = 10**7  # over all draws
MOST_STEPS_A_DAY = 100


def require_replicates(replicates: Any, draws: int) -> None:
    require_count("replicates", replicates, most=MOST_REPLICATES // draws)


def require_time_to_interrupt(horizon: Any) -> None:
    require_one_number("horizon", horizon)
    require_positive("horizon", horizon)
    if horizon < INTERRUPTION_DAYS:
        raise InputError(
            f"Interruption means no local infection for {INTERRUPTION_DAYS:,} days, so the horizon must be at least "
            f"that long; got {horizon:g}."
        )


def steps_a_day(step: Any) -> int:
    require_one_number("step", step)
    require_positive("step", step)
    per_day = round(min(1 / float(step), MOST_STEPS_A_DAY))
    if abs(per_day * float(step) - 1) > 1e-3:
        raise InputError(
            f"step must be 1 day or a whole fraction of one, such as 0.5 or 0.1, down to {1 / MOST_STEPS_A_DAY:g}; "
            f"got {float(step):g}."
        )
    return per_day


def simulated_period(campaign: Campaign, start: State | None, horizon: Any) -> tuple[float, float]:
    if start is not None and not isinstance(start, State):
        raise InputError(f"start must be a vx.transmission.State, or None for the equilibrium; got {start!r}.")
    require_one_number("horizon", horizon)
    require_positive("horizon", horizon)
    if float(horizon) > LAST_DAY:
        raise InputError(f"horizon must be at most {LAST_DAY:,} days; got {float(horizon):g}.")
    warn_of_short_horizon(horizon, start)
    # Branching mosquitoes wander from the start, so an earlier one would make the answer depend on the wait.
    rounds = np.asarray(campaign.days)
    day_before = np.ceil(rounds[0]) - 1 if len(rounds) else 0.0
    controlled = [np.floor(float(each.day)) for each in campaign.vector_control if each.reduction > 0]
    begin = min([day_before, *controlled]) if start is None else start.day
    first = rounds[0] if len(rounds) else max(begin, 0.0)
    if first < begin:
        raise InputError(f"The first round (day {first:g}) is before the start (day {begin:g}). Start earlier.")
    return begin, first + float(horizon)


def _step_too_long(who: str, rate: float, per_day: int) -> InputError:
    return InputError(
        f"Steps of {1 / per_day:g} days are too long: {who} leave a compartment at a rate of {rate:.3g} a day, and "
        f"rate × step must stay below 1. Check that the rates are per day, or shorten the step "
        f"(--step, or step={10 ** -np.ceil(np.log10(rate)):g})."
    )


def require_countable(draws: Setting, start: State | None, method: str, per_day: int) -> None:
    """Every leap must be a chance, and every count must fit its integer."""
    onward = np.maximum(force_on_mosquitoes(draws, 1.0), draws.sporogony_rate)
    if (rate := np.max(draws.mosquito_death_rate + onward)) > per_day:
        raise _step_too_long("mosquitoes", rate, per_day)
    if method == "tau_leap" and (rate := np.max(draws.recovery_rate)) > per_day:
        raise _step_too_long("people", rate, per_day)
    peak = peak_mosquito_density(draws)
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
    at_peak = force_of_infection(draws, peak, 1.0) + importation_rate(draws)
    bite_rate = np.maximum(at_peak, start.past_bite_rate if start else 0)
    batch, leaving = draws.hypnozoites_per_bite, draws.activation_rate + draws.hypnozoite_death_rate
    hypnozoites = batch * (bite_rate / leaving + 20)  # the mean at the peak, and room for a rare batch
    infections = bite_rate * (1 + batch * draws.activation_rate / leaving) / draws.recovery_rate + 20 * batch
    if np.any((2 * hypnozoites > exact_people.MOST_HYPNOZOITES) | (2 * infections > exact_people.HYPNOZOITE)):
        raise InputError(
            "A person could carry more parasites than the exact method counts. Check that the rates are per day, "
            "or use tau_leap."
        )


def require_memory(draws: int, replicates: int, days: int, keep: bool, working: int) -> None:
    total, one = draws * replicates, 4 * days * len(COMPARTMENTS)
    sketch = 2 * one * min(total, KEPT) * (3 + (total // KEPT).bit_length())
    needed = sketch + keep * one * total + 48 * draws * days + working
    if needed > 0.8 * (memory := available_memory()):
        remedy = "Leave out keep_trajectories, or take fewer replicates" if keep else "Take fewer days or draws"
        raise InputError(f"This would need {needed / 1e9:.3g} GB, and the machine has {memory / 1e9:.3g}. {remedy}.")
