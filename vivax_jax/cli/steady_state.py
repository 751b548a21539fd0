"""Find the transmission that would hold a place at one year's total of cases.

Example:
    vivax steady-state 112 --treated 0.2:0.4 --radical-cure pq_3.5_14d --reported 0.4:0.6 --imported-share 0.1
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli import surveillance_options
from vivax_jax.cli.options import add_seed, given, load_efficacies, say
from vivax_jax.cli.rate_options import belief, number_or_prior

_FILE = "summary.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    described = "reported cases in 1,000 people in a year, with the imported ones; a number or LOW:HIGH"
    parser.add_argument("incidence", type=belief, metavar="CASES_PER_1000", help=described)
    surveillance_options.add_assumptions(parser, in_fit=False)
    add_seed(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="a folder in which to write the table too")
    parser.add_argument("--overwrite", action="store_true", help="replace results already in that folder")


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.files import check_writable, csv_writer

    if options.out:
        check_writable(options.out, [_FILE], options.overwrite)
    chosen = surveillance_options.assumptions_from(options, in_fit=False) | given(options, "seed")
    chosen["efficacies"] = load_efficacies(options.radical_cure_fit)
    found = vx.surveillance.steady_state(number_or_prior(options.incidence.limits), **chosen)
    table = found if found.ndim > 1 else found.rename_axis("quantity").to_frame("value")
    output.print_table(table.fillna(""))
    say(
        "r_c is the reproduction number under this treatment, and r_0 without any. Every value that is not a range "
        "LOW:HIGH is taken as exact, and r_c depends most on the share imported and on the relapses. Cases are taken "
        "to be neither rising nor falling, so without importation r_c is always above 1. With two years of monthly "
        "counts, use `vivax fit surveillance`, which follows their trend."
    )
    if options.out:
        output.write(options, {_FILE: csv_writer(table)})
