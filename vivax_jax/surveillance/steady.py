"""Transmission from one year's total of cases, at equilibrium (Champagne et al. 2022)."""

import pandas as pd
from scipy.optimize import brentq

from vivax_jax._checks import require_one_number, require_positive
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn_of
from vivax_jax.surveillance.assumptions import checked, warn_of_units
from vivax_jax.surveillance.equations import CARRIAGE_DAYS, INFECTION_DAYS, RELAPSE_RATE, Rates, reproduction_number

HIGH_PREVALENCE = 0.4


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


def settled(incidence: float, imported_share: float, reported: float, rates: Rates) -> dict[str, float]:
    relapse, loss, recovery, treated, cure = rates
    episodes = incidence / reported
    infected = (1 - treated) * episodes / recovery

    def carriers(force: float) -> tuple[float, float]:
        """With and without blood-stage infection."""
        ill = infected * (force + recovery) / (force + recovery + loss)
        return ill, (recovery * ill + treated * (1 - cure) * episodes) / (force + relapse + loss)

    highest = episodes / (1 - infected)
    force = brentq(
        lambda each: each * (1 - infected) + relapse * carriers(each)[1] - episodes, 0, highest, xtol=1e-15 * highest
    )
    imported, relapse_share = imported_share * highest, relapse * carriers(force)[1] / episodes
    if imported > force:
        raise InputError(
            f"With {imported_share:.0%} of cases imported, those and their relapses would be more than all the cases. "
            f"Under these assumptions at most {1 - relapse_share:.0%} can be imported; count only those caught "
            "elsewhere."
        )
    transmission_rate = (force - imported) / infected
    return {
        "r_c": reproduction_number(transmission_rate, rates),
        "r_0": reproduction_number(transmission_rate, rates._replace(treated=0)),
        "transmission_rate": transmission_rate,
        "force_of_infection_per_year": DAYS_PER_YEAR * force,
        "relapse_share": relapse_share,
        "local_share": 1 - relapse_share - imported_share,
        "imported_share": imported_share,
        "prevalence": infected,
        "carrier_share": sum(carriers(force)),
    }


def steady_state(
    incidence_per_1000: float,
    *,
    treated: float,
    radical_cure: float,
    reported: float,
    imported_share: float = 0.0,
    relapse_rate: float = RELAPSE_RATE,
    carriage_days: float = CARRIAGE_DAYS,
    infection_days: float = INFECTION_DAYS,
) -> pd.Series:
    """Find the transmission that would hold a place at one year's total of cases.

    It assumes that cases are neither rising nor falling, so without importation R_c always comes out above 1. The
    result has no uncertainty. With two years of counts by month, `fit` needs neither assumption.

    Args:
        incidence_per_1000: The reported cases in 1,000 people in a year, with the imported ones.
        treated: The share of all episodes of blood-stage infection that treatment cures at once (α).
        radical_cure: The share of those that are also cured of hypnozoites (β).
        reported: The share of all episodes that reach the count (ρ).
        imported_share: The share of the cases that were caught elsewhere.
        relapse_rate: The relapses per day of someone who carries hypnozoites (f).
        carriage_days: The mean days for which hypnozoites are carried (1/γ).
        infection_days: The mean days for which an untreated infection lasts (1/r).

    Returns:
        A Series with the reproduction numbers `r_c`, under this treatment, and `r_0`, without any. It also has the
        `transmission_rate` per day, the `force_of_infection_per_year`, each cause's share of the cases, the
        `prevalence` of blood-stage infection, and the `carrier_share` of people with hypnozoites.

    Examples:
        >>> import vivax_jax as vx
        >>> found = vx.surveillance.steady_state(112, imported_share=0.1, treated=0.3, radical_cure=0.5, reported=0.5)
        >>> print(found["r_c"].round(2))
        0.82
    """
    given = {"treated": treated, "radical_cure": radical_cure, "reported": reported, "imported_share": imported_share}
    given |= {"relapse_rate": relapse_rate, "carriage_days": carriage_days, "infection_days": infection_days}
    require_one_number("incidence_per_1000", incidence_per_1000)
    require_positive("incidence_per_1000", incidence_per_1000)
    for name, value in given.items():
        if not isinstance(checked(name, value).value, float) or isinstance(value, str):
            raise InputError(f"{name} must be a number here; only a fit takes a distribution or a regimen.")
    warn_of_units(relapse_rate, carriage_days, infection_days)
    rates = Rates(relapse_rate, 1 / carriage_days, 1 / infection_days, treated, radical_cure)
    incidence = incidence_per_1000 / 1000 / DAYS_PER_YEAR
    require_possible(incidence, reported, rates, "This incidence")
    found = settled(incidence, imported_share, reported, rates)
    warn_of(doubts_of_prevalence(found["prevalence"]))
    return pd.Series(found, dtype=float)
