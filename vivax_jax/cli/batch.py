"""Run many fits, listed in a TOML file, and gather them in one table.

Example:
    vivax batch study.toml --checkpoint progress --out study

where study.toml holds:
    model = "radical-cure"     # or "cohort", "washout" or "washout-nuts"
    data = ["sites/*.csv"]
    [options]                  # for every fit; named as in Python
    draws = 1000
    [cases.all_or_nothing]     # each data set is fitted in each case
    [cases.leaky]
    mechanism = "leaky"
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.options import add_checkpoint, add_distributed, add_output

_FILES = ("summary.csv", "fits.csv", "result.nc", "summary.png")
_MOST_ROWS_SHOWN = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="TOML file that names the model, the data and the options")
    add_checkpoint(parser)
    add_distributed(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    check_writable(options.out, (*_FILES, "draws.csv"), options.overwrite)
    batch = vx.fit_batch(**vx.read_batch(options.file), checkpoint=options.checkpoint)
    summary, fits = batch.summary(), batch.table("fits")
    if (fits["outcome"] == "failed").all():
        raise vx.InputError(f"Every fit failed, the first with: {fits['message'].iloc[0]}")
    print(batch, end="\n\n")
    output.print_table(summary.head(_MOST_ROWS_SHOWN))
    if len(summary) > _MOST_ROWS_SHOWN:
        print(f"These are the first {_MOST_ROWS_SHOWN} of {len(summary):,} rows.")
    writers = (csv_writer(summary), csv_writer(fits), batch.save, png_writer(batch.plot_summary()))
    files = dict(zip(_FILES, writers, strict=True))
    if "draws" in batch.tree.children:
        files["draws.csv"] = csv_writer(batch.table("draws"))
    output.write(options, files, others=["draws.csv"])
