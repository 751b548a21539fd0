"""Simulate rounds of mass drug administration, for the chance of elimination.

Examples:
    vivax mda simulate --days 300 330 360 390 --population 1000 --out campaign
    vivax mda simulate --dates 1-Feb 1-Mar 1-Apr --coverage 0.8 --wet-season May October --prevalence 0.08 --out plan
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli import from_surveillance, mda_campaign, mda_options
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rounds = parser.add_argument_group("campaign")
    mda_campaign.add_days(rounds)
    mda_campaign.add_reach(rounds)
    mda_options.add_drugs(parser)
    mda_options.add_setting(parser)
    group = parser.add_argument_group("simulation")
    mda_options.add_simulator(group, "transmission.simulate")
    group.add_argument("--keep-trajectories", action="store_true", help="put every replicate's counts in result.nc")
    add_seed(group)
    add_distributed(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    import pandas as pd

    from vivax_jax._plausibility import DaysOfDates, computed_values, warn_of_daily_rates
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.transmission import assumptions
    from vivax_jax.transmission.stochastic.report import findings

    warn_of_daily_rates(vars(options))
    place = mda_options.place_from(options)
    fitted = mda_options.has_fit(options)
    check_writable(options.out, [*_FILES, *([_BY_DRAW] if fitted else [])], options.overwrite)
    days, reach = mda_campaign.inputs_from(options, options.dates or ())
    days = DaysOfDates(days) if options.dates else options.days
    vx.transmission.Campaign(days, **reach)  # refuses bad rounds before the setting is solved
    setting, efficacies = mda_options.inputs_from(options)
    with computed_values():
        campaign = vx.transmission.Campaign(days, **efficacies, **reach)
    choices = {"replicates": mda_options.REPLICATES_PER_DRAW} if fitted else {}
    choices |= given(options, "replicates", "method", "horizon", "step", "keep_trajectories", "seed")
    result = vx.transmission.simulate(setting, campaign, **choices)  # type: ignore[arg-type]
    result, calendar = mda_campaign.in_calendar(result, options, options.dates or ())
    print(findings(result), end="\n\n")
    sources = [*from_surveillance.assumed(options, place), *mda_options.assumed(options, setting, efficacies)]
    stated = output.state([*sources, *assumptions.listed(result), *calendar])

    tables = {name: result.table(name) for name in result.tree.children}
    daily = pd.concat(
        [each.add_prefix(f"{name}_") for name, each in tables.items() if each.index.name == "day"], axis=1
    )
    figures = result.plot_elimination(), result.plot_trajectories()
    writers = csv_writer(result.summary()), csv_writer(daily), result.save, *map(png_writer, figures)
    context = csv_writer(tables["yearly"]), *stated.values()
    by_draw = {_BY_DRAW: csv_writer(result.table("draws"))} if fitted else {}
    output.write(options, dict(zip(_FILES, (*writers, *context), strict=True)) | by_draw, others=[_BY_DRAW])
