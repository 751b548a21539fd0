"""Show what it would take to interrupt transmission, by coverage and number of rounds.

Example:
    vivax mda map --first-date 1-Feb --prevalence 0.08 --population 2000 --wet-season May October --out map
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli import from_surveillance, mda_campaign, mda_options
from vivax_jax.cli.options import add_distributed, add_output, add_seed, given, whole_number

_FILES = ("summary.csv", "assumptions.csv", "result.nc", "map.png")
_DRAWS = 20
_COVERAGES, _MOST_ROUNDS = [0.6, 0.7, 0.8, 0.9, 0.95], 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid = parser.add_argument_group("campaigns")
    first = grid.add_mutually_exclusive_group(required=True)
    first.add_argument("--first-day", type=float, metavar="DAY", help=f"of the first round, {mda_campaign.FROM_DAY_0}")
    first.add_argument("--first-date", metavar="DATE", help="or its date, like 1-Feb or 2027-02-01; needs a season")
    grid.add_argument(
        "--coverages",
        type=float,
        nargs="+",
        default=_COVERAGES,
        metavar="P",
        help="shares who take each round, apart from the unreached fraction "
        f"(default: {' '.join(map(str, _COVERAGES))})",
    )
    grid.add_argument(
        "--rounds",
        type=whole_number,
        nargs="+",
        default=list(range(1, _MOST_ROUNDS + 1)),
        metavar="N",
        help=f"numbers of rounds (default: each up to {_MOST_ROUNDS})",
    )
    grid.add_argument(
        "--gap", type=float, metavar="DAYS", help="from one round to the next (default: {transmission.success_map})"
    )
    mda_campaign.add_reach(grid, coverage=False)
    mda_options.add_drugs(parser)
    mda_options.add_setting(parser, draws=_DRAWS)
    group = parser.add_argument_group("simulation")
    mda_options.add_simulator(group, "transmission.success_map")
    add_seed(group)
    add_distributed(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax._plausibility import warn_if_days_are_years, warn_of_daily_rates
    from vivax_jax.cli import output
    from vivax_jax.io.assumptions import filled
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.transmission import assumptions

    check_writable(options.out, _FILES, options.overwrite)
    warn_of_daily_rates(vars(options))
    place = mda_options.place_from(options, _DRAWS)
    if options.first_day is not None:
        warn_if_days_are_years(options.first_day, name="--first-day")
    dates = [] if options.first_date is None else [options.first_date]
    days, reach = mda_campaign.inputs_from(options, dates)
    choices = {}
    if mda_options.has_fit(options):
        options.draws = _DRAWS if options.draws is None else options.draws
        choices["replicates"] = mda_options.REPLICATES_PER_DRAW
    setting, efficacies = mda_options.inputs_from(options)
    choices |= given(options, "coverages", "rounds", "gap", "replicates", "method", "horizon", "step", "seed")
    first_day = days[0] if days else options.first_day
    result = vx.transmission.success_map(setting, first_day=first_day, **efficacies, **reach, **choices)  # type: ignore[arg-type]
    table = result.summary()

    def print_grid(title: str, column: str, form: str) -> None:
        grid = table[column].unstack().map(form.format).rename(index=lambda share: f"{100 * share:g}%")
        print(title, grid.to_string(), sep="\n", end="\n\n")

    result, calendar = mda_campaign.in_calendar(result, options, dates)
    settings, untreated = result.settings, table["untreated_interruption"].iloc[0]
    title = filled(
        f"Chance of interruption (no local infection in the last three years of the {settings['horizon']:g} days from "
        f"the first round), with rounds {settings['gap']:g} days apart from {assumptions.when(settings, first_day)}. "
        f"With no campaign it is {untreated:.1%}."
    )
    print_grid(title, "interruption", "{:.1%}")
    print_grid("Courses of the blood-stage drug, over all rounds", "blood_stage_courses", "{:,}")
    if (table["radical_cure_courses"] != table["blood_stage_courses"]).any():
        print_grid("Courses of radical cure, over all rounds", "radical_cure_courses", "{:,}")
    widest = (table["upper"] - table["lower"]).max()
    runs = result.settings["replicates"] * result.settings["draws"]
    print(f"Each chance is from {runs:,} simulations. Its 95% interval is at most {100 * widest:.1f} points wide.\n")
    sources = [*from_surveillance.assumed(options, place), *mda_options.assumed(options, setting, efficacies)]
    stated = output.state([*sources, *assumptions.listed(result), *calendar])
    writers = csv_writer(table), *stated.values(), result.save, png_writer(result.plot_map())
    output.write(options, dict(zip(_FILES, writers, strict=True)))
