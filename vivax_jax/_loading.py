"""Open any saved result as its own class."""

import os
from typing import Any

from vivax_jax import community, district
from vivax_jax.cohort import PreparedCohort
from vivax_jax.errors import InputError
from vivax_jax.inference import Batch, Estimate, Posterior
from vivax_jax.io.results import Tables, read_tree
from vivax_jax.transmission import Simulation, SuccessMap, Timing, Trajectory

_KINDS = {
    "batch": Batch,
    "community_simulation": community.Simulation,
    "district_allocation": district.Allocation,
    "district_comparison": district.Comparison,
    "district_fits": district.Fits,
    "district_optimum": district.Optimum,
    "district_plan": district.Plan,
    "estimate": Estimate,
    "posterior": Posterior,
    "prepared_cohort": PreparedCohort,
    "success_map": SuccessMap,
    "tables": Tables,
    "timing": Timing,
    "trajectory": Trajectory,
    "transmission_simulation": Simulation,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that was written by its `save` method or by the `vivax` command.

    The file holds only arrays and text, so opening it runs no code. Files from earlier releases open too.

    Args:
        path: The path of the NetCDF file, such as "fit/result.nc".

    Returns:
        The result, as an object of the class that saved it, such as a `Posterior` or an `Estimate`.

    Raises:
        InputError: The file is missing or damaged, is not a result of this library, or needs a later release.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
        >>> recurrences = vx.washout.read_recurrences(vx.washout.simulate(truth, arms, days=180, seed=0))
        >>> vx.washout.maximum_likelihood(recurrences, model=1).save("fit.nc")
        >>> estimate = vx.load("fit.nc")
        >>> type(estimate).__name__, estimate.settings["model"]
        ('Estimate', 1)
    """
    tree = read_tree(path)
    kind = tree.attrs.get("kind")
    if kind not in _KINDS:
        raise InputError(f"{path} holds a result of kind {kind!r}, unknown to this vivax_jax. Upgrade it.")
    return _KINDS[kind](tree)
