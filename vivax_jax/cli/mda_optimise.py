"""Find the days for rounds of mass treatment that leave the least infection.

Examples:
    vivax mda optimise --rounds 4 --prevalence 0.4 --out schedule
    vivax mda optimise --rounds 3 --prevalence 0.08 --population 20000 --wet-season May October \\
        --coverage 0.7 --out plan
"""

import argparse
import warnings
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax.cli import from_surveillance, mda_campaign, mda_options, season_options
from vivax_jax.cli.options import add_output, add_seed, given, say, whole_number

if TYPE_CHECKING:
    from vivax_jax.transmission import Setting, Timing, Trajectory

_FILES = (
    "summary.csv",
    "outcome.csv",
    "basins.csv",
    "daily.csv",
    "assumptions.csv",
    "result.nc",
    "schedule.png",
    "basins.png",
)
_SIMULATED = ("chance.csv", "elimination.png", "candidates.csv")
_MOST_BASINS = 5
_UNLIKELY = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    search = parser.add_argument_group("schedule")
    search.add_argument("--rounds", type=whole_number, required=True, metavar="N", help="how many rounds")
    search.add_argument(
        "--minimum-gap", type=float, metavar="DAYS", help="between rounds (default: {transmission.optimise_timing})"
    )
    search.add_argument(
        "--window",
        nargs="+",
        metavar="WHEN",
        help=f"the first and last days on which a round may fall, {mda_campaign.FROM_DAY_0}. With a season they may be "
        "months or dates, like November April, or the one word dry; such a window recurs each year, "
        "unless its dates name a year, like 2027-04-01 2027-10-31",
    )
    search.add_argument(
        "--window-recurs", action="store_true", default=None, help="let a window of days recur each year"
    )
    search.add_argument(
        "--objective",
        choices=["burden", "elimination"],
        help="the least infection, or the best simulated chance of ending transmission (default: the former)",
    )
    search.add_argument(
        "--replicates",
        type=whole_number,
        metavar="N",
        help="simulations of a schedule, for each draw of a fit. The best schedule is simulated if this is given, or a "
        "coverage, season, importation, vector control or --objective elimination "
        "(default: about {transmission.stochastic.choice._REPLICATES} in all)",
    )
    search.add_argument(
        "--starts",
        type=whole_number,
        metavar="N",
        help="schedules to search from (default: {transmission.optimise_timing})",
    )
    mda_options.add_times(search, "transmission.optimise_timing", "shorten it for very fast rates")
    add_seed(search)
    mda_campaign.add_reach(parser.add_argument_group("campaign"))
    mda_options.add_setting(parser)
    mda_options.add_drugs(parser)
    add_output(parser)


def _window_in_words(settings: dict[str, Any]) -> str:
    from vivax_jax.scenario.calendar import day_and_month
    from vivax_jax.transmission.assumptions import when

    if settings["window"] is None:
        return ""
    if settings["window_recurs"] and settings["setting"].get("season"):
        span = " to ".join(map(day_and_month, settings["window"]))
    else:
        span = " to ".join(when(settings, day) for day in settings["window"])
    return f" Rounds may fall from {span}{', in any year' if settings['window_recurs'] else ''}."


def run(options: argparse.Namespace) -> None:
    from vivax_jax._plausibility import warn_of_daily_rates
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.transmission import assumptions
    from vivax_jax.transmission.stochastic.checks import require_replicates

    warn_of_daily_rates(vars(options))
    place = mda_options.place_from(options)
    simulating = _is_of_a_real_place(options)
    check_writable(options.out, [*_FILES, *_SIMULATED * simulating], options.overwrite)
    window, dates = mda_campaign.window_from(options)
    window_days, reach = mda_campaign.inputs_from(options, dates)
    setting, efficacies = mda_options.inputs_from(options)
    choices = given(options, "rounds", "minimum_gap", "window_recurs", "objective", "horizon", "starts", "step", "seed")
    eliminating = options.objective == "elimination"
    choices |= {"window": window_days or window} | given(options, *(["replicates"] if eliminating else []))
    if options.replicates is not None:
        require_replicates(options.replicates, 1)
    timing = vx.transmission.optimise_timing(setting, **efficacies, **reach, **choices)
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):  # the search gave the same ones
        trajectory = vx.transmission.solve(setting, timing.campaign, **given(options, "horizon", "step"))
    timing, calendar = mda_campaign.in_calendar(timing, options, dates)
    trajectory, _ = mda_campaign.in_calendar(trajectory, options, dates)
    summary, outcome, basins = timing.summary(), timing.table("outcome"), timing.basins()

    _print_schedule(timing)
    files = _simulated(options, setting, timing, dates) if simulating else {}
    _print_burden(timing, trajectory)
    if eliminating:
        _print_candidates(timing)
    elif len(basins) > 1:
        print("The next best schedules:")
        for _, row in basins.iloc[1 : 1 + _MOST_BASINS].iterrows():
            print(f"  {row['objective'] / basins['objective'].iloc[0] - 1:7.1%} more burden on {_rounds(row, timing)}")
        print()
    if not simulating:
        days = " ".join(f"{day:.6g}" for day in summary["day"].round(1))
        say(f"For the chance of elimination, run `vivax mda simulate --days {days}` with the same setting and drugs.")
        print()
    sources = [*from_surveillance.assumed(options, place), *mda_options.assumed(options, setting, efficacies)]
    stated = output.state([*sources, *assumptions.from_settings(timing.settings, simulated=simulating), *calendar])
    tables = *map(csv_writer, (summary, outcome, basins, trajectory.table("daily"))), *stated.values()
    figures = map(png_writer, (trajectory.plot_prevalence(), timing.plot_basins()))
    files = dict(zip(_FILES, (*tables, timing.save, *figures), strict=True)) | files
    output.write(options, files, others=_SIMULATED)


def _print_schedule(timing: "Timing") -> None:
    from vivax_jax.transmission.assumptions import is_dated, when

    settings, schedule = timing.settings, timing.summary()
    aim = f"the best chance of {settings['aim']}" if "aim" in settings else "the least burden"
    say(
        f"The schedule with {aim} in the {settings['horizon']:g} days from its first round.{_window_in_words(settings)}"
    )
    if is_dated(settings):
        schedule = schedule.assign(date=[when(settings, day) for day in schedule["day"]])
    shown = ["date", "day"] if is_dated(settings) else ["day", "day_of_year"]
    schedule = schedule.filter([*shown, "gap", "days_after_peak"]).reset_index()
    print(schedule.to_string(index=False, float_format="{:.1f}".format, na_rep=""), end="\n\n")


def _print_burden(timing: "Timing", trajectory: "Trajectory") -> None:
    from vivax_jax.cli import output

    settings, outcome = timing.settings, timing.table("outcome")
    rows = {"mean_prevalence": "mean over those days", "lowest_prevalence": "lowest", "final_prevalence": "last day"}
    prevalence = trajectory.summary().loc[list(rows), ["mean", "untreated_mean"]].rename(index=rows)
    say(
        f"Burden is cumulative over the {settings['horizon']:g} days from the first round. It is the days for which "
        "people carry parasites (blood or liver) and mosquitoes are infected, per person."
    )
    output.print_table(outcome if settings["draws"] else outcome[["mean"]].rename(columns={"mean": "value"}))
    print("Share of people with blood-stage infection" + (" (mean over the draws)" if settings["draws"] else ""))
    shares = prevalence.set_axis(["campaign", "untreated"], axis=1)
    print(shares.to_string(float_format=lambda share: f"{100 * share:.3g}%", index_names=False), end="\n\n")


def _is_of_a_real_place(options: argparse.Namespace) -> bool:
    described = given(options, "coverage", "imported_per_1000_per_year", "vector_control", "replicates")
    return bool(described) or season_options.has_season(options) or options.objective == "elimination"


def _rounds(row: Any, timing: "Timing") -> str:
    from vivax_jax.transmission.assumptions import is_dated, when

    days = row.filter(like="day_")
    if is_dated(timing.settings):
        return "; ".join(when(timing.settings, day, short=True) for day in days)
    return "days " + " ".join(f"{day:.0f}" for day in days)


def _print_candidates(timing: "Timing") -> None:
    table, aim = timing.table("candidates"), timing.settings["aim"]
    print(f"Chance of {aim} in the simulations that chose the schedule, which flatter the first:")
    for basin, row in table.iterrows():
        verdict = "chosen" if basin == 1 else "cannot be told from it" if row["like_the_best"] else "worse"
        print(f"  {row['probability']:6.1%} on {_rounds(row, timing)} ({verdict})")
    print()


def _simulated(options: argparse.Namespace, setting: "Setting", timing: "Timing", dates: list[str]) -> dict[str, Any]:
    """Print the best schedule's chances, and return their files. They are those of the timing, if it has any."""
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.transmission.stochastic import choice
    from vivax_jax.transmission.stochastic.report import answer, note

    settings = timing.settings
    with warnings.catch_warnings(action="ignore" if "aim" in settings else None, category=vx.ResultWarning):
        result = timing.simulate(setting, **given(options, "replicates"))
    result, _ = mda_campaign.in_calendar(result, options, dates)
    print(answer(result), note(result, counts=False), sep="\n", end="\n\n")
    if result.summary().loc[choice.aim_of(setting), "probability"] < _UNLIKELY:
        print("Transmission is more likely to go on than to end. `vivax mda map` shows what it would take.\n")
    files = {"chance.csv": csv_writer(result.summary()), "elimination.png": png_writer(result.plot_elimination())}
    return files | ({"candidates.csv": csv_writer(timing.table("candidates"))} if "aim" in settings else {})
