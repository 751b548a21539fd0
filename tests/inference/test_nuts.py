import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import vivax_jax as vx
from tests.inference import toy
from tests.inference.toy import COVARIANCE, FLAT, prior, run
from vivax_jax.inference import nuts
from vivax_jax.inference.diagnostics import convergence
from vivax_jax.inference.priors import describe, replace_priors, value_within
from vivax_jax.inference.target import Target, find_mode


@pytest.fixture(scope="module")
def target():
    return toy.target(6)


def test_the_mode_and_its_curvature(target):
    mode = find_mode(target)
    assert mode.is_peak
    np.testing.assert_allclose(mode.position, [1, -2, np.log(7 / 2)], atol=1e-3)
    np.testing.assert_allclose((mode.scale @ mode.scale.T)[:2, :2], COVARIANCE, rtol=1e-4)


def test_an_improper_posterior_has_no_peak():
    assert not find_mode(Target(prior, prior, None, {"pair": np.zeros(2), "rate": 1.0})).is_peak


@pytest.mark.slow
@pytest.mark.parametrize("warmup", [75, 300])
def test_draws_follow_a_known_posterior(target, warmup):
    found = run(target, draws=3000, warmup=warmup)
    assert min(toy.p_values(found.values, every=5)) > 1e-3
    assert 0.7 < found.statistics["acceptance_rate"].mean() < 0.95
    assert (np.ptp(found.statistics["step_size"], axis=1) == 0).all(), "tuning must stop with the warm-up"


def test_a_chain_does_not_depend_on_the_others(target):
    one, two = run(target, chains=1, draws=60), run(target, chains=2, draws=40)
    np.testing.assert_array_equal(one.positions[:, :40], two.positions[:1])
    assert not np.allclose(two.positions[0], two.positions[1])


def test_sampling_goes_on_until_the_chains_have_mixed(target, monkeypatch, capsys):
    monkeypatch.setattr(nuts, "_DRAWS", (20, 40, 1000, 5000))
    found = run(target, draws=None, progress=True)
    assert found.values["rate"].shape == (2, 1000)
    assert convergence(found.values["rate"])[0] >= 400
    assert "Sampling 2 chains" in capsys.readouterr().err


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


class Shifted(dist.Exponential):
    """It keeps `shift` where JAX does not look."""

    def __init__(self, shift):
        super().__init__(1.0)
        self.shift = shift

    def log_prob(self, value):
        return super().log_prob(value) + self.shift


def test_the_numbers_in_priors_are_data_but_a_users_own_class_is_kept_whole():
    traced = []

    @jax.jit
    def density(priors):
        traced.append(True)
        return sum(prior.log_prob(2.0) for prior in priors.values())

    own, defaults = Shifted(5.0), {"rate": FLAT, "other": FLAT}
    for scale in (1.0, 2.0):
        priors = replace_priors(defaults, {"rate": dist.LogNormal(0, scale), "other": own})
        assert density(priors) == pytest.approx(stats.lognorm(scale).logpdf(2) - 2 + 5)
    assert len(traced) == 1
    assert density(replace_priors(defaults, {"other": Shifted(7.0)})) == pytest.approx(-2 + 7)


def test_priors_reach_a_compiled_model_in_the_same_order_in_every_run():
    truncated = dist.TruncatedNormal(loc=4.0, scale=5.0, low=0.5)
    priors = replace_priors({"rate": FLAT, "other": FLAT}, {"rate": dist.Gamma(2.0, 3.0), "other": truncated})
    assert jax.tree.leaves(priors)[:4] == [2, 3, 0.5, 4]
    again = jax.tree.map(np.asarray, priors)
    assert again["other"].log_prob(1.0) == pytest.approx(truncated.log_prob(1.0))
