"""The model of routine cases as a pure function, for fitting and optimising."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from vivax_jax._checks import (
    as_float,
    breaks,
    require_count,
    require_non_negative,
    require_one_number,
    require_positive,
    require_probability,
    takes_whole_floats,
)
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.numerics.roots import rising_root
from vivax_jax.scenario.prediction import Prediction
from vivax_jax.surveillance import equations
from vivax_jax.surveillance.assumptions import warn_of_units
from vivax_jax.surveillance.equations import CARRIAGE_DAYS, HIGHEST_FORCE, INFECTION_DAYS, RELAPSE_RATE, Rates

_MONTH = DAYS_PER_YEAR / 12
_STARTS = ("prevalence", "carrier_share", "force_of_infection_per_year")
_LEAST_FORCE = 1e-30


def _steady(transmission_rate: Array, imported: Array, rates: Rates) -> Array:
    """The state that lasts. It has nobody infected if nothing is imported and R_c is below 1."""

    def excess(force: Array) -> Array:
        return 1 - (transmission_rate * equations.prevalence(equations.equilibrium(force, rates)) + imported) / force

    lasts = excess(jnp.asarray(_LEAST_FORCE)) < 0
    # Where nothing lasts, another equation keeps the root's derivative finite. The first infections then follow R_c.
    found = rising_root(lambda log: jnp.where(lasts, excess(jnp.exp(log)), log + 1), np.log(_LEAST_FORCE), 0.0)
    margin = jnp.where(lasts, 1.0, 1 - equations.reproduction_number(transmission_rate, rates))
    return equations.equilibrium(jnp.where(lasts, jnp.minimum(jnp.exp(found), HIGHEST_FORCE), imported / margin), rates)


def _state(start: Mapping[str, Any], rates: Rates) -> Array:
    infected, carrying, force = (as_float(start[name]) for name in _STARTS)
    ill = equations.ill_carriers(infected, force / DAYS_PER_YEAR, rates)
    return jnp.stack([ill, infected - ill, carrying - ill])


def _are_shares(state: Any) -> Any:
    return (state >= 0) & (state.sum() <= 1)


@functools.partial(jax.jit, static_argnames="months")
def _predict(
    monthly: dict[str, Array],
    lasting: tuple[Array, Array, Array],
    start: Array | None,
    rounds: tuple,
    population: Array,
    months: int,
) -> dict[str, Array]:
    monthly = {name: jnp.broadcast_to(each, months) for name, each in monthly.items()}
    imported, (days, coverage, cured) = monthly["imported_per_1000_per_year"] / (1000 * DAYS_PER_YEAR), rounds

    def rates(month: Any) -> Rates:
        return Rates(*lasting, monthly["treated"][month], monthly["radical_cure"][month])

    state = _steady(monthly["transmission_rate"][0], imported[0], rates(0)) if start is None else start
    # A round splits its month. On a tie it comes after the month's first day.
    times = jnp.concatenate([_MONTH * np.arange(months + 1), jnp.where(days < _MONTH * months, days, _MONTH * months)])
    order = jnp.argsort(times, stable=True)
    month, taken = jnp.cumsum(order <= months)[:-1] - 1, jnp.append(jnp.zeros(months + 1), coverage)[order[:-1]]

    def span(state: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        at, length, share = row
        state = equations.after_round(state, share, cured)
        return equations.under_transmission(state, monthly["transmission_rate"][at], imported[at], rates(at), length)

    totals = lax.scan(span, state, (month, jnp.diff(times[order]), taken))[1]
    infections, relapses, infected, carrying = jax.ops.segment_sum(totals, month, months).T
    episodes = population * (infections + relapses)
    return {
        "prevalence": infected / _MONTH,
        "carrier_share": carrying / _MONTH,
        "r_c": equations.reproduction_number(monthly["transmission_rate"], rates(slice(None))),
        "new_infections": population * infections,
        "relapses": population * relapses,
        "expected_cases": monthly["reported"] * episodes,
        "treated_episodes": monthly["treated"] * episodes,
        "mass_courses": population * jax.ops.segment_sum(taken, month, months),
    }


@takes_whole_floats
def predict(
    transmission_rate: Any,
    *,
    treated: Any,
    radical_cure: Any,
    reported: Any = 1.0,
    imported_per_1000_per_year: Any = None,
    relapse_rate: Any = RELAPSE_RATE,
    carriage_days: Any = CARRIAGE_DAYS,
    infection_days: Any = INFECTION_DAYS,
    population: Any = 1000,
    start: Mapping[str, Any] | None = None,
    mass_days: Sequence[Any] = (),
    mass_coverage: Any = None,
    mass_radical_cure: Any = None,
    years: int = 5,
) -> Prediction:
    """Predict cases month by month from a transmission rate, as arrays (Champagne et al. 2022).

    It works under `jax.jit`, `jax.vmap`, `jax.grad` and `jax.jacfwd` in every number but `years`, and is smooth in the
    days of rounds. An invalid traced value gives NaN. A month is a twelfth of 365 days. The first five arguments are
    each one number, or one for each month.

    Args:
        transmission_rate: The infections that one infected person causes per day (λ), as `steady_state` gives it.
        treated: The share of all episodes of blood-stage infection that treatment cures at once (α).
        radical_cure: The share of those that are also cured of hypnozoites (β).
        reported: The share of all episodes that reach the count (ρ).
        imported_per_1000_per_year: The infections that 1,000 people get elsewhere in a year. By default they are those
            of `start`, or else none.
        relapse_rate: The relapses per day of someone who carries hypnozoites (f).
        carriage_days: The mean days for which hypnozoites are carried (1/γ).
        infection_days: The mean days for which an untreated infection lasts (1/r).
        population: The number of people among whom cases are counted.
        start: The result of `steady_state`, in which the run then begins. By default it begins in the steady state of
            the first month's values, which has no infection if nothing is imported and R_c is below 1.
        mass_days: The days of any rounds of mass treatment. Each clears the blood of people who are chosen afresh.
        mass_coverage: The share of people who take a round, as one number or one for each round.
        mass_radical_cure: The share of those who also lose their hypnozoites.
        years: The number of years from day 0.

    Returns:
        The prediction. It has each month's mean `prevalence` and `carrier_share`, and its `r_c`. It counts the
        `new_infections` and `relapses` that begin an episode, the `expected_cases` that are reported, the
        `treated_episodes` and the `mass_courses`.

    Examples:
        >>> import vivax_jax as vx
        >>> care = {"treated": 0.3, "radical_cure": 0.5, "reported": 0.5}
        >>> now = vx.surveillance.steady_state(50, **care)
        >>> round(float(vx.surveillance.predict(now["transmission_rate"], **care, years=1).expected_cases.sum()))
        50
    """
    require_count("years", years, most=100)
    if start is not None and not all(name in getattr(start, "keys", list)() for name in _STARTS):
        raise InputError(f"start must be the result of steady_state, for numbers and not ranges; got {start!r:.200}.")
    if imported_per_1000_per_year is None:
        imported_per_1000_per_year = 0.0 if start is None else start.get("imported_per_1000_per_year", 0.0)
    given = {"transmission_rate": transmission_rate, "imported_per_1000_per_year": imported_per_1000_per_year}
    given |= {"treated": treated, "radical_cure": radical_cure, "reported": reported}
    monthly, days = {name: as_float(each) for name, each in given.items()}, jnp.atleast_1d(as_float(mass_days))
    if not (not len(days)) == (mass_coverage is None) == (mass_radical_cure is None):
        raise InputError("Give mass_days, mass_coverage and mass_radical_cure together, such as [30], 0.7 and 0.6.")
    coverage, cured = (as_float(0.0 if each is None else each) for each in (mass_coverage, mass_radical_cure))
    if days.ndim > 1 or coverage.shape not in ((), days.shape):
        raise InputError("mass_days must be a list of days, and mass_coverage one number or one for each of them.")
    single = {"relapse_rate": relapse_rate, "carriage_days": carriage_days, "infection_days": infection_days}
    with Verdict() as verdict:
        for at, (name, values) in enumerate(monthly.items()):
            if values.shape not in ((), (12 * years,)):
                raise InputError(f"{name} must be one number, or {12 * years} for the months; got {values.shape}.")
            (require_probability if at > 1 else require_non_negative)(name, values)
        for name, value in (single | {"population": population}).items():
            require_one_number(name, value)
            require_positive(name, value)
        require_non_negative("mass_days", days)
        require_probability("mass_coverage", coverage)
        require_one_number("mass_radical_cure", cured)
        require_probability("mass_radical_cure", cured)
        lasting = as_float(relapse_rate), 1 / as_float(carriage_days), 1 / as_float(infection_days)
        first = None if start is None else _state(start, Rates(*lasting, 0, 0))
        if first is not None and breaks(_are_shares, first):
            raise InputError("The start's prevalence and carrier_share cannot hold together. Use steady_state's.")
    warn_of_units(**single)
    warn_if_implausible("transmission_rate", monthly["transmission_rate"], "per day", most=HIGHEST_FORCE)
    rounds = days, jnp.broadcast_to(coverage, days.shape), cured
    found = _predict(monthly, lasting, first, rounds, as_float(population), 12 * years)
    return Prediction(as_float(_MONTH * np.arange(12 * years)), verdict.on(found))
