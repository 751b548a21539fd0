"""A history that is imposed on a community, in place of the one that its own mosquitoes would give it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vivax_jax.errors import InputError


class Forcing(NamedTuple):
    """One replicate's transmission, on each day of the burn-in and of the years after it.

    On a day with an `eir` the community is driven: people get those bites, and still infect their own mosquitoes.
    The `abundance` of such a day must be the one that gives those bites in the mean field, since the individual engine
    compares the two to learn how its people differ, and rescales the later abundance for that.
    """

    eir: Float[np.ndarray, " days"]  # per person per day, after any nets or change; NaN where the mosquitoes bite
    abundance: Float[np.ndarray, " days"]  # adult females per person, before the setting's season, control or change
    importation: Float[np.ndarray, " days"]  # the hazard per person per day, before any change


def require_forcing(forcing: Forcing, days: int) -> None:
    for name, values in forcing._asdict().items():
        if np.shape(values) != (days,):
            raise InputError(f"A forcing's {name} needs a value for each of {days:,} days; got {np.shape(values)}.")
        is_valid = np.isfinite(values) & (values >= 0)
        if not np.all(is_valid | (np.isnan(values) & (name == "eir"))):
            raise InputError(f"A forcing's {name} must be finite, and not negative.")
