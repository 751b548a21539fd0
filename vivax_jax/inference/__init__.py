"""Sampling, optimisation and their results. Knows no malaria."""

from vivax_jax.inference.estimate import Estimate
from vivax_jax.inference.posterior import Posterior

__all__ = ["Estimate", "Posterior"]
