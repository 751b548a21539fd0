"""Find how many patients a trial of radical cure needs.

Example:
    vivax trial size --regimens pq_3.5 tq_7.5 --fit published/result.nc --site watson --loss 0.1 --out size
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli.options import given
from vivax_jax.cli.trial_design import add_design, design_arguments, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design(parser, "trials.sample_size").add_argument(
        "--power", type=float, metavar="P", help="the power wanted (default: {trials.sample_size})"
    )


def run(options: argparse.Namespace) -> None:
    result = vx.trials.sample_size(**design_arguments(options), **given(options, "power"))
    settings, (control, treatment) = result.settings, result.settings["regimens"]
    measure = "assurance" if settings["assurance"] else "power"
    print(f"Patients to enrol for {100 * settings['power']:g}% {measure}:")
    for row in result.summary().itertuples():
        print(
            f"    {row.days} days of follow-up: {row.patients:,} on {control} and {row.patients_treatment:,} on "
            f"{treatment} ({measure} {row.power:.3f}, Monte Carlo standard error {row.standard_error:.3f})"
        )
    report(options, result)
