"""Describe a place to the planning commands by a fit to its routine cases."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import vivax_jax as vx
from vivax_jax.cli import season_options
from vivax_jax.cli.options import say
from vivax_jax.errors import warn_of

_LARGEST_COMMUNITY = 100_000  # people; more would take minutes, and change only the chance of interruption
_UNSETTLED = 1.5  # a ratio of one year's prevalence to the year before's
_LEVELS = ("prevalence", "mosquitoes_per_person", "target_eir", "cases_per_1000_per_year")


def add_argument(group: argparse._ArgumentGroup) -> None:
    described = "result.nc of vivax fit surveillance, for any of the prevalence, season, importation and population"
    group.add_argument("--surveillance-fit", type=Path, metavar="FILE", help=f"{described} that you do not give")


class Register(NamedTuple):
    """The cases of a fit's last twelve months, and the share of treated episodes that the fit takes them to be."""

    cases_per_1000: float
    reported_fraction: float


def _register(fit: "vx.Posterior", periods_per_year: int) -> Register:
    year, last = fit.tree["periods"].to_dataset().isel(period=slice(-periods_per_year, None)), fit.tree["last_year"]
    cases = year["counted"].fillna(year["expected_cases"].sel(level="median"))
    reported = (last["reported"] / last["treated"]).median().item()
    return Register(1000 * (cases / year["population"]).sum().item(), min(reported, 1.0))


def fill_in(options: argparse.Namespace, command: str) -> Register | None:
    """Set the options that the user left out, and say what they now assume."""
    if options.surveillance_fit is None:
        return None
    from vivax_jax.inference.draws import interval, pooled_draws
    from vivax_jax.observations.cases import PERIODS_PER_YEAR
    from vivax_jax.surveillance.results import require_fit

    require_fit(fit := vx.load(options.surveillance_fit))
    *_, last = fit.settings["years"]
    fitted, taken, doubts = fit.tree["posterior"], [], []
    per_year = PERIODS_PER_YEAR[fit.settings["unit"]]

    def is_free(*names: str) -> bool:
        return all(getattr(options, name, None) is None for name in names)

    def of(name: str) -> Any:
        return interval(pooled_draws(fit, name, year=last))

    if is_free(*_LEVELS):
        options.prevalence, lower, upper = map(float, of("prevalence"))
        taken.append(f"a prevalence of {options.prevalence:.2%} (95% interval {lower:.2%} to {upper:.2%})")
        r_c = of("r_c")
        earlier = fit.tree["periods"]["prevalence"].sel(level="median")[-2 * per_year : -per_year].mean().item()
        is_sustained = r_c.upper >= 1 or "imported_share" in fitted
        if not 1 / _UNSETTLED < options.prevalence / earlier < _UNSETTLED or not is_sustained:
            doubts.append(
                f"The place is not steady: prevalence went from {earlier:.2%} to {options.prevalence:.2%} in a year, "
                f"and R_c was last {r_c.median:.2f}. This command starts from a steady prevalence, so its comparator "
                "misses that trend. A projection of the fit (--project) keeps it."
            )
    if not season_options.has_season(options) and is_free("seasonality", "seasonal_amplitude"):
        options.monthly_season = vx.surveillance.season(fit).monthly_values.tolist()  # type: ignore[union-attr]
        taken.append("the season of transmission, moved back 30 days, as that of mosquito breeding")
    if is_free("imported_per_1000_per_year") and "imported_per_1000_per_year" in fitted:
        options.imported_per_1000_per_year = float(of("imported_per_1000_per_year").median)
        taken.append(f"{options.imported_per_1000_per_year:.3g} imported infections a year in 1,000 people")
    people = round(fit.tree["periods"]["population"][-1].item())
    if is_free("population") and (command == "mda" or people <= _LARGEST_COMMUNITY):
        options.population = people
        taken.append(f"{people:,} people")
    notes = [
        f"From {options.surveillance_fit}, for the twelve months to {fit.settings['last_period']}"
        if last == "latest"
        else f"From {options.surveillance_fit}, for the year from {fit.settings['year_starts']} {last}",
        f": {'; '.join(taken) or 'nothing, since you gave it all'}. Only medians are carried over. ",
        "The prevalence rests on the share of episodes reported: "
        f"{fit.settings['assumptions_in_words']['Episodes reported']}. ",
        ("No survey checks it, and it may be wrong severalfold. " if not fit.tree["surveys"].sizes["survey"] else ""),
        (
            "The fit had no importation. "
            if "imported_share" not in fitted and is_free("imported_per_1000_per_year")
            else ""
        ),
        (f"Its {people:,} people are too many to simulate by default. " if is_free("population") else ""),
        "This model has its own relapse rates, and its own treatment of patients."
        if command == "community"
        else "This model has its own relapse rates and no routine treatment, whose effect is left in the prevalence.",
    ]
    say("".join(notes))
    doubts += [f"The surveillance fit has warnings. The first is: {each}" for each in fit.diagnostics()["warnings"][:1]]
    warn_of(doubts)
    return _register(fit, per_year)
