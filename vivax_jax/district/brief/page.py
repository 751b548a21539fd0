"""Fill the brief's template, which escapes all that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax import __version__
from vivax_jax.community.policy import CURRENT
from vivax_jax.district.allocation import ALIKE, Allocation
from vivax_jax.district.brief import figures, words
from vivax_jax.io.assumptions import Assumption

_MOST_FIGURES, _MOST_CUTS, _MOST_PLACES = 24, 8, 40
_MOST = 0.8  # of the benefit


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.reset_index().to_dict("records")


def _with_bars(table: pd.DataFrame) -> list[dict[str, Any]]:
    """With the mean and limits of the cases averted, and zero, as percentages of one scale."""
    values = table[["cases_averted", "cases_averted_lower", "cases_averted_upper"]].assign(zero=0.0).to_numpy()
    scaled = 3 + 94 * (values - values.min()) / (np.ptp(values) or 1)
    return _rows(table.assign(bar=scaled.round(1).tolist()))


def _fits(plan: Allocation) -> list[dict[str, Any]]:
    """Of the places with the most cases."""
    periods, unit = plan.table("periods"), next(iter(plan.settings["places"].values()))["fit"]["unit"]
    outcomes, totals = plan.table("places")["outcome"], periods.groupby("place")["cases"].sum()
    return [
        {
            "place": place,
            "cases": total,
            "outcome": outcomes[place],
            "picture": figures.of_fit(periods.loc[place], unit),
        }
        for place, total in totals[totals > 0].nlargest(_MOST_FIGURES).items()
    ]


def _elimination(plan: Allocation) -> list[dict[str, Any]]:
    """In the last whole calendar year."""
    table, packages = plan.table("elimination").reset_index(), plan.table("choices")["package"]
    last = table[table["year"] == table["year"].max()].set_index(["place", "package"])
    return [
        {"place": place, "current": last.loc[place, CURRENT], "planned": last.loc[place, packages[place]]}
        for place in last.index.unique("place")
    ]


def _cheaper(plan: Allocation) -> dict[str, Any] | None:
    """The last of the cuts that keep most of the benefit, if they save at least a quarter of the money."""
    (averted, cost), cuts = plan.summary().loc[["cases_averted", "extra_cost"], "mean"], plan.table("dropped")
    kept = cuts[(cuts["cases_averted"] >= _MOST * averted) & (cuts["extra_cost"] <= 0.75 * cost)]
    return _rows(kept.assign(share=kept["cases_averted"] / averted))[-1] if len(kept) and averted > 0 else None


def answer(plan: Allocation) -> list[list[str]]:
    """As paragraphs for a terminal."""
    steps = [[heading, *(f"- {each}" for each in actions)] for heading, actions in words.steps(plan)]
    return [
        each for each in (plan.settings["note"].splitlines(), *steps, words.outcome(plan), words.cautions(plan)) if each
    ]


def html(plan: Allocation, assumptions: Sequence[Assumption]) -> str:
    import jinja2

    settings, choices, options = plan.settings, plan.table("choices"), plan.table("options")
    loader = jinja2.PackageLoader("vivax_jax.district.brief", "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    commodities, frontier, timing = plan.table("commodities"), plan.table("frontier"), plan.table("timing")
    chosen_rounds = (
        timing[[choices["package"].get(place) == name for place, name in timing.index]] if len(timing) else timing
    )
    return environment.get_template("brief.html").render(
        words=words,
        version=__version__,
        settings=settings,
        several=len(plan.table("places")) > 1,
        steps=words.steps(plan),
        outcome=words.outcome(plan),
        cautions=words.cautions(plan),
        cheaper=(cheaper := _cheaper(plan)),
        summary=plan.summary().to_dict("index"),
        choices=_rows(choices.join(plan.table("places")["outcome"]).nlargest(_MOST_PLACES, "cases_averted")),
        place_count=len(choices),
        fits=_fits(plan),
        most_fits=_MOST_FIGURES,
        packages=_with_bars(plan.table("packages")),
        options=options.to_dict("index"),
        alike=ALIKE,
        timing=_rows(chosen_rounds),
        frontier=figures.of_frontier(frontier, settings["budget"]) if len(choices) > 1 and len(frontier) > 1 else None,
        cuts=_rows(plan.table("dropped").head(max(_MOST_CUTS, cheaper["step"] if cheaper else 0))),
        yearly=_rows(plan.table("yearly")),
        commodities={name: own["amount"].tolist() for name, own in commodities.groupby("item", sort=False)},
        elimination=_elimination(plan),
        check=plan.table("check").drop(columns="package").agg(["sum", "max"]).to_dict("index"),
        influence=_rows(plan.table("influence")),
        prices=list(map(words.price, plan.table("prices").query("places_changed > 0").index.unique("price"))),
        assumptions=assumptions,
        warnings=plan.warnings,
    )
