import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import vivax_jax as vx
from vivax_jax.inference import nuts
from vivax_jax.inference.diagnostics import bulk_ess
from vivax_jax.inference.nuts import Sampler, sample
from vivax_jax.inference.priors import describe, replace_priors, value_within
from vivax_jax.inference.target import Target, find_mode

COVARIANCE = np.array([[1e-4, 0.0297], [0.0297, 9.0]])
FLAT = dist.ImproperUniform(dist.constraints.positive, (), ())


def prior():
    numpyro.sample("pair", dist.MultivariateNormal(np.array([1.0, -2.0]), COVARIANCE))
    return numpyro.sample("rate", FLAT)


def model(count):
    """With a flat prior the rate is Gamma(count + 1, 2), if the Jacobian is right."""
    numpyro.sample("count", dist.Poisson(2 * prior()), obs=count)


@pytest.fixture(scope="module")
def target():
    return Target(model, prior, 6, {"pair": np.zeros(2), "rate": 1.0})


def run(target, chains=2, draws=1000, warmup=75):
    return sample(target, find_mode(target), Sampler(0, chains, draws, warmup, 0.8), lambda values: values)


def test_the_mode_and_its_curvature(target):
    mode = find_mode(target)
    assert mode.is_peak
    np.testing.assert_allclose(mode.position, [1, -2, np.log(7 / 2)], atol=1e-3)
    np.testing.assert_allclose((mode.scale @ mode.scale.T)[:2, :2], COVARIANCE, rtol=1e-4)


def test_an_improper_posterior_has_no_peak():
    assert not find_mode(Target(lambda _: prior(), prior, None, {"pair": np.zeros(2), "rate": 1.0})).is_peak


@pytest.mark.parametrize("warmup", [75, 300])
def test_draws_follow_a_known_posterior(target, warmup):
    found = run(target, draws=3000, warmup=warmup)
    laws = [stats.gamma(7, scale=0.5), stats.norm(1, 0.01), stats.norm(-2, 3)]
    for draws, law in zip([found.values["rate"], *np.moveaxis(found.values["pair"], -1, 0)], laws, strict=True):
        assert stats.kstest(draws[:, ::5].ravel(), law.cdf).pvalue > 1e-3
    assert 0.7 < found.statistics["acceptance_rate"].mean() < 0.95
    assert (np.ptp(found.statistics["step_size"], axis=1) == 0).all(), "tuning must stop with the warm-up"


def test_a_chain_does_not_depend_on_the_others_or_on_the_devices(target):
    """Three chains share one device here, and two have one each."""
    three, two = run(target, chains=3, draws=60), run(target, chains=2, draws=40)
    np.testing.assert_allclose(three.positions[:2, :40], two.positions, atol=1e-9)
    assert not np.allclose(two.positions[0], two.positions[1])


def test_sampling_goes_on_until_the_chains_have_mixed(target, monkeypatch, capsys):
    monkeypatch.setattr(nuts, "_DRAWS", (20, 40, 1000, 5000))
    found = sample(target, find_mode(target), Sampler(0, 2, None, 75, 0.8), lambda values: values, progress=True)
    assert found.values["rate"].shape == (2, 1000)
    assert bulk_ess(found.values["rate"]) >= 400
    assert "Sampling 2 chains" in capsys.readouterr().err


def test_the_sampler_lowers_for_cuda(target):
    mode, sampler = find_mode(target), Sampler(0, 1, 10, 10, 0.8)
    begin, advance = nuts._kernel(target, mode, sampler)
    whole = jax.jit(lambda start: advance(begin(start, 0), (mode.position, mode.scale, 6)))
    start = jax.tree.map(lambda values: values[0], nuts._starts(target, mode, sampler))
    assert "callback" not in whole.trace(start).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"rates": dist.Exponential(1)}, "estimates only rate"),
        ({"rate": 0.5}, "must be a continuous NumPyro distribution"),
        ({"rate": dist.Poisson(3)}, "must be a continuous NumPyro distribution"),
        ({"rate": dist.Normal(1, 0.1)}, "allows values outside"),
        ({"rate": dist.Exponential(np.ones(3))}, r"has shape \(3,\)"),
        ("proper", "must map parameter names"),
    ],
)
def test_unusable_priors_are_refused(chosen, message):
    with pytest.raises(vx.InputError, match=message):
        replace_priors({"rate": FLAT.expand([2])}, chosen)


def test_one_prior_serves_a_vector_and_the_start_stays_inside_it():
    chosen = replace_priors({"rate": FLAT.expand([2])}, {"rate": dist.Uniform(1, 3)})["rate"]
    np.testing.assert_allclose(value_within(chosen, np.array([1.5, 7])), [1.5, 2])
    assert describe(chosen) == "Uniform(low=1, high=3)"
