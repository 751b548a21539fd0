"""Find the days for rounds of mass treatment that leave the least infection.

Example:
    vivax mda optimise --rounds 4 --prevalence 0.4 --out schedule
"""

import argparse
import warnings

import vivax_jax as vx
from vivax_jax.cli import mda_options
from vivax_jax.cli.options import add_output, add_seed, given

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
_MOST_BASINS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    search = parser.add_argument_group("schedule")
    search.add_argument("--rounds", type=int, required=True, metavar="N", help="how many rounds")
    search.add_argument("--minimum-gap", type=float, metavar="DAYS", help="between rounds (default: 10)")
    search.add_argument(
        "--window",
        type=float,
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="days, from a peak of mosquito births, between which every round must fall",
    )
    search.add_argument("--horizon", type=float, metavar="DAYS", help="judged from the first round (default: 2190)")
    search.add_argument("--starts", type=int, metavar="N", help="schedules to search from (default: 32)")
    search.add_argument(
        "--step", type=mda_options.number, metavar="DAYS", help="shorten it for very fast rates (default: 1)"
    )
    add_seed(search)
    mda_options.add_setting(parser)
    mda_options.add_drugs(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.transmission.assumptions import paragraphs, statements

    check_writable(options.out, _FILES, options.overwrite)
    setting, efficacies = mda_options.inputs_from(options)
    choices = given(options, "rounds", "minimum_gap", "window", "horizon", "starts", "step", "seed")
    timing = vx.transmission.optimise_timing(setting, **efficacies, **choices)
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):  # the search gave the same ones
        trajectory = vx.transmission.solve(setting, timing.campaign, **given(options, "horizon", "step"))
    summary, outcome, basins = timing.summary(), timing.table("outcome"), timing.basins()

    mda_options.print_sources(options, setting, efficacies)
    print(paragraphs(statements(timing.settings)), end="\n\n")
    schedule = summary.filter(["day", "day_of_year", "gap", "days_after_peak"]).reset_index()
    print(schedule.to_string(index=False, float_format="{:.1f}".format, na_rep=""), end="\n\n")
    print(
        f"Burden is cumulative over the {timing.settings['horizon']:g} days from the first round. It is the days for "
        "which people carry\nparasites (blood or liver) and mosquitoes are infected, per person: the integral of "
        "(I + L + Em + Im)/N."
    )
    output.print_table(outcome if timing.settings["draws"] else outcome[["mean"]].rename(columns={"mean": "value"}))
    rows = {"mean_prevalence": "mean over those days", "lowest_prevalence": "lowest", "final_prevalence": "last day"}
    prevalence = trajectory.summary().loc[list(rows), ["mean", "untreated_mean"]].rename(index=rows)
    print("Share of people with blood-stage infection" + " (mean over the draws)" * bool(timing.settings["draws"]))
    shares = prevalence.set_axis(["campaign", "untreated"], axis=1)
    print(shares.to_string(float_format=lambda share: f"{100 * share:.3g}%", index_names=False), end="\n\n")
    if len(basins) > 1:
        print("Other schedules that no small change improves:")
        for _, row in basins.iloc[1 : 1 + _MOST_BASINS].iterrows():
            days = " ".join(f"{day:.0f}" for day in row.filter(like="day_"))
            print(f"  {row['objective'] / basins['objective'].iloc[0] - 1:7.1%} more burden on days {days}")
        print()
    days = " ".join(f"{day:.6g}" for day in summary["day"].round(1))
    print(f"For the chance of elimination, run `vivax mda simulate --days {days}` with the same setting and drugs.")
    tables = map(csv_writer, (summary, outcome, basins, trajectory.table("daily"), timing.table("assumptions")))
    figures = map(png_writer, (trajectory.plot_prevalence(), timing.plot_basins()))
    output.write(options, dict(zip(_FILES, (*tables, timing.save, *figures), strict=True)))
