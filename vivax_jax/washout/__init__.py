"""Times to recurrence under drug washout: models 1 to 4 of Stadler et al. 2022."""

from vivax_jax.io.recurrences import Recurrences, read_recurrences
from vivax_jax.washout.classify import relapse_probabilities
from vivax_jax.washout.estimation import maximum_likelihood
from vivax_jax.washout.fit import fit
from vivax_jax.washout.likelihood import log_likelihood, recurrence_free
from vivax_jax.washout.parameters import Parameters
from vivax_jax.washout.plots import plot_fit
from vivax_jax.washout.results import compare, fitted_parameters
from vivax_jax.washout.simulate import fitted_shares, recurrence_shares, simulate

__all__ = [
    "Parameters",
    "Recurrences",
    "compare",
    "fit",
    "fitted_parameters",
    "fitted_shares",
    "log_likelihood",
    "maximum_likelihood",
    "plot_fit",
    "read_recurrences",
    "recurrence_free",
    "recurrence_shares",
    "relapse_probabilities",
    "simulate",
]
