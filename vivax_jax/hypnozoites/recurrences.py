"""Blood infections, primary or relapse, under lifelong bites at a constant rate (Mehra et al. 2024, E.3, E.5)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import Range, as_optional_float, require_positive
from vivax_jax.hypnozoites.batches import Scalar, lifetime
from vivax_jax.hypnozoites.exposure import exposure_rule
from vivax_jax.hypnozoites.generating import Fate, Spans, log_generating_series
from vivax_jax.hypnozoites.parameters import Hypnozoites, chance_of_any, mean_batch
from vivax_jax.hypnozoites.quantity import quantity
from vivax_jax.numerics.compound import log_laplace

_NODES = 48
_require_a_day = Range(lambda x: (x >= 1) & (x < jnp.inf), "at least 1, since recurrences are counted by the day")


class Serology(NamedTuple):
    sensitivity: Float[Array, "*batch"]
    specificity: Float[Array, "*batch"]
    positive_predictive_value: Float[Array, "*batch"]
    false_omission_rate: Float[Array, "*batch"]


def _quiet_window(parasite: Hypnozoites, days: Scalar, clinical: Scalar) -> Scalar:
    """A₀ of the cohort likelihood, for one window with nothing clinical in it and nothing known after it."""
    one = jnp.ones(1)
    parasite, days, clinical = jax.tree.map(lambda each: each * one, (parasite, days, clinical))
    spans, fate = Spans(days, one, jnp.ones((1, 1), bool), one[None]), Fate(0 * one, 0 * one)
    return -log_generating_series(parasite, clinical, spans, fate, terms=1, counting=1, nodes=_NODES).constant[0]


def _bites_with_events(
    parasite: Hypnozoites, days: Float[Array, " spans"], clinical: ArrayLike = 1.0
) -> Float[Array, " spans"]:
    """E(L): the bites that cause a clinical event in a span of L days, per unit of bite rate."""

    def earlier_and_within(length: Scalar) -> Scalar:
        activating = mean_batch(parasite) * clinical * -jnp.expm1(-parasite.activation_rate * length)
        earlier = lifetime(parasite, activating) / parasite.activation_rate
        return earlier + _quiet_window(parasite, length, jnp.asarray(clinical))

    return jax.vmap(earlier_and_within)(days)


@quantity()
def no_recurrence_probability(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    days: ArrayLike,
    *,
    exposure_shape: ArrayLike | None = None,
    clinical_probability: ArrayLike = 1.0,
) -> Float[Array, "*batch"]:
    """Compute the chance that a person picked at random has no clinical infection in a given time.

    People have been bitten at a constant rate all their lives, and the bites go on. Both primary infections and
    relapses count. This is one minus equation E.22 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day. It is not the entomological
            inoculation rate (EIR), which also counts the bites that fail to infect.
        days: The length of the time, in days.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        clinical_probability: The chance that each primary infection or activation is clinical, from 0 to 1.

    Returns:
        The chance of no clinical infection in that time. Given a fit, the result is a table of medians and 95%
        intervals instead.
    """
    bites = _bites_with_events(parasite, jnp.atleast_1d(days), clinical_probability)[0]
    return jnp.exp(log_laplace(bites * bite_rate, as_optional_float(exposure_shape)))


@quantity(bite_rate=require_positive)
def next_recurrence_within(
    parasite: Hypnozoites, bite_rate: ArrayLike, days: ArrayLike, *, exposure_shape: ArrayLike | None = None
) -> Float[Array, "*batch"]:
    """Compute the chance that one blood infection is followed by another within a given time.

    People have been bitten at a constant rate all their lives, and the bites go on. Both primary infections and
    relapses count, and no drug protects after the first. See section E.5.1 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day, which must be positive. It is
            not the entomological inoculation rate (EIR), which also counts the bites that fail to infect.
        days: The last day that counts, in days from the first recurrence.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.

    Returns:
        The chance of another recurrence on days 1 to `days`, given one on day 0. Given a fit, the result is a table of
        medians and 95% intervals instead.
    """
    bites = _bites_with_events(parasite, jnp.array([1.0, days, jnp.asarray(days) + 1]))
    one, before, after = log_laplace(bites * bite_rate, as_optional_float(exposure_shape))
    return 1 - jnp.exp(before) * jnp.expm1(after - before) / jnp.expm1(one)


@quantity(bite_rate=require_positive, days=_require_a_day)
def different_batch_probability(
    parasite: Hypnozoites, bite_rate: ArrayLike, days: ArrayLike, *, exposure_shape: ArrayLike | None = None
) -> Float[Array, "*batch"]:
    """Compute the chance that two successive blood infections come from different bites.

    People have been bitten at a constant rate all their lives, and the bites go on. If λ E(L) is the mean number of
    bites that cause anything in L days, those that cause both infections d days apart, and nothing between, number λ (2
    E(d) − E(d − 1) − E(d + 1)). This replaces equation E.21 of Mehra et al. (2024), whose published values are lower.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day, which must be positive. It is
            not the entomological inoculation rate (EIR), which also counts the bites that fail to infect.
        days: The number of days between the two recurrences, which must be at least 1.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.

    Returns:
        The chance that no bite caused both, given a recurrence on day 0 and the next on day `days`. Given a fit, the
        result is a table of medians and 95% intervals instead.
    """
    bites = _bites_with_events(parasite, jnp.asarray(days) + jnp.array([-1.0, 0.0, 1.0])) * bite_rate
    shape = as_optional_float(exposure_shape)
    # People with nothing on the days between are the less exposed.
    bites = (bites - bites[0]) / (1 if shape is None else 1 + bites[0] / shape)
    _, one_end, either_end = -jnp.expm1(log_laplace(bites, shape))
    return 1 - (2 * bites[1] - bites[2]) / (2 * one_end - either_end)


@quantity(bite_rate=require_positive)
def serology(
    parasite: Hypnozoites,
    bite_rate: ArrayLike,
    *,
    window_days: ArrayLike = 270,
    exposure_shape: ArrayLike | None = None,
    test_sensitivity: ArrayLike = 1.0,
    test_specificity: ArrayLike = 1.0,
    mean_of_individuals: bool = False,
) -> Serology:
    """Compute how well a test for a recent blood infection finds the people who carry hypnozoites.

    People have been bitten at a constant rate all their lives. See section E.3 of Mehra et al. (2024).

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`.
        bite_rate: The mean force of infection, in bites that infect per person per day, which must be positive. It is
            not the entomological inoculation rate (EIR), which also counts the bites that fail to infect.
        window_days: The number of days for which the test detects a past blood infection.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate; a smaller shape means less even
            exposure. By default everyone is equally exposed, even if a fit estimated a shape.
        test_sensitivity: The chance of a positive test given a blood infection in that window, from 0 to 1.
        test_specificity: The chance of a negative test given no blood infection in that window, from 0 to 1.
        mean_of_individuals: Whether to average each person's own values over exposure, as equations E.16 and E.17 do.
            By default the values are those that a survey would see, in which carriers are the more exposed.

    Returns:
        A named tuple of four chances. `sensitivity` is that a carrier tests positive, and `specificity` that anyone
        else tests negative. `positive_predictive_value` is that someone who tests positive is a carrier, and
        `false_omission_rate` that someone who tests negative is one. Given a fit, the result is a table of medians and
        95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> test = vx.hypnozoites.serology(parasite, 0.5 / 365, window_days=270)
        >>> print(f"sensitivity {test.sensitivity:.2f}, specificity {test.specificity:.2f}")
        sensitivity 0.90, specificity 0.72
    """
    carried = lifetime(parasite, mean_batch(parasite)) / parasite.activation_rate
    recent = _bites_with_events(parasite, jnp.atleast_1d(window_days))[0]
    # To have neither, no earlier bite may hold a hypnozoite as the window opens, and none in it a sporozoite.
    either = carried + chance_of_any(parasite, parasite.sporozoites_per_bite) * window_days
    sensitivity, specificity = jnp.asarray(test_sensitivity), jnp.asarray(test_specificity)

    def accuracy(rate: Array, shape: Array | None) -> Serology:
        no_carriage, no_infection, neither = log_laplace(rate * jnp.array([carried, recent, either]), shape)
        carriers, infected = -jnp.expm1(no_carriage), -jnp.expm1(no_infection)
        # Conditional chances come from differences of logarithms, so they survive intense exposure.
        quiet_if_clear, carrier_if_quiet = jnp.exp(neither - no_carriage), -jnp.expm1(neither - no_infection)
        quiet = jnp.exp(jnp.maximum(no_infection, -300.0))
        missed = quiet * carrier_if_quiet
        found = sensitivity * (carriers - missed) + (1 - specificity) * missed
        return Serology(
            found / carriers,
            specificity * quiet_if_clear + (1 - sensitivity) * (1 - quiet_if_clear),
            found / (sensitivity * infected + (1 - specificity) * quiet),
            ((1 - sensitivity) * (carriers - missed) + specificity * missed)
            / ((1 - sensitivity) * infected + specificity * quiet),
        )

    if exposure_shape is None or not mean_of_individuals:
        return accuracy(jnp.asarray(bite_rate), as_optional_float(exposure_shape))
    factors, weights = exposure_rule(jnp.asarray(exposure_shape))
    return jax.tree.map(lambda each: weights @ each, jax.vmap(lambda rate: accuracy(rate, None))(factors * bite_rate))
