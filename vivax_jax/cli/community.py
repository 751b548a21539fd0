"""Compare radical cure, nets, spraying and campaigns by their effect on a whole community, with the PvIBM.

Examples:
    vivax community --target-eir 1 --out policies
    vivax community --prevalence 0.05 --regimens tq_5 supervised=pq_7_14d,adherence=0.95 --age-bands 5 15 --out mine
    vivax community --policies policies.toml --prevalence 0.05 --wet-season May October --out programmes
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax.cli import from_surveillance, season_options
from vivax_jax.cli.options import (
    READING,
    REGIMEN_FIELDS,
    WHOLE_FIELDS,
    add_distributed,
    add_output,
    add_reading,
    add_seed,
    given,
    named_number,
    whole_number,
)
from vivax_jax.cli.rate_options import warn_of_daily_rates

if TYPE_CHECKING:
    from vivax_jax.cli.policy_file import PolicyFile
    from vivax_jax.community.calibration import Target

_FILES = (
    "summary.csv",
    "yearly.csv",
    "assumptions.csv",
    "result.nc",
    "policies.png",
    "transmission.png",
    "cases.png",
    "averted.png",
    "courses.png",
)
_SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity.nc", "sensitivity.png")
_OCCASIONAL_FILES = ("yearly_by_age.csv", "daily.csv", "daily_by_age.csv", "draws.csv", *_SENSITIVITY_FILES)


def _field_value(text: str) -> tuple[str, float]:
    """A field may be spelled as an option is, with hyphens."""
    name, value = named_number(text)
    name = name.strip().replace("-", "_")
    return name, whole_number(text.rpartition("=")[2]) if name in WHOLE_FIELDS else value


def _regimen(text: str) -> tuple[str, str, dict[str, float]]:
    head, *changes = text.split(",")
    name, _, like = head.rpartition("=")
    fields = dict(map(_field_value, changes))
    if unknown := [field for field in fields if field not in REGIMEN_FIELDS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(REGIMEN_FIELDS)}")
    return name or like, like, fields


def add_arguments(parser: argparse.ArgumentParser) -> None:
    place = parser.add_argument_group("setting")
    from_surveillance.add_argument(place)
    level = place.add_mutually_exclusive_group()
    level.add_argument(
        "--target-eir", type=float, metavar="X", help="EIR, in infectious bites per person per year (default: 1)"
    )
    level.add_argument(
        "--prevalence", type=float, metavar="P", help="or PCR prevalence, a fraction; pilot runs find its EIR"
    )
    level.add_argument(
        "--cases-per-1000-per-year", type=float, metavar="N", help="or reported incidence; pilot runs find its EIR"
    )
    place.add_argument(
        "--reported-fraction", type=float, metavar="P", help="share of treated episodes in that incidence (default: 1)"
    )
    place.add_argument(
        "--current-regimen",
        type=_regimen,
        metavar="KEY",
        help="in use before the change, written as for --regimens (default: none)",
    )
    place.add_argument(
        "--imported-per-1000-per-year", type=float, metavar="RATE", help="infections caught elsewhere (default: 0)"
    )
    place.add_argument("--population", type=whole_number, metavar="N", help="people (default: 20000)")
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
    season_options.add_arguments(parser)
    runs = parser.add_argument_group("simulation")
    runs.add_argument(
        "--policies", type=Path, metavar="FILE", help="a TOML file of policies, with any setting and unit costs"
    )
    runs.add_argument(
        "--regimens",
        type=_regimen,
        nargs="+",
        action="extend",
        metavar="KEY",
        help="keys such as tq_5, or your own as NAME=KEY,FIELD=X,... with the fields "
        f"{', '.join(REGIMEN_FIELDS)} (default: all eight, or none with --policies; the current one is always run)",
    )
    runs.add_argument("--years", type=whole_number, metavar="N", help="after the change of policy (default: 10)")
    runs.add_argument("--burn-in-years", type=whole_number, metavar="N", help="before it (default: 15)")
    runs.add_argument(
        "--comparator", metavar="NAME", help="the regimen or policy to compare with (default: the current practice)"
    )
    runs.add_argument(
        "--report-year",
        type=whole_number,
        metavar="N",
        help="that the summary runs to (default: 5, or the last with --policies)",
    )
    runs.add_argument("--replicates", type=whole_number, metavar="N", help="independent histories (default: 8)")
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


def _edited(known: Mapping[str, Any], name: str, like: str, fields: dict[str, float]) -> Any:
    if (name, like, fields) == ("current", "current", {}):
        return name
    return vx.radical_cure.regimen(known.get(like, like), name=name, **fields)


def _setting(
    options: argparse.Namespace, known: Mapping[str, Any], file: "PolicyFile | None"
) -> "vx.community.Setting":
    from vivax_jax._checks import require_choice
    from vivax_jax.community.setting import FIELDS
    from vivax_jax.errors import at

    values = given(options, "target_eir", "population", "treatment_coverage", "imported_per_1000_per_year")
    values |= vx.community.SEASONALITY.get(options.seasonality, {})
    if (season := season_options.season_from(options)) is not None:
        if options.seasonality is not None:
            raise vx.InputError("--seasonality and a season by the calendar cannot both be given. Leave one out.")
        values["season"] = season
    if options.current_regimen is not None:
        values["current_regimen"] = _edited(known, *options.current_regimen)
    if options.as_published is not None:
        values["as_published"] = options.as_published or True
    matched = bool(given(options, "prevalence", "cases_per_1000_per_year"))
    for name, value in options.set:
        require_choice("Each name in --set", name, FIELDS)
        if name in values or (name == "target_eir" and matched):
            raise vx.InputError(f"{name} is given twice, by --set and by another option. Leave one out.")
        values[name] = value
    if file is None or not file.setting:
        return vx.community.Setting(**values)
    with at(f"{file.path}, [setting]" + (" with the options" if values else "")):
        for name in (name for name in file.setting if name in values or (name == "target_eir" and matched)):
            raise vx.InputError(f"{name} is given twice, here and by an option. Leave one out.")
        return vx.community.Setting(**values, **file.setting)


def _target(options: argparse.Namespace) -> "Target | None":
    from vivax_jax.community.calibration import Target

    if options.cases_per_1000_per_year is not None:
        return Target.of_cases(**given(options, "cases_per_1000_per_year", "reported_fraction"))
    if options.reported_fraction is not None:
        raise vx.InputError("--reported-fraction is for --cases-per-1000-per-year. Give that too, or leave it out.")
    return None if options.prevalence is None else Target.of_prevalence(options.prevalence)


def _at_target(
    setting: "vx.community.Setting", target: "Target", options: argparse.Namespace, draws: Any
) -> "vx.community.Setting":
    """Drawn parameters are at their medians while the EIR is found."""
    from vivax_jax.community.calibration import Pilots, calibrated
    from vivax_jax.community.setting import copy_with
    from vivax_jax.errors import warn_of

    if draws is not None and "target_eir" in draws:
        raise vx.InputError(f"target_eir is both drawn and set by the {target}. Leave one out.")
    typical = setting if draws is None else copy_with(setting, **draws.median())
    pilots = Pilots(**given(options, "burn_in_years", "age_bands"), across_machines=True)
    eir, doubts = calibrated(typical, target, pilots)
    warn_of(doubts)
    return copy_with(setting, target_eir=eir)


def _arms(options: argparse.Namespace, known: Mapping[str, Any], file: "PolicyFile | None", current: Any) -> list[Any]:
    """The current practice always has a row."""
    from vivax_jax.community.policy import CURRENT, Arm, as_arms
    from vivax_jax.scenario.regimens import PUBLISHED_KEYS

    if options.regimens is None and file is None:
        chosen = [known.get(key, key) for key in PUBLISHED_KEYS]
    else:
        chosen = [*(_edited(known, *each) for each in options.regimens or ()), *(file.policies if file else ())]
    arms = as_arms(chosen)
    if any(arm.changes_nothing(current) for arm in arms):
        return arms
    return as_arms([Arm.unchanged(current) if file is None else CURRENT, *arms])


def _policy_file(options: argparse.Namespace, known: Mapping[str, Any], chosen: dict[str, Any]) -> "PolicyFile | None":
    from vivax_jax._checks import require_count
    from vivax_jax.cli.policy_file import PolicyFile

    if options.policies is None:
        return None
    for name in ("years", "burn_in_years"):
        require_count(name, chosen[name])
    file = PolicyFile(
        options.policies, known, chosen["years"], chosen["burn_in_years"], season_options.has_season(options)
    )
    if file.comparator is not None and options.comparator is not None:
        raise vx.InputError(f"{file.path}: comparator is given twice, here and by an option. Leave one out.")
    return file


def run(options: argparse.Namespace) -> None:
    from vivax_jax._checks import require_choice, require_count
    from vivax_jax._plausibility import computed_values
    from vivax_jax.cli import community_report, output
    from vivax_jax.community.sensitivity import plan_cases
    from vivax_jax.community.simulate import make_plan, simulation_defaults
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
    check_writable(options.out, (*_FILES, *extra, *(_SENSITIVITY_FILES if varies else ())), options.overwrite)

    typed = vars(options) | dict(options.set)
    register = from_surveillance.fill_in(options, "community")
    chosen = given(options, "years", "burn_in_years", "replicates", "seed", "comparator")
    if options.parameter_draws:
        reading = given(options, *READING)
        with computed_values():
            chosen["parameter_draws"] = vx.community.read_parameter_draws(options.parameter_draws, **reading)
    if options.radical_cure_fit:
        chosen["efficacies"] = vx.load(options.radical_cure_fit)
    known, target = vx.radical_cure.regimens(chosen.get("efficacies")), _target(options)
    years, file = (
        (simulation_defaults() | chosen)["years"],
        _policy_file(options, known, simulation_defaults() | chosen),
    )
    setting, prices = _setting(options, known, file), file.unit_costs if file else None
    warn_of_daily_rates(typed | (file.setting if file else {}))
    regimens = _arms(options, known, file, setting.current_regimen)
    if file and file.comparator is not None:
        require_choice(
            f"{file.path}: comparator", file.comparator, dict.fromkeys(["current", *(arm.name for arm in regimens)])
        )
        chosen["comparator"] = file.comparator
    year = options.report_year if options.report_year is not None else years if file else min(years, 5)
    # A sensitivity analysis stops at the year that is reported, unless a policy has rounds to come.
    briefer: dict[str, Any] = chosen | {"years": years if file else year}
    vary = options.sensitivity or None
    with computed_values():  # `simulate` judges the units of the draws and the age bands, once
        # Bad input is refused before the first simulation, which may be a pilot.
        make_plan(
            setting, regimens, age_bands=options.age_bands, daily_is_optional=False, **simulation_defaults() | chosen
        )
        require_count("--report-year", year, most=years)
        if varies:
            plan_cases(setting, regimens, vary, briefer)
        if target is not None:
            setting = _at_target(setting, target, options, chosen.get("parameter_draws"))

    result: vx.community.Simulation = vx.community.simulate(setting, regimens, age_bands=options.age_bands, **chosen)
    summary = result.summary(year=year, unit_costs=prices)
    if target is not None:
        community_report.check_target(result, target)
    if register is not None and options.cases_per_1000_per_year is None:
        community_report.check_register(result, register)
    community_report.print_summary(result, summary, target, prices)
    if file and file.first_year is not None:
        print(f"Calendar: year 1 is {file.first_year}, and every year has 365 days.")
    figures = (
        result.plot_policies(year=year, unit_costs=prices),
        *(result.plot_transmission(), result.plot_cases(), result.plot_averted(), result.plot_courses()),
    )
    sheets = map(csv_writer, (summary, result.yearly(), community_report.stated(result.settings, prices)))
    writers = (*sheets, result.save, *map(png_writer, figures))
    files = dict(zip(_FILES, writers, strict=True)) | {name: csv_writer(make()) for name, make in extra.items()}
    output.write(
        options, files, [name for name in _OCCASIONAL_FILES if name not in (_SENSITIVITY_FILES if varies else ())]
    )

    # The simulation is on disk by now, whatever becomes of this.
    if varies:
        with computed_values():
            varied = vx.community.sensitivity(setting, regimens, vary=vary, **briefer)
        community_report.print_sensitivity(varied)
        writers = (csv_writer(varied.summary()), varied.save, png_writer(vx.community.plot_sensitivity(varied)))
        output.write(options, dict(zip(_SENSITIVITY_FILES, writers, strict=True)))
