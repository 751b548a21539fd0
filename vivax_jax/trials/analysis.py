"""The tests of a two-arm trial, built up day by day from counts. A pair is the control and then the treatment."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

Pair = Float[Array, "2 *trials"]
Each = Float[Array, "*trials"]


class Tally(NamedTuple):
    """Each arm's Kaplan-Meier estimate with Greenwood's sum, and the log-rank test's sums for the control arm."""

    free: Pair
    greenwood: Pair
    excess: Each
    variance: Each


def empty_tally(shape: tuple[int, ...]) -> Tally:
    return Tally(jnp.ones((2, *shape)), jnp.zeros((2, *shape)), jnp.zeros(shape), jnp.zeros(shape))


def with_day(tally: Tally, at_risk: Pair, recurred: Pair) -> Tally:
    hazard = recurred / jnp.maximum(at_risk, 1)
    everyone, events = at_risk[0] + at_risk[1], recurred[0] + recurred[1]
    share = at_risk[0] / jnp.maximum(everyone, 1)
    return Tally(
        tally.free * (1 - hazard),
        tally.greenwood + hazard / jnp.maximum(at_risk - recurred, 1),
        tally.excess + recurred[0] - events * share,
        tally.variance + events * share * (1 - share) * (everyone - events) / jnp.maximum(everyone - 1, 1),
    )


def _score(estimate: Each, variance: Each) -> Each:
    """0 where the data show no variation, so that such a trial proves nothing."""
    return jnp.where(variance > 0, estimate / jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def log_rank_score(tally: Tally) -> Each:
    """Like every score here, it is about standard normal under the null hypothesis, and positive for a benefit."""
    return _score(tally.excess, tally.variance)


def risk_difference_score(tally: Tally, margin: Float[Array, ""]) -> Each:
    """Against the treatment's risk being `margin` above the control's. With no losses, this is Wald's test."""
    variances = tally.free**2 * tally.greenwood
    return _score(tally.free[1] - tally.free[0] + margin, variances[0] + variances[1])


def pooled_score(tally: Tally, enrolled: Pair) -> Each:
    """For arms without losses."""
    free = (enrolled[0] * tally.free[0] + enrolled[1] * tally.free[1]) / (enrolled[0] + enrolled[1])
    return _score(tally.free[1] - tally.free[0], free * (1 - free) * (1 / enrolled[0] + 1 / enrolled[1]))
