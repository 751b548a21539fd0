"""What a fit reports: the quantities of Table C.1 of Mehra et al. 2024, and any extension's parameter."""

from collections.abc import Collection

import numpy as np

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, mean_seasonality
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.hypnozoites.parameters import chance_of_any

HEADLINE = ("mean_dormancy_days", "sporozoites_per_bite", "bites_per_year")
PER_PERIOD = ("bite_rates", "bites_per_year", "primary_infections_per_year")


def quantities(parameters: Parameters, cohort: Cohort, estimated: Collection[str]) -> dict[str, np.ndarray]:
    """For one set of parameters or a batch. Rates are means over each period, seasonality included."""
    parasite = parameters.parasite
    rate, hypnozoites = np.asarray(parasite.activation_rate), np.asarray(parasite.hypnozoites_per_bite)
    primary = np.asarray(chance_of_any(parasite, parasite.sporozoites_per_bite - hypnozoites))
    bites = np.asarray(parameters.bite_rates) * mean_seasonality(cohort) * DAYS_PER_YEAR
    optional = {
        "clinical_probability_oldest": parameters.clinical_probability_oldest,
        "immunity_shape": parameters.immunity_shape,
        "exposure_shape": parameters.exposure_shape,
        "batch_shape": parasite.batch_shape,
        "infant_exposure": parameters.infant_exposure,
    }
    return {
        "mean_dormancy_days": 1 / rate,
        "half_life_days": np.log(2) / rate,
        **{f"activation_probability_{days}_days": -np.expm1(-days * rate) for days in (14, 28, 84, 168)},
        "sporozoites_per_bite": np.asarray(parasite.sporozoites_per_bite),
        "hypnozoites_per_bite": hypnozoites,
        "primary_probability": primary,
        "relapses_per_primary": hypnozoites / primary,
        "bites_per_year": bites,
        "primary_infections_per_year": bites * primary[..., None],
        **{name: np.asarray(value) for name, value in optional.items() if name in estimated},
    }
