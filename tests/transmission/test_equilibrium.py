import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.transmission import Setting, density_for_prevalence, equilibrium, threshold_density


def test_seasonal_reference():
    found = equilibrium(Setting([0.38, 0.25]))
    expected = [[0.70273, 0.21439, 0.74190], [0.40208, 0.24982, 0.43595]]
    np.testing.assert_allclose(found[["blood_stage", "liver_only", "peak_prevalence"]], expected, rtol=1e-4)
    assert found["peak_day"].tolist() == [177, 181]


def test_the_force_of_infection_and_the_eir_have_their_own_columns():
    """Without seasons, the share of mosquitoes that are infectious has a closed form."""
    year = equilibrium(Setting(0.38, seasonal_amplitude=0, transmission_to_human=0.4)).iloc[0]
    biting, death, sporogony = 80 / 365, 0.1, 1 / 12
    exposure = biting * 0.23 * year["blood_stage"]
    eir = 0.38 * 80 * exposure / (exposure + death) * sporogony / (sporogony + death)
    assert year["eir_per_year"] == pytest.approx(eir)
    assert year["force_of_infection_per_year"] == year["bites_per_year"] == pytest.approx(0.4 * eir)


def test_reference_without_seasons():
    setting = Setting(seasonal_amplitude=0)
    assert threshold_density(setting) == pytest.approx(0.175645, rel=1e-5)
    np.testing.assert_allclose(density_for_prevalence(setting, [0.1, 0.5, 0.9]), [0.1944, 0.3049, 0.6533], atol=5e-5)


@pytest.mark.slow
@example(0.5, 1.0, 0.0, 0.0)
@given(st.floats(1e-4, 0.999), st.floats(0, 1), st.floats(0, 0.02), st.floats(0, 30))
def test_the_density_gives_its_prevalence(prevalence, amplitude, activation, batch):
    setting = Setting(seasonal_amplitude=amplitude, activation_rate=activation, hypnozoites_per_bite=batch)
    density = density_for_prevalence(setting, prevalence)
    assert density > threshold_density(setting)
    found = equilibrium(dataclasses.replace(setting, mosquitoes_per_person=density))
    assert found["blood_stage"].item() == pytest.approx(prevalence, rel=1e-6)


def test_the_seasonal_threshold_parts_extinction_from_persistence():
    threshold = float(threshold_density(Setting()))
    assert 0 < equilibrium(Setting(1.0001 * threshold))["blood_stage"].item() < 1e-3
    with pytest.raises(
        vx.InputError, match=f"in draw 1, too low to sustain transmission: the threshold is {threshold:g}"
    ):
        equilibrium(Setting([0.38, 0.9999 * threshold]))


@pytest.mark.parametrize(
    ("setting", "prevalence", "message"),
    [
        ({}, 30, "30 is unreachable.*0.3 for 30%"),
        ({}, [0.5, 1], "1 is unreachable"),
        ({}, 0, "0 is unreachable"),
        ({}, np.nan, "nan is unreachable"),
        ({"transmission_to_human": 0}, 0.3, "Every prevalence is unreachable"),
        ({"recovery_rate": [0.01, 0.02]}, [0.1, 0.2, 0.3], "one for each draw"),
        ({"seasonal_amplitude": 1, "mosquito_death_rate": 0.9}, 0.3, "seasons are too sharp"),
    ],
)
def test_unreachable_prevalence(setting, prevalence, message):
    with pytest.raises(vx.InputError, match=message):
        density_for_prevalence(Setting(**setting), prevalence)


def test_the_density_and_its_gradient_lower_for_cuda():
    function = jax.jit(jax.value_and_grad(density_for_prevalence))
    assert "cusolver" in function.trace(Setting(), 0.3).lower(lowering_platforms=("cuda",)).as_text()
