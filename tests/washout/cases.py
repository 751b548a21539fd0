"""Trials and parameters that the tests share."""

import functools
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx

# `published` and `published_nll` are from Stadler et al. 2022; the rest is by independent quadrature.
KNOWN = json.loads(Path(__file__).with_name("known_values.json").read_text())

ARMS = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": [500, 300]})
TRUTH = {
    "washout_log_mean": 3.2,
    "washout_log_sd": 0.3,
    "infection_rate": 0.002,
    "relapse_rate": 0.04,
    "relapse_log_sd": 1.5,
    "relapse_decay": 0.015,
}


def parameters(**changes):
    return vx.washout.Parameters(**TRUTH | changes)


def as_published(values):
    """From the names of a summary."""
    values = dict(values)
    if "relapse_log_mean" in values:
        values["relapse_rate"] = np.exp(values.pop("relapse_log_mean"))
    if "relapse_initial" in values:
        values["relapse_rate"] = values.pop("relapse_initial")
    return vx.washout.Parameters(**values)


def table(*rows):
    return pd.DataFrame(rows, columns=["id", "site", "drug", "radical_cure", "episode", "time", "event"])


@functools.cache
def simulated_table():
    return vx.washout.simulate(parameters(), ARMS, days=180, seed=0)


@functools.cache
def simulated_trial():
    return vx.washout.read_recurrences(simulated_table())


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        return function(*arguments, **options)


@functools.cache
def simulated_fit(model):
    return quietly(vx.washout.maximum_likelihood, simulated_trial(), model=model)


@functools.cache
def public_trial(name):
    path = Path(os.environ.get("VIVAX_DATA", ""), name, "recurrences.csv")
    if "VIVAX_DATA" not in os.environ or not path.is_file():
        pytest.skip(f"needs the public trial data: set VIVAX_DATA to the folder that holds {name}/")
    return vx.washout.read_recurrences(path)
