"""The setting and the drugs, as options of the `vivax mda` commands."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax.cli import from_surveillance, season_options
from vivax_jax.cli.defaults import default_in
from vivax_jax.cli.options import flag, given, load_efficacies, load_fit, whole_number

if TYPE_CHECKING:
    from vivax_jax.io.assumptions import Assumption
    from vivax_jax.transmission import Setting

_RATES = {
    "biting_rate": "bites on people per mosquito per day",
    "transmission_to_human": "chance that an infectious bite infects",
    "transmission_to_mosquito": "chance that biting an infected person infects the mosquito",
    "mosquito_death_rate": "per day",
    "seasonal_amplitude": "of mosquito births, from 0 to 1",
    "sporogony_rate": "per day",
    "recovery_rate": "from each blood-stage infection, per day",
    "activation_rate": "per hypnozoite per day",
    "hypnozoite_death_rate": "per hypnozoite per day",
    "hypnozoites_per_bite": "mean",
}
REPLICATES_PER_DRAW = 128  # of a fit
_FROM_COHORT = ("activation_rate", "hypnozoite_death_rate", "hypnozoites_per_bite")
_OTHERS = (
    "population",
    "unreached_fraction",
    "blood_only_fraction",
    "blood_clearance",
    "mosquito_births",
    "imported_per_1000_per_year",
)


def number(text: str) -> float:
    """Rates are often written as 1/332."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except ZeroDivisionError:
        raise ValueError(text) from None


def add_setting(parser: argparse.ArgumentParser, draws: int | str = "{transmission.setting_from_fit}") -> None:
    place = parser.add_argument_group("setting")
    from_surveillance.add_arguments(place, "transmission.Setting")
    intensity = place.add_mutually_exclusive_group()
    intensity.add_argument(
        "--mosquitoes-per-person",
        type=float,
        metavar="M",
        help="on day 0, or their yearly mean if there is a season (default: {transmission.Setting})",
    )
    intensity.add_argument(
        "--prevalence", type=float, metavar="P", help="or the yearly mean share with blood-stage infection, untreated"
    )
    place.add_argument(
        "--unreached-fraction",
        type=float,
        metavar="P",
        help="share of people whom no round reaches (default: nobody, as in the paper, which is a best case)",
    )
    place.add_argument(
        "--blood-only-fraction",
        type=float,
        metavar="P",
        help="share of all people who may not have radical cure, and take only the blood-stage drug (default: nobody, "
        "as in the paper; with --radical-cure-fit, those barred from the regimen by age, pregnancy or G6PD deficiency)",
    )
    place.add_argument(
        "--blood-clearance",
        choices=["per_person", "per_infection"],
        help="a dose clears all of a person's infections or none, or each by itself (default: {transmission.Setting})",
    )
    place.add_argument(
        "--mosquito-births",
        choices=["branching", "regulated"],
        help="in simulations, mosquito numbers drift and can die out, as in the paper, or keep to their seasonal "
        "course (default: {transmission.Setting})",
    )
    season_options.add_arguments(parser)
    rates = parser.add_argument_group("mosquitoes and parasite (as in Anwar et al. 2024; write 0.003 or 1/332)")
    for name, described in _RATES.items():
        rates.add_argument(
            flag(name), type=number, metavar="X", help=f"{described} (default: {{transmission.Setting}})"
        )
    rates.add_argument(
        "--cohort-fit",
        type=Path,
        metavar="FILE",
        help="result.nc of a cohort fit, for the last three; needs --prevalence",
    )
    rates.add_argument(
        "--draws", type=whole_number, metavar="N", help=f"draws to take from each fit (default: {draws})"
    )


def add_drugs(parser: argparse.ArgumentParser) -> None:
    drugs = parser.add_argument_group("drugs")
    drugs.add_argument(
        "--blood-efficacy",
        type=float,
        metavar="P",
        help="against blood-stage infection (default: {transmission.Campaign})",
    )
    liver = drugs.add_mutually_exclusive_group()
    liver.add_argument(
        "--liver-efficacy", type=float, metavar="P", help="against each hypnozoite (default: {transmission.Campaign})"
    )
    liver.add_argument(
        "--radical-cure-fit",
        type=Path,
        metavar="FILE",
        help="or result.nc of a leaky radical cure fit, or a table of draws",
    )
    drugs.add_argument("--regimen", metavar="NAME", help="which of that fit's regimens")
    drugs.add_argument(
        "--adherence",
        type=float,
        metavar="P",
        help="multiplies that regimen's efficacy (default: {transmission.drug_from_fit}, a supervised course)",
    )


def add_simulator(group: argparse._ArgumentGroup, function: str) -> None:
    described = f"for each campaign (default: {{{function}}}, or {REPLICATES_PER_DRAW} for each draw of a fit)"
    group.add_argument("--replicates", type=whole_number, metavar="N", help=described)
    described = f"the paper's mean-field model, or every person's parasites, which is slower {default_in(function)}"
    group.add_argument("--method", choices=["tau_leap", "exact"], help=described)
    add_times(group, function, "1 or a whole fraction")


def add_times(group: argparse._ArgumentGroup, function: str, step: str) -> None:
    usual = default_in(function)
    group.add_argument("--horizon", type=float, metavar="DAYS", help=f"from the first round to the end {usual}")
    group.add_argument("--step", type=number, metavar="DAYS", help=f"{step} {usual}")


def has_fit(options: argparse.Namespace) -> bool:
    """Whether there are draws. `place_from` puts a surveillance fit's among the options, as lists."""
    drawn = any(isinstance(each, list) for each in (options.prevalence, options.imported_per_1000_per_year))
    return drawn or bool(given(options, "cohort_fit", "radical_cure_fit"))


def place_from(options: argparse.Namespace, draws: int | None = None) -> "vx.surveillance.Place | None":
    from vivax_jax.transmission.conversion import DRAWS

    return from_surveillance.fill_in(
        options, "transmission", (draws or DRAWS) if options.draws is None else options.draws
    )


def _setting(options: argparse.Namespace) -> "Setting":
    from vivax_jax.transmission.conversion import with_room_for_bites
    from vivax_jax.transmission.parameters import changed

    setting = vx.transmission.Setting(
        **given(options, "mosquitoes_per_person", *_OTHERS, *_RATES), season=season_options.season_from(options)
    )
    if isinstance(options.prevalence, list) and options.imported_per_1000_per_year:
        setting = with_room_for_bites(setting, options.prevalence)
    if options.cohort_fit is not None:
        for name in given(options, *_FROM_COHORT):
            raise vx.InputError(f"--cohort-fit sets {name}, so leave out {flag(name)}.")
        if options.prevalence is None:
            raise vx.InputError("--cohort-fit needs --prevalence, which sets the mosquito density of each draw.")
        fit = load_fit(options.cohort_fit, "cohort")
        return vx.transmission.setting_from_fit(fit, setting=setting, **given(options, "prevalence", "draws", "seed"))
    if options.draws is not None and not has_fit(options):
        raise vx.InputError(
            "--draws is for --cohort-fit, --radical-cure-fit or --surveillance-fit. Give one, or leave it out."
        )
    if options.prevalence is None:
        return setting
    density = vx.transmission.density_for_prevalence(setting, options.prevalence)
    return changed(setting, mosquitoes_per_person=density)


def inputs_from(options: argparse.Namespace) -> tuple["Setting", dict[str, Any]]:
    """The setting, and keywords for a `Campaign` or for `optimise_timing`."""
    chosen = given(options, "blood_efficacy", "liver_efficacy")
    vx.transmission.Campaign([], **chosen)  # refuses a bad efficacy before the setting is solved
    if options.radical_cure_fit is None:
        for name in given(options, "regimen", "adherence"):
            raise vx.InputError(f"{flag(name)} is for --radical-cure-fit. Give one, or use --liver-efficacy.")
    setting = _setting(options)
    if options.radical_cure_fit is not None:
        fit, choices = load_efficacies(options.radical_cure_fit, "leaky"), given(options, "adherence", "draws", "seed")
        setting, chosen["liver_efficacy"] = vx.transmission.drug_from_fit(fit, options.regimen, setting, **choices)
    checked = vx.transmission.Campaign([], **chosen)
    return setting, {"blood_efficacy": checked.blood_efficacy, "liver_efficacy": checked.liver_efficacy}


def assumed(options: argparse.Namespace, setting: "Setting", efficacies: dict[str, Any]) -> "list[Assumption]":
    """The untreated year that the options imply, and what was taken from any fit."""
    from vivax_jax.transmission import assumptions

    year = vx.transmission.equilibrium(setting)
    records = [assumptions.of_untreated(setting, year)]
    if options.cohort_fit is not None:
        records.append(assumptions.of_cohort_fit(str(options.cohort_fit), len(year)))
    if options.radical_cure_fit is not None:
        source = str(options.radical_cure_fit), len(efficacies["liver_efficacy"]), options.regimen
        records += assumptions.of_radical_cure_fit(*source, options.adherence, options.blood_only_fraction)
    return records
