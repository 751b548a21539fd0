"""Simulate rounds of mass drug administration, for the chance of elimination.

Example:
    vivax mda simulate --days 300 330 360 390 --population 1000 --out campaign
"""

import argparse
import textwrap
from typing import Any

import vivax_jax as vx
from vivax_jax.cli import mda_options
from vivax_jax.cli.options import add_distributed, add_output, add_seed, given

_FILES = ("summary.csv", "daily.csv", "result.nc", "elimination.png", "trajectories.png")
_BY_DRAW = "draws.csv"
_REPLICATES_PER_DRAW = 128
_MOST_ROWS = 10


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
    mda_options.print_assumptions(options, setting, efficacies)
    _print_chances(result)

    names = [name for name in result.tree.children if name not in ("summary", "draws")]
    daily = pd.concat([result.table(name).add_prefix(f"{name}_") for name in names], axis=1)
    figures = result.plot_elimination(), result.plot_trajectories()
    writers = csv_writer(result.summary()), csv_writer(daily), result.save, *map(png_writer, figures)
    by_draw = {_BY_DRAW: csv_writer(result.table("draws"))} if fitted else {}
    output.write(options, dict(zip(_FILES, writers, strict=True)) | by_draw, others=[_BY_DRAW])


def _print_chances(result: Any) -> None:
    """Yearly rows from the first round, and the last day; the file has them all."""
    import pandas as pd

    from vivax_jax._units import DAYS_PER_YEAR

    settings, days = result.settings, result.table("elimination").index
    years = int(settings["horizon"] // DAYS_PER_YEAR)
    since = [DAYS_PER_YEAR * year for year in range(1, years + 1, years // _MOST_ROWS + 1)]
    wanted = [*(days[-1] - settings["horizon"] + each for each in since), days[-1]]
    rows = sorted(set(days.get_indexer(wanted, method="nearest")))

    def cells(name: str, middle: str, form: str) -> list[str]:
        table = result.table(name).iloc[rows]
        return [f"{row[middle]:{form}} ({row['lower']:{form}} to {row['upper']:{form}})" for _, row in table.iterrows()]

    columns = {
        "day": [f"{day:g}" for day in days[rows]],
        "elimination": cells("elimination", "probability", ".1%"),
        "no blood-stage infection": cells("no_blood_stage", "probability", ".1%"),
        "people with blood stage": cells("blood_stage", "median", ",.0f"),
    }
    print(pd.DataFrame(columns).to_string(index=False), end="\n\n")
    place, replicates = settings["setting"], f"{settings['replicates']:,} replicates"
    if settings["draws"] > 1:
        replicates += f" for each of {settings['draws']:,} draws"
        meaning = (
            "A chance is the mean over the draws, and its interval holds 95% of the draws' own chances. Of their "
            f"variance in the last chance of elimination, {result.summary()['noise_share'].iloc[0]:.0%} is simulation "
            "noise, which more --replicates would remove."
        )
    else:
        meaning = "A chance has its 95% confidence interval, which covers simulation noise only."
    method = "by the exact method" if settings["method"] == "exact" else "by the mean-field tau-leap"
    note = (
        f"{replicates} of {place['population']:,.0f} people and {place['mosquito_births']} mosquitoes, {method}. "
        f"{meaning} A count is the median, with the range of 95% of replicates."
    )
    print(textwrap.fill(note, 100), end="\n\n")
