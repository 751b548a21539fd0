"""Recurrence histories of a cohort under the exponential clock (Mehra et al. 2024)."""

from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.fit import fit
from vivax_jax.cohort.likelihood import log_likelihood, series_terms
from vivax_jax.cohort.model import initial_values, model, proper_priors
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.cohort.simulate import simulate
from vivax_jax.cohort.windows import read_windows

__all__ = [
    "Cohort",
    "Parameters",
    "fit",
    "initial_values",
    "log_likelihood",
    "model",
    "proper_priors",
    "read_windows",
    "series_terms",
    "simulate",
]
