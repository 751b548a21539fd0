"""Negative binomial batches and Gamma exposure, for which nothing is published, against plain simulations."""

import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax import hypnozoites

DORMANCY, SPOROZOITES, FRACTION, BATCH_SHAPE = 40, 5, 0.5, 0.6
PARASITE = vx.Hypnozoites(1 / DORMANCY, SPOROZOITES, FRACTION, BATCH_SHAPE)
RATE, EXPOSURE_SHAPE, PEOPLE = 1 / 100, 1.5, 400_000


def assert_mean(found, sample):
    assert len(sample) > 500
    assert float(found) == pytest.approx(sample.mean(), abs=4 * sample.std() / np.sqrt(len(sample)))


def bites(random, count):
    """Whether each gives a primary infection, and each hypnozoite's bite and dormancy."""
    sporozoites = random.negative_binomial(BATCH_SHAPE, BATCH_SHAPE / (BATCH_SHAPE + SPOROZOITES), count)
    dormant = random.binomial(sporozoites, FRACTION)
    return sporozoites > dormant, np.repeat(np.arange(count), dormant), random.exponential(DORMANCY, dormant.sum())


@pytest.mark.slow
def test_one_bite():
    count = 100_000
    primary, bite, waits = bites(np.random.default_rng(0), count)
    dormant = np.bincount(bite, minlength=count)
    times = np.full((count, dormant.max()), np.inf)
    times[bite, np.arange(len(bite)) - (dormant.cumsum() - dormant)[bite]] = waits
    times.sort(axis=1)

    outcomes = hypnozoites.bite_outcomes(PARASITE)
    assert_mean(outcomes.primary, primary)
    assert_mean(outcomes.relapse, dormant > 0)
    assert_mean(outcomes.relapse_without_primary, (dormant > 0) & ~primary)
    assert_mean(outcomes.two_or_more_given_any, (dormant + primary)[dormant + primary > 0] > 1)
    assert_mean(hypnozoites.relapse_within(PARASITE, 14), times[:, 0] < 14)

    gap, three = hypnozoites.relapse_gap(PARASITE, relapse=3), times[dormant >= 3]
    third = three[:, 2] - three[:, 1]
    assert_mean(gap.mean_days, third)
    assert_mean(gap.mean_days**2 * (1 + gap.coefficient_of_variation**2), third**2)
    assert_mean(gap.mean_days_longer_than_first, third - three[:, 0])

    seen = [times[:, 0]]
    for _ in range(4):
        seen.append(np.where(times > seen[-1][:, None] + 10, times, np.inf).min(axis=1))
    total = np.isfinite(seen).sum(axis=0)
    for least, chance in enumerate(hypnozoites.detectable_relapses(PARASITE, 5)):
        assert_mean(chance, total >= least)
    assert_mean(hypnozoites.detectable_gap_cdf(PARASITE, 8), seen[0][total > 0] < 8)
    masked, within = hypnozoites.detectable_gap_cdf(PARASITE, [9, 20], relapse=2, total_relapses=4)
    assert masked == 0
    assert_mean(within, seen[1][total == 4] - seen[0][total == 4] < 20)


@pytest.mark.slow
def test_a_population():
    random, history, future = np.random.default_rng(1), 12 * DORMANCY, 12
    factors = random.gamma(EXPOSURE_SHAPE, 1 / EXPOSURE_SHAPE, PEOPLE)
    bitten = np.repeat(np.arange(PEOPLE), random.poisson(factors * RATE * (history + future)))
    bitten_at = random.uniform(-history, future, len(bitten))
    primary, dormant_bite, waits = bites(random, len(bitten))
    bite = np.concatenate([np.flatnonzero(primary), dormant_bite])
    times = bitten_at[bite] + np.concatenate([np.zeros(primary.sum()), waits])
    person, setting = bitten[bite], {"bite_rate": RATE, "exposure_shape": EXPOSURE_SHAPE}

    def count(events):
        return np.bincount(person[events], minlength=PEOPLE)

    def between(start, end):
        return (times > start) & (times <= end)

    reservoir = count((bitten_at[bite] < 0) & (times > 0))
    assert_mean(hypnozoites.reservoir_mean(PARASITE, RATE), reservoir)
    assert_mean(hypnozoites.carrier_share(PARASITE, **setting), reservoir > 0)
    for size, chance in enumerate(np.asarray(hypnozoites.reservoir_pmf(PARASITE, max_count=8, **setting))):
        assert_mean(chance, reservoir == size)

    clinical = random.random(len(times)) < 0.6
    quiet = hypnozoites.no_recurrence_probability(PARASITE, days=90, clinical_probability=0.6, **setting)
    assert_mean(quiet, count(between(-90, 0) & clinical) == 0)

    baseline = count(between(-1, 0)) > 0
    assert_mean(hypnozoites.next_recurrence_within(PARASITE, days=10, **setting), count(between(0, 10))[baseline] > 0)
    pairs = baseline & (count(between(0, 2)) == 0) & (count(between(2, 3)) > 0)
    same = np.isin(np.flatnonzero(pairs), bitten[np.intersect1d(bite[between(-1, 0)], bite[between(2, 3)])])
    assert_mean(hypnozoites.different_batch_probability(PARASITE, days=3, **setting), ~same)

    positive = random.random(PEOPLE) < np.where(count(between(-60, 0)) > 0, 0.8, 0.1)
    found = hypnozoites.serology(PARASITE, window_days=60, test_sensitivity=0.8, test_specificity=0.9, **setting)
    assert_mean(found.sensitivity, positive[reservoir > 0])
    assert_mean(found.specificity, ~positive[reservoir == 0])
    assert_mean(found.positive_predictive_value, reservoir[positive] > 0)
    assert_mean(found.false_omission_rate, reservoir[~positive] > 0)
