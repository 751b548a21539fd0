"""Estimate the efficacy of radical cure regimens against hypnozoites, with the PvRM.

Examples:
    vivax fit radical-cure --out published
    vivax fit radical-cure recurrences.csv --prophylaxis AL=14 --genetics pv3rs.csv --relapses --out fit
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax._units import DAYS_PER_YEAR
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
    named_text,
    say,
)
from vivax_jax.cli.rate_options import belief, check_yearly_rate, number_or_prior, stated_rate
from vivax_jax.cli.relapses import RELAPSE_FILES, add_relapse_options, report_relapses
from vivax_jax.cli.table_options import add_table_options, table_arguments

if TYPE_CHECKING:
    from vivax_jax.io.assumptions import Assumption

_MOST_TRACES = 20
_FILES = ("fit.png", "bounds.csv", "exclusions.csv")
_OPERATIONAL_FILES = ("regimens.csv", "regimens.png")
_PRINTED_COLUMNS = (
    ["efficacy", "eligible", "adherence", "effectiveness_trial", "effectiveness_operational"],
    ["incidence_no_radical_cure", "incidence_trial", "incidence_operational", "averted_trial", "averted_operational"],
)
_SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity_cases.csv", "sensitivity.nc", "sensitivity.png")


def _named_efficacy(text: str) -> tuple[str, float | str]:
    return named_text(text) if text.endswith("=estimate") else named_number(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument(
        "files",
        type=Path,
        nargs="*",
        metavar="FILE",
        help="recurrences by patient, or counts by arm (study, regimen, enrolled, recurred, day); "
        "with none, the published counts of Ciavarella et al. 2025",
    )
    data.add_argument("--with-published", action="store_true", help="add the published counts to your files")
    data.add_argument(
        "--regimen",
        type=named_text,
        metavar="NAME=LIKE",
        help="a regimen of your own, in all but efficacy like one such as pq_7_14d or tq_5",
        **REPEATED,
    )
    data.add_argument(
        "--prophylaxis",
        type=named_number,
        metavar="NAME=DAYS",
        help="days of prophylaxis after a blood-stage drug or a regimen (defaults: {radical_cure.data.DRUG_DAYS})",
        **REPEATED,
    )
    model = parser.add_argument_group("model")
    model.add_argument("--joint", action="store_true", help="fit all studies at once, not step by step")
    add_mechanism(model, "radical_cure.fit")
    model.add_argument(
        "--efficacy", type=_named_efficacy, metavar="NAME=X", help="a fraction to fix it, or 'estimate'", **REPEATED
    )
    described = "mean hypnozoite carriage, or LOW:HIGH for a log-normal prior with that 95%% range "
    described += "(default: {radical_cure.fit})"
    model.add_argument("--carriage-days", type=belief, metavar="DAYS", help=described)
    described = "a number to fix it, or LOW:HIGH for a log-normal prior with that 95%% range; may be repeated by site"
    for option in ("--relapse-rate-per-year", "--infection-rate-per-year"):
        model.add_argument(option, type=belief, metavar="[SITE=]RATE", help=described, **REPEATED)
    model.add_argument(
        "--max-rate-per-year",
        type=float,
        metavar="RATE",
        help="bound of the priors (default: {radical_cure.fit.max_rate:yearly})",
    )
    extras = parser.add_argument_group("after the fit")
    add_relapse_options(extras, "in the fit and in those probabilities")
    add_pointwise(extras)
    extras.add_argument("--sensitivity", action="store_true", help="refit in each case of the paper's Table S4")
    extras.add_argument(
        "--operational",
        type=float,
        nargs=2,
        metavar=("RELAPSES", "INFECTIONS"),
        help="compare regimens in a trial and in routine care, at these yearly rates (the paper has 8.9 and 1)",
    )
    add_table_options(parser, rows="for counts by arm: add the rows of one arm, or count them as one patient each")
    add_reading(parser)
    add_sampler(parser, "radical_cure.fit")
    add_checkpoint(parser)
    add_output(parser)


def _compared(options: argparse.Namespace, posterior: "vx.Posterior") -> tuple["vx.radical_cure.Parameters", float]:
    """Return the parameters and the days of prophylaxis at which --operational compares the regimens."""
    from vivax_jax._plausibility import computed_values
    from vivax_jax.radical_cure.parameters import CHLOROQUINE_DAYS

    assumed = {name: posterior.settings[name] for name in ("mechanism", "poor_metaboliser_fraction", "carriage_days")}
    relapse_rate, infection_rate = (rate / DAYS_PER_YEAR for rate in options.operational)
    with computed_values():  # its numbers were judged before the fit
        parameters = vx.radical_cure.Parameters(relapse_rate, infection_rate, **assumed)
    return parameters, posterior.settings["prophylaxis_days"].get("CQ", CHLOROQUINE_DAYS)


def _compare(options: argparse.Namespace, posterior: "vx.Posterior", records: "list[Assumption]") -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.assumptions import printed
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer

    regimens, (parameters, chloroquine) = vx.radical_cure.regimens(posterior), _compared(options, posterior)
    table = vx.radical_cure.compare_regimens(parameters, regimens, prophylaxis_days=chloroquine)
    print()
    say(
        "Each regimen with chloroquine, as fractions of patients. Incidence is cumulative: the share with a first "
        f"recurrence by day 180. With chloroquine alone it is {table['incidence_no_radical_cure'].iloc[0]:.3f}, and "
        "averted is the difference from that."
    )
    output.print_table(table[_PRINTED_COLUMNS[0]])
    output.print_table(table[_PRINTED_COLUMNS[1]])
    print(printed(records), end="\n\n")
    figure = vx.radical_cure.plot_incidence(parameters, regimens, prophylaxis_days=chloroquine)
    output.write(options, dict(zip(_OPERATIONAL_FILES, (csv_writer(table), png_writer(figure)), strict=True)))


def _vary(options: argparse.Namespace, trials: "vx.radical_cure.Trials", chosen: dict[str, Any]) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.radical_cure.sensitivity import describe_baseline

    result = vx.radical_cure.sensitivity(trials, **chosen)
    summary = result.summary()
    medians = summary["median"].unstack(sort=False).filter(like="efficacy[")
    writers = [csv_writer(summary), csv_writer(result.table("cases")), result.save]
    if not medians.empty:
        print("\nMedians in each case:")
        output.print_table(medians)
        say(describe_baseline(result.settings))
        writers.append(png_writer(vx.radical_cure.plot_sensitivity(result)))
    output.write(options, dict(zip(_SENSITIVITY_FILES, writers, strict=False)))


def _check_rates(options: argparse.Namespace) -> None:
    """Before the fit, and in the units of the command."""
    from vivax_jax._checks import require_non_negative, require_positive

    if options.operational:
        require_non_negative("--operational", options.operational)
        check_yearly_rate("relapse_rate", options.operational[0], "--operational RELAPSES")
        check_yearly_rate("infection_rate", options.operational[1], "--operational INFECTIONS")
    if options.max_rate_per_year is not None:
        require_positive("--max-rate-per-year", options.max_rate_per_year)
        if options.max_rate_per_year > DAYS_PER_YEAR:
            raise vx.InputError(f"--max-rate-per-year must be at most 365; got {options.max_rate_per_year:g}.")


def run(options: argparse.Namespace) -> None:
    from vivax_jax._plausibility import computed_values
    from vivax_jax.cli import output
    from vivax_jax.io.assumptions import printed
    from vivax_jax.io.assumptions import table as as_table
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.radical_cure import assumptions

    extra_files = (_OPERATIONAL_FILES if options.operational else ()) + (
        _SENSITIVITY_FILES if options.sensitivity else ()
    )
    extra_files += RELAPSE_FILES if options.relapses else ()
    check_writable(options.out, output.FIT_FILES + _FILES + extra_files, options.overwrite)
    _check_rates(options)
    chosen = given(options, "joint", "mechanism", "poor_metaboliser_fraction", "genetics", *SAMPLER)
    if options.carriage_days:
        if options.carriage_days.site:
            raise vx.InputError("--carriage-days is the same at every site. Leave out the site.")
        chosen["carriage_days"] = number_or_prior(options.carriage_days.limits)
    chosen["efficacies"] = dict(options.efficacy)
    if options.max_rate_per_year is not None:
        chosen["max_rate"] = options.max_rate_per_year / DAYS_PER_YEAR
    published = [vx.radical_cure.published_arms()] if options.with_published or not options.files else []
    trials = vx.radical_cure.read_trials(
        *options.files,
        *published,
        regimens=[vx.radical_cure.regimen(like, name=name) for name, like in options.regimen],
        prophylaxis_days=dict(options.prophylaxis),
        **table_arguments(options),
    )
    for name in ("relapse_rate", "infection_rate"):
        chosen[name] = stated_rate(name, getattr(options, f"{name}_per_year"), trials.sites)
    if options.relapses and trials._intervals.empty:
        raise vx.InputError("--relapses needs a table of recurrences by patient. Counts by arm cannot be classified.")
    print(*trials.readings, trials, sep="\n", flush=True)
    posterior = vx.radical_cure.fit(trials, **chosen, pointwise=options.pointwise, checkpoint=options.checkpoint)
    summary = posterior.summary()
    output.print_fit(summary, posterior)
    print("relapse_share is among carriers of hypnozoites; among all of a trial's recurrences the share is lower.\n")
    records, of_comparison = assumptions.listed(posterior), []
    if options.operational:
        of_comparison = [
            *assumptions.of_comparison(*_compared(options, posterior)),
            assumptions.of_efficacies(posterior),
        ]
    print(printed(records), end="\n\n")
    bounds, figure = vx.radical_cure.mass_near_bounds(posterior), vx.radical_cure.plot_fit(posterior, trials)
    writers = (png_writer(figure), csv_writer(bounds), csv_writer(trials.exclusions()))
    sampled = [name for name in summary.dropna().index if not name.startswith("relapse_share")]
    files = output.fit_files(summary, posterior, sampled[:_MOST_TRACES] or None)
    files |= dict(zip(_FILES, writers, strict=True))
    files["assumptions.csv"] = csv_writer(as_table(records + of_comparison))
    output.write(options, files, others={*_OPERATIONAL_FILES, *_SENSITIVITY_FILES, *RELAPSE_FILES} - {*extra_files})

    # The fit is on disk by now, whatever becomes of these.
    if options.relapses:
        table = vx.radical_cure.relapse_probabilities(posterior, trials, genetics=options.genetics)
        report_relapses(options, table, "first recurrences", "vivax fit washout also classifies later recurrences.")
    if options.operational:
        with computed_values():  # its numbers have been judged above
            _compare(options, posterior, of_comparison)
    if options.sensitivity:
        _vary(options, trials, chosen)
