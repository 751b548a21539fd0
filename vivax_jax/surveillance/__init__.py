"""From routine counts of cases to transmission, and on to projections."""

from vivax_jax.observations.cases import CaseSeries, read_cases
from vivax_jax.observations.surveys import Surveys, read_surveys
from vivax_jax.scenario.place import Place
from vivax_jax.surveillance.fit import fit
from vivax_jax.surveillance.planning import hand_over
from vivax_jax.surveillance.plots import plot_fit, plot_projection
from vivax_jax.surveillance.predict import predict
from vivax_jax.surveillance.projection import project
from vivax_jax.surveillance.results import by_period, reproduction_numbers, season
from vivax_jax.surveillance.steady import steady_state

__all__ = [
    "CaseSeries",
    "Place",
    "Surveys",
    "by_period",
    "fit",
    "hand_over",
    "plot_fit",
    "plot_projection",
    "predict",
    "project",
    "read_cases",
    "read_surveys",
    "reproduction_numbers",
    "season",
    "steady_state",
]
