"""Compare radical cure policies by their effect on a whole community, with the PvIBM.

Examples:
    vivax community --target-eir 1 --out policies
    vivax community --prevalence 0.05 --regimens tq_5 supervised=pq_7_14d,adherence=0.95 --age-bands 5 15 --out mine
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax.cli.options import READING, add_distributed, add_output, add_reading, add_seed, given

_FILES = ("summary.csv", "yearly.csv", "result.nc", "transmission.png", "cases.png", "averted.png", "courses.png")
_SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity.nc", "sensitivity.png")
_OCCASIONAL_FILES = ("yearly_by_age.csv", "daily.csv", "daily_by_age.csv", "draws.csv", *_SENSITIVITY_FILES)
_REGIMEN_FIELDS = ("efficacy", "adherence", "protection_days", "minimum_age_days")
_HEADINGS = {
    "pcr_prevalence": ("PCR prevalence (%)", 100, 2),
    "pcr_reduction": ("reduction (%)", 100, 1),
    "treated_cases_averted_per_1000": ("treated episodes averted per 1,000", 1, 0),
}


def _named_number(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=NUMBER; got {text!r}") from None


def _regimen(text: str) -> tuple[str, str, dict[str, float]]:
    head, *changes = text.split(",")
    name, _, like = head.rpartition("=")
    fields = dict(map(_named_number, changes))
    if unknown := [field for field in fields if field not in _REGIMEN_FIELDS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(_REGIMEN_FIELDS)}")
    return name or like, like, fields


def add_arguments(parser: argparse.ArgumentParser) -> None:
    place = parser.add_argument_group("setting")
    level = place.add_mutually_exclusive_group()
    level.add_argument("--target-eir", type=float, metavar="X", help="infectious bites per person-year (default: 1)")
    level.add_argument(
        "--prevalence", type=float, metavar="P", help="or the EIR at which PCR prevalence is this, before any draws"
    )
    place.add_argument("--population", type=int, metavar="N", help="people (default: 20000)")
    place.add_argument("--seasonality", choices=("none", "moderate", "high"), help="(default: moderate)")
    place.add_argument("--treatment-coverage", type=float, metavar="P", help="share of episodes treated (default: 0.9)")
    place.add_argument(
        "--set",
        type=_named_number,
        action="append",
        default=[],
        metavar="NAME=X",
        help="any other number of vx.community.Setting, such as relapse_interval=69; may be repeated",
    )
    place.add_argument(
        "--as-published", nargs="*", metavar="SLIP", help="keep the five slips of the authors' program, or those named"
    )
    runs = parser.add_argument_group("simulation")
    runs.add_argument(
        "--regimens",
        type=_regimen,
        nargs="+",
        action="extend",
        metavar="KEY",
        help="keys such as tq_5, or your own as NAME=KEY,FIELD=X,... with the fields "
        f"{', '.join(_REGIMEN_FIELDS)} (default: all eight; none is always run)",
    )
    runs.add_argument("--years", type=int, metavar="N", help="after the change of policy (default: 10)")
    runs.add_argument("--burn-in-years", type=int, metavar="N", help="before it (default: 15)")
    runs.add_argument("--replicates", type=int, metavar="N", help="independent histories (default: 8)")
    add_seed(runs)
    runs.add_argument("--age-bands", type=float, nargs="+", metavar="YEARS", help="ages at which a new band begins")
    runs.add_argument("--parameter-draws", type=Path, metavar="FILE", help="posterior draws, one for each replicate")
    runs.add_argument("--radical-cure-fit", type=Path, metavar="FILE", help="result.nc of vivax fit radical-cure")
    runs.add_argument("--daily", action="store_true", help="also write each day's results as CSV, which is large")
    runs.add_argument(
        "--sensitivity",
        nargs="*",
        metavar="NAME",
        help="then vary each thing of the paper's Table S10 in turn, or those named, such as adherence seasonality",
    )
    add_reading(parser)
    add_distributed(parser)
    add_output(parser)


def _setting(options: argparse.Namespace) -> "vx.community.Setting":
    from vivax_jax._checks import require_choice
    from vivax_jax.community.setting import FIELDS

    values = given(options, "target_eir", "population", "treatment_coverage")
    values |= vx.community.SEASONALITY.get(options.seasonality, {})
    for name, value in options.set:
        require_choice("Each name in --set", name, FIELDS)
        if name in values or (name == "target_eir" and options.prevalence is not None):
            raise vx.InputError(f"{name} is given twice, by --set and by another option. Leave one out.")
        values[name] = value
    if options.as_published is not None:
        values["as_published"] = options.as_published or True
    setting = vx.community.Setting(**values)
    if options.prevalence is None:
        return setting
    return dataclasses.replace(setting, target_eir=vx.community.eir_for_prevalence(setting, options.prevalence))


def _regimens(options: argparse.Namespace, fit: "vx.Posterior | None") -> list[Any] | None:
    if options.regimens is None:
        return None
    known = vx.radical_cure.regimens(fit)
    chosen = [
        vx.radical_cure.regimen(known.get(like, like), name=name, **fields) for name, like, fields in options.regimens
    ]
    return chosen if any(course.pathway == "none" for course in chosen) else ["none", *chosen]


def _print_summary(result: "vx.community.Simulation", summary: Any) -> None:
    from vivax_jax.cli import output

    settings, before = result.settings, summary.loc[summary.index[0][0], "median"]
    print(
        f"Target EIR {settings['setting']['target_eir']:.3g}. In the year before the change the EIR was "
        f"{before['eir_before']:.3g} and PCR prevalence {before['pcr_prevalence_before']:.2%}."
    )
    print(f"In year {min(settings['years'], 5)}, against chloroquine alone:\n")
    table = summary.xs("pcr_prevalence", level="quantity")[[]]
    for quantity, (heading, scale, digits) in _HEADINGS.items():
        rows = scale * summary.xs(quantity, level="quantity")[["median", "lower", "upper"]].to_numpy()
        layout = "{} ({} to {})" if settings["replicates"] > 1 else "{}"
        table[heading] = [layout.format(*(f"{value:,.{digits}f}" for value in row)) for row in rows]
    output.print_table(table)
    sources = ["chance"] + ["the parameter draws"] * bool(settings["drawn_parameters"])
    if settings["drawn_efficacies"]:
        sources.append(f"the fitted efficacy of {', '.join(settings['drawn_efficacies'])}")
    if settings["replicates"] > 1:
        print(
            f"Medians and the central 95% of {settings['replicates']} replicates, which vary by {'; '.join(sources)}."
        )
    if settings["replicates"] < 40:
        print("For an interval to quote, use --replicates 100.")


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output
    from vivax_jax.community.sensitivity import plan_cases
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    varies, by_age = options.sensitivity is not None, options.age_bands is not None
    tables = {
        "yearly_by_age.csv": (by_age, lambda: result.yearly(by_age=True)),
        "daily.csv": (options.daily, lambda: result.daily()),
        "daily_by_age.csv": (options.daily and by_age, lambda: result.daily(by_age=True)),
        "draws.csv": (options.parameter_draws or options.radical_cure_fit, lambda: result.draws()),
    }
    extra = {name: make for name, (wanted, make) in tables.items() if wanted}
    check_writable(options.out, (*_FILES, *extra, *_SENSITIVITY_FILES * varies), options.overwrite)

    chosen = given(options, "years", "burn_in_years", "replicates", "seed")
    if options.parameter_draws:
        reading = given(options, *READING)
        chosen["parameter_draws"] = vx.community.read_parameter_draws(options.parameter_draws, **reading)
    if options.radical_cure_fit:
        chosen["efficacies"] = vx.load(options.radical_cure_fit)
    setting, regimens = _setting(options), _regimens(options, chosen.get("efficacies"))
    briefer: dict[str, Any] = chosen | {"years": min(chosen.get("years", 5), 5)}
    vary = options.sensitivity or None
    if varies:
        plan_cases(setting, regimens, vary, briefer)

    result: vx.community.Simulation = vx.community.simulate(setting, regimens, age_bands=options.age_bands, **chosen)
    summary = result.summary()
    _print_summary(result, summary)
    figures = (result.plot_transmission(), result.plot_cases(), result.plot_averted(), result.plot_courses())
    writers = (csv_writer(summary), csv_writer(result.yearly()), result.save, *map(png_writer, figures))
    files = dict(zip(_FILES, writers, strict=True)) | {name: csv_writer(make()) for name, make in extra.items()}
    output.write(options, files, [name for name in _OCCASIONAL_FILES if name not in _SENSITIVITY_FILES * varies])

    # The simulation is on disk by now, whatever becomes of this.
    if varies:
        varied = vx.community.sensitivity(setting, regimens, vary=vary, **briefer)
        medians = 100 * varied.summary().xs("pcr_reduction", level="quantity")["median"].unstack(sort=False)
        print(f"\nMedian reduction in PCR prevalence (%) in year {briefer['years']}:")
        output.print_table(medians)
        writers = (csv_writer(varied.summary()), varied.save, png_writer(vx.community.plot_sensitivity(varied)))
        output.write(options, dict(zip(_SENSITIVITY_FILES, writers, strict=True)))
