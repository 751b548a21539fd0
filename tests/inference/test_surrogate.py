"""The surrogate's parts, against SciPy, quadrature and plain sums."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from vivax_jax.inference import mixture
from vivax_jax.inference.adaptation import Stream, is_sound
from vivax_jax.inference.importance import Ratios, normalised
from vivax_jax.inference.mixture import Mixture
from vivax_jax.inference.surrogate import Polynomial, Surrogate, corrected
from vivax_jax.inference.target import Mode

TWO = Mixture(
    np.array([0.3, 0.7]), np.array([[-3.0, 1], [2, 0]]), np.array([[[1.0, 0], [0.5, 0.4]], [[0.7, 0.2], [0, 1]]])
)


def test_a_mixture_has_scipys_density():
    points = np.random.default_rng(0).normal(0, 4, (50, 2))
    parts = [
        share * stats.multivariate_t(centre, scale @ scale.T, df=6).pdf(points)
        for share, centre, scale in zip(*TWO, strict=True)
    ]
    np.testing.assert_allclose(TWO.log_density(points), np.log(sum(parts)), rtol=1e-12)


def test_a_refit_finds_a_mixture_from_weighted_points():
    wide = Mixture(np.ones(1), np.zeros((1, 2)), 3 * np.eye(2)[None])
    points = wide.draw(np.random.default_rng(0), 40_000)
    found = mixture.refitted(wide, points, normalised(TWO.log_density(points) - wide.log_density(points)), 2)
    order = np.argsort(found.centres[:, 0])
    np.testing.assert_allclose(found.shares[order], TWO.shares, atol=0.02)
    np.testing.assert_allclose(found.centres[order], TWO.centres, atol=0.1)


def test_repeated_and_negligible_modes_get_no_component():
    modes = [Mode(np.array([at]), np.eye(1), potential, True) for at, potential in [(0, 0), (0.1, 0), (5, 1), (9, 30)]]
    found = mixture.around(modes)
    np.testing.assert_allclose(found.centres.ravel(), [0, 5])
    assert found.shares[1] / found.shares[0] == pytest.approx(np.exp(-1))


@given(st.integers(1, 5), st.integers(1, 4))
def test_a_polynomial_has_every_monomial_once(dimensions, degree):
    primes = np.array([2.0, 3, 5, 7, 11])[:dimensions]
    terms = Polynomial(np.zeros(dimensions), np.eye(dimensions), degree, None).terms(primes[None], np.zeros(1))
    products = itertools.combinations_with_replacement([1, *primes], degree)
    assert sorted(terms[:-1, 0]) == sorted(map(np.prod, products))


def test_the_correction_recovers_a_quartic_log_density():
    def log_density(points):
        x, y = points.T
        return -(x**2) / 2 - y**2 / 2 + 0.1 * x * y**2 - 0.02 * y**4 - np.log(2 * np.pi)

    base = Mixture(np.ones(1), np.zeros((1, 2)), np.eye(2)[None])
    points, inner = base.draw(np.random.default_rng(0), 300), np.random.default_rng(1).uniform(-1.5, 1.5, (50, 2))
    surrogate = corrected(base, points, log_density(points), normalised(log_density(points) - base.log_density(points)))
    np.testing.assert_allclose(surrogate.log_density(inner), log_density(inner), atol=1e-4)


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.floats(-6, -2))
def test_a_surrogates_draws_follow_its_density_whatever_the_polynomial(coefficients, trusted_above):
    """The chains are exact only if this holds."""
    base = Mixture(np.array([0.4, 0.6]), np.array([[-1.0], [2.0]]), np.array([[[0.5]], [[1.0]]]))
    surrogate = Surrogate(base, Polynomial(np.zeros(1), np.eye(1), 2, np.array(coefficients)), trusted_above)
    points, log_density = Stream(surrogate, np.random.default_rng(0)).take(20_000)
    np.testing.assert_allclose(log_density, surrogate.log_density(points))
    grid = np.linspace(-60, 60, 120_001)
    law = integrate.cumulative_trapezoid(np.exp(surrogate.log_density(grid[:, None])), grid, initial=0)
    assert stats.kstest(points.ravel(), lambda x: np.interp(x, grid, law / law[-1])).pvalue > 1e-4


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=30))
def test_the_expected_acceptance_is_the_mean_over_pairs(log_ratios):
    ratios = np.exp(log_ratios)
    expected = np.minimum.outer(ratios, ratios).mean() / ratios.mean()
    assert Ratios.of(np.array(log_ratios)).acceptance == pytest.approx(expected)


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_recovers_the_shape_of_a_tail(shape):
    ratios = Ratios.of(np.log(stats.genpareto(shape).rvs(400_000, random_state=0)))
    assert ratios.pareto_k() == pytest.approx(shape, abs=0.1)


def test_a_heavy_tail_is_unsafe_only_if_it_holds_some_of_the_mass():
    heavy = stats.genpareto(1.2).rvs(2000, random_state=0)
    assert not Ratios.of(np.log(1 + heavy)).has_safe_tail()
    assert Ratios.of(np.log(1 + heavy / heavy.max())).has_safe_tail()
    assert Ratios.of(np.zeros(300)).autocorrelation_time() == pytest.approx(1)


def test_chains_are_unsound_if_they_stick_or_would_be_correlated():
    even, uneven = Ratios.of(np.zeros(1600)), Ratios.of(np.log(np.tile([1.0] * 19 + [200.0], 80)))
    assert is_sound(even, 1, longest_rejection_run=25)
    assert not is_sound(even, 1, longest_rejection_run=26)
    assert not is_sound(uneven, 1, longest_rejection_run=0)
    assert is_sound(uneven, 20, longest_rejection_run=0)
