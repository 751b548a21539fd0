"""The checks of a campaign's rounds, for every model that has them."""

from typing import Any

import numpy as np

from vivax_jax._checks import as_float, is_traced, require_finite
from vivax_jax._plausibility import warn_if_days_are_years
from vivax_jax.errors import InputError
from vivax_jax.scenario.coverage import require_coverage


def _shape(values: Any) -> tuple[int, ...]:
    return np.shape(as_float(values) if is_traced(values) else values)


def require_rounds(days: Any, coverage: Any) -> None:
    """What holds of traced rounds too, which an optimiser may have moved past each other. `coverage` may be None."""
    require_finite("days", days)
    if len(shape := _shape(days)) != 1:
        raise InputError(f"days must be a list with one day for each round, like [300]; got shape {shape}.")
    if coverage is None:
        return
    require_coverage(coverage)
    if (given := _shape(coverage)) not in ((), shape):
        raise InputError(
            f"coverage must be one number, or a list with one for each of the {shape[0]} rounds; got "
            f"{given[0] if len(given) == 1 else given}. It cannot hold draws."
        )


def require_in_order(days: Any, dates: Any = None) -> None:
    """Days that are typed out of order were probably meant as gaps. Give the `dates`, if they come from any."""
    days = np.asarray(days, float)
    when = [f"day {day:g}" for day in days] if dates is None else dates
    advice = "each round's day, not the gap before it," if dates is None else "the dates"
    for late in np.flatnonzero(np.diff(days) <= 0)[:1]:
        raise InputError(
            f"The rounds are out of order: round {late + 2} ({when[late + 1]}) is not after round "
            f"{late + 1} ({when[late]}). Give {advice} in increasing order."
        )


def check_typed_days(days: Any, **wording: Any) -> None:
    """Look for a person's slips, which a traced list cannot hold. The options are `warn_if_days_are_years`'s."""
    if not is_traced(days):
        require_in_order(days)
        warn_if_days_are_years(days, **wording)
