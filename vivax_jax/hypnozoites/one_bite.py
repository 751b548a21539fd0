"""What follows a single bite (Mehra et al. 2024, E.1, E.6 and F)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from scipy.special import gammaln

from vivax_jax._checks import takes_whole_floats
from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.batches import LARGEST_BATCH, batch_log_pmf, batch_shape, batch_tail
from vivax_jax.hypnozoites.parameters import Hypnozoites, chance_of_any, mean_batch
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
    """Compute the chances of the blood infections that one bite can cause.

    See Appendix F, thesis 3, of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.

    Returns:
        A named tuple of four chances. `primary` is that of a primary infection, `relapse` of at least one relapse, and
        `relapse_without_primary` of a relapse but no primary infection. `two_or_more_given_any` is that of two or more
        blood infections, primary or relapse, from a bite that causes any. Given a fit, the result is a table of medians
        and 95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> round(float(vx.hypnozoites.bite_outcomes(parasite).relapse), 3)
        0.734
    """
    sporozoites, dormant = parasite.sporozoites_per_bite, mean_batch(parasite)
    anything, primary, relapse = (
        chance_of_any(parasite, mean) for mean in (sporozoites, sporozoites - dormant, dormant)
    )
    lone_hypnozoite = parasite.hypnozoite_fraction * jnp.exp(batch_log_pmf(parasite, sporozoites, 1)[1])
    return BiteOutcomes(primary, relapse, anything - primary, (relapse - lone_hypnozoite) / anything)


@quantity()
def relapse_within(parasite: Hypnozoites, days: ArrayLike) -> Float[Array, "*batch"]:
    """Compute the chance that any of one bite's hypnozoites activates within a given time.

    See Appendix F, thesis 2, of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        days: The number of days from the bite.

    Returns:
        The chance of at least one activation in that time. Given a fit, the result is a table of medians and 95%
        intervals instead.
    """
    return chance_of_any(parasite, mean_batch(parasite) * -jnp.expm1(-parasite.activation_rate * days))


@takes_whole_floats
@quantity(in_turn=True, limit=f"A bite must leave some hypnozoites, and almost never more than {LARGEST_BATCH:,}.")
def relapse_gap(parasite: Hypnozoites, *, relapse: int = 1) -> RelapseGap:
    """Describe the wait for one of a bite's activations, among the bites that have that many.

    The wait runs from the activation before, or from the bite for the first. With geometric batches its distribution is
    the same for every activation. See section E.1 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        relapse: Which activation is waited for, counting from 1.

    Returns:
        A named tuple of the wait's `mean_days`, its `coefficient_of_variation`, and `mean_days_longer_than_first`,
        which is by how much it exceeds the wait for the first activation among the same bites. Given a fit, the result
        is a table of medians and 95% intervals instead.
    """
    mean = mean_batch(parasite)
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
    mean = mean_batch(parasite)
    return _Chain(
        jnp.exp(batch_log_pmf(parasite, mean, max_batch)[1:]),
        jnp.where(kept <= others, jnp.exp(log_step), 0.0),
        jnp.exp(counts * log_lost),
        batch_tail(parasite, mean, max_batch + 1)[-1],
    )


@takes_whole_floats
@quantity(axis=("at_least", None), in_turn=True, limit=_RAISE_MAX_BATCH)
def detectable_relapses(
    parasite: Hypnozoites, max_relapses: int, *, masking_days: ArrayLike = 10, max_batch: int = 512
) -> Float[Array, "*batch relapses"]:
    """Compute the chances that one bite causes at least 0, 1, 2 and more relapses that can be detected.

    An activation soon after a detected relapse is hidden by it. See section E.6 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        max_relapses: The highest number of relapses whose chance is returned.
        masking_days: The number of days after a detected relapse during which another activation goes unseen.
        max_batch: The most hypnozoites in one bite that are allowed for. The result is NaN, with a warning, if larger
            batches are not negligible.

    Returns:
        An array whose last axis has the chances of at least 0, 1, ... `max_relapses` detectable relapses. Given a fit,
        the result is a table of medians and 95% intervals instead.
    """
    chain = _chain(parasite, masking_days, max_batch)
    tail = lax.scan(lambda chances, _: (chances @ chain.step, chances.sum()), chain.start, length=max_relapses)[1]
    return jnp.concatenate([jnp.ones(1), tail]) * jnp.where(chain.left_out < _NEGLIGIBLE, 1, jnp.nan)


@takes_whole_floats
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
    """Compute the chance that one of a bite's detectable relapses comes within a given time of the one before.

    The first relapse is timed from the bite, and nothing hides it. See section E.6 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        days: The longest gap that counts, in days.
        relapse: Which detectable relapse ends the gap, counting from 1.
        total_relapses: If given, the chance is among the bites with exactly this many detectable relapses. By default
            it is among those with at least `relapse` of them.
        masking_days: The number of days after a detected relapse during which another activation goes unseen.
        max_batch: The most hypnozoites in one bite that are allowed for. The result is NaN, with a warning, if larger
            batches are not negligible.

    Returns:
        The chance that the gap is at most `days`. Given a fit, the result is a table of medians and 95% intervals
        instead.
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
