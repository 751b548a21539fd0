"""Fit the hypnozoite model to a cohort's recurrence histories.

Example:
    vivax fit cohort windows.csv --seasonality seasonality.csv --period-start 200 --out fit
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.options import (
    READING,
    SAMPLER,
    add_checkpoint,
    add_output,
    add_reading,
    add_sampler,
    add_windows,
    flag,
    given,
    number_or_word,
)

_EXTENSIONS = {
    "exposure_shape": "shape of Gamma exposure between people",
    "batch_shape": "shape of negative binomial batches of sporozoites",
    "infant_exposure": "factor on the bite rate before age 2",
}
_RELAPSE_FILES = ("relapses.csv", "relapses.png")
_CHECK_FILES = ("checks.nc", "checks.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("windows", type=Path, help="table with the columns id, age and states")
    data.add_argument("--seasonality", type=Path, metavar="FILE", help="table with a seasonality per window")
    add_windows(data, "cohort.read_windows", "may be repeated")
    model = parser.add_argument_group("model")
    model.add_argument(
        "--hypnozoite-fraction",
        type=float,
        metavar="P",
        help="share of sporozoites that lie dormant (default: {cohort.fit})",
    )
    model.add_argument("--proper-priors", action="store_true", help="log-normal priors, for a small cohort")
    model.add_argument(
        "--likelihood-power",
        type=float,
        metavar="POWER",
        help="power on the likelihood (default: {cohort.fit}); 0.4343 gives the intervals of Mehra et al. 2024",
    )
    model.add_argument("--no-immunity", action="store_true", help="every infection is detected, at any age")
    estimable = number_or_word(float, "estimate", "estimate")
    for name, meaning in _EXTENSIONS.items():
        model.add_argument(flag(name), type=estimable, metavar="X", help=f"{meaning}: a number, or 'estimate'")
    extras = parser.add_argument_group("after the fit")
    extras.add_argument("--relapses", action="store_true", help="the probability that each episode was a relapse")
    extras.add_argument(
        "--checks",
        type=int,
        nargs=2,
        metavar=("MASKED", "BUNCHED"),
        help="posterior predictive checks, given the windows in which treatment masks and then delays an episode "
        "(1 2 for chloroquine and 10-day windows)",
    )
    add_reading(parser)
    add_sampler(parser, "cohort.fit")
    add_checkpoint(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.cohort import assumptions
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    extra_files = (_RELAPSE_FILES if options.relapses else ()) + (_CHECK_FILES if options.checks else ())
    check_writable(options.out, output.FIT_FILES + extra_files, options.overwrite)
    if options.checks and min(options.checks) < 0:
        raise vx.InputError(f"--checks takes two counts of windows, each 0 or more; got {options.checks}.")
    cohort = vx.cohort.read_windows(
        options.windows, **given(options, "seasonality", "window_days", "period_starts", *READING)
    )
    # A slip in either unit can leave no other trace.
    ages, days = f"{min(cohort.ages):.3g} to {max(cohort.ages):.3g}", cohort.windows * cohort.window_days
    print(*cohort.readings, sep="\n")
    print(f"{cohort}\nThe ages run from {ages} years, and the study lasts {days:,.0f} days.\n", flush=True)
    posterior = vx.cohort.fit(
        cohort,
        priors=vx.cohort.proper_priors() if options.proper_priors else None,
        immunity=not options.no_immunity,
        **given(options, "hypnozoite_fraction", "likelihood_power", *_EXTENSIONS, *SAMPLER, "checkpoint"),
    )
    summary = posterior.summary()
    output.print_fit(summary, posterior)
    print("bites_per_year is a force of infection: it counts the bites that infect, and is lower than an EIR.\n")
    files = output.fit_files(summary, posterior) | output.state(assumptions.listed(posterior))
    output.write(options, files, others={*_RELAPSE_FILES, *_CHECK_FILES} - {*extra_files})

    # The fit is on disk by now, whatever becomes of these.
    if options.relapses:
        table = vx.cohort.relapse_probabilities(posterior, cohort)
        print(f"\nOf {len(table):,} episodes, {table['relapse_probability'].mean():.1%} are expected to be relapses.")
        writers = (csv_writer(table), png_writer(vx.cohort.plot_relapse_probabilities(table, cohort)))
        output.write(options, dict(zip(_RELAPSE_FILES, writers, strict=True)))
    if options.checks:
        masked, bunched = options.checks
        checks = vx.cohort.predictive_checks(
            posterior, cohort, seed=options.seed, masked_windows=masked, bunched_windows=bunched
        )
        print("\nPredictive checks. A good fit leaves about one row in twenty outside its interval.")
        output.print_table(checks.summary())
        writers = (checks.save, png_writer(vx.cohort.plot_checks(checks)))
        output.write(options, dict(zip(_CHECK_FILES, writers, strict=True)))
