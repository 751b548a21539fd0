"""Multiscale transmission and mass drug administration (Anwar et al. 2024)."""

from vivax_jax.transmission.conversion import drug_from_fit, setting_from_fit
from vivax_jax.transmission.deterministic.objective import Course, burden
from vivax_jax.transmission.deterministic.predict import predict
from vivax_jax.transmission.deterministic.timing import Timing, optimise_timing
from vivax_jax.transmission.deterministic.trajectory import Trajectory, solve
from vivax_jax.transmission.equilibrium import density_for_prevalence, equilibrium, threshold_density
from vivax_jax.transmission.parameters import Campaign, Setting, State, VectorControl
from vivax_jax.transmission.stochastic.results import Simulation
from vivax_jax.transmission.stochastic.simulate import simulate
from vivax_jax.transmission.stochastic.success import SuccessMap, success_map
from vivax_jax.transmission.within_host_table import within_host_terms

__all__ = [
    "Campaign",
    "Course",
    "Setting",
    "Simulation",
    "State",
    "SuccessMap",
    "Timing",
    "Trajectory",
    "VectorControl",
    "burden",
    "density_for_prevalence",
    "drug_from_fit",
    "equilibrium",
    "optimise_timing",
    "predict",
    "setting_from_fit",
    "simulate",
    "solve",
    "success_map",
    "threshold_density",
    "within_host_terms",
]
