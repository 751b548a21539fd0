"""For the trial statistician: read a table of visits, size the next trial, and exchange results with Pv3Rs."""

from vivax_jax.trials.plots import plot_power, plot_relapse_probabilities
from vivax_jax.trials.power import power
from vivax_jax.trials.pv3rs import pv3rs_prior
from vivax_jax.trials.size import sample_size
from vivax_jax.trials.visits import PreparedTrial, read_visits

__all__ = [
    "PreparedTrial",
    "plot_power",
    "plot_relapse_probabilities",
    "power",
    "pv3rs_prior",
    "read_visits",
    "sample_size",
]
