"""Hold draws to quantiles from grid integration."""

import numpy as np
from numpyro.diagnostics import effective_sample_size

LEVELS = (0.5, 0.025, 0.975)


def assert_quantiles(posterior, expected):
    """The share of draws below each expected median, 2.5% and 97.5% point is within four Monte Carlo errors."""
    for row, quantiles in expected.items():
        name, label = row.removesuffix("]").split("[")
        draws = posterior.tree["posterior"][name]
        draws = draws.sel({draws.dims[2]: label}).to_numpy()
        for level, quantile in zip(LEVELS, quantiles, strict=True):
            below = (draws < quantile).astype(float)
            independent = min(effective_sample_size(below), below.size)
            assert independent > 400, (row, level)
            assert abs(below.mean() - level) < 4 * np.sqrt(level * (1 - level) / independent), (row, level)
