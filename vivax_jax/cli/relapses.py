"""What both fits of a trial do with --relapses and --genetics."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import vivax_jax as vx
from vivax_jax.cli.options import say

if TYPE_CHECKING:
    import pandas as pd

RELAPSE_FILES = ("relapses.csv", "pv3rs_prior.csv", "relapses.png")


def add_relapse_options(group: argparse._ArgumentGroup, use_of_genetics: str) -> None:
    described = "the probability that each recurrence was a relapse, also as a prior for Pv3Rs"
    group.add_argument("--relapses", action="store_true", help=described)
    described = f"Pv3Rs's results (id, episode, C, L, I), as evidence {use_of_genetics}"
    group.add_argument("--genetics", type=Path, metavar="FILE", help=described)


def report_relapses(options: argparse.Namespace, table: "pd.DataFrame", what: str, note: str) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.io.genetics import PRIOR, about_the_prior

    arms = table.groupby([name for name in ("site", "drug", "regimen", "radical_cure") if name in table])
    shown = {"recurrences": ("id", "size"), "share_relapses": ("relapse_probability", "mean")}
    if "genotyped" in table:
        shown |= {"by_timing_alone": ("timing_probability", "mean"), "genotyped": ("genotyped", "sum")}
    print(f"\nThe expected share of relapses among {what}:")
    output.print_table(arms.agg(**shown).reset_index().set_index("site"))
    say(f"{note} Recrudescence is not modelled. pv3rs_prior.csv is from timing alone.")
    if PRIOR in table:
        say(about_the_prior(table[PRIOR].iloc[0]))
    prior, figure = vx.trials.pv3rs_prior(table), vx.trials.plot_relapse_probabilities(table)
    output.write(
        options, dict(zip(RELAPSE_FILES, (csv_writer(table), csv_writer(prior), png_writer(figure)), strict=True))
    )
