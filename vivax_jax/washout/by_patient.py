"""The built-in models when each patient has parameters of their own, so that no two share a curve.

With P the chance of still being protected, w the density of the washout and L(u, t) the cumulative hazard from u to t,

    U(t) = P(t) + S(t), where S(t) = ∫ w(u) exp(−L(u, t)) du from 0 to t                    no recurrence by t
    G    = S(a) (1 − exp(−L(a, b))) + ∫ w(u) (1 − exp(−L(u, b))) du from a to b             one between a and b

Each integral is by Gauss's rule in log time, over just the washouts that matter. Every term is positive.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from vivax_jax.numerics.decay import fraction_lost, mean_remaining
from vivax_jax.numerics.fusion import once
from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.washout.data import Trial
from vivax_jax.washout.parameters import Rates

_EARLIEST = 1e-300  # days, in place of 0
_TAIL = 36.0  # a rise in the squared score, beyond which washouts are left out
_NARROW = 0.1  # a window in log time, for which a few nodes are enough
# The panels crowd towards the end, where a high hazard leaves its only survivors. Each begins no further back than this
# share of the range, and this much log time. The first two shrink further as the hazard grows.
_SHARES, _REACHES, _SHRINKING = np.array(
    [[0, 0.1, 0.28, 0.5, 0.74, 1], [0, 0.08, 0.4, 1.6, 7, np.inf], [0, 1, 0.6, 0, 0, 0]]
)
_STEEP = 60  # a fall in the log of the chance to be spared, for each unit of log time
_NODES, _NARROW_NODES = 10, 6


class Intervals(NamedTuple):
    """Some of a trial's intervals. A recurrence came after `last_clear`."""

    patient: Any
    arm: Any
    last_clear: Any
    time: Any


@functools.lru_cache(maxsize=8)
def intervals_of(trial: Trial) -> dict[tuple[bool, str], Intervals]:
    """By whether they can relapse, and how they end."""
    table = trial.table[trial.table["time"] > 0]
    is_narrow = table["last_clear"] > table["time"] * np.exp(-_NARROW)
    ending = np.where(table["event"], np.where(is_narrow, "narrow", "wide"), "censored")
    return {
        (not cured, str(kind)): Intervals(*(rows[name].to_numpy() for name in Intervals._fields))
        for (cured, kind), rows in table.groupby([table["radical_cure"].to_numpy(), ending])
    }


def _exposure(rates: Rates, start: Array, end: Array) -> Array:
    """The cumulative hazard of relapse, for each unit of a risk group's rate."""
    gap, decay = end - start, rates.relapse_decay
    return jnp.exp(-decay * start) * gap * mean_remaining(decay * gap)


def _hazard(rates: Rates, start: Array, end: Array) -> Float[Array, "groups intervals"]:
    """The relapse rate has a row for each risk group, and none at all after radical cure."""
    relapses = rates.relapse_rate * _exposure(rates, start, end) if rates.relapse_rate.size else np.zeros((1, 1))
    return rates.infection_rate * (end - start) + relapses


def _washouts(rates: Rates, start: Array, end: Array, kind: str) -> tuple[Array, Array]:
    """Nodes in days, and their weights with the density. Derivatives pass through the density alone."""
    fixed = lax.stop_gradient(rates)
    mean, sd = fixed.washout_log_mean, fixed.washout_log_sd
    first, last = ((jnp.log(jnp.maximum(each, _EARLIEST)) - mean) / sd for each in (start, end))
    lowest = jnp.maximum(first, -jnp.sqrt(jnp.minimum(last, 0) ** 2 + _TAIL))
    if kind == "survivors":  # a late washout is rare, but spares a patient the hazard until then
        for _ in range(3):
            spared = _hazard(fixed._replace(relapse_rate=fixed.relapse_rate[-1:]), 0 * end, jnp.exp(mean + sd * last))
            last = jnp.minimum(last, jnp.sqrt(2 * spared[0] + _TAIL))
    else:
        last = jnp.minimum(last, jnp.sqrt(jnp.maximum(first, 0) ** 2 + _TAIL))
    span, last = once(lambda: (sd * (last - lowest), last))
    highest = fixed.infection_rate + fixed.relapse_rate.max(axis=0, initial=0) * jnp.exp(-fixed.relapse_decay * end)
    reaches = _REACHES[:, None] / jnp.maximum(end * highest / _STEEP, 1) ** _SHRINKING[:, None]
    edges = (
        jnp.stack([0 * span, span]) if kind == "narrow" else once(lambda: jnp.minimum(_SHARES[:, None] * span, reaches))
    )
    nodes, weights = (each[:, None, None] for each in legendre_rule(_NARROW_NODES if kind == "narrow" else _NODES))
    widths = jnp.diff(edges, axis=0)
    log_days = (mean + sd * last - edges[:-1] - nodes * widths).reshape(-1, len(end))
    density = jnp.exp(-(((log_days - rates.washout_log_mean) / rates.washout_log_sd) ** 2) / 2) / rates.washout_log_sd
    return jnp.minimum(jnp.exp(log_days), end), (weights * widths).reshape(log_days.shape) * density / np.sqrt(
        2 * np.pi
    )


def _integral(rates: Rates, start: Array, end: Array, kind: str) -> Float[Array, "groups intervals"]:
    """Over the washouts between two days, of the chance to be spared until the later, or else not to be."""

    def at_nodes() -> tuple[Array, Array, Any]:
        days, weights = _washouts(rates, start, end, kind)
        exposure = _exposure(rates, days, end) if rates.relapse_rate.size else 0.0
        return weights, rates.infection_rate * (end - days), exposure

    weights, infections, exposure = once(at_nodes)
    hazards = infections[:, None] + (rates.relapse_rate * exposure[:, None] if rates.relapse_rate.size else 0)
    return (weights[:, None] * (jnp.exp(-hazards) if kind == "survivors" else fraction_lost(hazards))).sum(axis=0)


def _chances(rates: Rates, own: Intervals, ending: str) -> Float[Array, "groups intervals"]:
    clear = own.time if ending == "censored" else own.last_clear
    susceptible = (clear > 0) * _integral(rates, 0 * clear, clear, "survivors")
    if ending == "censored":
        return susceptible + erfc((jnp.log(clear) - rates.washout_log_mean) / rates.washout_log_sd / np.sqrt(2)) / 2
    return susceptible * fraction_lost(_hazard(rates, clear, own.time)) + _integral(rates, clear, own.time, ending)


def chances(
    by_arm_and_patient: Rates, intervals: dict[tuple[bool, str], Intervals], scores: Any
) -> tuple[Float[Array, "intervals groups"], Array]:
    """The probability of each interval given the risk group, and whose it is."""
    found = []
    for (can_relapse, ending), own in intervals.items():
        rates = jax.tree.map(lambda each, own=own: each[own.arm, own.patient], by_arm_and_patient)
        factors = jnp.exp(jnp.outer(scores if can_relapse else scores[:0], rates.relapse_log_sd))
        by_group = _chances(rates._replace(relapse_rate=rates.relapse_rate * factors), own, ending)
        found.append(jnp.broadcast_to(by_group, (len(scores), len(own.time))).T)
    patients = [own.patient for own in intervals.values()]
    return jnp.concatenate([jnp.zeros((0, len(scores))), *found]), jnp.concatenate([jnp.zeros(0, int), *patients])
