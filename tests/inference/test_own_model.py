"""A user's own NumPyro model, against posteriors that are known in closed form."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer import MCMC, NUTS
from scipy import stats

import vivax_jax as vx
from tests.compilation import no_compilation

COUNTS = np.array([3, 0, 5, 2, 4])
SCALE = 1.0


def poisson(counts):
    rate = numpyro.sample("relapse_rate", dist.Gamma(2, 1))
    numpyro.deterministic("table", SCALE * rate * jnp.ones((2, 3)))
    numpyro.factor("no_observation", 0.0)
    with numpyro.plate("people", len(counts)):
        numpyro.sample("counts", dist.Poisson(rate), obs=counts)


@pytest.fixture(scope="module")
def posterior():
    return vx.fit(poisson, COUNTS)


def test_the_draws_follow_the_conjugate_posterior(posterior):
    draws = posterior.tree["posterior"]["relapse_rate"].to_numpy()
    assert stats.kstest(draws[:, ::3].ravel(), stats.gamma(16, scale=1 / 6).cdf).pvalue > 0.01
    summary = posterior.summary()
    assert summary.loc["table[1, 2]", "median"] == pytest.approx(summary.loc["relapse_rate", "median"])
    likelihoods = posterior.tree["log_likelihood"].data_vars
    assert list(likelihoods) == ["counts"]
    np.testing.assert_allclose(likelihoods["counts"], stats.poisson(draws[..., None]).logpmf(COUNTS))


def test_it_saves_loads_and_plots_without_our_units(posterior, tmp_path):
    posterior.save(tmp_path / "own.nc")
    loaded = vx.load(tmp_path / "own.nc")
    assert loaded.summary().equals(posterior.summary())
    for figure in (loaded.plot_trace(), loaded.plot_pairs(["relapse_rate", "table[0, 0]"])):
        words = " ".join(each.get_text() for each in figure.findobj(lambda artist: hasattr(artist, "get_text")))
        assert "relapse_rate" in words
        assert "per day" not in words


def test_a_batch_compiles_nothing_new_and_has_each_fit(posterior):
    with no_compilation():
        batch = vx.fit_batch(functools.partial(vx.fit, poisson), {"a": COUNTS, "b": 10 * COUNTS})
    medians = batch.summary().xs("relapse_rate", level="quantity")["median"]
    np.testing.assert_allclose(medians, stats.gamma([16, 142], scale=1 / 6).median(), rtol=0.03)


def test_a_global_that_has_changed_is_seen_by_the_next_fit_and_by_a_checkpoint(posterior, monkeypatch, tmp_path):
    kept = vx.fit(poisson, COUNTS, checkpoint=tmp_path)
    assert vx.fit(poisson, COUNTS, checkpoint=tmp_path).summary().equals(kept.summary())
    with pytest.raises(vx.InputError, match="other data"):
        vx.fit(poisson, COUNTS + 1, checkpoint=tmp_path)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    with pytest.raises(vx.InputError, match="other settings"):
        vx.fit(poisson, COUNTS, checkpoint=tmp_path)
    medians = vx.fit(poisson, COUNTS).summary()["median"]
    assert medians["table[0, 0]"] == pytest.approx(2 * medians["relapse_rate"])


@pytest.mark.slow
def test_a_hierarchy_without_a_peak_that_needs_its_data_as_numbers_is_sampled_by_nuts():
    def model(group, values):
        scale = numpyro.sample("scale", dist.HalfNormal(1))
        effects = numpyro.sample("scope/effects", dist.Normal(0, scale).expand([len(np.unique(group))]))
        numpyro.sample("values", dist.Normal(effects[group], 1), obs=values)

    values = np.array([-1.5, 0.4, 0.9, 1.8, -0.2, -1.1])
    with pytest.warns(vx.ResultWarning):
        found = vx.fit(model, np.arange(6), values, chains=2, draws=300)
    scales = np.linspace(0, 5, 501)
    weights = stats.norm.pdf(scales) * stats.norm(0, np.hypot(scales, 1)[:, None]).pdf(values).prod(axis=1)
    assert found.summary().loc["scale", "median"] == pytest.approx(
        np.interp(0.5, weights.cumsum() / weights.sum(), scales), abs=0.25
    )
    assert "scope.effects[5]" in found.summary().index


def test_data_may_be_given_by_name_and_as_a_series():
    def model(values):
        numpyro.sample("values", dist.Normal(numpyro.sample("mean", dist.Normal())), obs=values)

    assert vx.fit(model, values=pd.Series(COUNTS)).summary().loc["mean", "median"] == pytest.approx(14 / 6, abs=0.04)


def _observing(make):
    return lambda: make(numpyro.sample("x", dist.Normal()))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: numpyro.sample("z", dist.Bernoulli(0.5)), {}, "'z' is a discrete unknown"),
        (lambda: None, {}, "no unknown"),
        (
            _observing(lambda x: numpyro.factor("f", jnp.array([0, np.nan]) + x)),
            {},
            r"'f' is nan .* 1 of its 2 .*\[1\]",
        ),
        (_observing(lambda x: numpyro.factor("f", x if x > 0 else 0)), {}, "cannot trace"),
        (_observing(lambda x: None), {"start": {"y": 1}}, "name in start"),
        (_observing(lambda x: numpyro.factor("f", jnp.sqrt(0 * x))), {"sampler": "nuts"}, "gradient is not finite"),
        (
            _observing(lambda x: numpyro.sample("t", vx.radical_cure.FirstRecurrence(0.02, 0.001, 5 + x), obs=(50, 1))),
            {},
            "efficacy must be from 0 to 1",
        ),
        (_observing(lambda x: None), {"start": {"x": [1, 2]}}, "must be one number"),
        (_observing(lambda x: numpyro.sample("y", dist.Normal(x), obs=1.0, obs_mask=True)), {}, "handlers.mask"),
        (COUNTS, {}, "must be a NumPyro model"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_told_why(model, options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.fit(model, **options)


@pytest.mark.slow
def test_a_run_of_numpyros_driver_is_wrapped(tmp_path):
    mcmc = MCMC(NUTS(poisson), num_warmup=100, num_samples=50, progress_bar=False)
    with pytest.raises(vx.InputError, match="has been run"):
        vx.Posterior.from_numpyro(mcmc)
    mcmc.run(jax.random.key(0), COUNTS)
    vx.Posterior.from_numpyro(mcmc).save(tmp_path / "run.nc")
    loaded = vx.load(tmp_path / "run.nc")
    assert loaded.summary().loc["relapse_rate", "median"] == np.median(mcmc.get_samples()["relapse_rate"])
    assert loaded.tree["log_likelihood"]["counts"].shape == (1, 50, 5)
    assert "worth only" in " ".join(loaded.diagnostics()["warnings"])


def test_a_bare_tree_is_a_posterior(tmp_path):
    draws = np.random.default_rng(0).normal([[[0]], [[5]]], size=(2, 4, 300))
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"b": (("site", "chain", "draw"), draws)})})
    vx.Posterior(tree).save(tmp_path / "bare.nc")
    loaded = vx.load(tmp_path / "bare.nc")
    assert loaded.summary()["median"].to_dict() == {"b[0]": np.median(draws[0]), "b[1]": np.median(draws[1])}
    assert loaded.diagnostics()["sampler"] == "unknown"
    assert loaded.plot_pairs().axes
    assert not tree.attrs
    with pytest.raises(vx.InputError, match="group 'posterior'"):
        vx.Posterior(xr.DataTree())
