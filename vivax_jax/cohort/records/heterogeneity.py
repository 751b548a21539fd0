"""How unevenly falciparum falls on people: a negative binomial fit (Mehra et al. 2024, A.5).

A person's count is Poisson at a rate that is Gamma with mean λ and shape κ. The priors are the paper's:
flat on λ, and log κ ~ N(0.5, 1). With two parameters, the posterior is integrated on a grid.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import gammainc, gammaincinv, gammaln, xlogy

from vivax_jax.io.report import Report

_LEVELS = (0.5, 0.025, 0.975)
_NEGLIGIBLE = 12.0  # in log density below the peak


def heterogeneity(
    counts: Float[np.ndarray, " people"], years: Float[np.ndarray, " people"], report: Report
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The posterior's summary, and the people with each count: observed, fitted, and at one rate for all."""
    crude = counts.sum() / years.sum()
    spans = [(np.log(crude) - 8, np.log(crude) + 8), (-6.0, 7.0)]
    for points in (33, 33, 33, 101):
        grids = [np.linspace(*span, points) for span in spans]
        density = _log_posterior(*grids, counts=counts, years=years)
        density -= density.max()
        spans = [_support(grid, density.max(axis=1 - axis)) for axis, grid in enumerate(grids)]
    mass = np.exp(density)
    if mass[-1].max() > 1e-3:
        report.note(
            "There are too few falciparum episodes to bound their rate: ignore the check of heterogeneity.",
            doubtful=True,
        )
    log_rate, log_shape = (_quantiles(grid, mass.sum(axis=1 - axis)) for axis, grid in enumerate(grids))
    shape = np.exp(log_shape)
    rows = {
        "falciparum_episodes_per_year": np.exp(log_rate),
        "exposure_shape": shape,
        "log_exposure_shape": log_shape,
        "share_in_top_fifth": (1 - gammainc(shape + 1, gammaincinv(shape, 0.8)))[[0, 2, 1]],  # falls as κ grows
    }
    summary = pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper"])
    return summary.rename_axis("quantity"), _frequencies(counts, years, np.exp(log_rate[0]), shape[0])


def _log_posterior(
    log_rates: np.ndarray, log_shapes: np.ndarray, *, counts: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """Up to a constant, rates by shapes. People with the same time at risk share their logarithms."""
    times, group, people = np.unique(years, return_inverse=True, return_counts=True)
    episodes, shapes = np.bincount(group, counts), np.exp(log_shapes)[:, None]
    weights = episodes + people * shapes
    joint = np.array([-(weights * np.log1p(np.exp(each) * times / shapes)).sum(axis=1) for each in log_rates])
    in_shape = (gammaln(counts + shapes) - gammaln(shapes)).sum(axis=1) - counts.sum() * log_shapes
    # The extra log λ is the Jacobian of the flat prior.
    return joint + in_shape - (log_shapes - 0.5) ** 2 / 2 + (counts.sum() + 1) * log_rates[:, None]


def _support(grid: np.ndarray, profile: np.ndarray) -> tuple[float, float]:
    held = np.flatnonzero(profile > -_NEGLIGIBLE)
    return grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, len(grid) - 1)]


def _quantiles(grid: np.ndarray, mass: np.ndarray) -> np.ndarray:
    fine = np.linspace(grid[0], grid[-1], 20 * len(grid))
    density = np.exp(np.interp(fine, grid, np.log(np.maximum(mass, 1e-300))))
    return np.interp(_LEVELS, (np.cumsum(density) - density / 2) / density.sum(), fine)


def _frequencies(counts: np.ndarray, years: np.ndarray, rate: float, shape: float) -> pd.DataFrame:
    observed = np.bincount(counts.astype(int))
    count = np.arange(len(observed))[:, None]
    mean, common = rate * years, counts.sum() / years.sum() * years
    mixed = (
        gammaln(count + shape) - gammaln(shape) + xlogy(count, mean / (shape + mean)) - shape * np.log1p(mean / shape)
    )
    logs = {"negative_binomial": mixed, "poisson": xlogy(count, common) - common}
    expected = {name: np.exp(values - gammaln(count + 1)).sum(axis=1) for name, values in logs.items()}
    return pd.DataFrame({"people": observed, **expected}).rename_axis("episodes")
