import numpy as np
import pytest

import vivax_jax as vx
from tests.hypnozoites.fits import draws, small_fit
from tests.transmission.cases import efficacy_fit
from vivax_jax.transmission import Setting, drug_from_fit, equilibrium, setting_from_fit


def test_a_cohort_fit_gives_whole_draws_at_one_prevalence():
    fit, place = small_fit(), Setting(population=500, seasonal_amplitude=0.2)
    setting = setting_from_fit(fit, prevalence=0.3, setting=place, draws=20)
    pairs = dict(zip(draws(fit, "activation_rate"), 0.4 * draws(fit, "sporozoites_per_bite"), strict=True))
    np.testing.assert_allclose(setting.hypnozoites_per_bite, [pairs[rate] for rate in setting.activation_rate.tolist()])
    assert len(set(setting.activation_rate.tolist())) == 20
    assert (setting.hypnozoite_death_rate, setting.population, setting.seasonal_amplitude) == (0, 500, 0.2)
    np.testing.assert_allclose(equilibrium(setting)["blood_stage"], 0.3, rtol=1e-8)
    other = setting_from_fit(fit, prevalence=0.3, draws=20, seed=1)
    assert other.activation_rate.tolist() != setting.activation_rate.tolist()


@pytest.mark.parametrize(("fixed", "message"), [({"batch_shape": 3}, "geometric"), ({"exposure_shape": 1}, "alike")])
def test_what_a_cohort_fit_loses_is_said(fixed, message):
    with pytest.warns(vx.ResultWarning, match=message):
        setting_from_fit(small_fit(fixed=fixed), prevalence=0.3, draws=20)


def test_a_fits_doubts_are_passed_on():
    with pytest.warns(vx.ResultWarning, match="The cohort fit is doubtful"):
        setting_from_fit(small_fit(draws=20), prevalence=0.3, draws=20)


@pytest.mark.parametrize(("regimen", "blood_only"), [("pq", 0.1 + 0.05 * 0.7), ("tq_5", 0.1)])
def test_a_leaky_fit_gives_the_cut_in_the_relapse_rate_and_keeps_poor_metabolisers_apart(regimen, blood_only):
    fit, place = efficacy_fit(), Setting(blood_only_fraction=0.1, unreached_fraction=0.2)
    setting, found = drug_from_fit(fit, regimen, place, adherence=0.8, draws=1000)
    fitted = fit.tree["posterior"]["efficacy"].sel(regimen=regimen).to_numpy().ravel()
    np.testing.assert_allclose(np.sort(found), 0.8 * np.sort(fitted))
    assert (setting.blood_only_fraction, setting.unreached_fraction) == (pytest.approx(blood_only), 0.2)
    with pytest.warns(vx.ResultWarning, match="no uncertainty"):
        setting, found = drug_from_fit(fit, "pq_7", Setting(), draws=3)
    assert (setting.blood_only_fraction, found.tolist()) == (0.05, [0.977] * 3)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: drug_from_fit(efficacy_fit("all_or_nothing"), "pq", Setting()), "mechanism='leaky'"),
        (lambda: drug_from_fit(efficacy_fit(), "tq", Setting()), "one of 'pq', 'tq_5', 'pq_7'"),
        (lambda: drug_from_fit(efficacy_fit(), "pq", Setting(), adherence=2), "adherence must be from 0 to 1"),
        (lambda: drug_from_fit(small_fit(), "pq", Setting()), "vx.radical_cure.fit"),
        (lambda: setting_from_fit(efficacy_fit(), prevalence=0.3), "vx.cohort.fit"),
        (lambda: setting_from_fit(small_fit(), prevalence=0.3, draws=1001), "only 1,000 draws"),
        (lambda: setting_from_fit(small_fit(), prevalence=30), "unreachable"),
        (lambda: setting_from_fit(small_fit(), prevalence=0.3, setting=Setting([0.3, 0.4])), "give draws=2"),
    ],
)
def test_bad_input(convert, message):
    with pytest.raises(vx.InputError, match=message):
        convert()
