"""Fit the hypnozoite model to a cohort's recurrence histories.

Example:
    vivax fit cohort windows.csv --seasonality seasonality.csv --period-start 200 --out fit
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.options import SAMPLER, add_output, add_sampler, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("windows", type=Path, help="table with the columns id, age and states")
    data.add_argument("--seasonality", type=Path, metavar="FILE", help="table with a seasonality per window")
    data.add_argument("--window-days", type=float, metavar="DAYS", help="length of a window (default: 10)")
    data.add_argument(
        "--period-start",
        type=float,
        action="append",
        dest="period_starts",
        metavar="DAY",
        help="day on which a new bite rate takes over; may be repeated",
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--hypnozoite-fraction", type=float, metavar="P", help="share of sporozoites that lie dormant (default: 0.4)"
    )
    model.add_argument("--proper-priors", action="store_true", help="log-normal priors, for a small cohort")
    model.add_argument(
        "--likelihood-power",
        type=float,
        metavar="POWER",
        help="power on the likelihood (default: 1); 0.4343 gives the intervals of Mehra et al. 2024",
    )
    add_sampler(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.files import check_writable

    check_writable(options.out, output.FIT_FILES, options.overwrite)
    cohort = vx.cohort.read_windows(options.windows, **given(options, "seasonality", "window_days", "period_starts"))
    print(cohort, end="\n\n", flush=True)
    posterior = vx.cohort.fit(
        cohort,
        priors=vx.cohort.proper_priors() if options.proper_priors else None,
        **given(options, "hypnozoite_fraction", "likelihood_power", *SAMPLER),
    )
    summary = posterior.summary()
    output.print_fit(summary, posterior)
    output.write(options, output.fit_files(summary, posterior))
