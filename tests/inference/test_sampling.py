"""The automatic sampler is exact, and knows when to give way to NUTS."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import vivax_jax as vx
from tests.inference import toy
from tests.inference.studies import quietly
from vivax_jax.inference import sampling
from vivax_jax.inference.adaptation import Proposal, Stream, Trial
from vivax_jax.inference.chains import Sampling, joint_account
from vivax_jax.inference.importance import Ratios
from vivax_jax.inference.independence import IndependenceChains
from vivax_jax.inference.mixture import Mixture
from vivax_jax.inference.newton import find_mode_from_values
from vivax_jax.inference.surrogate import Polynomial, Surrogate
from vivax_jax.inference.target import Target


def test_the_mode_and_its_curvature_come_from_values_alone():
    mode = find_mode_from_values(toy.target(6))
    assert mode.is_peak
    assert np.linalg.norm(np.linalg.solve(mode.scale, mode.position - [1, -2, np.log(7 / 2)])) < 0.06
    np.testing.assert_allclose((mode.scale @ mode.scale.T)[:2, :2], toy.COVARIANCE, rtol=1e-4)
    assert not find_mode_from_values(Target(toy.prior, toy.prior, None, toy.target(6).start)).is_peak


def test_draws_follow_a_known_posterior_and_no_gradient_is_compiled(monkeypatch):
    monkeypatch.setattr("vivax_jax.inference.target._descend", None)
    found = toy.run(toy.target(6), draws=10_000, sampler="auto")
    assert found.account["sampler"] == "surrogate"
    assert min(toy.p_values(found.values, every=3)) > 1e-3
    assert found.statistics["acceptance_rate"].mean() > 0.85
    np.testing.assert_allclose(found.statistics["lp"][0], toy.target(6).evaluate(found.positions[0]).log_density)


@pytest.mark.parametrize("thinning", [1, 7])
def test_a_deliberately_bad_surrogate_still_gives_the_known_posterior(thinning):
    """It is off centre, too wide, and multiplied by a polynomial of random coefficients."""
    target, random = toy.target(6), np.random.default_rng(0)
    mode = find_mode_from_values(target)
    base = Mixture(np.ones(1), (mode.position + mode.scale @ [0.6, -0.6, 1.0])[None], 1.3 * mode.scale[None])
    nonsense = Polynomial(mode.position, np.linalg.inv(mode.scale), 2, np.append(random.normal(0, 0.3, 10), 0))
    surrogate = Surrogate(base, nonsense, trusted_above=-np.inf)
    points, log_surrogate = Stream(surrogate, random).take(2000)
    evaluated = target.evaluate(points)
    assert max(toy.p_values(evaluated.sites, every=1)) < 1e-6, "uncorrected, it is plainly wrong"

    trial = Trial(points, evaluated.log_density, evaluated.log_density - log_surrogate)
    chains = IndependenceChains(target.evaluate, Proposal(surrogate, trial, thinning), random.spawn(2))
    chains.extend_to(70_000 // thinning)
    found = chains.draws({"pair", "rate"}, ratios := Ratios.of(chains.proposals().log_ratios))
    assert found.statistics["acceptance_rate"].mean() == pytest.approx(ratios.acceptance, abs=0.01)
    assert ratios.acceptance < 0.4
    assert min(toy.p_values(found.values, every=35 // thinning)) > 1e-3


def test_a_chain_depends_neither_on_the_others_nor_on_its_length():
    one, two = (toy.run(toy.target(6), *size, sampler="auto").positions for size in [(1, 900), (2, 40)])
    np.testing.assert_array_equal(one[:, :40], two[:1])
    assert not np.allclose(two[0], two[1])


def test_sampling_goes_on_until_the_chains_have_mixed(monkeypatch):
    monkeypatch.setattr(sampling, "_DRAWS", (20, 40, 1000, 5000))
    assert toy.run(toy.target(6), draws=None, sampler="auto").values["rate"].shape == (2, 1000)


def plane(_):
    return numpyro.sample("x", dist.ImproperUniform(dist.constraints.real, (2,), ()))


def two_peaks(_):
    x = plane(_)
    parts = [jnp.log(0.8) + dist.Normal(-4, 1).log_prob(x).sum(), jnp.log(0.2) + dist.Normal(5, 0.3).log_prob(x).sum()]
    numpyro.factor("peaks", jnp.logaddexp(*parts))


def test_distant_peaks_each_get_their_share():
    target, options = Target(two_peaks, plane, None, {"x": np.full(2, -3.0)}), Sampling(0, 4, 2000, 75, 0.8)
    found = sampling.sample(
        target, sampling.locate(target, options), options, dict, other_starts=[{"x": np.full(2, 4.0)}]
    )
    np.testing.assert_allclose((found.values["x"][..., 0] > 0).mean(axis=1), 0.2, atol=0.04)


def banana(bend):
    x = plane(bend)
    numpyro.factor("banana", dist.Normal().log_prob(x[0]) + dist.Normal(bend * x[0] ** 2, 0.3).log_prob(x[1]))


def test_a_curved_posterior_is_refitted_until_its_tails_are_right():
    found = toy.run(Target(banana, plane, 1.0, {"x": np.ones(2)}), draws=10_000, sampler="auto")
    assert found.account["sampler"] == "surrogate"
    assert found.account["refits"] > 0
    along = found.values["x"][..., 0]
    assert stats.kstest(along[:, ::5].ravel(), stats.norm.cdf).pvalue > 1e-3
    assert np.mean(np.abs(along) > 2.326) == pytest.approx(0.02, abs=0.006)


@pytest.mark.slow
def test_where_no_surrogate_will_do_the_draws_are_those_of_plain_nuts():
    target = Target(banana, plane, 300.0, {"x": np.zeros(2)})
    found, plain = (toy.run(target, draws=50, sampler=sampler) for sampler in ("auto", "nuts"))
    assert found.account == {"sampler": "nuts", "fallback": "no surrogate followed the posterior closely enough"}
    assert plain.account == {"sampler": "nuts"}
    np.testing.assert_array_equal(found.positions, plain.positions)


def test_many_parameters_go_straight_to_nuts(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_DIMENSIONS", 2)
    monkeypatch.setattr(Target, "evaluate", None)
    assert "quicker with more than 2" in toy.run(toy.target(6), draws=10, sampler="auto").account["fallback"]


def test_the_account_of_a_fit_in_steps_keeps_the_worst():
    steps = [{"sampler": "surrogate", "pareto_k": k, "evaluations": 5} for k in (0.6, 0.2)]
    found = joint_account([*steps, {"sampler": "nuts", "fallback": "why"}])
    assert found == {"sampler": "surrogate and nuts", "pareto_k": 0.6, "evaluations": 10, "fallback": "why"}


def test_an_efficacy_against_1_has_the_tails_that_quadrature_gives():
    """The likelihood is written out again here, and summed over a grid of the uniform priors."""
    arms = pd.DataFrame(
        {
            "study": "a",
            "regimen": ["none", "none", "tq_5"],
            "enrolled": 200,
            "recurred": [100, 170, 8],
            "day": [60, 180, 180],
        }
    )
    posterior = quietly(vx.radical_cure.fit, arms, draws=10_000)
    assert posterior.diagnostics()["sampler"] == "surrogate"
    edges = {"relapse_rate_per_year": (4, 15), "infection_rate_per_year": (0, 0.6), "efficacy": (0.85, 1)}
    edges = {name: np.linspace(*ends, 121) for name, ends in edges.items()}
    relapse, infection, efficacy = np.ix_(*((each[1:] + each[:-1]) / 2 for each in edges.values()))
    exit_rate, density = relapse / 365 + 1 / 383, 1
    for row, (cured, protected) in zip(arms.itertuples(), [(0, 28), (0, 28), (efficacy, 45)], strict=True):
        relapsing, days = (1 - cured) * np.exp(-protected / 383) * relapse / 365 / exit_rate, row.day - protected
        free = np.exp(-infection / 365 * days) * (1 - relapsing + relapsing * np.exp(-exit_rate * days))
        density = density * stats.binom.pmf(row.recurred, 200, 1 - free)
    for axis, (name, grid) in enumerate(edges.items()):
        law = np.append(0, np.moveaxis(density, axis, 0).sum(axis=(1, 2)).cumsum()) / density.sum()
        levels = np.array([0.005, 0.025, 0.5, 0.975, 0.995])
        found = np.interp(np.quantile(posterior.tree["posterior"][name], levels), grid, law)
        errors = np.sqrt(levels * (1 - levels) / posterior.diagnostics()["lowest_ess"])
        assert (np.abs(found - levels) < 4 * errors).all(), name


def test_an_unknown_sampler_is_refused():
    with pytest.raises(vx.InputError, match="sampler must be one of 'auto', 'nuts'"):
        vx.radical_cure.fit(vx.radical_cure.published_arms(), sampler="gibbs")
