import importlib

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import vivax_jax as vx
from tests.cohort.cases import reference_parameters, small_cohort
from vivax_jax.cohort import Cohort, Parameters, fit, log_likelihood, proper_priors, simulate
from vivax_jax.cohort.model import specify
from vivax_jax.cohort.posterior import Problem
from vivax_jax.cohort.quantities import quantities
from vivax_jax.inference.target import find_mode

fitting = importlib.import_module("vivax_jax.cohort.fit")

POINT = {
    "activation_rate": 1 / 171,
    "sporozoites_per_bite": 6.9,
    "bite_rates": np.array([0.57, 1.1]) / 365,
    "clinical_probability_oldest": 0.4,
    "immunity_shape": 1.5,
}


def test_the_model_is_the_papers_priors_and_the_powered_likelihood_inside_a_users_own():
    def users_model():
        with numpyro.handlers.scope(prefix="camp"):
            parameters = vx.cohort.model(small_cohort(), likelihood_power=0.5, terms=20)
        numpyro.sample("survey", dist.Normal(1 / parameters.parasite.activation_rate, 10), obs=180)

    found, _ = log_density(users_model, (), {}, {f"camp/{name}": value for name, value in POINT.items()})
    priors = stats.norm(0, 0.7).logpdf(np.log(0.4 / 0.6)) - np.log(0.4 * 0.6) + stats.lognorm(0.6).logpdf(1.5)
    likelihood = log_likelihood(reference_parameters(), small_cohort(), terms=20).sum()
    assert found == pytest.approx(priors + 0.5 * likelihood + stats.norm(171, 10).logpdf(180))


def test_options_fix_or_free_each_extension():
    options = {"exposure_shape": 2.0, "batch_shape": "estimate", "infant_exposure": "estimate", "terms": 20}
    model = numpyro.handlers.substitute(vx.cohort.model, vx.cohort.initial_values(small_cohort()))
    with numpyro.handlers.trace() as sites:
        parameters = model(small_cohort(), **options)
    assert set(sites) == {*POINT, "batch_shape", "infant_exposure", "histories"}
    assert (parameters.exposure_shape, parameters.infant_exposure) == (2.0, 0.5)
    assert model(small_cohort(), immunity=False, **options).clinical_probability_oldest == 1


def test_reported_quantities_match_table_c1_at_its_medians():
    found = quantities(reference_parameters(), small_cohort(), ["immunity_shape"])
    published = {
        "half_life_days": (118, 0.6),
        "activation_probability_14_days": (0.08, 0.005),
        "activation_probability_168_days": (0.63, 0.005),
        "primary_probability": (0.80, 0.006),
        "relapses_per_primary": (3.4, 0.05),
    }
    for name, (value, rounding) in published.items():
        assert found[name] == pytest.approx(value, abs=rounding)
    np.testing.assert_allclose(found["bites_per_year"], [0.57 * 5.1 / 4, 1.1 * 4.6 / 6])
    assert "immunity_shape" in found
    assert "exposure_shape" not in found


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_a_fit_from_too_short_a_series_is_corrected_and_matches_numerical_integration(sampler, monkeypatch):
    """Tight priors leave the bite rate alone free, so the posterior is a curve that can be integrated."""
    parasite = vx.Hypnozoites(1 / 60, 20)
    design = Cohort.from_states(["N" * 10] * 12, [5] * 12)
    cohort = simulate(Parameters(parasite, 1.5 / 365), design, seed=0)
    priors = {
        "activation_rate": dist.LogNormal(np.log(1 / 60), 1e-3),
        "sporozoites_per_bite": dist.LogNormal(np.log(20), 1e-3),
    }
    monkeypatch.setattr(fitting, "default_terms", lambda cohort: 12)
    monkeypatch.setattr(Problem, "terms_near_mode", lambda self, terms, mode, sampling: terms)
    posterior = fit(cohort, priors=priors, likelihood_power=0.8, chains=2, draws=1500, sampler=sampler)
    assert posterior.settings["terms"] > 12
    assert "immunity_shape" not in posterior.summary().index, "everyone is of one age"

    rates = np.linspace(0.01, 8, 800) / 365
    curve = np.array([log_likelihood(Parameters(parasite, rate), cohort, terms=56) for rate in rates])
    cumulative = np.cumsum(np.exp(0.8 * curve.sum(axis=1)))
    draws = posterior.tree["posterior"]["bite_rates"].to_numpy()[..., 0]
    law = lambda rate: np.interp(rate, rates + 0.005 / 365, cumulative / cumulative[-1])  # noqa: E731
    assert stats.kstest(draws[:, ::4].ravel(), law).pvalue > 1e-3

    last = posterior.tree["posterior"].to_dataset().isel(chain=1, draw=-1)
    at_last = Parameters(vx.Hypnozoites(last.activation_rate.item(), last.sporozoites_per_bite.item()), draws[1, -1])
    kept = posterior.tree["log_likelihood"]["histories"][1, -1]
    np.testing.assert_allclose(kept, log_likelihood(at_last, cohort, terms=56), rtol=0, atol=1e-3)


@pytest.mark.slow
def test_a_fit_to_people_enrolled_while_ill_says_once_that_its_model_does_not_hold():
    ill = Cohort.from_states(["CMNNNNNNNN", "MMCMNNNCMN", "MCMNNNNNNN"] * 4, [5] * 12)
    with pytest.warns(vx.ResultWarning) as caught:
        posterior = fit(ill, priors=proper_priors(), chains=2, draws=25)
    for said in ([str(each.message) for each in caught], posterior.diagnostics()["warnings"]):
        assert sum("chosen for being ill" in each for each in said) == 1


@pytest.mark.slow
def test_a_prior_that_the_data_contradict_is_named_in_a_batch_too():
    cohort = Cohort.from_states(["NCMNNNNNCM", "NNCMNNNCMN", "NNNNNCMNNN"] * 4, [5] * 12)
    priors = proper_priors() | {"bite_rates": dist.LogNormal(np.log(0.01 / 365), 0.5)}
    with pytest.warns(vx.ResultWarning):
        batch = vx.fit_batch(fit, [cohort], priors=priors, chains=2, draws=25)
    lower, upper = stats.lognorm(0.5, scale=0.01 / 365).interval(0.95)
    said = batch.table("fits")["message"].item()
    finding = said.partition("The posterior of bite_rates[0]")[2].partition(". ")[0]
    assert finding.endswith(f"lies above its prior's 95% range of {lower:.3g} to {upper:.3g}")


@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_a_person_who_was_never_observed_has_log_likelihoods_that_arviz_accepts():
    cohort = Cohort.from_states(["MMMMMMMMMM", "NNCMNNNCMN", "NNNNNNNNNN"] * 4, [5] * 12)
    kept = fit(cohort, priors=proper_priors(), chains=2, draws=25).tree["log_likelihood"]["histories"]
    assert tuple(kept["person"].to_numpy()) == cohort.ids
    np.testing.assert_allclose(kept.sel(person="1"), 0, atol=1e-10)
    assert len(np.unique(kept.sel(person="1"))) == 50


@pytest.mark.slow
def test_flat_priors_on_too_little_data_are_refused():
    with pytest.raises(vx.InputError, match=r"without a peak.*proper_priors"):
        fit(small_cohort(["NNCNNNNNNN", "NNNNNNNNNN"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cohort": small_cohort(["NNNNNMMNNN"])}, "no episodes"),
        ({"hypnozoite_fraction": 1.4}, "hypnozoite_fraction must be above 0 and below 1"),
        ({"likelihood_power": 0}, "likelihood_power must be positive"),
        ({"exposure_shape": -1}, "exposure_shape must be positive"),
        ({"batch_shape": "free"}, "batch_shape must be a number or 'estimate'"),
        ({"priors": proper_priors() | {"exposure_shape": dist.Exponential(1)}}, "this fit estimates only"),
        ({"exposure_shape": True}, "exposure_shape must be a number or 'estimate'"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": jax.random.key(0)}, "seed must be a whole number"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"chains": 0}, "chains must be a whole number"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        fit(**{"cohort": small_cohort()} | options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "truth"), [("exposure_shape", 0.5), ("batch_shape", 0.3), ("infant_exposure", 0.25)])
def test_each_extension_is_recovered_from_a_large_simulated_cohort(name, truth):
    """By the mode and its curvature, which at this size stand in for the posterior."""
    ages = np.linspace(0.1, 6, 4000)
    design = Cohort.from_states(["N" * 5] * len(ages), ages, window_days=60)
    cohort = simulate(reference_parameters(bite_rates=0.6 / 365, **{name: truth}), design, seed=0)
    target = Problem(cohort, specify(cohort, 0.4, proper_priors(), **{name: "estimate"}), 1, False).target(20)
    mode = find_mode(target)
    near = target.sites(mode.position + np.random.default_rng(0).standard_normal((4000, 6)) @ mode.scale.T)[0]
    lower, upper = np.quantile(near[name], [0.005, 0.995])
    assert lower < truth < upper < 1
