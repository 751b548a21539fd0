"""One shape with every kind of intervention, so that the mean field compiles once. A round is idle until it is used."""

import warnings

import jax
import numpy as np

import vivax_jax as vx
from tests.community.cases import BANDS

cm = vx.community
OPTIONS = {"years": 2, "burn_in_years": 1, "age_bands": BANDS}
PLACE = {
    "population": 1000,
    "current_regimen": "pq_3.5_14d",
    "treatment_coverage": 0.7,
    "indoor_biting": 0.5,
    "in_bed_biting": 0.3,
    "imported_per_1000_per_year": 2,
    "dry_season_level": 1,
}
_DRUGS = {"coverage": 0, "regimen": "pq_7_14d"}
_IDLE = {
    "past": (cm.MassTreatment, {"days": [-100], **_DRUGS}),
    "nets": (cm.BedNets, {"days": [9, 364], "coverage": 0}),
    "spraying": (cm.Spraying, {"days": [49], "coverage": 0}),
    "mass": (cm.MassTreatment, {"days": [32, 93], **_DRUGS}),
    "screening": (cm.ScreenAndTreat, {"days": [201], "test": "pcr", **_DRUGS}),
    "serology": (cm.ScreenAndTreat, {"days": [402], "test": "serology", **_DRUGS}),
    "change": (cm.Change, {"days": [141, 503], "transmission": 1}),
    "second_change": (cm.Change, {"days": [303], "transmission": 1}),
}
BUSY = {
    **{name: {"coverage": 0.6} for name in ("past", "screening", "serology")},
    "nets": {"coverage": [0.5, 0.7]},
    "spraying": {"coverage": 0.4, "age_range": (3, 50), "duration": 401},
    "mass": {"coverage": [0.8, 0.6], "regimen": "tq_5"},
    "change": {"transmission": [0.7, 1.2], "importation": 0.5},
    "second_change": {"treatment_coverage": 0.9, "regimen": "pq_7_7d"},
    "regimen": "tq_7.5",
    "dry_season_level": 0.3,
}


def case(**changes):
    """A setting and a policy. A change is to the setting, to the policy's `regimen`, or to one of the rounds."""
    past, *given = (kind(**idle | changes.pop(name, {})) for name, (kind, idle) in _IDLE.items())
    regimen = changes.pop("regimen", (PLACE | changes)["current_regimen"])
    return cm.Setting(**PLACE | changes, current_interventions=[past]), cm.Policy("policy", regimen, given)


def predicted(**changes):
    """Its quantities by step and age band. Many of these cases are unusual on purpose, and would be warned of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vx.ResultWarning)
        return jax.device_get(cm.predict(*case(**changes), **OPTIONS).quantities)


def overall(found, name):
    """A prevalence or an incidence by step, at all ages."""
    return np.average(found[name], weights=found["people"], axis=1)


def assert_same(found, expected, rtol, steps=slice(None)):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name][steps], values[steps], rtol=rtol, atol=1e-7, err_msg=name)
