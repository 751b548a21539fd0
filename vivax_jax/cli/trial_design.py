"""The options and the output that `vivax trial power` and `vivax trial size` share."""

import argparse
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cli.defaults import default_in
from vivax_jax.cli.options import (
    REPEATED,
    add_mechanism,
    add_output,
    add_seed,
    flag,
    given,
    named_number,
    say,
    whole_number,
)

FILES = ("summary.csv", "assumptions.csv", "power.png", "result.nc")
_PASSED_ON = ("days", "test", "margin", "alpha", "allocation", "loss", "site", "drug", "prophylaxis_days", "replicates")
_OF_THE_PVRM = ("relapse_rate_per_year", "infection_rate_per_year", "mechanism", "poor_metaboliser_fraction")


def add_design(parser: argparse.ArgumentParser, function: str) -> argparse._ArgumentGroup:
    """Returns the group for the command's own option."""
    trial, usual = parser.add_argument_group("trial"), default_in(function)
    described = "the control's regimen and the treatment's, such as none tq_5"
    trial.add_argument("--regimens", nargs=2, required=True, metavar=("CONTROL", "TREATMENT"), help=described)
    trial.add_argument("--days", type=whole_number, nargs="+", metavar="DAYS", help=f"lengths of follow-up {usual}")
    described = f"share lost by the last day, or one for each length of follow-up {usual}"
    trial.add_argument("--loss", type=float, nargs="+", metavar="P", help=described)
    trial.add_argument("--allocation", type=float, metavar="K", help=f"treated patients for each control {usual}")
    trial.add_argument("--drug", metavar="NAME", help="the blood-stage drug of both arms, if it is not chloroquine")
    trial.add_argument(
        "--prophylaxis-days",
        type=float,
        metavar="DAYS",
        help="its days of protection (defaults: {radical_cure.data.DRUG_DAYS})",
    )
    truth = parser.add_argument_group("truth: a fit, or the PvRM's two rates")
    described = "result.nc of vivax fit radical-cure or washout; a posterior gives assurance"
    truth.add_argument("--fit", type=Path, metavar="FILE", help=described)
    truth.add_argument("--site", metavar="NAME", help="the fit's site, if it has several")
    truth.add_argument("--relapse-rate-per-year", type=float, metavar="RATE", help="in carriers of hypnozoites")
    truth.add_argument("--infection-rate-per-year", type=float, metavar="RATE", help="new infections a person")
    add_mechanism(truth, "radical_cure.Parameters")
    described = "a regimen's efficacy, in place of the fit's or the published one; may be repeated"
    truth.add_argument("--efficacy", type=named_number, metavar="NAME=X", help=described, **REPEATED)
    analysis = parser.add_argument_group("analysis")
    analysis.add_argument("--test", choices=("proportions", "log_rank"), help=usual)
    described = "for non-inferiority, the excess risk to rule out, such as 0.1"
    analysis.add_argument("--margin", type=float, metavar="P", help=described)
    described = f"two-sided level; non-inferiority is tested at half of it {usual}"
    analysis.add_argument("--alpha", type=float, metavar="P", help=described)
    analysis.add_argument("--replicates", type=whole_number, metavar="N", help=f"trials for each design {usual}")
    add_seed(analysis)
    add_output(parser)
    return trial


def design_arguments(options: argparse.Namespace) -> dict[str, Any]:
    from vivax_jax._checks import require_choice
    from vivax_jax.io.files import check_writable
    from vivax_jax.radical_cure.draws import fitted_regimens
    from vivax_jax.trials.truth import named_regimens

    check_writable(options.out, FILES, options.overwrite)
    truth, regimens = _truth(options), list(options.regimens)
    courses = named_regimens(regimens, fitted_regimens(truth))
    for name, efficacy in options.efficacy:
        require_choice("Each name in --efficacy", name, [each.name for each in courses if each.pathway != "none"])
        for at in (at for at, course in enumerate(courses) if course.name == name):
            regimens[at] = vx.radical_cure.regimen(courses[at], efficacy=efficacy)
    return {"truth": truth, "regimens": regimens} | given(options, *_PASSED_ON, "seed")


def _truth(options: argparse.Namespace) -> Any:
    from vivax_jax._plausibility import computed_values
    from vivax_jax.cli.rate_options import check_yearly_rate

    stated = given(options, *_OF_THE_PVRM)
    if options.fit:
        if stated:
            raise vx.InputError(f"{flag(next(iter(stated)))} comes from the fit. Leave out one of them.")
        return vx.load(options.fit)
    if not set(_OF_THE_PVRM[:2]) <= set(stated):
        raise vx.InputError(
            "Give --fit, or both --relapse-rate-per-year and --infection-rate-per-year. The published trials of "
            "vivax fit radical-cure have about 2 to 4 relapses and 0.1 to 0.3 infections a year."
        )
    rates = [check_yearly_rate(name, stated.pop(f"{name}_per_year")) for name in ("relapse_rate", "infection_rate")]
    with computed_values():
        return vx.radical_cure.Parameters(rates[0] / DAYS_PER_YEAR, rates[1] / DAYS_PER_YEAR, **stated)


def report(options: argparse.Namespace, result: "vx.Tables") -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.trials import assumptions

    summary = result.summary()
    print("\nBy length of follow-up, the risk of a recurrence and the efficacy that a large trial would report:")
    by_days = (
        summary.drop_duplicates("days")
        .set_index("days")
        .loc[:, "risk_control":"true_efficacy"]
        .rename(index="{} days".format)
    )
    output.print_table(by_days)
    say(
        "true_efficacy is against hypnozoites, relative to the control: among all who are enrolled, the treatment's "
        f"effect on them is {summary['effect_treatment'][0]:.1%} and the control's {summary['effect_control'][0]:.1%}. "
        "New infections pull the two reported efficacies towards 0. "
        "A regimen's own prophylaxis lifts both in a short trial, and fast relapses lift the one by hazard ratio."
    )
    print()
    stated = output.state(assumptions.listed(result))
    writers = csv_writer(summary), *stated.values(), png_writer(vx.trials.plot_power(result)), result.save
    output.write(options, dict(zip(FILES, writers, strict=True)))
