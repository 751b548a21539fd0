"""Turn a trial's table of visits into times to recurrence.

Example:
    vivax prepare trial visits.csv --out prepared
    vivax prepare trial visits.csv --column vivax=Result --event-code Pv --column arm=Group --arm A=CQ --arm B=CQ+PQ \\
        --out prepared
"""

import argparse
import shlex
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.defaults import default
from vivax_jax.cli.options import add_output, add_reading, given, say
from vivax_jax.cli.table_options import add_calendar, add_table_options, table_arguments

_FILES = ("recurrences.csv", "report.csv", "summary.csv", "recurrences.png", "result.nc")
_RULES = ("clearance_days", "longest_gap_days")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("visits", type=Path, help="table of id, date (or day), vivax, drug (or arm) and perhaps site")
    rules = parser.add_argument_group("rules")
    described = "a positive test this soon after another is the same episode (default: {trials.read_visits})"
    rules.add_argument("--clearance-days", type=float, metavar="DAYS", help=described)
    described = "a patient is censored before a longer gap between tests (default: {trials.read_visits})"
    rules.add_argument("--longest-gap-days", type=float, metavar="DAYS", help=described)
    table = add_table_options(parser)
    table.add_argument("--blank", choices=("negative", "missing"), help="what an empty result means")
    add_calendar(table)
    add_reading(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.io.results import provenance, tables_tree

    check_writable(options.out, _FILES, options.overwrite)
    rules = {name: default("trials.read_visits", name) for name in _RULES} | given(options, *_RULES)
    trial = vx.trials.read_visits(options.visits, **rules, blank=options.blank, **table_arguments(options))
    table, report = trial.table.astype({"radical_cure": int, "event": int}), trial.report()
    summary = trial.summary()
    print(trial.reading, end="\n\n")
    output.print_table(summary.reset_index().set_index("site"))
    say(
        f"A positive test within {rules['clearance_days']:g} days of another is the same episode, and a patient is "
        f"censored before a gap of over {rules['longest_gap_days']:g} days between tests. A recurrence is timed at the "
        "visit that found it."
    )
    output.print_report(report[report["row"] > 0])
    tables = {"summary": summary, "recurrences": table, "report": report}
    result = vx.Tables(tables_tree(tables, provenance("tables", "prepared trial", rules, trial._digest)))
    writers = *map(csv_writer, (table, report, summary)), png_writer(trial.plot_recurrences()), result.save
    output.write(options, dict(zip(_FILES, writers, strict=True)))
    path = shlex.quote(str(options.out / _FILES[0]))
    print(
        "\nTo fit a model:",
        *(f"vivax fit {model} {path} --out {model}" for model in ("radical-cure", "washout")),
        sep="\n    ",
    )
