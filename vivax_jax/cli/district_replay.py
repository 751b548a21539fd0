"""Run a fitted district's past again without part of its history.

Example:
    vivax district replay fit/result.nc --without bed_nets --out replay
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli.district_compare import FILES, report
from vivax_jax.cli.district_options import add_fit, fit_from
from vivax_jax.cli.options import given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    described = "types of intervention to leave out, such as bed_nets or change (default: the whole history)"
    parser.add_argument("--without", nargs="+", action="extend", metavar="TYPE", help=described)
    add_fit(parser, "district.replay")


def run(options: argparse.Namespace) -> None:
    from vivax_jax.io.files import check_writable

    fit = fit_from(options)
    check_writable(options.out, FILES, options.overwrite)
    report(options, vx.district.replay(fit, **given(options, "without", "draws", "seed")))
