"""A chloroquine campaign round by round, as tables and a figure."""

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from vivax_jax._checks import require_count, require_open_probability, require_positive
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn_of
from vivax_jax.hypnozoites.draws import parasite_draws
from vivax_jax.hypnozoites.mass_treatment import chloroquine, chloroquine_rounds
from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.hypnozoites.reservoir import reservoir_quantiles
from vivax_jax.inference import Posterior
from vivax_jax.io.figures import COLOURS, new_figure
from vivax_jax.io.results import Tables, provenance, tables_tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROUNDS = 500
_QUANTILES = {"hypnozoites_p2.5": 0.025, "hypnozoites_p50": 0.5, "hypnozoites_p97.5": 0.975}


def published_parasite() -> Hypnozoites:
    """The chloroquine supplement's rounding of Mehra et al. 2024: 171 days, and 2.7 hypnozoites a bite."""
    return Hypnozoites(1 / 171, sporozoites_per_bite=2.7 / 0.4, hypnozoite_fraction=0.4)


def plan(
    source: Hypnozoites | Posterior,
    *,
    bites_per_year: float,
    people: int,
    exposure_shape: float | None,
    round_days: float,
    chances: Sequence[float],
    rounds: int | None,
) -> Tables:
    """The tables `summary` (a row per round) and `rounds_needed` (a row per chance).

    From a posterior each column holds the median, and has a `_lower` and an `_upper` beside it. Without
    `rounds`, the summary goes as far as any of the chances needs.
    """
    require_positive("bites_per_year", bites_per_year)
    require_count("people", people, most=10**10)
    for chance in chances:
        require_open_probability("chance", chance)
    if rounds is not None:
        require_count("rounds", rounds, most=_MOST_ROUNDS)
    bite_rate = bites_per_year / DAYS_PER_YEAR
    setting: dict[str, Any] = {"bite_rate": bite_rate, "people": people, "exposure_shape": exposure_shape}
    chances = sorted(set(chances))
    found = chloroquine_rounds(source, probability=np.array(chances), round_days=round_days, **setting)
    needed = pd.DataFrame(_columns("rounds", found), pd.Index(chances, name="chance")).astype(int)
    if rounds is None:
        rounds = max(int(needed.to_numpy().max()), 1)
        if rounds > _MOST_ROUNDS:
            raise InputError(f"This takes {rounds:,} rounds, too many to list. Check --round-days, or give --rounds.")

    counts = np.arange(rounds + 1)
    after = chloroquine(source, rounds=counts, round_days=round_days, **setting)
    days = counts * round_days
    columns = {"days": days}
    for name in ("mean_hypnozoites", "carrier_share", "chance_none_left"):
        columns |= _columns(name, after.loc[name] if isinstance(after, pd.DataFrame) else getattr(after, name))
    levels = np.array(list(_QUANTILES.values()))
    quantiles = reservoir_quantiles(source, probabilities=levels, days_without_bites=days, **setting)
    for name, values in _columns("", quantiles).items():
        columns |= {label + name: each for label, each in zip(_QUANTILES, values.reshape(-1, 3).T, strict=True)}
    order = ["days", "mean_hypnozoites", *_QUANTILES, "carrier_share", "chance_none_left"]
    labels = [name + end for name in order for end in ("", "_lower", "_upper") if name + end in columns]
    summary = pd.DataFrame(columns, pd.Index(counts, name="rounds"))[labels]

    settings = {
        "bites_per_year": bites_per_year,
        "people": people,
        "exposure_shape": exposure_shape,
        "round_days": round_days,
        "chances": chances,
        "rounds": rounds,
    }
    described, digest = _describe(source)
    attributes = provenance("tables", "chloroquine", settings | described, digest)
    return Tables(tables_tree({"summary": summary, "rounds_needed": needed}, attributes))


def _columns(name: str, found: Any) -> dict[str, np.ndarray]:
    if not isinstance(found, pd.DataFrame):
        return {name: np.asarray(found)}
    ends = {"median": "", "lower": "_lower", "upper": "_upper"}
    return {name + end: found[column].to_numpy() for column, end in ends.items()}


def _describe(source: Hypnozoites | Posterior) -> tuple[dict[str, Any], str]:
    """The parameters (a fit's medians) and a hash of all their values. A fit's doubts are passed on."""
    parasite, draws, doubts = source, None, []
    if isinstance(source, Posterior):
        parasite, doubts = parasite_draws(source), source.diagnostics()["warnings"]
        draws = len(parasite.activation_rate)
    warn_of(f"The fit is doubtful. {doubt}" for doubt in doubts)
    names = ("activation_rate", "hypnozoites_per_bite", "batch_shape")
    values = {name: getattr(parasite, name) for name in names}
    medians = {name: None if each is None else float(np.median(each)) for name, each in values.items()}
    digest = hashlib.sha256(np.asarray(jax.tree.leaves(parasite)).tobytes()).hexdigest()
    return medians | {"draws": draws, "fit_warnings": doubts}, digest


def plot(result: Tables) -> "Figure":
    """The hypnozoites left, the share of carriers and the chance that none is left, against rounds."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

    table, settings = result.summary(), result.settings
    figure, grid = new_figure(1, 3, (4.0, 3.9), sharex=True)
    left, carriers, none = grid[0]
    lowest, _, highest = _QUANTILES
    left.fill_between(table.index, table[lowest], table[highest], color="0.87", label="95% of campaigns")
    titles = {
        "mean_hypnozoites": "Hypnozoites left",
        "carrier_share": "People who carry any",
        "chance_none_left": "Chance that none is left",
    }
    for axes, (name, title) in zip(grid[0], titles.items(), strict=True):
        first = axes is left
        axes.plot(table.index, table[name], ".-", color=COLOURS[0], label="mean" if first else None)
        if f"{name}_lower" in table:
            band = table[f"{name}_lower"], table[f"{name}_upper"]
            label = "95% interval from the fit" if first else None
            axes.fill_between(table.index, *band, color=COLOURS[0], alpha=0.3, linewidth=0, label=label)
        axes.set_title(title, loc="left", fontsize=11)
        axes.set_xlabel(f"Rounds of {settings['round_days']:g} days")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    for chance, needed in result.table("rounds_needed")["rounds"].items():
        none.axhline(chance, color=COLOURS[1], linestyle=":", linewidth=1)
        if needed in table.index:
            label = f"{100 * chance:g}% after {needed}"
            none.plot(needed, table["chance_none_left"][needed], "o", color=COLOURS[1], label=label)
    left.set_yscale("symlog", linthresh=1, linscale=0.5)
    left.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    left.set_ylim(0, max(left.get_ylim()[1], 1))
    carriers.set_ylim(bottom=0)
    none.set_ylim(0, 1.03)
    for axes in (left, none):
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=9, loc="upper right" if axes is left else "best")
    shape = settings["exposure_shape"]
    exposure = "equal exposure" if shape is None else f"exposure shape {shape:g}"
    figure.suptitle(f"Population {settings['people']:,}, {settings['bites_per_year']:g} bites a year, {exposure}")
    return figure
