"""What follows a single bite (Mehra et al. 2024, E.1, E.6 and F)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from scipy.special import gammaln

from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.batches import LARGEST_BATCH, batch_log_pmf, batch_shape, batch_tail
from vivax_jax.hypnozoites.parameters import Hypnozoites, chance_of_any
from vivax_jax.hypnozoites.quantity import quantity

_NEGLIGIBLE = 1e-9
_RAISE_MAX_BATCH = "Bites with more than max_batch hypnozoites matter here, so raise it; or no bite relapses so often."


class BiteOutcomes(NamedTuple):
    primary: Float[Array, "*batch"]
    relapse: Float[Array, "*batch"]
    relapse_without_primary: Float[Array, "*batch"]
    two_or_more_given_any: Float[Array, "*batch"]


class RelapseGap(NamedTuple):
    mean_days: Float[Array, "*batch"]
    coefficient_of_variation: Float[Array, "*batch"]
    mean_days_longer_than_first: Float[Array, "*batch"]


@quantity()
def bite_outcomes(parasite: Hypnozoites) -> BiteOutcomes:
    """The chances of what one bite causes (F, thesis 3).

    Returns:
        `primary`, `relapse` (at least one), `relapse_without_primary`, and `two_or_more_given_any`: two or
        more blood infections, primary or relapse, from a bite that causes any.
    """
    sporozoites, dormant = parasite.sporozoites_per_bite, parasite.hypnozoites_per_bite
    anything, primary, relapse = (
        chance_of_any(parasite, mean) for mean in (sporozoites, sporozoites - dormant, dormant)
    )
    lone_hypnozoite = parasite.hypnozoite_fraction * jnp.exp(batch_log_pmf(parasite, sporozoites, 1)[1])
    return BiteOutcomes(primary, relapse, anything - primary, (relapse - lone_hypnozoite) / anything)


@quantity()
def relapse_within(parasite: Hypnozoites, days: ArrayLike) -> Float[Array, "*batch"]:
    """The chance that any of a bite's hypnozoites activates within `days` of it (F, thesis 2)."""
    return chance_of_any(parasite, parasite.hypnozoites_per_bite * -jnp.expm1(-parasite.activation_rate * days))


@quantity(in_turn=True, limit=f"A bite must leave some hypnozoites, and almost never more than {LARGEST_BATCH:,}.")
def relapse_gap(parasite: Hypnozoites, *, relapse: int = 1) -> RelapseGap:
    """The wait for a bite's m-th activation, from the one before or from the bite, given that it comes (E.1).

    With geometric batches its distribution is the same for every m = `relapse`.

    Returns:
        `mean_days`, `coefficient_of_variation`, and `mean_days_longer_than_first`, among the same bites.
    """
    mean = parasite.hypnozoites_per_bite
    chances = jax.nn.softmax(batch_log_pmf(parasite, mean, LARGEST_BATCH)[relapse:])
    chances *= jnp.where((mean > 0) & (chances[-1] * (1 + mean / batch_shape(parasite)) < _NEGLIGIBLE), 1, jnp.nan)
    left = jnp.arange(1.0, len(chances) + 1)
    wait, square, first = (chances @ each for each in (1 / left, 2 / left**2, 1 / (left + relapse - 1)))
    rate = parasite.activation_rate
    return RelapseGap(wait / rate, jnp.sqrt(square / wait**2 - 1), (wait - first) / rate)


class _Chain(NamedTuple):
    """The hypnozoites present just before each detectable relapse, from 1 up. Reaching 0 leaves the chain."""

    start: Float[Array, " counts"]
    step: Float[Array, "counts counts"]
    stop: Float[Array, " counts"]
    left_out: Float[Array, ""]


def _chain(parasite: Hypnozoites, masking_days: ArrayLike, max_batch: int) -> _Chain:
    """h → Binomial(h − 1, e^(−ηT))."""
    decay, counts = parasite.activation_rate * masking_days, jnp.arange(max_batch)
    log_factorials = jnp.asarray(gammaln(np.arange(max_batch + 1) + 1))
    others, kept = counts[:, None], counts + 1
    lost = jnp.maximum(others - kept, 0)
    log_lost = jnp.log(-jnp.expm1(-decay) + 1e-150)  # finite without masking, where its derivative is still right
    log_step = log_factorials[others] - log_factorials[kept] - log_factorials[lost] - decay * kept + lost * log_lost
    mean = parasite.hypnozoites_per_bite
    return _Chain(
        jnp.exp(batch_log_pmf(parasite, mean, max_batch)[1:]),
        jnp.where(kept <= others, jnp.exp(log_step), 0.0),
        jnp.exp(counts * log_lost),
        batch_tail(parasite, mean, max_batch + 1)[-1],
    )


@quantity(axis=("at_least", None), in_turn=True, limit=_RAISE_MAX_BATCH)
def detectable_relapses(
    parasite: Hypnozoites, max_relapses: int, *, masking_days: ArrayLike = 10, max_batch: int = 512
) -> Float[Array, "*batch relapses"]:
    """The chances that one bite causes at least 0, 1, ... `max_relapses` detectable relapses (E.6).

    An activation within `masking_days` of the last detected relapse goes unseen. Bites with more than
    `max_batch` hypnozoites are left out, and the result is NaN if their chance exceeds 1e-9.
    """
    chain = _chain(parasite, masking_days, max_batch)
    tail = lax.scan(lambda chances, _: (chances @ chain.step, chances.sum()), chain.start, length=max_relapses)[1]
    return jnp.concatenate([jnp.ones(1), tail]) * jnp.where(chain.left_out < _NEGLIGIBLE, 1, jnp.nan)


@quantity(limit=_RAISE_MAX_BATCH)
def detectable_gap_cdf(
    parasite: Hypnozoites,
    days: ArrayLike,
    *,
    relapse: int = 1,
    total_relapses: int | None = None,
    masking_days: ArrayLike = 10,
    max_batch: int = 512,
) -> Float[Array, "*batch"]:
    """The chance that a bite's i-th detectable relapse comes within `days` of the one before (E.6).

    The first (i = `relapse` = 1) is timed from the bite and is never masked. The chance is among bites
    with exactly `total_relapses` detectable relapses or, if that is left out, with at least i.
    `masking_days` and `max_batch` are as in `detectable_relapses`.
    """
    if total_relapses is not None and total_relapses < relapse:
        raise InputError(f"total_relapses must be at least relapse ({relapse}); got {total_relapses}.")
    chain = _chain(parasite, masking_days, max_batch)
    chances = lax.fori_loop(1, relapse, lambda _, before: before @ chain.step, chain.start)
    if total_relapses is not None:
        chances *= lax.fori_loop(relapse, total_relapses, lambda _, after: chain.step @ after, chain.stop)
    waited = jnp.maximum(jnp.asarray(days) - (masking_days if relapse > 1 else 0), 0)
    within = chances @ -jnp.expm1(-parasite.activation_rate * waited * jnp.arange(1, max_batch + 1)) / chances.sum()
    return within * jnp.where(chain.left_out < _NEGLIGIBLE * chances.sum(), 1, jnp.nan)
