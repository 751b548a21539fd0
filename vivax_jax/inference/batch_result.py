"""What a batch keeps of each fit, and the tables made of that."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.inference import plots
from vivax_jax.inference.draws import spaced_indices
from vivax_jax.inference.estimate import Estimate
from vivax_jax.inference.posterior import OWN_MODEL, Posterior, chances_below, summarised_draws
from vivax_jax.io.labels import quantity_labels
from vivax_jax.io.results import Tables, provenance, tables_tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Plain values only: a record goes into a checkpoint, and between machines, as JSON.
Record: TypeAlias = dict[str, Any]

_LABELS = ["data", "case"]
_MOST_PANELS = 6


class Batch(Tables):
    """The result of `fit_batch`: the summaries and diagnostics of many fits.

    `summary()` has the rows of every fit's summary, indexed by `data`, `case` and `quantity`. Its last column is the
    fit's `outcome`, which is "ok", "doubtful" or "failed". A failed fit has one row, without numbers. `table("fits")`
    has each fit's seed, outcome and diagnostics, and a `message` with its warnings or its error. `table("draws")` has
    any draws that were kept. Fits of routine cases add `table("assumptions")`, and `table("chances")` with the chance
    that each year's R_c is below 1.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, with the settings and versions as its attributes.
    """

    def __repr__(self) -> str:
        counts = self.table("fits")["outcome"].value_counts()
        return f"Batch({counts.sum():,} fits: {', '.join(f'{count:,} {name}' for name, count in counts.items())})"

    def plot_summary(self, quantities: Sequence[str] | None = None) -> "Figure":
        """Plot the estimate and interval of every fit that did not fail.

        Args:
            quantities: The names of the quantities to plot, as in the rows of `summary()`. By default they are the six
                that the most fits report.

        Returns:
            A Matplotlib figure with a panel for each quantity, a row for each data set and a marker for each case.
        """
        summary = self.summary().query("outcome != 'failed'")
        known = summary.groupby("quantity", sort=False).size().sort_values(ascending=False, kind="stable").index
        chosen = [quantities] if isinstance(quantities, str) else quantities
        chosen = list(known[:_MOST_PANELS] if chosen is None else chosen)
        if not chosen or not set(chosen) <= set(known):
            raise InputError(f"Choose quantities from {', '.join(known) or 'fits that did not fail'}; got {chosen}.")
        return plots.intervals(summary, quantity_labels(chosen, known, are_ours=OWN_MODEL not in self.settings))


def success(result: Posterior | Estimate, keep_draws: int) -> Record:
    if not isinstance(result, Posterior | Estimate):
        raise InputError(f"The fit must return a vx.Posterior or a vx.Estimate; got a {type(result).__name__}.")
    diagnostics, draws = result.diagnostics(), {}
    if isinstance(result, Estimate):
        diagnostics |= {"log_likelihood": result.log_likelihood, "aic": result.aic}
    elif keep_draws:
        for name, chains in summarised_draws(result).items():
            draws[name] = chains.ravel()[spaced_indices(chains.size, keep_draws, "stride")].tolist()
    summary = result.summary().reset_index().to_dict("list")
    record = {"warnings": diagnostics.pop("warnings"), "summary": summary, "diagnostics": diagnostics, "draws": draws}
    record |= {OWN_MODEL: True} if result.tree.attrs["model"] == OWN_MODEL else {}
    return record | {"tables": _further_tables(result) if isinstance(result, Posterior) else {}}


def _further_tables(posterior: Posterior) -> dict[str, dict[str, list]]:
    """What a summary cannot tell, for a fit whose settings name it. A table's first column labels its rows."""
    settings = posterior.settings
    tables: dict[str, dict[str, list]] = {}
    if chances := chances_below(posterior, settings.get("thresholds", {})):
        tables["chances"] = {"quantity": list(chances), "chance_below": list(chances.values())}
    if words := settings.get("assumptions_in_words"):
        tables["assumptions"] = {"topic": list(words), "assumption": list(words.values())}
    return tables


def failure(error: Exception) -> Record:
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"error": message, "warnings": [], "summary": {"quantity": [""]}, "diagnostics": {}, "draws": {}}


def _rows(record: Record, columns: Mapping[str, list], **constants: Any) -> list[dict[str, Any]]:
    labels = {name: record[name] for name in _LABELS}
    return [labels | dict(zip(columns, row, strict=True)) | constants for row in zip(*columns.values(), strict=True)]


def assemble(records: Sequence[Record], settings: Mapping[str, Any], input_hash: str) -> Batch:
    """Each record also has its fit's `data`, `case` and `seed`."""
    summary, fits, draws = [], [], []
    further: dict[str, list] = {}
    for record in records:
        outcome = "failed" if "error" in record else "doubtful" if record["warnings"] else "ok"
        message = record.get("error", " ".join(record["warnings"]))
        summary += _rows(record, record["summary"], outcome=outcome)
        fits += _rows(record, {"seed": [record["seed"]]}, outcome=outcome, **record["diagnostics"], message=message)
        for name, columns in record.get("tables", {}).items():  # an earlier release's checkpoint has none
            further.setdefault(name, []).extend(_rows(record, columns))
        if record["draws"]:
            own = pd.DataFrame(record["draws"]).rename_axis("draw").reset_index()
            draws.append(own.assign(data=record["data"], case=record["case"]))
    tables = {
        "summary": _ending_with("outcome", pd.DataFrame(summary).set_index([*_LABELS, "quantity"])),
        "fits": _ending_with("message", pd.DataFrame(fits).set_index(_LABELS)),
    }
    if draws:
        tables["draws"] = pd.concat(draws).set_index([*_LABELS, "draw"])
    for name, rows in further.items():
        tables[name] = pd.DataFrame(rows).set_index(list(rows[0])[: len(_LABELS) + 1])
    if any(OWN_MODEL in record for record in records):
        settings = {**settings, OWN_MODEL: True}
    return Batch(tables_tree(tables, provenance("batch", "batch", settings, input_hash)))


def _ending_with(column: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[[*table.columns.drop(column), column]]
