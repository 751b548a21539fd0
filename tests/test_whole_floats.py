"""R sends 200 as 200.0."""

import inspect

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.test_docstrings import PACKAGES, public
from vivax_jax._checks import counts_of, takes_whole_floats


def test_every_public_function_with_a_count_converts_it():
    converting = takes_whole_floats(len).__code__
    functions = {f"{package}.{name}": each for package in PACKAGES for name, each in public(package).items()}
    counting = {name: each for name, each in functions.items() if inspect.isfunction(each) and counts_of(each)}
    assert len(counting) > 30
    assert [name for name, each in counting.items() if each.__code__ is not converting] == []


def test_a_fit_and_a_simulation_are_the_same_with_floats():
    rc, arms = vx.radical_cure, pd.DataFrame({"study": "A", "regimen": ["none", "tq_5"], "enrolled": 400, "day": 180})
    patients = rc.simulate(rc.Parameters(0.02, 0.002), arms, seed=np.float64(3))
    assert patients.equals(rc.simulate(rc.Parameters(0.02, 0.002), arms, seed=3))
    ours, theirs = rc.fit(patients, seed=0, draws=2000), rc.fit(patients, seed=0.0, draws=2000.0, chains=4.0)
    assert ours.summary().equals(theirs.summary())
    assert ours.tree.attrs["settings"] == theirs.tree.attrs["settings"]
    with pytest.raises(vx.InputError, match=r"draws must be a whole number.*200\.5"):
        rc.fit(patients, draws=200.5)
