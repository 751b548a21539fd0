"""The PvRM by patient, against high-precision arithmetic and the simulator of events."""

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpyro.infer import log_likelihood
from scipy import stats

import vivax_jax as vx

rc = vx.radical_cure
PARAMETERS = rc.Parameters(1 / 41, 1 / 365, {"pq_7_14d": 0.7})
ARMS = pd.DataFrame({"study": "A", "regimen": ["none", "pq_7_14d"], "enrolled": 200, "day": 180})


@given(
    st.floats(1e-3, 0.25), st.sampled_from([0, 1e-9, 0.01]), st.floats(0, 0.999), st.integers(29, 5000), st.booleans()
)
@example(0.25, 0, 0.5, 5000, True)
def test_the_likelihood_keeps_its_digits_however_late_the_day(relapse_rate, infection_rate, efficacy, day, event):
    with mpmath.workdps(700):
        loss, rate = mpmath.mpf(1) / 383, mpmath.mpf(relapse_rate)
        relapsing = (1 - mpmath.mpf(efficacy)) * mpmath.exp(-28 * loss) * rate / (rate + loss)

        def free(days):
            return mpmath.exp(-mpmath.mpf(infection_rate) * days) * (
                1 + relapsing * mpmath.expm1(-(rate + loss) * days)
            )

        expected = float(mpmath.log(free(day - 29) - free(day - 28) if event else free(day - 28)))
    found = rc.FirstRecurrence(relapse_rate, infection_rate, efficacy).log_prob((day, event))
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("mechanism", ["all_or_nothing", "leaky"])
def test_samples_follow_the_simulator_of_events(mechanism):
    truth = rc.Parameters(1 / 41, 1 / 365, {"pq_7_14d": 0.7}, mechanism=mechanism)
    simulated = rc.simulate(truth, ARMS[1:].assign(enrolled=5000))
    options = {"follow_up_days": 180, "poor_metaboliser_fraction": 0.05, "mechanism": mechanism}
    time, event = rc.FirstRecurrence(1 / 41, 1 / 365, 0.7, **options).sample(jax.random.key(0), (5000,)).T
    assert stats.ks_2samp(time - event / 2, simulated["time"] - simulated["event"] / 2).pvalue > 0.01


def test_patients_have_their_own_parameters_and_the_ends_are_right():
    patients = rc.FirstRecurrence([0.02, 0.05], 0, [[1], [0]], [28, 42])
    assert patients.sample(jax.random.key(0), (3,)).shape == (3, 2, 2, 2)
    assert patients.sample(jax.random.key(0))[0].tolist() == [[np.inf, 0]] * 2
    assert patients.log_prob((np.inf, 0))[0].tolist() == [0, 0]
    assert np.isneginf(patients.log_prob([35, 1])).tolist() == [[True, True], [False, True]]
    with pytest.raises(vx.InputError, match="one for each patient"):
        rc.FirstRecurrence([0.02, 0.05], [0, 0, 0])
    with pytest.raises(vx.InputError, match="time and event"):
        patients.log_prob([35, 40, 45])


def test_every_route_gives_the_same_likelihood_for_each_patient():
    trials = rc.read_trials(rc.simulate(PARAMETERS, ARMS))
    table, fit = trials.table.query("kept"), rc.fit(trials, pointwise=True, draws=200)
    assert table["id"].tolist() == fit.tree["log_likelihood"]["row"].to_numpy().tolist()
    draw = fit.tree["posterior"].to_dataset().isel(chain=1, draw=7)
    sites = {name: draw[f"{name}_per_year"].to_numpy() / 365 for name in ("relapse_rate", "infection_rate")}
    efficacy = draw["efficacy"].item() * (table["regimen"] != "none").to_numpy()
    patients = rc.FirstRecurrence(*sites.values(), efficacy, poor_metaboliser_fraction=0.05)
    expected = patients.log_prob(table[["day", "recurred"]].to_numpy())
    np.testing.assert_allclose(fit.tree["log_likelihood"]["recurrences"][1, 7], expected)
    one_draw = {name: values[None] for name, values in (sites | {"efficacy": draw["efficacy"].to_numpy()}).items()}
    np.testing.assert_allclose(log_likelihood(rc.model, one_draw, trials)["recurrences"][0], expected)


def test_a_fit_by_steps_scores_each_arm_given_the_earlier_medians():
    fit = rc.fit(rc.published_arms(), pointwise=True, draws=200)
    draw = fit.tree["posterior"].to_dataset().isel(chain=0, draw=3)
    rates = [(draw[f"{name}_per_year"] / 365).to_series().to_dict() for name in ("relapse_rate", "infection_rate")]
    efficacies = draw["efficacy"].to_series().to_dict() | {"pq_3.5": fit.summary().loc["efficacy[pq_3.5]", "median"]}
    expected = rc.log_likelihood(rc.Parameters(*rates, efficacies | {"pq_7": 0.977}), rc.published_arms())
    np.testing.assert_allclose(fit.tree["log_likelihood"]["recurrences"][0, 3, 3:], expected[3:])
