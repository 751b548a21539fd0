"""What happens to a person on a day that is known in advance: treatment after a delay, washout, and a brood's waking.

Only a run that has one of these keeps the last fields of `Health`, and does this work.

Sleeping broods are the bits of one word, which is a ring of 32 periods of 16 days. A brood wakes as its period begins,
and takes the next free period if another has its own. Periods begin on different days for different people.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Int32

from vivax_jax.community.biology import CLINICAL, LM, SUSCEPTIBLE, TREATED
from vivax_jax.community.courses import NEVER, DrugRow
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.people import Health, as_float32, as_integer
from vivax_jax.community.individual.randomness import Purpose, uniform

UNSET = {"washout": NEVER, "waiting": 2 * NEVER, "sleeping": 0}

_PERIOD, _PERIODS = 16, 32


class Care(NamedTuple):
    """Of one day's patients."""

    drug: DrugRow
    delay: Any


def with_clocks(rows: Int32[np.ndarray, "people words"]) -> np.ndarray:
    """Records of health, with none set."""
    return np.insert(rows, [rows.shape[1] - 1] * len(UNSET), list(UNSET.values()), axis=1)


def _turned(ring: Array, periods: Array) -> Array:
    """So that the bit for that period is the lowest."""
    by = periods % _PERIODS
    return lax.shift_right_logical(ring, by) | (ring << (_PERIODS - by))


def _own_days(day: Array, people: Array) -> Array:
    return day + people % _PERIOD


def next_due(health: Health, people: Array) -> Array:
    """The first day after `health.updated` on which any clock runs out."""
    period = _own_days(health.updated, people) // _PERIOD
    ahead = _turned(health.sleeping, period)
    waking = _PERIOD * (period + lax.population_count((ahead & -ahead) - 1)) - people % _PERIOD
    return jnp.minimum(jnp.where(ahead == 0, NEVER, waking), jnp.minimum(health.washout, health.waiting >> 1))


def kind_of_bite(keys: Array, people: Array, values: Constants) -> tuple[Array, Array]:
    """Whether a bite's brood would sleep, and whether the bite would then cause no infection at first."""
    variate, share = uniform(keys, Purpose.EVENT, people), values["long_latency_share"]
    return variate < share, variate < share * values["silent_bite_share"]


def washout_day(drug: DrugRow, day: Array, protection_days: Array, keys: Array, people: Array) -> Array:
    days = drug.median_days * jnp.exp(drug.log_sd * ndtri(uniform(keys, Purpose.SEVERITY, people)))
    days = jnp.maximum(as_integer(days + 0.5), jnp.maximum(protection_days, 1))
    return jnp.where(drug.median_days > 0, jnp.minimum(day + days, NEVER - 1), NEVER)


def wakes(health: Health, people: Array) -> Array:
    """Whether a sleeping brood's infection reaches the blood on the day `health.updated`."""
    return (_turned(health.sleeping, _own_days(health.updated, people) // _PERIOD) & 1) > 0


def after_sleep(health: Health, falls_asleep: Array, keys: Array, people: Array, values: Constants) -> Health:
    """Without any brood that woke today, and with any new one."""
    period, within = jnp.divmod(_own_days(health.updated, people), _PERIOD)
    ahead = _turned(health.sleeping, period)
    # Rounding to a period adds to the spread.
    spread = jnp.sqrt(jnp.maximum(values["long_latency_sd"] ** 2 - _PERIOD**2 / 12, 0))
    wait = values["long_latency"] + spread * ndtri(uniform(keys, Purpose.LIFESPAN, people))
    free = ~ahead & (-1 << jnp.clip(as_integer((as_float32(within) + wait) / _PERIOD + 0.5), 1, _PERIODS - 1))
    return health._replace(sleeping=_turned((ahead & ~1) | jnp.where(falls_asleep, free & -free, 0), -period))


def after_care(
    before: Health, after: Health, treated: Array, protection_days: Array, care: Care, keys: Array, people: Array
) -> Health:
    """A state that ends by a clock does not end by chance. A cure is settled at once, even if treatment is not."""
    day, waited = before.updated, before.waiting < UNSET["waiting"]
    state = jnp.where((before.washout < NEVER) & (after.state == SUSCEPTIBLE), before.state, after.state)
    state = jnp.where(day >= before.washout, SUSCEPTIBLE, state)
    has_ended = day >= before.waiting >> 1
    state = jnp.where(waited, jnp.where(has_ended, jnp.where(before.waiting & 1, TREATED, LM), CLINICAL), state)

    delay, is_cleared = as_integer(care.delay + uniform(keys, Purpose.CLEARANCE, people)), after.state == TREATED
    washout, waits = washout_day(care.drug, day + delay, protection_days, keys, people), treated & (delay > 0)
    return after._replace(
        state=jnp.where(waits, CLINICAL, state),
        waiting=jnp.where(waits, 2 * (day + delay) + is_cleared, jnp.where(has_ended, UNSET["waiting"], after.waiting)),
        washout=jnp.where(treated & is_cleared, washout, jnp.where(day >= after.washout, NEVER, after.washout)),
        bitten_from=after.bitten_from + delay * (after.bitten_from != before.bitten_from),
    )
