"""Sampling, optimisation and their results. Knows no malaria."""

from vivax_jax.inference.batch import fit_batch
from vivax_jax.inference.batch_result import Batch
from vivax_jax.inference.estimate import Estimate
from vivax_jax.inference.own_model import fit
from vivax_jax.inference.posterior import Posterior

__all__ = ["Batch", "Estimate", "Posterior", "fit", "fit_batch"]
