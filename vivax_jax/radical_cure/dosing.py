"""The course that goes with any dose of a drug, before its efficacy is known."""

import re
from typing import Any

import numpy as np

from vivax_jax._plausibility import computed_values
from vivax_jax.scenario.regimens import POOLED, PUBLISHED_KEYS, Regimen, regimen

DOSE = "mg_per_kg"
MOST_MG_PER_KG = 40  # more is a dose for a whole person
ANY_DOSE = "tq"  # tafenoquine, in data that give its dose
PREFIXES = {"tafenoquine": "tq", "primaquine": "pq"}

_KEY = re.compile(r"(tq|pq)_(\d+(?:\.\d+)?)")


def tafenoquine_days(mg_per_kg: Any) -> Any:
    """Its protection. A drug decays exponentially, so this is a line through the published ones in log dose."""
    low, high = (float(regimen(key).protection_days) for key in ("tq_5", "tq_7.5"))
    return np.maximum(low + (high - low) * np.log(np.maximum(mg_per_kg, 1e-9) / 5) / np.log(7.5 / 5), 0).round(1)


def course_for(key: str) -> Regimen:
    """For a key such as "tq_4.3". A published one keeps its own regimen."""
    with computed_values():
        if key in PUBLISHED_KEYS:
            return regimen(key)
        if key.startswith("pq"):
            return regimen("pq_3.5_14d", name=key, efficacy=None)
        return regimen("tq_5", name=key, efficacy=None, protection_days=float(tafenoquine_days(float(key[3:]))))


def is_new_dose(key: str) -> bool:
    return bool(_KEY.fullmatch(key)) and key not in (*PUBLISHED_KEYS, *POOLED)
