"""What `simulate` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax.errors import InputError
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.transmission import simulate_plots
from vivax_jax.transmission.stochastic_counts import COMPARTMENTS
from vivax_jax.transmission.stochastic_tally import Tally, chance_columns, sampling_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "transmission_simulation"

_EVENTS = ("elimination", "no_blood_stage")
_QUANTILES = {"lower": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "upper": 0.975}


class Simulation(Tables):
    """Replicates of a campaign, as tables that `table(name)` returns.

    - "summary": the chances of "elimination" and of "no_blood_stage" at the horizon.
    - "elimination", "no_blood_stage": the same on each day, after any round of that day.
    - "draws": each draw's own chances at the horizon, beside the numbers that differ between draws.
    - "susceptible", "blood_stage", "liver_only", "susceptible_mosquitoes", "exposed_mosquitoes" and
      "infectious_mosquitoes": the mean and quantiles of the count on each day, over all replicates of all draws.

    `probability` is the share of all replicates, and `standard_error` its Monte Carlo error. Without draws, `lower`
    and `upper` are a 95% confidence interval for that share. With draws they span the middle 95% of the draws' own
    chances, so they include parameter uncertainty; `noise_share` is the part of the variance between those chances
    that comes from having only so many replicates.
    """

    def __repr__(self) -> str:
        chance, settings = self.summary().loc["elimination"], self.settings
        draws = f" of each of {settings['draws']:,} draws" if settings["draws"] > 1 else ""
        return (
            f"Simulation({settings['replicates']:,} replicates{draws}: chance of elimination "
            f"{chance['probability']:.3f}, {chance['lower']:.3f} to {chance['upper']:.3f})"
        )

    @property
    def elimination_probability(self) -> float:
        """The chance that no person or mosquito carries the parasite at the horizon, averaged over any draws."""
        return float(self.summary().loc["elimination", "probability"])

    @property
    def trajectories(self) -> xr.DataArray:
        """Counts by draw, replicate, day and compartment."""
        if "counts" not in self.tree.data_vars:
            raise InputError("The trajectories were not kept. Simulate with keep_trajectories=True.")
        return self.tree.to_dataset()["counts"]

    def plot_elimination(self) -> "Figure":
        """The chances of elimination and of no blood-stage infection over time, with their intervals."""
        return simulate_plots.chances(self)

    def plot_trajectories(self) -> "Figure":
        """The median counts of people in I and L and of infectious mosquitoes, with 50% and 95% of replicates."""
        return simulate_plots.trajectories(self)


def simulation_of(
    tally: Tally, days: np.ndarray, inputs: dict[str, Any], options: dict[str, Any], digest: str
) -> Simulation:
    draws, replicates, index = tally.clear.shape[1], options["replicates"], pd.Index(days, name="day")
    chances = {
        name: pd.DataFrame(chance_columns(successes, replicates), index)
        for name, successes in zip(_EVENTS, tally.clear, strict=True)
    }
    summary = pd.DataFrame([table.iloc[-1] for table in chances.values()], pd.Index(_EVENTS, name="quantity"))
    if draws > 1:
        summary["noise_share"] = [_noise_share(last / replicates, replicates) for last in tally.clear[..., -1]]
    tables = {"summary": summary, **chances, "draws": _by_draw(tally.clear[..., -1], replicates, inputs)}
    quantiles = tally.sketch.quantiles(list(_QUANTILES.values()))
    for at, name in enumerate(COMPARTMENTS):
        tables[name] = pd.DataFrame(quantiles[:, at], index, list(_QUANTILES))
        tables[name].insert(0, "mean", tally.sums[:, at] / (draws * replicates))
    tree = tables_tree(tables, provenance(KIND, "transmission", options | {"draws": draws} | inputs, digest))
    if tally.kept is not None:
        labels = {"draw": range(draws), "replicate": range(replicates), "day": days, "compartment": list(COMPARTMENTS)}
        tree.dataset = xr.Dataset({"counts": (list(labels), tally.kept)}, labels, tree.attrs)
        tree["counts"].encoding.update(zlib=True, complevel=1)
    return Simulation(tree)


def _noise_share(shares: np.ndarray, replicates: int) -> float:
    """One replicate a draw cannot tell noise from spread, and counts as all noise."""
    spread = shares.var(ddof=1)
    noise = np.mean(shares * (1 - shares)) / (replicates - 1) if replicates > 1 else spread
    return float(min(noise / spread, 1)) if spread > 0 else float(noise > 0)


def _by_draw(successes: np.ndarray, replicates: int, inputs: dict[str, Any]) -> pd.DataFrame:
    fields = inputs["setting"] | inputs["campaign"]
    columns = {name: value for name, value in fields.items() if isinstance(value, list) and name != "days"}
    for name, counts in zip(_EVENTS, successes, strict=True):
        lower, upper = sampling_interval(counts, replicates)
        columns |= {name: counts / replicates, f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns).rename_axis("draw")
