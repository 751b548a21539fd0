"""The assumptions and scenarios of `vivax fit surveillance`."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cli.options import REPEATED, flag, pairs, whole_number
from vivax_jax.cli.rate_options import belief, check_yearly_rate, number_or_prior

_SHARES = {
    "treated": "share of all episodes, with symptoms or not, that are cured at once",
    "radical_cure": "share of those also cured of hypnozoites, or a regimen such as pq_3.5_14d",
    "reported": "share of all episodes that reach the count, or 'estimate' with surveys",
}
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}


def share_from(name: str, text: str) -> Any:
    """A number, a logit-normal prior with the 95% range LOW:HIGH, or a word such as a regimen."""
    limits: list[float] = []
    with contextlib.suppress(ValueError):
        limits = list(map(float, text.split(":")))
    if len(limits) < 2:
        return limits[0] if limits else text
    if len(limits) > 2 or not 0 < limits[0] < limits[1] < 1:
        raise vx.InputError(f"{name}: a range is LOW:HIGH with 0 < LOW < HIGH < 1; got {text!r}.")
    return vx.prior_between(*limits, scale="logit")


def add_assumptions(parser: argparse.ArgumentParser, *, in_fit: bool = True) -> None:
    dated = " The first three may be repeated with a date from\nwhich they change, as in "
    dated += "--treated 0.3 --treated 2018-04=0.6."
    group = parser.add_argument_group(
        "assumptions", "Each is a number, or LOW:HIGH for a prior with that 95% range." + dated * in_fit
    )
    for name, described in _SHARES.items():
        if in_fit:
            group.add_argument(flag(name), action="append", required=True, metavar="[DATE=]P", help=described)
        else:
            group.add_argument(flag(name), required=True, metavar="P", help=described.partition(", or 'estimate'")[0])
    described = "result.nc or a table of draws, for the regimens' efficacies"
    group.add_argument("--radical-cure-fit", type=Path, metavar="FILE", help=described)
    group.add_argument("--imported-share", metavar="P", help="of the cases, if they are not counted (default: none)")
    prior = "a log-normal prior with log SD {surveillance.assumptions._RATE_LOG_SD} and median " * in_fit
    described = f"in a carrier (default: {prior}{{surveillance.equations.RELAPSE_RATE:yearly}})"
    group.add_argument("--relapse-rate-per-year", type=belief, metavar="RATE", help=described)
    described = f"of hypnozoites (default: {prior}{{surveillance.equations.CARRIAGE_DAYS}})"
    group.add_argument("--carriage-days", type=belief, metavar="DAYS", help=described)
    described = "if untreated (default: {surveillance.equations.INFECTION_DAYS})"
    group.add_argument("--infection-days", type=belief, metavar="DAYS", help=described)


def assumptions_from(options: argparse.Namespace, *, in_fit: bool = True) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    for name in _SHARES:
        if not in_fit:
            chosen[name] = share_from(flag(name), getattr(options, name))
            continue
        texts = [text if "=" in text else f"start={text}" for text in getattr(options, name)]
        dated = pairs(flag(name), "a value or DATE=VALUE", texts)
        chosen[name] = {date: share_from(flag(name), text) for date, text in dated.items()}
    if options.imported_share is not None:
        chosen["imported_share"] = share_from("--imported-share", options.imported_share)
    for name in ("relapse_rate_per_year", "carriage_days", "infection_days"):
        if (stated := getattr(options, name)) and stated.site:
            raise vx.InputError(f"{flag(name)} holds for every place; leave out '{stated.site}='.")
    if options.relapse_rate_per_year:
        limits = options.relapse_rate_per_year.limits
        check_yearly_rate("relapse_rate", sum(limits) / len(limits))
        chosen["relapse_rate"] = number_or_prior(limits, DAYS_PER_YEAR)
    for name in (name for name in ("carriage_days", "infection_days") if getattr(options, name)):
        chosen[name] = number_or_prior(getattr(options, name).limits)
    return chosen


def add_projection(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("projection")
    group.add_argument(
        "--project",
        type=whole_number,
        metavar="YEARS",
        help="years to project (default: {surveillance.project.years} if there is a scenario)",
    )
    group.add_argument(
        "--scenario",
        nargs="+",
        metavar=("NAME", "CHANGE"),
        help="a name, and any of treated=P, radical_cure=P or a regimen, vector_control=P, local_transmission=no, and "
        "mass_dates=MONTH,MONTH with mass_coverage=P and mass_radical_cure=P or a regimen; may be repeated",
        **REPEATED,
    )
    group.add_argument("--no-drift", action="store_true", help="keep transmission as in the last twelve months")


def scenarios_from(options: argparse.Namespace) -> dict[str, dict[str, Any]]:
    scenarios: dict[str, dict[str, Any]] = {}
    for name, *texts in options.scenario:
        if name in scenarios or not texts:
            raise vx.InputError(
                f"--scenario takes a name of its own and its changes, such as care treated=0.6; got {name!r}."
            )
        given = {key.replace("-", "_"): text for key, text in pairs("--scenario", "KEY=VALUE", texts).items()}
        changes = {
            key: text.split(",") if key == "mass_dates" else share_from(key, text) for key, text in given.items()
        }
        if "local_transmission" in changes:
            if (answer := given["local_transmission"]).lower() not in _ANSWERS:
                raise vx.InputError(f"--scenario {name}: local_transmission is yes, no, true or false; got {answer!r}.")
            changes["local_transmission"] = _ANSWERS[answer.lower()]
        rounds = {key.removeprefix("mass_"): changes.pop(key) for key in given if key.startswith("mass_")}
        scenarios[name] = changes | ({"mass_treatment": rounds} if rounds else {})
    return scenarios
