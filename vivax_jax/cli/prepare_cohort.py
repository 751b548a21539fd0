"""Turn clinic records into windows and seasonality, and describe them.

Example:
    vivax prepare cohort spf66 --start 1993-10-01 --windows 65 --out prepared
    vivax prepare cohort clinic --column id=subject --date-order day-first --out prepared
"""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from vivax_jax.cli.defaults import default
from vivax_jax.cli.options import READING, add_output, add_reading, add_seed, add_windows, given, whole_number
from vivax_jax.cli.table_options import add_column, add_date_order, columns_from

if TYPE_CHECKING:
    from vivax_jax.cohort.records import PreparedCohort

_INPUTS = {
    "people": "id, age, enrolment, withdrawal",
    "consultations": "id, date (or day), vivax, drug, and perhaps falciparum and second_drug",
    "absences": "id, left, returned (optional)",
    "prophylaxis": "drug, vivax_masking, vivax_bunching, falciparum_masking (default: SPf66's periods)",
}
# The file prophylaxis.csv is an input, so the copy of the periods used goes by another name.
_FILE_NAMES = {"prophylaxis": "periods_used"}
_FIGURES = ("incidence_by_age", "incidence_by_window", "heterogeneity", "vivax_after_falciparum")
_NEED_FALCIPARUM = (
    "heterogeneity.csv",
    "heterogeneity.png",
    "falciparum_counts.csv",
    "vivax_after_falciparum.csv",
    "vivax_after_falciparum.png",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("records")
    data.add_argument(
        "folder", type=Path, nargs="?", help="holds people.csv, consultations.csv and so on, or SPf66's files"
    )
    for name, columns in _INPUTS.items():
        data.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"table with {columns}")
    add_column(data)
    add_date_order(data)
    windows = parser.add_argument_group("windows")
    windows.add_argument(
        "--start", metavar="DATE", help="first day of window 1 (default: the first enrolment date, or day zero)"
    )
    windows.add_argument(
        "--windows", type=whole_number, metavar="N", help="number of windows (default: all complete ones)"
    )
    add_windows(windows, "cohort.prepare", "seasonality has mean 1 before the first (SPf66: 200)")
    windows.add_argument(
        "--seasonality-df",
        type=float,
        metavar="DF",
        help="the spline's degrees of freedom (default: {cohort.records.seasonality._DF_PER_DAY} for each day)",
    )
    analyses = parser.add_argument_group("incidence")
    analyses.add_argument(
        "--age-breaks", type=float, nargs="+", metavar="AGE", help="where age groups start (default: every year)"
    )
    analyses.add_argument(
        "--enrolling-episode",
        choices=("auto", "exclude", "count"),
        help="whether an episode at enrolment is part of incidence (default: {cohort.prepare}); auto excludes it if "
        "people were enrolled while ill",
    )
    analyses.add_argument(
        "--replicates", type=whole_number, metavar="N", help="bootstrap resamples (default: {cohort.prepare})"
    )
    add_seed(analyses)
    add_reading(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.cohort.records import prepare, read_records
    from vivax_jax.cohort.records.result import enrolment_note
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    check_writable(options.out, ["windows.csv", "seasonality.csv", "summary.csv", "result.nc"], options.overwrite)
    records = read_records(
        columns=columns_from(options.column), **given(options, "folder", *_INPUTS, "start", "date_order", *READING)
    )
    print(*records.readings, records, sep="\n", end="\n\n", flush=True)
    settings = ("windows", "window_days", "period_starts", "seasonality_df", "age_breaks", "replicates", "seed")
    prepared = prepare(records, **given(options, *settings, "enrolling_episode"))
    tables = prepared.tree.children
    files = {f"{_FILE_NAMES.get(name, name)}.csv": csv_writer(prepared.table(name)) for name in tables}
    files |= {f"{name}.png": png_writer(getattr(prepared, f"plot_{name}")()) for name in _FIGURES if name in tables}
    output.print_table(prepared.summary())
    print(f"Incidence over the whole follow-up, with 95% intervals. {enrolment_note(prepared)}".strip())
    if "falciparum" in prepared.table("incidence_by_age").index:
        print("A mixed episode also counts for each of its species.")
    output.print_table(
        prepared.table("incidence_by_age").xs("all", level="age").drop(columns=["people", "people_with_episodes"])
    )
    if "heterogeneity" in tables:
        print("How unevenly falciparum falls on people, with 95% intervals.")
        output.print_table(prepared.table("heterogeneity"))
    output.print_report(prepared.report())
    output.write(options, files | {"result.nc": prepared.save}, others=_NEED_FALCIPARUM)
    if prepared.settings["enrolled_while_ill"]:
        print("\nThe cohort model does not hold for people enrolled while ill. See vivax fit washout --help.")
    else:
        print(f"\nTo fit the model:\n    {_fit_command(prepared, options.out)}")


def _fit_command(prepared: "PreparedCohort", folder: Path) -> str:
    words = ["vivax", "fit", "cohort", str(folder / "windows.csv"), "--seasonality", str(folder / "seasonality.csv")]
    if prepared.settings["window_days"] != default("cohort.read_windows.window_days"):
        words += ["--window-days", f"{prepared.settings['window_days']:.12g}"]
    for day in prepared.settings["period_starts"]:
        words += ["--period-start", f"{day:.12g}"]
    return shlex.join([*words, "--out", "fit"])
