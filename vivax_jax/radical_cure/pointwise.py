"""The log likelihood of each patient or arm at each of a fit's draws."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from vivax_jax.io.results import log_likelihood_group
from vivax_jax.parallel.mapping import map_draws
from vivax_jax.radical_cure.likelihood import log_ways
from vivax_jax.radical_cure.model import Specification, rows_at
from vivax_jax.radical_cure.steps import Step


def pointwise_group(
    specification: Specification, steps: Sequence[tuple[Step, Mapping[str, float], Mapping[str, np.ndarray]]]
) -> xr.Dataset:
    """From each step, the efficacies that earlier steps fixed for it, and its draws. Rows keep the data's order."""
    by_row = specification.by_row()
    table = by_row.table
    shape = steps[0][2]["efficacy"].shape[:2]
    found = np.empty((*shape, len(table)))
    for step, earlier, values in steps:
        problem = by_row.problem(step.sites, step.regimens, earlier)
        pooled = {name: np.concatenate(each) for name, each in values.items()}
        own = map_draws(rows_at, pooled, problem._replace(plan=None), "", False) + log_ways(problem.layout)
        found[..., table["site"].isin(step.sites).to_numpy()] = own.reshape(*shape, -1)
    labels = table["id"].mask(table["by_arm"], table["site"] + " " + table["regimen"])
    repeats = labels.groupby(labels).cumcount()
    return log_likelihood_group(
        "recurrences", "row", labels.mask(repeats > 0, labels + " " + (repeats + 1).astype(str)), found
    )
