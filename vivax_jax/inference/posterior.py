"""Posterior draws with their summary, diagnostics and figures."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpyro.infer import log_likelihood

from vivax_jax._checks import require_open_probability
from vivax_jax.errors import InputError
from vivax_jax.inference import plots
from vivax_jax.inference.diagnostics import HIGHEST_R_HAT, LOWEST_ESS, Chains, convergence
from vivax_jax.io.labels import quantity_labels
from vivax_jax.io.results import Result, provenance, without_ties

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OWN_MODEL = "own"  # the model of a result whose names are the user's

_MOST_PLOTTED = 6
_NUMPYRO_STATISTICS = {"diverging": "diverging", "energy": "energy", "num_steps": "n_steps"}


class Posterior(Result):
    """The result of a Bayesian fit: draws from the posterior distribution, with their summary and diagnostics.

    Attributes:
        tree: The `xarray.DataTree` that holds the result in ArviZ's layout. The group `posterior` has the draws, by
            chain and draw, and `sample_stats` has the sampler's statistics. `log_likelihood` has a
            value for each observation at each draw, as ArviZ's `loo` needs. ArviZ 0.23 must read it from a saved file.
            A fit of radical cure has it only with `pointwise=True`. A tree that was made elsewhere needs only the group
            `posterior`.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        tree = tree.to_datatree() if hasattr(tree, "to_datatree") else tree
        is_ours = isinstance(tree, xr.DataTree) and "vivax_format" in tree.attrs
        super().__init__(tree if is_ours else self._adopted(tree))

    @staticmethod
    def _adopted(tree: Any) -> xr.DataTree:
        draws = tree["posterior"].data_vars if isinstance(tree, xr.DataTree) and "posterior" in tree.children else {}
        if not draws or not all({"chain", "draw"} <= set(each.dims) for each in draws.values()):
            raise InputError(
                "A Posterior needs an xarray.DataTree with a group 'posterior', whose variables are all by chain and "
                "draw. For the result of NumPyro's MCMC, use Posterior.from_numpyro."
            )
        tree = tree.copy()
        tree["posterior"] = tree["posterior"].to_dataset().transpose("chain", "draw", ...)
        names = list(map(str, draws))
        tree.attrs |= _attributes(OWN_MODEL, names, names, {}, "", (), {"sampler": "unknown"})
        return tree

    @classmethod
    def from_numpyro(cls, mcmc: Any) -> "Posterior":
        """Wrap the draws of NumPyro's own driver, so that they can be summarised, plotted and saved.

        Args:
            mcmc: A `numpyro.infer.MCMC` that has been run.

        Returns:
            The posterior of its unknowns and deterministic sites, with any divergences, and the log likelihoods of
            its observations.
        """
        if getattr(mcmc, "last_state", None) is None:
            raise InputError(f"This needs a numpyro.infer.MCMC that has been run; got {mcmc!r}.")
        draws, fields = mcmc.get_samples(group_by_chain=True), mcmc.get_extra_fields(group_by_chain=True)
        likelihoods = {}
        if (model := getattr(mcmc.sampler, "model", None)) is not None:  # NumPyro has no public record of its arguments
            found = log_likelihood(model, draws, *mcmc._args, batch_ndims=2, **mcmc._kwargs)
            likelihoods = {name: without_ties(np.asarray(each)) for name, each in found.items() if each.ndim > 2}
        draws = storable(draws if isinstance(draws, Mapping) else {"x": draws})
        return assemble(
            OWN_MODEL,
            parameters={},
            quantities=draws,
            headline=list(draws),
            labels={},
            statistics={ours: fields[name] for name, ours in _NUMPYRO_STATISTICS.items() if name in fields},
            account={"sampler": type(mcmc.sampler).__name__.lower()},
            groups={"log_likelihood": by_draw(storable(likelihoods), {})} if likelihoods else {},
            settings={"chains": mcmc.num_chains, "draws": mcmc.num_samples, "warmup": mcmc.num_warmup},
            input_hash="",
        )

    def __repr__(self) -> str:
        sizes = self.tree["posterior"].sizes
        return f"Posterior({self.tree.attrs['model']}, {sizes['chain']} chains of {sizes['draw']} draws)"

    def _rows(self, names: Iterable[str]) -> dict[str, Chains]:
        """An array gives a row per element, named like `bites_per_year[0]`."""
        rows, variables = {}, self.tree["posterior"].variables
        for name in names:
            values = variables[name]
            axes = [
                variables[each].to_numpy() if each in variables else range(values.sizes[each])
                for each in values.dims[2:]
            ]
            columns = np.moveaxis(values.to_numpy().reshape(*values.shape[:2], -1), -1, 0)
            for labels, column in zip(itertools.product(*axes), columns, strict=True):
                row = f"{name}[{', '.join(map(str, labels))}]" if axes else name
                rows[row] = column if column.dtype.kind == "f" else column.astype(float)
        return rows

    def _listed(self, attribute: str) -> list[str]:
        return json.loads(self.tree.attrs[attribute])

    def _flagged(self, name: str) -> np.ndarray:
        """A sampler of another's may not have recorded it."""
        sizes, stats = self.tree["posterior"].sizes, self.tree.children.get("sample_stats", ())
        return (
            self.tree["sample_stats"][name].to_numpy()
            if name in stats
            else np.zeros((sizes["chain"], sizes["draw"]), bool)
        )

    def _chosen(self, quantities: Sequence[str] | None) -> dict[str, Chains]:
        if quantities is None:
            rows = self._rows(self._listed("headline"))
            return dict(
                itertools.islice(rows.items(), _MOST_PLOTTED if self.tree.attrs["model"] == OWN_MODEL else None)
            )
        rows = self._rows(map(str, self.tree["posterior"].data_vars))
        quantities = [quantities] if isinstance(quantities, str) else quantities
        if not quantities or any(name not in rows for name in quantities):
            raise InputError(f"Choose quantities from {', '.join(rows)}; got {list(quantities)}.")
        return {name: rows[name] for name in quantities}

    def _labels(self, names: Iterable[str]) -> dict[str, str]:
        among = self._rows(map(str, self.tree["posterior"].data_vars))
        return quantity_labels(names, among, are_ours=self.tree.attrs["model"] != OWN_MODEL)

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
        summary, diverged = self.summary(), self._flagged("diverging")
        divergences, draws, cut_short = (
            int(diverged.sum()),
            diverged.size,
            int(self._flagged("reached_max_tree_depth").sum()),
        )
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
        return plots.pairs(rows, self._labels(rows), self._flagged("diverging"))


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


def storable(by_site: Mapping[str, Any]) -> dict[str, Any]:
    """NumPyro's scopes join names with a slash, which NetCDF forbids, and two names are those of the axes."""
    return {name.replace("/", ".") + "_" * (name in ("chain", "draw")): each for name, each in by_site.items()}


def by_draw(arrays: Mapping[str, Any], labels: Mapping[str, tuple[str, Sequence[Any]]]) -> xr.Dataset:
    """Arrays of chains by draws. `labels` gives a vector its dimension and coordinates, and other axes are numbered."""
    variables = {}
    coordinates: dict[str, Any] = {}
    for name, values in arrays.items():
        numbered = [(f"{name}_dim_{at}", range(size)) for at, size in enumerate(values.shape[2:])]
        extra = dict([labels[name]] if name in labels else numbered)
        coordinates |= {"chain": range(values.shape[0]), "draw": range(values.shape[1])} | extra
        variables[name] = (("chain", "draw", *extra), np.asarray(values))
    return xr.Dataset(variables, {name: list(values) for name, values in coordinates.items()})


def _attributes(
    model: str,
    quantities: Iterable[str],
    headline: Iterable[str],
    settings: Mapping[str, Any],
    input_hash: str,
    warnings: Sequence[str],
    account: Mapping[str, Any],
) -> dict[str, Any]:
    lists = {"quantities": list(quantities), "headline": list(headline), "warnings": list(warnings)}
    return provenance("posterior", model, settings, input_hash) | {
        name: json.dumps(values) for name, values in (lists | {"sampling": account}).items()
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
    draws = {"posterior": by_draw({**parameters, **quantities}, labels), "sample_stats": by_draw(statistics, {})}
    tree = xr.DataTree.from_dict(draws | dict(groups))
    tree.attrs = _attributes(model, quantities, headline, settings, input_hash, warnings, account or {})
    return Posterior(tree)
