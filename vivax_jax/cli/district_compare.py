"""Carry a fitted district through policies, in its own cases, dates and costs.

Examples:
    vivax district compare fit/result.nc --regimens tq_5 --out policies
    vivax district compare fit/result.nc --policies policies.toml --years 5 --method individual --out elimination
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.community import edited_regimen, regimen_text
from vivax_jax.cli.district_options import add_fit, fit_from
from vivax_jax.cli.fit_surveillance import with_intervals
from vivax_jax.cli.options import given, say, whole_number

FILES = ("summary.csv", "draws.csv", "assumptions.csv", "result.nc", "comparison.png")
_COLUMNS = {
    "cases_averted": ("episodes averted", 1),
    "share_averted": ("averted (%)", 100),
    "clinical_cases": ("clinical episodes", 1),
    "reported_cases": ("reported cases", 1),
}
_COSTS = {"cost": "cost", "extra_cost": "extra cost", "cost_per_case_averted": "per episode averted"}
_CHANCES = {
    "no_local_case": "no locally caught clinical episode in the year",
    "no_indigenous_case_in_3_years": "three years without an indigenous one, by the year's end",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    described = "keys such as tq_5, or your own as NAME=KEY,FIELD=X; the current practice is always run"
    parser.add_argument("--regimens", type=regimen_text, nargs="+", action="extend", metavar="KEY", help=described)
    described = "a TOML file of policies with any regimens and unit costs, as for vivax community, but with no setting"
    parser.add_argument("--policies", type=Path, metavar="FILE", help=described)
    described = "from the day after the last count (default: {district.compare})"
    parser.add_argument("--years", type=whole_number, metavar="N", help=described)
    parser.add_argument(
        "--method",
        type=lambda text: text.replace("-", "_"),
        choices=("individual", "mean_field"),
        help="following each person takes minutes, and adds the chances of elimination (default: {district.compare})",
    )
    add_fit(parser, "district.compare")


def run(options: argparse.Namespace) -> None:
    from vivax_jax.community.policy_file import read_for_fit
    from vivax_jax.io.files import check_writable

    if not options.regimens and options.policies is None:
        raise vx.InputError("There is nothing to compare. Give --regimens, such as tq_5, or --policies.")
    fit, known = fit_from(options), vx.radical_cure.regimens()
    check_writable(options.out, FILES, options.overwrite)
    policies = [edited_regimen(known, *each) for each in options.regimens or ()]
    chosen = given(options, "years", "method", "draws", "seed")
    if options.policies is not None:
        programme = read_for_fit(options.policies, fit.settings["setting"]["start_date"], known)
        policies, chosen["unit_costs"] = [*policies, *programme.policies], programme.unit_costs
    report(options, vx.district.compare(fit, policies, **chosen))


def report(options: argparse.Namespace, result: "vx.district.Comparison") -> None:
    import pandas as pd

    from vivax_jax.cli import output
    from vivax_jax.district import assumptions
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer

    summary, settings, months = result.summary(), result.settings, result.tree["monthly"].indexes["month"]
    quantities, policies = summary.index.unique("quantity"), summary.index.unique("policy")

    def column(name: str, scale: float = 1, form: str = ",.0f") -> pd.Series:
        rows = summary.xs(name, level="quantity").dropna(subset="median")
        return with_intervals(rows, scale, form) if len(rows) else pd.Series(dtype=str)

    def show(columns: dict[str, pd.Series]) -> None:
        output.print_table(pd.DataFrame(columns).reindex(policies).fillna(""))

    print(f"From {months[0]} to {months[-1]}, against {settings['comparator']!r}, with 95% intervals:")
    show({heading: column(name, scale) for name, (heading, scale) in _COLUMNS.items()})
    if "cost" in quantities:
        forms = {name: ",.2f" if name.endswith("averted") else ",.0f" for name in _COSTS if name in quantities}
        show({_COSTS[name]: column(name, form=form) for name, form in forms.items()})
    if "elimination" in result.tree.children and (years := list(result.tree["elimination"].indexes["year"])):
        for name, words in _CHANCES.items():
            print(f"The chance (%) of {words}:")
            output.print_table(pd.DataFrame({year: column(f"{name}[{year}]", 100) for year in years}).T)
        importation = assumptions.importation(settings["fit"]).sentence
        say(f"These are shares of {settings['draws']:,} draws, and an interval is the error of so few. {importation}")
        print()
    stated = output.state(assumptions.listed(result))
    writers = csv_writer(summary), csv_writer(result.draws()), *stated.values(), result.save, png_writer(result.plot())
    output.write(options, dict(zip(FILES, writers, strict=True)))
