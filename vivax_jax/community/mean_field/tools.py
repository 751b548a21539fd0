"""Who has which net and which coat of spray, and what those do to mosquitoes. None of it depends on infection.

People are then divided into those with no protection and those with the same, so as to keep the mean and the variance
of the chance of being fed on. The variance matters: whoever is bitten most also infects most mosquitoes.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from vivax_jax.community import biology
from vivax_jax.community.biology import Behaviour
from vivax_jax.community.mean_field.grid import Ages, Grid
from vivax_jax.community.mean_field.inputs import Numbers, Schedule, ToolRounds
from vivax_jax.community.mean_field.timeline import Timeline
from vivax_jax.numerics.bounds import moved_within

_DISPOSITIONS = np.linspace(-8, 8, 257)
_WEIGHTS = np.exp(-(_DISPOSITIONS**2) / 2) / np.exp(-(_DISPOSITIONS**2) / 2).sum()
_SHARPEST = 0.997  # the greatest correlation that those nodes resolve
_NEARLY, _TRACE = 1e-12, 1e-30


class Division(NamedTuple):
    """In each step. Along the last axis are those without protection, and those with it."""

    mixing: Float[Array, "steps groups 2"]  # the share of each who were the other in the step before
    shares: Float[Array, "steps groups 2"]
    feeding: Float[Array, "steps groups 2"]  # the chance w, as a multiple of its mean over all bites


class _Held(NamedTuple):
    """By the round that it came from. The first stands for having none."""

    shares: Float[Array, "steps groups rounds+1"]
    by_disposition: Float[Array, "steps groups rounds+1"]  # the mean of the share times the disposition
    repels: Float[Array, "steps rounds+1"]
    kills: Float[Array, "steps rounds+1"]


def _earlier(ages: Ages, days: Array) -> Float[Array, "... groups groups"]:
    """The shares of each group (last axis) who were in each group so many days before. The rest were not yet born."""
    return -jnp.diff(ages.older_than(ages.edges + days[..., None]), axis=-2)


def _held(rounds: ToolRounds, count: Array, timeline: Timeline, ages: Ages) -> _Held:
    """`count` rounds have been held before each step."""
    steps, size = len(count), len(rounds.day)
    if not size:
        return _Held(
            jnp.ones((steps, len(ages.shares), 1)), jnp.zeros((steps, len(ages.shares), 1)), *jnp.zeros((2, steps, 1))
        )
    reach, given = rounds.reach, jnp.minimum(rounds.day + 1, timeline.times[-1])
    correlation = _SHARPEST * moved_within(reach.correlation, _NEARLY, 1)[:, None]
    threshold = ndtri(moved_within(reach.coverage, _NEARLY, 1 - _NEARLY))[:, None]
    chances = ndtr((threshold - jnp.sqrt(correlation) * _DISPOSITIONS) / jnp.sqrt(1 - correlation))

    def deliver(owners: Float[Array, "rounds groups nodes"], this: Any) -> tuple[Array, Array]:
        is_this, earlier, eligible, chance = this
        reached = jnp.outer(eligible, chance)
        owners = jnp.einsum("ba,rbz->raz", earlier, owners) * (1 - reached) + is_this[:, None, None] * reached
        return owners, owners @ np.stack([_WEIGHTS, _WEIGHTS * _DISPOSITIONS], axis=1)

    each = (
        np.eye(size),
        _earlier(ages, jnp.diff(given, prepend=given[0])),
        ages.between(reach.youngest, reach.oldest),
        chances,
    )
    after_each = lax.scan(deliver, jnp.zeros((size, len(ages.shares), len(_WEIGHTS))), each)[1]
    latest, middles = jnp.maximum(count - 1, 0), timeline.middles
    since = jnp.maximum(middles[:, None] - given, 0)
    lasting = jnp.clip(0.5 + (rounds.duration - since) / (timeline.lengths[:, None] + 1e-6), 0, 1)
    kept = (count > 0)[:, None] * lasting * jnp.exp(-rounds.loss_rate * since)

    def aged(step: tuple[Array, Array]) -> Float[Array, "2 groups rounds"]:
        """The owners after the latest round, in the groups that they have reached since."""
        latest, time = step
        return (_earlier(ages, time - given[latest])[..., None] * after_each[latest].T[:, :, None]).sum(axis=1)

    # Step by step, since a batch's tables for all steps at once would be most of its memory
    shares, by_disposition = lax.map(aged, (latest, middles)).swapaxes(0, 1) * kept[:, None]
    potency = jnp.exp(-rounds.waning_rate * since)

    def with_none(values: Array, none: Array) -> Array:
        return jnp.concatenate([none[..., None], values], axis=-1)

    return _Held(
        shares=with_none(shares, 1 - shares.sum(axis=-1)),
        by_disposition=with_none(by_disposition, -by_disposition.sum(axis=-1)),
        repels=with_none(rounds.lasting_repellency + rounds.waning_repellency * potency, jnp.zeros(steps)),
        kills=with_none(rounds.killing * potency, jnp.zeros(steps)),
    )


def delivered(rounds: ToolRounds, held: Array, ages: Ages) -> Float[Array, "steps groups"]:
    """The share of each group who get one at the end of each step."""
    reached = rounds.reach.coverage[:, None] * ages.between(rounds.reach.youngest, rounds.reach.oldest)
    return jnp.diff(held)[:, None] * jnp.pad(reached, [(1, 0), (0, 0)])[held[1:]]


def cover_of(schedule: Schedule, timeline: Timeline, grid: Grid, numbers: Numbers) -> tuple[Behaviour, Division, Array]:
    """In each step, the mosquitoes' behaviour, the people's division, and the share of each group who use a net."""
    ages, bites = grid.ages, (grid.shares * grid.biting).sum(axis=1)
    nets = _held(schedule.nets, timeline.held.nets[:-1], timeline, ages)
    sprays = _held(schedule.sprays, timeline.held.sprays[:-1], timeline, ages)
    feeding, repelled = biology.feeding_attempts(
        numbers,
        net=(nets.repels[:, :, None], nets.kills[:, :, None]),
        spray=(sprays.repels[:, None], sprays.kills[:, None]),
    )

    def mean(values: Array) -> Float[Array, "steps groups"]:
        """The correlation between the two dispositions is kept to first order, by Mehler's expansion."""
        apart = jnp.einsum("tan,tns,tas->ta", nets.shares, values, sprays.shares)
        together = jnp.einsum("tan,tns,tas->ta", nets.by_disposition, values, sprays.by_disposition)
        return apart + numbers.nets_spraying_correlation * together

    spared, square = (moved_within(mean((1 - feeding) ** power), 0, 1) for power in (1, 2))
    depth = jnp.clip(square / (spared + _TRACE), jnp.maximum(spared, 1e-3), 1)
    mean_feeding = 1 - spared @ bites
    behaviour = biology.behaviour_under_control(
        numbers,
        feeding=mean_feeding,
        repelled=mean(repelled) @ bites,
        repelled_survive=numbers.repelled_mosquitoes_survive,
    )
    covered = spared / depth
    gained = jnp.diff(covered, axis=0, prepend=covered[:1])
    mixing = jnp.maximum(-gained, 0) / (1 - covered + _NEARLY), jnp.maximum(gained, 0) / (covered + _TRACE)
    division = Division(
        mixing=jnp.stack(mixing, axis=-1),
        shares=jnp.stack([1 - covered, covered], axis=-1),
        feeding=jnp.stack([jnp.ones_like(depth), 1 - depth], axis=-1) / (mean_feeding[:, None, None] + _NEARLY),
    )
    return behaviour, division, nets.shares[..., 1:].sum(axis=-1)
