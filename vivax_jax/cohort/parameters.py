"""The cohort model's parameters."""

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
from vivax_jax._contract import recheck
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, require_cohort
from vivax_jax.errors import InputError, warn
from vivax_jax.hypnozoites import Hypnozoites

INFANCY_DAYS = 2 * DAYS_PER_YEAR

_MOST_BITES_A_DAY = 0.1  # 36 infections a year


def _as_rates(value: ArrayLike) -> Float[Array, "*batch periods"]:
    return jnp.atleast_1d(as_float(value))


class Parameters(eqx.Module):
    """The parameters of the cohort model (Mehra et al. 2024, Appendices B to D).

    People are bitten from birth. A bite may cause a primary infection, and may leave hypnozoites that activate later.
    Each primary infection or activation is clinical with probability p = 1 − (1 − ρ) x^γ. Here x is the person's age at
    the start of the first window, scaled to run from 0 to 1 across the cohort's `age_range`.

    For `log_likelihood`, any number may be an array with a value for each person. `bite_rates` then has a row for each.

    Attributes:
        parasite: The `vx.Hypnozoites` that says how many hypnozoites a bite leaves and how soon they activate.
        bite_rates: The force of infection Λ in each period, in infecting bites per person per day, before seasonality.
            It is not an entomological inoculation rate (EIR), which also counts the infectious bites that fail to
            infect. The first rate also holds from birth to the first window.
        clinical_probability_oldest: The probability ρ that an infection is clinical at the oldest age.
        immunity_shape: The exponent γ of the immunity curve. At 1 the probability of symptoms falls in a straight line
            with age, and above 1 it falls mostly at the older ages.
        exposure_shape: The shape κ of a Gamma distribution with mean 1, from which each person has a lifelong factor on
            their bite rate. A smaller shape means more uneven exposure. By default everyone is equally exposed.
        infant_exposure: The factor u on the bite rate before the second birthday, from 0 to 1.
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


def with_periods(parameters: Parameters, cohort: Cohort) -> Parameters:
    """With one period, a plain list of bite rates may have one for each person."""
    require_cohort(cohort)
    if (
        isinstance(parameters, Parameters)
        and cohort.periods == 1
        and parameters.bite_rates.shape == (len(cohort),) != (1,)
    ):
        return eqx.tree_at(lambda each: each.bite_rates, parameters, parameters.bite_rates[:, None])
    return parameters


def require_one_point(parameters: Parameters, cohort: Cohort, *, by_person: bool = False) -> None:
    """Refuse a batch of parameters, or the wrong number of bite rates, which indexing would hide."""
    require_cohort(cohort)
    if not isinstance(parameters, Parameters):
        raise InputError(f"parameters must be a vx.cohort.Parameters; got a {type(parameters).__name__}.")
    recheck(parameters)
    *people, periods = parameters.bite_rates.shape
    others = eqx.tree_at(lambda each: each.bite_rates, parameters, np.zeros(people))
    if set(map(jnp.shape, jax.tree.leaves(others))) - {(), (len(cohort),) * by_person}:
        own = f" A number may also be an array for the {len(cohort):,} people." if by_person else ""
        raise InputError(f"Each parameter must be one number (one per period for bite_rates); use jax.vmap.{own}")
    if periods != cohort.periods:
        raise InputError(
            f"bite_rates has {periods} values but the cohort has {cohort.periods} period(s). "
            "Give one rate per period, or change period_starts."
        )
    oldest = parameters.clinical_probability_oldest
    if cohort.age_range[0] == cohort.age_range[1] and not is_traced(oldest) and np.min(oldest) < 1:
        warn(
            "Everyone here is of one age, so every event counts as clinical and clinical_probability_oldest is "
            "ignored. Give the cohort the age_range that the parameters refer to, such as (2, 15) for SPf66."
        )


def clinical_probability(parameters: Parameters, relative_ages: Float[ArrayLike, " people"]) -> Float[Array, " people"]:
    """p for ages scaled from 0 (the youngest) to 1 (the oldest)."""
    older = jnp.asarray(relative_ages) > 0
    immunity = jnp.where(older, jnp.where(older, relative_ages, 1.0) ** parameters.immunity_shape, 0.0)
    return 1 - (1 - parameters.clinical_probability_oldest) * immunity
