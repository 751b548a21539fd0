import json
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.surveillance import plain
from vivax_jax.surveillance import equations
from vivax_jax.surveillance.equations import Rates

steady_state = vx.surveillance.steady_state
REFERENCE = json.loads(Path(__file__).with_name("steady_states.json").read_text())["steady_states"]
RATES, START = Rates(*plain.RATES.values()), np.array([0.02, 0.005, 0.03])
SHARES = st.floats(0, 0.95)
under_force = jax.jit(equations.under_force)


@pytest.mark.parametrize("case", REFERENCE)
def test_the_steady_state_is_that_of_vivaxmodelr(case):
    found = steady_state(**case["inputs"])
    for name in case.keys() - {"inputs"}:
        assert found[name] == pytest.approx(case[name], rel=1e-6)


@jax.jit
def by_diffrax(start, transmission_rate, imported, rates, days):
    """The state at the end, and its mean."""

    def change(_, values, __):
        force = transmission_rate * (values[0] + values[1]) + imported
        return jnp.concatenate([jnp.array(plain.slopes(values, force, *rates)), values[:3] / days])

    control = diffrax.PIDController(rtol=1e-11, atol=1e-16)
    values = diffrax.diffeqsolve(
        diffrax.ODETerm(change), diffrax.Tsit5(), 0, days, 0.1, jnp.pad(start, (0, 3)), stepsize_controller=control
    ).ys[0]
    return values[:3], values[3:]


@given(st.floats(-14, -3), SHARES, SHARES, st.floats(1 / 300, 1 / 25))
def test_both_kernels_match_diffrax(log_force, treated, cure, relapse):
    rates, days = Rates(relapse, 1 / 223, 1 / 60, treated, cure), np.array([31.0, 28, 7])
    forces, state = np.exp(log_force) * np.array([1, 0.2, 0.6]), START
    for force, length, mean, end in zip(
        forces, days, *(each.T for each in under_force(START, forces, rates, days)), strict=True
    ):
        state, expected = by_diffrax(np.asarray(state), 0.0, force, rates, length)
        np.testing.assert_allclose([end, mean], [state, expected], rtol=2e-5)
    state, totals = jax.jit(equations.under_transmission)(START, 0.03, forces[0], rates, 31.0)
    end, mean = by_diffrax(START, 0.03, forces[0], rates, 31.0)
    np.testing.assert_allclose(
        [*state, *totals[1:] / 31], [*end, relapse * mean[2], mean[:2].sum(), mean[::2].sum()], rtol=2e-5
    )


@given(st.floats(1, 500), SHARES, SHARES, st.floats(0, 0.1))
def test_a_steady_state_stays_and_its_r_c_is_the_next_generation(incidence, treated, cure, imported):
    found = steady_state(incidence, treated=treated, radical_cure=cure, reported=0.5, imported_share=imported)
    rates, force = RATES._replace(treated=treated, radical_cure=cure), found["force_of_infection_per_year"] / 365
    state = np.asarray(equations.equilibrium(force, rates))
    assert plain.slopes(state, force, *rates) == pytest.approx([0, 0, 0], abs=1e-14)
    assert [state[:2].sum(), state[::2].sum()] == pytest.approx(found[["prevalence", "carrier_share"]].tolist())
    assert found["r_c"] == pytest.approx(found["transmission_rate"] * plain.r_c_per_rate(*rates))


def test_the_kernel_has_gradients_and_lowers_for_cuda():
    def total(values):
        return under_force(START, values[0] * np.arange(1, 4), Rates(*values[1:]), np.full(3, 30.0))[0].sum()

    point, steps = np.array([1e-3, *RATES]), 1e-7 * np.eye(6)
    np.testing.assert_allclose(
        jax.grad(total)(point), [(total(point + each) - total(point - each)) / 2e-7 for each in steps], rtol=1e-5
    )
    for function in (
        jax.grad(total),
        lambda values: equations.under_transmission(START, 0.02, 0, Rates(*values[1:]), 30),
    ):
        assert "stablehlo" in jax.jit(jax.vmap(function)).trace(steps).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("incidence", "changes", "message"),
    [
        (5000, {}, "more cases than the population could give.*the most is 4,345"),
        (100, {"imported_share": 0.7}, r"at most 4\d% can be imported"),
        (100, {"treated": 30}, "treated must be from 0 to 1"),
        (100, {"treated": 1}, "treated cannot be 1"),
        (100, {"reported": 0}, "reported cannot be 0"),
        (100, {"radical_cure": "tq5"}, "unknown regimen"),
        (0, {}, "incidence_per_1000 must be positive"),
    ],
)
def test_an_impossible_steady_state_is_refused(incidence, changes, message):
    with pytest.raises(vx.InputError, match=message):
        steady_state(incidence, **plain.ASSUMED | changes)
