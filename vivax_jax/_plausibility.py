"""Warnings for a number that is allowed, but was probably typed in another unit."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, Literal, TypeAlias

import numpy as np

from vivax_jax._checks import is_traced
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import warn

Unit: TypeAlias = Literal["per day", "per year", "days", "years", "times its level"]

# For each unit, what else the user may have meant, and how that converts.
_OTHER_READINGS: dict[Unit, dict[str, Callable[[float], float]]] = {
    "per day": {"a rate per year": lambda x: x / DAYS_PER_YEAR, "a mean time in days": lambda x: 1 / x},
    "per year": {"a rate per day": lambda x: x * DAYS_PER_YEAR},
    "days": {"a rate per day": lambda x: 1 / x, "years": lambda x: x * DAYS_PER_YEAR},
    "years": {"days": lambda x: x / DAYS_PER_YEAR, "months": lambda x: x / 12},
    "times its level": {"a percentage": lambda x: x / 100},
}

# Less than this is likelier to be per day, or per person.
_LOWEST_OF_A_PLACE = {"target_eir": 0.005, "cases_per_1000_per_year": 0.3, "imported_per_1000_per_year": 0.05}

_CALENDAR_YEARS, _COMING_YEARS = (1950, 2100), (2020, 2050)
_MOST_YEARS_APART = 20

_values_are_typed = ContextVar("values_are_typed", default=True)


@contextlib.contextmanager
def computed_values() -> Iterator[None]:
    """Within this block values come from a fit or have been judged already, so nothing is said about their units."""
    token = _values_are_typed.set(False)
    try:
        yield
    finally:
        _values_are_typed.reset(token)


def warn_if_implausible(name: str, value: Any, unit: Unit, *, least: float = 0.0, most: float = np.inf) -> None:
    """Warn if `value` is outside the range that is plausible in `unit`, and offer the readings that fall inside it.

    An array is judged by its median, so that the tail of a posterior is not taken for a slip, and a mapping by each
    of its values. Zero is the same in every unit. `None` and traced values pass.
    """
    if isinstance(value, Mapping):
        for label, each in value.items():
            warn_if_implausible(f"{name}[{label!r}]", each, unit, least=least, most=most)
        return
    if value is None or not _values_are_typed.get() or is_traced(value) or not np.size(value):
        return
    typical = float(np.median(np.asarray(value, float)))
    if not 0 < typical < np.inf or least <= typical <= most:
        return
    message = f"{name} is {typical:.3g} {unit}, which is implausibly {'low' if typical < least else 'high'}."
    offers = [
        f" If you meant {meant}, give {convert(typical):.3g}."
        for meant, convert in _OTHER_READINGS[unit].items()
        if least <= convert(typical) <= most
    ]
    warn(message + ("".join(offers) or " Check its unit."))


def warn_of_daily_rates(typed: Mapping[str, Any], *, has_imports: bool = False) -> None:
    """Judge a place's yearly rates as they were typed. A `Setting` cannot, since a fit may give it lower ones."""
    is_kept_by_imports = has_imports or typed.get("imported_per_1000_per_year")
    for name, least in _LOWEST_OF_A_PLACE.items():
        if not (name == "target_eir" and is_kept_by_imports):
            warn_if_implausible(name, typed.get(name), "per year", least=least)


class DaysOfDates(list[int]):
    """Days that were worked out from dates, and so cannot be years."""


def warn_if_days_are_years(days: Any, *, name: str = "the rounds' days", shortest_gap: float = 7) -> None:
    """Warn if the days of a campaign look like calendar years, or are so close that they may be years or months."""
    if isinstance(days, DaysOfDates) or not _values_are_typed.get() or is_traced(days) or not np.size(days):
        return
    values = np.ravel(np.asarray(days, float))
    gaps = np.diff(values)
    # One day alone has no gap to betray it, so it must look more like a year.
    first, last = _CALENDAR_YEARS if len(gaps) else _COMING_YEARS
    could_be_years = (values % 1 == 0) & (first <= values) & (values <= last)
    if could_be_years.all() and (gaps <= _MOST_YEARS_APART).all():
        warn(
            f"Calendar years seem to be given as {name}: {values[0]:g} is read as a day in year "
            f"{int(values[0]) // DAYS_PER_YEAR + 1} of the run. Count days from day 0, with 365 to a year, or give "
            "dates in a command or a policy file."
        )
    elif len(gaps) and 0 < (gap := np.median(gaps)) < shortest_gap:
        warn(
            f"The gap between {name} is {gap:.3g} days, which is implausibly low. If you meant years, give "
            f"{DAYS_PER_YEAR * gap:g}. If you meant months, give {round(DAYS_PER_YEAR * gap / 12)}."
        )
