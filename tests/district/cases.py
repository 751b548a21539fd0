"""Synthetic records, and saved fits of such records, so that most tests need not fit."""

import functools
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import vivax_jax as vx
from vivax_jax.community import policy
from vivax_jax.district.compare import settings_of
from vivax_jax.district.comparison import _USED, assembled
from vivax_jax.district.frame import frame_of
from vivax_jax.district.runs import joined, pasts
from vivax_jax.district.saved import Fitted
from vivax_jax.observations.surveys import surveys_of

SAVED = Path(__file__).parents[1] / "formats" / "1"
COUNTS = [12, 15, 9, 11, 8, 7, 9, 10, 14, 16, 13, 15] * 2
SHARES = {"treatment_coverage": 0.7, "reported_fraction": 0.8}


def table(cases=COUNTS, first="2018-07", population=5000, **columns):
    months = pd.period_range(first, periods=len(cases), freq="M").astype(str)
    return pd.DataFrame({"date": months, "cases": cases, "population": population, **columns})


def series(*values, **columns):
    return vx.surveillance.read_cases(table(*values, **columns))


def frame(cases, surveys=None):
    return frame_of(cases._rows, surveys_of(surveys, cases, in_full=True), 0)[0]


def day(date):
    return int(np.datetime64(date, "D").astype(int))


@functools.cache
def plain():
    """Of `series()`, with the `SHARES`."""
    return Fitted.of(vx.load(SAVED / "district_fits.nc")["North"])


@functools.cache
def with_history():
    """Of the same counts with imported cases and two surveys, after nets, a mass treatment and a change of regimen."""
    return Fitted.of(vx.load(SAVED / "district_fit.nc"))


def first_draws(fitted, count=1, **changes):
    draws = fitted.draws(np.arange(count))
    return draws._replace(**{name: 0 * getattr(draws, name) + value for name, value in changes.items()})


def past_of(draws, district):
    return jax.tree.map(np.asarray, joined(pasts(draws, district)))


def comparison(packages, first="2027-01", assumed=None, policies=None):
    """Made by hand. `packages` has, by name, some monthly counts as (draws, months). The first is "current"."""
    (draws, count), setting = next(iter(packages.values()))["clinical_cases"].shape, plain().setting
    blank = dict.fromkeys(("reported_cases", "pcr_prevalence", "treated_episodes", *_USED), np.zeros((draws, count)))
    arms = policy.as_arms(policies or {name: vx.community.Policy(name) for name in packages})
    settings = settings_of(plain(), draws, 0, None) | {"method": "mean_field", "comparator": "current"}
    return assembled(
        {name: blank | own for name, own in packages.items()},
        list(pd.period_range(first, periods=count, freq="M").astype(str)),
        np.ones(count, bool),
        settings | policy.records(arms, setting),
        "",
        [],
        pd.DataFrame(assumed, range(draws)),
    )
