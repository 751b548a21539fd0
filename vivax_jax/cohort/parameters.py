"""The cohort model's parameters."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import (
    Converted,
    as_float,
    as_optional_float,
    is_traced,
    require_non_negative,
    require_positive,
    require_probability,
)
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, require_cohort
from vivax_jax.errors import InputError, ResultWarning
from vivax_jax.hypnozoites import Hypnozoites

INFANCY_DAYS = 2 * DAYS_PER_YEAR

_MOST_BITES_A_DAY = 0.1  # 36 infections a year


def _as_rates(value: ArrayLike) -> Float[Array, "*batch periods"]:
    return jnp.atleast_1d(as_float(value))


class Parameters(eqx.Module):
    """Everything the cohort likelihood depends on (Mehra et al. 2024, Appendices B to D).

    Each primary infection or activation is clinical with probability
    p = 1 − (1 − ρ) ((age − youngest) / (oldest − youngest))^γ, by age at the start of the first window.

    Attributes:
        parasite: The hypnozoites' own parameters.
        bite_rates: Λ, the force of infection in each period, before seasonality: the bites per person per day
            that infect. It is not an EIR, which also counts the infectious bites that fail. The first rate also
            holds from birth to the first window.
        clinical_probability_oldest: ρ.
        immunity_shape: γ.
        exposure_shape: κ. Each person's bite rate has a lifelong Gamma factor with this shape and
            mean 1. Left out, everyone is equally exposed.
        infant_exposure: u, the factor on the bite rate before the second birthday.
    """

    parasite: Hypnozoites
    bite_rates: Converted[Float[Array, "*batch periods"]] = eqx.field(converter=_as_rates)
    clinical_probability_oldest: Converted[Float[Array, "*batch"]] = eqx.field(converter=as_float, default=1.0)
    immunity_shape: Converted[Float[Array, "*batch"]] = eqx.field(converter=as_float, default=1.0)
    exposure_shape: Converted[Float[Array, "*batch"] | None] = eqx.field(converter=as_optional_float, default=None)
    infant_exposure: Converted[Float[Array, "*batch"]] = eqx.field(converter=as_float, default=1.0)

    def __check_init__(self) -> None:
        if not isinstance(self.parasite, Hypnozoites):
            raise InputError(f"parasite must be a vx.Hypnozoites; got {self.parasite!r}.")
        require_non_negative("bite_rates", self.bite_rates)
        require_probability("clinical_probability_oldest", self.clinical_probability_oldest)
        require_positive("immunity_shape", self.immunity_shape)
        require_probability("infant_exposure", self.infant_exposure)
        if self.exposure_shape is not None:
            require_positive("exposure_shape", self.exposure_shape)
        warn_if_implausible("bite_rates", self.bite_rates, "per day", most=_MOST_BITES_A_DAY)


def require_one_point(parameters: Parameters, cohort: Cohort) -> None:
    """Refuse a batch of parameters, or the wrong number of bite rates, which indexing would hide."""
    require_cohort(cohort)
    if not isinstance(parameters, Parameters):
        raise InputError(f"parameters must be a vx.cohort.Parameters; got a {type(parameters).__name__}.")
    if sum(jnp.ndim(leaf) for leaf in jax.tree.leaves(parameters)) != 1:
        raise InputError("Each parameter must be one number (one per period for bite_rates); use jax.vmap.")
    if len(parameters.bite_rates) != cohort.periods:
        raise InputError(
            f"bite_rates has {len(parameters.bite_rates)} values but the cohort has {cohort.periods} period(s). "
            "Give one rate per period, or change period_starts."
        )
    oldest = parameters.clinical_probability_oldest
    if cohort.age_range[0] == cohort.age_range[1] and not is_traced(oldest) and np.asarray(oldest) < 1:
        warnings.warn(
            "Everyone here is of one age, so every event counts as clinical and clinical_probability_oldest is "
            "ignored. Give the cohort the age_range that the parameters refer to, such as (2, 15) for SPf66.",
            ResultWarning,
            stacklevel=3,
        )


def clinical_probability(parameters: Parameters, relative_ages: Float[ArrayLike, " people"]) -> Float[Array, " people"]:
    """p for ages scaled from 0 (the youngest) to 1 (the oldest)."""
    older = jnp.asarray(relative_ages) > 0
    immunity = jnp.where(older, jnp.where(older, relative_ages, 1.0) ** parameters.immunity_shape, 0.0)
    return 1 - (1 - parameters.clinical_probability_oldest) * immunity
