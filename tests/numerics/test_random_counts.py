import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from vivax_jax.numerics import random, random_counts
from vivax_jax.numerics.random_counts import POISSON_TRIALS

SIZE = 20_000
MEANS = [1e-4, 0.01, 0.3, 1, 4, 9.99, 10, 13, 30, 100, 3000, 1e5, 1e7, 4e8]

_quantile = jax.jit(random_counts.binomial_quantile)


def quantile(levels, trials, chance):
    return np.asarray(_quantile(*(np.resize(np.asarray(each, float), SIZE) for each in (levels, trials, chance))))


def uniforms(*path):
    stream = random.seeded(0)
    for counter in (*path, np.arange(SIZE)):
        stream = random.substream(stream, counter)
    return np.asarray(random.uniform(stream))


def law(mean, chance):
    """A chance of 0 stands for the Poisson limit."""
    if chance == 0:
        return stats.poisson(mean), POISSON_TRIALS, mean / POISSON_TRIALS
    trials = np.ceil(mean / chance)
    return stats.binom(trials, mean / trials), trials, mean / trials


def fit_p_value(draws, distribution):
    edges = np.unique(distribution.ppf(np.linspace(0.01, 0.99, 25)))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(draws)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert not observed[expected == 0].any()
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue


@pytest.mark.parametrize("chance", [0, 0.02, 0.5, 0.93])
def test_draws_follow_their_distribution_from_tiny_to_large_means(chance):
    for at, mean in enumerate(MEANS):
        distribution, trials, exact_chance = law(mean, chance)
        draws = quantile(uniforms(int(100 * chance), at), trials, exact_chance)
        assert fit_p_value(draws, distribution) > 1e-4, mean


@pytest.mark.parametrize("chance", [0, 0.003, 0.1, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("mean", MEANS[:-2])
def test_the_count_steps_exactly_where_the_distribution_function_does(mean, chance):
    distribution, trials, exact_chance = law(mean, chance)
    counts = np.unique(distribution.ppf(special.ndtr(np.linspace(-6, 6, 60))))
    counts = counts[distribution.sf(counts) > 1e-10]
    steps = distribution.cdf(counts)
    nudge = 1e-8 * np.minimum(steps, 1 - steps) + 2e-13
    levels = np.full(SIZE, distribution.cdf(np.floor(mean)) - distribution.pmf(np.floor(mean)) / 2)
    levels[: 2 * len(counts)] = np.concatenate([steps - nudge, steps + nudge])
    np.testing.assert_array_equal(quantile(levels, trials, exact_chance)[: 2 * len(counts)], [*counts, *(counts + 1)])


def test_the_expansion_lies_well_within_its_error_bound():
    cases = []
    for mean in [*np.arange(10, 14, 0.25), *np.geomspace(14, 1e6, 30)]:
        for chance in [0, 0.01, *np.arange(0.05, 0.51, 0.05)]:
            if chance == 0 and mean > 1e5:
                continue  # SciPy's Poisson tails lose their digits here
            distribution, trials, exact_chance = law(mean, chance)
            counts = np.unique(np.round(mean + np.linspace(-8, 9, 60) * distribution.std()))
            below, above = distribution.cdf(counts - 1), distribution.sf(counts - 1)
            normal = np.sign(above - below) * special.ndtri(np.minimum(below, above))
            cases.append(np.array(np.broadcast_arrays(counts, normal, trials, exact_chance))[:, abs(normal) < 5.6])
    counts, *problem = np.concatenate(cases, axis=1)
    estimate, bound = jax.jit(random_counts._continuous_quantile)(*problem)
    assert np.max(abs(estimate - counts) / bound) < 0.6


def test_the_normal_quantile_is_within_its_bound_or_declines():
    levels = special.ndtr(np.linspace(-8, 8, SIZE))
    found = np.asarray(jax.jit(random_counts._normal_quantile)(levels))
    assert np.nanmax(abs(found - special.ndtri(levels))) < random_counts._NORMAL_ERROR / 4
    assert 5.2 < abs(special.ndtri(levels[np.isnan(found)])).min() < 5.6


@pytest.mark.parametrize("mean", [1e-9, 3, 40, 2000])
def test_the_far_tails_match_high_precision_sums(mean):
    with mpmath.workdps(40):
        masses = [mpmath.exp(k * mpmath.log(mean) - mean - mpmath.loggamma(k + 1)) for k in range(2500)]
        sums, levels = np.cumsum(masses), [2.0**-52, 1e-12, 1 - 1e-12]
        expected = [sum(total < level for total in sums) for level in levels]
    found = quantile([*levels, *[0.5] * SIZE], POISSON_TRIALS, mean / POISSON_TRIALS)
    assert found[:3].tolist() == expected


@given(st.integers(0, 10**9) | st.integers(0, 50), st.floats(-0.5, 1.5))
def test_counts_are_whole_possible_and_rise_with_the_level(trials, chance):
    counts = quantile(np.linspace(1e-6, 1 - 1e-6, SIZE), trials, chance)
    assert np.all((counts % 1 == 0) & (counts >= 0) & (counts <= trials))
    assert np.all(np.diff(counts) >= 0)
    if not 0 < chance < 1:
        assert np.all(counts == trials * (chance >= 1))


def test_poisson_and_geometric_draws_from_streams():
    means = np.array([1e-3, 0.2, 8.5, 1e4])
    streams = random.substream(random.seeded(1), np.arange(4 * SIZE).reshape(4, SIZE))
    for draw, distribution in [
        (random_counts.poisson, stats.poisson),
        (random_counts.geometric, lambda mean: stats.geom(1 / (1 + mean), loc=-1)),
    ]:
        compiled = jax.jit(draw)
        for mean, draws in zip(means, np.asarray(compiled(streams, means[:, None])), strict=True):
            assert fit_p_value(draws, distribution(mean)) > 1e-4
        assert not np.any(compiled(streams, 0 * means[:, None]))
        compiled.trace(streams, means[:, None]).lower(lowering_platforms=("cuda",))


def test_rows_with_small_means_alone_give_the_same_counts_as_any_other_shape():
    random, shape = np.random.default_rng(0), (7, 64)
    level, trials = random.random(shape), random.integers(0, 10 ** np.array([[1], [5], [1], [0], [3], [1], [7]]), shape)
    chance = random.random(shape) ** 3
    counts = _quantile(level, trials, chance)
    np.testing.assert_array_equal(counts, stats.binom.ppf(level, trials, chance))
