"""Multiscale transmission and mass drug administration (Anwar et al. 2024)."""

from vivax_jax.transmission.parameters import Campaign, Setting, State

__all__ = ["Campaign", "Setting", "State"]
