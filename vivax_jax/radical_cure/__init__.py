"""The P. vivax recurrence model, PvRM: efficacy of primaquine and tafenoquine (Ciavarella et al. 2025)."""

from vivax_jax.radical_cure.classify import relapse_probabilities
from vivax_jax.radical_cure.data import read_trials
from vivax_jax.radical_cure.dose_plot import plot_doses
from vivax_jax.radical_cure.doses import fit_doses, regimen_for_dose
from vivax_jax.radical_cure.doubts import mass_near_bounds
from vivax_jax.radical_cure.first_recurrence import FirstRecurrence
from vivax_jax.radical_cure.fit import fit
from vivax_jax.radical_cure.incidence import compare_regimens, cumulative_incidence
from vivax_jax.radical_cure.likelihood import log_likelihood
from vivax_jax.radical_cure.model import model
from vivax_jax.radical_cure.parameters import Parameters
from vivax_jax.radical_cure.plots import plot_fit, plot_incidence, plot_sensitivity
from vivax_jax.radical_cure.published import published_arms, published_doses
from vivax_jax.radical_cure.regimens import regimens
from vivax_jax.radical_cure.sensitivity import sensitivity
from vivax_jax.radical_cure.simulate import simulate
from vivax_jax.radical_cure.trials import Trials
from vivax_jax.scenario.population import Population, eligibility
from vivax_jax.scenario.regimens import Regimen, regimen

__all__ = [
    "FirstRecurrence",
    "Parameters",
    "Population",
    "Regimen",
    "Trials",
    "compare_regimens",
    "cumulative_incidence",
    "eligibility",
    "fit",
    "fit_doses",
    "log_likelihood",
    "mass_near_bounds",
    "model",
    "plot_doses",
    "plot_fit",
    "plot_incidence",
    "plot_sensitivity",
    "published_arms",
    "published_doses",
    "read_trials",
    "regimen",
    "regimen_for_dose",
    "regimens",
    "relapse_probabilities",
    "sensitivity",
    "simulate",
]
