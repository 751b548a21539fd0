"""Rates on the command line, which are per year. Those of the PvRM are fixed or a range."""

import argparse
import contextlib
import math
from typing import Any, NamedTuple

import vivax_jax as vx
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cli.options import flag

_LOWEST_PER_YEAR = {"relapse_rate": 0.2, "infection_rate": 0.005}


class Belief(NamedTuple):
    """One number, or the limits of a 95% interval, for one site or for all."""

    site: str
    limits: tuple[float, ...]


def belief(text: str) -> Belief:
    """The type of an option that takes [SITE=]X or [SITE=]LOW:HIGH."""
    site, _, value = text.rpartition("=")
    with contextlib.suppress(ValueError):
        limits = tuple(map(float, value.split(":")))
        if len(limits) == 1 or (len(limits) == 2 and 0 < limits[0] < limits[1] < math.inf):
            return Belief(site, limits)
    raise argparse.ArgumentTypeError(f"expected a number, or LOW:HIGH with 0 < LOW < HIGH; got {text!r}")


def number_or_prior(limits: tuple[float, ...], unit: float = 1.0) -> Any:
    low, *high = (each / unit for each in limits)
    return vx.prior_between(low, high[0]) if high else low


def check_yearly_rate(name: str, rate: float, option: str | None = None) -> float:
    from vivax_jax._checks import require_non_negative
    from vivax_jax._plausibility import warn_if_implausible
    from vivax_jax.radical_cure.parameters import HIGHEST_RATES

    option = option or f"{flag(name)}-per-year"
    require_non_negative(option, rate)
    warn_if_implausible(
        option, rate, "per year", least=_LOWEST_PER_YEAR[name], most=HIGHEST_RATES[name] * DAYS_PER_YEAR
    )
    return rate


def stated_rate(name: str, beliefs: list[Belief], sites: list[str]) -> dict[str, Any]:
    """Per day, by site. A site's own value holds over one for all sites."""
    if len({each.site for each in beliefs}) < len(beliefs):
        raise vx.InputError(f"{flag(name)}-per-year is given twice for one site. Keep one.")
    stated: dict[str, Any] = {}
    for site, limits in sorted(beliefs):
        check_yearly_rate(name, math.sqrt(limits[0] * limits[1]) if len(limits) > 1 else limits[0])
        stated |= dict.fromkeys([site] if site else sites, number_or_prior(limits, DAYS_PER_YEAR))
    return stated
