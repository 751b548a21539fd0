"""Score the district model's forecasts on a series' own past, beside simple rules.

Example:
    vivax district backtest cases.csv --population 46507 --treatment-coverage 0.7 --reported-fraction 0.7 --out scores
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli import district_options
from vivax_jax.cli.case_options import cases_from
from vivax_jax.cli.options import add_output, add_seed, flag, given, say, whole_number

_FILES = ("summary.csv", "cuts.csv", "forecasts.csv", "assumptions.csv", "result.nc", "backtest.png")
_CUTS = {
    "months": "to forecast after each cut",
    "window_years": "of counts before each cut",
    "every_months": "between cuts",
    "cuts": "the most for each place, counting back from the end",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    district_options.add_records(parser)
    group = parser.add_argument_group("cuts")
    for name, described in _CUTS.items():
        group.add_argument(
            flag(name), type=whole_number, metavar="N", help=described + " (default: {district.backtest})"
        )
    add_seed(group)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.district import assumptions
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    series, surveys = cases_from(options)
    check_writable(options.out, _FILES, options.overwrite)
    chosen = district_options.assumptions_from(options) | given(options, *_CUTS, "seed")
    result = vx.district.backtest(series, surveys=surveys, **chosen)
    summary = result.summary()
    print(f"\nForecasts up to {result.settings['months']} months ahead. Lower errors are better.")
    output.print_table(summary[["relative_error", "error", "log_error", "cuts"]])
    say(
        "error is the mean absolute error in cases, relative_error is that as a ratio to repeating last year, and "
        f"log_error is in log(1 + cases). The model's 80% intervals held {summary['coverage_80'].iloc[0]:.0%} of the "
        "counts."
    )
    print()
    stated = output.state(assumptions.listed(result))
    tables = map(csv_writer, (summary, result.table("cuts"), result.table("forecasts")))
    writers = *tables, *stated.values(), result.save, png_writer(vx.district.plot_backtest(result))
    output.write(options, dict(zip(_FILES, writers, strict=True)))
