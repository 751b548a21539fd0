"""The P. vivax individual-based model, PvIBM: radical cure and programmes in a community (Ciavarella et al. 2025)."""

from vivax_jax.community.calibration import eir_for_incidence, eir_for_prevalence
from vivax_jax.community.conversion import blood_stage_drug
from vivax_jax.community.drugs import BloodStageDrug
from vivax_jax.community.equilibrium import equilibrium
from vivax_jax.community.interventions import (
    BedNets,
    Change,
    MassTreatment,
    ReactiveDetection,
    ScreenAndTreat,
    Spraying,
)
from vivax_jax.community.policy import Policy
from vivax_jax.community.policy_file import Programme, read_policies
from vivax_jax.community.predict import predict
from vivax_jax.community.results.sensitivity_plot import plot_sensitivity
from vivax_jax.community.results.simulation import Simulation
from vivax_jax.community.sensitivity import sensitivity
from vivax_jax.community.setting import SEASONALITY, SLIPS, Setting
from vivax_jax.community.simulate import simulate
from vivax_jax.community.target import check_target
from vivax_jax.community.uncertainty import read_parameter_draws
from vivax_jax.scenario.prediction import Prediction

__all__ = [
    "SEASONALITY",
    "SLIPS",
    "BedNets",
    "BloodStageDrug",
    "Change",
    "MassTreatment",
    "Policy",
    "Prediction",
    "Programme",
    "ReactiveDetection",
    "ScreenAndTreat",
    "Setting",
    "Simulation",
    "Spraying",
    "blood_stage_drug",
    "check_target",
    "eir_for_incidence",
    "eir_for_prevalence",
    "equilibrium",
    "plot_sensitivity",
    "predict",
    "read_parameter_draws",
    "read_policies",
    "sensitivity",
    "simulate",
]
