"""Posterior draws with their summary, diagnostics and figures."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._checks import require_open_probability
from vivax_jax.errors import InputError
from vivax_jax.inference import plots
from vivax_jax.inference.diagnostics import HIGHEST_R_HAT, LOWEST_ESS, Chains, convergence
from vivax_jax.io.labels import quantity_labels
from vivax_jax.io.results import Result, provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior(Result):
    """The result of a Bayesian fit: draws from the posterior distribution, with their summary and diagnostics.

    Attributes:
        tree: The `xarray.DataTree` that holds the result in ArviZ's layout. The group `posterior` has the draws, by
            chain and draw, and `sample_stats` has the sampler's statistics. Cohort and washout fits also have
            `log_likelihood`, with a value for each person at each draw.
    """

    def __repr__(self) -> str:
        sizes = self.tree["posterior"].sizes
        return f"Posterior({self.tree.attrs['model']}, {sizes['chain']} chains of {sizes['draw']} draws)"

    def _rows(self, names: Iterable[str]) -> dict[str, Chains]:
        """A vector gives a row per element, named like `bites_per_year[0]`."""
        rows, variables = {}, self.tree["posterior"].variables
        for name in names:
            values = variables[name]
            if values.ndim == 2:
                rows[name] = values.to_numpy()
            else:
                labels = variables[values.dims[2]].to_numpy()
                rows |= {f"{name}[{label}]": values.to_numpy()[..., at] for at, label in enumerate(labels)}
        return rows

    def _listed(self, attribute: str) -> list[str]:
        return json.loads(self.tree.attrs[attribute])

    def _chosen(self, quantities: Sequence[str] | None) -> dict[str, Chains]:
        if quantities is None:
            return self._rows(self._listed("headline"))
        rows = self._rows(map(str, self.tree["posterior"].data_vars))
        quantities = [quantities] if isinstance(quantities, str) else quantities
        if not quantities or any(name not in rows for name in quantities):
            raise InputError(f"Choose quantities from {', '.join(rows)}; got {list(quantities)}.")
        return {name: rows[name] for name in quantities}

    def _labels(self, names: Iterable[str]) -> dict[str, str]:
        return quantity_labels(names, self._rows(map(str, self.tree["posterior"].data_vars)))

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Summarise each reported quantity by its median and a credible interval.

        Args:
            probability: The posterior probability that the interval holds, between 0 and 1. The rest is split equally
                between the two tails.

        Returns:
            A DataFrame with a row for each quantity. `median`, `lower` and `upper` are in the quantity's own unit.
            `ess` is the bulk effective sample size, which should be at least 400. `r_hat` compares the chains with one
            another, and should be at most 1.01.
        """
        require_open_probability("probability", probability)
        levels = [0.5, (1 - probability) / 2, (1 + probability) / 2]
        rows = {
            name: [*np.quantile(draws, levels), *convergence(draws)] for name, draws in summarised_draws(self).items()
        }
        columns = ["median", "lower", "upper", "ess", "r_hat"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")

    def diagnostics(self) -> dict[str, Any]:
        """Say which sampler ran, how well it did, and what to doubt.

        Returns:
            A dictionary with `highest_r_hat`, `lowest_ess`, `divergences`, and `warnings` in plain words. Its
            `sampler` is "surrogate" or "nuts", or "surrogate and nuts" for a fit in steps that used both. With a
            surrogate it also has the share of proposals accepted (`acceptance`), `pareto_k` and `largest_ratio`,
            which describe the ratios of the posterior to the surrogate, and the `longest_rejection_run`, `refits`
            and `evaluations`. If NUTS ran without being asked for, `fallback` says why. If its chains had to start
            again, `restarts` says how often.
        """
        summary, stats = self.summary(), self.tree["sample_stats"]
        divergences, draws = int(stats["diverging"].sum()), stats["diverging"].size
        cut_short = int(stats["reached_max_tree_depth"].sum())
        worst_r_hat, lowest_ess = float(summary["r_hat"].max()), float(summary["ess"].min())
        warnings = self._listed("warnings")
        if np.isnan(lowest_ess):
            warnings.append("The sampler never moved, so these draws are not a posterior. Use a longer warm-up.")
        if worst_r_hat > HIGHEST_R_HAT:
            warnings.append(
                f"The chains disagree about {summary['r_hat'].idxmax()} (R-hat {worst_r_hat:.3f}, above "
                f"{HIGHEST_R_HAT}). Do not report this fit; use more draws and a longer warm-up."
            )
        if lowest_ess < LOWEST_ESS:
            warnings.append(
                f"The draws of {summary['ess'].idxmin()} are worth only {lowest_ess:.0f} independent ones "
                f"(aim for {LOWEST_ESS}), so its interval is imprecise. Use more draws."
            )
        if divergences:
            warnings.append(
                f"{divergences} of {draws} draws diverged, so part of the posterior may have been missed. "
                "Raise the target acceptance towards 1, or use more informative priors."
            )
        if cut_short:
            warnings.append(
                f"{cut_short} of {draws} draws hit the sampler's limit on steps. The data may leave some "
                "parameter free; use more informative priors."
            )
        return {
            "highest_r_hat": worst_r_hat,
            "lowest_ess": lowest_ess,
            "divergences": divergences,
            "sampler": "nuts",  # the only one when results did not yet say
            **json.loads(self.tree.attrs.get("sampling", "{}")),
            "warnings": warnings,
        }

    def plot_trace(self, quantities: Sequence[str] | None = None) -> "Figure":
        """Plot each chain's successive draws beside their histogram, to show whether the chains agree.

        Args:
            quantities: The names of the quantities to plot, as in the rows of `summary()`. By default the model's main
                parameters are plotted.

        Returns:
            A Matplotlib figure with a row for each quantity, which is named in words with its unit.
        """
        rows = self._chosen(quantities)
        return plots.trace(rows, self._labels(rows))

    def plot_pairs(self, quantities: Sequence[str] | None = None) -> "Figure":
        """Plot the draws of each pair of quantities against each other, and mark any divergent draws.

        Args:
            quantities: The names of the quantities to plot, as in the rows of `summary()`. By default the model's main
                parameters are plotted.

        Returns:
            A Matplotlib figure with a panel for each pair, and each quantity's histogram on the diagonal. A panel shows
            up to 4,000 evenly spaced draws, and every divergent one.
        """
        rows = self._chosen(quantities)
        return plots.pairs(rows, self._labels(rows), self.tree["sample_stats"]["diverging"].to_numpy())


def summarised_draws(posterior: Posterior) -> dict[str, Chains]:
    """The draws behind each row of the summary."""
    return posterior._rows(posterior._listed("quantities"))


def chances_below(posterior: Posterior, thresholds: Mapping[str, float]) -> dict[str, float]:
    """The share of draws below its quantity's threshold, for each row such as `r_c[2015]`."""
    return {
        row: float(np.mean(draws < threshold))
        for name, threshold in thresholds.items()
        for row, draws in posterior._rows([name]).items()
    }


def assemble(
    model: str,
    *,
    parameters: Mapping[str, Any],
    quantities: Mapping[str, Any],
    headline: Sequence[str],
    labels: Mapping[str, tuple[str, Sequence[Any]]],
    statistics: Mapping[str, Any],
    groups: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
    input_hash: str,
    warnings: Sequence[str] = (),
    account: Mapping[str, Any] | None = None,
) -> Posterior:
    """Label arrays of chains by draws.

    `quantities` are the summary's rows and `headline` the plots' default. `labels` gives each vector its
    dimension and coordinates, and `groups` any further groups of the tree. `account` is the sampler's own.
    """

    def dataset(arrays: Mapping[str, Any]) -> xr.Dataset:
        variables = {}
        coordinates: dict[str, Any] = {}
        for name, values in arrays.items():
            extra = dict([labels[name]]) if name in labels else {}
            coordinates |= {"chain": range(values.shape[0]), "draw": range(values.shape[1])} | extra
            variables[name] = (("chain", "draw", *extra), np.asarray(values))
        return xr.Dataset(variables, {name: list(values) for name, values in coordinates.items()})

    tree = xr.DataTree.from_dict(
        {"posterior": dataset({**parameters, **quantities}), "sample_stats": dataset(statistics), **groups}
    )
    lists = {"quantities": list(quantities), "headline": list(headline), "warnings": list(warnings)}
    tree.attrs = provenance("posterior", model, settings, input_hash) | {
        name: json.dumps(values) for name, values in (lists | {"sampling": account or {}}).items()
    }
    return Posterior(tree)
