import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.community import Setting, eir_for_prevalence, equilibrium

# Printed by the authors' program: m, λ_M and the six states
PRINTED = {
    0.1: [0.928064, 0.0011275, 0.977815, 0.00731207, 0.00433277, 0.000198669, 0.000357779, 0.00998378],
    1: [3.31053, 0.00319983, 0.879239, 0.0638345, 0.0299429, 0.000508613, 0.00091595, 0.0255595],
    10: [18.6462, 0.00576698, 0.618806, 0.256763, 0.0856757, 0.000730482, 0.00131551, 0.0367091],
}


@pytest.mark.parametrize("eir", PRINTED)
def test_the_original_programs_equilibrium(eir):
    found = equilibrium(Setting(target_eir=eir))
    assert found.iloc[:8].tolist() == pytest.approx(PRINTED[eir], rel=1e-5)
    assert found["pcr_prevalence"] == pytest.approx(sum(PRINTED[eir][3:7]), rel=1e-5)


@settings(max_examples=10)
@given(st.floats(-4, 3), st.floats(0, 1), st.floats(0, 1), st.floats(0, 3), st.sampled_from([1, 4, 12]))
def test_shares_sum_to_one_and_treatment_flows_balance(power, coverage, efficacy, spread, broods):
    setting = Setting(
        target_eir=10**power,
        treatment_coverage=coverage,
        blood_stage_efficacy=efficacy,
        exposure_log_sd=spread,
        max_broods=broods,
    )
    found, death = equilibrium(setting), 1 / setting.mean_lifespan
    assert (found > -1e-14).all()
    assert found.iloc[2:8].sum() == pytest.approx(1, abs=1e-9)
    assert found["protected"] * (1 / 28 + death) == pytest.approx(found["under_treatment"], abs=1e-13)
    untreated, treated = found["untreated"] * (1 / 5 + death), found["under_treatment"] * (1 + death)
    assert untreated * coverage * efficacy == pytest.approx(treated * (1 - coverage), abs=1e-13)


def test_the_eir_for_a_prevalence_inverts_the_table():
    inverse = functools.partial(eir_for_prevalence, method="equilibrium")
    assert inverse(Setting(), sum(PRINTED[1][3:7])) == pytest.approx(1, rel=1e-5)
    assert inverse(Setting(), sum(PRINTED[0.1][4:7]), detection="lm") == pytest.approx(0.1, rel=1e-5)


@pytest.mark.parametrize(("prevalence", "message"), [(0.99, "out of reach"), (35, "as a fraction"), (np.nan, "nan")])
def test_an_impossible_prevalence_is_refused(prevalence, message):
    with pytest.raises(vx.InputError, match=message):
        eir_for_prevalence(Setting(max_broods=3), prevalence)
