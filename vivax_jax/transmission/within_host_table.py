"""The within-host terms under a given history of bites, summed directly over that history."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Bool, Float

from vivax_jax._checks import as_float, require_non_negative, require_one_number
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.transmission import history
from vivax_jax.transmission.draws import require_untraced
from vivax_jax.transmission.parameters import (
    HIGHEST_BITE_RATE,
    LAST_DAY,
    Campaign,
    Setting,
    draw_count,
    no_rounds,
    partial_coverage,
)
from vivax_jax.transmission.within_host import (
    NEW_BITE,
    Chances,
    DoseEffect,
    aged,
    dose_effect,
    dose_integrands,
    dosed,
    integrands,
    terms,
    without_hypnozoites,
)

_COLUMNS = (
    "no_blood_stage",
    "no_parasites",
    "no_hypnozoites",
    "single_without_hypnozoites",
    "single_with_hypnozoites",
    "one_hypnozoite",
    "mean_hypnozoites",
    *DoseEffect._fields,
)
_POINTS = 2  # of Gauss quadrature, in a day or the part of one
_PADDING = 512


@jax.jit
def _along_history(
    setting: Setting,
    efficacies: tuple[Array, Array],
    past_bite_rate: Array,
    lengths: Float[Array, " spells"],
    bite_rates: Float[Array, " spells"],
    is_round: Bool[Array, " spells"],
) -> Float[Array, "spells columns"]:
    """The columns at the start of each spell of constant biting, before any round that opens it."""
    points, shares = map(jnp.asarray, legendre_rule(_POINTS))
    spell_of = np.concatenate([np.full(history.NODES, -1), np.repeat(np.arange(len(lengths)), _POINTS)])
    final_ages = jnp.concatenate([history.ages(setting), jnp.outer(lengths, points).ravel()])
    weights = [past_bite_rate * history.steady_weights(setting), jnp.outer(lengths * bite_rates, shares).ravel()]
    at_end_of_spell = aged(NEW_BITE, final_ages, setting)

    def advance(chances: Chances, spell: tuple[Array, ...]) -> tuple[Chances, Any]:
        number, length, given = spell
        bites = jnp.where(spell_of < number, jnp.concatenate(weights), 0.0)
        each = integrands(chances, setting), *(dose_integrands(chances, setting, *own) for own in (efficacies, (0, 0)))
        older = aged(dosed(chances, *(given * efficacy for efficacy in efficacies)), length, setting)
        following = jax.tree.map(lambda old, new: jnp.where(spell_of < number, old, new), older, at_end_of_spell)
        return following, jax.tree.map(lambda values: values @ bites, each)

    integrals, treated, untreated = lax.scan(advance, at_end_of_spell, (jnp.arange(len(lengths)), lengths, is_round))[1]
    chances = jnp.exp(-integrals.blood), jnp.exp(-integrals.blood - integrals.latent)
    effect = dose_effect(treated, setting, *efficacies)
    return jnp.stack([*chances, without_hypnozoites(untreated, setting, 0), *terms(integrals, setting), *effect], 1)


def within_host_terms(
    setting: Setting, bite_rates: Any, campaign: Campaign | None = None, *, past_bite_rate: float = 0.0
) -> pd.DataFrame:
    """Compute what one person is likely to carry, day by day, under a given history of bites.

    This is the within-host model of Anwar et al. (2024), in which a person can have several blood-stage infections at
    once. The person takes both drugs in every round. The columns, with the paper's symbols, are these.

    - `no_blood_stage` (B) and `no_parasites` (Z) are the chances of having no blood-stage infection, and of having no
      hypnozoite either.
    - Given blood-stage infection, `no_hypnozoites` (p) is the chance of carrying no hypnozoite.
      `single_without_hypnozoites` (p₁) and `single_with_hypnozoites` (p₂) are the chances of having exactly one
      infection, without and with hypnozoites.
    - Given hypnozoites only, `one_hypnozoite` (k₁) is the chance of carrying exactly one, and `mean_hypnozoites` (k_T)
      is their mean number.
    - `blood_to_susceptible` and `blood_to_liver` are the chances that a dose at that moment would leave someone with
      blood-stage infection free of parasites, or with hypnozoites only. `liver_to_susceptible` is the chance that it
      would clear someone with hypnozoites only.

    Args:
        setting: The parasite. Only its rates, `hypnozoites_per_bite` and `blood_clearance` matter, and it may not hold
            draws.
        bite_rates: The force of infection through each day from day 0, in bites that infect per person per day.
        campaign: The rounds, which must fall within the days of `bite_rates`. By default there are none, and the last
            three columns use the default efficacies.
        past_bite_rate: The force of infection through all the time before day 0, in the same unit.

    Returns:
        A table indexed by `day`. It has a row for the start of each day, for the end of the last, and for each round.
        The row of a round holds the values just before the dose.
    """
    campaign = no_rounds() if campaign is None else campaign
    if draw_count(setting, campaign):
        raise InputError("within_host_terms takes one number for each parameter. Call it once for each draw.")
    if partial_coverage(campaign) is not None or campaign.vector_control:
        raise InputError(
            "within_host_terms follows one person who takes every round, under the bite_rates given. Leave coverage "
            "and vector_control out of the campaign."
        )
    require_untraced("within_host_terms", setting, campaign, bite_rates, past_bite_rate)
    rates, rounds = np.asarray(as_float(bite_rates)), np.asarray(campaign.days)
    if rates.ndim != 1 or not 1 <= len(rates) <= LAST_DAY:
        raise InputError(f"bite_rates must list a rate for each of 1 to {LAST_DAY:,} days; got shape {rates.shape}.")
    require_non_negative("bite_rates", rates)
    require_one_number("past_bite_rate", past_bite_rate)
    require_non_negative("past_bite_rate", past_bite_rate)
    for name, value in {"bite_rates": rates, "past_bite_rate": past_bite_rate}.items():
        warn_if_implausible(name, value, "per day", most=HIGHEST_BITE_RATE)
    if np.any(rounds > len(rates)):
        raise InputError(f"A round on day {rounds[-1]:g} is after the {len(rates)} days of bite_rates. Extend them.")
    days = np.union1d(np.arange(len(rates) + 1), rounds)
    spells = np.diff(days), rates[days[:-1].astype(int)], np.isin(days[:-1], rounds)
    padded = (np.pad(each, (0, _PADDING - len(each) % _PADDING)) for each in spells)
    efficacies = campaign.blood_efficacy, campaign.liver_efficacy
    values = np.asarray(_along_history(setting, efficacies, as_float(past_bite_rate), *padded))[: len(days)]
    return pd.DataFrame(values, pd.Index(days.astype(int) if (days % 1 == 0).all() else days, name="day"), _COLUMNS)
