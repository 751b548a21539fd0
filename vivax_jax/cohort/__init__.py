"""Recurrence histories of a cohort under the exponential clock (Mehra et al. 2024)."""

from vivax_jax.cohort.checks import predictive_checks
from vivax_jax.cohort.classify import relapse_probabilities
from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.fit import fit
from vivax_jax.cohort.likelihood import log_likelihood, series_terms
from vivax_jax.cohort.model import initial_values, model, proper_priors
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.cohort.plots import plot_checks, plot_recurrence_risk, plot_relapse_probabilities
from vivax_jax.cohort.records import PreparedCohort, Records, default_prophylaxis, prepare, read_records
from vivax_jax.cohort.risk import recurrence_risk
from vivax_jax.cohort.simulate import simulate
from vivax_jax.cohort.windows import read_windows

__all__ = [
    "Cohort",
    "Parameters",
    "PreparedCohort",
    "Records",
    "default_prophylaxis",
    "fit",
    "initial_values",
    "log_likelihood",
    "model",
    "plot_checks",
    "plot_recurrence_risk",
    "plot_relapse_probabilities",
    "predictive_checks",
    "prepare",
    "proper_priors",
    "read_records",
    "read_windows",
    "recurrence_risk",
    "relapse_probabilities",
    "series_terms",
    "simulate",
]
