"""Compare radical cure, nets, spraying and campaigns by their effect on a whole community, with the PvIBM.

Examples:
    vivax community --target-eir 1 --out policies
    vivax community --prevalence 0.05 --regimens tq_5 supervised=pq_7_14d,adherence=0.95 --age-bands 5 15 --out mine
    vivax community --policies policies.toml --prevalence 0.05 --wet-season May October --out programmes
    vivax community --method mean_field --cases-per-1000-per-year 40 --current-regimen pq_3.5_14d --out expected
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax.cli import from_surveillance, season_options
from vivax_jax.cli.options import (
    READING,
    REPEATED,
    add_distributed,
    add_output,
    add_reading,
    add_seed,
    given,
    load_efficacies,
    named_number,
    whole_number,
)
from vivax_jax.scenario.fields import REGIMEN_FIELDS, WHOLE_FIELDS

if TYPE_CHECKING:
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
PRACTICE = ("strain", "blood_stage_drug", "treatment_delay")
_REGIMEN_FIELDS = (*REGIMEN_FIELDS, "pathway", "weekly_fallback_adherence")
_DRAWS = 40  # of a surveillance fit, whose intervals fewer would narrow
_REPORTED_YEAR = 5
_BETTER_ROUTE = "To fit this model to the counts themselves, and plan with it, use vivax plan or vivax fit district."
_SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity.nc", "sensitivity.png")
_OCCASIONAL_FILES = ("yearly_by_age.csv", "daily.csv", "daily_by_age.csv", "draws.csv", *_SENSITIVITY_FILES)


def field_value(text: str) -> tuple[str, float]:
    """A field may be spelled as an option is, with hyphens."""
    name, value = named_number(text)
    name = name.strip().replace("-", "_")
    return name, whole_number(text.rpartition("=")[2]) if name in WHOLE_FIELDS else value


def regimen_text(text: str) -> tuple[str, str, dict[str, Any]]:
    head, *changes = text.split(",")
    name, _, like = head.rpartition("=")
    fields: dict[str, Any] = dict(field_value(each) for each in changes if not each.startswith("pathway="))
    for each in (each for each in changes if each.startswith("pathway=")):
        fields["pathway"] = each.removeprefix("pathway=")
    if unknown := [field for field in fields if field not in _REGIMEN_FIELDS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(_REGIMEN_FIELDS)}")
    return name or like, like, fields


def add_practice(group: Any) -> None:
    """The options for the setting's `PRACTICE`."""
    described = "temperate broods sleep for about nine months before they relapse; by default none sleep"
    group.add_argument("--strain", choices=("tropical", "temperate"), help=described)
    described = "CHQ, DP or AS, with its fitted curve of protection (default: protection that ends at a constant rate)"
    group.add_argument("--blood-stage-drug", metavar="NAME", help=described)
    described = "from the start of an episode to its treatment (default: none)"
    group.add_argument("--treatment-delay", type=float, metavar="DAYS", help=described)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    place = parser.add_argument_group("setting")
    from_surveillance.add_arguments(place, "community.Setting")
    level = place.add_mutually_exclusive_group()
    level.add_argument(
        "--target-eir",
        type=float,
        metavar="X",
        help="EIR, in infectious bites per person per year (default: {community.Setting})",
    )
    level.add_argument(
        "--prevalence", type=float, metavar="P", help="or PCR prevalence, a fraction; a search finds its EIR"
    )
    level.add_argument(
        "--cases-per-1000-per-year", type=float, metavar="N", help="or reported incidence; a search finds its EIR"
    )
    place.add_argument(
        "--reported-fraction",
        type=float,
        metavar="P",
        help="share of treated episodes in that incidence (default: {community.eir_for_incidence})",
    )
    place.add_argument(
        "--current-regimen",
        type=regimen_text,
        metavar="KEY",
        help="in use before the change, written as for --regimens (default: {community.Setting})",
    )
    place.add_argument("--seasonality", choices=("none", "moderate", "high"), help="of the paper (default: moderate)")
    place.add_argument(
        "--treatment-coverage", type=float, metavar="P", help="share of episodes treated (default: {community.Setting})"
    )
    add_practice(place)
    place.add_argument(
        "--start-date", metavar="DATE", help="of the change of policy, like 2027-01-01, for results by the calendar"
    )
    place.add_argument(
        "--set",
        type=field_value,
        metavar="NAME=X",
        help="any other number of vx.community.Setting, such as relapse_interval=69 (days); may be repeated",
        **REPEATED,
    )
    place.add_argument(
        "--as-published", nargs="*", metavar="SLIP", help="keep the slips of the authors' program, or those named"
    )
    season_options.add_arguments(parser)
    runs = parser.add_argument_group("simulation")
    runs.add_argument(
        "--method",
        type=lambda text: text.replace("-", "_"),
        choices=("individual", "mean_field"),
        help="follow each person, or shares of people, which is much quicker but shows no chance or elimination "
        "(default: {community.simulate})",
    )
    runs.add_argument(
        "--resolution",
        type=whole_number,
        metavar="N",
        help="fineness of the mean field's grid, from 1 to 4 (default: {community.simulate})",
    )
    runs.add_argument(
        "--policies", type=Path, metavar="FILE", help="a TOML file of policies, with any setting and unit costs"
    )
    runs.add_argument(
        "--regimens",
        type=regimen_text,
        nargs="+",
        action="extend",
        metavar="KEY",
        help="keys such as tq_5, or your own as NAME=KEY,FIELD=X,... with the fields "
        f"{', '.join(_REGIMEN_FIELDS)} (default: the published ones, or none with --policies; the current "
        "one is always run)",
    )
    runs.add_argument(
        "--years", type=whole_number, metavar="N", help="after the change of policy (default: {community.simulate})"
    )
    runs.add_argument(
        "--burn-in-years", type=whole_number, metavar="N", help="before it (default: {community.simulate})"
    )
    runs.add_argument(
        "--comparator", metavar="NAME", help="the regimen or policy to compare with (default: the current practice)"
    )
    runs.add_argument(
        "--report-year",
        type=whole_number,
        metavar="N",
        help=f"that the summary runs to (default: {_REPORTED_YEAR}, or the last with --policies)",
    )
    runs.add_argument(
        "--replicates",
        type=whole_number,
        metavar="N",
        help="independent histories, or the mean field's draws (default: {community.simulate})",
    )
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


def edited_regimen(known: Mapping[str, Any], name: str, like: str, fields: dict[str, Any]) -> Any:
    if (name, like, fields) == ("current", "current", {}):
        return name
    fields = dict(fields)
    if (adherence := fields.pop("weekly_fallback_adherence", None)) is not None:
        fields["fallback"] = vx.radical_cure.regimen("pq_weekly", adherence=adherence)
    elif fields.get("pathway", "two_tier") != "two_tier":
        fields["fallback"] = None
    return vx.radical_cure.regimen(known.get(like, like), name=name, **fields)


def _setting_fields(options: argparse.Namespace, known: Mapping[str, Any]) -> dict[str, Any]:
    from vivax_jax._checks import require_choice
    from vivax_jax.community.setting import FIELDS

    values = given(
        options, "target_eir", "population", "treatment_coverage", "imported_per_1000_per_year", "start_date", *PRACTICE
    )
    values |= vx.community.SEASONALITY.get(options.seasonality, {})
    if (season := season_options.season_from(options)) is not None:
        if options.seasonality is not None:
            raise vx.InputError("--seasonality and a season by the calendar cannot both be given. Leave one out.")
        values["season"] = season
    if options.current_regimen is not None:
        values["current_regimen"] = edited_regimen(known, *options.current_regimen)
    if options.as_published is not None:
        values["as_published"] = options.as_published or True
    if given(options, "prevalence", "cases_per_1000_per_year"):  # the pilots will set it, so nothing else may
        values["target_eir"] = vx.community.Setting().target_eir
    for name, value in options.set:
        require_choice("Each name in --set", name, FIELDS)
        if name in values:
            raise vx.InputError(f"{name} is given twice, by --set and by another option. Leave one out.")
        values[name] = value
    return values


def _target(options: argparse.Namespace) -> "Target | None":
    from vivax_jax.community.calibration import Target

    if options.cases_per_1000_per_year is not None:
        return Target.of_cases(**given(options, "cases_per_1000_per_year", "reported_fraction"))
    if options.reported_fraction is not None:
        raise vx.InputError("--reported-fraction is for --cases-per-1000-per-year. Give that too, or leave it out.")
    return None if options.prevalence is None else Target.of_prevalence(options.prevalence)


def _arms(options: argparse.Namespace, known: Mapping[str, Any], programme: "vx.community.Programme") -> list[Any]:
    """The current practice always has a row."""
    from vivax_jax.community.policy import CURRENT, Arm, as_arms
    from vivax_jax.scenario.regimens import PUBLISHED_KEYS

    if options.regimens is None and not programme.policies:
        chosen = [known.get(key, key) for key in PUBLISHED_KEYS]
    else:
        chosen = [*(edited_regimen(known, *each) for each in options.regimens or ()), *programme.policies]
    arms = as_arms(chosen)
    if any(arm.changes_nothing(programme.setting) for arm in arms):
        return arms
    return as_arms([CURRENT if programme.policies else Arm.unchanged(programme.setting), *arms])


def _programme(options: argparse.Namespace, known: Mapping[str, Any], run: dict[str, Any]) -> "vx.community.Programme":
    """Without a file it is a setting alone. `run` has the arguments of `simulate`."""
    from vivax_jax._checks import require_count
    from vivax_jax.community.policy_file import require_rounds_in_run

    fields = _setting_fields(options, known)
    if options.policies is None:
        return vx.community.Programme(vx.community.Setting(**fields), [])
    for name in ("years", "burn_in_years"):
        require_count(name, run[name])
    programme = vx.community.read_policies(options.policies, setting=fields, efficacies=run["efficacies"])
    require_rounds_in_run(programme, options.policies, run["years"], run["burn_in_years"])
    if programme.comparator is not None and options.comparator is not None:
        raise vx.InputError(f"{options.policies}: comparator is given twice, here and by an option. Leave one out.")
    return programme


def _reported_year(options: argparse.Namespace, years: int) -> int:
    if options.report_year is not None:
        return options.report_year
    return years if options.policies else min(years, _REPORTED_YEAR)


def run(options: argparse.Namespace) -> None:
    from vivax_jax._checks import require_choice, require_count
    from vivax_jax._plausibility import computed_values, warn_of_daily_rates
    from vivax_jax.cli import community_report, output
    from vivax_jax.community.calibration import Pilots, eir_for, with_draws_of
    from vivax_jax.community.results import assumptions
    from vivax_jax.community.sensitivity import plan_cases
    from vivax_jax.community.setting import copy_with
    from vivax_jax.community.simulate import make_plan, simulation_defaults
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer

    varies, by_age = options.sensitivity is not None, options.age_bands is not None
    tables = {
        "yearly_by_age.csv": (by_age, lambda: result.yearly(by_age=True)),
        "daily.csv": (options.daily, lambda: result.daily()),
        "daily_by_age.csv": (options.daily and by_age, lambda: result.daily(by_age=True)),
        "draws.csv": (
            options.parameter_draws or options.radical_cure_fit or options.surveillance_fit,
            lambda: result.draws(),
        ),
    }
    extra = {name: make for name, (wanted, make) in tables.items() if wanted}
    check_writable(options.out, (*_FILES, *extra, *(_SENSITIVITY_FILES if varies else ())), options.overwrite)

    typed = vars(options) | dict(options.set)
    place = from_surveillance.fill_in(
        options, "community", _DRAWS if options.replicates is None else options.replicates
    )
    chosen = given(options, "years", "burn_in_years", "replicates", "seed", "comparator", "method", "resolution")
    if options.parameter_draws:
        reading = given(options, *READING)
        with computed_values():
            chosen["parameter_draws"] = vx.community.read_parameter_draws(options.parameter_draws, **reading)
    if options.radical_cure_fit:
        chosen["efficacies"] = load_efficacies(options.radical_cure_fit)
    known, target = vx.radical_cure.regimens(chosen.get("efficacies")), _target(options)
    years = (simulation_defaults() | chosen)["years"]
    programme = _programme(options, known, simulation_defaults() | chosen)
    setting, prices, regimens = programme.setting, programme.unit_costs, _arms(options, known, programme)
    warn_of_daily_rates(typed, has_imports=setting.imported_per_1000_per_year > 0)
    if programme.comparator is not None:
        names = dict.fromkeys(["current", *(arm.name for arm in regimens)])
        require_choice(f"{options.policies}: comparator", programme.comparator, names)
        chosen["comparator"] = programme.comparator
    year = _reported_year(options, years)
    # A sensitivity analysis stops at the year that is reported, unless a policy has rounds to come.
    briefer: dict[str, Any] = chosen | {"years": years if programme.policies else year}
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
            shared = given(options, "burn_in_years", "age_bands", "method", "resolution")
            pilots = Pilots(**shared, regimens=regimens, years=years, across_machines=True)
            setting = copy_with(setting, target_eir=eir_for(setting, target, pilots, chosen.get("parameter_draws")))
        if place is not None and not place.draws.empty:
            setting, chosen["parameter_draws"] = with_draws_of(
                place, setting, target, chosen.get("parameter_draws"), options.seed
            )
            chosen["replicates"] = len(place.draws)

    result: vx.community.Simulation = vx.community.simulate(setting, regimens, age_bands=options.age_bands, **chosen)
    summary = result.summary(year=year, unit_costs=prices)
    asked = given(options, "prevalence", "cases_per_1000_per_year", "reported_fraction")
    if asked or place:
        vx.community.check_target(result, **asked, place=place if options.cases_per_1000_per_year is None else None)
    community_report.print_summary(result, summary, target, prices)
    community_report.print_idle_options(result, options)
    if place:
        print(_BETTER_ROUTE, end="\n\n")
    stated = output.state(
        [*from_surveillance.assumed(options, place), *assumptions.listed(result), *assumptions.of_prices(prices)]
    )
    figures = (
        result.plot_policies(year=year, unit_costs=prices),
        *(result.plot_transmission(), result.plot_cases(), result.plot_averted(), result.plot_courses()),
    )
    sheets = csv_writer(summary), csv_writer(result.yearly()), *stated.values()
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
