"""The `vivax` command. Its modules load the models only once a command runs, so help is instant."""

from vivax_jax.cli.app import main

__all__ = ["main"]
