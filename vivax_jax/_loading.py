"""Open any saved result as its own class."""

import os
from typing import Any

from vivax_jax import community
from vivax_jax.cohort import PreparedCohort
from vivax_jax.errors import InputError
from vivax_jax.inference import Batch, Estimate, Posterior
from vivax_jax.io.results import Tables, read_tree
from vivax_jax.transmission import Simulation, Timing, Trajectory

_KINDS = {
    "batch": Batch,
    "community_simulation": community.Simulation,
    "estimate": Estimate,
    "posterior": Posterior,
    "prepared_cohort": PreparedCohort,
    "tables": Tables,
    "timing": Timing,
    "trajectory": Trajectory,
    "transmission_simulation": Simulation,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result written by `save` or by the `vivax` command. Nothing in the file is executed."""
    tree = read_tree(path)
    kind = tree.attrs.get("kind")
    if kind not in _KINDS:
        raise InputError(f"{path} holds a result of kind {kind!r}, unknown to this vivax_jax. Upgrade it.")
    return _KINDS[kind](tree)
