"""Find the power of a trial of radical cure, for given numbers of patients.

Example:
    vivax trial power --regimens none tq_5 --patients 25 50 100 --days 120 180 \\
        --relapse-rate-per-year 3.8 --infection-rate-per-year 0.3 --out power
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli.options import whole_number
from vivax_jax.cli.trial_design import add_design, design_arguments, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    described = "numbers of patients in the control arm"
    add_design(parser, "trials.power").add_argument(
        "--patients", type=whole_number, nargs="+", required=True, metavar="N", help=described
    )


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output

    result = vx.trials.power(**design_arguments(options), patients=options.patients)
    summary, (control, treatment) = result.summary(), result.settings["regimens"]
    measure = "Assurance" if result.settings["assurance"] else "Power"
    print(f"{measure}, by the patients on {control} and on {treatment}, and by follow-up:")
    rows = summary["patients"].map("{:,}".format) + " and " + summary["patients_treatment"].map("{:,}".format)
    table = summary.assign(rows=rows).pivot_table("power", "rows", "days", sort=False)
    output.print_table(table.map("{:.3f}".format).rename(columns="{} days".format).rename_axis(columns=None))
    print(f"The Monte Carlo standard error is at most {summary['standard_error'].max():.3f}.")
    report(options, result)
