"""Parameters for each person give what that person would get if everyone shared them."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx

TIMES = [0.5, 3, 14, 22, 30, 45, 90, 200, 365]
ROWS = pd.MultiIndex.from_product([TIMES, [0, 1], ["CQ", "DP+PQ"]], names=["time", "event", "arm"]).to_frame(
    index=False
)
ROWS = ROWS.assign(id=ROWS.index, site="A", episode=1)
LATER = ROWS[ROWS["event"] == 1][::3].assign(episode=2, time=25, arm="DP")
RECURRENCES = vx.washout.read_recurrences(pd.concat([ROWS, LATER]))
COHORT = vx.cohort.Cohort.from_states(["NNCMNC", "NNNNNN", "NCMNNN"], [2, 9, 5], period_starts=[30])


@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
@pytest.mark.parametrize("window", [{}, {"visits": [7, 28, 56, 180]}])
@given(
    st.floats(-3, 4.2),
    st.floats(-2.5, 1.5),
    st.floats(-9, -4),
    st.floats(-7, -1.5),
    st.floats(0, 2),
    st.floats(0, 0.03),
)
def test_washout_by_patient_agrees_with_the_recursion(window, mean, spread, infection, relapse, log_sd, decay):
    def at(shift):
        rates = np.exp(spread), np.exp(infection), np.exp(relapse + shift), log_sd, decay
        return vx.washout.log_likelihood(
            vx.washout.Parameters({"CQ": mean + shift, "DP": 3.5}, *rates), RECURRENCES, **window
        )

    odd = np.arange(len(ROWS)) % 5 % 2
    expected = np.where(odd, at(0.2), at(0.0))
    likely = expected > -25
    np.testing.assert_allclose(at(0.2 * odd)[likely], expected[likely], atol=1e-4)


def test_the_washout_gradient_by_patient_adds_up_to_the_shared_one():
    def total(values):
        return vx.washout.log_likelihood(vx.washout.Parameters(*values), RECURRENCES)[8:].sum()

    shared = jnp.array([3.2, 0.4, 0.002, 0.02, 0.7, 0.01])
    own = jax.jit(jax.grad(total))(jnp.outer(shared, np.ones(len(ROWS))))
    np.testing.assert_allclose(own.sum(axis=1), jax.jit(jax.grad(total))(shared), rtol=1e-5)


@pytest.mark.slow
def test_a_cohort_takes_every_parameter_by_person():
    def likelihood(factor):
        parasite = vx.Hypnozoites(activation_rate=factor / 171, sporozoites_per_bite=4 * factor)
        rates = jnp.multiply.outer(factor, jnp.array([0.002, 0.004]))
        parameters = vx.cohort.Parameters(parasite, rates, 0.5 * factor, 1.5 * factor, 2 * factor, 0.6 * factor)
        return vx.cohort.log_likelihood(parameters, COHORT, terms=12)

    factors = jnp.array([1.3, 0.6, 1.0])
    expected = [likelihood(each)[at] for at, each in enumerate(factors)]
    np.testing.assert_allclose(likelihood(factors), expected, rtol=1e-12)


def test_arrays_of_another_length_and_hazards_of_ones_own_are_refused():
    parasite = vx.Hypnozoites(activation_rate=np.full(4, 1 / 171), sporozoites_per_bite=4)
    with pytest.raises(vx.InputError, match="for the 3 people"):
        vx.cohort.log_likelihood(vx.cohort.Parameters(parasite, [0.002, 0.004]), COHORT)
    with pytest.raises(vx.InputError, match="for the 36 patients"):
        vx.washout.log_likelihood(vx.washout.Parameters(3, 0.3, 0.002, [0.02, 0.03]), RECURRENCES)
    with pytest.raises(vx.InputError, match="built-in hazard"):
        vx.washout.log_likelihood(vx.washout.Parameters(3, 0.3, 0.002, np.full(36, 0.02)), RECURRENCES, method="ode")


def test_data_sets_can_be_arguments_of_a_compiled_function():
    series = vx.surveillance.read_cases(
        pd.DataFrame({"date": pd.period_range("2020-01", "2021-12", freq="M").astype(str), "cases": 3}), population=1000
    )
    trials = vx.radical_cure.read_trials(vx.radical_cure.published_arms()[3:4])
    assert not jax.tree.leaves([series, COHORT, RECURRENCES])
    parameters = vx.radical_cure.Parameters(0.02, 0.002)
    expected = vx.radical_cure.log_likelihood(parameters, trials)
    np.testing.assert_allclose(jax.jit(vx.radical_cure.log_likelihood)(parameters, trials), expected)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [1, 40])
def test_the_ode_has_forward_and_reverse_derivatives_in_what_a_hazard_closes_over(weights):
    def free(parts, own_hazard=True):
        def hazard(days, rate, decay):
            return rate * jnp.exp(-parts.sum() * days)

        parameters = vx.washout.Parameters(3.2, 0.3, 0.002, 0.02, 0, 0 if own_hazard else parts.sum())
        return vx.washout.recurrence_free(parameters, 40, risk_groups=1, relapse_hazard=hazard if own_hazard else None)[
            0
        ]

    parts = jnp.full(weights, 0.01 / weights)
    found = (jax.jacfwd if weights == 1 else jax.grad)(free)(parts)
    np.testing.assert_allclose(found, jax.grad(free)(parts, False), rtol=1e-6)
