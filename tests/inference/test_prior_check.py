"""Posteriors against their priors, with SciPy's distributions and conjugate posteriors as references."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import vivax_jax as vx
from tests.compilation import no_compilation
from vivax_jax.inference.prior_check import USUAL_CAUSE, prior_doubts
from vivax_jax.inference.priors import prior_range

ENDS = [0.025, 0.975]
LEVELS = ((np.arange(1000) + 0.5) / 1000).reshape(2, 500)


def draws_of(law):
    return law.ppf(LEVELS)


def test_the_usual_priors_have_scipys_ranges_and_compile_nothing():
    logit_normal = dist.TransformedDistribution(dist.Normal(0.3, 0.7), dist.transforms.SigmoidTransform())
    expected = [
        (dist.Normal(3.0, 2.0).expand((4,)), stats.norm(3, 2).ppf(ENDS)),
        (dist.LogNormal(-7.0, 0.6), stats.lognorm(0.6, scale=np.exp(-7)).ppf(ENDS)),
        (dist.HalfNormal(3.0), stats.halfnorm(scale=3).ppf(ENDS)),
        (dist.Beta(93.8, 2.5), stats.beta(93.8, 2.5).ppf(ENDS)),
        (logit_normal, special.expit(stats.norm(0.3, 0.7).ppf(ENDS))),
    ]
    with no_compilation():
        for prior, ends in expected:
            assert prior_range(prior) == pytest.approx(ends)
    assert prior_range(dist.Exponential(2.0)) == pytest.approx(stats.expon(scale=0.5).ppf(ENDS), rel=0.15)


def test_a_warning_names_the_element_both_ranges_and_each_cause_once():
    rates = np.stack([draws_of(stats.norm(mean, 0.5)) for mean in (10, 20, 60)], axis=-1)
    priors = {"rate": dist.Normal(np.array([1.0, 3.0, 3.0]), 0.25), "days": dist.Normal(0.0, 1.0)}
    draws = {"rate": rates, "days": draws_of(stats.norm(5, 1))}
    (doubt,) = prior_doubts(draws, priors, labels={"rate": ["A", "B", "C"]}, scales={"rate": 10})
    assert "rate[A]" not in doubt
    assert "rate[B], 20 (95% interval 19 to 21), lies below its prior's 95% range of 25.1 to 34.9." in doubt
    assert "rate[C], 60 (95% interval 59 to 61), lies above" in doubt
    assert "of days, 5 " in doubt
    assert doubt.count(USUAL_CAUSE) == 1
    (only,) = prior_doubts(draws, priors, lambda departure: "Why." if departure.name == "days" else None)
    assert only.endswith("lies above its prior's 95% range of -1.96 to 1.96. Why.")


@pytest.mark.parametrize(
    ("prior", "posterior", "said"),
    [
        (dist.ImproperUniform(dist.constraints.positive, (), ()), stats.norm(1e6, 1), ""),
        (dist.HalfNormal(3.0), stats.expon(scale=0.001), ""),  # 0 is the prior's likeliest value
        (dist.HalfNormal(3.0), stats.norm(9, 1), "lies above"),
        (dist.Uniform(0.0, 1.0), stats.beta(500, 1), ""),
        (dist.Uniform(150.0, 300.0), stats.expon(150, 8), "presses against the bottom"),
        (dist.Uniform(150.0, 300.0), stats.uniform(150, 50), ""),
        (dist.LogNormal(0.0, 2.0), stats.lognorm(0.2, scale=0.005), "lies below"),
    ],
)
def test_flat_and_bounded_priors(prior, posterior, said):
    found = prior_doubts({"x": draws_of(posterior)}, {"x": prior})
    assert [said in each for each in found] == ([True] if said else [])


@pytest.mark.parametrize("error", [0.1, 0.5, 1, 3])
def test_data_that_come_from_the_prior_are_seldom_doubted(error):
    """A normal mean with one measurement, whose prior is given by its draws alone, as in a hierarchical model."""
    measured = np.hypot(1, error) * special.ndtri((np.arange(400) + 0.5) / 400)
    weight = 1 / (1 + error**2)
    draws = weight * measured + np.sqrt(1 - weight) * special.ndtri(LEVELS)[..., None]
    found = prior_doubts({"x": draws}, {}, lambda each: each.row, sampled={"x": special.ndtri(LEVELS).ravel()})
    least = (1.96 + stats.norm.ppf(0.8) * np.sqrt(1 - weight)) / weight
    assert len(found) / 400 == pytest.approx(2 * stats.norm(0, np.hypot(1, error)).sf(least), abs=0.005)
    assert len(found) / 400 < 0.05


@pytest.mark.parametrize("scale", ["log", "logit"])
def test_a_prior_between_two_limits_has_them_as_its_95_percent_range(scale):
    prior = vx.prior_between(0.1, 0.7, scale=scale)
    assert [float(prior.cdf(limit)) for limit in (0.1, 0.7)] == pytest.approx([0.025, 0.975])
    for limits in [(0.7, 0.1), (0, 0.7), *([(10, 70)] if scale == "logit" else [])]:
        with pytest.raises(vx.InputError, match="low must be"):
            vx.prior_between(*limits, scale=scale)
