"""What `simulate` returns."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import sampling_interval
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.parameters import INTERRUPTION_DAYS, NEVER_DRAWS
from vivax_jax.transmission.stochastic import plots
from vivax_jax.transmission.stochastic.counts import COMPARTMENTS
from vivax_jax.transmission.stochastic.doubts import warnings_of
from vivax_jax.transmission.stochastic.report import report
from vivax_jax.transmission.stochastic.tally import OUTCOMES, Tally, chance_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "transmission_simulation"

_EVENTS = ("elimination", "no_blood_stage")
_QUANTILES = {"lower": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "upper": 0.975}


class Simulation(Tables):
    """Many random runs of a campaign, with their untreated comparator, as `simulate` returns them.

    `print(result)` gives the answer with its comparator, period and assumptions. `table(name)` returns these tables.

    - "summary" has the chances of "elimination" and of "no_blood_stage" at the horizon, with `untreated_probability`
      and its interval beside them. Each holds for the period from `from_day` to `to_day`: elimination is cumulative,
      and the other is on the last day. The population, who is reached and the efficacies follow, as means over any
      draws. If the horizon is at least 1,095 days, a third row has the chance of "interruption" over the last 1,095.
    - "yearly" has the mean prevalence in each year from the first round, and the cumulative chance of elimination by
      its end, with and without the campaign. Where infections are imported, elimination does not last, so every chance
      of it is for that day alone and this column is `elimination_on_last_day`.
    - "assumptions" states the main assumptions in words.
    - "elimination" and "no_blood_stage" have those chances on each day, after any round of that day.
    - "draws" has each draw's own chances at the horizon, beside the numbers that differ between draws.
    - "susceptible", "blood_stage", "liver_only", "susceptible_mosquitoes", "exposed_mosquitoes" and
      "infectious_mosquitoes" have the mean and quantiles of that count on each day, over all replicates of all draws.
    - "untreated_elimination", "untreated_blood_stage" and so on repeat each daily table without the campaign.

    `probability` is the share of all replicates, and `standard_error` is its Monte Carlo error. Without draws, `lower`
    and `upper` are a 95% confidence interval for that share. With draws they span the middle 95% of the draws' own
    chances, so they include parameter uncertainty, and `noise_share` is the part of the variance between those chances
    that comes from having only so many replicates.

    Attributes:
        tree: The tables and settings as an `xarray.DataTree`, which is what `save` writes.
    """

    def __repr__(self) -> str:
        chance, settings = self.summary().loc["elimination"], self.settings
        draws = f" of each of {settings['draws']:,} draws" if settings["draws"] > 1 else ""
        outcome = "elimination after" if assumptions.is_importing(settings) else "elimination within"
        if assumptions.is_importing(settings) and "interruption" in self.summary().index:
            chance, outcome = self.summary().loc["interruption"], "interruption at the end of"
        untreated = f"; untreated {chance['untreated_probability']:.3f}" if "untreated_probability" in chance else ""
        return (
            f"Simulation({settings['replicates']:,} replicates{draws}: chance of {outcome} "
            f"{settings['horizon']:g} days {chance['probability']:.3f}, {chance['lower']:.3f} to "
            f"{chance['upper']:.3f}{untreated})"
        )

    def __str__(self) -> str:
        return report(self)

    def diagnostics(self) -> dict[str, Any]:
        """Report the reasons to doubt the simulation, which are saved with it.

        Returns:
            A dictionary whose entry "warnings" lists the messages of those doubts.
        """
        return {"warnings": warnings_of(self)}

    @property
    def elimination_probability(self) -> float:
        """The chance that no person or mosquito carries the parasite at the horizon, averaged over any draws."""
        return float(self.summary().loc["elimination", "probability"])

    @property
    def interruption_probability(self) -> float:
        """The chance that no local bite infects anyone in the last 1,095 days, averaged over any draws."""
        if "interruption" not in self.summary().index:
            raise InputError(
                f"This simulation has no chance of interruption, which needs a horizon of at least "
                f"{INTERRUPTION_DAYS:,} days and was not kept by release 0.1.0. Simulate again."
            )
        return float(self.summary().loc["interruption", "probability"])

    @property
    def trajectories(self) -> xr.DataArray:
        """Every replicate's counts by draw, replicate, day and compartment, if `keep_trajectories` was set."""
        if "counts" not in self.tree.data_vars:
            raise InputError("The trajectories were not kept. Simulate with keep_trajectories=True.")
        return self.tree.to_dataset()["counts"]

    def plot_elimination(self) -> "Figure":
        """Plot the chances of elimination and of no blood-stage infection over time, with and without the campaign.

        Returns:
            A matplotlib figure with a panel for each chance, whose title gives its value on the last day. If the
            simulation has a chance of interruption, a third panel shows it.
        """
        return plots.chances(self)

    def plot_trajectories(self) -> "Figure":
        """Plot the counts of infected people and infectious mosquitoes over time, with and without the campaign.

        Returns:
            A matplotlib figure with panels for blood-stage infection, hypnozoites only and infectious mosquitoes. Each
            shows the median and the spread of the replicates.
        """
        return plots.trajectories(self)


def simulation_of(
    tally: Tally, untreated: Tally, days: np.ndarray, inputs: dict[str, Any], options: dict[str, Any], digest: str
) -> Simulation:
    draws, replicates = tally.clear.shape[1], tally.replicates
    settings = options | {"draws": draws, "untreated_replicates": untreated.total} | inputs
    daily = _daily(tally, days)
    without = daily if untreated is tally else _daily(untreated, days)
    first, last = days[-1] - float(options["horizon"]), days[-1]

    interruptible, importing = options["horizon"] >= INTERRUPTION_DAYS, assumptions.is_importing(settings)
    successes, without_campaign = (_final_successes(each, interruptible) for each in (tally, untreated))
    summary = _chances(successes, replicates)
    if draws > 1:
        summary["noise_share"] = [_noise_share(each / replicates, replicates) for each in successes.values()]
    baseline = _chances(without_campaign, untreated.replicates)[["probability", "lower", "upper"]]
    population = float(np.mean(inputs["setting"]["population"]))
    begins = [last if importing else first, last, last - INTERRUPTION_DAYS][: len(summary)]
    summary = summary.join(baseline.add_prefix("untreated_")).assign(
        from_day=begins, to_day=last, population=population, **assumptions.columns(settings)
    )
    by_draw = _by_draw(successes, replicates, inputs)
    for name, counts in without_campaign.items():
        by_draw[f"untreated_{name}"] = np.broadcast_to(counts / untreated.replicates, draws)
    tables = {
        "summary": summary,
        **{name: daily[name] for name in _EVENTS},
        "draws": by_draw,
        **{name: daily[name] for name in COMPARTMENTS},
        **{f"untreated_{name}": table for name, table in without.items()},
        "yearly": _yearly({"": daily, "untreated_": without}, first, last, population, importing),
        "assumptions": assumptions.table(settings),
    }
    tree = tables_tree(tables, provenance(KIND, "transmission", settings, digest))
    if tally.kept is not None:
        labels = {"draw": range(draws), "replicate": range(replicates), "day": days, "compartment": list(COMPARTMENTS)}
        tree.dataset = xr.Dataset({"counts": (list(labels), tally.kept)}, labels, tree.attrs)
        tree["counts"].encoding.update(zlib=True, complevel=1)
    return Simulation(tree)


def with_warnings(result: Simulation, doubts: list[str]) -> Simulation:
    result.tree.attrs["warnings"] = json.dumps(doubts)
    return result


def _final_successes(tally: Tally, interruptible: bool) -> dict[str, np.ndarray]:
    """For each outcome, the number of each draw's replicates that end in it."""
    successes = dict(zip(_EVENTS, tally.clear[..., -1], strict=True))
    interrupted = tally.outcomes[OUTCOMES.index("interruption")].sum(axis=1)
    return successes | {"interruption": interrupted} if interruptible else successes


def _chances(successes: dict[str, np.ndarray], replicates: int) -> pd.DataFrame:
    columns = chance_columns(np.column_stack(list(successes.values())), replicates)
    return pd.DataFrame(columns, pd.Index(list(successes), name="quantity"))


def _daily(tally: Tally, days: np.ndarray) -> dict[str, pd.DataFrame]:
    index, quantiles = pd.Index(days, name="day"), tally.sketch.quantiles(list(_QUANTILES.values()))
    tables = {
        name: pd.DataFrame(chance_columns(successes, tally.replicates), index)
        for name, successes in zip(_EVENTS, tally.clear, strict=True)
    }
    for at, name in enumerate(COMPARTMENTS):
        tables[name] = pd.DataFrame(quantiles[:, at], index, list(_QUANTILES))
        tables[name].insert(0, "mean", tally.sums[:, at] / tally.total)
    return tables


def _yearly(
    arms: dict[str, dict[str, pd.DataFrame]], first: float, last: float, population: float, importing: bool
) -> pd.DataFrame:
    """The last year may be short. A year that would end between two reported days ends on the later."""
    days = arms[""]["elimination"].index.to_numpy()
    edges = np.unique(np.searchsorted(days, np.append(np.arange(first, last, DAYS_PER_YEAR), last) - 1e-9))
    begins, ends = edges[: max(len(edges) - 1, 1)], edges[-max(len(edges) - 1, 1) :]
    columns = {"from_day": days[begins], "to_day": days[ends]}
    for prefix, daily in arms.items():
        shares = daily["blood_stage"]["mean"].to_numpy() / population
        years = zip(begins, np.maximum(ends, begins + 1), strict=True)
        columns[f"{prefix}mean_prevalence"] = np.array([shares[begin:end].mean() for begin, end in years])
    for prefix, daily in arms.items():
        name = "elimination_on_last_day" if importing else "cumulative_elimination"
        columns[prefix + name] = daily["elimination"]["probability"].to_numpy()[ends]
    return pd.DataFrame(columns, pd.RangeIndex(1, len(ends) + 1, name="year"))


def _noise_share(shares: np.ndarray, replicates: int) -> float:
    """One replicate a draw cannot tell noise from spread, and counts as all noise."""
    spread = shares.var(ddof=1)
    noise = np.mean(shares * (1 - shares)) / (replicates - 1) if replicates > 1 else spread
    return float(min(noise / spread, 1)) if spread > 0 else float(noise > 0)


def _by_draw(successes: dict[str, np.ndarray], replicates: int, inputs: dict[str, Any]) -> pd.DataFrame:
    fields = inputs["setting"] | inputs["campaign"]
    columns = {name: value for name, value in fields.items() if isinstance(value, list) and name not in NEVER_DRAWS}
    for name, counts in successes.items():
        lower, upper = sampling_interval(counts, replicates)
        columns |= {name: counts / replicates, f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns).rename_axis("draw")
