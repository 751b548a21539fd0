"""Find how many rounds of chloroquine mass treatment outlast a population's hypnozoites.

Example:
    vivax chloroquine --people 1000 --bites-per-year 0.5 --out campaign
"""

import argparse
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cli.defaults import default
from vivax_jax.cli.options import add_correlation, add_output, given, load_fit, say, whole_number

_FILES = ("summary.csv", "rounds_needed.csv", "result.nc", "chloroquine.png", "assumptions.csv")
_MOST_ROWS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    setting = parser.add_argument_group("population")
    setting.add_argument(
        "--people", type=whole_number, required=True, metavar="N", help="size of the closed population"
    )
    setting.add_argument(
        "--bites-per-year",
        "--force-of-infection-per-year",
        type=float,
        required=True,
        metavar="RATE",
        help="mean force of infection before the campaign: bites that infect, per person per year. It is not the EIR, "
        "which also counts infectious bites that fail to infect",
    )
    exposure = setting.add_mutually_exclusive_group()
    exposure.add_argument(
        "--exposure-shape",
        type=float,
        default=default("hypnozoites.chloroquine_campaign.exposure_shape"),
        metavar="SHAPE",
        help="Gamma shape of people's bite rates (default: %(default)s, so that a fifth of them get half of the bites)",
    )
    exposure.add_argument("--equal-exposure", action="store_true", help="give everyone the same bite rate")
    setting.add_argument(
        "--fit",
        type=Path,
        metavar="FILE",
        help="result.nc of a cohort fit, for its parasite and intervals (default: the published parameters)",
    )
    campaign = parser.add_argument_group("campaign")
    campaign.add_argument(
        "--round-days",
        type=float,
        default=default("hypnozoites.chloroquine_campaign.round_days"),
        metavar="DAYS",
        help="protection from one round (default: %(default)g)",
    )
    campaign.add_argument(
        "--chance",
        type=float,
        action="append",
        dest="chances",
        metavar="P",
        help="wanted chance that no hypnozoite is left; may be repeated (default: {hypnozoites.chloroquine_campaign})",
    )
    campaign.add_argument(
        "--coverage",
        type=float,
        metavar="P",
        help="share of people who take each round (default: {hypnozoites.chloroquine_campaign}, a best case)",
    )
    add_correlation(campaign)
    campaign.add_argument(
        "--rounds", type=whole_number, metavar="N", help="rounds to list (default: as many as are needed)"
    )
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.hypnozoites import assumptions
    from vivax_jax.io.assumptions import minor
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    check_writable(options.out, _FILES, options.overwrite)
    result = vx.hypnozoites.chloroquine_campaign(
        options.fit and load_fit(options.fit, "cohort"),
        exposure_shape=None if options.equal_exposure else options.exposure_shape,
        **given(options, "bites_per_year", "people", "round_days", "chances", "rounds", "coverage", "correlation"),
    )
    summary, needed = result.summary(), result.table("rounds_needed")
    condition = ", if something else stops transmission" if "missed_relapses" in summary else ""
    for chance, row in needed.to_dict("index").items():
        interval = f" (95% interval {row['rounds_lower']} to {row['rounds_upper']})" if options.fit else ""
        print(f"Rounds needed for a {100 * chance:g}% chance that none is left{condition}: {row['rounds']}{interval}")
        print(
            f"  That is {row['days']:,.0f} days ({row['days'] / DAYS_PER_YEAR:.1f} years) of unbroken treatment. "
            f"With no campaign the chance is {_percent(row['untreated_chance_none_left'])}."
        )
    if "missed_relapses" in summary:
        _print_escapes(summary.iloc[-1], summary.index[-1])
    print()
    _print_rounds(summary)
    source = minor("Source", "The parasite is from {source}.", source=str(options.fit or "Mehra et al. 2024"))
    stated = output.state([*assumptions.listed(result), source])
    writers = (csv_writer(summary), csv_writer(needed), result.save, png_writer(vx.hypnozoites.plot_campaign(result)))
    output.write(options, dict(zip(_FILES, (*writers, *stated.values()), strict=True)))


def _print_escapes(last: Any, rounds: int) -> None:
    words = (
        f"At {100 * last['coverage']:g}% coverage, {last['missed_relapses']:,.1f} relapses are expected during the "
        f"{rounds} rounds in people who have missed that round, and each can restart transmission. The chance that "
        f"there is no such relapse and no hypnozoite is left is {_percent(last['chance_none_escapes'])}. "
        "`vivax mda simulate` follows the transmission that they cause, in a model without lasting protection."
    )
    say(words)


def _percent(value: float) -> str:
    return "<0.01%" if value < 1e-4 else ">99.9%" if value > 0.999 else f"{value:.{2 if value < 0.01 else 1}%}"


def _print_rounds(summary: Any) -> None:
    """Print evenly spaced rows and the last. The file has them all."""
    rows = summary.loc[sorted({*summary.index[:: -(-len(summary) // _MOST_ROWS)], summary.index[-1]})]

    def cells(name: str, written: Any) -> Any:
        text = rows[name].map(written)
        if f"{name}_lower" in rows:
            text += " (" + rows[f"{name}_lower"].map(written) + " to " + rows[f"{name}_upper"].map(written) + ")"
        return text

    whole = "{:,.0f}".format
    columns = {
        "days": rows["days"].map(whole),
        "mean hypnozoites": cells("mean_hypnozoites", lambda value: whole(value) if value >= 100 else f"{value:.3g}"),
        "95% of campaigns": rows["hypnozoites_p2.5"].map(whole) + " to " + rows["hypnozoites_p97.5"].map(whole),
        "carriers": cells("carrier_share", _percent),
        "chance none left": cells("chance_none_left", _percent),
    }
    if "missed_relapses" in rows:
        columns["missed relapses"] = cells("missed_relapses", "{:,.1f}".format)
        columns["chance none escapes"] = cells("chance_none_escapes", _percent)
    print("What is left at the end of each round. The first row holds at any time if there is no campaign.")
    table = rows[[]].assign(**columns).rename(index={0: "untreated"})
    print(table.reset_index().to_string(index=False), end="\n\n")
    if "carrier_share_lower" in rows:
        print("Each figure, and each end of the range of campaigns, is a median over the fit (95% interval).\n")
