"""The trials analysed by Stadler et al. 2022."""

import numpy as np
import pytest

import vivax_jax as vx
from tests.washout.cases import KNOWN, as_published, public_trial, quietly

ANALYSES = {
    "thailand_first": ("thailand_myanmar", 1),
    "thailand_two": ("thailand_myanmar", 2),
    "png_pooled": ("png", 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN["fits"])
def test_the_likelihood_at_the_published_estimates(name):
    known, (folder, episodes) = KNOWN["fits"][name], ANALYSES[name[:-2]]
    found = -float(
        vx.washout.log_likelihood(as_published(known["published"]), public_trial(folder), episodes=episodes).sum()
    )
    assert found == pytest.approx(known["nll"], abs=1e-3)
    assert found == pytest.approx(known["published_nll"], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN["variants"])
def test_other_groups_windows_and_stiff_rates(name):
    known, trial = KNOWN["variants"][name], public_trial("thailand_myanmar")
    point = quietly(as_published, known["parameters"])  # the stiffest is implausible on purpose
    found = -float(vx.washout.log_likelihood(point, trial, **known["options"]).sum())
    assert found == pytest.approx(known["nll"], abs=1e-3)


@pytest.mark.slow
def test_the_ode_copes_with_the_published_wide_washout_and_with_618_relapses_a_day():
    wide, stiff = KNOWN["fits"]["thailand_two-4"], KNOWN["variants"]["top_rate_618_per_day"]
    for values, expected in ((wide["published"], wide["nll"]), (stiff["parameters"], stiff["nll"])):
        found = -float(
            vx.washout.log_likelihood(as_published(values), public_trial("thailand_myanmar"), method="ode").sum()
        )
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ANALYSES)
def test_default_searches_reach_the_best_fits(analysis):
    folder, episodes = ANALYSES[analysis]
    options = {"episodes": episodes, "infection_by_site": folder != "png"}
    for model, seed in ((1, 0), (1, 1), (1, 2), (1, 3), (2, 0), (2, 1), (3, 0), (4, 0)):
        known = KNOWN["fits"][f"{analysis}-{model}"]
        estimate = quietly(vx.washout.maximum_likelihood, public_trial(folder), model=model, seed=seed, **options)
        assert -estimate.log_likelihood == pytest.approx(known["best_nll"], abs=1e-3)
        assert estimate.aic == pytest.approx(known["best_aic"], abs=2e-3)
        status = estimate.summary()["status"]
        assert status[status != "ok"].to_dict() == dict.fromkeys(known["on_bound"], "on lower bound")
        assert len(estimate.diagnostics()["warnings"]) == len(known["on_bound"])


@pytest.mark.slow
def test_standard_errors_match_an_independent_hessian():
    with pytest.warns(vx.ResultWarning, match=r"washout_log_sd\[DP\] is on its lower bound of 0.05"):
        errors = vx.washout.maximum_likelihood(public_trial("thailand_myanmar")).summary()["standard_error"]
    rows = ["washout_log_mean[AS]", "washout_log_mean[DP]", "relapse_log_mean", "relapse_log_sd", "relapse_decay"]
    np.testing.assert_allclose(errors[rows], [0.03532, 0.06054, 0.1855, 0.2129, 0.00242], rtol=2e-3)
