"""A setting as the daily step reads it: one vector, so that no value or slip needs a new compilation."""

import math
from typing import Any, cast

import numpy as np
from scipy.special import ndtr

from vivax_jax.community.biology import biting_rate, g6pd_shares
from vivax_jax.community.setting import Setting, liver_latency, numbers_as_run


def _named(setting: Setting) -> dict[str, float]:
    values = numbers_as_run(setting) | {
        name: getattr(setting, name) for name in ("population", "max_broods", "sporogony_duration")
    }
    spread, pregnant = setting.exposure_log_sd, setting.pregnant_fraction
    cut = (math.log(setting.max_relative_exposure) + spread**2 / 2) / spread if spread else math.inf
    shares = g6pd_shares(setting)
    values |= {
        "liver_latency": liver_latency(setting),
        "biting_rate": biting_rate(setting),
        "uncut_exposure_share": ndtr(cut),
        "mean_wait_to_conceive": min((1 - pregnant) * setting.pregnancy_duration / max(pregnant, 1e-30), 1e30),
    }
    for level, label in enumerate(("deficient", "below_normal")):
        values |= {f"{sex}_{label}": shares[row, level] for row, sex in enumerate(("males", "females"))}
    return values


# The class holds the defaults too, and making a setting on import would start JAX's backend.
_POSITIONS = {name: at for at, name in enumerate(_named(cast(Setting, Setting)))}


def as_vector(setting: Setting) -> np.ndarray:
    return np.array(list(_named(setting).values()))


class Constants:
    """The entries of such a vector by name, each read only where it is used."""

    def __init__(self, vector: Any) -> None:
        self._vector, self._reciprocals = vector, 1 / (vector + (vector == 0))

    def __getitem__(self, name: str) -> Any:
        return self._vector[_POSITIONS[name]]

    def __getattr__(self, name: str) -> Any:
        """So that these can stand for a setting in the formulas of `biology`."""
        if name not in _POSITIONS:
            raise AttributeError(name)
        return self[name]

    def reciprocal(self, name: str) -> Any:
        """One over an entry, or 1 if that is 0. Multiplying by it saves a division for each person."""
        return self._reciprocals[_POSITIONS[name]]
