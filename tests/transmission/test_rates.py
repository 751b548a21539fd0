import numpy as np
import pytest

from vivax_jax.transmission import Setting, rates

SETTING = Setting(population=1000, biting_rate=0.2, transmission_to_human=0.5, transmission_to_mosquito=0.25)


def test_shares_and_counts_give_the_same_rates():
    """There are 3,000 mosquitoes, of which 300 are infectious, and 400 people with blood-stage infection."""
    assert rates.inoculation_rate(SETTING, 3.0, 0.1) == pytest.approx(0.06)
    assert rates.force_of_infection(SETTING, 3.0, 0.1) == pytest.approx(0.03)
    assert rates.infections_in_step(SETTING, 300.0, 0.5) == pytest.approx(15)
    assert rates.infections_in_step(SETTING, 300.0, 0.5, shared_among=1000) == pytest.approx(0.015)
    assert rates.force_on_mosquitoes(SETTING, 0.4) == pytest.approx(0.02)
    assert rates.mosquito_infection_chance(SETTING, 400.0, 0.5) == pytest.approx(0.01)


def test_the_density_grows_by_births_less_deaths():
    days = np.linspace(0, 365, 3651)
    density = np.asarray(rates.mosquito_density(SETTING, days))
    growth = rates.birth_rate(SETTING, (days[1:] + days[:-1]) / 2) - SETTING.mosquito_death_rate
    np.testing.assert_allclose(np.diff(np.log(density)) / np.diff(days), growth, atol=1e-8)
    assert rates.peak_mosquito_density(SETTING) == pytest.approx(density.max())
