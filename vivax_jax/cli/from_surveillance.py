"""Fill in a planning command's options from a fit to routine cases."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import vivax_jax as vx
from vivax_jax.cli.defaults import default_in
from vivax_jax.cli.options import whole_number

if TYPE_CHECKING:
    from vivax_jax.io.assumptions import Assumption

# What a fit can give, and the options that give the same
_OPTIONS = {
    "prevalence": ("prevalence", "mosquitoes_per_person", "target_eir", "cases_per_1000_per_year"),
    "season": ("wet_season", "monthly_season", "season_curve", "seasonality", "seasonal_amplitude"),
    "imported_per_1000_per_year": ("imported_per_1000_per_year",),
    "population": ("population",),
}


def add_arguments(group: argparse._ArgumentGroup, setting: str) -> None:
    """Add the fit, and the options that it fills in alike for both models. `setting` names the model's class."""
    described = "result.nc of vivax fit surveillance, for any of the prevalence, season, importation and population"
    group.add_argument("--surveillance-fit", type=Path, metavar="FILE", help=f"{described} that you do not give")
    usual = default_in(setting)
    group.add_argument("--population", type=whole_number, metavar="N", help=f"people who are simulated {usual}")
    described = f"infections caught elsewhere {usual}"
    group.add_argument("--imported-per-1000-per-year", type=float, metavar="RATE", help=described)


def fill_in(options: argparse.Namespace, model: str, draws: int) -> "vx.surveillance.Place | None":
    """Set the options that the user left out. The transmission model takes lists of draws for two of them."""
    if options.surveillance_fit is None:
        return None
    typed = {name for name, value in vars(options).items() if value is not None}
    leave_out = [name for name, own in _OPTIONS.items() if typed.intersection(own)]
    place = vx.surveillance.hand_over(vx.load(options.surveillance_fit), model, leave_out=leave_out, draws=draws)
    taken = dict(place.setting)
    if "season" in taken:
        taken["monthly_season"] = taken.pop("season").monthly_values.tolist()
    if place.prevalence is not None:
        taken["prevalence"] = place.prevalence
    vars(options).update(taken | (place.draws.to_dict("list") if model == "transmission" else {}))
    return place


def assumed(options: argparse.Namespace, place: "vx.surveillance.Place | None") -> "list[Assumption]":
    from vivax_jax.io.assumptions import main

    if place is None:
        return []
    drawn = " and ".join(name.replace("imported_per_1000_per_year", "importation") for name in place.draws)
    wording = "It is from {file}. {basis}" + (" The intervals hold {draws} draws of its {drawn}." if drawn else "")
    facts: dict = {"draws": len(place.draws), "drawn": drawn} if drawn else {}
    return [main("Place", wording, file=str(options.surveillance_fit), basis=place.description, **facts)]
