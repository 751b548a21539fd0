"""The within-host terms of Anwar et al. (2024), as functions of integrals over the history of bites.

The bites of one day are described by three chances, H, A and P. With ⟨f⟩ = ∫ λ(τ) f dτ, u = 1 + νA and
v = 1 + ν(A + H), a person has no blood-stage infection with chance B = exp −⟨1 − (1 − P)/u⟩, and no parasites at
all with chance Z = exp −⟨1 − (1 − P)/v⟩. Everything here acts on each element of arrays that broadcast.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from vivax_jax.numerics.bounds import moved_within
from vivax_jax.numerics.decay import fraction_lost, mean_remaining
from vivax_jax.transmission.parameters import Setting

_ROUNDING = 1e-9


class Chances(NamedTuple):
    """For one bite: that a hypnozoite is dormant (H) or an ongoing relapse (A), and that the primary goes on (P)."""

    dormant: Any
    relapsing: Any
    primary: Any


NEW_BITE = Chances(1.0, 0.0, 1.0)


class Integrals(NamedTuple):
    """⟨·⟩ of what `integrands` returns. B = exp(−blood) and Z = B exp(−latent)."""

    blood: Array
    latent: Array
    single_without: Array
    single: Array
    last_hypnozoite: Array
    hypnozoites: Array


class Terms(NamedTuple):
    """p₁ and p₂, that someone in I has one infection, without and with hypnozoites; k₁ and k_T, for someone in L."""

    recovery_without: Array
    recovery_with: Array
    last_hypnozoite: Array
    mean_hypnozoites: Array


class DoseIntegrals(NamedTuple):
    """⟨·⟩ of what `dose_integrands` returns. "Thinned" is after the radical cure, but before the blood-stage drug."""

    blood: Array
    latent: Array
    thinned_latent: Array
    thinned_liver: Array
    thinned_blood_only: Array
    blood_after: Array
    latent_after: Array


class DoseEffect(NamedTuple):
    """The shares of I and of L, as they were just before a dose, that it moves."""

    blood_to_susceptible: Array
    blood_to_liver: Array
    liver_to_susceptible: Array


def aged(chances: Chances, days: Float[ArrayLike, "..."], setting: Setting) -> Chances:
    """Solve H' = −(α + μ) H, A' = α H − γ A and P' = −γ P over `days` ≥ 0."""
    leaving, recovery = setting.activation_rate + setting.hypnozoite_death_rate, setting.recovery_rate
    waiting, lasting = jnp.exp(-leaving * days), jnp.exp(-recovery * days)
    # One branch for both factors, so that the derivative is right where the two rates are equal.
    slower = leaving < recovery
    gap = jnp.where(slower, recovery - leaving, leaving - recovery)
    activated = setting.activation_rate * days * jnp.where(slower, waiting, lasting) * mean_remaining(gap * days)
    return Chances(
        chances.dormant * waiting, chances.relapsing * lasting + chances.dormant * activated, chances.primary * lasting
    )


def dosed(chances: Chances, blood_efficacy: ArrayLike, liver_efficacy: ArrayLike) -> Chances:
    spared = 1 - blood_efficacy
    return Chances(chances.dormant * (1 - liver_efficacy), chances.relapsing * spared, chances.primary * spared)


def integrands(chances: Chances, setting: Setting) -> Integrals:
    """Each is written without a difference of near-equal numbers."""
    dormant, relapsing = (setting.hypnozoites_per_bite * chance for chance in chances[:2])
    over_u, over_v = 1 / (1 + relapsing), 1 / (1 + relapsing + dormant)
    ongoing, hidden = chances.primary + relapsing, dormant * (1 - chances.primary)
    return Integrals(
        blood=ongoing * over_u,
        latent=hidden * over_u * over_v,
        single_without=(ongoing + chances.primary * dormant) * over_v**2,
        single=ongoing * over_u**2,
        last_hypnozoite=hidden * over_v**2,
        hypnozoites=hidden * over_u**2,
    )


def _ratio(top: Array, bottom: Array, limit: ArrayLike) -> Array:
    """`limit` where nobody is left to condition on. The floor keeps derivatives, which square `bottom`, finite."""
    some = bottom > jnp.finfo(float).tiny ** (1 / 3)
    return jnp.where(some, top / jnp.where(some, bottom, 1.0), limit)


def _within(value: Array, low: ArrayLike, high: ArrayLike, slack: ArrayLike = _ROUNDING) -> Array:
    """Unlike `clip`, this keeps the whole derivative of a value on a bound, or past it by less than `slack`."""
    clipped = jnp.clip(value, low, high)
    return jnp.where(jnp.abs(value - clipped) < slack, moved_within(value, low, high), clipped)


def terms(integrals: Integrals, setting: Setting, cured: ArrayLike = False) -> Terms:
    """Equations 2 to 5 of the paper. Where they are 0/0, their limits for people who have just had a first bite.

    Among people just `cured` by a perfect drug, the limits are those of its rare failures, who keep one parasite.
    """
    most = 1 + setting.hypnozoites_per_bite
    alone = jnp.where(cured, 1.0, 1 / most)
    infected, carrying = fraction_lost(integrals.blood), fraction_lost(integrals.latent)
    clear, empty = jnp.exp(-integrals.blood), jnp.exp(-integrals.latent)
    single = _within(_ratio(clear * integrals.single, infected, 1.0), 0.0, 1.0)
    without = _within(_ratio(clear * empty * integrals.single_without, infected, alone), 0.0, single)
    last = _within(_ratio(empty * integrals.last_hypnozoite, carrying, alone), 0.0, 1.0)
    # The first bites after a cure put the mean on its upper bound, and interpolation a little past it.
    slack = jnp.where(cured, 1e-2 * most, _ROUNDING)
    mean = _ratio(integrals.hypnozoites, carrying, 1 / alone)
    mean = _within(mean, 1.0, (1 + jnp.abs(integrals.latent)) * most, slack)
    return Terms(without, single - without, last, mean)


def dose_integrands(
    chances: Chances, setting: Setting, blood_efficacy: ArrayLike, liver_efficacy: ArrayLike
) -> DoseIntegrals:
    """From the chances just before the dose."""
    thinned = dosed(chances, 0.0, liver_efficacy)
    before, after = integrands(chances, setting), integrands(dosed(thinned, blood_efficacy, 0.0), setting)
    dormant, relapsing = (setting.hypnozoites_per_bite * chance for chance in thinned[:2])
    return DoseIntegrals(
        blood=before.blood,
        latent=before.latent,
        thinned_latent=integrands(thinned, setting).latent,
        thinned_liver=dormant / (1 + dormant),
        thinned_blood_only=(relapsing / (1 + dormant) + chances.primary) / (1 + relapsing + dormant),
        blood_after=after.blood,
        latent_after=after.latent,
    )


def without_hypnozoites(integrals: DoseIntegrals, setting: Setting, liver_efficacy: ArrayLike) -> Array:
    """p, equation 6: the share of I left with no hypnozoite by a radical cure of this efficacy, which may be 0."""
    both = jnp.exp(-integrals.thinned_liver) * fraction_lost(integrals.thinned_blood_only)
    first_bite = 1 / (1 + setting.hypnozoites_per_bite * (1 - liver_efficacy))
    return _within(_ratio(both, fraction_lost(integrals.blood), first_bite), 0.0, 1.0)


def dose_effect(
    integrals: DoseIntegrals, setting: Setting, blood_efficacy: ArrayLike, liver_efficacy: ArrayLike
) -> DoseEffect:
    """Equations 6 to 8, under the setting's `blood_clearance`."""
    first_bite = 1 / (1 + setting.hypnozoites_per_bite * (1 - liver_efficacy))
    carrying, infected = fraction_lost(integrals.latent), fraction_lost(integrals.blood)
    emptied = _ratio(carrying - fraction_lost(integrals.thinned_latent), carrying, liver_efficacy * first_bite)
    if setting.blood_clearance == "per_person":
        freed = without_hypnozoites(integrals, setting, liver_efficacy) * blood_efficacy
        cleared = jnp.ones_like(freed) * blood_efficacy
    else:
        cleared = _within(_ratio(infected - fraction_lost(integrals.blood_after), infected, blood_efficacy), 0.0, 1.0)
        thinned, after = integrals.blood + integrals.thinned_latent, integrals.blood_after + integrals.latent_after
        freed = _ratio(fraction_lost(thinned) - fraction_lost(after), infected, blood_efficacy * first_bite)
        freed = _within(freed, 0.0, cleared)
    return DoseEffect(freed, cleared - freed, _within(emptied, 0.0, 1.0))
