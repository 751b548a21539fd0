"""A maximum-likelihood estimate with its intervals and its doubts."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vivax_jax.inference.curvature import Precision
from vivax_jax.inference.multistart import SAME_PEAK
from vivax_jax.inference.optimise import Box, Minimum
from vivax_jax.io.results import Tables, provenance, tables_tree

_LEVEL = 0.95
_FEWEST_REPLICATES = 200


class Quantity(NamedTuple):
    """A row of the summary: an increasing function of one coordinate."""

    coordinate: int
    value: Callable[[np.ndarray], np.ndarray]


class Estimate(Tables):
    """The result of a maximum-likelihood fit: the estimates, their intervals and any warnings.

    `summary()` gives the estimates. `table("searches")` has the point at which each search for the maximum ended. If
    there was a bootstrap, `table("bootstrap")` has the estimates from each resample.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, with the settings and versions as its attributes.
    """

    def __repr__(self) -> str:
        return f"Estimate({self.tree.attrs['model']}, log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f})"

    @property
    def log_likelihood(self) -> float:
        """The natural logarithm of the likelihood at the estimate."""
        return float(self.tree.attrs["log_likelihood"])

    @property
    def aic(self) -> float:
        """Akaike's information criterion, which is lower for a better model. A parameter on a bound still counts."""
        return 2 * len(self.summary()) - 2 * self.log_likelihood

    def summary(self) -> pd.DataFrame:
        """Return the estimates with their standard errors and 95% confidence intervals.

        The intervals are percentiles of the bootstrap if there was one. Otherwise they are Wald intervals, which come
        from the curvature of the likelihood at its maximum.

        Returns:
            A DataFrame with a row for each parameter. `estimate`, `standard_error`, `lower` and `upper` are in the
            parameter's own unit. `status` is "ok", "on lower bound", "on upper bound" or "not identified".
        """
        return self.table("summary")

    def diagnostics(self) -> dict[str, Any]:
        """Say how well the search for the maximum went, and what to doubt.

        Returns:
            A dictionary with the number of `searches`, the number of them that reached the highest likelihood
            (`reached_best`), and a list of `warnings` in plain words.
        """
        heights = self.table("searches")["log_likelihood"]
        return {
            "searches": len(heights),
            "reached_best": int((heights > self.log_likelihood - SAME_PEAK).sum()),
            "warnings": json.loads(self.tree.attrs["warnings"]),
        }


def _fits(found: Minimum, quantities: Mapping[str, Quantity]) -> pd.DataFrame:
    values = {name: value(np.asarray(found.position)[:, at]) for name, (at, value) in quantities.items()}
    return pd.DataFrame(values | {"log_likelihood": -found.value, "converged": found.converged})


def _summary(position: np.ndarray, precision: Precision, box: Box, quantities: Mapping[str, Quantity]) -> pd.DataFrame:
    statuses = np.select(
        [precision.unidentified, precision.on_lower, precision.on_upper],
        ["not identified", "on lower bound", "on upper bound"],
        "ok",
    )
    rows = {}
    for name, (at, value) in quantities.items():
        error, reach = precision.standard_errors[at], ndtri((1 + _LEVEL) / 2)
        points = np.clip(position[at] + error * np.array([-reach, reach, -1e-6, 1e-6]), box.lower[at], box.upper[at])
        lower, upper, below, above = value(points)
        slope = (above - below) / (points[3] - points[2])
        rows[name] = [float(value(position[at])), slope * error, lower, upper, statuses[at]]
    columns = ["estimate", "standard_error", "lower", "upper", "status"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")


def _doubts(summary: pd.DataFrame, found: Minimum, refits: Minimum | None, remedy: str) -> list[str]:
    sides = {"on lower bound": "lower", "on upper bound": "upper"}
    doubts = [
        f"{name} is on its {sides[row['status']]} bound of {row['estimate']:.3g}. Report it as a limit, "
        "not an estimate; the other standard errors take it as known."
        for name, row in summary.iterrows()
        if row["status"] in sides
    ]
    if unidentified := list(summary.index[summary["status"] == "not identified"]):
        doubts.append(
            f"The data cannot identify {', '.join(unidentified)}: very different values fit about as well. "
            f"Do not report these; {remedy}."
        )
    if not found.converged[0]:
        doubts.append("The best search stopped before converging, so this may not be a maximum. Use more starts.")
    elif (found.value < found.value[0] + SAME_PEAK).sum() < 2:
        doubts.append("Only one search reached the best likelihood, so a higher peak may exist. Use more starts.")
    if refits is not None:
        count, failed = len(refits.value), int((~refits.converged).sum())
        if failed > 0.01 * count:
            doubts.append(f"{failed} of {count} bootstrap refits stopped before converging; intervals may be off.")
        if count < _FEWEST_REPLICATES:
            doubts.append(f"{count} bootstrap refits give only rough 95% intervals. Use 1,000.")
    return doubts


def assemble(
    model: str,
    *,
    quantities: Mapping[str, Quantity],
    box: Box,
    found: Minimum,
    precision: Precision,
    refits: Minimum | None,
    settings: Mapping[str, Any],
    input_hash: str,
    warnings: Sequence[str] = (),
    remedy: str = "fit a simpler model, pool groups, or sample with informative priors",
) -> Estimate:
    """Label the searches of `multistart`, the best first, and any refits of `bootstrap`.

    `remedy` is the advice for parameters that the data cannot identify.
    """
    summary = _summary(np.asarray(found.position[0]), precision, box, quantities)
    tables = {"summary": summary, "searches": _fits(found, quantities)}
    if refits is not None:
        tables["bootstrap"] = _fits(refits, quantities)
        # Refits of a parameter that is not identified stay where they start, which would pass for precision.
        draws = tables["bootstrap"][summary.index[summary["status"] != "not identified"]]
        summary["standard_error"] = draws.std()
        summary["lower"], summary["upper"] = draws.quantile((1 - _LEVEL) / 2), draws.quantile((1 + _LEVEL) / 2)
    attributes = provenance("estimate", model, settings, input_hash) | {
        "log_likelihood": -float(found.value[0]),
        "warnings": json.dumps([*warnings, *_doubts(summary, found, refits, remedy)]),
    }
    return Estimate(tables_tree(tables, attributes))
