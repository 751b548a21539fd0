"""Compare radical cure policies by their effect on a whole community, with the PvIBM.

Examples:
    vivax community --target-eir 1 --out policies
    vivax community --prevalence 0.05 --regimens tq_5 supervised=pq_7_14d,adherence=0.95 --age-bands 5 15 --out mine
"""

import argparse
import textwrap
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax.cli.options import READING, add_distributed, add_output, add_reading, add_seed, given, named_number

_FILES = ("summary.csv", "yearly.csv", "result.nc", "transmission.png", "cases.png", "averted.png", "courses.png")
_SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity.nc", "sensitivity.png")
_OCCASIONAL_FILES = ("yearly_by_age.csv", "daily.csv", "daily_by_age.csv", "draws.csv", *_SENSITIVITY_FILES)
_REGIMEN_FIELDS = ("efficacy", "adherence", "protection_days", "minimum_age_days")
# By quantity: its heading, its scale and its decimal places
_IN_YEAR = {
    "pcr_prevalence": ("PCR prevalence (%)", 100, 2),
    "pcr_reduction": ("reduction (%)", 100, 1),
    "treated_cases_per_1000_in_year": ("treated episodes", 1, 0),
    "treated_cases_averted_per_1000_in_year": ("averted", 1, 0),
}
_CUMULATIVE = {
    "treated_cases_per_1000_cumulative": ("treated episodes", 1, 0),
    "treated_cases_averted_per_1000_cumulative": ("averted", 1, 0),
    "clinical_cases_per_1000_cumulative": ("all clinical episodes", 1, 0),
    "clinical_cases_averted_per_1000_cumulative": ("averted", 1, 0),
}
_REACH = {
    "eligible_share_of_treated_cumulative": ("given the regimen", 100, 0),
    "fallback_share_of_treated_cumulative": ("given its fallback", 100, 0),
    "cured_share_of_treated_cumulative": ("cleared of hypnozoites", 100, 0),
}


def _field_value(text: str) -> tuple[str, float]:
    """A field may be spelled as an option is, with hyphens."""
    name, value = named_number(text)
    return name.strip().replace("-", "_"), value


def _regimen(text: str) -> tuple[str, str, dict[str, float]]:
    head, *changes = text.split(",")
    name, _, like = head.rpartition("=")
    fields = dict(map(_field_value, changes))
    if unknown := [field for field in fields if field not in _REGIMEN_FIELDS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(_REGIMEN_FIELDS)}")
    return name or like, like, fields


def add_arguments(parser: argparse.ArgumentParser) -> None:
    place = parser.add_argument_group("setting")
    level = place.add_mutually_exclusive_group()
    level.add_argument(
        "--target-eir", type=float, metavar="X", help="EIR, in infectious bites per person per year (default: 1)"
    )
    level.add_argument(
        "--prevalence", type=float, metavar="P", help="or PCR prevalence, a fraction; pilot runs find its EIR"
    )
    place.add_argument("--population", type=int, metavar="N", help="people (default: 20000)")
    place.add_argument("--seasonality", choices=("none", "moderate", "high"), help="(default: moderate)")
    place.add_argument("--treatment-coverage", type=float, metavar="P", help="share of episodes treated (default: 0.9)")
    place.add_argument(
        "--set",
        type=_field_value,
        action="append",
        default=[],
        metavar="NAME=X",
        help="any other number of vx.community.Setting, such as relapse_interval=69 (days); may be repeated",
    )
    place.add_argument(
        "--as-published", nargs="*", metavar="SLIP", help="keep the slips of the authors' program, or those named"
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
    return vx.community.Setting(**values)


def _at_prevalence(setting: "vx.community.Setting", options: argparse.Namespace, draws: Any) -> "vx.community.Setting":
    """Drawn parameters are at their medians while the EIR is found."""
    from vivax_jax.community.calibration import Pilots, calibrated
    from vivax_jax.community.setting import copy_with
    from vivax_jax.errors import warn_of

    if draws is not None and "target_eir" in draws:
        raise vx.InputError("target_eir is both drawn and set by --prevalence. Leave one out.")
    typical = setting if draws is None else copy_with(setting, **draws.median())
    pilots = Pilots(**given(options, "burn_in_years", "age_bands"), across_machines=True)
    eir, doubts = calibrated(typical, options.prevalence, "pcr", pilots)
    warn_of(doubts)
    return copy_with(setting, target_eir=eir)


def _regimens(options: argparse.Namespace, fit: "vx.Posterior | None") -> list[Any] | None:
    if options.regimens is None:
        return None
    known = vx.radical_cure.regimens(fit)
    chosen = [
        vx.radical_cure.regimen(known.get(like, like), name=name, **fields) for name, like, fields in options.regimens
    ]
    return chosen if any(course.pathway == "none" for course in chosen) else ["none", *chosen]


def _say(text: str, indent: str = "") -> None:
    print(textwrap.fill(text, 118, initial_indent=indent, subsequent_indent=2 * indent))


def _print_columns(title: str, summary: Any, columns: dict[str, tuple[str, int, int]]) -> None:
    import pandas as pd

    from vivax_jax.cli import output

    def cell(values: Any, digits: int) -> str:
        median, lower, upper = (f"{value:z,.{digits}f}" for value in values)
        return "-" if median == "nan" else median if lower in ("nan", upper) else f"{median} ({lower} to {upper})"

    rows = {
        name: [
            cell(scale * summary.loc[(name, quantity), ["median", "lower", "upper"]], digits)
            for quantity, (_, scale, digits) in columns.items()
        ]
        for name in summary.index.unique("regimen")
    }
    print(title)
    output.print_table(pd.DataFrame(list(rows.values()), list(rows), [heading for heading, *_ in columns.values()]))


def _print_summary(result: "vx.community.Simulation", summary: Any, prevalence: float | None) -> None:
    from vivax_jax.community import assumptions

    settings = result.settings
    alone = next(each["name"] for each in settings["regimens"] if each["pathway"] == "none")
    before = summary.loc[alone, "median"].round(8)  # mosquitoes keep a trace of a malaria that has died out
    year, asked = int(before["year"]), f"an EIR of {before['target_eir']:.3g}"
    _say(
        f"You asked for {asked if prevalence is None else f'a PCR prevalence of {100 * prevalence:.3g}%'}. In the year "
        f"before the change, PCR prevalence was {before['pcr_prevalence_before']:.2%}. The EIR was "
        f"{before['eir_before']:.3g} infectious bites, and the force of infection "
        f"{before['force_of_infection_per_year_before']:.3g} infections, per person per year. "
        f"The row '{alone}' is chloroquine alone: the same community without the policy."
    )
    _print_columns(f"\nIn year {year} alone, with episodes per 1,000 people:", summary, _IN_YEAR)
    period = "year 1" if year == 1 else f"years 1 to {year}"
    _print_columns(f"Cumulative over {period}, per 1,000 people:", summary, _CUMULATIVE)
    _print_columns(f"Who is reached, as a percentage of the treated episodes of {period}:", summary, _REACH)
    print(assumptions.about_the_intervals(settings))
    if settings["replicates"] < 40:
        print("For an interval to quote, use --replicates 100.")
    print("\nAssumptions:")
    for line in (assumptions.about_the_community(settings), *assumptions.about_the_regimens(settings, keys=True)):
        _say(line, "  ")
    print()


def _check_prevalence(result: "vx.community.Simulation", asked: float) -> None:
    from vivax_jax.community.abundance import misses_target
    from vivax_jax.errors import warn_of

    found = result.yearly().query("year == 0").drop_duplicates("replicate")["pcr_prevalence"].to_numpy()
    if misses_target(found, asked):
        cause = "The burn-in may be too short, or the population too small, to keep it."
        if result.settings["drawn_parameters"]:
            cause = "The EIR was found for the medians of the parameter draws, and each draw has its own prevalence."
        warn_of([f"PCR prevalence before the change was {found.mean():.2%} on average, not {asked:.2%}. {cause}"])


def _print_sensitivity(varied: "vx.Tables") -> None:
    from vivax_jax.cli import output

    medians, year = 100 * varied.summary()["median"], varied.settings["years"]
    table = medians.xs("pcr_reduction", level="quantity").unstack(sort=False)
    alone = next(each["name"] for each in varied.settings["regimens"] if each["pathway"] == "none")
    table = table.drop(columns=alone)
    table.insert(
        0, "prevalence without policy (%)", medians.xs((alone, "pcr_prevalence"), level=("regimen", "quantity"))
    )
    print()
    _say(
        f"Median reduction in PCR prevalence (%) in year {year} alone. Each row changes one of the assumptions above. "
        "The target EIR stays unless it is the thing changed, so the prevalence without the policy can differ."
    )
    output.print_table(table)


def run(options: argparse.Namespace) -> None:
    from vivax_jax._plausibility import computed_values
    from vivax_jax.cli import output
    from vivax_jax.community.plan import make_plan
    from vivax_jax.community.sensitivity import plan_cases
    from vivax_jax.community.simulate import simulation_defaults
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
        with computed_values():
            chosen["parameter_draws"] = vx.community.read_parameter_draws(options.parameter_draws, **reading)
    if options.radical_cure_fit:
        chosen["efficacies"] = vx.load(options.radical_cure_fit)
    setting, regimens = _setting(options), _regimens(options, chosen.get("efficacies"))
    briefer: dict[str, Any] = chosen | {"years": min(chosen.get("years", 5), 5)}
    vary = options.sensitivity or None
    with computed_values():  # `simulate` judges the units of the draws and the age bands, once
        # Bad input is refused before the first simulation, which may be a pilot.
        make_plan(
            setting, regimens, age_bands=options.age_bands, daily_is_optional=False, **simulation_defaults() | chosen
        )
        if varies:
            plan_cases(setting, regimens, vary, briefer)
        if options.prevalence is not None:
            setting = _at_prevalence(setting, options, chosen.get("parameter_draws"))

    result: vx.community.Simulation = vx.community.simulate(setting, regimens, age_bands=options.age_bands, **chosen)
    summary = result.summary()
    if options.prevalence is not None:
        _check_prevalence(result, options.prevalence)
    _print_summary(result, summary, options.prevalence)
    figures = (result.plot_transmission(), result.plot_cases(), result.plot_averted(), result.plot_courses())
    writers = (csv_writer(summary), csv_writer(result.yearly()), result.save, *map(png_writer, figures))
    files = dict(zip(_FILES, writers, strict=True)) | {name: csv_writer(make()) for name, make in extra.items()}
    output.write(options, files, [name for name in _OCCASIONAL_FILES if name not in _SENSITIVITY_FILES * varies])

    # The simulation is on disk by now, whatever becomes of this.
    if varies:
        with computed_values():
            varied = vx.community.sensitivity(setting, regimens, vary=vary, **briefer)
        _print_sensitivity(varied)
        writers = (csv_writer(varied.summary()), varied.save, png_writer(vx.community.plot_sensitivity(varied)))
        output.write(options, dict(zip(_SENSITIVITY_FILES, writers, strict=True)))
