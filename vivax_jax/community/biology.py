"""The model's formulas, written once for the equilibrium and for every engine (White et al. 2018).

Each takes a `Setting`, or anything else with the same numbers as attributes. It computes with JAX if any of its inputs
is JAX's, and otherwise with NumPy. None checks its inputs: a kernel does that once, with a `Verdict`. The season's
curve is in `scenario.season`, since other models share it.

Seeded results depend on the order of these operations, down to their rounding.
"""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special as jax_special
from scipy import special

from vivax_jax._checks import breaks
from vivax_jax.errors import InputError
from vivax_jax.scenario.g6pd import LEVELS, mean_by_sex

STATES = ("susceptible", "pcr_infected", "lm_infected", "untreated", "under_treatment", "protected")
SUSCEPTIBLE, PCR, LM, CLINICAL, TREATED, PROTECTED = range(len(STATES))
NEXT_STATE = {PCR: SUSCEPTIBLE, LM: PCR, CLINICAL: LM, TREATED: PROTECTED, PROTECTED: SUSCEPTIBLE}
DETECTED = {"pcr": (PCR, LM, CLINICAL, TREATED), "lm": (LM, CLINICAL, TREATED)}

_LEAST_IMMUNITY = 1e-300  # in place of 0, which has no logarithm
_LARGEST_POWER = 300  # of e; beyond it a derivative would overflow


class Behaviour(NamedTuple):
    """Rates per mosquito per day, which vector control changes."""

    biting_rate: Any
    death_rate: Any
    egg_laying_rate: Any


class Larvae(NamedTuple):
    """For each adult female."""

    early_larvae: Any
    late_larvae: Any
    pupae: Any
    capacity: Any  # of their habitat


def library(*values: Any) -> Any:
    """JAX's NumPy if any of the values is JAX's, and otherwise NumPy itself, which needs no compilation."""
    return jnp if any(isinstance(each, jax.Array) for each in values) else np


def _divided(amount: Any, setting: Any, name: str) -> Any:
    """By one of the setting's numbers. An engine may keep its reciprocal, which saves a division for each person."""
    return amount * setting.reciprocal(name) if hasattr(setting, "reciprocal") else amount / getattr(setting, name)


def _logistic_fall(height: Any, power: Any) -> Any:
    """height / (1 + exp(power)), without overflow."""
    if isinstance(power, jax.Array):
        return height / (1 + jnp.exp(jnp.minimum(power, _LARGEST_POWER)))
    return height * special.expit(-power)


def _hill(setting: Any, name: str, immunity: Any) -> Any:
    """A quantity that falls from its value without immunity to its value with full immunity."""
    full, none = getattr(setting, f"{name}_full_immunity"), getattr(setting, f"{name}_no_immunity")
    relative = _divided(library(immunity).maximum(immunity, _LEAST_IMMUNITY), setting, f"{name}_half_immunity")
    power = getattr(setting, f"{name}_hill_exponent") * library(relative).log(relative)
    return full + _logistic_fall(none - full, power)


def lm_probability(setting: Any, parasite_immunity: Any) -> Any:
    """The chance that an infection becomes detectable by microscopy."""
    return _hill(setting, "lm_probability", parasite_immunity)


def clinical_probability(setting: Any, clinical_immunity: Any) -> Any:
    """The chance that an infection which microscopy detects is clinical."""
    return _hill(setting, "clinical_probability", clinical_immunity)


def progression_rates(setting: Any, parasite_immunity: Any) -> dict[int, Any]:
    """By state, the rate per day of moving on to its `NEXT_STATE`. Protection is that of chloroquine alone."""
    return {
        PCR: 1 / _hill(setting, "pcr_duration", parasite_immunity),
        LM: _divided(1, setting, "lm_infection_duration"),
        CLINICAL: _divided(1, setting, "clinical_duration"),
        TREATED: _divided(1, setting, "treatment_duration"),
        PROTECTED: _divided(1, setting, "blood_stage_prophylaxis"),
    }


def infectivities(setting: Any) -> dict[int, Any]:
    """For each infected state, the chance of infecting a mosquito that bites."""
    return {
        PCR: setting.infectivity_pcr,
        LM: setting.infectivity_lm,
        CLINICAL: setting.infectivity_clinical,
        TREATED: setting.infectivity_treated,
    }


def _left_after(days: Any, setting: Any, time_scale: str) -> Any:
    power = _divided(-days, setting, time_scale)
    return library(power).exp(power)


def biting_reduction(setting: Any, age: Any) -> Any:
    """The share of an adult's bites that someone of this age, in days, is spared."""
    return setting.newborn_biting_reduction * _left_after(age, setting, "biting_age_scale")


def maternal_share(setting: Any, age: Any) -> Any:
    """The share of a newborn's maternal immunity that is left at this age, in days."""
    return _left_after(age, setting, "maternal_immunity_duration")


def g6pd_shares(setting: Any) -> Any:
    """The shares of males and of females (rows) with true activity up to 3 and up to 7 (columns)."""
    thresholds, below = np.array(LEVELS), []
    for genotype in ("normal", "heterozygous", "deficient"):
        score = (thresholds - getattr(setting, f"g6pd_{genotype}_mean")) / getattr(setting, f"g6pd_{genotype}_sd")
        below.append((jax_special if isinstance(score, jax.Array) else special).ndtr(score))
    by_sex = mean_by_sex(setting.g6pd_allele_frequency, below)
    return library(*by_sex).stack(by_sex)


def biting_rate(setting: Any) -> Any:
    """The bites on people per mosquito per day, without vector control."""
    return setting.human_blood_index / setting.gonotrophic_cycle


def larval_equilibrium(setting: Any) -> Larvae:
    """Without seasons or vector control. Call it within a `Verdict` if the setting may be traced."""
    early_days, early_death = setting.early_larva_duration, setting.early_larva_death_rate
    late_days, late_death = setting.late_larva_duration, setting.late_larva_death_rate
    crowding, pupa_days, death = setting.late_larva_crowding_factor, setting.pupa_duration, setting.mosquito_death_rate
    late = 2 * death * late_days * (1 + pupa_days * setting.pupa_death_rate)
    # The ratio of early larvae to late ones is the root of a quadratic.
    linear = crowding * late_death / early_death - early_days / late_days + (crowding - 1) * late_death * early_days
    constant = crowding * setting.egg_laying_rate * late_death * early_days / (early_death * late)
    ratio = -linear / 2 + library(linear, constant).sqrt(linear**2 / 4 + constant)
    surplus = ratio / (late_death * early_days) - 1 / (late_death * late_days) - 1
    if breaks(operator.gt, surplus, 0):
        raise InputError("These mosquitoes die faster than they breed. Raise egg_laying_rate, or lower a death rate.")
    capacity = late * crowding * (ratio + 1) / surplus
    return Larvae(early_larvae=ratio * late, late_larvae=late, pupae=2 * pupa_days * death, capacity=capacity)


def feeding_attempts(setting: Any, *, net: tuple[Any, Any], spray: tuple[Any, Any]) -> tuple[Any, Any]:
    """The chances that a mosquito which tries a person feeds and survives (w), and that it is turned away (v).

    The person's `net` and `spray` are each the chances of repelling and of killing. Spray's repellency counts twice in
    w, as in the authors' program.
    """
    (net_repels, net_kills), (spray_repels, spray_kills) = net, spray
    indoors, in_bed = setting.indoor_biting, setting.in_bed_biting
    past_spray = (1 - spray_repels) * (1 - spray_repels - spray_kills)
    feeding = 1 - (indoors - past_spray * (indoors - in_bed * (net_repels + net_kills)))
    feeding = library(feeding).where(feeding < 0, 0, feeding)  # by rounding; a maximum would halve the slope at 0
    return feeding, indoors * spray_repels + in_bed * (1 - spray_repels) * net_repels


def behaviour_under_control(setting: Any, *, feeding: Any, repelled: Any, repelled_survive: Any = True) -> Behaviour:
    """From the means of w and v over people, weighted by their shares of the bites."""
    human, foraging, usual_death = setting.human_blood_index, setting.foraging_duration, setting.mosquito_death_rate
    arrays = library(feeding, repelled, human, foraging, usual_death, setting.gonotrophic_cycle)
    resting = setting.gonotrophic_cycle - foraging
    success = arrays.maximum(1 - human + human * feeding, 1e-9)
    retry = arrays.minimum(human * repelled * repelled_survive, 1 - 1e-9)
    cycle = foraging / (1 - retry) + resting
    # Minus the log of the chance of surviving a cycle, and of the same without control
    usual = usual_death * setting.gonotrophic_cycle
    hazard = usual - arrays.log(success) + arrays.log1p(-retry * arrays.exp(-usual_death * foraging))
    death = hazard / cycle
    eggs = setting.egg_laying_rate * death / usual_death * arrays.expm1(usual) / arrays.expm1(hazard)
    return Behaviour(biting_rate=human * feeding / success / cycle, death_rate=death, egg_laying_rate=eggs)
