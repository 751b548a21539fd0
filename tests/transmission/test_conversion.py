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
        setting, found = drug_from_fit(fit, "pq_7", Setting(blood_only_fraction=0), draws=3)
    assert (setting.blood_only_fraction, found.tolist()) == (0.05, [0.977] * 3)


def eligible_by_simulation(youngest_days, least_activity):
    """A million people drawn as Table S7 of Ciavarella et al. 2025 describes them."""
    rng = np.random.default_rng(0)
    ages = rng.exponential(22.5, 10**6)
    ages = ages[ages < 80]
    female, first, second, pregnant = rng.random((4, len(ages))) < np.array([[0.5], [0.05], [0.05], [0.125]])
    genotype = np.where(female, first.astype(int) + second, 2 * first)
    activity = rng.normal(np.take([10.16, 4.6, 0.48], genotype), np.take([2.39, 1.67, 0.31], genotype))
    pregnant &= female & (ages > 16) & (ages < 45)
    return np.mean((365 * ages >= youngest_days) & (activity > least_activity) & ~pregnant)


@pytest.mark.parametrize(
    ("regimen", "own", "youngest_days", "least_activity", "poor"),
    [("tq_5", {}, 730, 7, 0), ("pq", {}, 180, 3, 0.05), ("tq_5", {"minimum_age_days": 16 * 365}, 16 * 365, 7, 0)],
)
def test_those_who_may_not_have_the_drug_do_not_get_it(regimen, own, youngest_days, least_activity, poor):
    fit = efficacy_fit(own=vx.radical_cure.regimen("tq_5", **own))
    barred = 1 - eligible_by_simulation(youngest_days, least_activity) * (1 - poor)
    assert drug_from_fit(fit, regimen, Setting())[0].blood_only_fraction == pytest.approx(barred, abs=0.002)
    setting = drug_from_fit(fit, regimen, Setting(unreached_fraction=[0.4, 1]), draws=2)[0]
    np.testing.assert_allclose(setting.blood_only_fraction, [0.6 * barred, 0], atol=0.002)
    assert drug_from_fit(fit, regimen, Setting(blood_only_fraction=0))[0].blood_only_fraction == poor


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
