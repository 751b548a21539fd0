"""Reduce data, options and the user's code to plain values, by which a checkpoint tells whether they have changed."""

from vivax_jax.inference.fingerprint.batch_checkpoint import open_batch_checkpoint
from vivax_jax.inference.fingerprint.user_code import fingerprint
from vivax_jax.inference.fingerprint.values import UNKNOWN, sha256

__all__ = ["UNKNOWN", "fingerprint", "open_batch_checkpoint", "sha256"]
