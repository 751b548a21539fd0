"""A simulation in print: its assumptions, and each year with the campaign and without it."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.results import Tables
from vivax_jax.scenario.calendar import date_of
from vivax_jax.transmission import assumptions
from vivax_jax.transmission.stochastic.doubts import warnings_of

_MOST_ROWS = 10
_WIDTH = 100


def report(result: Tables) -> str:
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
            when = {"year": when["year"], "to": [date_of(day, short=True) for day in days[rows]]}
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
    parts = [
        assumptions.paragraphs(assumptions.statements(settings)),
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
        *_interruption(result),
        textwrap.fill(_note(result), _WIDTH),
        *(textwrap.fill(f"Warning: {doubt}", _WIDTH) for doubt in warnings_of(result)),
    ]
    return "\n\n".join(parts)


def _chance(result: Tables, outcome: str) -> str:
    """A row of the summary, with its comparator."""
    chance = result.summary().loc[outcome]

    def written(prefix: str) -> str:
        middle, lower, upper = (f"{chance[prefix + name]:.1%}" for name in ("probability", "lower", "upper"))
        return f"{middle} ({lower} to {upper})"

    if not assumptions.has_campaign(result.settings):
        return written("")
    return f"{written('')} with the campaign, and {written('untreated_')} without it"


def _interruption(result: Tables) -> list[str]:
    if "interruption" not in result.summary().index:
        return []
    words = f"Chance of interruption (no local infection in the last three years): {_chance(result, 'interruption')}."
    return [textwrap.fill(words, _WIDTH)]


def chances_in_words(result: Tables) -> str:
    """The end of the run alone, for a command that has stated the assumptions."""
    end = assumptions.when(result.settings, result.summary().loc["elimination", "to_day"])
    elimination = f"Chance of elimination (no parasite anywhere on {end}): {_chance(result, 'elimination')}."
    lines = (textwrap.fill(each, _WIDTH) for each in (elimination, _note(result, counts=False)))
    return "\n".join([*_interruption(result), *lines])


def _note(result: Tables, counts: bool = True) -> str:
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
    note = f"{replicates}, {method}. {meaning}"
    note += " A count is the median, with the range of 95% of replicates." if counts else ""
    if "untreated_probability" not in chance:
        note += " This result was saved without a comparator; simulate again for one."
    elif assumptions.is_importing(settings):
        note += " Imported infections keep arriving, so judge the campaign by interruption and not by elimination."
    elif chance["untreated_probability"] > 0:
        note += " With no imported infection, transmission can fade out by chance even without treatment."
    return note
