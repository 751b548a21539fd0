"""The closed form against its ODE, against high precision, and against a simulation."""

import diffrax
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vivax_jax as vx
from vivax_jax.radical_cure import survival

rc = vx.radical_cure
MECHANISMS = ("all_or_nothing", "leaky")
DAYS = np.array([28.0, 29, 60, 120, 180, 365])


def course(efficacy=0.7):
    return rc.Regimen("pq", needs_cyp2d6=True, efficacy=efficacy)


@pytest.mark.parametrize(
    ("mechanism", "expected"),
    [
        ("all_or_nothing", [0, 0.0102085649294, 0.233007443424, 0.423172027842, 0.523016757605, 0.714501171974]),
        ("leaky", [0, 0.0102692198382, 0.272224324447, 0.567228189649, 0.714882357941, 0.87519354159]),
    ],
)
def test_known_values(mechanism, expected):
    found = rc.cumulative_incidence(rc.Parameters(1 / 41, 1 / 365, mechanism=mechanism), course(), DAYS)
    np.testing.assert_allclose(found, expected, atol=1e-11)


@jax.jit
def solve_ode(carriers, relapse_rate, infection_rate, loss_rate, prophylaxis):
    """Carriers, people without hypnozoites and people who have recurred, from the day of treatment."""

    def flows(day, state, _):
        relapse, infection = jnp.where(day >= prophylaxis, jnp.array([relapse_rate, infection_rate]), 0)
        cleared, sick = loss_rate * state[0], jnp.array([relapse + infection, infection]) * state[:2]
        return jnp.array([-cleared - sick[0], cleared - sick[1], sick.sum()])

    steps = diffrax.ClipStepSizeController(diffrax.PIDController(1e-10, 1e-12), jump_ts=jnp.array([prophylaxis]))
    start, saved = jnp.array([carriers, 1 - carriers, 0]), diffrax.SaveAt(ts=DAYS)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(flows), diffrax.Tsit5(), 0.0, 365.0, 0.1, start, saveat=saved, stepsize_controller=steps
    )
    return solution.ys[:, 2]


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", MECHANISMS)
@given(
    relapse=st.floats(0, 0.1),
    infection=st.floats(0, 0.05),
    efficacy=st.floats(0, 1),
    poor=st.floats(0, 1),
    carriage=st.floats(30, 3000),
    prophylaxis=st.floats(1, 100),
)
def test_the_closed_form_solves_the_ode(mechanism, relapse, infection, efficacy, poor, carriage, prophylaxis):
    left = 1 - efficacy * (1 - poor)
    carriers, rate = (1.0, left * relapse) if mechanism == "leaky" else (left, relapse)
    parameters = rc.Parameters(relapse, infection, {}, carriage, poor, mechanism)
    found = rc.cumulative_incidence(parameters, course(efficacy), DAYS, prophylaxis_days=prophylaxis)
    np.testing.assert_allclose(found, solve_ode(carriers, rate, infection, 1 / carriage, prophylaxis), atol=1e-8)


@pytest.mark.parametrize(("relapse", "infection", "day"), [(1e-13, 1e-14, 29), (0.04, 1.0, 2000), (0.02, 0.003, 28.5)])
def test_a_day_keeps_its_precision_where_subtraction_fails(relapse, infection, day):
    with mpmath.workdps(60):
        loss = mpmath.mpf(1) / 383
        relapsing = 0.5 * mpmath.exp(-28 * loss) * relapse / (relapse + loss)

        def free(time):
            days = mpmath.mpf(max(time - 28, 0))
            return mpmath.exp(-infection * days) * (1 - relapsing + relapsing * mpmath.exp(-(relapse + loss) * days))

        expected = float(mpmath.log(free(day - 1) - free(day)))
    curve = survival.curve(relapse, infection, 0.5, 28.0, survival.Assumptions(383.0, 0.0, False))
    assert survival.log_recurrence(curve, day - 1.0, float(day), True) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_simulated_patients_follow_the_closed_form(mechanism):
    parameters = rc.Parameters(1 / 41, 1 / 365, poor_metaboliser_fraction=0.2, mechanism=mechanism)
    keys, size = ["none", "pq_7_14d", "tq_7.5", "magic_bullet"], 20_000
    arms = pd.DataFrame({"study": "a", "regimen": keys, "enrolled": size, "day": 365})
    patients = rc.simulate(parameters, arms, seed=0)
    for key, arm in patients.groupby("regimen"):
        expected = np.asarray(rc.cumulative_incidence(parameters, key, DAYS))
        counts = np.array([(arm["event"] * (arm["time"] <= day)).sum() for day in DAYS])
        lower, upper = stats.binom.interval(0.9999, size, expected)
        assert ((lower <= counts) & (counts <= upper)).all(), key
    causes = (
        patients[patients["event"] == 1].groupby("regimen")["cause"].apply(lambda cause: np.mean(cause == "relapse"))
    )
    assert set(patients["cause"]) == {"relapse", "new_infection", "censored"}, "as in the washout models"
    assert causes["magic_bullet"] == 0
    exit_rate = 1 / 41 + 1 / 365 + 1 / 383
    relapsed = np.exp(-28 / 383) / 41 / exit_rate * -np.expm1(-exit_rate * 337)
    recurred = float(rc.cumulative_incidence(parameters, "none", DAYS)[-1])
    assert causes["none"] == pytest.approx(relapsed / recurred, abs=0.012)


def test_a_simulated_patient_depends_on_the_seed_and_position_alone():
    def patients(enrolled, seed):
        arms = pd.DataFrame({"study": ["a"], "regimen": "none", "enrolled": enrolled, "day": 200})
        return rc.simulate(rc.Parameters(0.02, 0.0), arms, seed=seed)

    assert patients(50, 1)[:20].equals(patients(20, 1))
    assert not patients(20, 2).equals(patients(20, 1))


def test_simulated_patients_are_a_table_that_can_be_fitted():
    arms = pd.DataFrame({"study": "a", "regimen": ["none", "new"], "enrolled": 50, "day": 200.5, "drug": "AL"})
    options = {"regimens": [rc.Regimen("new", needs_cyp2d6=False, efficacy=0.5)], "prophylaxis_days": {"AL": 10}}
    patients = rc.simulate(rc.Parameters(0.05, 0.001), arms, seed=0, **options)
    counts = rc.read_trials(patients, **options).exclusions().loc["a"]
    assert (counts["patients_kept"], counts["events_kept"]) == (100, patients["event"].sum())
    assert 10 < patients["time"].min() < 28
    assert patients["time"].max() == 200
