"""Sampling and its results. Knows no malaria."""

from vivax_jax.inference.posterior import Posterior

__all__ = ["Posterior"]
