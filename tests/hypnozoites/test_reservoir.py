import contextlib

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vivax_jax as vx
from vivax_jax import hypnozoites

PARASITE = vx.Hypnozoites(1 / 171, 6.9)
RATE = 0.5 / 365


@pytest.mark.slow
@pytest.mark.parametrize("shape", [None, 1.15])
def test_a_million_people(shape):
    counts = np.arange(720_001)
    found = np.asarray(hypnozoites.reservoir_pmf(PARASITE, RATE, 720_000, people=10**6, exposure_shape=shape))
    mean = 1e6 * RATE * 171 * 2.76
    assert found.sum() == pytest.approx(1, abs=1e-11)
    assert found @ counts == pytest.approx(mean, rel=1e-11)
    assert found @ (counts - mean) ** 2 == pytest.approx(mean * 3.76 + (mean**2 / (1e6 * shape) if shape else 0))
    if shape is None:
        expected = stats.nbinom.pmf(counts, 1e6 * RATE * 171, 1 / 3.76)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-290)
    else:
        quantiles = hypnozoites.reservoir_quantiles(PARASITE, RATE, people=10**6, exposure_shape=shape)
        np.testing.assert_array_equal(quantiles, np.searchsorted(found.cumsum(), [0.025, 0.5, 0.975]))


@pytest.mark.filterwarnings("ignore:days_without_bites is .* implausibly")
@given(st.floats(0.5, 60), st.floats(0.01, 10), st.integers(1, 100_000), st.floats(0, 2000))
def test_quantiles_of_the_negative_binomial(sporozoites, bites_per_year, people, days):
    found = hypnozoites.reservoir_quantiles(
        vx.Hypnozoites(1 / 171, sporozoites),
        bites_per_year / 365,
        people=people,
        days_without_bites=days,
        exposure_shape=1e30,
    )
    size, odds = people * bites_per_year / 365 * 171, 0.4 * sporozoites * np.exp(-days / 171)
    np.testing.assert_array_equal(found, stats.nbinom.ppf([0.025, 0.5, 0.975], size, 1 / (1 + odds)))


def test_quantiles_too_spread_to_compute_are_not_guessed():
    with pytest.warns(vx.ResultWarning, match="half a million"):
        assert np.isnan(hypnozoites.reservoir_quantiles(PARASITE, RATE, people=10**10, exposure_shape=1.15)).all()


@pytest.mark.parametrize(("people", "all_sound"), [(1, False), (30, False), (400, True)])
def test_counts_that_hang_on_a_huge_batch_are_not_guessed(people, all_sound):
    parasite, counts = vx.Hypnozoites(1 / 171, 250), np.arange(20_001)
    with contextlib.nullcontext() if all_sound else pytest.warns(vx.ResultWarning, match="Lower max_count"):
        found = np.asarray(hypnozoites.reservoir_pmf(parasite, RATE, 20_000, people=people))
    sound = np.isfinite(found)
    assert sound[:16_385].all()
    assert sound.all() == all_sound
    expected = stats.nbinom.pmf(counts, people * RATE * 171, 1 / 101)
    np.testing.assert_allclose(found[sound], expected[sound], rtol=1e-8, atol=1e-290)


def test_a_bite_history_against_the_generating_function():
    rates, lengths, earlier, shape, people, wait = [3 * RATE, 0, RATE], [100, 50, 200], 2 * RATE, 0.7, 3, 20

    def generating(z):
        def spent(days):  # for batch shape 2, ∫ (1 − Φ(s)) / s ds is elementary
            half = 2.76 * mpmath.exp(-mpmath.mpf(days) / 171) * (1 - z) / 2
            return mpmath.log(1 + half) + half / (1 + half)

        edges = [spent(wait + sum(lengths[at:])) for at in range(4)]
        total = earlier * edges[0] + sum(rate * (edges[at + 1] - edges[at]) for at, rate in enumerate(rates))
        return (1 + 171 * total / shape) ** (-shape * people)

    with mpmath.workdps(40):
        expected = np.array(mpmath.taylor(generating, 0, 20), float)
    found = hypnozoites.reservoir_pmf_after(
        vx.Hypnozoites(1 / 171, 6.9, batch_shape=2),
        rates,
        lengths,
        20,
        earlier_bite_rate=earlier,
        exposure_shape=shape,
        people=people,
        days_without_bites=wait,
    )
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@given(st.floats(0.5, 200), st.floats(-1.5, 3), st.floats(0.1, 10), st.floats(0.01, 0.999), st.integers(1, 10**6))
def test_clearance_with_any_batch_shape(sporozoites, log_shape, exposure_shape, probability, people):
    shape = 10**log_shape
    parasite = vx.Hypnozoites(1 / 171, sporozoites, batch_shape=shape)
    setting = {"people": people, "exposure_shape": exposure_shape}
    days = float(hypnozoites.days_to_clearance(parasite, RATE, probability, **setting))
    left = 0.4 * sporozoites * np.exp(-days / 171)
    spent = float(mpmath.quad(lambda s: -mpmath.expm1(-shape * mpmath.log1p(s / shape)) / s, [0, left / 30, left]))
    expected = np.exp(-exposure_shape * people * np.log1p(RATE * 171 * spent / exposure_shape))
    assert hypnozoites.clearance_probability(parasite, RATE, days, **setting) == pytest.approx(expected, rel=1e-9)
    assert expected == pytest.approx(probability, rel=1e-9) if days else expected >= probability


@given(st.floats(0, 5), st.integers(1, 10**6), st.floats(0.05, 0.99))
def test_rounds_needed_are_the_fewest(bites_per_year, people, probability):
    setting = {"bite_rate": bites_per_year / 365, "people": people, "exposure_shape": 1.15}
    rounds = int(hypnozoites.chloroquine_rounds(PARASITE, probability=probability, **setting))
    assert hypnozoites.chloroquine(PARASITE, rounds=rounds, **setting).chance_none_left >= probability
    assert not rounds or hypnozoites.chloroquine(PARASITE, rounds=rounds - 1, **setting).chance_none_left < probability
