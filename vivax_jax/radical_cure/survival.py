"""The PvRM in closed form: time to a first recurrence, as pure functions of arrays.

Every patient starts with hypnozoites, relapses at rate F while carrying them, loses them at rate γ, and is
infected at rate λ. Nothing recurs during d days of prophylaxis. If a share h still carries them on day d,
then p = h F / (F + γ) would ever relapse, and with x = max(t − d, 0) the recurrence-free probability is

    Q(t) = exp(−λ x) (1 − p + p exp(−(F + γ) x)).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.numerics.bounds import larger
from vivax_jax.numerics.decay import mean_remaining

_LARGEST_EXPONENT = 80.0  # within single precision too


class Assumptions(NamedTuple):
    """Held fixed in a fit. They are arrays, the mechanism too, so that changing one never recompiles."""

    carriage_days: Any
    poor_metaboliser_fraction: Any
    leaky: Any


class Curve(NamedTuple):
    """d, λ, p and F + γ."""

    prophylaxis_days: Any
    infection_rate: Any
    relapsing: Any
    exit_rate: Any


def effect(efficacy: Any, needs_cyp2d6: Any, assumptions: Assumptions) -> Array:
    """e, the efficacy across good and poor metabolisers."""
    return efficacy * (1 - jnp.where(needs_cyp2d6, assumptions.poor_metaboliser_fraction, 0.0))


def curve(
    relapse_rate: Any, infection_rate: Any, effect: Any, prophylaxis_days: Any, assumptions: Assumptions
) -> Curve:
    loss_rate = 1 / assumptions.carriage_days
    carriers = jnp.where(assumptions.leaky, 1.0, 1 - effect) * jnp.exp(-loss_rate * prophylaxis_days)
    relapse_rate = jnp.where(assumptions.leaky, 1 - effect, 1.0) * relapse_rate
    exit_rate = relapse_rate + loss_rate
    return Curve(prophylaxis_days, infection_rate, carriers * relapse_rate / exit_rate, exit_rate)


def _at_risk(curve: Curve, day: Any) -> Array:
    return larger(day, curve.prophylaxis_days) - curve.prophylaxis_days


def log_free(curve: Curve, day: Any) -> Float[Array, "..."]:
    """log Q(day)."""
    days = _at_risk(curve, day)
    return jnp.log1p(curve.relapsing * jnp.expm1(-curve.exit_rate * days)) - curve.infection_rate * days


def incidence(curve: Curve, day: Any) -> Float[Array, "..."]:
    """1 − Q(day)."""
    return 0.0 - jnp.expm1(log_free(curve, day))  # not a bare minus, which prints as -0.0 during prophylaxis


def log_recurrence(curve: Curve, start: Any, end: Any, wanted: Any) -> Float[Array, "..."]:
    """log(Q(start) − Q(end)), without subtracting the two. Where not `wanted`, finite with a finite gradient."""
    before = _at_risk(curve, start)
    span = _at_risk(curve, end) - before
    others = (1 - curve.relapsing) * -jnp.expm1(-curve.infection_rate * span)
    # Without new infections a late relapse is all there is, and its chance would underflow.
    shift = lax.stop_gradient(jnp.where(others > 0, 0.0, curve.exit_rate * before))
    still_to_relapse = curve.relapsing * jnp.exp(shift - curve.exit_rate * before)
    relapsers = still_to_relapse * -jnp.expm1(-(curve.infection_rate + curve.exit_rate) * span)
    total = others * jnp.exp(jnp.minimum(shift, _LARGEST_EXPONENT)) + relapsers
    return jnp.log(jnp.where(wanted, total, 1.0)) - shift - curve.infection_rate * before


def causes(curve: Curve, start: Any, end: Any) -> tuple[Array, Array]:
    """The parts of Q(start) − Q(end) that are relapse and new infection, both without the factor exp(−λ x)."""
    before = _at_risk(curve, start)
    span = _at_risk(curve, end) - before
    still_to_relapse = curve.relapsing * jnp.exp(-curve.exit_rate * before)
    # The days at risk within the span, of those who would ever relapse and of the others
    relapsers = still_to_relapse * span * mean_remaining((curve.infection_rate + curve.exit_rate) * span)
    others = (1 - curve.relapsing) * span * mean_remaining(curve.infection_rate * span)
    return curve.exit_rate * relapsers, curve.infection_rate * (relapsers + others)


def log_genotyped_recurrence(curve: Curve, start: Any, end: Any, wanted: Any, weights: Any) -> Float[Array, "..."]:
    """As `log_recurrence`, with the two causes weighted by their genetic likelihoods, the last axis of `weights`."""
    relapse, infection = causes(curve, start, end)
    weighted = weights[..., 0] * relapse + weights[..., 1] * infection
    return jnp.log(jnp.where(wanted, weighted, 1.0)) - curve.infection_rate * _at_risk(curve, start)
