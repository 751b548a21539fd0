import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.stats import chi2

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from tests.washout.cases import ARMS, TRUTH, parameters, quietly, simulated_fit, simulated_table, simulated_trial
from vivax_jax.washout.data import make_trial
from vivax_jax.washout.model import specify
from vivax_jax.washout.plots import fitted_curves

TRUE_ROWS = np.array([np.log(value) if name == "relapse_rate" else value for name, value in TRUTH.items()])


@pytest.mark.slow
def test_model_4_recovers_the_truth_and_reports_its_own_likelihood():
    estimate = simulated_fit(4)
    summary = estimate.summary()
    assert estimate.diagnostics()["warnings"] == []
    assert (np.abs(summary["estimate"] - TRUE_ROWS) < 3 * summary["standard_error"]).all()
    again = float(vx.washout.log_likelihood(vx.washout.fitted_parameters(estimate), simulated_trial()).sum())
    assert estimate.log_likelihood == pytest.approx(again, abs=1e-6)
    assert estimate.log_likelihood > vx.washout.log_likelihood(parameters(), simulated_trial()).sum()
    assert estimate.aic == pytest.approx(12 - 2 * again)


@pytest.mark.slow
def test_bootstrap_errors_are_near_those_of_the_curvature_and_survive_saving(tmp_path):
    with pytest.warns(vx.ResultWarning, match="60 bootstrap refits give only rough"):
        estimate = vx.washout.maximum_likelihood(simulated_trial(), bootstrap=60)
    ratios = estimate.summary()["standard_error"] / simulated_fit(4).summary()["standard_error"]
    assert ratios.between(0.65, 1.5).all()
    estimate.save(tmp_path / "fit.nc")
    loaded = vx.load(tmp_path / "fit.nc")
    assert (loaded.aic, loaded.settings["bootstrap"], len(loaded.table("bootstrap"))) == (estimate.aic, 60, 60)
    pd.testing.assert_frame_equal(loaded.summary(), estimate.summary())


def test_comparison_halves_the_p_value_of_a_parameter_on_the_boundary():
    table = vx.washout.compare([simulated_fit(3), simulated_fit(4)])
    statistic = 2 * table["log_likelihood"].diff()[4]
    assert table.loc[4, "p_decay"] == pytest.approx(chi2.sf(statistic, 1) / 2, rel=1e-9, abs=0)
    assert table["p_heterogeneity"].isna().all()
    assert table["delta_aic"].tolist() == pytest.approx([statistic - 2, 0])


def test_fits_to_other_observations_are_not_compared_or_plotted():
    renamed = vx.washout.read_recurrences(simulated_table().assign(site="B"))
    with pytest.raises(vx.InputError, match="different observations"):
        vx.washout.compare([simulated_fit(4), vx.washout.maximum_likelihood(renamed, starts=4)])
    with pytest.raises(vx.InputError, match="another table"):
        vx.washout.plot_fit(simulated_fit(4), renamed)


def test_fitted_curves_follow_the_patients_of_each_panel():
    trial, days = make_trial(simulated_trial(), 2, 1.0, None), np.array([30.0, 45.0])
    curves = fitted_curves(simulated_fit(4), simulated_trial(), trial, days)
    many = vx.washout.simulate(
        vx.washout.fitted_parameters(simulated_fit(4)), ARMS[:1].assign(patients=20_000), days=230
    )
    many = many[many["id"].isin(many["id"][(many["episode"] == 1) & (many["time"] <= 180)])]
    assert (curves[2, 0] < curves[1, 0] - 0.04).all()
    second = many["time"][many["episode"] == 2]
    np.testing.assert_allclose(curves[2, 0], [(second > day).mean() for day in days], atol=0.03)
    figure = vx.washout.plot_fit([simulated_fit(3), simulated_fit(4)], simulated_trial())
    assert len(figure.axes) == 4
    assert "95% confidence interval" in assert_fit_to_print(figure)
    assert "relapse rate (fit 2)" in assert_fit_to_print(vx.washout.plot_fit([simulated_fit(4)] * 2, simulated_trial()))


@pytest.mark.slow
def test_what_the_data_cannot_identify_is_named():
    """Site B has only radical cure and so no relapse rate; C has none, so its two rates are confounded."""
    arms = pd.DataFrame({"site": list("AABC"), "drug": "CQ", "radical_cure": [0, 1, 1, 0], "patients": 300})
    table = vx.washout.simulate(parameters(relapse_log_sd=0, relapse_decay=0), arms, days=90)
    table.loc[len(table)] = [0, "A", "untried", 0, 1, 0, 0, "", 0]
    with pytest.warns(vx.ResultWarning, match=r"cannot identify .*infection_rate\[C\], relapse_rate\[C\]"):
        estimate = vx.washout.maximum_likelihood(vx.washout.read_recurrences(table), model=1, relapse_by_site=True)
    summary = estimate.summary()
    loose = ["washout_log_mean[untried]", "washout_log_sd[untried]", "infection_rate[C]", "relapse_rate[C]"]
    assert list(summary.index[summary["status"] != "ok"]) == loose
    assert summary.loc[loose, ["standard_error", "lower", "upper"]].isna().all(axis=None)
    assert "relapse_rate[B]" not in summary.index
    assert vx.washout.fitted_parameters(estimate).relapse_rate["A"] == pytest.approx(0.04, rel=0.25)

    options = {"episodes": 2, "infection_by_site": True, "risk_groups": 10, "window_days": 1, "visits": None}
    pooled = specify(vx.washout.read_recurrences(table), model=1, relapse_by_site=False, **options)
    assert not pooled.confounded().any()


@pytest.mark.slow
def test_the_posterior_agrees_with_the_likelihood_and_heeds_a_prior():
    priors = {"washout_log_sd": dist.Uniform(0.299, 0.301)}
    posterior = quietly(vx.washout.fit, simulated_trial(), priors=priors, chains=2, draws=150, warmup=50)
    summary, estimates = posterior.summary(), simulated_fit(4).summary()
    assert list(summary.index) == list(estimates.index)
    assert 0.299 < summary.loc["washout_log_sd[CQ]", "median"] < 0.301
    others = summary.index.drop("washout_log_sd[CQ]")
    assert (np.abs(summary["median"] - estimates["estimate"]) < 1.5 * estimates["standard_error"])[others].all()
    draw = posterior.tree["posterior"].isel(chain=1, draw=7)
    point = vx.washout.Parameters(**{name: draw[name].item() for name in TRUTH})
    recorded = posterior.tree["log_likelihood"]["recurrences"][1, 7]
    np.testing.assert_allclose(recorded, vx.washout.log_likelihood(point, simulated_trial()), atol=1e-10)
    assert vx.washout.fitted_parameters(posterior).relapse_rate == pytest.approx(0.04, rel=0.5)


@pytest.mark.slow
def test_a_prior_that_the_data_contradict_is_named():
    priors = {"washout_log_sd": dist.Uniform(0.299, 0.301), "infection_rate": dist.LogNormal(np.log(2e-4), 0.3)}
    posterior = quietly(vx.washout.fit, simulated_trial(), priors=priors, chains=2, draws=150, warmup=50)
    said = posterior.diagnostics()["warnings"][0]
    assert said.startswith("The posterior of infection_rate[A]")
    assert "lies above its prior's 95% range of 0.000111 to 0.00036" in said
    assert said.count("The posterior of") == 1


@pytest.mark.slow
def test_patients_who_were_lost_at_once_have_log_likelihoods_that_arviz_accepts():
    table = simulated_table().copy()
    for label, day in {9000: 0, 9001: 1}.items():
        table.loc[len(table)] = [label, "A", "CQ", 0, 1, day, 0, "censored", 0]
    posterior = quietly(vx.washout.fit, vx.washout.read_recurrences(table), model=2, chains=2, draws=25)
    kept = posterior.tree["log_likelihood"]["recurrences"]
    assert kept.sizes["patient"] == table["id"].nunique()
    for label in ("9000", "9001"):
        np.testing.assert_allclose(kept.sel(patient=label), 0, atol=1e-10)
        assert len(np.unique(kept.sel(patient=label))) == 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": 5}, "model must be"),
        ({"risk_groups": 1}, "risk_groups must be"),
        ({"starts": 0}, "starts must be"),
        ({"bootstrap": True}, "bootstrap must be"),
        ({"seed": -1}, "seed must be"),
        ({"relapse_by_site": "no"}, "relapse_by_site must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.washout.maximum_likelihood(simulated_trial(), **options)


def test_a_table_needs_reading_and_some_recurrences():
    with pytest.raises(vx.InputError, match=r"must come from vx.washout.read_recurrences"):
        vx.washout.maximum_likelihood(simulated_table())
    with pytest.raises(vx.InputError, match="no recurrences"):
        vx.washout.maximum_likelihood(
            vx.washout.read_recurrences(simulated_table().query("episode == 1").assign(event=0))
        )
