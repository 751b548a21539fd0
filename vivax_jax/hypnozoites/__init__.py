"""One host: the parasite's dormant liver stages."""

from vivax_jax.hypnozoites.parameters import Hypnozoites

__all__ = ["Hypnozoites"]
