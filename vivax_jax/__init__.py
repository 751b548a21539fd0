"""Plasmodium vivax relapse models in JAX.

Models load on first use, so importing the package (and `vivax --help`) is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vivax_jax import _runtime
from vivax_jax.errors import InputError, ResultWarning

if TYPE_CHECKING:
    from vivax_jax import (
        cohort,
        community,
        district,
        hypnozoites,
        radical_cure,
        surveillance,
        transmission,
        trials,
        washout,
    )
    from vivax_jax._assumed import assumptions
    from vivax_jax._batch_file import read_batch
    from vivax_jax._device_check import check_device
    from vivax_jax._loading import load
    from vivax_jax.hypnozoites import Hypnozoites
    from vivax_jax.inference import Batch, Estimate, Posterior, fit, fit_batch
    from vivax_jax.inference.priors import prior_between
    from vivax_jax.io.reading import Reading
    from vivax_jax.io.results import Tables
    from vivax_jax.scenario.season import Season

__version__ = "0.2.0"
__all__ = [
    "Batch",
    "Estimate",
    "Hypnozoites",
    "InputError",
    "Posterior",
    "Reading",
    "ResultWarning",
    "Season",
    "Tables",
    "assumptions",
    "check_device",
    "cohort",
    "community",
    "district",
    "fit",
    "fit_batch",
    "hypnozoites",
    "load",
    "prior_between",
    "radical_cure",
    "read_batch",
    "surveillance",
    "transmission",
    "trials",
    "washout",
]

_HOMES = dict.fromkeys(("Batch", "Estimate", "Posterior", "fit", "fit_batch"), "inference")
_HOMES |= {"Reading": "io.reading", "prior_between": "inference.priors", "read_batch": "_batch_file"}
_HOMES |= {"Hypnozoites": "hypnozoites", "Season": "scenario.season", "Tables": "io.results", "load": "_loading"}
_HOMES |= {"assumptions": "_assumed", "check_device": "_device_check"}

_runtime.configure()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
