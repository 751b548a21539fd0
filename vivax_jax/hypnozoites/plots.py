"""The figure of a chloroquine campaign."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.figures import COLOURS, GREY, caption, headline, legend_above, new_figure
from vivax_jax.io.marks import MARKERS, band, band_key, in_percent, line_key, line_with_band, panel_title
from vivax_jax.io.reading import counted
from vivax_jax.io.results import Tables, require_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAMPAIGN, _TARGET, _ESCAPE = COLOURS[:3]
_RANGE_ALPHA, _FIT_ALPHA = 0.12, 0.35
_MOST_DOTS = 60
_PANELS = {
    "mean_hypnozoites": ("Hypnozoites left in the whole population", "Number (log scale)"),
    "carrier_share": ("People who still carry a hypnozoite", "Share of people"),
    "chance_none_left": ("Chance that no hypnozoite is left", "Chance"),
}


def plot_campaign(result: Tables) -> "Figure":
    """Plot the hypnozoites left, the share of carriers and the chance that none is left, beside no campaign.

    Args:
        result: The result of `chloroquine_campaign`.

    Returns:
        A matplotlib figure with a panel for each, round by round.
    """
    require_result(result, Tables, "chloroquine", "vx.hypnozoites.chloroquine_campaign")
    table, settings, needed = result.summary(), result.settings, result.table("rounds_needed")["rounds"]
    figure, grid = new_figure(3, 1, (7.5, 2.1), sharex=True)
    left, carriers, none = grid[:, 0]
    keys: dict[str, Any] = {}
    for axes, (name, (title, label)) in zip(grid.flat, _PANELS.items(), strict=True):
        keys["Chloroquine campaign (mean)"] = _curve(axes, table, name, _CAMPAIGN)
        untreated = np.full(len(table), table[name].iloc[0])
        (keys["No campaign"],) = axes.plot(table.index, untreated, "--", color=GREY, zorder=3)
        conditional = axes is none and "chance_none_escapes" in table
        panel_title(axes, title + (", if transmission is stopped" if conditional else ""))
        axes.set_ylabel(label)
    _range_of_campaigns(left, table)
    keys["Range of 95% of campaigns"] = band_key(_CAMPAIGN, _RANGE_ALPHA)
    if "carrier_share_lower" in table:
        keys["95% credible interval from the fit"] = band_key(_CAMPAIGN, _FIT_ALPHA)
    if "chance_none_escapes" in table:
        keys["None left, and no relapse in a missed round"] = _curve(none, table, "chance_none_escapes", _ESCAPE)
    keys |= _targets(none, table, needed, settings["round_days"])
    highest = table.filter(regex="^carrier_share").max(axis=None)
    for axes, top in ((carriers, min(1.08 * highest, 1.04) or 1), (none, 1.04)):
        axes.set_ylim(-0.03 * top, top)
        in_percent(axes.yaxis)
    none.set_xlabel(f"Rounds completed, of {settings['round_days']:g} days each")
    none.locator_params(axis="x", integer=True)
    figure.align_ylabels()
    legend_above(figure, keys)
    campaign = "This is a best case: everyone takes every round, and no new infection or carrier arrives."
    if (coverage := settings.get("coverage", 1)) < 1:
        campaign = f"Each round reaches {100 * coverage:g}% of people. No new infection is counted, though a missed "
        campaign += "relapse can restart transmission."
    caption(
        figure,
        f"There are {settings['people']:,} people.",
        f"The force of infection (not the EIR) is {settings['bites_per_year']:g} a person a year.",
        campaign,
        "A range that reaches 0 runs off the log scale." if (table["hypnozoites_p2.5"] == 0).any() else "",
        doubtful=bool(settings["fit_warnings"]),
    )
    if len(needed):
        reached = _reached(needed.index[-1], needed.iloc[-1], settings["round_days"])
        headline(figure, f"No hypnozoite left{', if transmission is stopped' if coverage < 1 else ''}: {reached}")
    return figure


def _curve(axes: "Axes", table: pd.DataFrame, name: str, colour: str) -> Any:
    values = (table[name + end] for end in ("", "_lower", "_upper") if name + end in table)
    marker = "." if len(table) <= _MOST_DOTS else ""
    line_with_band(axes, table.index, *values, shade=_FIT_ALPHA, color=colour, marker=marker, markersize=4)
    return axes.lines[-1]  # the band has a key of its own


def _reached(chance: Any, rounds: int, round_days: float) -> str:
    days = rounds * round_days
    period = f"{days:g} days" if days < DAYS_PER_YEAR else f"{days / DAYS_PER_YEAR:.1f} years"
    return f"{100 * chance:g}% chance after {counted(rounds, 'rounds')} ({period})"


def _range_of_campaigns(axes: "Axes", table: pd.DataFrame) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    lowest, highest = table["hypnozoites_p2.5"], table["hypnozoites_p97.5"]
    band(axes, table.index, lowest, highest, _CAMPAIGN, _RANGE_ALPHA)
    drawn = table.filter(regex="^mean_hypnozoites").to_numpy()
    foot, top = min(max(drawn.min() / 2, 1e-4), drawn.max() / 20), 2 * max(drawn.max(), highest.max())
    axes.set(ylim=(foot, top) if foot > 0 else (1e-4, 1), yscale="log")
    if top < 200 * foot:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:,.12g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _targets(axes: "Axes", table: pd.DataFrame, needed: pd.Series, round_days: float) -> dict[str, Any]:
    """Mark each chance that was asked for, and the round that reaches it if the table goes so far."""
    keys = {}
    for at, (chance, rounds) in enumerate(needed.items()):
        marker = MARKERS[at % len(MARKERS)] if rounds in table.index else ""
        axes.axhline(chance, color=_TARGET, linestyle=":", linewidth=1)
        if marker:
            axes.plot(rounds, table["chance_none_left"][rounds], marker, color=_TARGET, markersize=5)
        label = _reached(chance, rounds, round_days)
        keys[label] = line_key(_TARGET, linestyle=":", linewidth=1, marker=marker, markersize=5)
    return keys
