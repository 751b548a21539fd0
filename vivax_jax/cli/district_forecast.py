"""Forecast a fitted district's monthly counts under its current practice.

Example:
    vivax district forecast fit/result.nc --months 12 --out forecast
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli.district_options import add_fit, fit_from
from vivax_jax.cli.options import given, whole_number

_FILES = ("forecast.csv", "draws.csv", "assumptions.csv", "forecast.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    described = "to forecast (default: {district.forecast})"
    parser.add_argument("--months", type=whole_number, metavar="N", help=described)
    add_fit(parser, "district.forecast")


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.district import assumptions
    from vivax_jax.errors import warn_of
    from vivax_jax.inference.draws import LEVELS
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    fit = fit_from(options)
    check_writable(options.out, _FILES, options.overwrite)
    warn_of(f"The fit is doubtful. {each}" for each in fit.diagnostics()["warnings"])
    counts = vx.district.forecast(fit, **given(options, "months", "draws", "seed"))
    draws = counts.to_pandas()
    both = draws.assign(total=draws.sum(axis=1))
    table = both.quantile(list(LEVELS.values())).set_axis(list(LEVELS)).T.assign(mean=both.mean())
    print("Reported cases under current practice, with 95% prediction intervals:")
    output.print_table(table.map("{:,.0f}".format))
    stated = output.state([*assumptions.of_future(), *assumptions.listed(fit)])
    writers = csv_writer(table), csv_writer(draws), *stated.values(), png_writer(vx.district.plot_forecast(fit, counts))
    output.write(options, dict(zip(_FILES, writers, strict=True)))
