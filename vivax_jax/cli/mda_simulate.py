"""Simulate rounds of mass drug administration, for the chance of elimination.

Example:
    vivax mda simulate --days 300 330 360 390 --population 1000 --out campaign
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli import mda_options
from vivax_jax.cli.options import add_distributed, add_output, add_seed, given

_FILES = (
    "summary.csv",
    "daily.csv",
    "result.nc",
    "elimination.png",
    "trajectories.png",
    "yearly.csv",
    "assumptions.csv",
)
_BY_DRAW = "draws.csv"
_REPLICATES_PER_DRAW = 128


def add_arguments(parser: argparse.ArgumentParser) -> None:
    mda_options.add_days(parser.add_argument_group("campaign"))
    mda_options.add_drugs(parser)
    mda_options.add_setting(parser)
    group = parser.add_argument_group("simulation")
    group.add_argument(
        "--replicates", type=int, metavar="N", help=f"(default: 1000, or {_REPLICATES_PER_DRAW} for each draw of a fit)"
    )
    group.add_argument(
        "--method",
        choices=["tau_leap", "exact"],
        help="the paper's mean-field model, or every person's parasites, which is slower (default: tau_leap)",
    )
    group.add_argument("--horizon", type=float, metavar="DAYS", help="from the first round to the end (default: 2190)")
    group.add_argument("--step", type=mda_options.number, metavar="DAYS", help="1 or a whole fraction (default: 1)")
    group.add_argument("--keep-trajectories", action="store_true", help="put every replicate's counts in result.nc")
    add_seed(group)
    add_distributed(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    import pandas as pd

    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    fitted = options.cohort_fit is not None or options.radical_cure_fit is not None
    check_writable(options.out, [*_FILES, *[_BY_DRAW] * fitted], options.overwrite)
    setting, efficacies = mda_options.inputs_from(options)
    campaign = vx.transmission.Campaign(options.days, **efficacies)
    choices = {"replicates": _REPLICATES_PER_DRAW} if fitted else {}
    choices |= given(options, "replicates", "method", "horizon", "step", "keep_trajectories", "seed")
    result = vx.transmission.simulate(setting, campaign, **choices)  # type: ignore[arg-type]
    mda_options.print_sources(options, setting, efficacies)
    print(result, end="\n\n")

    tables = {name: result.table(name) for name in result.tree.children}
    daily = pd.concat(
        [each.add_prefix(f"{name}_") for name, each in tables.items() if each.index.name == "day"], axis=1
    )
    figures = result.plot_elimination(), result.plot_trajectories()
    writers = csv_writer(result.summary()), csv_writer(daily), result.save, *map(png_writer, figures)
    context = csv_writer(tables["yearly"]), csv_writer(tables["assumptions"])
    by_draw = {_BY_DRAW: csv_writer(result.table("draws"))} if fitted else {}
    output.write(options, dict(zip(_FILES, (*writers, *context), strict=True)) | by_draw, others=[_BY_DRAW])
