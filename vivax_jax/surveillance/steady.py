"""Transmission from one year's total of cases, at equilibrium (Champagne et al. 2022)."""

import operator
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from vivax_jax._checks import (
    Range,
    as_float,
    breaks,
    is_traced,
    require_one_number,
    require_positive,
    require_probability,
    require_seed,
    takes_whole_floats,
)
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, at, warn, warn_of
from vivax_jax.inference.draws import LEVELS, interval, random_indices
from vivax_jax.inference.priors import prior_between
from vivax_jax.numerics.roots import rising_root
from vivax_jax.surveillance.assumptions import SHARES, checked, warn_of_units
from vivax_jax.surveillance.conversion import Efficacies, trial_of
from vivax_jax.surveillance.equations import (
    CARRIAGE_DAYS,
    INFECTION_DAYS,
    RELAPSE_RATE,
    Rates,
    ill_carriers,
    reproduction_number,
)

HIGH_PREVALENCE = 0.4

_DRAWS = 4001
_ROWS = ["r_c", "r_0", "transmission_rate", "force_of_infection_per_year", "relapse_share", "local_share"]
_ROWS += ["imported_share", "prevalence", "carrier_share", "imported_per_1000_per_year"]
_require_below_1 = Range(lambda x: (x >= 0) & (x < 1), "at least 0 and below 1")
_RANGES = {"treated": _require_below_1, "radical_cure": require_probability, "imported_share": _require_below_1}
_RANGES["reported"] = Range(lambda x: (x > 0) & (x <= 1), "above 0 and at most 1")


def require_possible(incidence: float, reported: float, rates: Rates, place: str) -> None:
    """`incidence` is reported, per person per day. An episode needs someone who has recovered."""
    if incidence >= (most := reported * rates.recovery / (1 - rates.treated)):
        raise InputError(
            f"{place} has more cases than the population could give: {1000 * DAYS_PER_YEAR * incidence:,.0f} a year in "
            f"1,000 people, where with {reported:.0%} reported and {rates.treated:.0%} treated the most is "
            f"{1000 * DAYS_PER_YEAR * most:,.0f}. Check the population and the share reported."
        )


def doubts_of_prevalence(prevalence: float) -> list[str]:
    text = (
        f"The cases imply that {prevalence:.0%} of people are infected. The model has no immunity, and does not suit "
        "so high a prevalence. Check the population and the share reported."
    )
    return [text] if prevalence > HIGH_PREVALENCE else []


def _carriers(force: Any, episodes: Any, rates: Rates) -> tuple[Any, Any]:
    """With and without blood-stage infection."""
    relapse, loss, recovery, treated, cure = rates
    ill = ill_carriers((1 - treated) * episodes / recovery, force, rates)
    return ill, (recovery * ill + treated * (1 - cure) * episodes) / (force + relapse + loss)


def _excess(new_share: Any, episodes: Any, rates: Rates) -> Any:
    """How far new infections, if they are this share of the episodes, and their relapses would pass all of them."""
    force = new_share * episodes / (1 - (1 - rates.treated) * episodes / rates.recovery)
    return new_share + rates.relapse * _carriers(force, episodes, rates)[1] / episodes - 1


@jax.jit
def _settled(episodes: Any, imported_share: Any, rates: Rates) -> dict[str, Any]:
    infected = (1 - rates.treated) * episodes / rates.recovery
    new_share = rising_root(lambda share: _excess(share, episodes, rates), 0.0, 1.0)
    highest = episodes / (1 - infected)
    transmission_rate = (new_share - imported_share) * highest / infected
    return {
        "r_c": reproduction_number(transmission_rate, rates),
        "r_0": reproduction_number(transmission_rate, rates._replace(treated=0)),
        "transmission_rate": transmission_rate,
        "force_of_infection_per_year": DAYS_PER_YEAR * new_share * highest,
        "relapse_share": 1 - new_share,
        "local_share": new_share - imported_share,
        "imported_share": imported_share,
        "imported_per_1000_per_year": 1000 * DAYS_PER_YEAR * imported_share * highest,
        "prevalence": infected,
        "carrier_share": sum(_carriers(new_share * highest, episodes, rates)),
    }


def require_room_for_imports(episodes: float, imported_share: float, rates: Rates) -> None:
    if _excess(imported_share, episodes, rates) > 0:
        most = 1 - float(_settled(episodes, imported_share, rates)["relapse_share"])
        raise InputError(
            f"With {imported_share:.0%} of cases imported, those and their relapses would be more than all the cases. "
            f"Under these assumptions at most {most:.0%} can be imported; count only those caught elsewhere."
        )


def _drawn(name: str, value: Any, trial: Any, stream: tuple[int, int]) -> Any:
    """A number, or independent draws of a range."""
    if isinstance(value, tuple | list) and len(value) == 2 and not is_traced(value):
        with at(name):
            value = prior_between(*value, scale="logit" if name in SHARES else "log")
    if is_traced(value) and not isinstance(value, Distribution):
        require_one_number(name, value)
        _RANGES.get(name, require_positive)(name, value)
        return value
    found = checked(name, value, trial)
    return found.value if len(found.draws) == 1 else found.draws[random_indices(len(found.draws), _DRAWS, stream)]


def _over_ranges(incidence: Any, reported: Any, imported: Any, rates: Rates) -> pd.DataFrame:
    episodes, imported, *numbers = np.broadcast_arrays(incidence / reported, imported, *rates)
    rates = Rates(*numbers)
    possible = ((1 - rates.treated) * episodes < rates.recovery) & (_excess(imported, episodes, rates) <= 0)
    if not possible.all():
        doubt = (
            f"{1 - possible.mean():.1%} of the values in these ranges cannot hold together, since they need more "
            "people than there are, or more imported cases than relapses leave room for."
        )
        if possible.mean() < 0.5:
            raise InputError(f"{doubt} Check the incidence, and the shares reported and imported.")
        if possible.mean() < 0.99:
            warn(f"{doubt} They are left out.")
    draws = {name: np.asarray(each)[possible] for name, each in jax.vmap(_settled)(episodes, imported, rates).items()}
    rows = {name: interval(draws[name]) for name in _ROWS} | {
        "chance_r_c_below_1": (np.mean(draws["r_c"] < 1), np.nan, np.nan)
    }
    return pd.DataFrame.from_dict(rows, "index", columns=list(LEVELS)).rename_axis("quantity")


@takes_whole_floats
def steady_state(
    incidence_per_1000: Any,
    *,
    treated: Any,
    radical_cure: Any,
    reported: Any,
    imported_share: Any = 0.0,
    relapse_rate: Any = RELAPSE_RATE,
    carriage_days: Any = CARRIAGE_DAYS,
    infection_days: Any = INFECTION_DAYS,
    efficacies: Efficacies | None = None,
    seed: int = 0,
) -> Any:
    """Find the transmission that would hold a place at one year's total of cases.

    It assumes that cases are neither rising nor falling, so without importation R_c always comes out above 1. With
    two years of counts by month, `fit` needs no such assumption.

    Each value is a number, a pair of numbers that holds 95% of what you believe, or a NumPyro distribution. With
    numbers alone it works under `jax.jit`, `jax.vmap` and `jax.grad`, where an invalid traced value gives NaN.

    Args:
        incidence_per_1000: The reported cases in 1,000 people in a year, with the imported ones.
        treated: The share of all episodes of blood-stage infection that treatment cures at once (α).
        radical_cure: The share of those that are also cured of hypnozoites (β), or a regimen as in `fit`.
        reported: The share of all episodes that reach the count (ρ).
        imported_share: The share of the cases that were caught elsewhere.
        relapse_rate: The relapses per day of someone who carries hypnozoites (f).
        carriage_days: The mean days for which hypnozoites are carried (1/γ).
        infection_days: The mean days for which an untreated infection lasts (1/r).
        efficacies: A trial's fit or plain draws, for the efficacy of a regimen, as in `fit`.
        seed: The seed of the draws from any ranges, which are taken to be independent.

    Returns:
        A Series with the reproduction numbers `r_c`, under this treatment, and `r_0`, without any. It also has the
        `transmission_rate` per day, the `force_of_infection_per_year`, the `imported_per_1000_per_year`, each cause's
        share of the cases, the `prevalence` of blood-stage infection, and the `carrier_share` of people with
        hypnozoites. If a value is traced, it is a dictionary of those. With ranges it is a DataFrame of their `median`,
        and the `lower` and `upper` limits of 95% of the draws, with a last row for the `chance_r_c_below_1`.

    Examples:
        >>> import vivax_jax as vx
        >>> found = vx.surveillance.steady_state(112, imported_share=0.1, treated=0.3, radical_cure=0.5, reported=0.5)
        >>> print(found["r_c"].round(2))
        0.82
    """
    require_seed(seed)
    trial = trial_of(efficacies, None)
    given = {"incidence_per_1000": incidence_per_1000, "reported": reported, "imported_share": imported_share}
    given |= {"relapse_rate": relapse_rate, "carriage_days": carriage_days, "infection_days": infection_days}
    given |= {"treated": treated, "radical_cure": radical_cure}
    with Verdict() as verdict:
        values = [_drawn(name, value, trial, (seed, number)) for number, (name, value) in enumerate(given.items())]
    incidence, reported, imported = values[0] / 1000 / DAYS_PER_YEAR, *values[1:3]
    rates = Rates(values[3], 1 / values[4], 1 / values[5], *values[6:])
    has_ranges = any(map(np.ndim, values))
    if is_traced(values):
        if has_ranges:
            raise InputError("Ranges cannot be mixed with traced values. Use jax.vmap over draws of your own.")
        episodes = as_float(incidence / reported)
        with verdict:
            breaks(operator.lt, (1 - rates.treated) * episodes, rates.recovery)
            breaks(operator.le, _excess(imported, episodes, rates), 0)
        return verdict.on(_settled(episodes, as_float(imported), rates))
    warn_of_units(*map(np.median, values[3:6]))
    with jax.ensure_compile_time_eval():
        if has_ranges:
            found = _over_ranges(incidence, reported, imported, rates)
        else:
            require_possible(incidence, reported, rates, "This incidence")
            require_room_for_imports(incidence / reported, imported, rates)
            found = pd.Series(jax.device_get(_settled(incidence / reported, imported, rates)), dtype=float)[_ROWS]
    warn_of(doubts_of_prevalence(np.ravel(found.loc["prevalence"])[0]))
    return found
