"""What the commands of a district share: the options of its fit, and the loading of one."""

import argparse
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax.cli import season_options
from vivax_jax.cli.case_options import add_cases
from vivax_jax.cli.community import PRACTICE, add_practice, edited_regimen, field_value, regimen_text
from vivax_jax.cli.defaults import default_in
from vivax_jax.cli.options import (
    REPEATED,
    add_output,
    add_reading,
    add_seed,
    flag,
    given,
    load_efficacies,
    whole_number,
)
from vivax_jax.cli.rate_options import belief, number_or_prior
from vivax_jax.cli.surveillance_options import share_from

_SHARES = {
    "treatment_coverage": "share of clinical episodes, or fevers, that are treated",
    "reported_fraction": "share of treated episodes that reach the count",
    "imported_share": "share of the cases caught elsewhere, if they are not counted (default: a prior with the "
    "limits {district.assumed.UNKNOWN_IMPORTED_SHARE})",
}
_BIOLOGY = {"relapse_interval": "between a brood's relapses", "brood_lifetime": "for which a brood is carried"}


def add_records(parser: argparse.ArgumentParser) -> None:
    add_cases(parser)
    group = parser.add_argument_group(
        "assumptions", "Each P or DAYS is a number, or LOW:HIGH for a prior with that 95% range."
    )
    for name, described in _SHARES.items():
        group.add_argument(flag(name), required=name != "imported_share", metavar="P", help=described)
    described = "for patients, such as pq_3.5_14d, or mine=pq_3.5_14d,pathway=untested (default: chloroquine alone)"
    group.add_argument("--current-regimen", type=regimen_text, metavar="KEY", help=described)
    add_practice(group)
    described = "TOML file of past interventions and changes, each a [[history]] with its type and dates"
    group.add_argument("--history", type=Path, metavar="FILE", help=described)
    group.add_argument("--radical-cure-fit", type=Path, metavar="FILE", help="result.nc, for the regimens' efficacies")
    for name, described in _BIOLOGY.items():
        described = f"mean time {described} (default: a log-normal prior around {{community.Setting}})"
        group.add_argument(flag(name), type=belief, metavar="DAYS", help=described)
    described = "any other number of vx.community.Setting, such as imported_per_1000_per_year=2; may be repeated"
    group.add_argument("--set", type=field_value, metavar="NAME=X", help=described, **REPEATED)
    described = "fineness of the mean field's grid, from 1 to 4 (default: {district.fit})"
    group.add_argument("--resolution", type=whole_number, metavar="N", help=described)
    season_options.add_arguments(parser, "yearly totals need one; otherwise it is fitted")
    add_reading(parser)


def assumptions_from(options: argparse.Namespace) -> dict[str, Any]:
    """As arguments of `vx.district.fit`."""
    from vivax_jax._checks import require_choice
    from vivax_jax.community.policy_file import read_history
    from vivax_jax.community.setting import NUMBERS

    chosen = {name: share_from(flag(name), text) for name, text in given(options, *_SHARES).items()}
    for name in (name for name, value in chosen.items() if isinstance(value, str)):
        raise vx.InputError(f"{flag(name)} takes a share such as 0.7, or LOW:HIGH; got {chosen[name]!r}.")
    for name, stated in given(options, *_BIOLOGY).items():
        if stated.site:
            raise vx.InputError(f"{flag(name)} holds for every place; leave out '{stated.site}='.")
        chosen[name] = number_or_prior(stated.limits)
    if options.radical_cure_fit:
        chosen["efficacies"] = load_efficacies(options.radical_cure_fit)
    known, fields = vx.radical_cure.regimens(chosen.get("efficacies")), dict(options.set)
    for name in fields:
        require_choice("Each name in --set", name, [each for each in NUMBERS if each != "population"])
    for name, value in given(options, *PRACTICE).items():
        if fields.setdefault(name, value) is not value:
            raise vx.InputError(f"{name} is given twice, by --set and by {flag(name)}. Leave one out.")
    if options.current_regimen is not None:
        fields["current_regimen"] = edited_regimen(known, *options.current_regimen)
    if options.history is not None:
        chosen["history"] = read_history(options.history, known)
    setting = vx.community.Setting(season=season_options.season_from(options), **fields)
    return chosen | {"setting": setting} | given(options, "resolution")


def add_fit(parser: argparse.ArgumentParser, function: str) -> None:
    parser.add_argument("fit", type=Path, help="result.nc of vivax fit district")
    parser.add_argument("--place", metavar="NAME", help="which one, if several were fitted")
    described = f"the posterior's draws to carry on {default_in(function)}"
    parser.add_argument("--draws", type=whole_number, metavar="N", help=described)
    add_seed(parser)
    add_output(parser)


def fit_from(options: argparse.Namespace) -> Any:
    if (options.out / "result.nc").resolve() == options.fit.resolve():
        raise vx.InputError("--out is the fit's own folder, whose files would be replaced. Name another.")
    found = vx.load(options.fit)
    if isinstance(found, vx.district.Fits):
        if options.place is None:
            raise vx.InputError(f"{options.fit} has several places. Choose one with --place: {', '.join(found)}.")
        return found[options.place]
    if found.tree.attrs["model"] != "district":
        raise vx.InputError(f"{options.fit} is not a district fit. Give the result.nc of `vivax fit district`.")
    if options.place not in (None, found.settings["place"]):
        raise vx.InputError(f"{options.fit} is the fit of one place, which is not {options.place!r}.")
    return found
