"""Checks of the single tables of a programme's file. Each stops at its first mistake."""

import inspect
from collections.abc import Collection
from typing import Any

import numpy as np

from vivax_jax._checks import require_count, require_one_number, require_seed
from vivax_jax.community import policy
from vivax_jax.community.interventions import Intervention
from vivax_jax.community.plan import require_days_in_run, require_lengths
from vivax_jax.community.policy import Policy
from vivax_jax.community.policy_file import checked_table, require_known_name, require_unquoted
from vivax_jax.community.results import costs
from vivax_jax.community.setting import Setting
from vivax_jax.district import accounts, assumed
from vivax_jax.district.allocate import require_budget
from vivax_jax.district.forecast import MOST_DRAWS, MOST_YEARS
from vivax_jax.district.freedom import Freedom
from vivax_jax.district.optimise import limit_of, optimise
from vivax_jax.errors import InputError
from vivax_jax.inference.chains import Sampling

_WORDS: dict[str, Any] = {"title": "", "note": "", "currency": ""}
_NUMBERS: dict[str, Any] = {
    **{"years": 5, "budget": np.inf, "discount_rate": 0.0, "facilities": None},
    **{"draws": 100, "individual_draws": None, "seed": 0},
}
DEFAULTS = _WORDS | _NUMBERS
_SECTIONS = (
    "cases",
    "surveys",
    "fit",
    "setting",
    "regimens",
    "history",
    "places",
    "policy",
    "unit_costs",
    "fixed_costs",
)
_SAMPLER: dict[str, Any] = {"chains": 4, "draws": None, "warmup": 150, "target_acceptance": 0.9, "sampler": "auto"}
OPTIMISING = ("vary", "only", "window", "months", "minimum_gap", "budget", "doses", "maximum_coverage")


def top_options(table: dict[str, Any]) -> dict[str, Any]:
    found = DEFAULTS | checked_table(table, (*_WORDS, *_NUMBERS, *_SECTIONS))
    require_unquoted(table, _NUMBERS)
    for name in (name for name in _WORDS if not isinstance(found[name], str)):
        raise InputError(f"{name} must be some text in quotes; got {found[name]!r}.")
    require_count("years", found["years"], most=MOST_YEARS)
    require_count("draws", found["draws"], least=20, most=MOST_DRAWS)
    require_count("individual_draws", table.get("individual_draws", 2), least=2, most=MOST_DRAWS)
    require_count("facilities", table.get("facilities", 0), least=0)
    require_seed(found["seed"])
    require_one_number("budget", found["budget"])
    require_budget("budget", found["budget"])
    accounts.require_rate(found["discount_rate"])
    return found


def _require_beliefs(table: dict[str, Any]) -> None:
    require_unquoted(table, names := (*assumed.SHARES, *assumed.BIOLOGY))
    for name in (name for name in names if name in table):
        assumed.checked(name, table[name])


def fit_options(table: dict[str, Any]) -> dict[str, Any]:
    known = *assumed.SHARES, *assumed.BIOLOGY, "radical_cure_fit", "resolution", *_SAMPLER
    _require_beliefs(found := checked_table(table, known, assumed.SHARES[:2]))
    Sampling(0, *(_SAMPLER | {name: found[name] for name in _SAMPLER if name in found}).values())
    require_lengths(1, 1, found.get("resolution", 1))
    return found


def place_options(table: dict[str, Any]) -> dict[str, Any]:
    _require_beliefs(found := checked_table(table, ("facilities", *assumed.SHARES)))
    require_count("facilities", found.get("facilities", 0), least=0)
    return found


def unit_costs(table: dict[str, Any]) -> dict[str, float]:
    require_unquoted(checked_table(table, costs.ITEMS), table)
    return costs.checked_prices(table) if table else {}


def require_place(place: Any, places: Collection[str]) -> None:
    if not any(places):
        raise InputError("the table of cases has no column of places.")
    require_known_name("place", place, places, "Use a place in the table of cases.")


def require_in_period(each: Intervention, years: int, start_date: str) -> None:
    try:
        require_days_in_run([each], "", years, None, start_date)
    except InputError:
        raise InputError(
            f"the plan is for {years} years from {start_date}, the day after the last count, and a round is outside "
            "those. Correct it, or give more years. What has been done already goes in [[history]]."
        ) from None


def usual_vary(options: dict[str, Any]) -> Collection[str]:
    return ("dates", "coverage") if options.keys() & {"budget", "doses"} else ("dates",)


def require_optimisable(whole: Policy, setting: Setting, years: int, options: dict[str, Any]) -> None:
    require_unquoted(options, ("budget", "doses", "maximum_coverage"))
    own = {name: options.get(name, inspect.signature(optimise).parameters[name].default) for name in OPTIMISING}
    freedom = Freedom(policy.as_arms(whole)[0], setting, years, *(own[name] for name in OPTIMISING[:5]))
    limit_of(freedom, *(own[name] for name in OPTIMISING[5:]))


def require_fittable(series: Any, options: dict[str, Any]) -> None:
    given = {name: options.get(name) for name in (*assumed.SHARES, *assumed.BIOLOGY)}
    assumed.assumed_values(given, options["setting"], bool(series._rows["imported"].notna().any()))
    if series._unit == "year" and options["setting"].season is None:
        raise InputError(
            'yearly totals say nothing of the season. Give [setting] one, like wet_season = ["May", "October"].'
        )
