"""Estimate how the efficacy of tafenoquine or primaquine rises with its dose.

Examples:
    vivax fit doses --doses 4.3 5.7 --out published
    vivax fit doses patients.csv --drug primaquine --column mg_per_kg=total_dose --out fit
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.options import (
    REPEATED,
    SAMPLER,
    add_checkpoint,
    add_mechanism,
    add_output,
    add_pointwise,
    add_reading,
    add_sampler,
    given,
    named_number,
)
from vivax_jax.cli.surveillance_options import share_from
from vivax_jax.cli.table_options import add_table_options, table_arguments

_FILES = ("doses.csv", "doses.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    described = "as for fit radical-cure, with a column mg_per_kg; with none, the pooled counts of Watson et al. 2022"
    data.add_argument("files", type=Path, nargs="*", metavar="FILE", help=described)
    described = "days of prophylaxis after a blood-stage drug or a regimen"
    data.add_argument("--prophylaxis", type=named_number, metavar="NAME=DAYS", help=described, **REPEATED)
    model = parser.add_argument_group("model")
    described = "whose regimens follow the curve (default: {radical_cure.fit_doses})"
    model.add_argument("--drug", choices=("tafenoquine", "primaquine"), help=described)
    described = "further doses to make regimens for, with keys such as tq_4.3"
    model.add_argument("--doses", type=float, nargs="+", metavar="MG_PER_KG", help=described)
    model.add_argument(
        "--highest-efficacy", metavar="LOW:HIGH", help="95%% range of its prior (default: full efficacy)"
    )
    described = "fixes the efficacy of a regimen of the other drug"
    model.add_argument("--efficacy", type=named_number, metavar="NAME=X", help=described, **REPEATED)
    add_mechanism(model, "radical_cure.fit_doses")
    described = "mean hypnozoite carriage (default: {radical_cure.fit_doses})"
    model.add_argument("--carriage-days", type=float, metavar="DAYS", help=described)
    add_pointwise(model)
    add_table_options(parser, rows="for counts by arm: add the rows of one arm, or count them as one patient each")
    add_reading(parser)
    add_sampler(parser, "radical_cure.fit_doses", draws="1,000")
    add_checkpoint(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.radical_cure import assumptions

    check_writable(options.out, output.FIT_FILES + _FILES, options.overwrite)
    model = "drug", "doses", "mechanism", "poor_metaboliser_fraction", "carriage_days", "pointwise"
    chosen = given(options, *model, "checkpoint", *SAMPLER)
    chosen["efficacies"] = dict(options.efficacy)
    if options.highest_efficacy is not None:
        if ":" not in options.highest_efficacy:
            raise vx.InputError("--highest-efficacy takes a range, such as 0.8:0.99. Leave it out for 1.")
        chosen["priors"] = {"highest_efficacy": share_from("--highest-efficacy", options.highest_efficacy)}
    sources, days = options.files or [vx.radical_cure.published_doses()], dict(options.prophylaxis)
    trials = vx.radical_cure.read_trials(*sources, doses=True, prophylaxis_days=days, **table_arguments(options))
    print(*trials.readings, trials, sep="\n", flush=True)
    posterior = vx.radical_cure.fit_doses(trials, **chosen)
    summary, by_dose = posterior.summary(), posterior.tree["doses"].to_dataset().to_dataframe()
    output.print_fit(summary, posterior)
    print("\nRecurrences at each dose, in mg/kg:")
    output.print_table(by_dose.rename(index="{:.3g}".format))
    files = output.fit_files(summary, posterior) | output.state(assumptions.listed(posterior))
    writers = csv_writer(by_dose), png_writer(vx.radical_cure.plot_doses(posterior))
    output.write(options, files | dict(zip(_FILES, writers, strict=True)))
