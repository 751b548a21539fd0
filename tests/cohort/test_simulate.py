import collections
import dataclasses

import numpy as np
import pytest
from scipy import stats

import vivax_jax as vx
from tests.cohort.cases import reference_parameters, small_cohort
from vivax_jax.cohort import log_likelihood, simulate
from vivax_jax.cohort.simulate import observe

PEOPLE = 60_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "age", "prophylaxis"),
    [
        ({}, 12, {}),
        ({"infant_exposure": 0.25}, 1.9, {"masked_windows": 1, "bunched_windows": 2}),
        ({"exposure_shape": 0.5, "batch_shape": 0.4, "infant_exposure": 0.5}, 2.5, {"bunched_windows": 3}),
    ],
)
def test_simulated_histories_have_the_frequencies_that_the_likelihood_gives(changes, age, prophylaxis):
    parameters = reference_parameters(bite_rates=[1.5 / 365, 3 / 365], **changes)
    design = small_cohort(["MNNNNNNMNN"] * PEOPLE, [age] * PEOPLE)
    common = collections.Counter(simulate(parameters, design, seed=0, **prophylaxis).states).most_common(24)
    states, counts = map(list, zip(*common, strict=True))
    expected = PEOPLE * np.exp(log_likelihood(parameters, small_cohort(states, [age] * 24), terms=20))
    assert bool(prophylaxis) == any("B" in history for history in states)
    test = stats.chisquare([*counts, PEOPLE - sum(counts)], [*expected, PEOPLE - expected.sum()])
    assert test.pvalue > 1e-3


@pytest.mark.parametrize(
    ("events", "followed", "masked", "bunched", "expected"),
    [
        ("xx.x....", "NNNNNNNN", 0, 0, "CCNCNNNN"),
        ("xxx.....", "NNNNNNNN", 1, 2, "CMBBMNNN"),
        ("x...x...", "NNNNNNNN", 1, 2, "CMNNCMNN"),
        ("xx.x....", "NNNNNNNN", 0, 2, "CBEBBNNN"),
        ("x.x.....", "NNNMNNNN", 1, 2, "CMCMNNNN"),
        ("x....x.x", "MNNNNNNN", 1, 2, "MNNNNCMC"),
    ],
)
def test_treatment_masks_and_then_delays(events, followed, masked, bunched, expected):
    grid = observe(np.array([list(events)]) == "x", np.array([list(followed)]) == "N", masked, bunched)
    assert "".join(grid[0]) == expected


def test_masking_that_treatment_explains_is_not_inherited():
    nothing_happens = reference_parameters(bite_rates=[0, 0])
    cohort = small_cohort(["MCMMNNNBBM"])
    assert simulate(nothing_happens, cohort, seed=0).states == ("MNMMNNNNNM",)
    assert simulate(nothing_happens, cohort, seed=0, masked_windows=1).states == ("MNNMNNNNNN",)
    known = dataclasses.replace(cohort, follow_up=("MNNNNNNNNM",))
    assert simulate(nothing_happens, known, seed=0, masked_windows=1).states == known.follow_up


def test_the_seed_alone_fixes_the_result():
    parameters, design = reference_parameters(), small_cohort(["N" * 10] * 200, [5] * 200)
    assert simulate(parameters, design, seed=1) == simulate(parameters, design, seed=1)
    assert simulate(parameters, design, seed=1) != simulate(parameters, design, seed=2)


def test_yearly_rates_given_as_daily_ones_are_refused_before_memory_runs_out():
    with pytest.warns(vx.ResultWarning, match="implausibly high"):
        yearly = reference_parameters(bite_rates=[50, 50])
    with pytest.raises(vx.InputError, match="per day"):
        simulate(yearly, small_cohort(["N" * 10] * 1000, [10] * 1000), seed=0)
