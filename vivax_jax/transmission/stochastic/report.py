"""A simulation in print: its answer, and then each year with the campaign and without it."""

from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.assumptions import filled, printed
from vivax_jax.io.results import Tables
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.stochastic.doubts import warnings_of

_MOST_ROWS = 10


def report(result: Tables) -> str:
    """What `print(result)` shows."""
    stated = printed(assumptions.listed(result), "vx.assumptions(result)")
    return "\n\n".join([findings(result), stated])


def findings(result: Tables) -> str:
    doubts = (filled(f"Warning: {doubt}") for doubt in warnings_of(result))
    return "\n\n".join([answer(result), *_by_year(result), note(result, counts=True), *doubts])


def _by_year(result: Tables) -> list[str]:
    """The rows are a year apart from the first round, and end with the last day. The tables have every day."""
    settings, days = result.settings, result.table("elimination").index
    compared = "yearly" in result.tree.children  # not in a file from an earlier release
    if compared:
        yearly = result.table("yearly")
        ends = yearly["to_day"].to_numpy()
    else:
        years = np.arange(DAYS_PER_YEAR, settings["horizon"], DAYS_PER_YEAR)
        ends = np.append(days[-1] - settings["horizon"] + years, days[-1])
    shown = sorted({*range(0, len(ends), len(ends) // (_MOST_ROWS + 1) + 1), len(ends) - 1})
    rows = days.get_indexer([ends[year] for year in shown], method="nearest")
    arms = {"campaign": "", "untreated": "untreated_"} if compared else {"campaign": ""}
    if not assumptions.has_campaign(settings):
        arms = {"untreated": ""}

    def cells(name: str, middle: str, form: str) -> dict[str, list[str]]:
        def written(row: Any) -> str:
            return f"{row[middle]:{form}} ({row['lower']:{form}} to {row['upper']:{form}})"

        return {
            arm: [written(row) for _, row in result.table(at + name).iloc[rows].iterrows()] for arm, at in arms.items()
        }

    def section(left: str, first: dict[str, Any], right: str, second: dict[str, Any]) -> str:
        when = {"year": [year + 1 for year in shown], "to day": [f"{day:g}" for day in days[rows]]}
        if assumptions.is_dated(settings):
            when = {"year": when["year"], "to": [assumptions.when(settings, day, short=True) for day in days[rows]]}
        blocks = [[left, *pd.DataFrame(when | first).to_string(index=False).splitlines()]]
        if second:
            blocks.append([right, *pd.DataFrame(second).to_string(index=False).splitlines()])
        width = max(map(len, blocks[0])) + 3
        return "\n".join(line.ljust(width) + "".join(rest) for line, *rest in zip(*blocks, strict=True))

    means = {
        arm: [f"{share:.1%}" for share in yearly[f"{at}mean_prevalence"].iloc[shown]]
        for arm, at in arms.items()
        if compared
    }
    return [
        section(
            "Chance of no parasite anywhere on that day"
            if assumptions.is_importing(settings)
            else "Chance of elimination by that day (cumulative)",
            cells("elimination", "probability", ".1%"),
            "Chance of no blood-stage infection that day",
            cells("no_blood_stage", "probability", ".1%"),
        ),
        section(
            "People with blood-stage infection on that day",
            cells("blood_stage", "median", ",.0f"),
            "Mean prevalence in that year alone",
            means,
        ),
    ]


def _chance(result: Tables, outcome: str) -> str:
    """A row of the summary, with its comparator."""
    chance = result.summary().loc[outcome]

    def written(prefix: str) -> str:
        middle, lower, upper = (f"{chance[prefix + name]:.1%}" for name in ("probability", "lower", "upper"))
        return f"{middle} ({lower} to {upper})"

    if not assumptions.has_campaign(result.settings) or "untreated_probability" not in chance:
        return written("")
    return f"{written('')} with the campaign, and {written('untreated_')} without it"


def answer(result: Tables) -> str:
    """The chances at the end of the run, with their comparator and period."""
    settings = result.settings
    end = assumptions.when(settings, result.table("elimination").index[-1])
    period = (
        f"{settings['horizon']:g} days after {'the first round' if assumptions.has_rounds(settings) else 'the start'}"
    )
    lines = [f"Chance of elimination (no parasite anywhere on {end}, {period}): {_chance(result, 'elimination')}."]
    if "interruption" in result.summary().index:
        meaning = f"no local infection in the three years to {end}"
        interruption = f"Chance of interruption ({meaning}): {_chance(result, 'interruption')}."
        # With importation elimination does not last, so interruption is the answer.
        lines = [interruption, *lines] if assumptions.is_importing(settings) else [*lines, interruption]
    return "\n".join(map(filled, lines))


def note(result: Tables, *, counts: bool) -> str:
    """How the chances were found, and how to read them."""
    settings, chance = result.settings, result.summary().loc["elimination"]
    replicates = f"{settings['replicates']:,} replicates"
    if settings["draws"] > 1:
        replicates += f" for each of {settings['draws']:,} draws"
        meaning = "A chance is the mean over the draws, and its interval holds 95% of the draws' own chances."
        if 0 < chance["probability"] < 1:
            meaning += (
                f" Of their variance in the last chance of elimination, {chance['noise_share']:.0%} is simulation "
                "noise, which more replicates would remove."
            )
    else:
        meaning = "A chance has its 95% confidence interval, which covers simulation noise only."
    if "untreated_replicates" in settings and assumptions.has_campaign(settings):
        replicates += f", and {settings['untreated_replicates']:,} untreated"
    method = "by the exact method" if settings["method"] == "exact" else "by the mean-field tau-leap"
    text = f"{replicates}, {method}. {meaning}"
    text += " A count is the median, with the range of 95% of replicates." if counts else ""
    if "untreated_probability" not in chance:
        text += " This result was saved without a comparator; simulate again for one."
    elif assumptions.is_importing(settings):
        text += " Imported infections keep arriving, so judge the campaign by interruption and not by elimination."
    elif chance["untreated_probability"] > 0:
        text += " With no imported infection, transmission can fade out by chance even without treatment."
    return filled(text)
