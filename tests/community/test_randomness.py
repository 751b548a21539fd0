import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vivax_jax.community.individual.randomness import Purpose, as_uniform, daily_keys, random_bits
from vivax_jax.community.individual.selection import count_at_most, for_each_chosen, search_tree


@pytest.fixture(scope="module")
def words():
    """By purpose, day and person."""

    @jax.jit
    def draw():
        keys, people = daily_keys(np.array([0, 0], np.uint32), jnp.arange(-256, 256)), jnp.arange(4096)
        return jax.vmap(lambda own: [random_bits(own, each, people) for each in (Purpose.EVENT, Purpose.CLEARANCE)])(
            keys
        )

    return np.array(draw())


@pytest.mark.parametrize("shift", [0, 13, 26])
def test_pairs_of_people_days_and_purposes_are_independent(words, shift):
    first, second = (words >> shift) & 63
    pairs = [(first, second), (first[::2], first[1::2])]
    for gap in (1, 2, 32, 1024):
        blocks = first.reshape(len(first), -1, 2, gap)
        pairs.append((blocks[:, :, 0], blocks[:, :, 1]))
    for one, other in pairs:
        assert 1e-4 < stats.chisquare(np.bincount((64 * one + other).ravel(), minlength=4096)).pvalue < 1 - 1e-4


@pytest.mark.parametrize("axis", [0, 1])
def test_rare_events_are_binomial_by_day_and_by_person(words, axis):
    chance, counts = 2**-8, (words[0] < 2**24).sum(axis=axis)
    trials = words[0].shape[axis]
    statistic = ((counts - trials * chance) ** 2).sum() / (trials * chance * (1 - chance))
    assert abs(statistic - len(counts)) < 4 * np.sqrt((2 + 1 / (trials * chance)) * len(counts))


def test_certain_events_always_occur_and_impossible_ones_never():
    lowest, highest = jax.jit(as_uniform)(np.array([0, 2**32 - 1], np.uint32))
    assert 0 < lowest < 1e-9
    assert highest < 1


@jax.jit
def visits(chosen):
    return for_each_chosen(chosen, 8, lambda seen, people, real: seen.at[people].add(real), jnp.zeros(len(chosen), int))


@given(st.sampled_from([0, 0.001, 0.05, 0.9, 1]), st.integers(0, 1000))
def test_each_chosen_person_is_visited_once_however_many_there_are(share, seed):
    chosen = np.random.default_rng(seed).random(32 * 64) < share
    np.testing.assert_array_equal(visits(chosen), chosen)


@pytest.mark.parametrize("size", [1, 32, 1024, 1057])
def test_the_search_tree(size):
    ordered, sought = np.sort(np.random.default_rng(size).integers(0, 500, size)), np.arange(-1, 502)
    found = jax.jit(lambda ordered, sought: count_at_most(search_tree(ordered), sought))(ordered, sought)
    np.testing.assert_array_equal(found, np.searchsorted(ordered, sought, side="right"))
